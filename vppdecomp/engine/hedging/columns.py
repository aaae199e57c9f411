"""Inner approximations: each block of a subproblem as the convex hull of the solutions (columns) found so far.

They are in single precision, which halves their memory and doubles their speed. They only propose multipliers.
"""

from typing import Any, NamedTuple

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.compiled.kernels import vector_kernel

_LINE_STEPS = 4
_ZERO: Any = np.float32(0)
"""A plain 0.0 would turn sums into double precision."""

INTERCEPT, SLOPE, LEAST_PRICE, MOST_PRICE, LEAST_SUPPLY, MOST_SUPPLY, LEAST_FLOW, MOST_FLOW = range(8)
"""The rows of a demand curve, which gives the price that one more unit of output earns.

Flow is output plus supply. The price is `intercept - slope * flow` within its limits, and falls by that slope again
for flow beyond its own. Supply is chosen in its range so as to bring the price nearest to zero.
"""


def linear_demand(intercept: Floats, slope: Floats) -> np.ndarray:
    """Curves with no limits and no supply."""
    demand = np.zeros((len(intercept), MOST_FLOW + 1, intercept.shape[1]), dtype=np.float32)
    demand[:, INTERCEPT], demand[:, SLOPE] = intercept, slope
    demand[:, [LEAST_PRICE, LEAST_FLOW]], demand[:, [MOST_PRICE, MOST_FLOW]] = -np.inf, np.inf
    return demand


class Columns(NamedTuple):
    """Indexed by subproblem, block and column. A column that is not in use has an infinite cost."""

    outputs: np.ndarray
    costs: Floats
    weights: np.ndarray

    @classmethod
    def empty(cls, count: int, blocks: int, capacity: int, width: int) -> "Columns":
        shape = (count, blocks, capacity)
        return cls(np.zeros((*shape, width), dtype=np.float32), np.full(shape, np.inf), np.zeros(shape))

    def add(self, rows: Ints, block: int, outputs: Floats, costs: Floats, prices: Floats) -> None:
        """The column that is worst at `prices` makes room. A block's first column gets all the weight."""
        _add(*self, rows, block, outputs.astype(np.float32), costs, prices.astype(np.float32))

    def clear(self, rows: Ints, block: int) -> None:
        self.costs[rows, block], self.weights[rows, block] = np.inf, 0.0

    def mix(self, rows: Ints, demand: np.ndarray, tolerance: float, sweeps: int) -> tuple[Floats, Floats]:
        """Set the weights to minimise cost less revenue. Returns the total output and cost."""
        output, cost = np.empty((len(rows), demand.shape[2])), np.empty(len(rows))
        _mix(*self, rows, demand, tolerance, sweeps, output, cost)
        return output, cost

    def mean_outputs(self, rows: Ints) -> Floats:
        """Indexed by block, then subproblem."""
        means = np.zeros((self.outputs.shape[1], len(rows), self.outputs.shape[3]))
        _average(self.outputs, self.weights, rows, means)
        return means


@vector_kernel
def _average(outputs: np.ndarray, weights: Floats, rows: Ints, means: Floats) -> None:
    for i, row in enumerate(rows):
        for block in range(outputs.shape[1]):
            for place in range(outputs.shape[2]):
                weight = weights[row, block, place]
                if weight > 0:
                    for t in range(outputs.shape[3]):
                        means[block, i, t] += weight * outputs[row, block, place, t]


@vector_kernel
def _add(
    outputs: np.ndarray,
    costs: Floats,
    weights: Floats,
    rows: Ints,
    block: int,
    new: np.ndarray,
    new_costs: Floats,
    prices: np.ndarray,
) -> None:
    capacity, width = outputs.shape[2:]
    for i, row in enumerate(rows):
        free, worst, lightest, second, is_known = -1, -np.inf, -1, -1, False
        for place in range(capacity):
            earned, distance = _ZERO, _ZERO
            for t in range(width):
                earned += prices[i, t] * outputs[row, block, place, t]
                distance += abs(outputs[row, block, place, t] - new[i, t])
            cost, weight = costs[row, block, place], weights[row, block, place]
            is_known |= distance == 0 and cost <= new_costs[i] + 1e-9 * abs(new_costs[i])
            if weight == 0:
                if cost - earned > worst:
                    free, worst = place, cost - earned
            elif lightest < 0 or weight < weights[row, block, lightest]:
                lightest, second = place, lightest
            elif second < 0 or weight < weights[row, block, second]:
                second = place
        if is_known:
            continue
        if free < 0:
            # All are in use. The mean of two columns lies in the hull too, and keeps the current mix.
            free, joint = lightest, weights[row, block, lightest] + weights[row, block, second]
            share = weights[row, block, free] / joint
            for t in range(width):
                outputs[row, block, second, t] += np.float32(share) * (
                    outputs[row, block, free, t] - outputs[row, block, second, t]
                )
            costs[row, block, second] += share * (costs[row, block, free] - costs[row, block, second])
            weights[row, block, second] = joint
        for t in range(width):
            outputs[row, block, free, t] = new[i, t]
        costs[row, block, free], weights[row, block, free] = new_costs[i], 0.0 if lightest >= 0 else 1.0


