"""One column of dates or time stamps, read as it is written."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vppdecomp.formats.tables.cells import Kind, as_whole, kind_of, words
from vppdecomp.formats.tables.clocks import BLOCK, RANGE, TimeOfDay, parse_clock
from vppdecomp.formats.tables.context import Context, quoted
from vppdecomp.formats.tables.dates import DATE, DAY, PACKED, WEEKDAY, parse_dates
from vppdecomp.formats.tables.grid import distinct
from vppdecomp.formats.tables.numbers import read_numbers
from vppdecomp.formats.tables.table import Table

_TIME_WORDS = re.compile(r"date|datum|time|stamp|epoch|unix|^(day|tag|zeit|fecha|data|utc|mtu|ts|start|end)$")
_SERIAL_DAYS = (20_000, 80_000)
_SERIAL_OF_1970 = 25569
_EPOCH_SECONDS = (3e8, 4.2e9)


@dataclass(frozen=True)
class Stamps:
    """Each array has an entry for each row."""

    days: np.ndarray
    seconds: np.ndarray
    """Since that day's midnight, by the clock."""
    lengths: np.ndarray
    """Of the interval, or 0 if the row doesn't say."""
    marks: list[str]
    mark_codes: np.ndarray
    """Which of the marks (offsets, abbreviations or nothing) each row has."""

    @property
    def wall(self) -> np.ndarray:
        return self.days * DAY + self.seconds


def holds_stamps(table: Table, column: int) -> bool:
    """Whether a column has dates: as text, or as numbers under a name that says so."""
    if table.kinds[column] != Kind.NUMBER:
        return table.kinds[column] == Kind.STAMP
    if not any(_TIME_WORDS.search(word) for word in words(table.header[column])):
        return False
    ends = _outer_cells(table, column)
    if not all(re.fullmatch(r"[0-9]{5,19}(\.[0-9]*)?(e\+?[0-9]{1,2})?", text) for text in ends):
        return False
    return all(PACKED.fullmatch(text) or _scale(float(text)) for text in ends)


def _outer_cells(table: Table, column: int) -> list[str]:
    """The first and last numbers of a column."""
    texts = table.grid.block(np.append(table.rows[:5], table.rows[-5:]), [column]).to_pylist()
    numbers = [as_whole(text).replace(",", ".") for text in texts if kind_of(text) == Kind.NUMBER] or [""]
    return [numbers[0], numbers[-1]]


def counts_like_stamps(table: Table, column: int) -> bool:
    """Whether a column of any name has numbers that only dates have: 20250131, or a Unix time."""
    if table.kinds[column] != Kind.NUMBER or not re.fullmatch("[0-9]{8,19}", table.cell(0, column)):
        return False
    texts = distinct(table.grid.block(table.rows[:200], [column]))[0]
    if all(map(PACKED.fullmatch, texts)):
        return True
    numbers = np.array([float(text) if text.isdecimal() else 0 for text in texts])
    scale = _scale(numbers[0])
    return bool(scale and len(numbers) > 1 and np.median(np.abs(np.diff(numbers))) * scale % 60 < 1e-3)


def _scale(number: float) -> float | None:
    """Seconds in one unit of a spreadsheet's serial date or of a Unix time."""
    if _SERIAL_DAYS[0] < number < _SERIAL_DAYS[1]:
        return DAY
    return next(
        (scale for scale in (1, 1e-3, 1e-6, 1e-9) if _EPOCH_SECONDS[0] < number * scale < _EPOCH_SECONDS[1]),
        None,
    )


