"""Which columns of a table tell the time."""

import re
from dataclasses import dataclass, replace

import numpy as np

from vppdecomp.formats.tables.calendar_columns import (
    COLUMNS_SEARCHED,
    date_parts_by_numbers,
    first_numbers,
    named_date_parts,
    period_of_day,
)
from vppdecomp.formats.tables.cells import Kind, as_whole, key, words
from vppdecomp.formats.tables.context import Context
from vppdecomp.formats.tables.dates import DATE, WEEKDAY
from vppdecomp.formats.tables.grid import distinct
from vppdecomp.formats.tables.stamps import counts_like_stamps, holds_stamps
from vppdecomp.formats.tables.table import Table

HOUR_WORDS = {"hour", "hours", "hr", "h", "he", "stunde", "heure", "hora", "ora", "uur", "godzina"}
MINUTE_WORDS = {"minute", "minutes", "min"}
SECOND_WORDS = {"second", "seconds", "sec", "secs", "s"}
PERIOD_WORDS = {
    "period", "periods", "periode", "periodo", "step", "timestep", "interval", "slot", "quarter", "qh", "isp",
    "mtu", "ptu", "sp", "t", "time", "zeit", "index", "idx", "stage", "viertelstunde",
}  # fmt: skip
END_WORDS = {"end", "ending", "ended", "to", "until", "bis", "ende", "fin", "he"}
START_WORDS = {"start", "starting", "begin", "beginning", "from", "von", "beginn", "anfang", "hb"}
TIME_WORDS = HOUR_WORDS | MINUTE_WORDS | SECOND_WORDS | PERIOD_WORDS
_QUALIFIERS = END_WORDS | START_WORDS | {
    "of", "the", "in", "day", "no", "nr", "number", "id", "settlement", "trading", "delivery", "market",
    "opr", "operating", "local", "elapsed", "half", "utc", "gmt", "cet", "cest", "est", "ept",
}  # fmt: skip
# These also name values, as in a table of min, mean and max, or a price index.
_DOUBTFUL_WORDS = {"min", "s", "sp", "h", "he", "t", "index", "idx", "second"}
BOOKKEEPING = re.compile("creat|publi|updat|issue|modif|export|download|retriev|version|run", re.IGNORECASE)
_JOINED = re.compile(
    "(settlement|trading|delivery|interval|hour|period|time|date)(?=period|hour|interval|end|start|begin)"
)
_DATE = re.compile(f"^{WEEKDAY}(?:{DATE}),?")
_ROWS_THAT_PROVE_A_COUNTER = 12
_MINUTE_LABEL = re.compile(
    r"(?P<colon>(?:0?0|xx|hh)?:|\+|min(?:ute)? ?)?(?P<minute>[0-9]{1,2})"
    r"(?P<unit>(?: ?- ?:?[0-9]{1,2})? ?(?:min\w*\.?|m|')?)"
)
_FEWEST_BARE_MINUTES = 4
"""0, 15, 30, 45 are hardly the names of scenarios, but 0 and 30 may be."""
_SEASON_WORDS = re.compile(r"\b(dst(flag)?|isdst|summer(time)?|daylight|sommerzeit|repeat(ed)?|fold)\b")
FLAG_SET, FLAG_CLEAR = ("y", "yes", "true", "t", "1"), ("n", "no", "false", "f", "0", "")


@dataclass(frozen=True)
class Axis:
    dates: tuple[int, ...] = ()
    """A column of dates or stamps, or those of year, month and day, or of month and day. Empty if undated."""
    within: tuple[int, ...] = ()
    """The time of day or a counter, and perhaps a finer counter within that."""
    others: tuple[int, ...] = ()
    """Further columns about time, which are therefore no values."""
    minutes: tuple[int, ...] = ()
    """Columns of values that divide the hour of each row among them."""

    @property
    def columns(self) -> set[int]:
        return {*self.dates, *self.within, *self.others}


def find_axis(table: Table, context: Context) -> Axis:
    minutes = _minute_columns(table, context)
    axis = _find_axis(table, minutes, context)
    if minutes and _has_hours(table, axis):
        axis = replace(axis, minutes=minutes)
    spare = sorted(axis.columns - {*axis.dates, *axis.within})
    context.left_out(table.names([column for column in spare if table.kinds[column] == Kind.NUMBER]))
    return axis


