"""Solves one LP from whatever basis is at hand, and checks the answer against the program's own numbers."""

import math

from numba import uint64

from vppdecomp.arrays import Floats
from vppdecomp.engine.compiled.kernels import inlined_step_kernel, step_kernel
from vppdecomp.engine.sddp.simplex.pivoting import NONE, apply_shift, choose_entering, find_rates, pivot
from vppdecomp.engine.sddp.simplex.pricing import choose_leaving
from vppdecomp.engine.sddp.simplex.workspace import INFINITE, PIVOTS, SIZE, WORK, Basis, Lp
from vppdecomp.engine.solvers.proof import DUAL_NOISE, ROUNDING

SOLVED, INFEASIBLE, FAILED = range(3)

FAR = 2.0**20
"""A column whose cost favours a missing bound waits here. If it stays, the solution is feasible but proves nothing."""
_TOLERANCE = 1e-9
_WIDEST_TOLERANCE = 1e-7
"""For a limit that no pivot can mend, since a state may lie that far outside a feasibility cut."""
_LOOSEST_PROOF = 1e-7
_PIVOTS_BETWEEN_STARTS = 4000
"""The inverse is only ever updated, so its errors grow until the next cold start."""


@step_kernel
def start_cold(lp: Lp, basis: Basis) -> None:
    for active in range(basis.counts[SIZE]):
        for entry in range(basis.length[active]):
            basis.by_column[basis.entry_columns[active, entry], active] = 0.0
    basis.counts[SIZE] = basis.counts[PIVOTS] = 0
    for column in range(len(lp.cost)):
        basis.position[column], basis.reduced[column], basis.side[column] = -1, lp.cost[column], 1.0
    basis.is_active[:], basis.shift[:] = 0, 0.0
    basis.excess[:], basis.scanned[:] = 0.0, 0.0


@step_kernel
def solve(lp: Lp, basis: Basis, cuts: Floats, first: int, count: int) -> tuple[int, float, float]:
    """The status, the objective and the proven bound. Only limits may have changed since the basis was made."""
    for attempt in range(2):
        if attempt or basis.counts[PIVOTS] > _PIVOTS_BETWEEN_STARTS:
            start_cold(lp, basis)
        status = _iterate(lp, basis, cuts, first, count) if _take_up_limits(lp, basis) else FAILED
        if status == FAILED:
            continue
        duals = basis.dual if status == SOLVED else basis.row_rates
        bound, is_proven, turnover = _dual_bound(lp, basis, duals, 1.0 if status == SOLVED else 0.0)
        if status == INFEASIBLE:
            if is_proven and bound > _TOLERANCE:
                return INFEASIBLE, math.inf, math.inf
            continue
        objective = lp.offset[0]
        for column in range(len(lp.cost)):
            objective += lp.cost[column] * basis.x[column]
        if abs(objective - bound) <= _LOOSEST_PROOF * turnover:
            return SOLVED, objective, bound if is_proven else -math.inf
    start_cold(lp, basis)
    return FAILED, math.inf, -math.inf


@inlined_step_kernel
def _take_up_limits(lp: Lp, basis: Basis) -> bool:
    """Puts each variable that is not basic on the limit that its dual favours. False if a row has no such limit."""
    is_crossed = False
    for column in range(len(lp.cost)):
        lower, upper, reduced, side = (
            lp.lower[column],
            lp.upper[column],
            basis.reduced[column],
            basis.side[column],
        )
        is_indifferent, has_lower, has_upper = abs(reduced) <= _TOLERANCE, lower > -FAR, upper < FAR
        is_high = (has_upper & ((side < 0) | ~has_lower)) if is_indifferent else reduced < 0
        is_free = is_indifferent & ~(has_lower | has_upper)
        at = min(upper, max(lower, 0.0) + FAR) if is_high else max(lower, min(upper, 0.0) - FAR)
        is_basic = basis.position[column] >= 0
        basis.x[column] = basis.x[column] if is_basic else 0.0 if is_free else at
        basis.side[column] = (
            0.0 if is_basic | (lower >= upper) else 2.0 if is_free else -1.0 if is_high else 1.0
        )
        is_crossed |= lower > upper + _WIDEST_TOLERANCE
    if is_crossed:
        return False
    for active in range(basis.counts[SIZE]):
        row = basis.row[active]
        if row >= 0:
            lower, upper, side = lp.row_lower[row], lp.row_upper[row], basis.row_side[active]
            is_low = side > 0 if side else basis.dual[active] > 0
            basis.level[active] = lower if is_low else upper
            basis.row_side[active] = 0.0 if lower == upper else 1.0 if is_low else -1.0
            if abs(basis.level[active]) >= INFINITE or lower > upper:
                return False
    _restore_levels(basis)
    return True


