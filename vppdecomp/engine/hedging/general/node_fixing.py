"""Shared values that are feasible along every path, which plain averages need not be.

Each node follows one of its bundles, its leader, which solves with the nodes above it already fixed and is drawn
toward the center. Once a bundle has found the leaders' values infeasible, it counts as binding: its limits are then
part of those leaders' programs.
"""

import numpy as np

from vppdecomp.arrays import Bools, Floats, Ints
from vppdecomp.engine.hedging.general.programs import Programs
from vppdecomp.engine.hedging.general.subproblem import Subproblem
from vppdecomp.engine.hedging.layout import Layout
from vppdecomp.engine.hedging.proximal import Proximal
from vppdecomp.engine.problem.stack import Stack, stack
from vppdecomp.engine.search.conflicts import explain_infeasible
from vppdecomp.engine.solvers import Effort

_MOST_BINDING = 40
"""Each one is stacked into a leader's program, so the oldest make room."""
_FIRM_PULL = 100.0
"""Times rho, so that a diving leader keeps near the center."""


class NodeFixing:
    def __init__(self, programs: Programs) -> None:
        self._programs, self._world = programs, programs.search.world
        self.binding_bundles: list[int] = []
        self._conflict: Ints | None = None
        self.solutions: dict[int, Floats] = {}
        """Those of this rank's leaders in the last call, by row."""
        self.failed: list[int] = []
        """This rank's bundles that could not lead in the last call."""

    def add_binding(self, bundles: list[int]) -> bool:
        """Collective: count one of these bundles as binding. False if there is none to add."""
        first = self._world.min(float(min(set(bundles) - set(self.binding_bundles), default=np.inf)))
        if np.isfinite(first):
            self.binding_bundles = [*self.binding_bundles, int(first)][-_MOST_BINDING:]
        return bool(np.isfinite(first))

    def values(self, center: Floats, rows: Ints, priority: Floats, effort: Effort | None) -> Floats | None:
        """Collective. The bundle of highest `priority` under a node leads it. With an `effort` it solves its MILP."""
        programs, consensus = self._programs, self._programs.consensus
        layout = consensus.layout
        leads = self._leads(layout, priority)
        waiting = np.intersect1d(rows, np.flatnonzero(leads.any(axis=1)))
        known = np.where(programs.constant, center, -np.inf)
        if programs.search.problem.risk is not None:
            known[-1] = center[-1]
        self.failed, self.solutions = [], {}
        while self._world.any(len(waiting) > 0):
            ready = (leads | np.isfinite(layout.spread(known)))[waiting].all(axis=1)
            found = known.copy()
            for row, one in programs.each(waiting[ready]):
                values = self._lead(row, one, known, center, effort)
                if values is None:
                    self.failed.append(int(layout.owned[row]))
                else:
                    found[layout.slots[row, leads[row]]] = values[leads[row, one.layout_columns]]
            if self._world.any(bool(self.failed) or programs.search.clock.expired):
                if self._world.any(self._conflict is not None):
                    explain_infeasible(programs.search, self._conflict)
                return None
            known, waiting = self._world.max(found), waiting[~ready]
        return np.where(np.isfinite(known), known, center)

    def _leads(self, layout: Layout, priority: Floats) -> Bools:
        consensus = self._programs.consensus
        ranks = np.broadcast_to(priority[:, None], layout.slots.shape)
        best = (layout.spread(~self._programs.constant) > 0) & (
            ranks == layout.spread(consensus.greatest(ranks))
        )
        numbers = np.where(best, -layout.owned[:, None].astype(float), -np.inf)
        leads = best & (numbers == layout.spread(consensus.greatest(numbers)))
        if self._programs.search.problem.risk is not None:
            leads[:, -1] = False
        return leads

    def _lead(
        self, row: int, one: Subproblem, known: Floats, center: Floats, effort: Effort | None
    ) -> Floats | None:
        """The leader's values for its shared variables. With no `effort` it dives, and keeps near the center."""
        programs, consensus = self._programs, self._programs.consensus
        at = (row, one.layout_columns)
        slots = consensus.layout.slots[at]
        decided = np.isfinite(known[slots])
        joint = self._with_binding(one, slots, decided)
        if joint is None:
            program, columns = one.with_multipliers(consensus.multipliers[row]), one.columns
        else:
            program, columns = joint.program, joint.columns_of(consensus.layout.bundles.variables[slots])
        target = np.where(decided, known[slots], center[slots])
        rho = consensus.rho[slots] * ~decided * (_FIRM_PULL if effort is None else 1.0)
        reach = 1e3 * (consensus.scale[slots] + np.abs(target) + np.abs(consensus.values[at]))
        proximal = Proximal() if joint else programs.proximal
        # Other bundles may bound a variable more tightly than the leader does.
        allowed = program.within(columns, consensus.region.lower[slots], consensus.region.upper[slots])
        narrowed = allowed.fixed(columns[decided], target[decided])
        penalised = proximal.add(narrowed, columns, target, rho, consensus.scale[slots], reach)
        relaxed = (
            programs.solver.solve_linear(penalised)
            if joint
            else programs.solve_linear(one, penalised, "lead")
        )
        solution = None if relaxed.solution is None else programs.dive(penalised, relaxed)
        if relaxed.solution is not None and (solution is None or effort is not None):
            solution = programs.solver.solve(
                penalised, effort or Effort(gap=0.01, light=True), solution
            ).solution
        if (
            solution is None
            and not decided.any()
            and programs.solver.solve(program, Effort(gap=1.0)).status == "infeasible"
        ):
            self._conflict = (joint or one.stack).leaves
        if solution is not None and not joint:
            self.solutions[row] = solution[: len(program.cost)]
        return None if solution is None else solution[columns]

    def _with_binding(self, one: Subproblem, slots: Ints, decided: Bools) -> Stack | None:
        """The leader's program stacked with those of the binding bundles that share its decisions, if there are any."""
        bundles = self._programs.consensus.layout.bundles
        variables = bundles.variables[slots]
        bound = [
            bundle
            for bundle in self.binding_bundles
            if np.isin(bundles.problem.variables(bundles.starts[[bundle]]), variables[~decided]).any()
        ]
        if not bound:
            return None
        return stack(
            bundles.problem, np.unique(np.concatenate([one.stack.leaves, *map(bundles.leaves, bound)]))
        )
