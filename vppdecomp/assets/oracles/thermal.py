"""A thermal unit's best schedule against a concave revenue, exactly, for any ramps.

Within one run the best profit is a concave piecewise-linear function of the present output (Frangioni and Gentile,
2006). Runs that started at different times soon differ only by a constant, and from then on they share one
function, so a period costs a few steps rather than one for each earlier start.

A function is a stretch of rows (x, slope up to the next x) in a buffer, and its value at the first x.
"""

import numpy as np

from vppdecomp.arrays import Bools, Floats, Ints
from vppdecomp.assets.thermal import ThermalUnit
from vppdecomp.engine.compiled.kernels import kernel
from vppdecomp.engine.problem.responses import OutputSplit, Response, Revenue, split_at

_FIRST_ROOM = 2048
"""Rows for all functions of one period. It grows when a unit needs more."""
_ROUNDING = 1e-9
_RAMP_UP, _RAMP_DOWN, _AT_START, _AT_STOP, _START_COST, _INITIAL = range(6)


class ThermalOracle:
    """A `PiecewiseBlock` whose state is `on` for each period, then the output. A commitment is a piece."""

    memory_width = 0

    def __init__(self, unit: ThermalUnit, periods: int) -> None:
        self._periods, self.state_width = periods, 2 * periods
        self.output_range, self.parts = unit.max_mw, OutputSplit(unit.min_mw, unit.max_mw - unit.min_mw, True)
        slopes = np.diff(unit.level_costs) / np.diff(unit.levels)
        self._fuel = np.column_stack([unit.levels, np.append(slopes, 0.0), unit.level_costs])
        at_start = max(unit.start_mw, unit.min_mw) if unit.can_start else -np.inf
        at_stop = max(unit.stop_mw, unit.min_mw) if unit.can_stop else -np.inf
        initial = unit.initial_mw if unit.starts_on else -1.0
        self._limits = np.array([unit.ramp_up, unit.ramp_down, at_start, at_stop, unit.start_cost, initial])
        self._times = np.array([unit.min_up, unit.min_down, unit.held_periods])

    def respond(
        self, revenue: Revenue, piece: Floats | None = None, memory: np.ndarray | None = None
    ) -> Response:
        state = np.zeros((len(revenue.prices), self.state_width)) if piece is None else piece.copy()
        room = _FIRST_ROOM
        while not _schedule_all(*revenue, self._fuel, self._limits, self._times, piece is None, room, state):
            room *= 4
        return self.settle(state)

    def respond_in_parts(self, prices: Floats, memory: np.ndarray) -> tuple[Floats, Floats]:
        # The unit never runs below this kink, so the price may rise there.
        output, cost, _ = self.respond(Revenue.bent(self.parts.first, prices))
        return split_at(self.parts.first, output), cost

    def follow(self, revenue: Revenue, state: Floats | None) -> Response:
        return self.respond(revenue)

    def settle(self, state: Floats) -> Response:
        cost = np.empty(len(state))
        _running_costs(state, self._fuel, self._limits, cost)
        return Response(state[:, self._periods :], cost, state)

    def has_pieces(self, lowest_prices: Floats) -> Bools:
        return np.ones(len(lowest_prices), dtype=bool)

    def is_other_piece(self, state: Floats, other: Floats, lowest_prices: Floats) -> Bools:
        return (state[:, : self._periods] != other[:, : self._periods]).any(axis=1)


@kernel
def _running_costs(state: Floats, fuel: Floats, limits: Floats, costs: Floats) -> None:
    periods = state.shape[1] // 2
    for s in range(len(state)):
        cost, was_on = 0.0, limits[_INITIAL] >= 0
        for t in range(periods):
            if state[s, t]:
                cost += fuel[0, 2] + (0.0 if was_on else limits[_START_COST])
                for k in range(len(fuel) - 1):
                    cost += fuel[k, 1] * max(min(state[s, periods + t], fuel[k + 1, 0]) - fuel[k, 0], 0.0)
            was_on = state[s, t] > 0
        costs[s] = cost


@kernel
def _schedule_all(
    kinks: Floats,
    prices: Floats,
    fuel: Floats,
    limits: Floats,
    times: Ints,
    commit: bool,
    room: int,
    state: Floats,
) -> bool:
    """False if the functions needed more than `room` rows."""
    periods, width = prices.shape[1], prices.shape[2] + len(fuel)
    margins, margin_sizes = np.empty((periods * width, 3)), np.empty(periods, dtype=np.int64)
    functions, peaks = np.empty((2 * room, 2)), np.empty(periods)
    counts, values = np.empty((7, periods + 2), dtype=np.int64), np.empty((4, periods + 2))
    for s in range(len(prices)):
        _margins(kinks[s], prices[s], fuel, margins, margin_sizes)
        if commit and not _commit(
            margins, margin_sizes, fuel, limits, times, functions, counts, values, state[s]
        ):
            return False
        if not _dispatch(margins, margin_sizes, fuel, limits, functions, peaks, state[s]):
            return False
    return True


