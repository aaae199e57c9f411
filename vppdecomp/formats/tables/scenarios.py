"""Tables of scenarios: a column each, a row each, or listed one below another."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from vppdecomp.formats.limits import MAX_PERIODS, MAX_SCENARIOS
from vppdecomp.formats.tables import holes, series, wide
from vppdecomp.formats.tables.axis import Axis, is_dated_by_row
from vppdecomp.formats.tables.cells import Kind, key, kind_of
from vppdecomp.formats.tables.columns import (
    choose_column,
    columns_with_numbers,
    missing_cell,
    names_something_else,
    no_values,
    read_values,
    units_of_rows,
    value_columns,
)
from vppdecomp.formats.tables.context import Context, counted, listed, quoted
from vppdecomp.formats.tables.counters import Order
from vppdecomp.formats.tables.grid import distinct
from vppdecomp.formats.tables.minutes import minutes_track
from vppdecomp.formats.tables.source import Quantity
from vppdecomp.formats.tables.table import Table, matching
from vppdecomp.formats.tables.track import Track
from vppdecomp.formats.tables.undated import Horizon, place_rows, read_track
from vppdecomp.formats.tables.units import PRICE_WORDS, ColumnUnit, fits, unit_in_name

_NAME_COLUMNS = ("scenario", "scenarios", "scenarioid", "szenario", "member", "sample", "path")
_PERIODS_THAT_PROVE_A_COUNT = 12


def holds_history(table: Table, axis: Axis, context: Context) -> bool:
    """Whether a table is one dated series, and not scenarios that happen to carry dates."""
    if not axis.dates or context.source.scenarios_in or _listing_column(table, axis, context) is not None:
        return False
    if axis.minutes or (len(axis.dates) > 1 and not axis.within):
        return True
    source = context.source
    columns = wide.period_columns(table, value_columns(table, axis))
    if along := wide.columns_along(table, axis, context):
        return bool(source.timezone or source.day or source.start or source.end) or wide.has_spare_columns(
            table, along
        )
    if is_dated_by_row(table, axis) and wide.period_order(table, columns):
        return False
    return bool(source.column) or not _is_ensemble(table, columns)


def _is_ensemble(table: Table, columns: list[int]) -> bool:
    """Names such as s1, s2, s3. Zones such as SE1 and SE2 are not taken for those."""
    stems = {re.sub(r"[0-9\W_]+", "", table.header[column].lower()) for column in columns}
    is_named_so = stems <= {"", "s", "sc", "scen", "ens", "run", *_NAME_COLUMNS}
    return len(columns) > 1 and is_named_so and all(table.header[column] for column in columns)


def read_scenarios(
    table: Table, axis: Axis, quantity: Quantity, horizon: Horizon, context: Context
) -> pd.DataFrame:
    if (listing := _listing_column(table, axis, context)) is not None:
        names, track = _listed(table, axis, listing, quantity, horizon, context)
    elif axis.minutes:
        context.facts["layout"] = "by hours and minutes"
        names, track = ["value"], minutes_track(table, axis, quantity, context)
    elif _is_in_rows(table, axis, horizon, context):
        names, track = _in_rows(table, axis, quantity, horizon, context)
    else:
        names, track = _in_columns(table, axis, quantity, horizon, context)
    context.check_limit(len(names), MAX_SCENARIOS, "scenarios", "reduce them")
    _refuse_if_turned(len(names), track, horizon, context)
    if not (context.source.column or context.source.scenarios_in) and listing is None:
        _question_strangers(names, track, quantity, context)
    names = _unique(names, context)
    everywhere = np.ones(len(track.values), dtype=bool)
    track = holes.fill_gaps(track, everywhere, context)
    is_sound = ~np.isnan(track.values).any(axis=0)
    if context.source.holes != "skip-days" or not is_sound.any():
        holes.refuse_holes(track, everywhere, context, can_skip=bool(is_sound.any()))
    elif not is_sound.all():
        holes.report_skipped(np.array(names)[~is_sound].tolist(), "scenario", context)
        names, track = np.array(names)[is_sound].tolist(), replace(track, values=track.values[:, is_sound])
    track = series.fitted(track, horizon, context)
    context.check_limit(len(track.values), MAX_PERIODS, "periods", "shorten the horizon")
    context.facts["column"] = (
        f"{counted(len(names), 'scenario')} {context.facts.pop('layout')}: {listed(names, 4)}"
    )
    return pd.DataFrame(track.values, columns=names)


def _question_strangers(names: list[str], track: Track, quantity: Quantity, context: Context) -> None:
    """Not every column or row of numbers is a scenario."""
    layout = "rows" if context.facts["layout"] == "in rows" else "columns"
    confirm = f"if all are scenarios, set {context.setting('scenarios_in', layout)}"
    series = list(zip(names[:100], track.values.T, strict=False))
    if others := [quoted(name) for name, numbers in series if names_something_else(name, numbers, quantity)]:
        problem = f"{listed(others)} would be read as a scenario, but names something else"
        if len(others) < len(series):
            raise context.fault(f"{problem}; name the values in {context.setting('column')}, or {confirm}")
        context.note(f"{problem.replace('would be', 'was')}; give another file, or {confirm}")
    if len(names) > 3 and (summaries := [quoted(name) for name in names if key(name) in wide.SUMMARIES]):
        context.note(f"{listed(summaries)} counts as a scenario; delete it if it sums up the others")
    prices = [name for name in names[:100] if PRICE_WORDS.search(name.lower())]
    if quantity == "price" and 0 < len(prices) < len(names[:100]):
        other = next(name for name in names if name not in prices)
        context.note(
            f"{quoted(other)} was read as a scenario of the price; to read {quoted(prices[0])} alone, "
            f"set {context.setting('column', prices[0])}, or {confirm}"
        )
    gaps = np.diff(track.values[:, :100], axis=0)
    if len(gaps) + 1 < _PERIODS_THAT_PROVE_A_COUNT:
        return
    counts = np.isclose(gaps, gaps[0], rtol=0.01).all(axis=0) & (gaps[0] > 0)
    if counts.any() and not counts.all():
        context.note(
            f"{quoted(names[int(np.argmax(counts))])} counts up evenly, but was read as a scenario; if it tells "
            f"the time, delete it or name it in {context.setting('time_column')}, and {confirm}"
        )


def _refuse_if_turned(scenarios: int, track: Track, horizon: Horizon, context: Context) -> None:
    is_turned = scenarios == horizon.periods != len(track.values) and track.step == horizon.step
    if is_turned and not track.is_dated and context.facts["layout"] == "in columns":
        raise context.fault(
            f"has {track.span()}, but the case needs {scenarios}; correct the rows, or if each row is "
            f"a scenario set {context.setting('scenarios_in', 'rows')}"
        )


def _scenario_columns(table: Table, axis: Axis, context: Context) -> list[int]:
    columns = columns_with_numbers(table, axis)
    if weights := [column for column in columns if key(table.header[column]) in wide.WEIGHTS]:
        raise context.fault(
            f"column {table.names(weights)} would be read as values; give weights in the case instead"
        )
    if not columns:
        raise no_values(table, axis, context)
    return columns


def _in_columns(
    table: Table, axis: Axis, quantity: Quantity, horizon: Horizon, context: Context
) -> tuple[list[str], Track]:
    context.facts["layout"] = "in columns"
    if context.source.column:
        columns = [choose_column(table, axis, quantity, context)]
    else:
        columns = _scenario_columns(table, axis, context)
        if any(table.header) and (unnamed := [column for column in columns if not table.header[column]]):
            raise context.fault(
                f"{table.names(unnamed)} has numbers but no name; name that scenario, or delete it"
            )
        used = {*axis.columns, *columns, *table.labels}
        if remarks := [column for column in table.of_kind(Kind.TEXT) if column not in used]:
            context.note(f"left out column {table.names(remarks)}, which holds text and not numbers")
    return [table.name(column) for column in columns], read_track(
        table, axis, columns, quantity, horizon, context
    )


def _label_column(table: Table, axis: Axis) -> int | None:
    """The column that names the scenarios, if each is a row."""
    named = [
        column
        for column, name in enumerate(table.header[:100])
        if key(name) in (*_NAME_COLUMNS, "id", "name", "day")
    ]
    return next(iter([*named, *table.of_kind(Kind.STAMP, Kind.TEXT), *axis.dates, *axis.within]), None)


def _is_in_rows(table: Table, axis: Axis, horizon: Horizon, context: Context) -> bool:
    if context.source.scenarios_in:
        return context.source.scenarios_in == "rows"
    label = _label_column(table, axis)
    columns = [column for column in value_columns(table, axis) if column != label]
    if len(axis.dates) == 1 and is_dated_by_row(table, axis):
        return len(columns) > 1
    if axis.dates:
        return False
    columns = wide.period_columns(table, columns)
    has_periods_above = wide.period_order(table, columns) is not None
    if has_periods_above and label is not None and not axis.within:
        return True
    if any(kind_of(table.header[column]) == Kind.CLOCK for column in columns[:1]):
        return has_periods_above
    is_counted = bool(axis.within and table.header[axis.within[0]])
    is_told = has_periods_above or label is not None
    if is_counted or not is_told or not len(columns) == horizon.periods != len(table.rows):
        return False
    context.note(
        f"each row was taken as a scenario, since only the columns number {horizon.periods}; "
        f"set {context.setting('scenarios_in', 'rows')} to confirm that"
    )
    return True


def _in_rows(
    table: Table, axis: Axis, quantity: Quantity, horizon: Horizon, context: Context
) -> tuple[list[str], Track]:
    context.facts["layout"] = "in rows"
    label = _label_column(table, axis)
    columns = [column for column in _scenario_columns(table, axis, context) if column != label]
    names = [""] * len(table.rows) if label is None else table.cells(label).to_pylist()
    names = [name or f"row {position}" for position, name in enumerate(names, 1)]
    if not columns:
        raise no_values(table, axis, context)
    corner = unit_in_name(table.header[label or 0])
    stated = [unit or corner for unit in units_of_rows(table, table.of_kind(Kind.TEXT), quantity)]
    rows = _chosen_rows(names, stated, quantity, context)
    table = table.with_rows(table.rows[rows])
    periods = wide.period_columns(table, columns) or columns
    context.left_out(table.names(sorted(set(columns) - set(periods))))
    values = read_values(table, periods, quantity, context, of_rows=[stated[row] for row in rows])
    order = wide.period_order(table, periods) or Order(np.arange(len(periods)))
    return [names[row] for row in rows], place_rows(
        values, order, lambda at, row: missing_cell(table, row, periods[at]), horizon, context
    )


def _chosen_rows(
    names: list[str], stated: list[ColumnUnit | None], quantity: Quantity, context: Context
) -> list[int]:
    """Those that the case names, without any whose unit is that of another quantity."""
    wanted = context.source.column
    if not (rows := matching(names, wanted) if wanted else list(range(len(names)))):
        raise context.fault(
            f"has no scenario {quoted(wanted or '')}; set {context.setting('column')} to one of {listed(names)}"
        )
    others = {
        row: f"{quoted(names[row])} in {unit.text}"
        for row in rows
        if (unit := stated[row]) and not fits(unit, quantity)
    }
    named = listed(list(others.values()))
    if len(others) == len(rows) and not context.source.unit:
        raise context.fault(
            f"{named} is no {quantity}; choose another row or file, or set {context.setting('unit')}"
        )
    if 0 < len(others) < len(rows):
        context.note(f"left out {named}, which is no {quantity}")
    return [row for row in rows if row not in others] or rows


def _listing_column(table: Table, axis: Axis, context: Context) -> int | None:
    """In a long table, the column that says which scenario each row belongs to."""
    for column, name in enumerate(table.header[:100]):
        is_named_so = key(name) in _NAME_COLUMNS and (axis.within or axis.dates)
        if is_named_so and 1 < len(distinct(table.cells(column))[0]) < len(table.rows):
            return column
    return None


def _listed(
    table: Table, axis: Axis, listing: int, quantity: Quantity, horizon: Horizon, context: Context
) -> tuple[list[str], Track]:
    context.facts["layout"] = "one below another"
    names, codes = distinct(table.cells(listing))
    column = choose_column(table, replace(axis, others=(*axis.others, listing)), quantity, context)
    groups = np.split(table.rows[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])
    tracks = [
        read_track(table.with_rows(rows), axis, [column], quantity, horizon, context) for rows in groups
    ]
    for name, track in zip(names, tracks, strict=True):
        if (track.step, len(track.values)) != (tracks[0].step, len(tracks[0].values)):
            raise context.fault(
                f"scenario {quoted(name)} has {track.span()} but {quoted(names[0])} has {tracks[0].span()}; "
                "give all the same periods"
            )
    values = np.hstack([track.values for track in tracks])
    return names, replace(tracks[0], values=values, explain=lambda index, at: tracks[at].explain(index, 0))


def _unique(names: list[str], context: Context) -> list[str]:
    """Days drawn with replacement repeat their names."""
    taken, seen, result = set(names), Counter[str](), []
    if len(taken) == len(names):
        return names
    for name in names:
        seen[name] += 1
        unique = name
        while seen[name] > 1 and (unique := f"{name} ({seen[name]})") in taken:
            seen[name] += 1
        taken.add(unique)
        result.append(unique)
    repeated = [quoted(name) for name, count in seen.items() if count > 1]
    context.note(f"several scenarios are called {listed(repeated)}; the later ones were numbered")
    return result
