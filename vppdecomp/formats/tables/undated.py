"""The rows of a table on a regular grid: by their counter or their order, if they have no dates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vppdecomp.formats.tables.axis import Axis
from vppdecomp.formats.tables.columns import Values, missing_cell, read_values
from vppdecomp.formats.tables.context import Context, duration
from vppdecomp.formats.tables.counters import Order, read_order
from vppdecomp.formats.tables.dated import dated_track
from vppdecomp.formats.tables.dates import DAY
from vppdecomp.formats.tables.source import Quantity
from vppdecomp.formats.tables.table import Table
from vppdecomp.formats.tables.track import Track, check_size
from vppdecomp.formats.tables.zones import HOUR


@dataclass(frozen=True)
class Horizon:
    """What the model needs, as far as it knows."""

    step: int | None
    """In seconds."""
    periods: int | None


def read_track(
    table: Table, axis: Axis, columns: Sequence[int], quantity: Quantity, horizon: Horizon, context: Context
) -> Track:
    if axis.dates:
        return dated_track(table, axis, columns, quantity, context)
    if axis.within:
        context.facts["time"] = table.name(axis.within[0])
        order = read_order(table, axis.within[0], columns, context)
    else:
        order = Order(np.arange(len(table.rows)))
        _refuse_blank_lines(table, horizon, context)
    values = read_values(table, columns, quantity, context, len(axis.minutes))
    return place_rows(
        values, order, lambda row, column: missing_cell(table, row, columns[column]), horizon, context
    )


def place_rows(
    values: Values, order: Order, missing: Callable[[int, int], str], horizon: Horizon, context: Context
) -> Track:
    """A track whose step is 0 if neither the file nor the model knows it."""
    for name in ("day", "start", "end"):
        if getattr(context.source, name):
            raise context.fault(f"has no dates to choose from; remove {context.setting(name)}")
    order = _without_skipped_hour(order, horizon)
    count = int(order.positions.max()) + 1
    step = _step(order, count, horizon, context)
    check_size(count, values.numbers.shape[1], step or HOUR, context)
    regular = np.full((count, values.numbers.shape[1]), np.nan)
    regular[order.positions] = values.as_rates(step, context)

    def explain(index: int, column: int) -> str:
        rows = np.flatnonzero(order.positions == index)
        return missing(int(rows[0]), column) if len(rows) else f"there is nothing for {order.label(index)}"

    return Track(regular, step, explain)


def _without_skipped_hour(order: Order, horizon: Horizon) -> Order:
    """For a horizon of 23 hours, labels that jump one early hour follow the clock change."""
    if not (order.step and horizon.step and horizon.periods):
        return order
    hour = HOUR // order.step
    absent = np.setdiff1d(np.arange(DAY // order.step), order.positions)
    is_short_day = horizon.step * horizon.periods == len(order.positions) * order.step == DAY - HOUR
    if is_short_day and len(absent) == hour == np.ptp(absent) + 1 and absent[-1] < 4 * hour:
        return replace(order, positions=order.positions - hour * (order.positions > absent[-1]))
    return order


def _step(order: Order, count: int, horizon: Horizon, context: Context) -> int:
    if context.source.step_minutes:
        return round(context.source.step_minutes * 60)
    if (
        order.step
        and horizon.step not in (None, order.step)
        and not order.is_step_sure
        and count == horizon.periods
    ):
        context.note(
            f"the rows are numbered as hours, but were taken as periods of {duration(horizon.step or 0)}"
        )
        return horizon.step or 0
    return order.step or horizon.step or 0


def _refuse_blank_lines(table: Table, horizon: Horizon, context: Context) -> None:
    """Without a counter, an empty line may be spacing or a missing period. The right length tells."""
    rows = table.rows
    if any(table.header) and len(table.header) == 1 and not table.grid.is_frame:
        rows = np.append(np.flatnonzero(table.grid.filled[: rows[0]])[-1], rows)
    blanks = np.flatnonzero(np.diff(table.grid.lines[rows]) > 1)
    if len(blanks) and len(table.rows) != horizon.periods:
        raise context.fault(
            f"after {table.grid.line(rows[blanks[0]])} comes a line without a value, which may be a missing "
            "period; delete it, or write n/a there"
        )
