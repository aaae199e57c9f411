"""One bundle's program, and what is remembered from solving it."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.hedging.layout import Layout
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.stack import Stack, stack


@dataclass(eq=False)
class Subproblem:
    stack: Stack
    layout_columns: Ints
    """Which columns of the layout's arrays it shares."""
    columns: Ints
    """Where those variables are in its program."""
    bases: dict[str, Any] = field(default_factory=dict)
    """The last basis of each kind of linear solve."""
    priced: Floats | None = None
    """The solution of the last Lagrangian solve."""
    priced_whole: bool = False
    """Whether its integers are whole."""
    minimum: float = -math.inf
    """The bound of that solve."""
    priced_with: Floats | None = None
    """The multipliers of that solve."""
    failures: int = 0
    """Linear solves in a row that ended in a solver error."""
    planned: Floats | None = None
    """Its part of the last plan."""

    @classmethod
    def build(cls, layout: Layout, row: int) -> "Subproblem":
        bundles = layout.bundles
        stacked = stack(bundles.problem, bundles.leaves(layout.owned[row]))
        layout_columns = np.flatnonzero(layout.shared[row])
        variables = bundles.variables[layout.slots[row, layout_columns]]
        return cls(stacked, layout_columns, stacked.columns_of(variables))

    @property
    def program(self) -> Program:
        return self.stack.program

    def with_multipliers(self, multipliers: Floats) -> Program:
        return self.program.with_extra_cost(self.columns, multipliers[self.layout_columns])

    def floor(self, solution: Floats) -> float:
        """A lower bound on the cost of any solution with these shared values."""
        if self.priced_with is None:
            return -math.inf
        return self.minimum - float(self.priced_with[self.layout_columns] @ solution[self.columns])