@kernel
def _margins(kinks: Floats, prices: Floats, fuel: Floats, out: Floats, sizes: Ints) -> None:
    """Each period's revenue less fuel while on, as rows (x, slope, value)."""
    width, count = len(out) // len(sizes), kinks.shape[1]
    for t in range(len(sizes)):
        x, k, block, row = fuel[0, 0], 0, 0, t * width
        value = prices[t, 0] * x - fuel[0, 2]
        while k < count and kinks[t, k] <= x:
            value += (prices[t, k + 1] - prices[t, k]) * (x - max(kinks[t, k], 0.0))
            k += 1
        while block < len(fuel) - 1:
            end = min(fuel[block + 1, 0], kinks[t, k]) if k < count else fuel[block + 1, 0]
            if end > x:
                slope = prices[t, k] - fuel[block, 1]
                out[row, 0], out[row, 1], out[row, 2] = x, slope, value
                value, x, row = value + slope * (end - x), end, row + 1
            if end == fuel[block + 1, 0]:
                block += 1
            else:
                k += 1
        out[row, 0], out[row, 1], out[row, 2] = x, 0.0, value
        sizes[t] = row + 1 - t * width


@kernel
def _advance(
    f: Floats,
    first: int,
    last: int,
    value: float,
    up: float,
    down: float,
    m: Floats,
    at: int,
    top: int,
    row: int,
) -> tuple[int, float]:
    """One period on: ramp from the function in rows `first` to `last`, and add the margin in rows `at` to `top`.

    The result starts at `row`. Returns its last row and its value.
    """
    peak = first
    while peak < last and f[peak, 1] > 0:
        peak += 1
    x, limit = max(f[first, 0] - down, m[at, 0]), min(f[last, 0] + up, m[top, 0])
    while at < top - 1 and m[at + 1, 0] <= x:
        at += 1
    value += m[at, 2] + m[at, 1] * (x - m[at, 0])
    # The rising part moves down by a ramp and the falling part up, with a flat piece between them.
    start = f[first, 0] - down
    for k in range(first, last + 1):
        end = f[k + 1, 0] - down if k < peak else f[k, 0] + up
        slope = f[k, 1] if k < peak else 0.0 if k == peak else f[k - 1, 1]
        if start < x:
            value += slope * (min(end, x) - start)
        start, end = end, min(end, limit)
        while x < end:
            f[row, 0], f[row, 1] = x, slope + m[at, 1]
            x, row = min(end, m[at + 1, 0]), row + 1
            if x == m[at + 1, 0] and at < top - 1:
                at += 1
    f[row, 0], f[row, 1] = x, 0.0
    return row, value


@kernel
def _best(f: Floats, first: int, last: int, value: float, limit: float) -> tuple[float, float]:
    """The greatest value at an output up to `limit`, and that output."""
    x = f[first, 0]
    if x > limit + _ROUNDING * x:
        return -np.inf, x
    for k in range(first, last):
        if f[k, 1] <= 0 or x >= limit:
            break
        x = min(f[k + 1, 0], limit)
        value += f[k, 1] * (x - f[k, 0])
    return value, x


