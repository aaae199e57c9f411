"""Plans on the general path: fix the shared variables, dive in every bundle, then spend MILP time where it pays."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.hedging.consensus import Consensus
from vppdecomp.engine.hedging.general.node_fixing import NodeFixing
from vppdecomp.engine.hedging.general.programs import Programs
from vppdecomp.engine.hedging.general.subproblem import Subproblem
from vppdecomp.engine.hedging.general.whole import Whole
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.search.conflicts import UNBOUNDED
from vppdecomp.engine.solvers import Effort
from vppdecomp.engine.solvers.diving import descend, quick_solution
from vppdecomp.errors import InputError

_RETRIES = 25
"""Of node-wise fixing, each with one more binding bundle."""
_COVER_PULL = 300.0
"""Times rho: firm enough that a bundle asks for more only where it must."""
_WORTHWHILE = 0.1
"""Local search goes on while it closes this share of the gap."""


@dataclass
class _Completion:
    """One bundle's best solution for fixed shared values."""

    program: Program
    solution: Floats
    floor: float
    """No solution with these shared values costs less."""

    @property
    def slack(self) -> float:
        return self.program.value(self.solution) - self.floor


class PrimalHeuristic:
    """Every public method is collective."""

    def __init__(self, programs: Programs) -> None:
        self._programs, self._search, self._incumbent = programs, programs.search, programs.search.incumbent
        self._node_fixing, self._whole = NodeFixing(programs), Whole(programs)
        self._averages_fail = False
        self._tried: set[bytes] = set()
        self._completions: dict[int, _Completion] = {}
        self._failed: list[int] = []
        self._costs = np.full_like(self._incumbent.costs, np.inf)
        self._explorations = 0

    def propose(self, rows: Ints, center: Floats | None = None) -> bool:
        """Offer the incumbent a plan at or near the center. False if there is no new one."""
        programs = self._programs
        center = programs.consensus.center if center is None else center
        # A leader knows nothing of a monotone rule, which the center always meets.
        may_lead = self._search.problem.monotone is None
        if not (may_lead and self._averages_fail):
            outcome = self._complete(np.where(programs.integer, np.round(center), center), rows, {})
            if outcome is not None or not may_lead:
                return bool(outcome)
            self._averages_fail = True
        return self._propose_by_node(rows, center, self._closeness(center), None)

    def propose_explored(self, rows: Ints) -> bool:
        """A plan at the choice of one bundle for each node, a different one each time."""
        consensus = self._programs.consensus
        self._explorations += 1
        priority = np.modf((consensus.layout.owned + 1) * math.sqrt(2) * self._explorations)[0]
        return self._propose_by_node(rows, consensus.center, priority, self._effort())

    def propose_cover(self, rows: Ints) -> bool:
        """A plan that buys as much of each costly variable as any bundle wants near the center.

        Where shared variables are capacities, their average falls just short for half of the bundles.
        """
        programs, consensus = self._programs, self._programs.consensus.fork()
        consensus.rho = consensus.rho * _COVER_PULL
        for row, solution in programs.step(consensus, rows, effort=self._effort()).items():
            programs.all[row].planned = solution
        direction = np.sign(consensus.mean(programs.gather("cost")))
        extreme = direction * consensus.greatest(consensus.layout.spread(direction) * consensus.values)
        values = np.where(direction == 0, consensus.center, extreme)
        return bool(self._complete(np.where(programs.integer, np.round(values), values), rows, {}))

    def _propose_by_node(self, rows: Ints, center: Floats, priority: Floats, effort: Effort | None) -> bool:
        for _ in range(_RETRIES):
            values = self._node_fixing.values(center, rows, priority, effort)
            self._failed = self._node_fixing.failed
            if (
                values is not None
                and (outcome := self._complete(values, rows, self._node_fixing.solutions)) is not None
            ):
                return outcome
            if self._search.stop_reason() is not None or not self._node_fixing.add_binding(self._failed):
                break
        return False

    def forget_candidate(self) -> None:
        """Not collective. For when the rows change."""
        self._completions, self._costs = {}, np.full_like(self._costs, np.inf)

    def _closeness(self, center: Floats) -> Floats:
        consensus = self._programs.consensus
        layout = consensus.layout
        distance = layout.spread(consensus.rho) * (consensus.values - layout.spread(center)) ** 2
        return layout.probabilities / (
            1e-300
            + self._incumbent.resolution
            + distance.sum(axis=1) / np.maximum(layout.shared.sum(axis=1), 1)
        )

    def _effort(self) -> Effort:
        return Effort(
            absolute_gap=0.15 * self._incumbent.allowance(self._search.options.gap),
            nodes=self._programs.nodes,
            light=True,
        )

    def _complete(
        self, values: Floats, rows: Ints, led: dict[int, Floats], again: bool = False
    ) -> bool | None:
        """None if some bundle is infeasible, and False if these values are not new, unless asked to try `again`."""
        programs, layout = self._programs, self._programs.consensus.layout
        values = np.clip(values, programs.consensus.region.lower, programs.consensus.region.upper)
        free = 1 if self._search.problem.risk is not None else 0
        key = values[: len(values) - free].astype(np.float32).tobytes()
        if key in self._tried and not again:
            return False
        shared, self._completions, self._failed = layout.spread(values), {}, []
        for row, one in programs.each(rows):
            completion = self._complete_one(one, shared[row, one.layout_columns], free, led.get(row))
            if completion is None:
                self._failed.append(int(layout.owned[row]))
                break
            self._completions[row] = completion
        if self._search.world.any(len(self._completions) < len(rows)):
            self.forget_candidate()
            return None
        self._tried.add(key)
        self._offer()
        return True

    def _complete_one(
        self, one: Subproblem, values: Floats, free: int, led: Floats | None
    ) -> _Completion | None:
        """The last `free` shared variables, which is to say a risk threshold, are left to the bundle."""
        programs, kept = self._programs, slice(len(values) - free)
        program = one.program.fixed(one.columns[kept], values[kept])
        if (
            not len(one.layout_columns)
            and one.priced is not None
            and (one.priced_whole or not programs.has_integers)
        ):
            return _Completion(program, one.priced, one.minimum)
        relaxed = programs.solve_linear(one, program, "plan")
        if relaxed.status == "unbounded":
            raise InputError(UNBOUNDED)
        if relaxed.solution is None:
            return None
        dived = programs.dive(program, relaxed) if led is None else led
        solutions = [] if dived is None else [dived]
        if one.planned is not None and (
            dived is None or program.value(dived) > relaxed.objective + 1e-11 * abs(relaxed.objective)
        ):
            same_integers = one.program.with_integers_of(one.planned).fixed(one.columns[kept], values[kept])
            if (outcome := programs.solver.solve_linear(same_integers, relaxed.basis)).solution is not None:
                solutions.append(descend(programs.solver, program, outcome.solution, outcome.basis))
        if solutions:
            best = min(solutions, key=program.value)
            return _Completion(program, best, relaxed.bound if free else max(relaxed.bound, one.floor(best)))
        exact = programs.solver.solve(program, self._effort())
        found = exact.solution
        if found is None and exact.status != "infeasible":
            found = quick_solution(programs.solver, program, relaxed)  # the first dive was cut short
        return None if found is None else _Completion(program, found, max(exact.bound, relaxed.bound))

    def _offer(self) -> Floats:
        subproblems = self._programs.all
        for row, completion in self._completions.items():
            subproblems[row].planned = completion.solution
        plans = [subproblems[row].stack.plan(found.solution) for row, found in self._completions.items()]
        self._costs = self._incumbent.offer_plan(Plan.join(plans))
        self._search.report("plan")
        return self._costs

    def refine(self) -> None:
        """Solve the MILPs of the last candidate's bundles, those with the most to gain first, while it can win."""
        programs, layout, world = self._programs, self._programs.consensus.layout, self._search.world
        rows = np.array(list(self._completions), dtype=np.int64)
        slack = np.array([found.slack for found in self._completions.values()])
        effort, threshold = self._effort(), world.max(slack[np.isfinite(slack)].max(initial=0.0))
        while threshold > effort.absolute_gap and self._search.stop_reason() is None:
            threshold = max(threshold / 3, effort.absolute_gap)
            possible = world.sum_by(
                layout.subtrees[rows], layout.probabilities[rows] * slack, len(self._costs)
            )
            promising = (
                self._costs - possible * self._largest_weight < self._incumbent.costs
            ) & self._incumbent.open_subtrees(self._search.options.gap)
            chosen = (slack >= threshold) & promising[layout.subtrees[rows]]
            for row, _ in programs.each(rows[chosen]):
                completion = self._completions[row]
                outcome = programs.solve_from(
                    completion.program, effort, completion.solution, completion.floor
                )
                if outcome.solution is not None and outcome.objective < completion.program.value(
                    completion.solution
                ):
                    completion.solution = outcome.solution
            slack[chosen] = 0.0
            if world.any(bool(chosen.any())):
                self._offer()

    @property
    def _largest_weight(self) -> float:
        risk = self._search.problem.risk
        return 1.0 if risk is None else 1 + risk.tail_weight

    def improve(self, on_plan: Callable[[], None] = lambda: None, milp: bool = True) -> None:
        """Local search from the last candidate: in turn, better shared values for its integers, and the reverse."""
        incumbent, consensus = self._incumbent, self._programs.consensus.fork()
        rows = np.array(list(self._completions), dtype=np.int64)
        while self._search.stop_reason() is None and np.isfinite(self._costs).any():
            before = self._costs
            if milp:
                self._cross(rows)
                if np.isinf(self._costs).all():
                    return
                self.refine()
            on_plan()
            if self._search.stop_reason() is not None or not self._polish(consensus, rows):
                return
            on_plan()
            known = np.isfinite(before) & np.isfinite(self._costs)
            gain = (before[known] - self._costs[known]).clip(min=0).sum()
            behind = (self._costs[known] - incumbent.costs[known]).sum()
            if gain <= max(_WORTHWHILE * incumbent.distance, behind):
                return

    @property
    def _solutions(self) -> dict[int, Floats]:
        return {row: each.solution for row, each in self._completions.items()}

    def _cross(self, rows: Ints) -> None:
        if (found := self._whole.cross(self._solutions, self._effort())) is not None:
            self._complete(found.center, rows, found.solutions, again=True)

    def _polish(self, consensus: Consensus, rows: Ints) -> bool:
        """The best shared values for the plan's integers. With those held there is no duality gap."""
        programs = self._programs
        if not programs.has_continuous:
            return False
        if (found := self._whole.polish(self._solutions)) is None:
            programs.hedge_within(consensus, rows, self._solutions)
        center = consensus.center if found is None else found.center
        return self._search.stop_reason() is None and self.propose(rows, center)
