"""A mixed-integer linear program as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from vppdecomp.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost @ x + offset`, with `row_lower <= matrix @ x <= row_upper` and `lower <= x <= upper`.

    Programs share arrays, so none is ever changed in place.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    matrix: "csr_array"
    row_lower: Floats
    row_upper: Floats
    offset: float = 0.0
    shared: tuple[Ints, ...] = ()
    """For each stage of the tree, the columns that all scenarios under one node must agree on."""
    column_names: Sequence[str] = ()
    row_names: Sequence[str] = ()

    @property
    def shared_columns(self) -> Ints:
        return np.concatenate([np.empty(0, dtype=np.int64), *self.shared])

    def value(self, solution: Floats) -> float:
        return float(self.cost @ solution + self.offset)

    def fixed(self, columns: Ints, values: Floats) -> "Program":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)

    def within(self, columns: Ints, least: Floats, most: Floats) -> "Program":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns], upper[columns] = np.maximum(lower[columns], least), np.minimum(upper[columns], most)
        return replace(self, lower=lower, upper=upper)

    def with_whole_bounds(self) -> "Program":
        """`fixed` overrides bounds, so a rounded integer must not be able to pass one."""
        columns = np.flatnonzero(self.integer)
        lower, upper = self.lower[columns], self.upper[columns]
        least, most = np.ceil(lower - 1e-9), np.floor(upper + 1e-9)
        unchanged = np.array_equal(least, lower) and np.array_equal(most, upper)
        return self if unchanged else self.within(columns, least, most)

    def with_integers_of(self, solution: Floats) -> "Program":
        """The linear program that is left when the integers keep their values in `solution`."""
        columns = np.flatnonzero(self.integer)
        return self.fixed(columns, np.round(solution[columns])).relaxed()

    def relaxed(self) -> "Program":
        return replace(self, integer=np.zeros_like(self.integer))

    def with_extra_cost(self, columns: Ints, extra: Floats) -> "Program":
        cost = self.cost.copy()
        cost[columns] += extra
        return replace(self, cost=cost)