@kernel
def _commit(
    margins: Floats,
    sizes: Ints,
    fuel: Floats,
    limits: Floats,
    times: Ints,
    f: Floats,
    counts: Ints,
    values: Floats,
    state: Floats,
) -> bool:
    """Sets `on`. A group is a set of runs with neighbouring starts that share a function.

    Run r starts in period r - 1; run 0 is the one that the unit may begin in.
    """
    periods, width, room = len(sizes), len(margins) // len(sizes), len(f) // 2
    min_up, min_down, held = times[0], times[1], times[2]
    first, last, oldest, best_run = counts[0], counts[1], counts[2], counts[3]
    stopped_at, stopped_run = counts[4], counts[5]
    value, best_lead, lead, off = values[0], values[1], values[2], values[3]
    # `lead[run]` is its profit over its group's function; `best_lead` is the best of those that may stop.
    # `off[t]` is the best profit of a unit whose last run ended before period t, at `stopped_at[t]`.
    begins_on, groups, at_start, at_stop = limits[_INITIAL] >= 0, 0, limits[_AT_START], limits[_AT_STOP]
    off[0], stopped_at[0], stopped_run[0] = -np.inf if begins_on else 0.0, 0, -1
    if begins_on:
        f[room, 0], groups, lead[0] = limits[_INITIAL], 1, 0.0
        first[0], last[0], oldest[0], value[0], best_lead[0] = room, room, 0, 0.0, -np.inf
        if held == 0:
            best_lead[0], best_run[0] = 0.0, 0
            off[0] = _best(f, room, room, 0.0, at_stop)[0]
    for t in range(periods):
        row, at = (t % 2) * room, t * width
        end, top, kept = row + room, at + sizes[t] - 1, 0
        rested = off[t - min_down] if t >= min_down else -np.inf
        rested = rested if begins_on else max(rested, 0.0)
        starts = (begins_on or t >= held) and rested > -np.inf and at_start > -np.inf
        lead[t + 1] = 0.0 if starts else -np.inf
        for group in range(groups + starts):
            is_new = group == groups
            if row + (0 if is_new else last[group] - first[group]) + width + 4 > end:
                return False
            if is_new:
                f[end - 1, 0], oldest[group], best_lead[group] = fuel[0, 0], t + 1, -np.inf
                first[group], last[group], value[group] = end - 1, end - 1, rested - limits[_START_COST]
            up = at_start - fuel[0, 0] if is_new else limits[_RAMP_UP]
            to, found = _advance(
                f, first[group], last[group], value[group], up, limits[_RAMP_DOWN], margins, at, top, row
            )
            if kept and _same(f, first[kept - 1], last[kept - 1], row, to):
                gain = found - value[kept - 1]
                for run in range(
                    max(oldest[group], t + 2 - min_up),
                    oldest[group + 1] if group + 1 < groups else t + 1 + is_new,
                ):
                    lead[run] += gain
                if best_lead[group] + gain > best_lead[kept - 1]:
                    best_lead[kept - 1], best_run[kept - 1] = best_lead[group] + gain, best_run[group]
            else:
                first[kept], last[kept], value[kept], oldest[kept] = row, to, found, oldest[group]
                best_lead[kept], best_run[kept] = best_lead[group], best_run[group]
                kept, row = kept + 1, to + 1
        groups = kept
        if begins_on and t + 1 == held and best_lead[0] < 0:
            best_lead[0], best_run[0] = 0.0, 0
        off[t + 1], stopped_at[t + 1], stopped_run[t + 1] = off[t], stopped_at[t], stopped_run[t]
        run = t + 2 - min_up
        for group in range(groups):
            holds = oldest[group] <= run and (group + 1 == groups or run < oldest[group + 1])
            if run > 0 and holds and lead[run] > best_lead[group]:
                best_lead[group], best_run[group] = lead[run], run
            stopping = best_lead[group] + _best(f, first[group], last[group], value[group], at_stop)[0]
            if stopping > off[t + 1]:
                off[t + 1], stopped_at[t + 1], stopped_run[t + 1] = stopping, t + 1, best_run[group]
    most, until, run = off[periods], stopped_at[periods], stopped_run[periods]
    for group in range(groups):
        peak = _best(f, first[group], last[group], value[group], np.inf)[0]
        if peak + best_lead[group] > most:
            most, until, run = peak + best_lead[group], periods, best_run[group]
        for young in range(oldest[group], oldest[group + 1] if group + 1 < groups else periods + 1):
            if (young == 0 or young > periods + 1 - min_up) and peak + lead[young] > most:
                most, until, run = peak + lead[young], periods, young
    while run >= 0:
        for t in range(max(run - 1, 0), until):
            state[t] = 1.0
        if run - 1 < min_down:
            break
        until, run = stopped_at[run - 1 - min_down], stopped_run[run - 1 - min_down]
    return True


@kernel
def _same(f: Floats, first: int, last: int, other_first: int, other_last: int) -> bool:
    """Runs that have forgotten their starts do the same arithmetic, so they agree to the bit."""
    if last - first != other_last - other_first:
        return False
    for k in range(last - first, -1, -1):
        if f[first + k, 0] != f[other_first + k, 0] or f[first + k, 1] != f[other_first + k, 1]:
            return False
    return True


@kernel
def _dispatch(
    margins: Floats, sizes: Ints, fuel: Floats, limits: Floats, f: Floats, peaks: Floats, state: Floats
) -> bool:
    """Sets the best output for the commitment in `state`."""
    periods, width, room = len(sizes), len(margins) // len(sizes), len(f) // 2
    up, down, at_start = limits[_RAMP_UP], limits[_RAMP_DOWN], limits[_AT_START]
    first, last, was_on = room, room, limits[_INITIAL] >= 0
    f[room, 0] = limits[_INITIAL]
    for t in range(periods):
        if state[t]:
            if not was_on:
                first = last = (1 - t % 2) * room
                f[first, 0] = fuel[0, 0]
            if last - first + width + 4 > room:
                return False
            row, rise, at = (t % 2) * room, up if was_on else at_start - fuel[0, 0], t * width
            first, last = (
                row,
                _advance(f, first, last, 0.0, rise, down, margins, at, at + sizes[t] - 1, row)[0],
            )
            stops = t + 1 < periods and not state[t + 1]
            peaks[t] = _best(f, first, last, 0.0, limits[_AT_STOP] if stops else np.inf)[1]
        was_on = state[t] > 0
    for t in range(periods - 1, -1, -1):
        output = peaks[t] if state[t] else 0.0
        if state[t] and t + 1 < periods and state[t + 1]:
            output = min(max(output, state[periods + t + 1] - up), state[periods + t + 1] + down)
        state[periods + t] = output
    return True
