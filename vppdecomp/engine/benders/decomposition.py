"""The master and the subproblems together: what it means to try a point. Every method here is collective."""

import math
from typing import NoReturn

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.benders.cuts import Cuts, Sample, Tangents
from vppdecomp.engine.benders.master import Master
from vppdecomp.engine.benders.memory import Memory
from vppdecomp.engine.benders.subproblems import Infeasibility, Subproblems
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.search.conflicts import UNBOUNDED, explain_infeasible
from vppdecomp.engine.search.state import Search
from vppdecomp.engine.solvers import Outcome
from vppdecomp.errors import InputError

_MOST_FEASIBILITY_CUTS = 50
"""From one pass. The deepest few do nearly all the work, and they stay in the master for good."""


class Finished(Exception):
    """Ends the method from any depth. All ranks raise it together."""

    def __init__(self, status: str) -> None:
        self.status = status


def stop_if_due(search: Search) -> None:
    if (status := search.stop_reason()) is not None:
        raise Finished(status)


class Decomposition:
    sample: Sample
    master: Master

    def __init__(
        self, search: Search, subproblems: Subproblems, sizes: Floats, integer_recourse: bool
    ) -> None:
        """`sizes` are the likely sizes of the shared variables."""
        self.search, self.subproblems, self.first_stage = search, subproblems, subproblems.first_stage
        self.integer_recourse, self._sizes = integer_recourse, sizes
        self._memory = Memory(subproblems, search.problem.tree.leaves, search.world)
        self._feasibility_cuts = Cuts.none(len(sizes))
        self.suspects = set(subproblems.first_stage_leaves)
        """The leaves whose limits the master holds."""

    def begin(self, leaves: Ints, most_groups: int, point: Floats) -> None:
        """Turn to a sample that holds the one before it."""
        self.sample = Sample(self.search.problem, leaves, most_groups, self.search.world)
        self.master = Master(self.search, self.first_stage, self.sample, self._sizes)
        self.master.add(self._feasibility_cuts, point)
        self.subproblems.find_starting_basis(point)

    def evaluate(self, point: Floats) -> tuple[float, Tangents]:
        """Solve the sample's LPs and add their cuts. The value is infinite if one of them has no solution."""
        search, solved = self.search, self.subproblems.solve(self.sample.positions, point)
        statuses = {outcome.status for outcome in solved.outcomes}
        unsolved = any(outcome.solution is None for outcome in solved.outcomes)
        flags = np.array([unsolved, "infeasible" in statuses, "unbounded" in statuses], dtype=float)
        unsolved, infeasible, unbounded = search.world.max(flags)
        if not unsolved and self._gives_plan(point):
            self.offer(point, solved.outcomes)
        if unsolved:
            stop_if_due(search)
        if unbounded and not infeasible:
            # More scenarios may yet rule the point out.
            raise InputError(UNBOUNDED) if self.sample.is_whole else UnboundedSampleError
        self._memory.keep(solved, self.sample.size)
        self.master.add(self.sample.cuts(solved.tangents), point)
        if infeasible:
            self._cut_off(solved.infeasibilities, point)
        objectives = np.array([outcome.objective for outcome in solved.outcomes])
        return self.objective(point, objectives), solved.tangents

    def refute(self, point: Floats, target: float) -> bool:
        """Whether earlier duals show that the point is worth more than `target`. If so, their cuts are added."""
        tangents = self._memory.recall(self.sample.positions, point)
        if refuted := self.objective(point, tangents.values) > target:
            self.master.add(self.sample.cuts(tangents), point)
        return refuted

    def objective(self, point: Floats, recourse_costs: Floats) -> float:
        risk = self.search.problem.risk
        first = (1 if risk is None else 1 + risk.weight) * math.fsum(self.first_stage.cost * point)
        return first + self.sample.measure(recourse_costs)

    def offer(self, point: Floats, outcomes: list[Outcome]) -> None:
        """Enter the solutions of all scenarios at one point as a plan."""
        solutions = [outcome.solution for outcome in outcomes if outcome.solution is not None]
        costs = np.array([outcome.objective for outcome in outcomes]) + math.fsum(
            self.first_stage.cost * point
        )
        self.search.incumbent.offer_plan(Plan(self.subproblems.leaves, solutions, costs))

    def end_iteration(self, step: str) -> None:
        """Work on a part of the scenarios is reported, but not counted."""
        search = self.search
        search.iteration += self.sample.is_whole
        search.report(step if self.sample.is_whole else "sample")
        stop_if_due(search)
        if self.sample.is_whole and search.iteration >= (search.options.max_iterations or math.inf):
            raise Finished("iteration_limit")

    def explain_infeasible(self) -> NoReturn:
        explain_infeasible(
            self.search, np.array(sorted(self.suspects)) if self.search.world.is_root else None
        )

    def _gives_plan(self, point: Floats) -> bool:
        whole = point[self.first_stage.integer]
        return self.sample.is_whole and not self.integer_recourse and bool((whole == np.round(whole)).all())

    def _cut_off(self, found: list[Infeasibility], point: Floats) -> None:
        everyone = self.search.world.gather_all(self._deepest(found))
        deepest = self._deepest([item for part in everyone for item in part])
        self.suspects |= {item.leaf for item in deepest}
        slopes = np.reshape([item.slopes for item in deepest], (len(deepest), len(point)))
        cuts = Cuts.feasibility(np.array([item.distance for item in deepest]) - slopes @ point, slopes)
        self._feasibility_cuts = Cuts.join([self._feasibility_cuts, cuts])
        self.master.add(cuts, point)

    def _deepest(self, found: list[Infeasibility]) -> list[Infeasibility]:
        """Of parallel cuts only the deepest is kept."""

        def length(item: Infeasibility) -> float:
            return float(np.abs(item.slopes * self._sizes).max()) or item.distance

        distinct: dict[bytes, Infeasibility] = {}
        cutting = [item for item in found if item.distance > 0]
        for item in sorted(cutting, key=lambda item: (-item.distance / length(item), item.leaf)):
            distinct.setdefault((np.round(item.slopes * self._sizes / length(item), 9) + 0.0).tobytes(), item)
        return list(distinct.values())[:_MOST_FEASIBILITY_CUTS]


class UnboundedSampleError(Exception):
    """A part of the scenarios has no optimum, which says nothing of the whole."""
