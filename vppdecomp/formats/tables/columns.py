"""The columns of values: which they are, and their numbers in MW or per MWh."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from vppdecomp.errors import InputError
from vppdecomp.formats.tables import units
from vppdecomp.formats.tables.axis import Axis, is_dated_by_row
from vppdecomp.formats.tables.calendar_columns import first_numbers
from vppdecomp.formats.tables.cells import Kind, key
from vppdecomp.formats.tables.context import Context, duration, quoted
from vppdecomp.formats.tables.grid import distinct, matches
from vppdecomp.formats.tables.numbers import read_numbers
from vppdecomp.formats.tables.source import Quantity
from vppdecomp.formats.tables.table import Table
from vppdecomp.formats.tables.units import ColumnUnit
from vppdecomp.formats.tables.zones import HOUR

_SENTINELS = (-999, -9999, -99999, -999.9, -999.99)
_UNIT_NAMES = ("unit", "units", "einheit", "uom", "unitofmeasure", "measureunit")
_CALENDAR_NAMES = {"year", "month", "day", "date", "week", "weekday", "hour", "minute", "period", "id"}
_OTHER_NAMES = {
    "price": {"volume", "quantity", "load", "demand", "generation", "temperature"},
    "power": {"price", "windspeed", "irradiance", "temperature"},
}
_NUMBERS_OF_A_DAMAGED_COLUMN = 0.2
"""With this share of numbers, a column of text holds damaged values and not remarks."""


@dataclass(frozen=True)
class Values:
    numbers: np.ndarray
    """A row for each row of the table and a column for each column that was asked for."""
    units: list[ColumnUnit | None]
    """Of each column. Amounts such as MWh are still so, until the length of their intervals is known."""

    def as_rates(self, seconds: np.ndarray | int, context: Context) -> np.ndarray:
        unit = self.units[0]
        if unit and unit.kind == "price" and unit.text[-1] in "wW" and np.median(seconds) > HOUR:
            hour, block = (context.setting("unit", f"{unit.text}/{per}") for per in ("h", "block"))
            context.note(
                f"{unit.text} was read as the price of each hour; set {hour} to confirm that, or {block} if it "
                f"pays for a whole block of {duration(np.median(seconds))}"
            )
        is_amount = np.array([unit is not None and unit.is_amount for unit in self.units])
        if not is_amount.any():
            return self.numbers
        if not np.all(seconds):
            raise context.fault(
                f"holds energy or sums, but not the length of its intervals; set {context.setting('step_minutes')}"
            )
        return np.where(is_amount, self.numbers * (HOUR / np.reshape(seconds, (-1, 1))), self.numbers)


def value_columns(table: Table, axis: Axis) -> list[int]:
    """The columns that hold numbers, or have a name and nothing else."""
    taken = {*axis.columns, *table.labels}
    return [
        column
        for column, kind in enumerate(table.kinds)
        if column not in taken and (kind == Kind.NUMBER or (kind == Kind.MISSING and table.header[column]))
    ]


def columns_with_numbers(table: Table, axis: Axis) -> list[int]:
    """The value columns, and those that text has mostly spoilt."""
    taken = {*axis.columns, *table.labels}
    damaged = [
        column
        for column in table.of_kind(Kind.TEXT)
        if column not in taken
        and matches(table.cells(column), r"-?[0-9][0-9.,]*").mean() > _NUMBERS_OF_A_DAMAGED_COLUMN
    ]
    return sorted([*value_columns(table, axis), *damaged])


def names_something_else(name: str, numbers: np.ndarray, quantity: Quantity) -> bool:
    """A scenario may be called `day` or `weekday`, so the numbers must be those of a calendar too."""
    word = key(re.split(r"[(\[]", name)[0])
    if word in _CALENDAR_NAMES:
        return bool((numbers % 1 == 0).all() and np.isin(np.diff(numbers), (0, 1)).all())
    return word in _OTHER_NAMES.get(quantity, ())


def choose_column(table: Table, axis: Axis, quantity: Quantity, context: Context) -> int:
    if context.source.column:
        return table.find(context.source.column, context.setting("column"), context)
    columns = columns_with_numbers(table, axis)
    filled = [column for column in columns if table.kinds[column] != Kind.MISSING]
    if len(filled) == 1 < len(columns):
        # An id beside an empty column of values must not pass for them.
        unit = units.unit_in_name(table.header[filled[0]])
        columns = filled if unit and units.fits(unit, quantity) else columns
    if len(columns) == 1:
        name = table.name(columns[0])
        is_other = names_something_else(name, first_numbers(table, columns[0]), quantity)
        if is_other and not (context.source.unit or units.unit_in_name(name)):
            context.note(
                f"its only numbers are in {quoted(name)}, which names something else; give another file, "
                f"or if these are the values, set {context.setting('column', name)}"
            )
        return columns[0]
    if columns:
        fix = f"set {context.setting('column')} to one of {table.names(columns)}"
        if len(axis.dates) == 1 and is_dated_by_row(table, axis):
            fix = f"if they are the periods of each day, set {context.setting('scenarios_in', 'rows')}; else {fix}"
        raise context.fault(f"has {len(columns)} columns that may hold the values; {fix}")
    raise no_values(table, axis, context)


def no_values(table: Table, axis: Axis, context: Context) -> InputError:
    rest = [column for column in table.of_kind(Kind.TEXT) if column not in axis.columns]
    example = f" ({table.place(0, rest[-1])} is {quoted(table.cell(0, rest[-1]))})" if rest else ""
    return context.fault(
        f"has no column of numbers among {table.names(range(len(table.header)))}{example}; add one, or "
        f"set {context.setting('separator')} or {context.setting('header_line')} if they were misjudged"
    )


def read_values(
    table: Table,
    columns: Sequence[int],
    quantity: Quantity,
    context: Context,
    parts: int = 0,
    of_rows: list[ColumnUnit | None] | None = None,
) -> Values:
    """With `parts`, the columns divide each row's interval. With the units `of_rows`, each row is a series."""
    numbers, beside = read_numbers(table, columns, context)
    _note_sentinels(numbers, table, columns, context)
    if of_rows:
        numbers, series = numbers.T, list(product(columns[:1], of_rows))
    else:
        series = list(product(columns, [_shared_unit(table, quantity, context)]))
    chosen = {
        (column, own): units.choose_unit(
            _stated_units(table, column, beside, own, quantity, context),
            table.name(column),
            quantity,
            context,
        )
        for column, own in dict.fromkeys(series)
    }
    found = [chosen[one] for one in series]
    context.facts["unit"] = "; ".join(
        dict.fromkeys(units.describe(unit, quantity) for unit in chosen.values())
    )
    if quantity == "plain":
        return Values(numbers, [None] * len(found))
    factors = np.array([unit.factor if unit else 1.0 for unit in found])
    if (factors != 1).any():
        # Dividing by 1000 is exact where multiplying by 0.001 is not.
        numbers = np.where(factors < 1, numbers / np.round(1 / factors).clip(min=1), numbers * factors)
    counts = [parts if unit and unit.is_amount else 1 for unit in found]
    return Values(numbers * counts if parts else numbers, found)


