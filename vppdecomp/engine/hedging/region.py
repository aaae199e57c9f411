"""The values that the shared variables may take together: their bounds, and a monotone rule if there is one."""

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.hedging.layout import Bundles


class Region:
    def __init__(self, bundles: Bundles, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper = lower, upper
        self._chains: list[tuple[Ints, Ints]] = []
        """For each variable under the rule: its slot at each node, and the rank of that node's key."""
        self.chained = np.zeros(len(lower), dtype=bool)
        problem = bundles.problem
        if problem.monotone is not None:
            keys = problem.monotone.keys
            variables = problem.stage_starts[problem.monotone.stage] + np.arange(keys.size).reshape(
                keys.shape
            )
            slots = np.searchsorted(bundles.variables, variables)
            self._chains = [
                (row, np.unique(key, return_inverse=True)[1])
                for row, key in zip(slots.T, keys.T, strict=True)
            ]
            self.chained[slots] = True

    def nearest(self, values: Floats, weights: Floats) -> Floats:
        """The point of the region with the least weighted squared distance."""
        values = values.copy()
        for slots, ranks in self._chains:
            pooled = np.bincount(ranks, weights[slots]).astype(float)
            values[slots] = _isotonic(np.bincount(ranks, (weights * values)[slots]) / pooled, pooled)[ranks]
        return np.clip(values, self.lower, self.upper)

    def least_costs(self, costs: Floats) -> Floats:
        """Terms whose sum is a lower bound on `costs @ values` over the region."""
        with np.errstate(invalid="ignore"):
            terms = np.where(costs == 0, 0.0, costs * np.where(costs > 0, self.lower, self.upper))
        for slots, ranks in self._chains:
            # The best monotone values are low up to some key and high from there on.
            tails = np.cumsum(np.bincount(ranks, costs[slots])[::-1])
            low, high = self.lower[slots].min(), self.upper[slots].max()
            terms[slots] = 0.0
            terms[slots[0]] = low * tails[-1] + (high - low) * min(tails.min(), 0.0)
        return terms


def _isotonic(values: Floats, weights: Floats) -> Floats:
    """Pool adjacent violators. SciPy has this too, behind an import that takes longer than a small solve."""
    pools: list[tuple[float, float, int]] = []
    for mean, weight in zip(values.tolist(), weights.tolist(), strict=True):
        count = 1
        while pools and pools[-1][0] > mean:
            earlier, earlier_weight, earlier_count = pools.pop()
            mean = (mean * weight + earlier * earlier_weight) / (weight + earlier_weight)
            weight, count = weight + earlier_weight, count + earlier_count
        pools.append((mean, weight, count))
    return np.repeat([pool[0] for pool in pools], [pool[2] for pool in pools])
