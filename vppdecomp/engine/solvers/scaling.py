"""Restates a program in units that suit a solver's absolute tolerances.

All units are powers of two, so no digit is lost either way. Numbers that are of a good size already stay as written.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.engine.problem.magnitudes import NO_LIMIT, Magnitudes
from vppdecomp.engine.problem.program import Program

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Sizes are logarithms to base 2. Solvers' tolerances are near -23, and their arithmetic ends 52 below a number.
_GOOD_SIZES = (-6, 17)
_BEARABLE_SIZES = (-14, 26)
"""For the odd row or column of an LP, whose answer is checked."""
_TARGET_SIZE = 4
_LEAST_TYPICAL_COST = -3
_TARGET_COST = 3
_LARGEST_GOOD_COST = 23
_LARGEST_COST = 50
"""A little more, and solvers take a cost for infinite."""
_SMALLEST_GOOD_COST = -17
_NOISE_BITS = 43
"""A cost this far below the typical one is what is left when two others cancel."""
_COST_STEP = 4
"""Units of money are coarse, so that like programs get the same one and a warm solver keeps its costs."""


@dataclass(frozen=True, eq=False)
class Scaling:
    """The units of the rows and columns, for all programs with one matrix. None stands for units of 1."""

    columns: Floats | None
    rows: Floats | None
    matrix: "csr_array"
    """In these units. It is never the program's own object, so a cache of scalings keeps no program alive."""

    @classmethod
    def of(cls, program: Program, sizes: Magnitudes, lenient: bool = False, finer: int = 0) -> "Scaling":
        """`finer` makes all units smaller by that power of two, which tightens a solver's tolerance as much."""
        matrix = program.matrix
        if lenient and all(map(_bearable, sizes)):
            columns, rows = np.zeros(matrix.shape[1]), np.zeros(matrix.shape[0])
        else:
            columns, rows = (_exponents(part) - finer for part in sizes)
            columns[program.integer] = 0
        if not (columns.any() or rows.any()):
            return cls(None, None, _with_values(matrix, matrix.data))
        columns, rows = np.exp2(columns), np.exp2(rows)
        values = matrix.data * columns[matrix.indices] / np.repeat(rows, np.diff(matrix.indptr))
        return cls(columns, rows, _with_values(matrix, values))

    @cached_property
    def transposed(self) -> "csr_array":
        return self.matrix.T

    @cached_property
    def absolute_transposed(self) -> "csr_array":
        return _with_values(self.matrix, np.abs(self.matrix.data)).T

    def apply(self, program: Program, finer: int = 0, every_cost: bool = False) -> "Scaled":
        """`finer` is for the unit of money. `every_cost` fits that unit to the smallest cost too."""
        cost, lower, upper = program.cost, program.lower, program.upper
        row_lower, row_upper = program.row_lower, program.row_upper
        if self.columns is not None and self.rows is not None:
            cost = cost * self.columns
            lower, upper = _limits_in(self.columns, lower, upper)
            row_lower, row_upper = _limits_in(self.rows, row_lower, row_upper)
        money, typical, smallest = _money_unit(cost, finer, every_cost)
        cost, offset = cost / money, program.offset / money
        restated = Program(cost, lower, upper, program.integer, self.matrix, row_lower, row_upper, offset)
        return Scaled(restated, self, money, typical / money, smallest / money)

    def is_like(self, other: "Scaling") -> bool:
        """Whether no unit differs by more than the range of good sizes can take up."""
        return all(
            np.all(np.abs(_logs(mine) - _logs(theirs)) <= _TARGET_SIZE - _GOOD_SIZES[0])
            for mine, theirs in ((self.columns, other.columns), (self.rows, other.rows))
        )


@dataclass(frozen=True, eq=False)
class Scaled:
    """A program as a solver sees it, and the way back to its own units."""

    program: Program
    scaling: Scaling
    money: float
    typical_cost: float
    smallest_cost: float
    """Both in the solver's units."""

    def to_solver(self, solution: Floats) -> Floats:
        return solution if self.scaling.columns is None else solution / self.scaling.columns

    def solution(self, found: Floats) -> Floats:
        return found if self.scaling.columns is None else found * self.scaling.columns

    def row_duals(self, found: Floats) -> Floats:
        return found * (self.money if self.scaling.rows is None else self.money / self.scaling.rows)


def _with_values(matrix: "csr_array", values: Floats) -> "csr_array":
    return type(matrix)((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def _logs(units: Floats | None) -> Floats | float:
    return 0.0 if units is None else np.log2(units)


def _bearable(sizes: Floats) -> bool:
    if not len(sizes):
        return True
    least, middle, most = np.sort(sizes)[[0, len(sizes) // 2, -1]]
    return (
        _BEARABLE_SIZES[0] <= least
        and most <= _BEARABLE_SIZES[1]
        and _GOOD_SIZES[0] <= middle <= _GOOD_SIZES[1]
    )


def _exponents(sizes: Floats) -> Floats:
    good = (_GOOD_SIZES[0] <= sizes) & (sizes <= _GOOD_SIZES[1])
    return np.where(good, 0.0, np.round(sizes) - _TARGET_SIZE)


def _limits_in(units: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    return np.where(lower > -NO_LIMIT, lower / units, -np.inf), np.where(
        upper < NO_LIMIT, upper / units, np.inf
    )


def _money_unit(cost: Floats, finer: int, every_cost: bool) -> tuple[float, float, float]:
    """The unit, the typical cost, and the smallest that is more than noise."""
    sizes = np.abs(cost[cost != 0])
    sizes.sort()
    if not len(sizes) or not math.isfinite(sizes[-1]):
        return 1.0, 0.0, 0.0
    typical = float(sizes[len(sizes) // 2])
    smallest = float(sizes[sizes.searchsorted(typical / 2**_NOISE_BITS)])
    bottom, middle, top = math.log2(smallest), math.log2(typical), math.log2(sizes[-1])
    least, most = top - _LARGEST_GOOD_COST, middle - _LEAST_TYPICAL_COST
    # Where most costs are penalties, the few that matter must not be scaled out of sight.
    if every_cost or least > 0:
        most = min(most, max(bottom - _SMALLEST_GOOD_COST, least))
    if least > most:
        exponent = (least + most) / 2
    elif least <= 0 <= most:
        exponent = 0
    else:
        aim = (bottom if least > 0 else middle) - _TARGET_COST
        exponent = min(max(_COST_STEP * round(aim / _COST_STEP), least), most)
    return 2.0 ** round(max(exponent - finer, top - _LARGEST_COST)), typical, smallest
