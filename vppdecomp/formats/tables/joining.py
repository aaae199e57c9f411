"""One table from several files or sheets, as operators publish a file a day or a sheet a month."""

import re

import numpy as np
import pyarrow as pa

from vppdecomp.formats.limits import MAX_TABLE_CELLS
from vppdecomp.formats.tables.axis import find_axis
from vppdecomp.formats.tables.cells import Kind, key
from vppdecomp.formats.tables.context import Context, counted, listed, quoted
from vppdecomp.formats.tables.grid import CellGrid
from vppdecomp.formats.tables.instants import stated_zone
from vppdecomp.formats.tables.table import Table
from vppdecomp.formats.tables.units import units_in_remarks

_DATE_IN_NAME = re.compile(r"(?<![0-9])((?:19|20)[0-9]{2})[-_./]?([01][0-9])[-_./]?([0-3][0-9])(?![0-9])")
_COLUMNS_COMPARED = 30


def join(parts: dict[str, Table], context: Context) -> Table:
    """The parts must agree on all that gives their numbers a meaning. Their columns may be in any order."""
    (first_name, first), tables = next(iter(parts.items())), list(parts.values())
    model, context_apart = _columns(first), Context(context.source, context.place)
    expected = _description(first)
    for name, table in parts.items():
        for what, own in _description(table).items():
            if own != expected[what]:
                raise context.fault(
                    f"{name} differs from {first_name} in its {what}: {own or 'none'} against "
                    f"{expected[what] or 'none'}; make them alike, or narrow the pattern"
                )
    is_dated = bool(find_axis(first, context_apart).dates)
    width = len(model) + (not is_dated)
    counts = [len(table.rows) for table in tables]
    context.check_limit(sum(counts) * width, MAX_TABLE_CELLS, "cells", "narrow the pattern")
    grids = [
        _cells(table, list(model), [] if is_dated else [_date(name, context)])
        for name, table in parts.items()
    ]
    stored = [own.is_number[:-1] for own in grids if own.is_number is not None]
    grid = CellGrid(
        cells=pa.concat_arrays([*(own.cells[:-1] for own in grids), grids[0].cells[-1:]]),
        offsets=np.arange(sum(counts) + 1) * width,
        lines=np.concatenate([own.lines for own in grids]),
        facts=first.grid.facts,
        is_number=np.concatenate([*stored, [False]]) if stored else None,
        zones={at: first.grid.zones[c] for at, c in enumerate(model.values()) if c in first.grid.zones},
        parts=list(zip(np.cumsum([0, *counts]).tolist(), parts, strict=False)),
    )
    facts = {name: fact for name, fact in first.facts.items() if name != "sheet"}
    facts["joined"] = f"{counted(len(parts), 'part')}: {listed(list(parts), 4)}"
    noted = [f"{name}: {note}" for name, table in parts.items() for note in table.notes]
    header, units, upper = (
        [row[column] for column in model.values()] if row else []
        for row in (first.header, first.units, first.upper)
    )
    if not is_dated:
        header, units, facts["dates"] = [*header, "date"], [*units, ""], "from the names of the parts"
    notes = tuple(
        f"{note} (and so in {len(noted) - 1:,} more)" if len(noted) > 1 else note for note in noted[:1]
    )
    return Table(grid, np.arange(sum(counts)), header, units, first.remarks, facts, notes, upper)


def _columns(table: Table) -> dict[str, int]:
    """Each column by its name, or by its position if it has none of its own."""
    found: dict[str, int] = {}
    for column, name in enumerate(table.header):
        # Money signs are no letters, but tell units apart.
        label = key(name) + "".join(re.findall("[$€£¥¢]", name))
        if name or table.kinds[column] != Kind.MISSING:
            found[label if name and label not in found else f"column {column + 1}"] = column
    return found


def _description(table: Table) -> dict[str, str]:
    columns = sorted(_columns(table).items())
    compared = [column for _, column in columns[:_COLUMNS_COMPARED]]
    remarked = [units_in_remarks(table.remarks, table.name(c), table.header[:100])[0] for c in compared]
    units = [table.units[column] for column in compared] + [unit.text for found in remarked for unit in found]
    zones = {str(zone) for column in compared if (zone := stated_zone(table, (column,)))}
    return {
        "format": table.facts.get("format", "text"),
        "separator": table.facts.get("separator", ""),
        "columns": ", ".join(label for label, _ in columns),
        "units": ", ".join(filter(None, units)).casefold(),
        "time zone": ", ".join(sorted(zones)),
    }


def _date(name: str, context: Context) -> str:
    if len(found := set(_DATE_IN_NAME.findall(name))) != 1:
        raise context.fault(
            f"the rows have no dates to join them by, and the name {quoted(name)} gives no one date; "
            "add a column of dates, or name each part like 2025-01-31"
        )
    return "-".join(found.pop())


def _cells(table: Table, labels: list[str], date: list[str]) -> CellGrid:
    """A part's cells in the first part's order, with any date after them."""
    columns, count = _columns(table), len(table.rows)
    picks = table.grid.positions(table.rows, [columns[label] for label in labels]).reshape(count, -1)
    return table.grid.rearranged(np.hstack([picks, np.full((count, len(date)), -1)]), date, table.rows)