@vector_kernel
def _price_of_flow(demand: np.ndarray, i: int, t: int, flow: float) -> float:
    price = demand[i, INTERCEPT, t] - demand[i, SLOPE, t] * flow
    beyond = flow - min(max(flow, demand[i, LEAST_FLOW, t]), demand[i, MOST_FLOW, t])
    return min(max(price, demand[i, LEAST_PRICE, t]), demand[i, MOST_PRICE, t]) - demand[i, SLOPE, t] * beyond


@vector_kernel
def _price(demand: np.ndarray, i: int, t: int, output: float) -> float:
    low = _price_of_flow(demand, i, t, output + demand[i, MOST_SUPPLY, t])
    return min(max(_ZERO, low), _price_of_flow(demand, i, t, output + demand[i, LEAST_SUPPLY, t]))


@vector_kernel
def _mix(
    outputs: np.ndarray,
    costs: Floats,
    weights: Floats,
    rows: Ints,
    demand: np.ndarray,
    tolerance: float,
    sweeps: int,
    total: Floats,
    total_cost: Floats,
) -> None:
    """Pairwise Frank-Wolfe steps: in each block, move weight from the worst column in use to the best."""
    blocks, capacity, width = outputs.shape[1:]
    output, prices, change = (
        np.empty(width, np.float32),
        np.empty(width, np.float32),
        np.empty(width, np.float32),
    )
    for i, row in enumerate(rows):
        output[:], total_cost[i] = 0, 0.0
        for block in range(blocks):
            for place in range(capacity):
                weight = weights[row, block, place]
                if weight > 0:
                    total_cost[i] += weight * costs[row, block, place]
                    for t in range(width):
                        output[t] += np.float32(weight) * outputs[row, block, place, t]
        for t in range(width):
            prices[t] = _price(demand, i, t, output[t])
        for _ in range(sweeps):
            moved = False
            for block in range(blocks):
                best, worst, least, most = -1, -1, np.inf, -np.inf
                for place in range(capacity):
                    reduced, earned = costs[row, block, place], _ZERO
                    if reduced < np.inf:
                        for t in range(width):
                            earned += prices[t] * outputs[row, block, place, t]
                        if reduced - earned < least:
                            best, least = place, reduced - earned
                        if reduced - earned > most and weights[row, block, place] > 0:
                            worst, most = place, reduced - earned
                if best < 0 or most - least <= tolerance:
                    continue
                extra, limit, moved = (
                    costs[row, block, best] - costs[row, block, worst],
                    weights[row, block, worst],
                    True,
                )
                curvature = _ZERO
                for t in range(width):
                    change[t] = outputs[row, block, best, t] - outputs[row, block, worst, t]
                    curvature += demand[i, SLOPE, t] * change[t] * change[t]
                # Newton's step for curves with no flat parts; then secants, since flat parts allow a longer one.
                low, at_low, high, at_high = 0.0, least - most, limit, np.inf
                step = limit if most - least >= limit * curvature else (most - least) / curvature
                for attempt in range(_LINE_STEPS):
                    earned = _ZERO
                    for t in range(width):
                        prices[t] = _price(demand, i, t, output[t] + np.float32(step) * change[t])
                        earned += prices[t] * change[t]
                    slope = extra - earned
                    if (
                        abs(slope) < 0.2 * (most - least)
                        or (step == limit and slope < 0)
                        or attempt == _LINE_STEPS - 1
                    ):
                        break
                    if slope > 0:
                        high, at_high = step, slope
                    elif at_high == np.inf:
                        reach = (step - low) * -slope / (slope - at_low) if slope > at_low else limit
                        low, at_low, step = step, slope, min(step + reach, limit)
                        continue
                    else:
                        low, at_low = step, slope
                    step = low - at_low * (high - low) / (at_high - at_low)
                weights[row, block, best] += step
                weights[row, block, worst] -= step
                total_cost[i] += step * extra
                for t in range(width):
                    output[t] += np.float32(step) * change[t]
            if not moved:
                break
        for t in range(width):
            total[i, t] = output[t]
