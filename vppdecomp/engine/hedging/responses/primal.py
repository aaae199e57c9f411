"""The search for plans, in steps. Each has an estimate of its gain, which the schedule weighs against the bound's."""

import math
from collections.abc import Iterator
from itertools import cycle

import numpy as np

from vppdecomp.arrays import Ints
from vppdecomp.engine.hedging.responses.annealing import Annealing
from vppdecomp.engine.hedging.responses.candidates import round_mix
from vppdecomp.engine.hedging.responses.hull import Hull
from vppdecomp.engine.problem.plan import Plan

WORTHWHILE = 0.03
"""Work of one kind goes on while it closes this share of the gap."""
_ATTEMPTS = ((0.4, 0.75, True), (0.2, 0.75, False), (0.5, 0.9, True))
"""In turn: the first width, its share kept at each stage, and whether to start from the hull or from the last attempt.

The second shakes the first plan up. The third takes three times as long, and as a rule ends best.
"""
_FRUITLESS_ATTEMPTS = 2
_OUTDATED = 4.0
"""The attempts start again when the hull's error has fallen by this factor since their first."""
_LEFT_TO_POLISH = 1 / 8
"""About the share of a first annealing's gain that the next step adds."""


class PrimalSearch:
    """Public methods are collective. `error` is the hull's own, and `tolerance` is that of its proximal steps."""

    def __init__(self, hull: Hull) -> None:
        self._hull, self._scenarios, self._search = hull, hull.scenarios, hull.scenarios.search
        self._incumbent = self._search.incumbent
        self.rounded_cost = self.rounded_error = self.rounding_gain = math.inf
        """Of the last quick plan."""
        self.is_exhausted = False
        self._steps: Iterator[None] | None = None
        self._annealed_error, self._prospect, self._tolerance = math.inf, 0.0, 0.0

    @property
    def has_annealed(self) -> bool:
        return self._steps is not None

    def round(self, error: float, tolerance: float | None) -> None:
        """A quick plan."""
        before = self._incumbent.objective
        self.rounded_cost = self._offer(round_mix(self._hull, self._scenarios.open_rows(), tolerance))
        self.rounded_error = error
        self.rounding_gain = before - self._incumbent.objective if math.isfinite(before) else math.inf

    def prospect(self, error: float) -> float:
        """Not collective. What the next step may gain. Infinite if it would start afresh."""
        # Rounding can leave an error below zero, which would outdate itself for ever.
        is_fresh = not self.has_annealed or _OUTDATED * abs(error) < self._annealed_error
        return math.inf if is_fresh else self._prospect

    def advance(self, error: float, tolerance: float) -> None:
        """One annealing or one polishing."""
        before, self._tolerance = self._incumbent.objective, tolerance
        is_fresh = self._steps is None or math.isinf(self.prospect(error))
        if self._steps is None or is_fresh:
            self._steps, self._annealed_error = self._attempts(), error
        self.is_exhausted = next(self._steps, True) is True
        gain = before - self._incumbent.objective if math.isfinite(before) else 0.0
        self._prospect = max(_LEFT_TO_POLISH * gain if is_fresh else gain, self._prospect / 2)

    def _attempts(self) -> Iterator[None]:
        incumbent, fruitless, annealing = self._incumbent, 0, None
        for width, shrinking, is_fresh in cycle(_ATTEMPTS):
            if annealing is None or is_fresh:
                annealing = None  # its memory is needed for the next
                annealing = Annealing(self._hull)
            rows, before = self._scenarios.open_rows(), incumbent.objective
            self._offer(plan := annealing.anneal(rows, self._tolerance, width, shrinking))
            is_paying = not self._search.world.any(len(plan.leaves) < len(rows))
            while is_paying:
                yield
                objective = incumbent.objective
                self._offer(plan := annealing.polish(self._best_by_node(plan, rows)))
                is_paying = self._has_gained(objective) and not self._search.world.any(
                    len(plan.leaves) < len(rows)
                )
            fruitless = 0 if self._has_gained(before) else fruitless + 1
            if fruitless == _FRUITLESS_ATTEMPTS:
                return
            yield

    def _has_gained(self, objective: float) -> bool:
        return objective - self._incumbent.objective > WORTHWHILE * self._incumbent.distance

    def _best_by_node(self, plan: Plan, rows: Ints) -> Plan:
        """Each node's part of this plan or of the incumbent, by its cost plus the multipliers on its shared values."""
        scenarios, kept, width = self._scenarios, self._incumbent.plan, self._scenarios.width
        schedules = scenarios.collect(kept.leaves, kept.matrix(scenarios.schedule_width))[rows]
        costs = scenarios.collect(kept.leaves, kept.costs[:, None])[rows, 0]
        new, change = plan.matrix(scenarios.schedule_width), np.zeros((len(scenarios.leaves), 1))
        moved = new[:, :width] - schedules[:, :width]
        change[rows, 0] = plan.costs - costs + np.einsum("st,st->s", self._hull.priced[rows], moved)
        is_better = (scenarios.node_sums(rows, self._hull.tail.weights, change)[:, 0] < 0)[
            scenarios.nodes[rows]
        ]
        np.copyto(schedules, new, where=is_better[:, None])
        return Plan(plan.leaves, schedules, np.where(is_better, plan.costs, costs), is_short=True)

    def _offer(self, plan: Plan) -> float:
        """Its objective, with the incumbent's part wherever it has none."""
        costs = self._incumbent.offer_plan(plan)
        self._search.report("plan")
        return float(np.where(np.isfinite(costs), costs, self._incumbent.costs).sum())
