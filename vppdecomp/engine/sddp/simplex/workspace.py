"""The arrays that the compiled simplex method works on. All numbers are in units that make them about 1."""

import math
from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Floats, Ints

INFINITE = 1e30
"""Stands for no limit, so that a product with zero is still a number."""
SHORTLIST = 48
"""The number of cuts that are checked before all the others are."""
SIZE, WORK, PIVOTS = range(3)
"""Places in `Basis.counts`: the active rows, the arithmetic done, and the pivots since the last cold start."""


class Lp(NamedTuple):
    """The fields from `cost` to `offset` are views of `numbers`."""

    numbers: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    coefficients: Floats
    offset: Floats
    row_starts: np.ndarray
    row_columns: np.ndarray
    cut_columns: np.ndarray
    """A row for each copy of the state that the cuts apply to, with a column for each term of a cut."""


class Basis(NamedTuple):
    """Only rows that are at a limit are active, so cuts that do not bind cost nothing in a pivot.

    There are as many basic columns as active rows. The fields up to `cursor` are views of `reals` and `wholes`, so
    that two copies save them all.
    """

    reals: Floats
    wholes: Ints
    x: Floats
    reduced: Floats
    side: Floats
    """Of each column that is not basic: 1 if it may rise, -1 if it may fall, 0 if it may do neither, 2 if both."""
    dual: Floats
    level: Floats
    row_side: Floats
    entries: Floats
    """The coefficients of each active row, with their columns in `entry_columns`."""
    by_column: Floats
    """The same, by column and active row."""
    inverse: Floats
    """By active row and basic column: how the column moves with the row's level."""
    shortlist: Floats
    """By copy, term and cut."""
    excess: Floats
    """By copy and cut: how far each of all cuts is broken at `scanned`."""
    scanned: Floats
    counts: Ints
    position: Ints
    """Of each column among the basic ones, or -1."""
    basic: Ints
    row: Ints
    """The number of each active row, or -1 less that of its cut."""
    is_active: Ints
    length: Ints
    entry_columns: Ints
    listed: Ints
    """The number of each cut in `shortlist`."""
    cursor: Ints
    """For each copy, how many cuts have entered its shortlist."""
    row_rates: Floats
    """How the broken limit's quantity moves with each active row. This and the rest are scratch."""
    column_rates: Floats
    direction: Floats
    shift: Floats
    noise: Floats
    ratios: Floats
    reaches: Floats
    rates: Floats
    candidates: Ints
    breaches: Floats


def most_active(lp: Lp) -> int:
    return min(len(lp.cost), len(lp.row_lower) + lp.cut_columns.size) + 1


def make_basis(lp: Lp, most_cuts: int) -> Basis:
    columns, size, (copies, terms) = len(lp.cost), most_active(lp) + 1, lp.cut_columns.shape
    longest = max(int(np.diff(lp.row_starts).max(initial=0)), terms)
    reals, real_views = _carve(
        float,
        *[(columns,)] * 3,
        *[(size,)] * 3,
        *((size, longest), (columns, size), (size, size)),
        *((copies, terms, SHORTLIST), (copies, most_cuts), (copies, terms)),
    )
    wholes, whole_views = _carve(
        np.int64,
        *((3,), (columns,), (size,), (size,), (len(lp.row_lower),), (size,), (size, longest)),
        *((copies, SHORTLIST), (copies,)),
    )
    _, scratch = _carve(float, (size,), (columns,), (size,), (size,), (columns,), *[(columns + size,)] * 3)
    candidates = np.zeros(columns + size, dtype=np.int64)
    return Basis(reals, wholes, *real_views, *whole_views, *scratch, candidates, np.zeros(SHORTLIST))  # type: ignore[call-arg]


def _carve(kind: type, *shapes: tuple[int, ...]) -> tuple[np.ndarray, list[np.ndarray]]:
    sizes = [math.prod(shape) for shape in shapes]
    whole: np.ndarray = np.zeros(sum(sizes), dtype=kind)
    views, start = [], 0
    for shape, size in zip(shapes, sizes, strict=True):
        views.append(whole[start : start + size].reshape(shape))
        start += size
    return whole, views
