"""When each row of a dated table is: its stamps joined with their time of day and their zone."""

import datetime
import re
from dataclasses import dataclass, replace
from difflib import get_close_matches

import numpy as np
import pandas as pd

from vppdecomp.errors import InputError
from vppdecomp.formats.tables import zones
from vppdecomp.formats.tables.axis import BOOKKEEPING, END_WORDS, START_WORDS, Axis, has_times, name_has
from vppdecomp.formats.tables.cells import key
from vppdecomp.formats.tables.context import Context, RowError, duration, quoted
from vppdecomp.formats.tables.dates import DAY
from vppdecomp.formats.tables.grid import distinct
from vppdecomp.formats.tables.numbered import stamps_from_clock, stamps_from_numbers, stamps_from_parts
from vppdecomp.formats.tables.repeated_hour import settle_runs
from vppdecomp.formats.tables.resampling import commonest, rounded_to_steps, snapped
from vppdecomp.formats.tables.stamps import Stamps, holds_stamps, read_stamps, refuse_unread, with_clocks
from vppdecomp.formats.tables.table import Table
from vppdecomp.formats.tables.zones import HOUR, Zone

_FIRST_ROWS = 13
"""They tell the step at which a file begins, whatever follows."""


@dataclass(frozen=True)
class Instants:
    """Each array has an entry for each row of the table."""

    times: np.ndarray
    """Seconds since 1970, NaN where the clock skips the row's time."""
    lengths: np.ndarray
    zone: Zone
    """Whose midnight divides the days."""
    clock_zone: Zone
    """In which the stamps are written."""
    marks_end: bool | None
    """None if the file doesn't say."""
    may_ignore_summer: bool
    """Whether neither offsets nor the case vouch for the stamps' clock."""
    is_numbered: bool


def read_instants(table: Table, axis: Axis, context: Context) -> Instants:
    market, given = (_zone_setting(name, context) for name in ("timezone", "file_timezone"))
    stated = stated_zone(table, (*axis.dates, *axis.within))
    stamps, marks_end = _stamps(table, axis, given or stated or market, context)
    if len(stamps.marks) == 1 and "/" in stamps.marks[0] and (named := zones.parse_zone(stamps.marks[0])):
        stated, stamps = named, replace(stamps, marks=[""])
    clock_zone = given or stated or market
    offsets = _offsets(stamps, table, axis, market, context)
    is_marked = ~np.isnan(offsets)
    if isinstance(stated, datetime.timezone) and is_marked.all() and np.ptp(offsets):
        clock_zone = given or market  # a name such as "Date (GMT+1)" holds for winter only
    if clock_zone is None and is_marked.any():
        clock_zone = zones.zone_with_offsets((stamps.wall - offsets)[is_marked], offsets[is_marked])
        if clock_zone is None:
            raise context.fault(
                f"the stamps' offsets from UTC fit no well-known zone; set {context.setting('timezone')}"
            )
    lengths = stamps.lengths if stamps.lengths.any() or marks_end else _lengths(table, axis, stamps, context)
    times = np.where(is_marked, stamps.wall - offsets, _localized(stamps.wall, clock_zone, bool(marks_end)))
    zone = market or _zone_of_companion(table, axis, times, clock_zone, context) or clock_zone
    if marks_end is None and lengths.any():
        marks_end = False
    elif marks_end is None and _look_like_ends(stamps.wall, times, bool(is_marked.all()), zone, context):
        marks_end = True
        times = np.where(is_marked, times, _localized(stamps.wall, clock_zone, True))
    # An end may be marked for the run of the repeated hour that it is in, or that its interval is in.
    inside = int(bool(marks_end) and _are_labels(stamps.wall, times, clock_zone))
    try:
        times = settle_runs(table, axis, times - inside, is_marked, clock_zone, context) + inside
    except RowError:
        if inside or not marks_end:
            raise
        times = settle_runs(table, axis, times - 1, is_marked, clock_zone, context) + 1
    context.facts["time zone"] = _describe(
        zone, zones.UTC if is_marked.all() and not offsets.any() else clock_zone
    )
    is_numbered = len(axis.within) > 0 and not table.holds_clocks(axis.within[0])
    return Instants(times, lengths, zone, clock_zone, marks_end, not (given or is_marked.any()), is_numbered)


def _are_labels(wall: np.ndarray, times: np.ndarray, zone: Zone) -> bool:
    """Whether some ends are not what the clock showed then."""
    is_known = ~np.isnan(times)
    return bool((zones.wall_times(times[is_known], zone) != wall[is_known]).any())


