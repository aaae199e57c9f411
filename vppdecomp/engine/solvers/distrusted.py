"""A solver under options that are not known to be harmless: its solutions count, and its word does not."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.violation import violation
from vppdecomp.engine.solvers.base import MOST_VIOLATION, Effort, Outcome, Solver, Watcher

_ROUNDING = 1e-9
"""As a share of an objective."""


class DistrustedSolver(Solver):
    """All its bounds come from LP duals. A solve that ends with no solution is repeated without those options."""

    def __init__(self, tuned: Solver, plain: Solver, keys: list[str]) -> None:
        super().__init__(tuned.clock, tuned.tuning)
        self._tuned, self._plain, self.name = tuned, plain, tuned.name
        self.caveat = (
            f"The solver's own bounds are left out, since it is not known that they hold under "
            f"{self.tuning.naming(keys)}. Only the bounds of LPs count."
        )
        self._keys = keys
        plain.on_doubt = self._tell

    @property
    def stopping_seconds(self) -> float:  # type: ignore[override]
        return self._tuned.stopping_seconds

    @property
    def hindering_options(self) -> list[str]:
        return self._keys + self._plain.hindering_options

    def widen_basis(self, basis: Any, program: Program) -> Any:
        return self._tuned.widen_basis(basis, program)

    def solve_linear(self, program: Program, basis: Any = None, hot: bool = False) -> Outcome:
        outcome = self._tuned.solve_linear(program, basis, hot)
        if (
            outcome.solution is not None
            and _is_within(outcome, Effort())
            and violation(program.relaxed(), outcome.solution) <= MOST_VIOLATION
        ):
            return outcome
        return self._plain.solve_linear(program, basis)

    def solve(
        self,
        program: Program,
        effort: Effort | None = None,
        start: Floats | None = None,
        watcher: Watcher | None = None,
    ) -> Outcome:
        relaxed = self.solve_linear(program.with_whole_bounds())
        if not program.integer.any() or relaxed.status == "infeasible":
            return relaxed

        def is_feasible(solution: Floats) -> bool:
            return (
                violation(program, np.where(program.integer, np.round(solution), solution)) <= MOST_VIOLATION
            )

        def hear(solution: Floats | None, claimed: float) -> None:
            if watcher is not None:
                watcher(solution if solution is not None and is_feasible(solution) else None, relaxed.bound)

        found = self._tuned.solve(program, effort, start, hear)
        if found.solution is None or not is_feasible(found.solution):
            again = self._plain.solve(program, effort, start, watcher)
            return replace(again, bound=max(again.bound, relaxed.bound))
        outcome = Outcome("optimal", found.solution, found.objective, relaxed.bound)
        if _is_within(outcome, effort or Effort()):
            return outcome
        return replace(outcome, status="stopped", doubt="" if self.clock.expired else self._tell(self.caveat))

    def _solve_relaxation(self, program: Program, basis: Any, hot: bool) -> Outcome:
        return self._plain._solve_relaxation(program, basis, hot)

    def _solve_integer(
        self, program: Program, effort: Effort, start: Floats | None, watcher: Watcher | None
    ) -> Outcome:
        return self._plain._solve_integer(program, effort, start, watcher)


def _is_within(outcome: Outcome, effort: Effort) -> bool:
    allowed = max(effort.absolute_gap, max(effort.gap, _ROUNDING) * abs(outcome.objective))
    return outcome.bound > -math.inf and outcome.objective - outcome.bound <= allowed
