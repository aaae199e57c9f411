"""Tables whose periods run along the header, with a row for each day."""

import re
from collections import Counter

import numpy as np

from vppdecomp.formats.tables.axis import Axis, is_dated_by_row
from vppdecomp.formats.tables.cells import MISSING, Kind, as_whole, key, kind_of
from vppdecomp.formats.tables.clocks import parse_clock
from vppdecomp.formats.tables.columns import value_columns
from vppdecomp.formats.tables.context import Context
from vppdecomp.formats.tables.counters import Order, order_of_clocks, parse_count
from vppdecomp.formats.tables.dates import DAY
from vppdecomp.formats.tables.grid import matches
from vppdecomp.formats.tables.table import Table
from vppdecomp.formats.tables.units import unit_in_name
from vppdecomp.formats.tables.zones import HOUR

WEIGHTS = ("probability", "probabilities", "prob", "weight", "weights")
SUMMARIES = ("total", "sum", "mean", "average", "avg", "min", "max", "minimum", "maximum")

_NUMBERED = re.compile(
    r"(?:(h|he|hr|hour|stunde)|t|p|q|qh|period|step|interval)?[ _]?[0-9]{1,6}(?:a|(b|x))?", re.IGNORECASE
)
_QUARTER = re.compile(r"(?:h|hour|stunde)?[ _]?([1-9][0-9]?|0[1-9])([abx]?)[ _]?q([1-4])", re.IGNORECASE)
_MOST_LABELS = 4
_PERIODS_OF_A_LONG_DAY = {25: 24, 50: 48, 100: 96}


def period_columns(table: Table, columns: list[int]) -> list[int]:
    """Those with names of one form, if they make up a day. Else those not named as weights or summaries."""
    forms = [_form(_name(table, column)) for column in columns]
    for form, count in Counter(filter(None, forms)).most_common(1):
        if count >= 23 or count * (form if isinstance(form, int) else 0) == DAY:
            return [column for column, own in zip(columns, forms, strict=True) if own == form]
    return [column for column in columns if key(_name(table, column)) not in (*WEIGHTS, *SUMMARIES)]


def _name(table: Table, column: int) -> str:
    """Hour 3B Q2 is quarter-hour 10B."""
    found = _QUARTER.fullmatch(table.header[column])
    return f"Q{4 * int(found[1]) + int(found[3]) - 4}{found[2]}" if found else as_whole(table.header[column])


def _form(label: str) -> str | int | None:
    """What the names of a day's periods share: the word before their number, or their length."""
    if _NUMBERED.fullmatch(label):
        return key(re.sub("[0-9].*", "", label)) or "number"
    return (clock.length or "time") if (clock := parse_clock(label)) else None


def period_order(table: Table, columns: list[int]) -> Order | None:
    """The order of columns whose names are times of day, or numbers that count on."""
    labels = [_name(table, column) for column in columns]
    if len(labels) < 2:
        return None
    if all(map(_NUMBERED.fullmatch, labels)):
        numbers = np.array([parse_count(label) for label in labels]).astype(np.int64)
        first = numbers.min()
        if first > 1 or len(set(numbers)) < len(numbers) or numbers.max() > 2 * len(numbers):
            return None
        step = HOUR if _is_hour(labels[0]) else None
        return Order(numbers - first, step, False, lambda position: f"period {position + first}")
    if all(kind_of(label) == Kind.CLOCK for label in labels):
        order = order_of_clocks(np.array([clock.seconds for clock in map(parse_clock, labels) if clock]))
        return order if len(set(order.positions)) == len(labels) else None
    return None


def columns_along(table: Table, axis: Axis, context: Context) -> list[int]:
    """The columns of a series that runs along its rows, or none if it runs down a column."""
    is_one_row = len(table.rows) == 1 and not axis.dates and not axis.within
    if not (is_one_row or is_dated_by_row(table, axis)) or context.source.column:
        return []
    columns = period_columns(table, value_columns(table, axis))
    ordinary = [column for column in columns if not _is_second_time(_name(table, column))]
    return columns if period_order(table, ordinary) else []


def has_spare_columns(table: Table, columns: list[int]) -> bool:
    """Whether there is room for the hour that the clock repeats, and most days leave it empty."""
    spare = [column for column in columns if _is_second_time(_name(table, column))]
    spare += columns[_PERIODS_OF_A_LONG_DAY.get(len(columns), len(columns)) :] if not spare else []
    return bool(spare) and bool(matches(table.grid.block(table.rows, spare), MISSING).any())


def lengthwise(table: Table, axis: Axis, columns: list[int]) -> tuple[Table, Axis]:
    """The same values with a row for each cell: its date, its row's labels, its period and itself."""
    grid, names = table.grid, [_name(table, column) for column in columns]
    values = grid.positions(table.rows, columns)
    rows = np.repeat(table.rows, len(columns))
    periods = np.tile(np.arange(len(columns)), len(table.rows))
    is_clock = kind_of(names[0]) == Kind.CLOCK
    # Where periods are counted, a short day leaves the last of them empty.
    is_optional = np.array([_is_second_time(name) for name in names])
    is_optional[len(columns) * 23 // 25 :] = bool(axis.dates) and not is_clock
    keep = ~(is_optional[periods] & matches(grid.cells.take(values), MISSING))
    kept = [*axis.dates, *table.of_kind(Kind.TEXT)[:_MOST_LABELS]]
    picks = np.column_stack(
        [grid.positions(rows, kept).reshape(len(rows), len(kept)), periods - len(names), values]
    )
    header = [
        *map(table.name, kept),
        "time" if is_clock else "hour" if _is_hour(names[0]) else "period",
        "value",
    ]
    corner = unit_in_name(table.header[0])
    units = [*[""] * (len(kept) + 1), table.units[columns[0]] or (corner.text if corner else "")]
    long, labels = grid.rearranged(picks[keep], names, rows[keep]), tuple(range(len(axis.dates), len(kept)))
    result = Table(long, np.arange(keep.sum()), header, units, table.remarks, table.facts, labels=labels)
    return result, Axis(tuple(range(len(axis.dates))), (len(kept),))


def _is_hour(label: str) -> bool:
    return bool((found := _NUMBERED.fullmatch(label)) and found[1])


def _is_second_time(label: str) -> bool:
    return bool((found := _NUMBERED.fullmatch(label)) and found[2])