def _look_like_ends(
    wall: np.ndarray, times: np.ndarray, is_marked: bool, zone: Zone, context: Context
) -> bool:
    """Whether the first stamp is one step after midnight. The last has no say, as a file may stop anywhere."""
    first = np.unique(wall)[:_FIRST_ROWS]
    if len(first) < 2 or np.isnan(times).all():
        return False
    step = commonest(rounded_to_steps(np.diff(first)))
    written = snapped(first, step)[0]
    instant = np.nanmin(times) + written - first[0]
    clocks = np.array([written, *zones.wall_times(np.array([instant]), zone), *[instant] * is_marked]) % DAY
    ends, starts = context.setting("stamps", "end"), context.setting("stamps", "start")
    if clocks[0] == 0 or step not in clocks:
        if 0 not in clocks and wall.max() % DAY == 0 and step < DAY:
            context.note(
                f"the last stamp is a midnight, but each was taken as the start of its interval; set {starts} to "
                f"confirm that, or {ends}"
            )
        return False
    if 0 in clocks:
        raise context.fault(
            f"the first stamp is midnight in one zone and {duration(step)} later in another; set {starts} if "
            f"each stamp is the start of its interval, or {ends}"
        )
    context.note(
        f"the stamps begin {duration(step)} after midnight, so each was taken as the end of its interval; "
        f"set {ends} to confirm that, or {starts}"
    )
    return True


def _describe(zone: Zone, clock_zone: Zone) -> str:
    if zone is None:
        return "not stated; the stamps are taken as they are"
    return str(zone) if str(zone) == str(clock_zone) else f"{zone}, from stamps in {clock_zone}"


def _zone_setting(name: str, context: Context) -> Zone:
    text = getattr(context.source, name)
    if text is None or (zone := zones.parse_zone(text)):
        return None if text is None else zone
    known = zones.zone_names()
    near = [zone for zone in known if zone.endswith(f"/{text.lower()}")] or get_close_matches(
        text.lower(), known, n=1
    )
    example = known[near[0]] if near else "Europe/Berlin"
    raise context.fault(f"unknown time zone {quoted(text)}; write it like {context.setting(name, example)}")


def stated_zone(table: Table, columns: tuple[int, ...]) -> Zone:
    """The zone in the columns' types or names, in a row of units, or in the lines around the table."""
    around = "\n".join(table.remarks)
    name = re.escape(table.name(columns[0]))
    leads = (
        rf"(?<!\w){name}(?: in |\W*: ?)",
        r"time ?zone|zeitzone|(?<!\w)(?:time|hour|stamp|date)s? (?:are |is )?in ",
    )
    remarks = (
        found
        for lead in leads
        for found in re.findall(rf"(?:{lead})\W*([A-Z][^,;\n]{{1,40}})", around, re.IGNORECASE)
    )
    names = (f"{table.header[column]} {table.units[column]}" for column in columns)
    if stored := table.grid.zones.get(columns[0]):
        return zones.parse_zone(stored) or zones.zone_in_text(stored)
    return next(filter(None, map(zones.zone_in_text, (*names, *remarks))), None)


def _stamps(table: Table, axis: Axis, zone: Zone, context: Context) -> tuple[Stamps, bool | None]:
    is_split = len(axis.dates) > 1
    stamps = (
        stamps_from_parts(table, axis.dates, context)
        if is_split
        else read_stamps(table, axis.dates[0], context)
    )
    column = (axis.within or axis.dates)[0]
    if axis.within and table.holds_clocks(column):
        stamps = with_clocks(stamps.days, table.cells(column), table, column, context)
    elif by_clock := stamps_from_clock(stamps.days, table, axis.within, context):
        stamps = by_clock
    elif axis.within:
        return stamps_from_numbers(stamps.days, table, axis.within, zone, context), False
    if stamps.lengths.any():
        return stamps, False
    if context.source.stamps:
        marks_end = context.source.stamps == "end"
    elif name_has(table, column, START_WORDS | END_WORDS):
        marks_end = not name_has(table, column, START_WORDS)
    elif stamps.seconds.max() == DAY and stamps.seconds.min() > 0:
        marks_end = True
    else:
        marks_end = None
    if axis.within:
        stamps = _with_closing_midnights(stamps)
    return stamps, marks_end


