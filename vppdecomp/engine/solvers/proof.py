"""What a solver's answer proves. Its status alone proves nothing, since its tolerances may hide a cost or a term."""

import math
from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.engine.problem.magnitudes import NO_LIMIT, Magnitudes
from vppdecomp.engine.solvers.scaling import Scaled

ROUNDING = 1e-9
"""A sum this small beside its terms counts as zero."""
DUAL_NOISE = 1e-12
"""The error in a dual value that should be zero, beside a typical cost."""
_FAINT_COST = 5e-7
"""In the solver's units, a few times its dual tolerance."""
_FAINT_COEFFICIENT = 1e-9
"""Solvers drop what is smaller."""
_REACH_BITS = 20
"""How far beyond its likely size a variable is feared to go, as a power of two."""
_HARMLESS = 1e-6
"""The share of a row or of the objective that may go unseen. It is the solvers' own tolerance for a MILP."""


class Certificate(NamedTuple):
    """In the solver's units."""

    shortfall: float
    """How far the duals' bound lies below the solution's objective. Infinite if they prove none."""
    tight: bool
    clearly_feasible: bool
    row_duals: Floats


def certify(scaled: Scaled, solution: Floats, duals: Floats) -> Certificate:
    """Weak duality: any row duals bound an LP, once each variable goes to the limit that its reduced cost favours."""
    program, scaling = scaled.program, scaled.scaling
    activity = program.matrix @ solution
    sides = np.where(duals > 0, program.row_lower, program.row_upper)
    usable = np.abs(sides) < NO_LIMIT
    duals = duals * usable
    reduced = program.cost - scaling.transposed @ duals
    error = np.abs(duals) * ROUNDING + (duals != 0) * (DUAL_NOISE * scaled.typical_cost)
    costs, values = np.abs(program.cost), np.abs(solution)
    limits = np.where(reduced > 0, program.lower, program.upper)
    travel = np.where(np.abs(limits) < NO_LIMIT, np.abs(solution - limits), np.inf)
    # Rounding error in a reduced cost is charged over the solution's own range, or no free variable would pass.
    reduced, reach = np.abs(reduced), values.max(initial=0.0)
    rounding = reduced <= scaling.absolute_transposed @ error + ROUNDING * costs
    np.minimum(travel, reach, out=travel, where=rounding)
    shortfall = float(reduced @ travel + duals @ np.where(usable, activity - sides, 0.0))
    shortfall = math.inf if math.isnan(shortfall) else shortfall
    turnover = float(costs @ values) + scaled.smallest_cost * reach
    breach = max(
        np.maximum(program.row_lower - activity, activity - program.row_upper).max(initial=0.0),
        np.maximum(program.lower - solution, solution - program.upper).max(initial=0.0),
    )
    return Certificate(
        shortfall if shortfall > DUAL_NOISE * turnover else 0.0,
        shortfall <= ROUNDING * turnover,
        breach * len(values) <= ROUNDING * values.sum(),
        duals,
    )


class Blindness(NamedTuple):
    """What a search for integers cannot see, and no duals are there to show."""

    amount: float
    """The most that it can change the objective, in the solver's units."""
    column: int
    """The one that is most to blame."""

    def matters(self, scaled: Scaled, solution: Floats | None) -> bool:
        if solution is None:
            return self.amount == math.inf
        return self.amount > _HARMLESS * float(np.abs(scaled.program.cost) @ np.abs(solution))


def blindness(scaled: Scaled, sizes: Magnitudes) -> Blindness:
    program, scaling, matrix = scaled.program, scaled.scaling, scaled.program.matrix
    likely = scaled.to_solver(np.exp2(sizes.columns))
    reach = np.minimum(np.maximum(np.abs(program.lower), np.abs(program.upper)), likely * 2**_REACH_BITS)
    faint = np.flatnonzero((np.abs(matrix.data) <= _FAINT_COEFFICIENT) & (matrix.data != 0))
    if len(faint):
        rows = np.exp2(sizes.rows) / (1.0 if scaling.rows is None else scaling.rows)
        columns, owners = matrix.indices[faint], np.searchsorted(matrix.indptr, faint, side="right") - 1
        shares = np.abs(matrix.data[faint]) * reach[columns] / rows[owners]
        if shares.max() > _HARMLESS:
            return Blindness(math.inf, int(columns[shares.argmax()]))
    costs = np.abs(program.cost)
    unseen = np.where((costs < _FAINT_COST) & (program.lower < program.upper), costs * reach, 0.0)
    return Blindness(float(unseen.sum()), int(unseen.argmax()))
