"""Which run of the hour that the clock repeats a row is in, by the file's own flags, letters and numbers."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from vppdecomp.formats.tables import zones
from vppdecomp.formats.tables.axis import FLAG_SET, Axis, flag_columns
from vppdecomp.formats.tables.cells import Kind, key
from vppdecomp.formats.tables.context import Context, quoted
from vppdecomp.formats.tables.counters import parse_count
from vppdecomp.formats.tables.grid import distinct
from vppdecomp.formats.tables.table import Table
from vppdecomp.formats.tables.unused import estimated, on_used_days
from vppdecomp.formats.tables.zones import HOUR, Zone

_LETTER = re.compile(r"[0-9] ?[BX*](?:$| ?-)", re.IGNORECASE)


def settle_runs(
    table: Table, axis: Axis, times: np.ndarray, is_marked: np.ndarray, zone: Zone, context: Context
) -> np.ndarray:
    """The instants of the rows, given those that their order implies. A row with an offset stays."""
    known = estimated(times).astype(np.int64)
    wall = zones.wall_times(known, zone)
    offsets = wall - known
    if not np.ptp(offsets):
        return times
    is_second = zones.wall_times(known - HOUR, zone) == wall
    rows = np.flatnonzero((is_second | (zones.wall_times(known + HOUR, zone) == wall)) & ~np.isnan(times))
    if not len(rows):
        return times
    settled, is_settled = is_second[rows], is_marked[rows]
    for column, said in _statements(table, axis, rows, wall[rows], offsets > offsets.min(), context):
        is_wrong = is_settled & (said != settled)
        # Where a time has several rows, they cannot all be in one run.
        runs = pd.Series(said).groupby(wall[rows])
        is_wrong |= ((runs.transform("size") > 1) & (runs.transform("nunique") == 1)).to_numpy()
        _refuse(table, rows[is_wrong], column, "the other marks of the hour that the clock repeats", context)
        settled, is_settled = said, np.ones_like(is_settled)
    steps = np.diff(known)
    is_told_by_order = (steps >= 0).all() or ((steps <= 0).all() and np.diff(wall[rows]).all())
    if not (is_settled.all() or is_told_by_order) and on_used_days(known[rows], zone, context).any():
        upper = "later" if is_second[rows[0]] else "earlier"
        context.note(
            f"nothing tells the two runs of the hour that the clock repeats apart, so {table.line(rows[0])} was "
            f"taken as the {upper}; if that is wrong, swap the rows"
        )
    times = times.copy()
    times[rows] += HOUR * (settled.astype(int) - is_second[rows])
    return times


def _statements(
    table: Table, axis: Axis, rows: np.ndarray, wall: np.ndarray, is_summer: np.ndarray, context: Context
) -> Iterator[tuple[int, np.ndarray]]:
    """Each column that tells the runs apart, and which of the rows it puts in the second."""
    flags = flag_columns(table)
    for column in flags:
        yield column, _by_flag(table, column, rows, is_summer, context)
    column = (axis.within or axis.dates)[0]
    texts = table.grid.block(table.rows[rows], [column]).to_pylist()
    is_lettered = np.array([bool(_LETTER.search(text)) for text in texts])
    # The letter of 2B says nothing about a row numbered 3.
    if is_lettered.any() and pd.Index([re.sub(r"(?<=[0-9])\D.*", "", text) for text in texts]).has_duplicates:
        yield column, is_lettered
    for column in sorted(set(axis.others) - {*axis.dates, *axis.within, *flags}):
        if table.kinds[column] == Kind.NUMBER and key(table.header[column]) not in ("", "#", "index", "idx"):
            counts = pd.Series(map(parse_count, table.grid.block(table.rows[rows], [column]).to_pylist()))
            if (counts.groupby(wall).nunique() == 2).all():
                yield column, (counts > counts.groupby(wall).transform("min")).to_numpy()


def _by_flag(
    table: Table, column: int, rows: np.ndarray, is_summer: np.ndarray, context: Context
) -> np.ndarray:
    """Under one name, a flag is set all summer or for the second run alone. The other rows tell which."""
    texts, codes = distinct(table.cells(column))
    is_set = np.array([text.lower() in FLAG_SET for text in texts])[codes]
    others = np.setdiff1d(np.arange(len(is_set)), rows)
    against_summer, against_repeat = others[(is_set != is_summer)[others]], others[is_set[others]]
    marks_summer = len(against_summer) < len(against_repeat)
    wrong = against_summer if marks_summer else against_repeat
    _refuse(table, wrong, column, "the time of its row", context)
    return is_set[rows] != marks_summer


def _refuse(table: Table, rows: np.ndarray, column: int, what: str, context: Context) -> None:
    if len(rows):
        raise context.row_fault(
            rows,
            f"{table.place(rows[-1], column)}: {quoted(table.cell(rows[-1], column))} contradicts {what}; "
            f"correct it, or check {context.setting('timezone')}",
        )
