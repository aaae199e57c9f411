"""A battery's best schedule with wear by the depth of each cycle, as a minimum-cost flow over periods and bands.

The market trades with the cheapest band. Energy sinks to dearer bands for nothing, and pays the difference in their
rates on its way back, which gives every path of the level the same wear as the formulation does.
"""

import numpy as np

from vppdecomp.arrays import Bools, Floats
from vppdecomp.assets.oracles.flow import EMPTY, FULL, IN_TREE, Indices, solve_flow
from vppdecomp.assets.oracles.moves import DOWN, UP, find_moves, power, scaled_level, scaled_ratings
from vppdecomp.assets.storage import Storage
from vppdecomp.assets.wear import Bands
from vppdecomp.engine.compiled.kernels import kernel
from vppdecomp.engine.problem.responses import OutputSplit, Response, Revenue

_AMPLE = 2.0
"""A capacity that never binds, since the whole range is 1."""


class CyclingOracle:
    """A `PiecewiseBlock` whose output is discharge less charge, and whose state is the energy after each period.

    Where a negative price makes it pay to charge and discharge at once, the choice of one is not convex. `respond`
    then allows any mix of the two, which keeps its bound true. A piece is a choice for each such period.
    """

    def __init__(self, storage: Storage, bands: Bands, periods: int, hours: float) -> None:
        self._storage, self._span = storage, storage.max_mwh - storage.min_mwh
        order = np.argsort(bands.rates, kind="stable")
        self._rates, self._held = (
            bands.rates[order] * self._span,
            bands.fill(storage.initial_mwh)[order] / self._span,
        )
        self._ratings, self._final = scaled_ratings(storage, hours), scaled_level(storage, storage.final_mwh)
        self.output_range = storage.charge_mw + storage.discharge_mw
        self.parts = OutputSplit(-storage.charge_mw, storage.discharge_mw)
        burnt = 1 / storage.charge_efficiency - storage.discharge_efficiency
        self._burning_price = -hours * float(bands.rates.min()) / burnt if burnt > 0 else -np.inf
        self.state_width, self.memory_width = periods, _arc_count(periods, len(order), 1)

    def respond(
        self, revenue: Revenue, piece: Floats | None = None, memory: np.ndarray | None = None
    ) -> Response:
        parts, cost, levels = self._solve(revenue, np.zeros((len(revenue.prices), 0)), piece, memory)
        return Response(parts[:, 0] + parts[:, 1], cost, self._storage.min_mwh + self._span * levels)

    def respond_in_parts(self, prices: Floats, memory: np.ndarray) -> tuple[Floats, Floats]:
        return self._solve(Revenue.linear(prices[:, 0]), prices[:, 1] - prices[:, 0], None, memory)[:2]

    def _solve(
        self, revenue: Revenue, premiums: Floats, piece: Floats | None, memory: np.ndarray | None
    ) -> tuple[Floats, Floats, Floats]:
        """`premiums` on discharge have a column for each period, or none."""
        count, periods, pieces = revenue.prices.shape
        if memory is None:
            memory = np.zeros((count, _arc_count(periods, len(self._rates), pieces)), dtype=np.int8)
        sides = np.zeros((count, 0)) if piece is None else np.diff(piece, prepend=self._storage.initial_mwh)
        found = np.empty((count, 2, periods)), np.empty(count), np.empty((count, periods))
        battery = self._ratings, self._rates, self._held, self._final
        _schedule_all(revenue.kinks, revenue.prices, premiums, sides, *battery, memory, *found)
        return found

    def follow(self, revenue: Revenue, state: Floats | None) -> Response:
        return self.settle(self.respond(revenue, state).state)

    def settle(self, state: Floats) -> Response:
        output, cost = np.empty(state.shape), np.empty(len(state))
        _settle(
            (state - self._storage.min_mwh) / self._span, self._ratings, self._rates, self._held, output, cost
        )
        return Response(output, cost, state)

    def has_pieces(self, lowest_prices: Floats) -> Bools:
        return np.any(lowest_prices < self._burning_price, axis=1)

    def is_other_piece(self, state: Floats, other: Floats, lowest_prices: Floats) -> Bools:
        falls, other_falls = (np.diff(each, prepend=self._storage.initial_mwh) < 0 for each in (state, other))
        return ((falls != other_falls) & (lowest_prices < self._burning_price)).any(axis=1) | np.isnan(
            state[:, 0]
        )


