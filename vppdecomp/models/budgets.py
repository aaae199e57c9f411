"""Uncertainty sets with bounds on each value and budgets on the running sum."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vppdecomp.arrays import Floats

_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class BudgetSet:
    """The series with `lower <= x <= upper` and `budget_lower <= cumsum(x) <= budget_upper`."""

    nominal: Floats
    lower: Floats
    upper: Floats
    budget_lower: Floats
    budget_upper: Floats

    @classmethod
    def box(cls, nominal: Floats, lower: Floats, upper: Floats) -> "BudgetSet":
        return cls(nominal, lower, upper, np.cumsum(lower), np.cumsum(upper))

    def __len__(self) -> int:
        return len(self.nominal)

    def scaled(self, width: float) -> "BudgetSet":
        """Stretched about the nominal series, which is all that is left at 0."""
        middle, sums = self.nominal, np.cumsum(self.nominal)
        bounds = (middle + width * (bound - middle) for bound in (self.lower, self.upper))
        budgets = (sums + width * (budget - sums) for budget in (self.budget_lower, self.budget_upper))
        return BudgetSet(middle, *bounds, *budgets)

    @cached_property
    def reach(self) -> tuple[Floats, Floats]:
        """The least and most that the running sum can be, given the limits up to each place."""
        return -_most_sums(-self.lower, -self.budget_lower), _most_sums(self.upper, self.budget_upper)

    def first_conflict(self) -> int | None:
        """The first place at which the limits leave no value; None if the set isn't empty."""
        least, most = self.reach
        empty = (least > most + _TOLERANCE) | (self.lower > self.upper + _TOLERANCE)
        return int(empty.argmax()) if empty.any() else None

    @cached_property
    def tight(self) -> "BudgetSet":
        """The same set with each limit attained, so that any run of places can be treated on its own."""
        least, most = self.reach
        rise_least, rise_most = np.cumsum(self.lower), np.cumsum(self.upper)
        most = rise_least + np.minimum.accumulate((most - rise_least)[::-1])[::-1]
        least = np.minimum(rise_most + np.maximum.accumulate((least - rise_most)[::-1])[::-1], most)
        upper = np.minimum(self.upper, most - np.append(0, least[:-1]))
        lower = np.minimum(np.maximum(self.lower, least - np.append(0, most[:-1])), upper)
        return BudgetSet(self.nominal, lower, upper, least, most)

    @property
    def leeway(self) -> Floats:
        """How far apart two members can be at each place, if they are nominal before it."""
        tight, before = self.tight, np.cumsum(self.nominal) - self.nominal
        upper = np.minimum(tight.upper, tight.budget_upper - before)
        lower = np.maximum(tight.lower, tight.budget_lower - before)
        reached = np.logical_and.accumulate(
            (lower - _TOLERANCE <= self.nominal) & (self.nominal <= upper + _TOLERANCE)
        )
        return np.where(np.append(True, reached[:-1]), np.maximum(upper - lower, 0), 0)

    def most(self, weights: Floats) -> float:
        """The largest `weights @ x`, for weights that are never negative.

        The limits are on nested sums, so the set is a generalised polymatroid and the greedy order is exact.
        """
        left, total = self, 0.0
        for place in np.argsort(-weights)[: np.count_nonzero(weights > 0)]:
            left = left.tight
            total += weights[place] * left.upper[place]
            left = replace(left, lower=np.where(np.arange(len(self)) == place, left.upper, left.lower))
        return float(total)

    def least(self, weights: Floats) -> float:
        return -self.negated.most(weights)

    @cached_property
    def negated(self) -> "BudgetSet":
        return BudgetSet(-self.nominal, -self.upper, -self.lower, -self.budget_upper, -self.budget_lower)

    def clamp(self, wanted: Floats) -> Floats:
        """Members of the set, each value as near to the wanted one (last axis) as the earlier ones allow."""
        tight, found, total = self.tight, np.empty(wanted.shape), np.zeros(wanted.shape[:-1])
        for k in range(len(self)):
            least = np.maximum(tight.lower[k], tight.budget_lower[k] - total)
            most = np.minimum(tight.upper[k], tight.budget_upper[k] - total)
            found[..., k] = np.clip(wanted[..., k], least, most)
            total = total + found[..., k]
        return found

    def departure(self, series: Floats) -> str | None:
        """Where a series first leaves the set, in words; None if it lies inside."""
        found = []
        for what, values, lower, upper in (
            ("value", series, self.lower, self.upper),
            ("running sum", np.cumsum(series), self.budget_lower, self.budget_upper),
        ):
            outside = np.maximum(lower - values, values - upper) > 1e-7 * (1 + np.abs(values))
            if outside.any():
                k = int(outside.argmax())
                limits = f"{lower[k]:.6g} to {upper[k]:.6g}"
                found.append((k, f"its {what} at position {k} is {values[k]:.6g}, outside {limits}"))
        return min(found, key=lambda entry: entry[0])[1] if found else None


def _most_sums(upper: Floats, budget: Floats) -> Floats:
    rise = np.cumsum(upper)
    return rise + np.minimum.accumulate(np.minimum(budget - rise, 0))
