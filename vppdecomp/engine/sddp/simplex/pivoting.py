"""One step of the dual simplex method: the ratio test, and the change of basis."""

import numpy as np
from numba import uint64

from vppdecomp.arrays import Floats
from vppdecomp.engine.compiled.kernels import inlined_step_kernel
from vppdecomp.engine.sddp.simplex.workspace import INFINITE, PIVOTS, SIZE, WORK, Basis, Lp

NONE = -(2**62)
"""No variable. Columns are numbered from 0 up, and active rows from -1 down."""

_LEAST_PIVOT = 1e-9
_DUAL_TOLERANCE = 1e-11
_ZERO = 1e-14


@inlined_step_kernel
def find_rates(basis: Basis, leaving: int) -> None:
    """How a basic column moves with each variable that is not basic. For -1, the row after the active ones."""
    size, inverse, rates, column_rates = (
        basis.counts[SIZE],
        basis.inverse,
        basis.row_rates,
        basis.column_rates,
    )
    for column in range(len(column_rates)):
        column_rates[column] = 0.0
    if leaving >= 0:
        for active in range(size):
            rates[active] = inverse[active, uint64(leaving)]
    else:
        for active in range(size):
            rates[active] = 0.0
        for entry in range(basis.length[size]):
            column, value = uint64(basis.entry_columns[size, entry]), basis.entries[size, entry]
            column_rates[column] = value
            place = basis.position[column]
            if place >= 0:
                for active in range(size):
                    rates[active] += value * inverse[active, uint64(place)]
    work = 4 * len(column_rates)
    for active in range(size):
        rate = rates[active]
        if abs(rate) <= _ZERO:
            rates[active] = 0.0
            continue
        work += size // 4 + basis.length[active]
        for entry in range(basis.length[active]):
            column_rates[uint64(basis.entry_columns[active, entry])] -= rate * basis.entries[active, entry]
    basis.counts[WORK] += work


@inlined_step_kernel
def choose_entering(lp: Lp, basis: Basis, sign: float, shortfall: float) -> tuple[int, float, float]:
    """The ratio test, for a quantity that must move by `shortfall` in the direction of `sign`.

    Columns that cannot cover it alone go to their other bound. Returns the variable, the dual step and what is left.
    """
    columns, size, ratios, rates = len(basis.x), basis.counts[SIZE], basis.ratios, basis.rates
    count = _weigh(basis, 0, basis.reduced, basis.column_rates, basis.side, sign, columns)
    count += _weigh(basis, columns, basis.dual, basis.row_rates, basis.row_side, sign, size)
    while count:
        # Harris's rule: the largest pivot within the longest step that keeps all duals within their tolerance.
        reach, best, largest = _least(basis.reaches, columns + size), 0, 0.0
        for place in range(columns + size):
            if ratios[place] <= reach and rates[place] > largest:
                best, largest = place, rates[place]
        if best >= columns:
            return columns - 1 - best, ratios[best], shortfall
        target = lp.upper[best] if basis.side[best] > 0 else lp.lower[best]
        move = target - basis.x[best]
        if count == 1 or basis.side[best] == 2.0 or shortfall - abs(move) * largest <= _LEAST_PIVOT:
            return best, ratios[best], shortfall
        shortfall -= abs(move) * largest
        basis.x[best], basis.side[best] = target, -basis.side[best]
        ratios[best] = basis.reaches[best] = INFINITE
        for active in range(size):
            basis.shift[active] -= move * basis.by_column[best, active]
        count -= 1
    return NONE, 0.0, shortfall


@inlined_step_kernel
def _weigh(
    basis: Basis, first: int, duals: Floats, rates: Floats, sides: Floats, sign: float, count: int
) -> int:
    """Notes the dual step at which each variable would have to enter. Returns the number of those that can."""
    ratios, reaches, sizes, found = basis.ratios[first:], basis.reaches[first:], basis.rates[first:], 0
    for place in range(count):
        rate, side = sign * rates[place], sides[place]
        can_enter = (abs(rate) if side == 2.0 else rate * side) > _LEAST_PIVOT
        scale = 1.0 / (rate if can_enter else 1.0)
        ratio = duals[place] * scale
        ratio = (ratio if ratio > 0.0 else 0.0) if can_enter else INFINITE
        ratios[place], reaches[place], sizes[place] = ratio, ratio + _DUAL_TOLERANCE * abs(scale), abs(rate)
        found += can_enter
    return found


