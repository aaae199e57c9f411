"""The rows of a dated table as intervals, and those on a regular grid at the file's own step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vppdecomp.formats.tables import resampling, zones
from vppdecomp.formats.tables.axis import Axis
from vppdecomp.formats.tables.columns import Values, missing_cell, read_values
from vppdecomp.formats.tables.context import Context, counted, duration, quoted
from vppdecomp.formats.tables.dates import DAY, day_number
from vppdecomp.formats.tables.instants import Instants
from vppdecomp.formats.tables.sifting import clock_change_hint, row_values, rows_in_order, timed_rows
from vppdecomp.formats.tables.source import Quantity
from vppdecomp.formats.tables.table import Table
from vppdecomp.formats.tables.track import Track, check_size
from vppdecomp.formats.tables.unused import on_used_days
from vppdecomp.formats.tables.zones import HOUR, Zone


@dataclass(frozen=True)
class _Intervals:
    rows: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    step: int


def dated_track(
    table: Table, axis: Axis, columns: Sequence[int], quantity: Quantity, context: Context
) -> Track:
    context.facts["time"] = " and ".join(table.name(column) for column in (*axis.dates, *axis.within))
    table, instants = timed_rows(table, axis, context)
    values = row_values(
        table,
        instants,
        lambda part: read_values(part, columns, quantity, context, len(axis.minutes)),
        context,
    )
    rows, numbers = rows_in_order(table, axis, columns, instants, values.numbers, context)
    values = replace(values, numbers=numbers)
    if _opens_a_meter(values, instants.times[rows], instants, context):
        later = table.rows[instants.times != instants.times[rows[0]]]
        return dated_track(table.with_rows(later), axis, columns, quantity, context)
    if quantity == "power":
        _note_register(numbers[:, 0], table.name(columns[0]), context)
    intervals = _intervals(rows, instants, context)
    rates = values.as_rates(intervals.ends - intervals.starts, context)
    start, count = _grid(intervals, instants.zone, context)
    check_size(count, len(columns), intervals.step, context)

    def explain(index: int, column: int) -> str:
        moment = start + index * intervals.step
        first = int(np.searchsorted(intervals.ends, moment, side="right"))
        stop = int(np.searchsorted(intervals.starts, moment + intervals.step))
        empty = [rows[at] for at in range(first, stop) if np.isnan(rates[at, column])]
        when = zones.show(moment, instants.zone)
        if empty:
            cause = f"{missing_cell(table, empty[0], columns[column])} ({when})"
        else:
            cause = f"there is no row for {when}, next to {table.line(rows[min(first, len(rows) - 1)])}"
        return cause + (f" ({hint})" if (hint := clock_change_hint(moment, instants, context)) else "")

    regular = resampling.average(intervals.starts, intervals.ends, rates, start, intervals.step, count)
    return Track(regular, intervals.step, explain, start, is_dated=True, zone=instants.zone)


def _opens_a_meter(values: Values, times: np.ndarray, instants: Instants, context: Context) -> bool:
    """Whether the first row is an empty one at midnight that only opens the intervals which the others end."""
    if instants.marks_end is False or len(times) < 3 or times[2] - times[1] > HOUR:
        return False
    at_midnight = zones.wall_times(times[[0, -1]], instants.zone) % DAY == 0
    first, second, last = np.isnan(values.numbers[[0, 1, -1]]).all(axis=1)
    opens, closes = first and not second, at_midnight.all() and not last
    if opens and at_midnight[0] and (closes or instants.marks_end):
        return True
    is_metered = any(unit and unit.kind == "energy" for unit in values.units)
    if not instants.marks_end and ((opens and at_midnight[0]) or (is_metered and (opens or closes))):
        context.note(
            f"each stamp was taken as the start of its interval, though a meter's may be its end; set "
            f"{context.setting('stamps', 'start')} to confirm that, or {context.setting('stamps', 'end')}"
        )
    return False


def _note_register(numbers: np.ndarray, name: str, context: Context) -> None:
    changes = np.diff(numbers[~np.isnan(numbers)])
    if len(changes) >= 23 and (changes >= 0).all() and (changes > 0).mean() > 0.25:
        context.note(
            f"{quoted(name)} only rises, as a meter's register does, but was not read as a running total; "
            f"if it is one, give its differences in {context.setting('column')}"
        )


def _intervals(rows: np.ndarray, instants: Instants, context: Context) -> _Intervals:
    times = instants.times[rows].astype(np.int64)
    stated = instants.lengths[rows]
    # An end may be written as the last minute that the interval includes.
    stated = resampling.rounded_to_steps(np.where(np.isin(stated, (240, 540, 840)), stated + 60, stated))
    step = _usual_step(times, stated, context)
    times = resampling.snapped(times, step)
    if instants.marks_end is None:
        times = _at_starts_of_steps(times, step, instants, context)
    if step == DAY and not context.source.step_minutes:
        context.note(
            f"has one value a day, which holds for the whole day; set {context.setting('step_minutes', 1440)} "
            "to confirm that"
        )
    gaps, marks_end = np.diff(times), bool(instants.marks_end)
    context.facts.setdefault("stamps", f"mark the {'end' if marks_end else 'start'} of each interval")
    if context.source.step_minutes or not len(gaps):
        steps = np.full(len(times), step)
    elif stated.any():
        steps = np.where(stated > 0, stated, step)
    else:
        in_force = resampling.steps_in_force(gaps, step)
        steps = np.append(in_force[0], in_force) if marks_end else np.append(in_force, in_force[-1])
    room = np.append(steps[0], gaps) if marks_end else np.append(gaps, steps[-1])
    # A late stamp leaves no hole, and neither does the extra hour of a daily value in autumn.
    lengths = np.where(room <= steps + np.minimum(steps // 2 - (steps > 1), HOUR), room, steps)
    sizes, counts = np.unique(steps[lengths == steps], return_counts=True)
    sizes = sizes[(counts > 2) | (sizes == step)]
    starts = times - lengths if marks_end else times
    if len(sizes) > 1:
        used = np.intersect1d(sizes, steps[on_used_days(starts, instants.zone, context)])
        if len(used) > 1:
            context.note(f"the step changes within the file: {' and '.join(map(duration, used[::-1]))}")
    step = int(min(sizes, default=step)) if step < DAY else HOUR
    # Blocks of several hours may differ in length, and shift when the clock changes.
    is_uneven = step % HOUR == 0 and np.ptp(starts % step) and not np.ptp(starts % HOUR)
    return _Intervals(rows, starts, starts + lengths, HOUR if is_uneven else step)


def _usual_step(times: np.ndarray, stated: np.ndarray, context: Context) -> int:
    gaps = resampling.rounded_to_steps(np.diff(times))
    if context.source.step_minutes:
        return round(context.source.step_minutes * 60)
    if stated.any():
        step = resampling.commonest(stated[stated > 0])
    else:
        step = resampling.commonest(gaps) if len(gaps) else 0
    if not 0 < step <= DAY or DAY % step:
        seen = f"are mostly {duration(step)} apart" if step else "are all the same"
        raise context.fault(
            f"the stamps in {quoted(context.facts['time'])} {seen}, which is no step of a day; "
            f"check {context.setting('time_column')} and {context.setting('date_order')}, "
            f"or set {context.setting('step_minutes')}"
        )
    return step


def _at_starts_of_steps(times: np.ndarray, step: int, instants: Instants, context: Context) -> np.ndarray:
    """Hourly stamps that are all at ten past, or at half past, are samples from within their hours."""
    if step > HOUR or np.ptp(times % step):
        return times
    phases = [
        zones.wall_times(times[:1], zone)[0] % step for zone in (instants.clock_zone, instants.zone, None)
    ]
    if not all(phases):
        return times
    context.note(
        f"each stamp is {duration(phases[0])} into a step of {duration(step)}, and was taken to stand for that "
        f"step; if intervals start at the stamps, set {context.setting('stamps', 'start')}"
    )
    return times - phases[0]


def _grid(intervals: _Intervals, zone: Zone, context: Context) -> tuple[int, int]:
    """The first instant and the number of steps, within the days that the case asks for."""
    step, source = intervals.step, context.source
    phase = resampling.commonest(intervals.starts % step)
    low, high = int(intervals.starts[0]), int(intervals.ends[-1])
    held = f"{zones.show(low, zone)} to {zones.show(high, zone)}"
    first, last = source.day or source.start, source.day or source.end
    for name, day, later in (("start", first, 0), ("end", last, 1)):
        if day is None:
            continue
        number = day_number(day)
        is_near = low - 2 * DAY < number * DAY < high + 2 * DAY
        edges = zones.midnights(np.array([number, number + 1]), zone) if is_near else np.array([high, low])
        if edges[0] >= intervals.ends[-1] or edges[1] <= intervals.starts[0]:
            fix = f"correct {context.setting('day' if source.day else name)}"
            raise context.fault(f"has nothing for {day}: it runs from {held}; {fix}")
        if source.day and (edges[0] < intervals.starts[0] or edges[1] > intervals.ends[-1]):
            fix = f"add the rest, or check {context.setting('timezone')} and {context.setting('stamps')}"
            raise context.fault(f"has only a part of {day}: it runs from {held}; {fix}")
        # Rounded outwards, so that the day is covered even if the stamps are out of phase with it.
        if later:
            high = min(high, int(edges[1] + (phase - edges[1]) % step))
        else:
            low = max(low, int(edges[0] - (edges[0] - phase) % step))
    is_read = (intervals.starts >= low) & (intervals.starts < high)
    if off_grid := int(((intervals.starts[is_read] - phase) % step != 0).sum()):
        context.note(
            f"{counted(off_grid, 'stamp')} off the {duration(step)} grid: values were weighted by time"
        )
    low += (phase - low) % step
    if high - low < step:
        raise context.fault(f"covers no whole step of {duration(step)}: it runs from {held}; add more rows")
    return low, (high - low) // step
