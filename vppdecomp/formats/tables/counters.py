"""The rows of an undated table, put in order by their counter or their time of day."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from vppdecomp.formats.tables.axis import HOUR_WORDS, MINUTE_WORDS, SECOND_WORDS, time_words
from vppdecomp.formats.tables.context import Context, quoted
from vppdecomp.formats.tables.dates import DAY
from vppdecomp.formats.tables.grid import distinct, matches
from vppdecomp.formats.tables.resampling import commonest
from vppdecomp.formats.tables.stamps import refuse_unread, with_clocks
from vppdecomp.formats.tables.table import Table
from vppdecomp.formats.tables.track import check_size
from vppdecomp.formats.tables.zones import HOUR

# Operators label the hour that the clock repeats 3A and 3B, 02X or 2*.
_COUNT = re.compile(
    r"(?:[A-Za-z]{1,8}[ _]?)?(-?[0-9]{1,12}(?:[.,][0-9]*)?(?:[eE][-+]?[0-9]{1,2})?) ?[ABXabx*]?"
)


@dataclass(frozen=True)
class Order:
    positions: np.ndarray
    """The period of each row, from 0."""
    step: int | None = None
    """In seconds, if the labels tell."""
    is_step_sure: bool = True
    """False for a counter called "hour", which people also use for other periods."""
    label: Callable[[int], str] = "period {}".format


def parse_count(text: str) -> float:
    found = _COUNT.fullmatch(unicodedata.normalize("NFKC", text))
    return float(found[1].replace(",", ".")) if found else np.nan


def read_counter(table: Table, column: int, context: Context) -> np.ndarray:
    cells = table.cells(column)
    if matches(cells, "[0-9]{1,12}").all():
        return cells.cast(pa.float64()).to_numpy()
    texts, codes = distinct(cells)
    numbers = np.array([parse_count(text) for text in texts])[codes]
    refuse_unread(~(np.abs(numbers) < 1e12), table, column, "the number of a period", context)
    return numbers


def read_order(table: Table, column: int, values: Sequence[int], context: Context) -> Order:
    if table.holds_clocks(column):
        no_days = np.zeros(len(table.rows), dtype=np.int64)
        order = order_of_clocks(with_clocks(no_days, table.cells(column), table, column, context).seconds)
    else:
        order = _order_of_numbers(read_counter(table, column, context), table, column, context)
    check_size(order.positions.max() + 1, 1, order.step or HOUR, context)
    _refuse_repeats(order.positions, table, column, values, context)
    return order


def order_of_clocks(seconds: np.ndarray) -> Order:
    """Times of day may run past midnight or backwards, and repeat or skip an hour when the clock changes."""
    gaps = (np.diff(seconds) + DAY // 2 - 1) % DAY - DAY // 2 + 1
    if not gaps.any():
        return Order(np.zeros(len(seconds), dtype=np.int64))
    direction = 1 if (gaps > 0).sum() >= (gaps < 0).sum() else -1
    gaps = gaps * direction
    step = commonest(gaps[gaps > 0])
    odd = np.flatnonzero(gaps != step)
    is_repeat = len(odd) == 1 and gaps[odd[0]] == step - HOUR and len(seconds) * step == DAY + HOUR
    if is_repeat and seconds[odd[0]] <= 4 * HOUR:
        gaps[odd] = step
    elapsed = np.append(0, np.cumsum(gaps)) * direction
    first = int(seconds[np.argmin(elapsed)])

    def label(position: int) -> str:
        minutes = (first + position * step) % DAY // 60
        return f"{minutes // 60:02}:{minutes % 60:02}"

    return Order(np.round((elapsed - elapsed.min()) / step).astype(np.int64), step, label=label)


def _order_of_numbers(numbers: np.ndarray, table: Table, column: int, context: Context) -> Order:
    gaps = np.diff(np.unique(numbers))
    spacing = float(np.median(gaps[gaps < 1.5 * np.sort(gaps)[(len(gaps) - 1) // 2]])) if len(gaps) else 1.0
    if len(gaps) and spacing % 1:
        # Twelfths of an hour are written rounded.
        spacing = np.ptp(numbers) / np.round(gaps / spacing).sum()
    exact = (numbers - numbers.min()) / spacing
    is_off = ~(np.abs(exact - np.round(exact)) <= 0.1) | (exact > 1e15)
    refuse_unread(is_off, table, column, f"on the others' spacing of {spacing:g}", context)
    found = set(time_words(table.header[column]))
    units = [
        size for size, names in ((1, SECOND_WORDS), (60, MINUTE_WORDS), (HOUR, HOUR_WORDS)) if found & names
    ]
    # "Quarter hour" counts periods, not hours.
    is_elapsed = len(gaps) and units and not found & {"quarter", "half"}
    step = round(spacing * units[0]) if is_elapsed else 0
    name, first = table.header[column] or "period", numbers.min()
    return Order(
        np.round(exact).astype(np.int64),
        step if 0 < step <= DAY else None,
        is_step_sure=(step, spacing) != (HOUR, 1),
        label=lambda position: f"{name} {first + position * spacing:.10g}",
    )


def _refuse_repeats(
    positions: np.ndarray, table: Table, column: int, values: Sequence[int], context: Context
) -> None:
    different, counts = np.unique(positions, return_counts=True)
    if counts.max() > 1:
        rows = np.flatnonzero(positions == different[np.argmax(counts > 1)])
        labels = table.telling_apart(rows, values)
        fix = (
            "give each period one row"
            if labels is None
            else f"to keep one series, {table.filter_advice(labels, context)}"
        )
        if len(table.header) > len(values) + 1:
            setting = context.setting("time_column")
            fix += f"; or, if other columns hold the date, list month, day and period in {setting}"
        raise context.fault(
            f"{table.place(rows[1], column)}: {quoted(table.cell(rows[1], column))} is the same period as on "
            f"{table.line(rows[0])}; {fix}"
        )
