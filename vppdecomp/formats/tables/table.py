"""A grid with a known header: finding columns by name, and rows by filter."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property

import numpy as np
import pyarrow as pa

from vppdecomp.formats.tables.cells import MISSING, Kind, key, kind_of
from vppdecomp.formats.tables.clocks import BLOCK, are_blocks
from vppdecomp.formats.tables.context import Context, listed, quoted
from vppdecomp.formats.tables.grid import CellGrid, distinct, matches

_SAMPLE_CELLS = 1000


@dataclass(frozen=True)
class Table:
    grid: CellGrid
    rows: np.ndarray
    """The rows of the grid that hold data."""
    header: list[str]
    """An entry for each column, empty where it has no name."""
    units: list[str]
    """The same, from a row of units."""
    remarks: list[str]
    """The lines above and below the table."""
    facts: dict[str, str]
    notes: tuple[str, ...] = ()
    upper: Sequence[str] = ()
    """Other names for the columns, from a header of two full rows."""
    labels: tuple[int, ...] = ()
    """The columns that say which series the rows belong to, such as those of a filter."""

    @cached_property
    def kinds(self) -> list[Kind]:
        return column_kinds(self.grid, self.rows, len(self.header))

    def with_rows(self, rows: np.ndarray) -> "Table":
        """Some rows of the grid, whose columns are of the same kinds as here."""
        part = replace(self, rows=rows)
        vars(part)["kinds"] = self.kinds
        return part

    def name(self, column: int) -> str:
        return self.header[column] or f"column {column + 1}"

    def names(self, columns: Sequence[int]) -> str:
        return listed([quoted(self.name(column)) for column in columns], 20)

    def cells(self, column: int) -> pa.Array:
        return self.grid.block(self.rows, [column])

    def cell(self, row: int, column: int) -> str:
        return self.grid.block(self.rows[row : row + 1], [column])[0].as_py()

    def line(self, row: int) -> str:
        return self.grid.line(self.rows[row])

    def place(self, row: int, column: int) -> str:
        label = quoted(self.header[column]) if self.header[column] else column + 1
        return f"{self.line(row)}, column {label}"

    def of_kind(self, *kinds: Kind) -> list[int]:
        return [column for column, kind in enumerate(self.kinds) if kind in kinds]

    def holds_clocks(self, column: int) -> bool:
        """Times of day, alone or in the names of products."""
        is_named = self.kinds[column] == Kind.TEXT and BLOCK.search(self.cell(0, column))
        return are_blocks(distinct(self.cells(column))[0]) if is_named else self.kinds[column] == Kind.CLOCK

    def find(self, wanted: str, setting: str, context: Context) -> int:
        """The one column that a name means."""
        found = self.named(wanted)
        if len(found) > 1:
            # Scraps that someone pasted beside the table don't compete with it.
            counts = [(~matches(self.cells(column), MISSING)).sum() for column in found[:50]]
            found = [column for column, count in zip(found, counts, strict=False) if 4 * count >= max(counts)]
        if len(found) == 1:
            return found[0]
        if found:
            choices = listed([f'"column {column + 1}" for {quoted(self.name(column))}' for column in found])
            raise context.fault(f"several columns are called {quoted(wanted)}; in {setting}, write {choices}")
        columns = [
            column for column, name in enumerate(self.header) if name or self.kinds[column] != Kind.MISSING
        ]
        names = [self.name(column) for column in columns]
        fix = f"{_nearest(wanted, names)}Set {setting} to one of {self.names(columns)}"
        raise context.fault(
            f"there is no column {quoted(wanted)}. {fix}{self._encoding_hint(wanted, context)}"
        )

    def named(self, wanted: str) -> list[int]:
        """The columns that match a name most strictly."""
        if found := matching(self.header, wanted) or matching(self.upper, wanted):
            return found
        position = re.fullmatch(r"column ([1-9][0-9]{0,8})", wanted)
        return [int(position[1]) - 1] if position and int(position[1]) <= len(self.header) else []

    def _encoding_hint(self, wanted: str, context: Context) -> str:
        encoding = self.facts.get("encoding", "")
        if wanted.isascii() or "assumed" not in encoding:
            return ""
        return (
            f". The file was read as {encoding}; if that garbles its text, set {context.setting('encoding')}"
        )

    def filtered(self, context: Context) -> "Table":
        table = self
        for name, wanted in context.source.filter.items():
            column = table.find(name, context.setting("filter"), context)
            texts, codes = distinct(table.cells(column))
            products = _products(texts)
            if not (keep := (_equal(texts, wanted) | _equal(products, wanted))[codes]).any():
                raise context.fault(
                    f"no row has {quoted(str(wanted))} in column {quoted(table.name(column))}. "
                    f"{_nearest(str(wanted), products)}Set {context.setting('filter')} to one of "
                    + listed([quoted(text) for text in dict.fromkeys(products)], 20)
                    + self._encoding_hint(str(wanted), context)
                )
            if products != texts and not np.ptp(codes[keep]):
                whole = context.setting("filter", context.source.filter | {name: products[codes[keep][0]]})
                context.note(f"{quoted(str(wanted))} is only one block of each day; for all, set {whole}")
            table = replace(table, rows=table.rows[keep], labels=(*table.labels, column))
        return table

    def telling_apart(self, rows: np.ndarray, values: Sequence[int]) -> int | None:
        """A column of labels that differ among rows which share a time."""
        candidates = [*self.of_kind(Kind.TEXT), *self.of_kind(Kind.NUMBER)]
        for column in [column for column in candidates[:50] if column not in values]:
            here = len(distinct(self.grid.block(self.rows[rows], [column]))[0])
            overall = len(distinct(self.cells(column))[0])
            # A filter on a column of remarks or ids would leave next to nothing.
            is_label = self.kinds[column] == Kind.TEXT and (
                2 * overall <= len(self.rows) or self.holds_clocks(column)
            )
            if here > 1 and (is_label or overall == here):
                return column
        return None

    def filter_advice(self, column: int, context: Context) -> str:
        labels = list(dict.fromkeys(_products(distinct(self.cells(column))[0])))
        setting = context.setting("filter", context.source.filter | {self.name(column): labels[0]})
        return f"set {setting}, with one of {listed([quoted(label) for label in labels], 20)}"


def column_kinds(grid: CellGrid, rows: np.ndarray, width: int) -> list[Kind]:
    """What most cells of each column look like, from rows spread over the table."""
    count = min(len(rows), 25, max(5, _SAMPLE_CELLS // width))
    sample = rows[np.linspace(0, len(rows) - 1, count).astype(int)]
    texts, codes = distinct(grid.block(sample, range(width)))
    kinds = np.array([kind_of(text) for text in texts], dtype=object)[codes].reshape(count, width)
    return [_commonest([kind for kind in column if kind is not Kind.MISSING]) for column in kinds.T.tolist()]


def _commonest(kinds: list[Kind]) -> Kind:
    if not kinds or kinds.count(kinds[-1]) * 2 >= len(kinds):
        return kinds[-1] if kinds else Kind.MISSING
    return Counter(kinds).most_common(1)[0][0]


def matching(names: Sequence[str], wanted: str) -> list[int]:
    """The positions of the names that match most strictly. The brackets at their ends may be left out."""
    for form in (str.strip, lambda name: " ".join(name.casefold().split()), key):
        target = form(wanted)
        if found := [at for at, name in enumerate(names) if name and form(name) == target]:
            return found
    return [
        at
        for at, name in enumerate(names)
        if any(key(name[: bracket.start()]) == target for bracket in re.finditer(r"[(\[（［]", name[:200]))
    ]


def _equal(texts: list[str], wanted: object) -> np.ndarray:
    """Labels compare as names do, and numbers by value."""
    target = _by_value(str(wanted))
    return np.array([_by_value(text) == target for text in texts])


def _products(labels: list[str]) -> list[str]:
    """POS_* stands for all the blocks of a day, such as POS_04_08."""
    return [BLOCK.sub("*", label) for label in labels] if are_blocks(labels) else labels


def _by_value(text: str) -> str | float:
    if re.fullmatch(r"[-+]?[0-9]{1,15}([.,][0-9]+)?", text):
        return float(text.replace(",", "."))
    return key(text) + "".join(re.findall(r"[-+]$", text))


def _nearest(wanted: str, choices: list[str]) -> str:
    by_key = {key(choice): choice for choice in reversed(choices[:2000])}
    near = [name for name in by_key if key(wanted) in name] or get_close_matches(key(wanted), by_key, n=1)
    return f"Did you mean {quoted(by_key[near[0]])}? " if len(near) == 1 else ""