def _find_axis(table: Table, minutes: tuple[int, ...], context: Context) -> Axis:
    source = context.source
    values = [*minutes, *(table.named(source.column) if source.column else [])]
    free = [
        column
        for column in range(len(table.header))
        if column not in values or table.kinds[column] != Kind.NUMBER
    ]
    stamped = [column for column in free if holds_stamps(table, column)]
    counters = [
        column
        for column in free
        if column not in table.labels and column not in stamped and _is_counter(table, column)
    ]
    counters = counters or [column for column in table.of_kind(Kind.TEXT)[:100] if table.holds_clocks(column)]
    counters.sort(key=lambda column: _counter_rank(table, column))
    parts = named_date_parts(table)
    # A name alone makes a column the time, but doesn't make a further one disappear.
    counting = [column for column in counters if table.kinds[column] != Kind.NUMBER or _counts(table, column)]
    about_time = (*stamped, *counting, *parts, *flag_columns(table))
    if source.time_column:
        return _named_axis(table, about_time, context)
    stamped.sort(key=lambda column: _stamp_rank(table, column))
    if stamped and has_times(table, stamped[0]):
        return Axis((stamped[0],), (), about_time)
    is_date = stamped and not (BOOKKEEPING.search(table.header[stamped[0]]) and counters)
    dates, within = (stamped[0],) if is_date else parts, _within_day(table, counters)
    unnamed = [
        column for column in free[:COLUMNS_SEARCHED] if column not in (*table.labels, *about_time, *within)
    ]
    found = dates or _unnamed_dates(table, unnamed, within, context)
    if found:
        period = within
        if not within and (len(found) > 1 or not has_times(table, found[0])):
            period = period_of_day(table, found, unnamed)
        if (found, period) != (dates, within):
            setting = context.setting("time_column", [table.name(column) for column in (*found, *period)])
            context.note(
                f"{table.names([*found, *period])} were taken as the time, by their numbers; "
                f"set {setting} to confirm that"
            )
        return Axis(found, period, about_time)
    if not counters and _starts_with_a_count(table, values):
        counters = [0]
        if table.header[0]:
            context.note(f"column {table.names([0])} counts the rows, so it was taken as the period")
    return Axis((), tuple(counters[:1]), about_time)


def _unnamed_dates(
    table: Table, columns: list[int], within: tuple[int, ...], context: Context
) -> tuple[int, ...]:
    stamps = [column for column in columns if counts_like_stamps(table, column)]
    return tuple(stamps[:1]) or date_parts_by_numbers(table, columns, within, context)


def _named_axis(table: Table, about_time: tuple[int, ...], context: Context) -> Axis:
    named = context.source.time_column or ()
    names = [named] if isinstance(named, str) else named
    columns = tuple(table.find(name, context.setting("time_column"), context) for name in names)
    first = table.cell(0, columns[0])
    if len(columns) >= 3 and re.fullmatch("(19|20)[0-9]{2}", first):
        return Axis(columns[:3], columns[3:5], about_time)
    if len(columns) >= 3 and re.fullmatch("0?[1-9]|1[0-2]", first):
        return Axis(columns[:2], columns[2:4], about_time)
    is_long_number = table.kinds[columns[0]] == Kind.NUMBER and re.match("[1-9][0-9]{4}", first)
    if table.kinds[columns[0]] == Kind.STAMP or is_long_number or len(columns) > 1:
        return Axis(columns[:1], columns[1:3], about_time)
    return Axis((), columns, about_time)


def _minute_columns(table: Table, context: Context) -> tuple[int, ...]:
    """Those named 0min, 5min, ... 55min or :15, :30, :45, :60, unless the case asks for one of them."""
    source = context.source
    labels = {
        column: label
        for column, name in enumerate(table.header[:100])
        if (label := _MINUTE_LABEL.fullmatch(name.lower()))
    }
    asked = table.named(source.column) if source.column else []
    if len(labels) < 2 or source.scenarios_in or any(table.kinds[column] == Kind.NUMBER for column in asked):
        return ()
    is_bare = not any(label["colon"] or label["unit"] for label in labels.values())
    minutes = {column: int(label["minute"]) for column, label in labels.items()}
    step, found = 60 / len(labels), sorted(minutes.values())
    is_hour = found[0] in (0, step) and (np.diff(found) == step).all()
    if not is_hour or (is_bare and len(labels) < _FEWEST_BARE_MINUTES):
        return ()
    return tuple(sorted(minutes, key=minutes.__getitem__))


def _has_hours(table: Table, axis: Axis) -> bool:
    if axis.within:
        return (
            table.kinds[axis.within[0]] == Kind.CLOCK
            or name_has(table, axis.within[0], HOUR_WORDS)
            or len(table.rows) >= 23
        )
    return len(axis.dates) == 1 and has_times(table, axis.dates[0])


def flag_columns(table: Table) -> list[int]:
    """Those that say yes or no to summer time, or to the hour that the clock repeats."""
    return [
        column
        for column, name in enumerate(table.header[:100])
        if _SEASON_WORDS.search(" ".join(words(name)))
        and {text.lower() for text in distinct(table.cells(column))[0]} <= {*FLAG_SET, *FLAG_CLEAR}
    ]


def name_has(table: Table, column: int, vocabulary: set[str]) -> bool:
    return not vocabulary.isdisjoint(time_words(table.header[column]))


def time_words(name: str) -> list[str]:
    """The words of a name, with SETTLEMENTPERIOD and hourending taken apart."""
    return _JOINED.sub(r"\1 ", re.sub(r"\b[0-9]+ ?min(utes?)?\b", "slot", " ".join(words(name)))).split()


