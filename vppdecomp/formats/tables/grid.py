"""The cells of a file as text, before anything is known about what they mean."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_BATCH = 200_000


@dataclass(frozen=True)
class CellGrid:
    """Rows of any length, held end to end in one Arrow array: a Python string each costs five times more."""

    cells: pa.Array
    """Trimmed text, with one more empty cell at the end that stands for those a short row lacks."""
    offsets: np.ndarray
    """Where each row starts in `cells`, and where the last one ends."""
    lines: np.ndarray
    facts: dict[str, str]
    is_number: np.ndarray | None = None
    """Cells that the file stores as numbers, so that their decimal mark is beyond doubt."""
    is_frame: bool = False
    """The first row is the header and every other row is data."""
    zones: dict[int, str] = field(default_factory=dict)
    """Time zones that the file stores with its columns."""
    parts: Sequence[tuple[int, str]] = ()
    """Of a joined grid, the first row and the name of each file or sheet."""

    @cached_property
    def widths(self) -> np.ndarray:
        return np.diff(self.offsets)

    @cached_property
    def filled(self) -> np.ndarray:
        """How many cells of each row hold something."""
        if not len(self.lines):
            return np.zeros(0, dtype=np.int64)
        return np.add.reduceat(flags(pc.not_equal(self.cells, "")), self.offsets[:-1], dtype=np.int32)

    def row(self, index: int, most: int | None = None) -> list[str]:
        return self.cells[self.offsets[index] : self.offsets[index + 1]][:most].to_pylist()

    def positions(self, rows: np.ndarray, columns: Sequence[int]) -> np.ndarray:
        """Indices into `cells` of a block, row after row."""
        wanted = np.asarray(columns, dtype=np.int64)
        positions = self.offsets[rows, None] + wanted
        positions[wanted >= self.widths[rows, None]] = len(self.cells) - 1
        return positions.ravel()

    def block(self, rows: np.ndarray, columns: Sequence[int]) -> pa.Array:
        return self.cells.take(self.positions(rows, columns))

    def rearranged(self, picks: np.ndarray, added: list[str], rows: np.ndarray) -> "CellGrid":
        """A row for each row of `picks`, with the line of one of `rows`. Negative picks count back in `added`."""
        picks, width = np.append(picks, len(self.cells) - 1), np.size(picks, 1)
        cells = pa.concat_arrays([self.cells, pa.array(added, self.cells.type)])
        return CellGrid(
            cells.take(picks % len(cells)),
            np.arange(len(rows) + 1) * width,
            self.lines[rows],
            self.facts,
            None if self.is_number is None else np.append(self.is_number, np.zeros(len(added), bool))[picks],
            parts=[(int(np.searchsorted(rows, first)), name) for first, name in self.parts],
        )

    def line(self, row: int) -> str:
        part = "".join([f" of {name}" for first, name in self.parts if first <= row][-1:])
        return f"{'line' if 'separator' in self.facts else 'row'} {self.lines[row]}{part}"


def build_grid(
    rows: Iterable[tuple[int, list[str]]], facts: dict[str, str], is_number: list[bool] | None = None
) -> CellGrid:
    """A grid of numbered rows, none of them without cells."""
    batches, pending, lines, widths = [], [], [], [0]
    for line, row in rows:
        pending += row
        lines.append(line)
        widths.append(len(row))
        if len(pending) > _BATCH:
            batches.append(_trimmed(pending))
            pending = []
    cells = pa.concat_arrays([*batches, _trimmed([*pending, ""])])
    numbers = None if is_number is None else np.array([*is_number, False])
    return CellGrid(cells, np.cumsum(widths), np.array(lines, dtype=np.int64), facts, numbers)


def _trimmed(cells: list[str]) -> pa.Array:
    return pc.utf8_trim_whitespace(pa.array(cells, pa.large_string()))


def flags(array: pa.Array) -> np.ndarray:
    return array.to_numpy(zero_copy_only=False)


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return flags(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def distinct(cells: pa.Array) -> tuple[list[str], np.ndarray]:
    """The different texts in order of appearance, and which of them each cell holds."""
    encoded = cells.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
