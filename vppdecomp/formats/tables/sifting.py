"""The rows of a dated table that can be used: each with a time of its own, in order, and its values."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from vppdecomp.errors import InputError
from vppdecomp.formats.tables import resampling, zones
from vppdecomp.formats.tables.axis import Axis, is_dated_by_row
from vppdecomp.formats.tables.cells import Kind
from vppdecomp.formats.tables.columns import Values
from vppdecomp.formats.tables.context import Context, RowError, counted, quoted
from vppdecomp.formats.tables.instants import Instants, read_instants
from vppdecomp.formats.tables.table import Table
from vppdecomp.formats.tables.unused import LARGEST_FAULTY_SHARE, estimated, excused, on_used_days
from vppdecomp.formats.tables.zones import HOUR

_ROWS_OF_A_DAY = 23
_SHARE_OF_STRAY_ROWS = 0.1
"""Empty rows for times that have values contradict nothing, unless they are as many as a series would have."""


def timed_rows(table: Table, axis: Axis, context: Context) -> tuple[Table, Instants]:
    """The table without rows whose time is unreadable, if their neighbours put them on unused days."""
    is_read = np.ones(len(table.rows), dtype=bool)
    faults: list[RowError] = []
    while True:
        part = table.with_rows(table.rows[is_read])
        try:
            instants = read_instants(part, axis, context)
            break
        except InputError as fault:
            if isinstance(fault, RowError):
                faults.append(fault)
                is_read[np.flatnonzero(is_read)[fault.rows]] = False
            if not isinstance(fault, RowError) or is_read.mean() <= LARGEST_FAULTY_SHARE:
                raise (faults[0] if faults else fault) from None
    if faults:
        times = np.full(len(is_read), np.nan)
        times[is_read] = instants.times
        earliest = 0 if instants.times[0] <= instants.times[-1] else -1
        if not (is_read[earliest] or instants.marks_end is False or context.source.stamps):
            # The first stamp tells whether all are starts or ends.
            raise faults[0]
        moments = _moments(replace(instants, times=times))[~is_read]
        is_read[~is_read] = ~excused(faults[0], moments, len(times), instants.zone, context)
        if is_read.sum() > len(part.rows):
            # This names a row that matters, which the first fault may not.
            read_instants(table.with_rows(table.rows[is_read]), axis, context)
            raise faults[0]
    return part, instants


def row_values(table: Table, instants: Instants, read: Callable[[Table], Values], context: Context) -> Values:
    """What `read` gives, with holes for cells that it refuses on unused days."""
    rows = np.arange(len(table.rows))
    while True:
        try:
            values = read(table.with_rows(table.rows[rows]))
            break
        except RowError as fault:
            moments = _moments(instants)[rows[fault.rows]]
            spared = fault.rows[excused(fault, moments, len(table.rows), instants.zone, context)]
            if len(spared) in (0, len(rows)):
                raise
            rows = np.delete(rows, spared)
    if len(rows) == len(table.rows):
        return values
    numbers = np.full((len(table.rows), values.numbers.shape[1]), np.nan)
    numbers[rows] = values.numbers
    return replace(values, numbers=numbers)


def _moments(instants: Instants) -> np.ndarray:
    """An instant within each row's interval."""
    return estimated(instants.times) - bool(instants.marks_end)


def rows_in_order(
    table: Table,
    axis: Axis,
    columns: Sequence[int],
    instants: Instants,
    numbers: np.ndarray,
    context: Context,
) -> tuple[np.ndarray, np.ndarray]:
    """One row for each time, the earliest first, and its numbers. Rows that clash leave a hole."""
    rows = np.flatnonzero(~np.isnan(instants.times))
    rows = rows[np.lexsort((np.isnan(numbers[rows]).all(axis=1), instants.times[rows]))]
    _check_summer_time(table, instants, rows, numbers, context)
    repeats = np.flatnonzero(np.diff(instants.times[rows]) == 0) + 1
    if not len(repeats):
        return rows, numbers[rows]
    earlier, later = numbers[rows[repeats - 1]], numbers[rows[repeats]]
    is_clash = ((earlier != later) & ~(np.isnan(earlier) & np.isnan(later))).any(axis=1)
    if len(repeats) < _SHARE_OF_STRAY_ROWS * len(rows):
        is_clash &= ~np.isnan(later).all(axis=1)
    # Equal values may still be the two runs of the hour that the clock repeats.
    is_clash[0] |= bool(clock_change_hint(int(instants.times[rows[repeats[0]]]), instants, context))
    moments, clashing = _moments(instants), rows[repeats[is_clash]]
    if len(clashing):
        is_used = on_used_days(moments[clashing], instants.zone, context)
        same = np.flatnonzero(instants.times == instants.times[clashing[np.argmax(is_used)]])
        fault = _clash(table, axis, columns, same, instants, context)
        if not excused(fault, moments[clashing], len(rows) - len(repeats), instants.zone, context).all():
            raise fault
    copies = rows[repeats[~is_clash]]
    if len(copies := copies[on_used_days(moments[copies], instants.zone, context)]):
        context.note(f"left out {counted(len(copies), 'repeated row')}, the first on {table.line(copies[0])}")
    rows = np.delete(rows, repeats)
    is_hole = np.isin(instants.times[rows], instants.times[clashing])
    return rows, np.where(is_hole[:, None], np.nan, numbers[rows])


