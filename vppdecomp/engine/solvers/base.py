"""What the engine asks of a solver."""

import math
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.engine.problem.magnitudes import Magnitudes, in_dispute, magnitudes, magnitudes_at
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.violation import violation
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.solvers import harmless
from vppdecomp.engine.solvers.proof import blindness, certify
from vppdecomp.engine.solvers.scaling import Scaled, Scaling
from vppdecomp.engine.tuning import Tuning

Status = Literal["optimal", "stopped", "infeasible", "unbounded", "failed"]

MOST_VIOLATION = 1e-5
"""As much as an audit lets pass."""
_FINER_BITS = (10, 20)
"""An LP whose answer fails its check is solved again in units that are smaller by these powers of two."""
_LEAST_ABSOLUTE_GAP = 1e-9
"""In the solver's units, so that a search for an optimum of zero ends."""


@dataclass(frozen=True, eq=False)
class Outcome:
    status: Status
    solution: Floats | None = None
    """Feasible, if there is one."""
    objective: float = math.inf
    bound: float = -math.inf
    """Proven by this very solve. For an LP it is what `row_duals` prove, which may be less than `objective`."""
    basis: Any = None
    row_duals: Floats | None = None
    detail: str = ""
    doubt: str = ""
    """Why the solver's bound was not taken, if it was not."""


@dataclass(frozen=True)
class Effort:
    """When a MILP solve may stop."""

    gap: float = 0.0
    absolute_gap: float = 0.0
    nodes: int | None = None
    """Unlike a time limit, a limit on nodes gives the same answer on every machine."""
    light: bool = False
    """Skip the searches that pay only on large programs."""
    presolve: bool = True
    threads: int = 1


Watcher = Callable[[Floats | None, float], None]
"""Hears of each better solution (or None) and the bound during a long solve."""