def _note_sentinels(numbers: np.ndarray, table: Table, columns: Sequence[int], context: Context) -> None:
    """Loggers mark holes with these, but prices can reach them too."""
    if len(found := np.argwhere(np.isin(numbers, _SENTINELS))):
        row, position = found[0]
        context.note(
            f"{missing_cell(table, row, columns[position])}, which was read as a value; "
            "if that marks a missing one, empty such cells"
        )


def units_of_rows(table: Table, labels: Iterable[int], quantity: Quantity) -> list[ColumnUnit | None]:
    """What each row states in a column of units, or in the columns that label it."""
    named = [column for column in table.of_kind(Kind.TEXT) if key(table.header[column]) in _UNIT_NAMES]
    found = np.full(len(table.rows), None)
    for column in [*labels, *named[:1]]:
        texts, codes = distinct(table.cells(column))
        parse = units.parse_unit if column in named else units.unit_in_label
        own = np.array([units.as_meant(parse(text), text, quantity) for text in texts])
        found = np.where(own.astype(bool)[codes], own[codes], found)
    return found.tolist()


def _shared_unit(table: Table, quantity: Quantity, context: Context) -> ColumnUnit | None:
    """The one unit that the rows of a series state. A label's may be that of another column."""
    stated = list(filter(None, units_of_rows(table, [], quantity))) or [
        unit
        for unit in dict.fromkeys(units_of_rows(table, table.labels, quantity))
        if unit and units.fits(unit, quantity)
    ]
    found = list({key(unit.text): unit for unit in dict.fromkeys(stated)}.values())
    if len(found) > 1:
        raise context.fault(
            f"has both {quoted(found[0].text)} and {quoted(found[1].text)} among its rows; "
            f"keep one with {context.setting('filter')}"
        )
    return found[0] if found else None


def _stated_units(
    table: Table, column: int, beside: str, shared: ColumnUnit | None, quantity: Quantity, context: Context
) -> Iterator[ColumnUnit]:
    """What the file says about a column's unit, the most telling first."""
    near = [units.parse_unit(text) for text in (beside, table.units[column]) if text]
    names = [table.header[column], *table.upper[column : column + 1]]
    stated = list(filter(None, [*near, *map(units.unit_in_name, names), shared]))
    # A bare $ says less than the $/kWh of the header.
    yield from sorted(stated, key=lambda unit: "w" not in unit.text.lower())
    if not table.remarks:
        return
    found, is_named = units.units_in_remarks(table.remarks, table.name(column), table.header[:100])
    found = [unit for unit in found if is_named or units.fits(unit, quantity)]
    if found and quantity != "plain" and not context.source.unit:
        if len({(unit.kind, unit.factor) for unit in found}) > 1:
            raise context.fault(
                f"the lines around the table mention both {found[0].text} and {found[1].text}; "
                f"set {context.setting('unit')} to that of column {quoted(table.name(column))}"
            )
        if not is_named and found[0].factor != 1 and not found[0].doubt:
            context.note(
                f"the values were read as {found[0].text}, which a line around the table mentions; "
                f"set {context.setting('unit', found[0].text)} to confirm that"
            )
    yield from found


def missing_cell(table: Table, row: int, column: int) -> str:
    text = table.cell(row, column)
    return f"{table.place(row, column)} is {quoted(text) if text else 'empty'}"
