"""One subproblem for each period, in which all scenarios and their shared variables buy the blocks' outputs."""

from collections.abc import Iterator

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.compiled.kernels import kernel
from vppdecomp.engine.compiled.lanes import LANES
from vppdecomp.engine.hedging.responses.coupling import LEAST_SUPPLY
from vppdecomp.engine.hedging.responses.lifted import slices, smoothed
from vppdecomp.engine.hedging.responses.lifted.levels import Levels
from vppdecomp.engine.hedging.responses.lifted.patterns import Patterns
from vppdecomp.engine.hedging.responses.scenarios import LocalScenarios

_ROUGH_LEVELS, _FINE_LEVELS = 48, 384
"""For proposing prices and for the bound. Twice as many of either would close only a few hundredths of the gap."""
_MOST_SUMS = 1_000_000
"""Of nodes times periods times levels, in one message."""
_PATTERN_BLEND, _LEVEL_BLEND = 2.0, 2.4
"""Of profit, in widths times a typical part."""


class PeriodProblems:
    """Prices are by scenario, part and `padded` period. Methods are collective."""

    def __init__(self, scenarios: LocalScenarios, patterns: Patterns, weights: Floats) -> None:
        self._scenarios, self._patterns, self._levels = scenarios, patterns, Levels(scenarios, patterns)
        self._terms = padded(scenarios.coupling.terms)
        self.masses = scenarios.node_masses(scenarios.all, weights)[:, 0]
        low, span = self._levels.low, self._levels.span
        self._rough = padded(low[:, None] + span[:, None] * np.linspace(0, 1, _ROUGH_LEVELS)[:, None])
        supply = scenarios.world.max(float(np.abs(self._terms[:, LEAST_SUPPLY:]).max(initial=0.0)))
        output = (np.abs(patterns.least) + patterns.spans).sum(axis=1).max()
        reach = float((np.abs(low) + span).max() + supply + output)
        self._scales, self._units = scenarios.rounding(weights, scenarios.largest_multiplier * reach)
        self._limits = np.clip(scenarios.coupling.limits, -2 * reach, 2 * reach)

    def most_profits(self, prices: np.ndarray) -> Floats:
        """For each subtree, no less than it can earn. It proves nothing if the clock has expired."""
        scenarios, levels, (least, spans, _) = self._scenarios, self._levels, self._patterns
        profits = np.zeros(scenarios.node_count)
        length = max(_MOST_SUMS // scenarios.node_count // _FINE_LEVELS, 1)
        for first in range(0, scenarios.width, length):
            sums = np.zeros((scenarios.node_count, min(length, scenarios.width - first), _FINE_LEVELS))
            for rows in scenarios.stretches():
                own = scenarios.coupling.terms[rows], prices[rows], scenarios.nodes[rows], self._scales[rows]
                slices.add_profits(*own, self._limits, least, spans, levels.low, levels.span, first, sums)
            sums = scenarios.world.sum(sums)
            sums *= self._units[:, None, None]
            levels.complete(sums, slice(first, first + length))
            profits += sums.max(axis=2).sum(axis=1)
        if levels.is_chained:
            return profits[:1]  # each node's is then that of all
        return np.bincount(scenarios.node_subtrees, profits).astype(float)

    def purchases(self, prices: np.ndarray, width: float, size: float) -> Iterator[tuple[slice, np.ndarray]]:
        """Of each part, a stretch of rows at a time. `width` smooths the prices, and `size` is a typical part's."""
        scenarios, sums = self._scenarios, np.zeros(self._rough.shape)
        smoothing = smoothed.Smoothing(self._limits, *self._patterns, width, _PATTERN_BLEND * width * size)
        for rows in scenarios.stretches():
            own = self._terms[rows], prices[rows], scenarios.nodes[rows]
            smoothed.add_profits(*own, self._scales[rows], smoothing, self._rough, sums)
        by_period = scenarios.world.sum(sums).transpose(0, 2, 1)[:, : scenarios.width]
        profits = np.multiply(by_period, self._units[:, None, None], order="C")
        self._levels.complete(profits, slice(None))
        counts = np.zeros((len(sums), self._rough.shape[-1] // LANES), dtype=np.int64)
        chosen = np.zeros_like(self._rough), np.zeros_like(self._rough), counts
        _share_out(profits, _LEVEL_BLEND * width * size * self.masses, self._rough, *chosen)
        for rows in scenarios.stretches():
            own, bought = (
                (self._terms[rows], prices[rows], scenarios.nodes[rows]),
                np.zeros_like(prices[rows]),
            )
            smoothed.find_purchases(*own, smoothing, *chosen, bought)
            yield rows, bought


def padded(values: np.ndarray) -> np.ndarray:
    """In single precision, with zeros that fill the last axis up to whole lanes."""
    filled = np.zeros((*values.shape[:-1], -(-values.shape[-1] // LANES) * LANES), np.float32)
    filled[..., : values.shape[-1]] = values
    return filled


@kernel
def _share_out(
    profits: Floats, blends: Floats, levels: np.ndarray, chosen: np.ndarray, chances: np.ndarray, counts: Ints
) -> None:
    """Lists the levels whose profit is near the best, with chances that fall off much as those of a softmax."""
    for node in range(len(profits)):
        for t in range(profits.shape[1]):
            best, count, total = -np.inf, 0, 0.0
            for k in range(profits.shape[2]):
                best = max(best, profits[node, t, k])
            for k in range(profits.shape[2]):
                nearness = 1 + (profits[node, t, k] - best) / blends[node]
                if nearness > 0.3:
                    chosen[node, count, t], chances[node, count, t] = levels[node, k, t], nearness**8
                    count, total = count + 1, total + nearness**8
            for k in range(count):
                chances[node, k, t] /= total
            counts[node, t // LANES] = max(counts[node, t // LANES], count)