@kernel
def _arc_count(periods: int, bands: int, pieces: int) -> int:
    return periods * (2 * pieces + 3 * bands - 2) + 2


@kernel
def _settle(
    levels: Floats, ratings: Floats, rates: Floats, initial: Floats, output: Floats, costs: Floats
) -> None:
    held = np.empty(len(rates))
    for s in range(len(levels)):
        level, costs[s] = 0.0, 0.0
        for band in range(len(rates)):
            held[band], level = initial[band], level + initial[band]
        for t in range(levels.shape[1]):
            rise, level = levels[s, t] - level, levels[s, t]
            output[s, t] = power(rise, ratings)
            for band in range(len(rates)):
                moved = min(max(rise, -held[band]), 1 / len(rates) - held[band])
                held[band], rise = held[band] + moved, rise - moved
                costs[s] += rates[band] * max(-moved, 0.0)


@kernel
def _schedule_all(
    kinks: Floats,
    prices: Floats,
    premiums: Floats,
    sides: Floats,
    ratings: Floats,
    rates: Floats,
    held: Floats,
    final: float,
    bases: np.ndarray,
    parts: Floats,
    costs: Floats,
    levels: Floats,
) -> None:
    """Parts and cost are those of linear prices; with kinks, only the levels mean anything."""
    periods, pieces, bands = prices.shape[1], prices.shape[2], len(rates)
    arcs, nodes, stride = bases.shape[1], periods * bands + 2, 2 * pieces + 3 * bands - 2
    ends, capacity, supply = np.zeros((arcs, 2), dtype=np.uint32), np.zeros(arcs), np.zeros(nodes)
    cold, cost, flow = np.empty(arcs, dtype=np.int8), np.zeros(arcs), np.empty(arcs)
    _lay_out(periods, pieces, held, final, ends, capacity, supply, cold)
    tree, work = np.empty((6, nodes), dtype=np.uint32), np.empty((2, nodes))
    lengths, gains, mixed = np.empty((periods, 2, pieces)), np.empty((periods, 2, pieces)), np.empty(periods)
    for s in range(len(prices)):
        money = rates[-1]
        for t in range(premiums.shape[1]):
            money = max(money, abs(prices[s, t, 0] + premiums[s, t]) / ratings[DOWN, 1])
        money = find_moves(kinks[s], prices[s], ratings, money, lengths, gains)
        for t in range(periods):
            premium = premiums[s, t] / ratings[DOWN, 1] if premiums.shape[1] else 0.0
            for k in range(pieces):
                gains[t, DOWN, k] += (premium - rates[0]) / money
            mixed[t] = _make_concave(lengths, gains, t, sides[s, t] if sides.shape[1] else np.nan)
            for k in range(2 * pieces):
                capacity[t * stride + k] = lengths[t, k // pieces, k % pieces]
                cost[t * stride + k] = -gains[t, k // pieces, k % pieces]
            for band in range(1, bands):
                cost[t * stride + 2 * pieces + 3 * band] = (rates[band] - rates[band - 1]) / money
        # Missing the final level costs more than any path of the flow can gain.
        cost[-1] = 0.0 if final < 0 else 2.0 * periods + 4
        cost[-2] = -cost[-1]
        if bases[s, 0] == IN_TREE and bases[s, -1] == IN_TREE and bases[s, -2] == IN_TREE:
            for arc in range(arcs):  # no tree has both of the last arcs, so this basis was never used
                bases[s, arc] = cold[arc]
        costs[s] = -money * solve_flow(ends, capacity, cost, supply, bases[s], flow, tree, work)
        before = 0.0
        for band in range(bands):
            before += held[band]
        for t in range(periods):
            level = flow[t * stride + 2 * pieces]
            for band in range(1, bands):
                level += flow[t * stride + 2 * pieces + 3 * band - 2]
                costs[s] += (rates[band] - rates[band - 1]) * flow[t * stride + 2 * pieces + 3 * band]
            levels[s, t], rise, before = min(max(level, 0.0), 1.0), level - before, level
            fall, most_rise, most_fall = max(-rise, 0.0), lengths[t, UP, 0], lengths[t, DOWN, 0]
            if mixed[t] and pieces == 1:
                fall = most_fall * (most_rise - rise) / (most_rise + most_fall)
            parts[s, 0, t], parts[s, 1, t] = power(rise + fall, ratings), power(-fall, ratings)
            costs[s] += rates[0] * fall


@kernel
def _lay_out(
    periods: int,
    pieces: int,
    held: Floats,
    final: float,
    ends: Indices,
    capacity: Floats,
    supply: Floats,
    basis: np.ndarray,
) -> None:
    """A period's arcs are its charges, its discharges, and for each band: on to the next period, down, and up.

    The basis is that of a battery that stands still.
    """
    bands, arc, terminal, initial = len(held), 0, len(supply) - 1, 0.0
    for t in range(periods):
        for k in range(2 * pieces):
            ends[arc, 1 if k < pieces else 0], basis[arc] = 1 + t * bands, EMPTY
            arc += 1
        for band in range(bands):
            node = 1 + t * bands + band
            ends[arc, 0], ends[arc, 1], capacity[arc], basis[arc] = (
                node,
                min(node + bands, terminal),
                1 / bands,
                IN_TREE,
            )
            arc += 1
            for upward in range(2 if band else 0):
                ends[arc, upward], ends[arc, 1 - upward], capacity[arc], basis[arc] = (
                    node - 1,
                    node,
                    _AMPLE,
                    EMPTY,
                )
                arc += 1
    for band in range(bands):
        supply[1 + band], initial = held[band], initial + held[band]
    ends[-2, 0], ends[-1, 0], capacity[-2], capacity[-1] = terminal, terminal, max(final, 0.0), _AMPLE
    basis[-2], basis[-1] = (IN_TREE, EMPTY) if initial < final else (FULL, IN_TREE)


@kernel
def _make_concave(lengths: Floats, gains: Floats, t: int, side: float) -> bool:
    """Removes the gain from charging and discharging at once. True if it did so from above, by a chord.

    With a `side`, the sign of the rise to keep to, it does so from below: the other direction is made to pay less.
    """
    pieces, first_up, first_down = lengths.shape[2], -np.inf, -np.inf
    for k in range(pieces):
        first_up = max(first_up, gains[t, UP, k]) if lengths[t, UP, k] > 0 else first_up
        first_down = max(first_down, gains[t, DOWN, k]) if lengths[t, DOWN, k] > 0 else first_down
    if first_up + first_down <= 0:
        return False
    slope = first_down if side < 0 else -first_up
    # The chord's slope is the mean of those that it covers, and covering fewer never uncovers more.
    for _ in range(2 * pieces if np.isnan(side) else 0):
        total, length = 0.0, 0.0
        for k in range(pieces):
            up = lengths[t, UP, k] * (-gains[t, UP, k] <= slope or gains[t, UP, k] == first_up)
            down = lengths[t, DOWN, k] * (gains[t, DOWN, k] >= slope or gains[t, DOWN, k] == first_down)
            total, length = total - up * gains[t, UP, k] + down * gains[t, DOWN, k], length + up + down
        slope = total / length
    for k in range(pieces):
        gains[t, UP, k], gains[t, DOWN, k] = min(gains[t, UP, k], -slope), min(gains[t, DOWN, k], slope)
    return np.isnan(side)