@inlined_step_kernel
def _restore_levels(basis: Basis) -> float:
    """Moves the basic columns until the active rows are at their levels. Returns how far they were from them."""
    worst = 0.0
    for active in range(basis.counts[SIZE]):
        shift, terms = basis.level[active], 1.0
        for entry in range(basis.length[active]):
            term = basis.entries[active, entry] * basis.x[uint64(basis.entry_columns[active, entry])]
            shift, terms = shift - term, terms + 1e-4 * abs(term)
        basis.shift[active], worst = shift, max(worst, abs(shift) / terms)
    apply_shift(basis)
    return worst


@inlined_step_kernel
def _iterate(lp: Lp, basis: Basis, cuts: Floats, first: int, count: int) -> int:
    """If it is infeasible, `row_rates` then holds the duals that show it, with the broken row after the others."""
    tolerance = _TOLERANCE
    for _ in range(200 + 10 * (len(lp.cost) + len(lp.row_lower))):
        leaving, move = choose_leaving(lp, basis, cuts, first, count, tolerance)
        size = basis.counts[SIZE]
        if leaving == NONE:
            if _restore_levels(basis) <= _TOLERANCE:
                return SOLVED
            continue
        if size + 1 >= len(basis.dual):
            break
        sign = 1.0 if move > 0 else -1.0
        find_rates(basis, leaving)
        entering, step, left = choose_entering(lp, basis, sign, abs(move))
        if entering == NONE and left > _WIDEST_TOLERANCE:
            for active in range(size):
                basis.row_rates[active] *= -sign
            basis.row_rates[size] = sign if leaving < 0 else 0.0
            return INFEASIBLE
        apply_shift(basis)
        if entering == NONE:
            tolerance = max(tolerance, 2 * left)
            continue
        column, row = basis.basic[max(leaving, 0)], basis.row[size]
        if leaving >= 0:
            is_fixed = lp.lower[column] == lp.upper[column]
        else:
            is_fixed = row >= 0 and lp.row_lower[row] == lp.row_upper[row]
        pivot(basis, leaving, entering, sign * step, sign * left, 0.0 if is_fixed else sign)
        if leaving >= 0:
            basis.x[column] = lp.lower[column] if sign > 0 else lp.upper[column]
    return FAILED


@inlined_step_kernel
def _dual_bound(lp: Lp, basis: Basis, duals: Floats, weight: float) -> tuple[float, bool, float]:
    """Weak duality, by the rule of `solvers.proof.certify`, with costs times `weight`.

    Returns the bound, whether it holds beyond the columns that wait at `FAR`, and the size of its terms. It leaves
    the reduced costs in `column_rates`. With a weight of 0, a positive bound proves infeasibility.
    """
    reduced, noise, reach = basis.column_rates, basis.noise, 1.0
    for column in range(len(lp.cost)):
        reduced[column] = weight * lp.cost[column]
        noise[column] = abs(reduced[column])
    bound, turnover = weight * lp.offset[0], 1.0
    for active in range(basis.counts[SIZE] + (weight == 0.0)):
        dual, row = duals[active], basis.row[active]
        if row >= 0:
            limit = lp.row_lower[row] if dual > 0 else lp.row_upper[row]
        else:
            limit = -INFINITE if dual > 0 else 0.0
        if dual == 0.0 or abs(limit) >= INFINITE:
            continue
        bound, turnover = bound + dual * limit, turnover + abs(dual * limit)
        for entry in range(basis.length[active]):
            column, term = uint64(basis.entry_columns[active, entry]), dual * basis.entries[active, entry]
            reduced[column] -= term
            noise[column] += abs(term)
    for place in range(basis.counts[SIZE]):
        reach = max(reach, abs(basis.x[uint64(basis.basic[place])]))
    is_proven = True
    for column in range(len(lp.cost)):
        cost, x = reduced[column], basis.x[column]
        limit = lp.lower[column] if cost > 0 else lp.upper[column]
        is_rounding = abs(cost) <= ROUNDING * noise[column] + DUAL_NOISE
        waits = (basis.side[column] * cost > 0) & (abs(x) >= FAR) & (x != limit) & ~is_rounding
        term = cost * (min(max(limit, x - reach), x + reach) if is_rounding else x if waits else limit)
        is_proven &= ~waits & (is_rounding | (abs(limit) < INFINITE))
        bound, turnover = bound + term, turnover + abs(cost * x)
    basis.counts[WORK] += 10 * len(lp.cost) + 3 * len(lp.coefficients)
    return bound, is_proven, turnover
