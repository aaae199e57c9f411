"""A battery's best schedule, with wear by state of charge.

The value of stored energy is piecewise linear but not concave. It is carried back through the periods exactly,
with no grid of levels.
"""

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.assets.oracles.moves import DOWN, UP, find_moves, power, scaled_level, scaled_ratings
from vppdecomp.assets.oracles.piecewise import NEAR, append, combine, mirror, slide, value_at
from vppdecomp.assets.oracles.thresholds import (
    charge_toward,
    discharge_toward,
    find_thresholds,
    has_one_price,
    split_periods,
)
from vppdecomp.assets.storage import Storage
from vppdecomp.assets.wear import Bands
from vppdecomp.engine.compiled.kernels import inner_kernel, kernel
from vppdecomp.engine.problem.responses import OutputSplit, Response, Revenue, split_at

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
        self.parts = OutputSplit(-storage.charge_mw, storage.discharge_mw)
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

    def respond_in_parts(self, prices: Floats, memory: np.ndarray) -> tuple[Floats, Floats]:
        # A period charges or discharges, never both, so the price may rise from one to the other.
        output, cost, _ = self.respond(Revenue.bent(0.0, prices))
        return split_at(0.0, output), cost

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
    most, worth = periods * pieces, unscaled_worth.copy()
    values, work, thresholds = np.empty((most, room, 2)), np.empty((4, room, 2)), np.empty((most, 2))
    lengths, gains = np.empty((most, 2, pieces)), np.empty((most, 2, pieces))
    counts, owners = np.zeros(most, dtype=np.int64), np.arange(most)
    penalty = 4.0 * periods + 1  # missing the final level costs more than a whole schedule could gain by it
    for s in range(len(prices)):
        money = find_moves(kinks[s], prices[s], ratings, bands * unscaled_worth[-1, 1], lengths, gains)
        for edge in range(bands + 1):
            worth[edge, 1] = unscaled_worth[edge, 1] / money
        first = split_periods(periods, lengths, gains, worth, owners) if pieces > 1 else 0
        last, counts[-1] = values[-1], 0
        for level in (0.0, max(final, 0.0), 1.0):
            counts[-1] = append(last, counts[-1], level, -penalty * abs(level - final) * (final >= 0))
        if not _carry_back(first, values, counts, lengths, gains, worth, work, thresholds):
            return False
        level = initial
        for step in range(first, most):
            fill_to, drain_to = thresholds[step, 0], thresholds[step, 1]
            if fill_to <= drain_to:
                aim = min(max(level, fill_to), drain_to)
                level = min(max(aim, level - lengths[step, DOWN, 0]), level + lengths[step, UP, 0])
            else:
                level = _best_move(level, values[step], counts[step], lengths[step], gains[step], worth)
            levels[s, owners[step]] = level
    return True


@inner_kernel
def _carry_back(
    first: int,
    values: Floats,
    counts: Ints,
    lengths: Floats,
    gains: Floats,
    worth: Floats,
    work: Floats,
    thresholds: Floats,
) -> bool:
    """The value of a level after each step, from that after the last. False if there was too little room."""
    for step in range(len(values) - 1, first - 1, -1):
        after, count, fill_to, drain_to = values[step], counts[step], 1.0, 0.0
        up_gain, down_gain = gains[step, UP, 0], gains[step, DOWN, 0]
        if has_one_price(lengths[step]):
            fill_to, drain_to = find_thresholds(after, count, up_gain, down_gain, worth)
        thresholds[step, 0], thresholds[step, 1] = fill_to, drain_to
        if step == first:
            break
        out = values[step - 1]
        if fill_to <= drain_to:
            filled, row = charge_toward(after, fill_to, up_gain, lengths[step, UP, 0], out)
            count = discharge_toward(
                after, count - 1, row, drain_to, down_gain, lengths[step, DOWN, 0], worth, out, filled
            )
        else:
            count = _step_back(after, count, lengths[step], gains[step], worth, work, out)
        if count == len(out):
            return False
        counts[step - 1] = count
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
