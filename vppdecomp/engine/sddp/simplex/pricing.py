"""Finds a broken limit: a bound or a row, else a cut of the shortlist, else any cut."""

from numba import uint64

from vppdecomp.arrays import Floats
from vppdecomp.engine.compiled.kernels import inlined_step_kernel
from vppdecomp.engine.sddp.simplex.pivoting import NONE
from vppdecomp.engine.sddp.simplex.workspace import SHORTLIST, SIZE, WORK, Basis, Lp

_PICKS = 8
"""A scan shortlists the most broken cut from each of this many stretches."""


@inlined_step_kernel
def choose_leaving(
    lp: Lp, basis: Basis, cuts: Floats, first: int, count: int, tolerance: float
) -> tuple[int, float]:
    """The position of a basic column, or -1 for a row, which is then copied after the active ones; and its move.

    The cuts are `count` columns of `cuts`, from `first` on.
    """
    size, x, leaving, move, worst = basis.counts[SIZE], basis.x, NONE, 0.0, 0.0
    for place in range(size):
        column = uint64(basis.basic[place])
        needed = min(max(x[column], lp.lower[column]), lp.upper[column]) - x[column]
        if abs(needed) > max(worst, tolerance):
            leaving, move, worst = place, needed, abs(needed)
    broken, level = -1, 0.0
    for row in range(len(lp.row_lower)):
        if basis.is_active[row]:
            continue
        activity = 0.0
        for entry in range(lp.row_starts[row], lp.row_starts[row + 1]):
            activity += lp.coefficients[entry] * x[lp.row_columns[entry]]
        nearest = min(max(activity, lp.row_lower[row]), lp.row_upper[row])
        if abs(nearest - activity) > max(worst, tolerance):
            broken, level, move, worst = row, nearest, nearest - activity, abs(nearest - activity)
    basis.counts[WORK] += len(lp.coefficients) // 2
    copy, listed, breach = _worst_listed(lp, basis, max(worst, tolerance))
    if copy < 0 and worst == 0.0 and _scan(lp, basis, cuts, first, count, tolerance):
        copy, listed, breach = _worst_listed(lp, basis, tolerance)
    if copy >= 0:
        _copy_cut(lp, basis, copy, listed)
        return -1, -breach
    if broken >= 0:
        start, length = lp.row_starts[broken], lp.row_starts[broken + 1] - lp.row_starts[broken]
        for entry in range(length):
            basis.entry_columns[size, entry] = lp.row_columns[start + entry]
            basis.entries[size, entry] = lp.coefficients[start + entry]
        basis.length[size], basis.row[size], basis.level[size] = length, broken, level
        return -1, move
    return leaving, move


@inlined_step_kernel
def _worst_listed(lp: Lp, basis: Basis, worst: float) -> tuple[int, int, float]:
    found_copy, found, breaches = -1, -1, basis.breaches
    for copy in range(lp.cut_columns.shape[0]):
        for listed in range(SHORTLIST):
            breaches[listed] = 0.0
        for term in range(lp.cut_columns.shape[1]):
            value = basis.x[lp.cut_columns[copy, term]]
            if value != 0.0:
                for listed in range(SHORTLIST):
                    breaches[listed] += value * basis.shortlist[copy, term, listed]
        for listed in range(min(basis.cursor[copy], SHORTLIST)):
            if breaches[listed] > worst:
                found_copy, found, worst = copy, listed, breaches[listed]
    basis.counts[WORK] += lp.cut_columns.size * SHORTLIST // 8
    return found_copy, found, worst


@inlined_step_kernel
def _copy_cut(lp: Lp, basis: Basis, copy: int, listed: int) -> None:
    size, length = basis.counts[SIZE], 0
    for term in range(lp.cut_columns.shape[1]):
        value = basis.shortlist[copy, term, listed]
        if value != 0.0:
            basis.entry_columns[size, length], basis.entries[size, length] = lp.cut_columns[copy, term], value
            length += 1
    basis.length[size], basis.row[size], basis.level[size] = length, -1 - basis.listed[copy, listed], 0.0


@inlined_step_kernel
def _scan(lp: Lp, basis: Basis, cuts: Floats, first: int, count: int, tolerance: float) -> bool:
    """Whether any cut is broken. Only the terms that moved since the last scan are gone over."""
    found, stretch = False, count // _PICKS + 1
    for copy in range(lp.cut_columns.shape[0]):
        excess, moved = basis.excess[copy], 0
        for term in range(lp.cut_columns.shape[1]):
            value = basis.x[lp.cut_columns[copy, term]]
            change = value - basis.scanned[copy, term]
            if abs(change) > 1e-13:
                basis.scanned[copy, term], basis.candidates[moved], basis.ratios[moved] = value, term, change
                moved += 1
        basis.counts[WORK] += count * (moved + 2) // 6
        for start in range(0, moved, 4):
            _add_four_terms(basis, excess, cuts, first, count, start, moved)
        for start in range(0, count, stretch):
            part, broken = excess[start : min(start + stretch, count)], 0
            for cut in range(len(part)):
                broken += part[cut] > tolerance
            if broken:
                _shortlist(basis, cuts, copy, first + start + _largest(part))
                found = True
    return found


@inlined_step_kernel
def _add_four_terms(
    basis: Basis, excess: Floats, cuts: Floats, first: int, count: int, start: int, end: int
) -> None:
    """Four at once, since loading and storing the sums takes longer than the arithmetic."""
    terms, changes, last = basis.candidates, basis.ratios, end - 1
    one, two = cuts[terms[start], first:], cuts[terms[min(start + 1, last)], first:]
    three, four = cuts[terms[min(start + 2, last)], first:], cuts[terms[min(start + 3, last)], first:]
    a, b = changes[start], changes[start + 1] if start + 1 < end else 0.0
    c, d = changes[start + 2] if start + 2 < end else 0.0, changes[start + 3] if start + 3 < end else 0.0
    for cut in range(count):
        excess[cut] += a * one[cut] + b * two[cut] + c * three[cut] + d * four[cut]


@inlined_step_kernel
def _largest(values: Floats) -> int:
    best, most = 0, values[0]
    for place in range(len(values)):
        if values[place] > most:
            best, most = place, values[place]
    return best


@inlined_step_kernel
def _shortlist(basis: Basis, cuts: Floats, copy: int, cut: int) -> None:
    place = basis.cursor[copy] % SHORTLIST
    basis.cursor[copy] += 1
    basis.listed[copy, place] = cut
    for term in range(cuts.shape[0]):
        basis.shortlist[copy, term, place] = cuts[term, cut]
