"""How large a program's variables and rows are likely to be, from its own numbers.

Every estimate starts from a right-hand side or a bound and spreads through the coefficients. So a change of unit
changes the estimates by that factor, and whatever is measured against them is free of units.
"""

from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.program import Program

NO_LIMIT = 1e20
"""Solvers take a limit this far out for none."""

_NOISE_BITS = 36
"""A right-hand side this far below its peers is rounding error, and says nothing of size."""
_TRUST_IN_BOUNDS = 1 / 3
"""A bound far above what the rows suggest is as a rule a stand-in for none, so it counts for little."""
_BOUND_BITS = 10
"""The most that a bound raises an estimate, and that an estimate passes a bound."""
_STAND_IN_BITS = 28
"""A bound from here up may stand for none, so it never shows a right-hand side to be rounding error."""
_PEER_BITS = 12
"""Limits this near each other are taken to be equally meant."""
_DISPUTE_BITS = 14
"""A limit this far above an estimate casts doubt on it."""
_NEIGHBOUR_BITS = 4
"""How far the likely size of an amount may pass the smallest term that shares a row with it."""
_SPREADS = 4
"""How many rows deep a size is passed on. Along a longer chain, losses in each link would add up."""
_SORTING_SPAN = 2.0**14
"""Wider than any range of logarithms, so that one sort orders values by group and then by size."""


class Magnitudes(NamedTuple):
    """Logarithms to base 2."""

    columns: Floats
    rows: Floats
    """Of a typical term of each row."""


