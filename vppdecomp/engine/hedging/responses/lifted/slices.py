"""What one period of a scenario can earn at each level of its shared variable, when it must buy the blocks' parts.

In each pattern it buys parts in the order of their prices, so its profit is concave and piecewise linear. Bounds rest
on these values, which are in double precision.
"""

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.compiled.kernels import inner_kernel, kernel
from vppdecomp.engine.hedging.responses.coupling import LEAST_SUPPLY, MOST_SUPPLY, PRICE, SHORTFALL, SURPLUS

_PLACE, _PROFIT, _SLOPE = range(3)


@kernel
def add_profits(
    terms: Floats,
    prices: Floats,
    nodes: Ints,
    scales: Floats,
    limits: Floats,
    least: Floats,
    spans: Floats,
    low: Floats,
    span: Floats,
    first: int,
    sums: Floats,
) -> None:
    """Adds each scenario's profits, scaled and rounded, to `sums[node, period - first, level]`.

    They are raised so that the straight line between two levels lies above the true profit there.
    """
    count, parts = sums.shape[2], prices.shape[1]
    costs, order, corners = np.zeros(parts + 1), np.arange(parts + 1), np.empty((len(least), parts + 3, 3))
    best, excess = np.empty(count), np.zeros(count)
    for s, node in enumerate(nodes):
        for t in range(first, first + sums.shape[1]):
            _rank(prices, s, t, costs, order)
            for k in range(count):
                best[k], excess[k] = -np.inf, 0.0
            step = span[node, t] / (count - 1)
            for pattern in range(len(least)):
                _trace(terms[s, :, t], costs, order, limits, least[pattern], spans[pattern], corners[pattern])
                _raise_to(corners[pattern], low[node, t], step, best)
            for pattern in range(len(least)):
                for corner in range(1, parts + 3):
                    place = (corners[pattern, corner, _PLACE] - low[node, t]) / step
                    if 0 < place < count - 1:
                        k = int(place)
                        over = (
                            corners[pattern, corner, _PROFIT]
                            - best[k]
                            - (place - k) * (best[k + 1] - best[k])
                        )
                        excess[k], excess[k + 1] = max(excess[k], over), max(excess[k + 1], over)
            scale, total = scales[s], sums[node, t - first]
            for k in range(count):
                total[k] += np.rint(scale * (best[k] + excess[k]))


@inner_kernel
def _rank(prices: Floats, s: int, t: int, costs: Floats, order: Ints) -> None:
    """The last of the costs is that of free supply. The period before leaves them nearly in order."""
    for part in range(prices.shape[1]):
        costs[part] = prices[s, part, t]
    for place in range(1, len(order)):
        while place and costs[order[place - 1]] > costs[order[place]]:
            order[place - 1], order[place] = order[place], order[place - 1]
            place -= 1


@inner_kernel
def _trace(
    terms: Floats, costs: Floats, order: Ints, limits: Floats, least: Floats, spans: Floats, corners: Floats
) -> None:
    """Each corner has the slope after it. The first repeats the second, with the slope before that."""
    parts, flow, profit = len(least), terms[LEAST_SUPPLY], 0.0
    for part in range(parts):
        flow, profit = flow + least[part], profit - costs[part] * least[part]
    start = end = most = flow
    for part in range(parts + 1):
        length = spans[part] if part < parts else terms[MOST_SUPPLY] - terms[LEAST_SUPPLY]
        start += length * (costs[part] < terms[SURPLUS])
        end, most = end + length * (costs[part] < terms[SHORTFALL]), most + length
    if max(flow - limits[1], limits[0] - most) > 1e-6 * (abs(flow) + abs(most)):
        profit = -np.inf
    start = min(max(min(max(start, limits[0]), limits[1]), flow), most)
    end = min(max(min(max(end, limits[0]), limits[1]), flow), most)
    for corner, part in enumerate(order):
        length = spans[part] if part < parts else terms[MOST_SUPPLY] - terms[LEAST_SUPPLY]
        profit -= costs[part] * min(max(start - flow, 0.0), length)
        flow += length
        corners[corner + 2, _PLACE] = min(max(flow, start), end)
        corners[corner + 1, _SLOPE] = terms[PRICE] - costs[part]
    corners[0, _SLOPE], corners[-1, _SLOPE] = terms[PRICE] - terms[SURPLUS], terms[PRICE] - terms[SHORTFALL]
    corners[0, _PLACE] = corners[1, _PLACE] = start
    corners[0, _PROFIT] = corners[1, _PROFIT] = profit + terms[PRICE] * start
    for corner in range(1, len(corners) - 1):
        length = corners[corner + 1, _PLACE] - corners[corner, _PLACE]
        corners[corner + 1, _PROFIT] = corners[corner, _PROFIT] + corners[corner, _SLOPE] * length


@inner_kernel
def _raise_to(corners: Floats, low: float, step: float, best: Floats) -> None:
    done = 0
    for corner in range(len(corners)):
        end = len(best)
        if corner < len(corners) - 1:
            end = int(min(max((corners[corner + 1, _PLACE] - low) / step + 1, done), end))
        slope = corners[corner, _SLOPE]
        at_low, rise = corners[corner, _PROFIT] + slope * (low - corners[corner, _PLACE]), slope * step
        for k in range(np.uint32(done), np.uint32(end)):
            best[k] = max(best[k], at_low + rise * np.int32(k))
        done = end
