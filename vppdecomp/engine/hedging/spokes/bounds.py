"""Our work in the Lagrangian spoke: each bundle's least cost plus multipliers."""

import math

from vppdecomp.arrays import Floats
from vppdecomp.engine.hedging.spokes.share import Share
from vppdecomp.engine.solvers.diving import quick_solution


class Bounder(Share):
    def minimum(self, row: int, multipliers: Floats) -> float:
        """Proven by this very solve, or -inf."""
        program = self.priced(row, multipliers)
        relaxed = self.solve_linear(row, program, "price")
        bound = self.bound_of(row, relaxed)
        if not self.thorough or relaxed.solution is None or not program.integer.any():
            return bound
        start = quick_solution(self.solver, program, relaxed)
        if start is not None and program.value(start) - bound <= self.effort.absolute_gap:
            return bound
        return max(bound, self.bound_of(row, self.solver.solve(program, self.effort, start)))

    def prove(self, multipliers: Floats, minima: Floats) -> float:
        before = self.incumbent.bound
        bound = super().prove(multipliers, minima)
        self.end_pass(bound - before if math.isfinite(bound) else 0.0)
        return bound