def _clash(
    table: Table, axis: Axis, columns: Sequence[int], same: np.ndarray, instants: Instants, context: Context
) -> RowError:
    moment = int(instants.times[same[0]])
    labels = table.telling_apart(same, columns)
    is_date_alone = is_dated_by_row(table, axis)
    is_hour_alone = len(axis.within) == 1 and table.kinds[axis.within[0]] == Kind.NUMBER
    if labels is None:
        fix = "delete the wrong one"
        if is_date_alone:
            fix += (
                f"; or, if another column has the time of day, list both in {context.setting('time_column')}"
            )
    else:
        fix = table.filter_advice(labels, context)
        is_count = table.kinds[labels] == Kind.NUMBER or len(same) >= _ROWS_OF_A_DAY
        if is_count and (is_date_alone or is_hour_alone):
            names = [table.name(column) for column in (*axis.dates, *axis.within, labels)]
            fix = (
                f"if {quoted(table.name(labels))} counts the parts of the {'day' if is_date_alone else 'hour'}, "
                f"set {context.setting('time_column', names)}; if it names different series, {fix}"
            )
    hint = clock_change_hint(moment, instants, context) if len(same) == 2 else None
    return context.row_fault(
        same,
        f"{table.line(same[0])} and {table.line(same[1])} are both for {zones.show(moment, instants.zone)}; "
        f"{hint or fix}",
    )


def clock_change_hint(wall: int, instants: Instants, context: Context) -> str | None:
    if instants.zone is None and (name := zones.zone_that_changes_at(wall)):
        # The number of an hour is too loosely tied to the clock to tell neighbouring zones apart.
        setting = context.setting("timezone", None if instants.is_numbered else name)
        return f"clocks change then, so set the market's time zone in {setting}"
    return None


def _check_summer_time(
    table: Table, instants: Instants, rows: np.ndarray, numbers: np.ndarray, context: Context
) -> None:
    """Stamps that run on evenly through a clock change put other days an hour off too, so that is never silent."""
    zone, is_skipped = instants.clock_zone, np.isnan(instants.times)
    if zone is None:
        return
    in_spring = np.flatnonzero(is_skipped & (is_skipped.all() | ~np.isnan(numbers).all(axis=1)))
    in_autumn = _before_missing_run(instants, rows) if instants.may_ignore_summer else rows[:0]
    odd = in_spring if len(in_spring) else in_autumn
    if not len(odd):
        return
    moments = _moments(instants)[odd]
    is_used = on_used_days(moments, instants.zone, context) | is_skipped.all()
    line = table.line(odd[np.argmax(is_used)])
    standard = context.setting("file_timezone", str(zones.standard_time(zone, moments[0])))
    fix = f'if the stamps ignore summer time, set {standard}, or "UTC" if they are in that'
    if len(in_spring):
        text = (
            f"{line} has a value for a time that the clock skips in spring; {fix}; otherwise delete the row"
        )
    else:
        local = context.setting("file_timezone", str(zone))
        text = (
            f"the hour that the clock repeats in autumn is there only once, at {line}; {fix}; "
            f"if they follow summer time and an hour is missing, set {local}"
        )
    if is_used.any() and (len(in_spring) or context.source.holes == "refuse"):
        raise context.fault(text)
    context.note(text)


def _before_missing_run(instants: Instants, rows: np.ndarray) -> np.ndarray:
    """Rows after which the clock goes back and the stamps don't, unless they jump with it in spring."""
    times = instants.times[rows].astype(np.int64)
    gaps = np.diff(times)
    changes = np.diff(zones.wall_times(times, instants.clock_zone)) - gaps
    if not changes.any():
        return rows[:0]
    step = resampling.commonest(gaps[gaps > 0])
    follows_spring = ((changes == HOUR) & (gaps == step)).any()
    return rows[:-1][(changes == -HOUR) & (gaps == step + HOUR) & (step <= HOUR) & ~follows_spring]
