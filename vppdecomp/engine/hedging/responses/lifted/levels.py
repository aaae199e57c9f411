"""Evenly spaced values of each shared variable, and the best choice among them that the region allows."""

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.compiled.kernels import kernel
from vppdecomp.engine.hedging.responses.coupling import LEAST_SUPPLY, MOST_SUPPLY
from vppdecomp.engine.hedging.responses.lifted.patterns import Patterns
from vppdecomp.engine.hedging.responses.scenarios import LocalScenarios


class Levels:
    """They run from `low[node, period]` over `span`, and are the same for all nodes under a monotone rule."""

    def __init__(self, scenarios: LocalScenarios, patterns: Patterns) -> None:
        """Collective. Nothing is gained beyond the flows that some scenario can reach, as price lies in the spread."""
        region, terms, shape = (
            scenarios.region,
            scenarios.coupling.terms,
            (scenarios.node_count, scenarios.width),
        )
        reach = np.full((2, *shape), -np.inf)
        np.maximum.at(reach[0], scenarios.nodes, -terms[:, LEAST_SUPPLY] - patterns.least.sum(axis=1).min())
        most = (patterns.least + patterns.spans).sum(axis=1).max()
        np.maximum.at(reach[1], scenarios.nodes, terms[:, MOST_SUPPLY] + most)
        negated, high = scenarios.world.max(reach)
        low, lower, upper = -negated, region.lower.reshape(shape), region.upper.reshape(shape)
        self._order, self._rises = region.chains // scenarios.width, region.rises
        self.is_chained = bool(region.chains.size)
        if self.is_chained:
            low, lower = (np.broadcast_to(each.min(axis=0), shape) for each in (low, lower))
            high, upper = (np.broadcast_to(each.max(axis=0), shape) for each in (high, upper))
        low, high = (np.clip(np.clip(end, *scenarios.coupling.limits), lower, upper) for end in (low, high))
        self.low, self.span = low, np.maximum(high - low, 1e-12 * patterns.spans.max())

    def complete(self, profits: Floats, periods: slice) -> None:
        """Adds to `profits[node, period, level]` the most that the nodes chained to it can then earn."""
        if self.is_chained:
            _complete(self._order[periods], self._rises[periods], profits)


@kernel
def _complete(order: Ints, rises: np.ndarray, profits: Floats) -> None:
    length, count = order.shape[1], profits.shape[2]
    below, above = np.zeros((length, count)), np.empty(count)
    for t in range(len(order)):
        for place in range(1, length):
            best, node, may_rise = -np.inf, order[t, place - 1], rises[t, place]
            for k in range(count):
                own = below[place - 1, k] + profits[node, t, k]
                best = below[place, k] = max(best, own) if may_rise else own
        above[:] = 0.0
        for place in range(length - 1, -1, -1):
            best, node, may_rise = -np.inf, order[t, place], rises[t, place]
            for k in range(count - 1, -1, -1):
                own = above[k] + profits[node, t, k]
                best = above[k] = max(best, own) if may_rise else own
                profits[node, t, k] = own + below[place, k]