@inlined_step_kernel
def _least(values: Floats, count: int) -> float:
    """Positive numbers are ordered as their bits are, and the least of integers is found by vector instructions."""
    bits = values.view(np.int64)
    least = bits[0]
    for place in range(count):
        least = min(least, bits[place])
    return float(np.int64(least).view(np.float64))


@inlined_step_kernel
def apply_shift(basis: Basis) -> None:
    """Moves the basic columns so that each active row gains its `shift`, which is then cleared."""
    size, direction, moved = basis.counts[SIZE], basis.direction, False
    for active in range(size):
        shift = basis.shift[active]
        if abs(shift) > _ZERO:
            if not moved:
                moved = True
                for place in range(size):
                    direction[place] = 0.0
            for place in range(size):
                direction[place] += shift * basis.inverse[active, place]
        basis.shift[active] = 0.0
    if moved:
        for place in range(size):
            basis.x[uint64(basis.basic[place])] += direction[place]


@inlined_step_kernel
def pivot(basis: Basis, leaving: int, entering: int, step: float, move: float, side: float) -> None:
    """The leaving quantity changes by `move` and stays there, with the dual `step` and the given `side`."""
    size, inverse, direction, rates = basis.counts[SIZE], basis.inverse, basis.direction, basis.row_rates
    for column in range(len(basis.x)):
        basis.reduced[column] -= step * basis.column_rates[column]
    for active in range(size):
        basis.dual[active] -= step * rates[active]
    width = size
    if entering >= 0:
        rate = basis.column_rates[entering]
        for place in range(size):
            direction[place] = 0.0
        for active in range(size):
            inverse[active, size] = 0.0
            value = basis.by_column[entering, active]
            if value != 0.0:
                for place in range(size):
                    direction[place] -= value * inverse[active, place]
        direction[size], basis.basic[size], basis.position[entering] = 1.0, entering, size
        basis.side[entering], width = 0.0, size + 1
    else:
        rate = rates[-1 - entering]
        for place in range(size):
            direction[place] = inverse[-1 - entering, place]
    scale = 1.0 / rate
    for place in range(width):
        direction[place] *= scale
    for place in range(width):
        basis.x[uint64(basis.basic[place])] += move * direction[place]
    for active in range(size):
        factor = rates[active]
        if factor != 0.0:
            for place in range(width):
                inverse[active, place] -= factor * direction[place]
    height = size
    if leaving < 0:
        for place in range(width):
            inverse[size, place] = direction[place]
        _activate(basis, size, step, side)
        height = size + 1
    else:
        _make_nonbasic(basis, leaving, width - 1, step, side)
        width -= 1
    if entering < 0:
        _deactivate(basis, -1 - entering, height - 1)
    basis.counts[SIZE] = width
    basis.counts[PIVOTS] += 1


@inlined_step_kernel
def _activate(basis: Basis, active: int, dual: float, side: float) -> None:
    basis.dual[active], basis.row_side[active] = dual, side
    if basis.row[active] >= 0:
        basis.is_active[basis.row[active]] = 1
    for entry in range(basis.length[active]):
        basis.by_column[uint64(basis.entry_columns[active, entry]), active] = basis.entries[active, entry]


@inlined_step_kernel
def _make_nonbasic(basis: Basis, place: int, last: int, reduced: float, side: float) -> None:
    column = basis.basic[place]
    basis.basic[place] = basis.basic[last]
    basis.position[basis.basic[place]] = place
    basis.position[column], basis.reduced[column], basis.side[column] = -1, reduced, side
    for active in range(basis.counts[SIZE]):
        basis.inverse[active, uint64(place)] = basis.inverse[active, uint64(last)]


@inlined_step_kernel
def _deactivate(basis: Basis, active: int, last: int) -> None:
    """The last active row takes its place."""
    to, source = uint64(active), uint64(last)
    if basis.row[to] >= 0:
        basis.is_active[basis.row[to]] = 0
    for entry in range(basis.length[to]):
        basis.by_column[uint64(basis.entry_columns[to, entry]), to] = 0.0
    if to == source:
        return
    for entry in range(basis.length[source]):
        column, value = basis.entry_columns[source, entry], basis.entries[source, entry]
        basis.entry_columns[to, entry], basis.entries[to, entry] = column, value
        basis.by_column[uint64(column), source], basis.by_column[uint64(column), to] = 0.0, value
    for place in range(last):
        basis.inverse[to, place] = basis.inverse[source, place]
    basis.length[to], basis.row[to], basis.level[to] = (
        basis.length[source],
        basis.row[source],
        basis.level[source],
    )
    basis.dual[to], basis.row_side[to] = basis.dual[source], basis.row_side[source]
