"""A battery's best schedule, with wear by state of charge.

The value of stored energy is piecewise linear but not concave. It is carried back through the periods exactly,
with no grid of levels.
"""

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.assets.oracles.moves import DOWN, UP, find_moves, power, scaled_level, scaled_ratings
from vppdecomp.assets.oracles.piecewise import NEAR, append, combine, mirror, slide, value_at
from vppdecomp.assets.oracles.thresholds import charge_toward, discharge_toward, find_thresholds
from vppdecomp.assets.storage import Storage
from vppdecomp.assets.wear import Bands
from vppdecomp.engine.compiled.kernels import inner_kernel, kernel
from vppdecomp.engine.problem.responses import Response, Revenue

_FIRST_ROOM = 256
"""Breakpoints of a value function. It grows when a battery needs more."""


class BatteryOracle:
    """A `Block` whose output is discharge less charge, and whose state is the energy after each period."""

    memory_width = 0

    def __init__(self, storage: Storage, bands: Bands, periods: int, hours: float) -> None:
        self._least, self._span, self.state_width = (
            storage.min_mwh,
            storage.max_mwh - storage.min_mwh,
            periods,
        )
        self._ratings = scaled_ratings(storage, hours)
        self._ends = scaled_level(storage, storage.initial_mwh), scaled_level(storage, storage.final_mwh)
        edges = np.linspace(0, 1, len(bands.edges))
        self._worth = np.column_stack([edges, bands.fill(bands.edges) @ bands.rates])

    def respond(
        self, revenue: Revenue, piece: Floats | None = None, memory: np.ndarray | None = None
    ) -> Response:
        levels, room = np.empty(revenue.prices.shape[:2]), _FIRST_ROOM
        while not _schedule_all(*revenue, self._ratings, self._worth, *self._ends, room, levels):
            room *= 4
        return self.settle(self._least + self._span * levels)

    def follow(self, revenue: Revenue, state: Floats | None) -> Response:
        return self.respond(revenue)

    def settle(self, state: Floats) -> Response:
        output, cost = np.empty(state.shape), np.empty(len(state))
        _settle((state - self._least) / self._span, self._ratings, self._worth, self._ends[0], output, cost)
        return Response(output, cost, state)


@kernel
def _settle(
    levels: Floats, ratings: Floats, worth: Floats, initial: float, output: Floats, costs: Floats
) -> None:
    for s in range(len(levels)):
        level, worth_before, costs[s] = initial, value_at(worth, len(worth), initial), 0.0
        for t in range(levels.shape[1]):
            output[s, t], level = power(levels[s, t] - level, ratings), levels[s, t]
            worth_now = value_at(worth, len(worth), level)
            costs[s], worth_before = costs[s] + max(worth_before - worth_now, 0.0), worth_now


