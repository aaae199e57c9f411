"""A table with a name and a number in each row, such as the probabilities of scenarios."""

import numpy as np

from vppdecomp.formats.tables.cells import Kind, key
from vppdecomp.formats.tables.columns import missing_cell
from vppdecomp.formats.tables.context import MOST_LISTED, Context, counted, quoted
from vppdecomp.formats.tables.numbers import read_numbers
from vppdecomp.formats.tables.table import Table
from vppdecomp.formats.tables.wide import WEIGHTS


def read_named(table: Table, context: Context) -> dict[str, float]:
    label, column = _columns(table, context)
    numbers, beside = read_numbers(table, [column], context)
    values = numbers[:, 0] / (100 if beside == "%" else 1)
    faults = [
        f"{missing_cell(table, row, column)}; give a number"
        for row in np.flatnonzero(np.isnan(values))[:MOST_LISTED]
    ]
    rows: dict[str, int] = {}
    for row, name in enumerate(table.cells(label).to_pylist()):
        if len(faults) >= MOST_LISTED:
            break
        if not name:
            faults.append(f"{missing_cell(table, row, label)}; give a name")
        elif rows.setdefault(name, row) != row:
            faults.append(
                f"{table.place(row, label)}: {quoted(name)} is also on {table.line(rows[name])}; keep one"
            )
    if faults:
        raise context.fault(*faults)
    context.facts |= {
        "column": f"{table.name(column)} by {table.name(label)}",
        "span": counted(len(rows), "name"),
    }
    return dict(zip(rows, values.tolist(), strict=True))


def _columns(table: Table, context: Context) -> tuple[int, int]:
    """Those of the names and of the numbers. Names may look like numbers."""
    used = [
        c
        for c, kind in enumerate(table.kinds)
        if c not in table.labels and (kind != Kind.MISSING or table.header[c])
    ]
    if context.source.column:
        values = [table.find(context.source.column, context.setting("column"), context)]
    else:
        numeric = [column for column in used if table.kinds[column] in (Kind.NUMBER, Kind.MISSING)]
        values = [column for column in used if key(table.header[column]) in WEIGHTS]
        values = values or (numeric[-1:] if len(used) == 2 else numeric)
    others = [column for column in used if column not in values]
    if len(values) != 1 or not others:
        raise context.fault(
            f"needs a column of names and one of numbers, but has {table.names(used)}; "
            f"use the header scenario,probability, or set {context.setting('column')}"
        )
    labels = [column for column in others if key(table.header[column]) in ("scenario", "name")]
    labels += [column for column in others if table.kinds[column] in (Kind.TEXT, Kind.STAMP)]
    return (labels or others)[0], values[0]
