"""Our work in the spoke for plans: shared values that every path can live with, and each bundle's answer to them."""

import math
from typing import Any

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.engine.hedging.spokes.share import Share
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.search.conflicts import UNBOUNDED
from vppdecomp.engine.solvers.diving import quick_solution
from vppdecomp.errors import InputError

_LEADER_PULL = 100.0
"""On rho, so that a leader leaves the mean only as far as its own limits make it."""


class PlanFinder(Share):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._integer = self.consensus.greatest(self.at_shared("integer")) > 0
        self._decided = self.layout.shared.copy()
        if self.problem.risk is not None:
            self._decided[:, -1] = False  # a plan's risk is computed from its costs, with no threshold
        self._objections = np.zeros(len(self.layout))
        """How often each bundle has found shared values infeasible."""
        self._parts: list[Plan] = []
        self._is_hopeless = False

    def take(self, values: Floats) -> None:
        """Collective: the hub's latest values."""
        self.consensus.values = values
        if not self.consensus.started:
            self.choose_rho()

    def wants_leaders(self, mean_was_feasible: bool) -> bool:
        """A rounded mean of integers is rarely good. A leader knows nothing of a monotone rule."""
        return self.problem.monotone is None and (not mean_was_feasible or bool(self._integer.any()))

    def decide(self, means: Floats, led: bool) -> Floats:
        """Collective: shared values to try, from mpi-sppy's node means."""
        consensus = self.consensus
        center = consensus.region.nearest(consensus.greatest(means), consensus.mass)
        self._parts, self._is_hopeless = [], False
        return self.layout.spread(
            self._led(center) if led else np.where(self._integer, np.round(center), center)
        )

    def _led(self, center: Floats) -> Floats:
        """From the root down, each node takes the values of one bundle that has solved with those above fixed.

        Means, or values from unrelated scenarios, can break a row that links two stages.
        """
        consensus, layout = self.consensus, self.layout
        distance = (layout.spread(consensus.rho) * (consensus.values - layout.spread(center)) ** 2).sum(
            axis=1
        )
        leads = self._decided
        for merit in (self._objections, -distance, layout.owned):
            merits = np.where(leads, merit[:, None], -np.inf)
            leads = leads & (merits == layout.spread(consensus.greatest(merits)))
        known, waiting = np.full(layout.count, -np.inf), leads.any(axis=1)
        while self.world.any(bool(waiting.any())):
            above = self._decided & ~leads
            ready = waiting & (np.isfinite(layout.spread(known)) | ~above).all(axis=1)
            for row in np.flatnonzero(ready).tolist():
                values = None
                with self.guarded():
                    values = self._lead(row, np.where(np.isfinite(known), known, center), above[row])
                if values is None:
                    self._object(row)
                    break
                known[layout.slots[row, leads[row]]] = values[leads[row, layout.shared[row]]]
            if self.world.any(self._is_hopeless):
                self._is_hopeless = True
                break
            known, waiting = self.world.max(known), waiting & ~ready
        return np.where(np.isfinite(known), known, center)

    def _lead(self, row: int, target: Floats, above: np.ndarray) -> Floats | None:
        consensus, spread, shared = self.consensus, self.layout.spread, self.layout.shared[row]
        slots, columns, fixed = self.layout.slots[row, shared], self.columns[row], above[shared]
        program = self.stacks[row].program.within(
            columns, consensus.region.lower[slots], consensus.region.upper[slots]
        )
        terms = (spread(values)[row] for values in (target, _LEADER_PULL * consensus.rho, consensus.scale))
        penalised = self.penalised(row, program.fixed(columns[fixed], target[slots][fixed]), *terms)
        solution = self._solve(row, penalised, "lead")
        return None if solution is None else solution[columns]

    def complete(self, row: int, values: Floats) -> float:
        """The bundle's cost with these shared values, or inf."""
        if self._is_hopeless:
            return math.inf
        one, decided = self.stacks[row], self._decided[row]
        program = one.program.fixed(self.columns[row][decided[self.layout.shared[row]]], values[decided])
        if (solution := self._solve(row, program, "plan")) is None:
            self._object(row)
            return math.inf
        self._parts.append(one.plan(solution))
        return program.value(solution)

    def _object(self, row: int) -> None:
        self._objections[row] += 1
        self._is_hopeless = True

    def _solve(self, row: int, program: Program, kind: str) -> Floats | None:
        relaxed = self.solve_linear(row, program, kind)
        if relaxed.status == "unbounded" and kind == "plan":
            raise InputError(UNBOUNDED)
        if relaxed.solution is None:
            return None
        dived, effort = quick_solution(self.solver, program, relaxed), self.effort
        if dived is not None and (
            not self.thorough or program.value(dived) - relaxed.bound <= effort.absolute_gap
        ):
            return dived
        found = [
            one for one in (dived, self.solver.solve(program, effort, dived).solution) if one is not None
        ]
        return min(found, key=program.value, default=None)

    def keep_plan(self) -> float:
        """Collective, once every bundle is complete: the best objective so far, with its risk term."""
        self.incumbent.offer_plan(Plan.join(self._parts))
        return self.incumbent.objective
