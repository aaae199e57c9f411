"""What a model hands to the engine."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.responses import PriceResponse
from vppdecomp.engine.problem.risk import Risk
from vppdecomp.engine.problem.tree import Tree


@dataclass(frozen=True, eq=False)
class Monotone:
    """Across the nodes of one stage, each shared variable never falls as its key rises.

    Nodes with equal keys get equal values.
    """

    stage: int
    keys: Floats
    """`keys[node, variable]`"""


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the expected cost of the scenarios' programs, plus a risk term if there is one."""

    tree: Tree
    widths: tuple[int, ...]
    """The number of shared variables at each stage of the tree. Any may be 0."""
    program: Callable[[int], Program]
    """Builds a leaf's program. A rank calls it only for leaves that it works on, maybe many times."""
    risk: Risk | None = None
    monotone: Monotone | None = None
    price_response: Callable[[], PriceResponse] | None = None
    rho: Callable[[int], Floats] | None = None
    """A leaf's own choice of the penalty for each of its shared variables, NaN where it has none."""
    light: bool = False
    """The extensive form is so small that a solver's heavier searches would only cost time."""

    @classmethod
    def single(cls, program: Program, light: bool = False) -> "Problem":
        """A problem with one scenario, such as a robust model."""
        return cls(Tree.single(), (0,), lambda leaf: program, light=light)

    @cached_property
    def subtrees(self) -> Ints:
        """For each leaf, the number of the independent part of the problem that it belongs to."""
        if self.risk is not None or self.monotone is not None:
            return self.tree.nodes[0]
        stages = np.flatnonzero(self.widths)
        return self.tree.nodes[stages[0]] if len(stages) else np.arange(self.tree.leaves)

    @property
    def subtree_count(self) -> int:
        return int(self.subtrees[-1]) + 1

    @cached_property
    def stage_starts(self) -> Ints:
        """Shared variables are numbered through the whole tree; this is each stage's first, then their count."""
        return np.concatenate([[0], np.cumsum(self.tree.node_counts * self.widths)])

    def variables(self, leaves: Ints) -> Ints:
        """The tree-wide numbers of each leaf's shared variables, in the order of `Program.shared_columns`."""
        stage, place = self._stage_and_place
        first = self.stage_starts[stage] + place
        return first + self.tree.nodes[:, leaves][stage].T * np.asarray(self.widths)[stage]

    def shortened(self, plan: Plan) -> Plan:
        """The plan as it is kept: in schedules if there is a price response, which take a tenth of the memory."""
        if self.price_response is None or plan.is_short or not len(plan.leaves):
            return plan
        schedules = self.price_response().shorten(plan.leaves, np.array(plan.solutions))
        return Plan(plan.leaves, schedules, plan.costs, is_short=True)

    def in_full(self, plan: Plan) -> Plan:
        """The plan with a value for each column of each program."""
        if self.price_response is None or not plan.is_short:
            return plan
        return Plan(
            plan.leaves, self.price_response().expand(plan.leaves, np.asarray(plan.solutions)), plan.costs
        )

    @cached_property
    def _stage_and_place(self) -> tuple[Ints, Ints]:
        stage = np.repeat(np.arange(len(self.widths)), self.widths)
        return stage, np.concatenate([np.arange(width) for width in self.widths])