def _with_closing_midnights(stamps: Stamps) -> Stamps:
    """Beside a date column, a 00:00 next to that date's evening is its end."""
    is_evening, is_same_day = stamps.seconds >= DAY - 4 * HOUR, np.diff(stamps.days) == 0
    is_beside = np.append(False, is_evening[:-1] & is_same_day) | np.append(
        is_evening[1:] & is_same_day, False
    )
    return replace(stamps, seconds=np.where(is_beside & (stamps.seconds == 0), DAY, stamps.seconds))


def _offsets(stamps: Stamps, table: Table, axis: Axis, market: Zone, context: Context) -> np.ndarray:
    """Each row's seconds ahead of UTC, by its own mark or by a column of zones. NaN if it has neither."""
    marks, codes, column = stamps.marks, stamps.mark_codes, (axis.within or axis.dates)[0]
    beside = [c for c, name in enumerate(table.header[:100]) if key(name) in ("timezone", "tz", "zeitzone")]
    if marks == [""] and beside and not context.source.file_timezone:
        column = beside[0]
        marks, codes = distinct(table.cells(column))
    offsets = np.full(len(codes), np.nan)
    for code, mark in enumerate(marks):
        if not mark:
            continue
        rows = codes == code
        if (offset := zones.offset_of(mark, market)) is not None:
            offsets[rows] = offset
        elif zone := zones.parse_zone(mark):
            offsets[rows] = stamps.wall[rows] - _localized(stamps.wall[rows], zone, False)
        else:
            refuse_unread(
                rows, table, column, "in a known time zone (write an offset such as +01:00)", context
            )
    return offsets


def _localized(wall: np.ndarray, zone: Zone, marks_end: bool) -> np.ndarray:
    gaps = np.diff(wall)
    if zone and (gaps < 0).sum() > (gaps > 0).sum():
        return _localized(wall[::-1], zone, marks_end)[::-1]
    times = zones.localize(wall, zone)
    if marks_end and zone and (np.isnan(times).any() or pd.Index(times).has_duplicates):
        # "Hour ending 02:00" labels the hour from 01:00, whatever the clock shows when it ends.
        return zones.localize(wall - 1, zone) + 1
    return times


def _other_stamps(table: Table, axis: Axis) -> list[int]:
    return [c for c in axis.others if c not in axis.dates and holds_stamps(table, c) and has_times(table, c)]


def _try_stamps(table: Table, column: int, context: Context) -> Stamps | None:
    """A column that only adds detail may be unreadable."""
    try:
        return read_stamps(table, column, Context(context.source, context.place))
    except InputError:
        return None


def _zone_of_companion(
    table: Table, axis: Axis, times: np.ndarray, clock_zone: Zone, context: Context
) -> Zone:
    """A file with both UTC and local stamps says which days its market uses."""
    main = axis.dates[0]
    for column in _other_stamps(table, axis)[:4]:
        name = table.name(column)
        if name_has(table, column, END_WORDS) != name_has(table, main, END_WORDS):
            continue
        zone, is_local = stated_zone(table, (column,)), "local" in name.lower()
        may_be_local = is_local or (clock_zone is zones.UTC and not BOOKKEEPING.search(name))
        if zone is None and may_be_local and not np.isnan(times).any():
            local = _try_stamps(table, column, context)
            is_clock = local is not None and not ((local.wall - times) % (HOUR // 4)).any()
            zone = zones.zone_with_offsets(times, local.wall - times) if local and is_clock else None
            if isinstance(zone, datetime.timezone) and zone is not zones.UTC and not is_local:
                context.note(
                    f"column {quoted(name)} was taken as the market's clock, {zone}; "
                    f"set {context.setting('timezone')} to confirm or correct that"
                )
        if zone not in (None, zones.UTC):
            return zone
    return None


def _lengths(table: Table, axis: Axis, starts: Stamps, context: Context) -> np.ndarray:
    """Interval lengths from a column of ends that is on the same clock, or else zeros."""
    columns = [] if axis.within else _other_stamps(table, axis)[:4]
    for column in [column for column in columns if name_has(table, column, END_WORDS)]:
        is_same_clock = str(stated_zone(table, (column,))) in (str(stated_zone(table, axis.dates)), "None")
        if is_same_clock and (ends := _try_stamps(table, column, context)):
            lengths, gaps = (ends.wall - starts.wall).clip(min=0), np.diff(np.unique(starts.wall))
            # Intervals don't overlap, so longer ones show that the ends are on another clock after all.
            if not len(gaps) or commonest(lengths) <= commonest(gaps):
                return lengths
    return starts.lengths
