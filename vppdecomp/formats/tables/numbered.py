"""Stamps that a table gives as numbers: year, month and day, and the hour or period of the day."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from vppdecomp.formats.tables import zones
from vppdecomp.formats.tables.axis import END_WORDS, HOUR_WORDS, MINUTE_WORDS, START_WORDS, name_has
from vppdecomp.formats.tables.context import Context, quoted
from vppdecomp.formats.tables.counters import read_counter
from vppdecomp.formats.tables.dates import DAY, YEARS
from vppdecomp.formats.tables.resampling import commonest
from vppdecomp.formats.tables.stamps import Stamps, plain_stamps, refuse_unread
from vppdecomp.formats.tables.table import Table
from vppdecomp.formats.tables.zones import HOUR, Zone

_COMMON_YEAR, _LEAP_YEAR = 2001, 2004
"""For a typical year. They are long past, so that its days don't pass for measured ones."""


def stamps_from_parts(table: Table, columns: tuple[int, ...], context: Context) -> Stamps:
    parts = [read_counter(table, column, context).clip(0, 9999) for column in columns]
    if len(parts) == 2:
        parts.insert(0, np.full(len(table.rows), _year_of_typical_days(parts[0], parts[1], context)))
    named = pd.DataFrame(dict(zip(("year", "month", "day"), parts, strict=True)))
    dates = pd.to_datetime(named.astype(int), errors="coerce")
    is_bad = dates.isna().to_numpy() | (parts[0] < YEARS.start) | (parts[0] >= YEARS.stop)
    refuse_unread(is_bad, table, columns[-1], "a day of that row's month and year", context)
    return plain_stamps(dates.to_numpy("datetime64[s]").astype(np.int64))


def _year_of_typical_days(months: np.ndarray, days: np.ndarray, context: Context) -> int:
    source = context.source
    if asked := source.day or source.start or source.end:
        return asked.year
    year = _LEAP_YEAR if ((months == 2) & (days == 29)).any() else _COMMON_YEAR
    context.note(
        f"has no year, so its days were dated in {year}; for another, set {context.setting('start')} to its "
        "first day in that year"
    )
    return year


def stamps_from_clock(
    days: np.ndarray, table: Table, columns: tuple[int, ...], context: Context
) -> Stamps | None:
    """Hours from 0 to 23 beside minutes are a time of day, and not the number of a period."""
    if (
        len(columns) != 2
        or not name_has(table, columns[1], MINUTE_WORDS)
        or name_has(table, columns[0], END_WORDS)
    ):
        return None
    hours, minutes = (read_counter(table, column, context) for column in columns)
    if hours.min() != 0 or hours.max() > 23:
        return None
    refuse_unread((minutes < 0) | (minutes > 60), table, columns[1], "a part of an hour", context)
    return plain_stamps(days * DAY + hours * HOUR + minutes * 60)