def magnitudes(program: Program) -> Magnitudes:
    """Demands speak first: limits that a row breaks at zero. Any other limit may be a huge stand-in for none."""
    links, lower, upper = _Links(program), program.row_lower, program.row_upper
    demands = _credible(_logs(np.maximum(lower, -upper)), links)
    columns = links.spread(np.full(len(program.cost), np.nan), demands)
    if np.isnan(columns).any():
        caps = _credible(np.fmin(_logs(_stated(-lower)), _logs(_stated(upper))), links)
        ceilings = links.ceilings(caps)
        # The lowest go first, so that they reach a variable before its own stand-in does.
        for span in (_PEER_BITS, _PEER_BITS, np.inf):
            waiting = np.isnan(columns) & ~np.isnan(ceilings)
            if not waiting.any():
                break
            lowest = np.sort(ceilings[waiting])[waiting.sum() // 10]
            columns = links.spread(
                np.where(waiting & (ceilings <= lowest + span), ceilings, columns), demands
            )
    columns = _filled(columns)
    # A second opinion from all its rows frees a variable from the one odd row that reached it first.
    again = links.column_sizes(links.row_sizes(columns, demands))
    columns = np.where(np.isnan(again), columns, again)
    columns += np.nan_to_num(np.clip(_TRUST_IN_BOUNDS * (links.bounds - columns), 0, _BOUND_BITS))
    return Magnitudes(columns, _filled(links.row_sizes(columns, demands)))


def in_dispute(program: Program, sizes: Magnitudes) -> bool:
    """A demand of 1 with limits of 1e10 may be a trifle in a large program, or all that matters in a small one."""
    limits = (
        (program.lower, program.upper, sizes.columns),
        (program.row_lower, program.row_upper, sizes.rows),
    )
    return any((_extents(lower, upper) > size + _DISPUTE_BITS).any() for lower, upper, size in limits)


def magnitudes_at(program: Program, solution: Floats, sizes: Magnitudes) -> Magnitudes:
    """Estimates corrected by a solution. Its values count unless they are zero but for rounding."""
    links, values = _Links(program), _logs(np.abs(solution))
    if np.isnan(values).all():
        return sizes
    telling = values - sizes.columns > np.nanmax(values - sizes.columns) - _NOISE_BITS
    seeds = np.where(telling, np.maximum(values, np.where(program.integer, 0, -np.inf)), np.nan)
    columns = links.spread(seeds, np.full(len(sizes.rows), np.nan))
    columns = np.fmax(columns, links.column_sizes(links.row_sizes(columns)))
    columns = np.where(np.isnan(columns), sizes.columns, columns)
    return Magnitudes(columns, _filled(links.row_sizes(columns)))


def smallest_amount(program: Program) -> float:
    """The likely size of the objective's smallest term, or 0 if it has none. Larger ones may be mere penalties."""
    links, sizes = _Links(program), magnitudes(program).columns
    # A huge limit raises the estimates near it, so each is held to the lowest that its neighbours suggest.
    caps = _credible(_extents(program.row_lower, program.row_upper), links)
    lowest = links.ceilings(np.fmin(caps, links.smallest_terms(np.fmin(sizes, links.bounds))))
    terms = np.abs(program.cost) * np.exp2(np.fmin(sizes, lowest + _NEIGHBOUR_BITS))
    return float(terms[terms > 0].min()) if terms.any() else 0.0


class _Links:
    """The coefficients, as links that carry a size from rows to columns and back. NaN is an unknown size."""

    def __init__(self, program: Program) -> None:
        matrix, present = program.matrix, program.matrix.data != 0
        self._height, self._width = matrix.shape
        self._rows = np.repeat(np.arange(self._height), np.diff(matrix.indptr))[present]
        self._columns, self._logs = matrix.indices[present], np.log2(np.abs(matrix.data[present]))
        self.bounds = _extents(program.lower, program.upper)
        span = program.upper - program.lower
        boxed = (span > 0) & (span < NO_LIMIT)
        self._most = np.where(boxed, self.bounds + np.where(program.integer, 0, _BOUND_BITS), np.inf)
        self._least = np.where(program.integer, 0.0, -np.inf)

    def row_sizes(self, columns: Floats, limits: Floats | None = None) -> Floats:
        rows, terms = self._rows, self._logs + columns[self._columns]
        if limits is not None:
            rows, terms = np.concatenate([rows, np.arange(self._height)]), np.concatenate([terms, limits])
        lower, upper = _middle_values(rows, terms, self._height)
        return (lower + upper) / 2

    def smallest_terms(self, columns: Floats) -> Floats:
        smallest = np.full(self._height, np.nan)
        np.fmin.at(smallest, self._rows, self._logs + columns[self._columns])
        return smallest

    def column_sizes(self, rows: Floats) -> Floats:
        """In doubt the smaller, since a unit that is too large hides a variable in a solver's tolerance."""
        sizes = _middle_values(self._columns, rows[self._rows] - self._logs, self._width)[0]
        return np.maximum(np.minimum(sizes, self._most), self._least)

    def ceilings(self, caps: Floats) -> Floats:
        """The lowest that a variable's own bounds, or the cap on one of its rows, suggest."""
        lowest = self.bounds.copy()
        np.fmin.at(lowest, self._columns, caps[self._rows] - self._logs)
        return np.maximum(lowest, self._least)

    def spread(self, columns: Floats, limits: Floats) -> Floats:
        for _ in range(_SPREADS):
            unknown = np.isnan(columns)
            rows = limits if unknown.all() else np.where(np.isnan(limits), self.row_sizes(columns), limits)
            columns = np.where(unknown, self.column_sizes(rows), columns)
            if np.isnan(columns).sum() in (0, unknown.sum()):
                break
        return columns


def _logs(values: Floats) -> Floats:
    return np.log2(np.where((values > 0) & (values < np.inf), values, np.nan))


def _stated(upper: Floats) -> Floats:
    return np.where(upper < NO_LIMIT, upper, 0.0)


def _extents(lower: Floats, upper: Floats) -> Floats:
    return _logs(np.maximum(np.abs(_stated(-lower)), np.abs(_stated(upper))))


def _credible(limits: Floats, links: _Links) -> Floats:
    known = np.sort(limits[~np.isnan(limits)])
    if not len(known):
        return limits
    modest = np.where(links.bounds < _STAND_IN_BITS, links.bounds, np.nan)
    peers = np.fmax(known[3 * len(known) // 4], links.row_sizes(modest))
    return np.where(limits < peers - _NOISE_BITS, np.nan, limits)


def _middle_values(groups: Ints, values: Floats, count: int) -> tuple[Floats, Floats]:
    """The lower and the upper median of each group's known values."""
    known = ~np.isnan(values)
    groups = groups[known]
    ordered = np.append(np.sort(groups * _SORTING_SPAN + values[known]), np.nan)
    sizes = np.bincount(groups, minlength=count)
    starts = np.cumsum(sizes) - sizes
    shifts = np.where(sizes > 0, np.arange(count) * _SORTING_SPAN, np.nan)
    return ordered[starts + (sizes - 1) // 2] - shifts, ordered[starts + sizes // 2] - shifts


def _filled(sizes: Floats) -> Floats:
    """What nothing speaks for is taken to be like the rest."""
    unknown = np.isnan(sizes)
    if not unknown.any():
        return sizes
    return np.where(unknown, 0.0 if unknown.all() else np.median(sizes[~unknown]), sizes)
