"""A program's numbers laid end to end, so that any of them can be named by its place."""

import hashlib
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.program import Program

FIELDS = ("cost", "lower", "upper", "row_lower", "row_upper", "matrix", "offset")
"""The order in which `numbers_of` lays out a program."""


class Changes(NamedTuple):
    """Some of a program's numbers, as they are in each of several cases."""

    places: Ints
    """In `numbers_of`."""
    values: Floats
    """By case and place."""


def numbers_of(program: Program) -> Floats:
    limits = (program.lower, program.upper, program.row_lower, program.row_upper)
    return np.concatenate([program.cost, *limits, program.matrix.data, [program.offset]])


def spans_of(program: Program) -> dict[str, slice]:
    """Where each field lies in `numbers_of`."""
    height, width = program.matrix.shape
    ends = np.cumsum([0, width, width, width, height, height, len(program.matrix.data), 1]).tolist()
    return dict(zip(FIELDS, map(slice, ends, ends[1:]), strict=True))


def with_numbers(program: Program, numbers: Floats) -> Program:
    fields = {name: numbers[span] for name, span in spans_of(program).items()}
    matrix, data, offset = program.matrix, fields.pop("matrix"), float(fields.pop("offset")[0])
    if not np.array_equal(data, matrix.data):
        matrix = type(matrix)((data, matrix.indices, matrix.indptr), shape=matrix.shape)
    return replace(program, matrix=matrix, offset=offset, **fields)  # type: ignore[arg-type]


def owners(path: Program) -> tuple[Ints, Ints]:
    """The row and the column of each of the program's numbers, or -1."""
    (height, width), matrix = path.matrix.shape, path.matrix
    rows = np.arange(height)
    return (
        np.concatenate([np.full(3 * width, -1), rows, rows, np.repeat(rows, np.diff(matrix.indptr)), [-1]]),
        np.concatenate([np.tile(np.arange(width), 3), np.full(2 * height, -1), matrix.indices, [-1]]),
    )


def digest(text: str, numbers: Iterable[Any]) -> str:
    found = hashlib.sha256(text.encode())
    for values in numbers:
        # Single precision hides the last bits, which differ between processors.
        found.update(np.clip(np.asarray(values, dtype=float) + 0.0, -1e38, 1e38).astype("<f4").tobytes())
    return found.hexdigest()