class Solver(ABC):
    """Takes and returns everything in the program's own units. Every solve returns soon after the clock expires.

    Subclasses see only scaled programs, and what they claim for an LP is checked here.
    """

    name = ""
    """As `harmless` knows it."""
    caveat = ""
    """What the user's options cost the proof."""
    stopping_seconds = 0.0
    """If it tells of its plan only at its end: how long that may take once the clock has expired."""

    def __init__(self, clock: Clock, tuning: Tuning | None = None) -> None:
        self.clock, self.tuning = clock, tuning or Tuning()
        self.on_doubt: Callable[[str], object] = lambda reason: None
        """Hears why, the first time that a bound is withheld."""
        self._is_silent = False
        self._scalings: dict[int, tuple[weakref.ref, Scaling]] = {}

    @abstractmethod
    def _solve_relaxation(self, program: Program, basis: Any, hot: bool) -> Outcome:
        """With a solution and row duals if it is optimal. Objective and bound are ignored."""

    @abstractmethod
    def _solve_integer(
        self, program: Program, effort: Effort, start: Floats | None, watcher: Watcher | None
    ) -> Outcome: ...

    @property
    def harmless_options(self) -> list[str]:
        """Those of the user's under which its bounds hold."""
        return harmless.steering(self.name, self.tuning.options) + self.hindering_options

    @property
    def hindering_options(self) -> list[str]:
        """Those of the user's that may keep a gap open."""
        return harmless.stopping(self.name, self.tuning.options)

    @property
    def option_advice(self) -> str:
        """For a solve that has stalled."""
        keys = self.hindering_options
        return f"To go on, leave out {self.tuning.naming(keys)}, and add --resume." if keys else ""

    def likely_cause(self, otherwise: str) -> str:
        """Of a solve that has failed."""
        keys = self.tuning.options
        return f"Try again without {self.tuning.naming(keys)}." if keys else otherwise

    def widen_basis(self, basis: Any, program: Program) -> Any:
        """A basis for a program that has more rows and columns than the one that `basis` came from."""
        return None

    @contextmanager
    def proposing(self) -> Iterator[None]:
        """For solves whose bounds nobody uses, so that `on_doubt` does not hear of them."""
        before, self._is_silent = self._is_silent, True
        try:
            yield
        finally:
            self._is_silent = before

    def solve_linear(self, program: Program, basis: Any = None, hot: bool = False) -> Outcome:
        """Solve the linear relaxation, from the basis of an earlier outcome if one is given.

        `hot` lets a solve that follows straight on from that outcome keep the solver's factors too. A solution
        whose duals prove no bound comes as `stopped`, with a `doubt` and without the duals.
        """
        if self.clock.expired:
            return Outcome("stopped")
        _, known = self._scalings.get(id(program.matrix), (None, None))
        scaling = known or self._keep(program, Scaling.of(program, magnitudes(program), lenient=True))
        outcome, feasible, tight = self._attempt(program, scaling.apply(program), basis, hot)
        if (feasible and tight) or outcome.status == "stopped":
            return outcome
        sizes = magnitudes(program)
        # The units came from another program with this matrix, whose limits may have been of another size.
        if known and not (fresh := Scaling.of(program, sizes, lenient=True)).is_like(known):
            self._keep(program, fresh)
            return self.solve_linear(program, basis)
        for bits in _FINER_BITS if outcome.solution is not None else ():
            scaled = Scaling.of(program, sizes, finer=0 if feasible else bits).apply(program, bits)
            again, again_feasible, again_tight = self._attempt(program, scaled, outcome.basis, False)
            if again_feasible and again_tight:
                return again
            if again.status == "infeasible" and not feasible:
                return again
            if again.status == "unbounded" and outcome.bound == -math.inf:
                return again
            if again.solution is not None and (again_feasible, again.bound) > (feasible, outcome.bound):
                outcome, feasible = again, again_feasible
        if outcome.solution is None or outcome.bound > -math.inf:
            return outcome
        doubt = "" if self.clock.expired else self._doubt("the solver's duals do not prove its optimum")
        return replace(outcome, status="stopped", row_duals=None, doubt=doubt)

    def _keep(self, program: Program, scaling: Scaling) -> Scaling:
        """For as long as the matrix lives, so that a run of like programs finds its solver warm."""
        scalings, key = self._scalings, id(program.matrix)
        scalings[key] = (weakref.ref(program.matrix, lambda _: scalings.pop(key, None)), scaling)
        return scaling

    def _attempt(self, program: Program, scaled: Scaled, basis: Any, hot: bool) -> tuple[Outcome, bool, bool]:
        """The outcome, whether its solution is feasible, and whether its bound meets its objective."""
        found = self._solve_relaxation(scaled.program, basis, hot)
        if found.status != "optimal" or found.solution is None:
            return Outcome(found.status, detail=found.detail), False, False
        duals = np.zeros(len(program.row_lower)) if found.row_duals is None else found.row_duals
        proof, solution = certify(scaled, found.solution, duals), scaled.solution(found.solution)
        objective = program.value(solution)
        bound = objective - proof.shortfall * scaled.money
        feasible = proof.clearly_feasible or violation(program.relaxed(), solution) <= MOST_VIOLATION
        outcome = Outcome(
            "optimal", solution, objective, bound, found.basis, scaled.row_duals(proof.row_duals)
        )
        return outcome, feasible, proof.tight

    def solve(
        self,
        program: Program,
        effort: Effort | None = None,
        start: Floats | None = None,
        watcher: Watcher | None = None,
    ) -> Outcome:
        if not program.integer.any():
            return self.solve_linear(program)
        program = program.with_whole_bounds()
        effort, (sizes, scaling) = effort or Effort(), self._units_of_search(program)
        scaled = scaling.apply(program, every_cost=True)
        blind = blindness(scaled, sizes)

        def restored(solution: Floats | None, bound: float) -> tuple[Floats | None, float]:
            proven = (bound - blind.amount) * scaled.money if abs(bound) < math.inf else -math.inf
            return None if solution is None else scaled.solution(solution), proven

        found = self._solve_integer(
            scaled.program,
            replace(effort, absolute_gap=max(effort.absolute_gap / scaled.money, _LEAST_ABSOLUTE_GAP)),
            None if start is None else scaled.to_solver(start),
            None if watcher is None else lambda solution, bound: watcher(*restored(solution, bound)),
        )
        solution, bound = restored(found.solution, found.bound)
        outcome = self._with_whole_integers(program, replace(found, solution=solution, bound=bound))
        if outcome.status == "failed" or not blind.matters(scaled, found.solution):
            return outcome
        is_named = blind.column < len(program.column_names)  # columns that a method adds have no names
        name = program.column_names[blind.column] if is_named else f"variable {blind.column + 1}"
        cause = f"a cost or coefficient of {name} is too small for the solver to see"
        if outcome.status in ("infeasible", "unbounded"):
            return Outcome("failed", detail=cause)
        bound = max(bound, self.solve_linear(program).bound)
        return replace(outcome, status="stopped", bound=bound, doubt=self._doubt(cause))

    def _units_of_search(self, program: Program) -> tuple[Magnitudes, Scaling]:
        """A search cannot be checked afterwards, so where its units are in doubt, its relaxation settles them."""
        sizes = magnitudes(program)
        scaling = Scaling.of(program, sizes)
        if scaling.columns is None or not in_dispute(program, sizes):
            return sizes, scaling
        if (relaxed := self.solve_linear(program).solution) is not None:
            sizes = magnitudes_at(program, relaxed, sizes)
        return sizes, Scaling.of(program, sizes)

    def _with_whole_integers(self, program: Program, outcome: Outcome) -> Outcome:
        """A binary of 1e-6 passes a solver's tolerance, but lets a little through the limit that it guards."""
        if outcome.solution is None:
            return outcome
        rounded = np.where(program.integer, np.round(outcome.solution), outcome.solution)
        if np.abs(rounded - outcome.solution).max() > 1e-9 or violation(program, rounded) > MOST_VIOLATION:
            exact = self.solve_linear(program.with_integers_of(rounded))
            rounded = rounded if exact.solution is None else exact.solution
        return replace(outcome, solution=rounded, objective=program.value(rounded))

    def _doubt(self, cause: str) -> str:
        return self._tell(
            f"A bound was withheld: {cause}. The program's numbers are too far apart for a proof in any units; "
            "lower its largest penalties and limits, or drop its tiniest terms."
        )

    def _tell(self, reason: str) -> str:
        if not self._is_silent:
            self._is_silent = True
            self.on_doubt(reason)
        return reason