def stamps_from_numbers(
    days: np.ndarray, table: Table, columns: tuple[int, ...], zone: Zone, context: Context
) -> Stamps:
    """Stamps from the number of an hour or a period of the day."""
    numbers = read_counter(table, columns[0], context)
    refuse_unread((numbers < 0) | (numbers > DAY), table, columns[0], "a period of a day", context)
    is_hourly = name_has(table, columns[0], HOUR_WORDS) and numbers.max() <= 25
    is_ending = context.source.stamps == "end" or name_has(table, columns[0], END_WORDS)
    is_from_zero = (
        numbers.min() < 1
        or (is_hourly and numbers.min() > 1 and numbers.max() < 24)
        or name_has(table, columns[0], START_WORDS)
    )
    positions = numbers - (is_ending or not is_from_zero)
    step = HOUR if is_hourly else _period_length(days, positions, table, columns[0], context)
    seconds = np.round(positions * step).astype(np.int64)
    length = step if (positions % 1 == 0).all() else 0
    if len(columns) > 1:
        finer = read_counter(table, columns[1], context)
        refuse_unread((finer < 0) | (finer > 60), table, columns[1], "a part of an hour", context)
        is_minutes = name_has(table, columns[1], MINUTE_WORDS)
        length = 0 if is_minutes else int(step // (finer.max() - finer.min() + 1))
        seconds += (finer * 60 if is_minutes else (finer - finer.min()) * length).astype(np.int64)
    first = f"{table.name(columns[0])} {int(is_ending or not is_from_zero)}"
    context.facts["stamps"] = f"{first} starts at midnight"
    stamps = Stamps(days, seconds, np.full(len(days), length), [""], np.zeros_like(days))
    stamps = _counted_through_clock_changes(stamps, table.cells(columns[0]), step, zone)
    hint = "" if zone else f" (for a day of 25 hours, set {context.setting('timezone')})"
    refuse_unread(stamps.seconds >= DAY, table, columns[0], f"a period of that day{hint}", context)
    return stamps


def _period_length(
    days: np.ndarray, positions: np.ndarray, table: Table, column: int, context: Context
) -> int:
    if context.source.step_minutes:
        return round(context.source.step_minutes * 60)
    counts = pd.Series(positions).groupby(days).max().to_numpy() + 1
    # The file may stop in the middle of its last day.
    count = commonest(counts[:-1] if counts[-1] < counts.max() else counts)
    for step in (3600, 1800, 900, 600, 300, 60):
        if count * step in (DAY - HOUR, DAY, DAY + HOUR):
            return step
    raise context.fault(
        f"column {quoted(table.name(column))} counts {count} periods a day, which doesn't tell their length; "
        f"set {context.setting('step_minutes')}"
    )


def _counted_through_clock_changes(stamps: Stamps, labels: pa.Array, step: int, zone: Zone) -> Stamps:
    """Where the numbers of a day make up its 23 or 25 hours, they tell the time elapsed, not the clock."""
    days = np.unique(stamps.days)
    starts = zones.midnights(days, zone)
    lengths = zones.midnights(days + 1, zone) - starts
    seconds, marks, mark_codes = stamps.seconds.copy(), [""], stamps.mark_codes.copy()
    for day, start, length in np.column_stack([days, starts, lengths])[lengths != DAY]:
        rows = np.flatnonzero(stamps.days == day)
        rows = rows[::-1] if seconds[rows[0]] > seconds[rows[-1]] else rows
        elapsed = seconds[rows] + HOUR * _hours_uncounted(
            seconds[rows] // HOUR, labels.take(rows).to_pylist()
        )
        if elapsed.max() // step * step + step == length:
            wall = zones.wall_times(start + elapsed, zone)
            offsets, codes = np.unique(wall - start - elapsed, return_inverse=True)
            seconds[rows], mark_codes[rows] = wall - day * DAY, codes + len(marks)
            marks += [str(zones.fixed_zone(offset)) for offset in offsets]
    return replace(stamps, seconds=seconds, marks=marks, mark_codes=mark_codes)


def _hours_uncounted(hours: np.ndarray, labels: list[str]) -> np.ndarray:
    """Operators skip any hour of the night in spring. In autumn they letter one, or list a 25th among them."""
    letters = np.array([label[-1].upper().strip("0123456789") for label in labels])
    is_added = (letters != "") & (letters == max(letters))
    if is_added.any():
        is_twin = (hours == hours[is_added][0]) & ~is_added
        if max(letters) == "A" and is_twin.argmax() > is_added.argmax():
            is_added = is_twin
        return (is_added | (hours > hours[is_added][0])) & is_twin.any()
    is_added, before = hours == 24, hours[np.argmax(hours == 24) - 1]
    if is_added[1:].any() and before < 4 and (np.diff(hours[~is_added]) >= 0).all():
        return np.where(is_added, before - 23, hours > before)
    skipped = np.setdiff1d(range(1, 4), hours)
    return -1 * (hours > skipped[0]) if len(skipped) == 1 and hours.max() == 23 else np.zeros_like(hours)