def _is_counter(table: Table, column: int) -> bool:
    if table.kinds[column] == Kind.CLOCK:
        return True
    if len(table.header) == 1 or table.kinds[column] in (Kind.MISSING, Kind.STAMP):
        return False
    if not table.header[column] or table.header[column] == "#":
        return (
            any(table.header) and table.kinds[column] == Kind.NUMBER and _counts_rows(table, column, fewest=1)
        )
    found = set(time_words(table.header[column]))
    if not found & TIME_WORDS or not found <= TIME_WORDS | _QUALIFIERS:
        return False
    if table.kinds[column] == Kind.TEXT:
        return bool(re.fullmatch(r"[A-Za-z]{1,6}[ _]?[0-9]+", table.cell(0, column)))
    return not found & TIME_WORDS <= _DOUBTFUL_WORDS or (
        _counts(table, column, 0) and _variety(table, column) > 1
    )


def _counts(table: Table, column: int, tolerance: float = 0.15) -> bool:
    numbers = first_numbers(table, column)
    if not np.isnan(numbers).any() and (numbers % 1 == 0).all() and np.ptp(numbers) == 0:
        return True
    # Twelfths of an hour are written rounded.
    gaps = np.diff(np.unique(numbers))
    return len(gaps) > 0 and bool(np.mean(np.isclose(gaps, gaps[0], rtol=tolerance)) > 0.8)


def _counts_rows(table: Table, column: int, fewest: int = _ROWS_THAT_PROVE_A_COUNTER) -> bool:
    """Whether a column reads 0, 1, 2, ... or the reverse, give or take a missing row."""
    if len(table.rows) < fewest or table.kinds[column] != Kind.NUMBER:
        return False
    numbers = first_numbers(table, column)
    if len(numbers) == 1:
        return numbers[0] in (0, 1)
    return abs(np.sum(np.diff(numbers) == 1) - np.sum(np.diff(numbers) == -1)) >= 0.9 * (len(numbers) - 1)


def _starts_with_a_count(table: Table, values: list[int]) -> bool:
    """A first column under any name. A frame has its index for that."""
    if table.grid.is_frame or 0 in values or len(table.header) < 2 or not _counts_rows(table, 0):
        return False
    return not {"0", "1"}.isdisjoint([table.cell(0, 0), table.cell(len(table.rows) - 1, 0)])


def _counter_rank(table: Table, column: int) -> tuple[int, ...]:
    is_row_number = key(table.header[column]) in ("", "#", "index", "idx")
    return (
        is_row_number,
        table.kinds[column] != Kind.CLOCK,
        name_has(table, column, END_WORDS),
        -_variety(table, column),
    )


def _variety(table: Table, column: int) -> int:
    return len(distinct(table.grid.block(table.rows[:5000], [column]))[0])


def _within_day(table: Table, counters: list[int]) -> tuple[int, ...]:
    named = [
        column
        for column in counters
        if table.header[column] not in ("", "#", "index") or table.kinds[column] == Kind.CLOCK
    ]
    hours = [
        column for column in named if name_has(table, column, HOUR_WORDS) and _variety(table, column) <= 26
    ]
    finer = [column for column in named if column not in hours and table.kinds[column] == Kind.NUMBER]
    parts = [
        column for column in finer if name_has(table, column, MINUTE_WORDS) or _variety(table, column) <= 12
    ]
    if hours and parts and table.kinds[named[0]] != Kind.CLOCK:
        return hours[0], parts[0]
    return tuple(named[:1])


def is_dated_by_row(table: Table, axis: Axis) -> bool:
    return (
        bool(axis.dates) and not axis.within and (len(axis.dates) > 1 or not has_times(table, axis.dates[0]))
    )


def has_times(table: Table, column: int) -> bool:
    """Whether the stamps of a column differ by more than their date."""
    texts = distinct(table.grid.block(table.rows[:5000], [column]))[0]
    if table.kinds[column] == Kind.NUMBER:
        return any(re.search(r"[.,]0*[1-9]|[0-9]{9}", as_whole(text)) for text in texts)
    first = _DATE.sub("", texts[0], count=1)[:9]
    clocks = (_DATE.sub("", text, count=1)[:9] for text in texts)
    return any(clock != first and (clock[1:2].isdigit() or first[1:2].isdigit()) for clock in clocks)


def _stamp_rank(table: Table, column: int) -> tuple[bool, ...]:
    """Prefer the start of each interval, as an instant that no clock change can confuse."""
    name = table.header[column]
    is_instant = re.search("utc|gmt", name.lower()) or re.search(
        r":[0-9]{2}(Z|[-+][0-9:]{4,5})$", table.cell(0, column)
    )
    is_end = name_has(table, column, END_WORDS)
    return (
        bool(BOOKKEEPING.search(name)),
        not has_times(table, column),
        is_end and not is_instant,
        # A column that names neither its clock nor its end of the interval says the least.
        not (is_instant or name_has(table, column, START_WORDS)),
        is_end,
        not is_instant,
        "local" in name.lower(),
    )
