"""Conditional value at risk of costs that are spread over the ranks."""

from dataclasses import dataclass

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.ranks.world import World

_CUTS = 64
_ROUNDS = 9  # 64 ** 9 exceeds the resolution of a float


@dataclass(frozen=True)
class Risk:
    """Adds `weight` times the mean cost of the worst `1 - confidence` of outcomes to the objective."""

    weight: float
    confidence: float

    @property
    def tail_weight(self) -> float:
        """What a unit of cost beyond the threshold adds to the objective."""
        return self.weight / (1 - self.confidence)


@dataclass(frozen=True)
class NestedRisk:
    """Each stage counts `1 - weight` times the mean of the cost to come, and `weight` times its CVaR."""

    weight: float
    confidence: float

    def weigh(self, costs: Floats, chances: Floats, groups: Ints) -> tuple[Floats, Floats]:
        """Chances under which each group's mean cost is this measure of it, and each group's value at risk."""
        shares = tail_shares(costs, chances, self.confidence, groups)
        thresholds = np.full(groups.max(initial=-1) + 1, np.inf)
        np.minimum.at(thresholds, groups[shares > 0], costs[shares > 0])
        return chances * (1 - self.weight + self.weight * shares / (1 - self.confidence)), thresholds

    def loss(self, costs: Floats, thresholds: Floats) -> Floats:
        """Its mean is the measure if the threshold is the value at risk, and more for any other."""
        tail = thresholds + np.maximum(costs - thresholds, 0) / (1 - self.confidence)
        return (1 - self.weight) * costs + self.weight * tail


def tail_shares(
    costs: Floats, probabilities: Floats, confidence: float, groups: Ints | None = None
) -> Floats:
    """The share of each probability that lies beyond the value at risk. Those of each group sum to 1."""
    groups = np.zeros(len(costs), dtype=np.int64) if groups is None else groups
    order = np.lexsort((-costs, groups))
    weights, shares = probabilities[order], np.empty(len(costs))
    worse = np.cumsum(weights) - weights
    worse -= worse[np.searchsorted(groups[order], groups[order])]
    shares[order] = np.clip(1 - confidence - worse, 0, weights) / weights
    return shares


def value_at_risk(costs: Floats, probabilities: Floats, confidence: float, world: World) -> float:
    """The `confidence` quantile of the costs, found by narrowing a range so that no rank gathers them."""
    order = np.argsort(costs)
    ranked, below = costs[order], np.concatenate([[0.0], np.cumsum(probabilities[order])])
    low, high = -world.max(-ranked.min(initial=np.inf)), world.max(ranked.max(initial=-np.inf))
    for _ in range(_ROUNDS):
        cuts = np.linspace(low, high, _CUTS + 1)
        covered = world.sum(below[np.searchsorted(ranked, cuts, side="right")])
        first = min(int(np.searchsorted(covered, confidence - 1e-12)), _CUTS)
        low, high = cuts[max(first - 1, 0)], cuts[first]
    return float(high)


def tail_mean(costs: Floats, probabilities: Floats, confidence: float, world: World) -> float:
    """The mean cost of the worst `1 - confidence` of outcomes."""
    threshold = value_at_risk(costs, probabilities, confidence, world)
    return threshold + world.total(probabilities * np.maximum(costs - threshold, 0)) / (1 - confidence)
