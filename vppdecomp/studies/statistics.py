"""Intervals: those that a solve proves, and those that a sample makes likely."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Floats, Ints


class Interval(NamedTuple):
    """A side that nothing limits is infinite."""

    low: float
    high: float

    @classmethod
    def between(cls, plan: float | None, bound: float | None, sign: int) -> "Interval":
        """Where an optimum lies, as a gain. `sign` turns the model's figures into gains."""
        low = -math.inf if plan is None else sign * plan
        return cls(low, math.inf if bound is None else max(sign * bound, low))

    def minus(self, other: "Interval") -> "Interval":
        return Interval(self.low - other.high, self.high - other.low)

    def at_least(self, floor: float) -> "Interval":
        return Interval(max(self.low, floor), max(self.high, floor))

    def times(self, sign: int) -> "Interval":
        return self if sign > 0 else Interval(-self.high, -self.low)


def student_quantile(probability: float, freedom: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(freedom, probability))


def margin_of_mean(values: Floats, weights: Floats, draws: Sequence[Ints], confidence: float) -> float:
    """Half the width of a two-sided confidence interval on the weighted mean; infinite for a single draw.

    Each of `draws` labels the values by a random draw that they share, such as their price day. Five days
    each of price, wind and PV make 125 scenarios but only 15 draws, so each source's variance comes from its
    own draws, and these are added. That counts interactions more than once, which errs on the wide side.
    """
    residuals = weights * (values - weights @ values)
    variances, freedoms = [], []
    for labels in _coarsest(draws):
        shares = np.bincount(labels, weights)
        # With unequal weights, this is the number of equal draws that would tell as much.
        count = 1 / float(shares @ shares)
        variances.append(float(np.sum(np.bincount(labels, residuals) ** 2)) * count / (count - 1))
        freedoms.append(count - 1)
    if not variances:
        return math.inf
    if (total := sum(variances)) == 0:
        return 0.0
    # Satterthwaite's degrees of freedom for a sum of variances.
    freedom = 1 / sum((part / total) ** 2 / own for part, own in zip(variances, freedoms, strict=True))
    return student_quantile((1 + confidence) / 2, freedom) * math.sqrt(total)


def _coarsest(draws: Sequence[Ints]) -> list[Ints]:
    """The sources that vary, without those nested in another, whose groups already hold their variance."""
    numbered = [np.unique(labels, return_inverse=True)[1] for labels in draws]
    kept: list[Ints] = []
    for labels in sorted((labels for labels in numbered if labels.max() > 0), key=np.max):
        if not any(np.unique([labels, other], axis=1).shape[1] == labels.max() + 1 for other in kept):
            kept.append(labels)
    return kept


def quantiles(values: Floats, weights: Floats, levels: Floats) -> Floats:
    """For each level, the least value that has at least that much weight at or below it."""
    order = np.argsort(values, kind="stable")
    positions = np.searchsorted(np.cumsum(weights[order]), levels - 1e-12)
    return values[order][np.minimum(positions, len(values) - 1)]


def tail_terms(gains: Floats, weights: Floats, confidence: float) -> tuple[float, Floats]:
    """The value at risk of the gains, and a term for each whose weighted mean is their CVaR."""
    threshold = -float(quantiles(-gains, weights, np.array([confidence]))[0])
    return threshold, threshold - np.maximum(threshold - gains, 0) / (1 - confidence)
