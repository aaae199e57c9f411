"""Shared values that are feasible along every path, which plain averages need not be.

Each node follows one of its bundles, its leader, which solves with the nodes above it already fixed and is drawn
toward the center. A bundle that finds the leaders' values infeasible becomes a guard: from then on its limits are
part of those leaders' programs.
"""

import numpy as np

from vppdecomp.arrays import Bools, Floats, Ints
from vppdecomp.engine.hedging.diving import dive
from vppdecomp.engine.hedging.layout import Layout
from vppdecomp.engine.hedging.programs import Programs
from vppdecomp.engine.hedging.proximal import Proximal
from vppdecomp.engine.hedging.subproblem import Subproblem
from vppdecomp.engine.solvers import Effort
from vppdecomp.engine.stack import stack

_MOST_GUARDS = 40


class Leaders:
    def __init__(self, programs: Programs) -> None:
        self._programs, self._world = programs, programs.search.world
        self._radius: Floats | None = None
        self.guards: list[int] = []
        self.failed: list[int] = []
        """This rank's bundles that could not lead in the last call."""

    def add_guards(self, bundles: list[int]) -> bool:
        """Collective: make a guard of one of these bundles. False if there is none to add."""
        first = self._world.min(float(min(set(bundles) - set(self.guards), default=np.inf)))
        if np.isfinite(first):
            self.guards = [*self.guards, int(first)][-_MOST_GUARDS:]
        return bool(np.isfinite(first))

    def values(
        self, center: Floats, rows: Ints, priority: Floats, pull: float, effort: Effort
    ) -> Floats | None:
        """Collective. The bundle of highest `priority` under a node leads it. `pull` multiplies rho."""
        programs, consensus = self._programs, self._programs.consensus
        layout = consensus.layout
        if self._radius is None:
            self._radius = programs.radius(consensus)
        leads = self._leads(layout, priority)
        waiting = np.intersect1d(rows, np.flatnonzero(leads.any(axis=1)))
        known = np.where(programs.constant, center, -np.inf)
        if programs.search.problem.risk is not None:
            known[-1] = center[-1]
        self.failed = []
        while self._world.any(len(waiting) > 0):
            ready = (leads | np.isfinite(layout.spread(known)))[waiting].all(axis=1)
            found = known.copy()
            for row, one in programs.each(waiting[ready]):
                values = self._lead(row, one, known, center, pull, effort)
                if values is None:
                    self.failed.append(int(layout.owned[row]))
                else:
                    found[layout.slots[row, leads[row]]] = values[leads[row, one.places]]
            if self._world.any(bool(self.failed) or programs.search.clock.expired):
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
        self, row: int, one: Subproblem, known: Floats, center: Floats, pull: float, effort: Effort
    ) -> Floats | None:
        programs, consensus = self._programs, self._programs.consensus
        assert self._radius is not None
        exact = pull == 1  # an exploring leader is worth a MILP solve
        bundles, slots = consensus.layout.bundles, consensus.layout.slots[row, one.places]
        variables, stacked = bundles.variables[slots], one.stack
        deciding = variables[~np.isfinite(known[slots])]
        guards = [
            g for g in self.guards if np.isin(bundles.problem.variables(bundles.starts[[g]]), deciding).any()
        ]
        if guards:
            stacked = stack(
                bundles.problem, np.unique(np.concatenate([stacked.leaves, *map(bundles.leaves, guards)]))
            )
        columns = stacked.variable_columns[np.searchsorted(stacked.variables, variables)]
        program = stacked.program.with_extra_cost(
            columns, consensus.multipliers[row, one.places] * (not guards)
        )
        decided = np.isfinite(known[slots])
        program, free = program.fixed(columns[decided], known[slots[decided]]), slots[~decided]
        reach = 1e3 * (1 + np.abs(center[free]) + np.abs(consensus.values[row, one.places[~decided]]))
        penalised = Proximal().add(
            program, columns[~decided], center[free], pull * consensus.rho[free], self._radius[free], reach
        )
        relaxed = programs.solver.solve_linear(penalised)
        if relaxed.solution is None:
            return None
        outcome = None if exact else dive(programs.solver, penalised, relaxed)
        solution = (outcome or programs.solver.solve(penalised, effort)).solution
        return None if solution is None else solution[columns]
