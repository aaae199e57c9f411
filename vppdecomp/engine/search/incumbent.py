"""The best plan and the best bound so far, kept for each independent subtree."""

import math

import numpy as np

from vppdecomp.arrays import Bools, Floats
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.magnitudes import smallest_amount
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.problem.risk import tail_mean
from vppdecomp.engine.ranks.world import World

RELATIVE_TOLERANCE = 1e-9
"""Amounts that differ by less than this share differ only by rounding."""


def relative_gap(objective: float, bound: float, resolution: float = 0.0) -> float:
    """A difference within rounding or `resolution` counts as none. From an objective of zero, any other is 1."""
    if not (math.isfinite(objective) and math.isfinite(bound)):
        return math.inf
    difference = abs(objective - bound)
    if difference <= max(resolution, RELATIVE_TOLERANCE * abs(objective)):
        return 0.0
    return difference / abs(objective) if abs(objective) > resolution else 1.0


class Incumbent:
    """`costs` and `bounds` hold each subtree's share of the objective, and are the same on all ranks."""

    def __init__(self, problem: Problem, world: World) -> None:
        self._problem, self._world = problem, world
        self._sizes = np.bincount(problem.subtrees)
        self.weights = np.bincount(problem.subtrees, problem.tree.probabilities)
        self.costs = np.full(problem.subtree_count, math.inf)
        self.bounds = np.full(problem.subtree_count, -math.inf)
        self.plan = Plan.empty()
        self._total_bound = -math.inf
        self._resolution: float | None = None

    @property
    def resolution(self) -> float:
        """The least amount that counts. It guards an objective of zero, and follows the problem's unit of money."""
        return self._resolution or 0.0

    @property
    def objective(self) -> float:
        return float(self.costs.sum())

    @property
    def bound(self) -> float:
        return max(float(self.bounds.sum()), self._total_bound)

    @property
    def distance(self) -> float:
        return self.objective - self.bound

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound, self.resolution)

    def within(self, gap: float) -> bool:
        """In a branch, the bound may pass a plan that lies outside it."""
        return self.gap <= max(gap, RELATIVE_TOLERANCE) or self.distance < 0

    def allowance(self, gap: float) -> float:
        """The distance between objective and bound that a relative gap allows."""
        # The smaller of the two, since an early plan can be absurdly poor.
        size = min(
            (abs(value) for value in (self.objective, self.bound) if math.isfinite(value)), default=0.0
        )
        return max(max(gap, RELATIVE_TOLERANCE) * size, self.resolution)

    def open_subtrees(self, gap: float) -> Bools:
        """Those still worth work. The rest hold at most half of their share of the allowed gap."""
        return self.costs - self.bounds > 0.5 * self.allowance(gap) * self.weights

    def evaluate(self, plan: Plan) -> Floats:
        """Collective: the plan's cost in each subtree, infinite where it lacks a leaf."""
        problem, count = self._problem, len(self.costs)
        subtrees, probabilities = problem.subtrees[plan.leaves], problem.tree.probabilities[plan.leaves]
        complete = self._world.sum(np.bincount(subtrees, minlength=count).astype(float)) == self._sizes
        costs = self._world.sum_by(subtrees, probabilities * plan.costs, count)
        if problem.risk is not None and complete.all():
            costs += problem.risk.weight * tail_mean(
                plan.costs, probabilities, problem.risk.confidence, self._world
            )
        return np.where(complete, costs, math.inf)

    def offer_plan(self, plan: Plan) -> Floats:
        """Collective: keep each subtree in which the plan is better. Returns the plan's costs."""
        if self._resolution is None:
            self._resolution = RELATIVE_TOLERANCE * self._world.max(self._small_amount())
        costs, plan = self.evaluate(plan), self._problem.shortened(plan)
        better = costs < self.costs
        if better.any():
            subtrees = self._problem.subtrees
            kept = self.plan.take(np.flatnonzero(~better[subtrees[self.plan.leaves]]))
            self.plan = Plan.join([kept, plan.take(np.flatnonzero(better[subtrees[plan.leaves]]))])
            self.costs = np.minimum(costs, self.costs)
        return costs

    def agree(self) -> None:
        """Collective: after a failure, which may have left only some ranks with the latest news."""
        self.costs = self.evaluate(self.plan)
        self.bounds, self._total_bound = self._world.min(self.bounds), self._world.min(self._total_bound)

    def _small_amount(self) -> float:
        """Of money. With price responses, building a program for it would take longer than a small solve."""
        if self._problem.price_response is not None:
            structure = self._problem.price_response()
            lower, upper = structure.shared_bounds()
            terms = structure.terms(np.zeros(1, dtype=np.int64))
            # The least of the sizes at hand, since any other may be a huge stand-in for no limit.
            sizes = np.abs([lower[0], upper[0], terms.most_supply[0]]).max(axis=1)
            return float(np.abs(terms.price).mean() * min(sizes[sizes > 0], default=0.0)) / lower.shape[1]
        return smallest_amount(self._problem.program(0)) if self._world.is_root else 0.0

    def offer_bounds(self, bounds: Floats) -> None:
        """Take proven bounds, which must be the same on all ranks."""
        self.bounds = np.fmax(self.bounds, bounds)

    def offer_total_bound(self, bound: float) -> None:
        """Take a proven bound that is known only for all subtrees together."""
        self._total_bound = max(self._total_bound, bound)