@kernel
def _schedule_all(
    kinks: Floats,
    prices: Floats,
    ratings: Floats,
    unscaled_worth: Floats,
    initial: float,
    final: float,
    room: int,
    levels: Floats,
) -> bool:
    """False if a value function had more breakpoints than `room`."""
    periods, pieces, bands = prices.shape[1], prices.shape[2], len(unscaled_worth) - 1
    values, work, worth = np.empty((periods, room, 2)), np.empty((4, room, 2)), unscaled_worth.copy()
    lengths, gains = np.empty((periods, 2, pieces)), np.empty((periods, 2, pieces))
    counts, thresholds = np.zeros(periods, dtype=np.int64), np.empty((periods, 2))
    penalty = 4.0 * periods + 1  # missing the final level costs more than a whole schedule could gain by it
    for s in range(len(prices)):
        money = find_moves(kinks[s], prices[s], ratings, bands * unscaled_worth[-1, 1], lengths, gains)
        for edge in range(bands + 1):
            worth[edge, 1] = unscaled_worth[edge, 1] / money
        last, counts[-1] = values[-1], 0
        for level in (0.0, max(final, 0.0), 1.0):
            counts[-1] = append(last, counts[-1], level, -penalty * abs(level - final) * (final >= 0))
        for t in range(periods - 1, -1, -1):
            after, fill_to, drain_to = values[t], 1.0, 0.0
            if pieces == 1:
                fill_to, drain_to = find_thresholds(
                    after, counts[t], gains[t, UP, 0], gains[t, DOWN, 0], worth
                )
            thresholds[t, 0], thresholds[t, 1] = fill_to, drain_to
            if t == 0:
                break
            if fill_to <= drain_to:
                count, row = charge_toward(after, fill_to, gains[t, UP, 0], lengths[t, UP, 0], values[t - 1])
                gain, reach = gains[t, DOWN, 0], lengths[t, DOWN, 0]
                count = discharge_toward(
                    after, counts[t] - 1, row, drain_to, gain, reach, worth, values[t - 1], count
                )
            else:
                count = _step_back(after, counts[t], lengths[t], gains[t], worth, work, values[t - 1])
            if count == room:
                return False
            counts[t - 1] = count
        level = initial
        for t in range(periods):
            fill_to, drain_to = thresholds[t, 0], thresholds[t, 1]
            if fill_to <= drain_to:
                aim = min(max(level, fill_to), drain_to)
                level = min(max(aim, level - lengths[t, DOWN, 0]), level + lengths[t, UP, 0])
            else:
                level = _best_move(level, values[t], counts[t], lengths[t], gains[t], worth)
            levels[s, t] = level
    return True


@inner_kernel
def _step_back(
    after: Floats, count: int, lengths: Floats, gains: Floats, worth: Floats, work: Floats, out: Floats
) -> int:
    """The value of a level before a period, in `out`, given its value after."""
    room = len(after)
    # A discharge wears by the fall in worth, so it is a plain move on the value plus the worth.
    down, spare = work[0], work[1]
    down_count = combine(after, count, worth, len(worth), 1.0, down)
    mirror(down, down_count)
    for k in range(lengths.shape[1]):
        if lengths[1, k] > NEAR and down_count < room:
            down, spare, down_count = spare, down, slide(down, down_count, gains[1, k], lengths[1, k], spare)
    if down_count == room:
        return room
    mirror(down, down_count)
    down_count = combine(down, down_count, worth, len(worth), -1.0, work[2])
    up, free = after, 1
    for k in range(lengths.shape[1]):
        if lengths[0, k] > NEAR and count < room:
            up, count, free = work[free], slide(up, count, gains[0, k], lengths[0, k], work[free]), 4 - free
    if max(count, down_count) == room:
        return room
    return combine(up, count, work[2], down_count, 0.0, out)


@inner_kernel
def _best_move(
    level: float, after: Floats, count: int, lengths: Floats, gains: Floats, worth: Floats
) -> float:
    """The best next level. It is at a breakpoint of the value, of the worth or of the gain."""
    best_level, best = level, value_at(after, count, level)
    worth_now = value_at(worth, len(worth), level)
    for side in range(2):
        sign = 1.0 - 2.0 * side
        start, gained = level, 0.0
        for k in range(lengths.shape[1]):
            length = min(lengths[side, k], start - worth[0, 0] if side else worth[-1, 0] - start)
            if length <= NEAR:
                continue
            for point in range(count + side * len(worth) + 1):
                x = (
                    after[point, 0]
                    if point < count
                    else start + sign * length
                    if point == count
                    else worth[point - count - 1, 0]
                )
                if point == count or 0 < sign * (x - start) < length:
                    total = gained + gains[side, k] * sign * (x - start)
                    total += after[point, 1] if point < count else value_at(after, count, x)
                    if side:
                        total -= worth_now - value_at(worth, len(worth), x)
                    if total > best + 1e-13:
                        best_level, best = x, total
            start, gained = start + sign * length, gained + gains[side, k] * length
    return best_level