def read_stamps(table: Table, column: int, context: Context) -> Stamps:
    cells = pc.replace_substring(table.cells(column), "\xa0", " ")
    if table.kinds[column] == Kind.NUMBER:
        if not PACKED.fullmatch(_outer_cells(table, column)[0]):
            return _from_numbers(table, column, context)
        texts, codes = distinct(cells)
        cells = pa.array(map(as_whole, texts), cells.type).take(codes)
    split = pc.extract_regex(cells, f"^{WEEKDAY}(?P<date>{DATE})(?P<rest>.*)$")
    dates, rests = (pc.struct_field(split, part).fill_null("") for part in ("date", "rest"))
    texts, codes = distinct(dates)
    days = parse_dates(texts, context)[codes]
    order = context.source.date_order
    advice = f"; check {context.setting('date_order')}" if order else ""
    refuse_unread(np.isnan(days), table, column, f"a date such as 2025-01-31 13:00{advice}", context)
    if pc.max(pc.binary_length(rests)).as_py() > len(" 00:00:00+00:00"):
        # The end of a range repeats the date, which its time of day makes plain.
        rests = pc.replace_substring_regex(rests, f"(?:{RANGE})(?:{DATE})", " - ")
    return with_clocks(days.astype(np.int64), rests, table, column, context)


def with_clocks(days: np.ndarray, cells: pa.Array, table: Table, column: int, context: Context) -> Stamps:
    texts, codes = distinct(cells)
    is_alone = table.holds_clocks(column)
    if table.kinds[column] == Kind.TEXT:
        texts = [" - ".join(found.groups()) if (found := BLOCK.search(text)) else text for text in texts]
    clocks = _clocks(texts, is_alone, dash_is_range=False)
    # In 13:00-14:00 the second part is the end. An offset would take at most two values.
    offsets = {clock.mark for clock in clocks if clock and clock.mark.startswith("-")}
    if None in clocks or len(offsets) > 2 or (is_alone and offsets and len(offsets) == len(texts)):
        ranges = _clocks(texts, is_alone, dash_is_range=True)
        clocks = ranges if ranges.count(None) <= clocks.count(None) else clocks
    is_bad = np.array([clock is None for clock in clocks])[codes]
    refuse_unread(is_bad, table, column, "a time such as 13:00, 1:00 PM or 13:00 - 14:00", context)
    seconds, marks, lengths = zip(*filter(None, clocks), strict=True)
    names, mark_codes = np.unique(marks, return_inverse=True)
    return Stamps(days, np.array(seconds)[codes], np.array(lengths)[codes], names.tolist(), mark_codes[codes])


def _clocks(texts: list[str], is_alone: bool, *, dash_is_range: bool) -> list[TimeOfDay | None]:
    """A date without a time is midnight, as spreadsheets write it."""
    filled = (text if is_alone or text.strip(" -") else "00:00" for text in texts)
    return [parse_clock(text, dash_is_range=dash_is_range) for text in filled]


def plain_stamps(wall: np.ndarray, mark: str = "") -> Stamps:
    days, seconds = np.divmod(wall.astype(np.int64), DAY)
    return Stamps(days, seconds, np.zeros_like(days), [mark], np.zeros_like(days))


def _from_numbers(table: Table, column: int, context: Context) -> Stamps:
    numbers = read_numbers(table, [column], context)[0][:, 0]
    scale = _scale(numbers[np.argmax(~np.isnan(numbers))]) or DAY
    seconds = (numbers - _SERIAL_OF_1970) * DAY if scale == DAY else numbers * scale
    is_bad = ~((seconds > -_EPOCH_SECONDS[0] * 2) & (seconds < _EPOCH_SECONDS[1] * 1.2))
    refuse_unread(is_bad, table, column, "a date, a spreadsheet's serial date or a Unix time", context)
    if scale != DAY:
        context.facts["dates"] = "Unix time"
        return plain_stamps(np.round(seconds), "Z")
    context.facts["dates"] = "serial numbers of a spreadsheet"
    minutes = np.round(seconds / 60) * 60
    # Four decimals of a day miss the minute by up to five seconds.
    return plain_stamps(minutes if np.abs(seconds - minutes).max() < 5 else np.round(seconds))


def refuse_unread(is_bad: np.ndarray, table: Table, column: int, expected: str, context: Context) -> None:
    if is_bad.any():
        row, others = int(np.argmax(is_bad)), int(is_bad.sum()) - 1
        raise context.row_fault(
            np.flatnonzero(is_bad),
            f"{table.place(row, column)}: {quoted(table.cell(row, column))} is not {expected}"
            f"{f' (nor are {others:,} more)' if others else ''}; correct or delete the row, "
            f"or name another column in {context.setting('time_column')}",
        )
