"""CVaR as the worst reweighting of the scenarios, so that each subproblem stays a plain one with another weight."""

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.engine.hedging.responses.scenarios import LocalScenarios

_GROWTH, _RETREAT = 1.3, 0.5
"""Of the step, while the weights keep their direction and when they turn back."""
_CUTS, _ROUNDS = 1024, 2
"""Of the range of shifts. Many cuts spare messages."""


class TailWeights:
    """`weights` is probability times a factor from 1 to 1 + the tail weight, and adds up to 1 + the risk weight.

    Any such weights give a valid bound. They climb toward the costliest scenarios by projected gradient steps.
    """

    def __init__(self, scenarios: LocalScenarios) -> None:
        self._probabilities, self._world, self._risk = (
            scenarios.probabilities,
            scenarios.world,
            scenarios.search.problem.risk,
        )
        self.weights = self._probabilities * (1 + (self._risk.weight if self._risk else 0.0))
        self.step, self.threshold, self._mean = 0.0, 0.0, 0.0
        self.regret = 0.0
        """The most by which the last weights fell short of the CVaR of the last costs."""
        self._move = np.zeros(len(self.weights))

    def adopt(self, factors: Floats) -> None:
        """Collective."""
        self._project(factors - 1)

    def update(self, costs: Floats) -> None:
        """Collective."""
        if self._risk is None:
            return
        probabilities, before = self._probabilities, self.weights
        mean, square, counted, excess = self._totals(
            probabilities * costs,
            probabilities * (costs - self._mean) ** 2,
            (before - probabilities) * costs,
            probabilities * np.maximum(costs - self.threshold, 0),
        )
        deviation, self._mean = max(square - (mean - self._mean) ** 2, 0.0) ** 0.5, mean
        self.regret = self._risk.weight * self.threshold + self._risk.tail_weight * excess - counted
        if not deviation > 1e-7 * abs(mean):
            self.threshold = mean
            return
        natural = self._risk.tail_weight / deviation
        self.step = min(max(self.step or natural / 4, natural / 100), natural * 100)
        self.threshold = (
            mean + self._project(before / probabilities - 1 + self.step * (costs - mean)) / self.step
        )
        move = self.weights - before
        self.step *= _RETREAT if self._totals(move * self._move / probabilities)[0] < 0 else _GROWTH
        self._move = move

    def _totals(self, *terms: Floats) -> Floats:
        groups = np.repeat(np.arange(len(terms)), len(self.weights))
        return self._world.sum_by(groups, np.concatenate(terms), len(terms))

    def _project(self, wanted: Floats) -> float:
        """Shift and clip the factors so that they add up. Returns the shift."""
        assert self._risk is not None
        world, most, target = self._world, self._risk.tail_weight, self._risk.weight

        def total(shifts: Floats) -> Floats:
            """A clipped factor is the difference of two hinges, whose sums follow from a histogram."""
            corners = np.concatenate([shifts, shifts + most])
            order, count = np.argsort(corners), len(corners) + 1
            bins = np.searchsorted(corners[order], wanted)
            terms = np.concatenate([self._probabilities, self._probabilities * wanted])
            binned = world.sum_by(np.concatenate([bins, bins + count]), terms, 2 * count).reshape(2, count)
            masses, moments = np.cumsum(binned[:, ::-1], axis=1)[:, -2::-1][:, np.argsort(order)]
            hinges = moments - corners * masses
            return hinges[: len(shifts)] - hinges[len(shifts) :]

        negated, high = world.max(np.array([-wanted.min(initial=np.inf), wanted.max(initial=-np.inf)]))
        low = -negated - most
        for _ in range(_ROUNDS):
            shifts = np.linspace(low, high, _CUTS + 1)
            totals = total(shifts)
            last = int(np.clip((totals >= target).sum() - 1, 0, _CUTS - 1))
            low, high = shifts[last], shifts[last + 1]
        # A mean of the two ends adds up exactly, as the bound needs.
        share = np.clip((target - totals[last + 1]) / max(totals[last] - totals[last + 1], 1e-300), 0, 1)
        extra = share * np.clip(wanted - low, 0, most) + (1 - share) * np.clip(wanted - high, 0, most)
        self.weights = self._probabilities * (1 + extra)
        return float(high)
