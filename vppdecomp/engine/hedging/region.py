"""The values that the shared variables may take together: their bounds, and a monotone rule if there is one."""

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.compiled.kernels import kernel
from vppdecomp.engine.problem.interfaces import Problem


class Region:
    """`variables` are the tree-wide numbers of those that its arrays describe."""

    def __init__(self, problem: Problem, variables: Ints, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper = lower, upper
        self.chained = np.zeros(len(lower), dtype=bool)
        self.chains = np.empty((0, 0), dtype=np.int64)
        """A row for each variable under the rule: its slots, by rising key."""
        self.rises = np.empty((0, 0), dtype=bool)
        """Where the key is above the one before."""
        if problem.monotone is not None:
            keys = problem.monotone.keys
            numbers = problem.stage_starts[problem.monotone.stage] + np.arange(keys.size).reshape(keys.shape)
            order = np.argsort(keys.T, axis=1, kind="stable")
            self.chains = np.take_along_axis(np.searchsorted(variables, numbers).T.copy(), order, axis=1)
            self.rises = np.diff(np.take_along_axis(keys.T, order, axis=1), prepend=-np.inf) > 0
            self.chained[self.chains] = True

    def nearest(self, values: Floats, weights: Floats) -> Floats:
        """The point of the region with the least weighted squared distance."""
        if self.chains.size:
            values = values.copy()
            _pool_violators(self.chains, self.rises, weights, values)
        return np.clip(values, self.lower, self.upper)

    def least_costs(self, costs: Floats) -> Floats:
        """Terms whose sum is a lower bound on `costs @ values` over the region."""
        with np.errstate(invalid="ignore"):
            terms = np.where(costs == 0, 0.0, costs * np.where(costs > 0, self.lower, self.upper))
        if (chains := self.chains).size:
            # The best monotone values are low up to some key and high from there on.
            tails = np.cumsum(costs[chains[:, ::-1]], axis=1)[:, ::-1]
            low, high = self.lower[chains].min(axis=1), self.upper[chains].max(axis=1)
            terms[chains] = 0.0
            terms[chains[:, 0]] = low * tails[:, 0] + (high - low) * (tails * self.rises).min(
                axis=1, initial=0.0
            )
        return terms


@kernel
def _pool_violators(chains: Ints, rises: np.ndarray, weights: Floats, values: Floats) -> None:
    """Isotonic regression along each chain, in place. Slots with equal keys enter as one."""
    length = chains.shape[1]
    means, masses, ends = np.empty(length), np.empty(length), np.empty(length, dtype=np.int64)
    for chain in range(len(chains)):
        pools, total, mass = 0, 0.0, 0.0
        for place in range(length):
            slot = chains[chain, place]
            total, mass = total + weights[slot] * values[slot], mass + weights[slot]
            if place + 1 == length or rises[chain, place + 1]:
                while pools and means[pools - 1] * mass > total:
                    pools -= 1
                    total, mass = total + means[pools] * masses[pools], mass + masses[pools]
                means[pools], masses[pools], ends[pools] = total / mass, mass, place + 1
                pools, total, mass = pools + 1, 0.0, 0.0
        for pool in range(pools):
            for place in range(ends[pool - 1] if pool else 0, ends[pool]):
                values[chains[chain, place]] = means[pool]
