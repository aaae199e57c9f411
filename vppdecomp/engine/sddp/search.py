"""A solve by cuts in progress: the policy, its bound, and the latest estimate of its cost."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.graph import Graph, Paths
from vppdecomp.engine.ranks.clock import Clock, Unlimited
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.sddp.assessment import Estimate
from vppdecomp.engine.sddp.policy import CutPolicy
from vppdecomp.engine.search.incumbent import RELATIVE_TOLERANCE, relative_gap
from vppdecomp.engine.search.state import BaseSearch
from vppdecomp.engine.solvers import make_solver


class Purpose(IntEnum):
    """Each has its own stream of random numbers, so the final paths are new to the policy."""

    TRAINING = 0
    WATCHING = 1
    FINAL = 2


@dataclass
class Bracket:
    """The same on all ranks."""

    resolution: float
    bound: float = -math.inf
    estimate: Estimate = Estimate()  # noqa: RUF009
    is_final: bool = False
    """Whether the estimate is from fresh paths that were kept. Others only watch the progress."""
    may_stop: bool = False
    """Whether there were enough of them to claim the gap."""

    @property
    def objective(self) -> float:
        return self.estimate.mean

    @property
    def gap(self) -> float:
        """From the worse end of the interval."""
        worst = self.estimate.worst
        return relative_gap(worst, min(self.bound, worst), self.resolution)

    def within(self, gap: float) -> bool:
        return self.is_final and self.may_stop and self.gap <= max(gap, RELATIVE_TOLERANCE)


class PolicySearch(BaseSearch[Bracket]):
    def __init__(self, graph: Graph, options: Options, world: World, clock: Clock) -> None:
        super().__init__(options, world, clock)
        # A stage is soon solved, and a policy must still be assessed after the clock has expired.
        self.solver = make_solver(
            options.solver, Unlimited(), lambda reason: self.on_note(reason), options.tuning
        )
        self.policy = CutPolicy(graph, self.solver)
        self.scenarios, self.incumbent = graph.leaves, Bracket(RELATIVE_TOLERANCE * self.policy.money)
        self.paths: Paths | None = None
        """This rank's part of those on which the final estimate was made."""
        self.is_strong = False
        """Whether the cuts take integers into account."""

    @property
    def has_plan(self) -> bool:
        """Any cuts are a policy, assessed or not."""
        return self.iteration > 0

    def random(self, purpose: Purpose) -> np.random.Generator:
        """The same on all ranks, and new in each iteration."""
        return np.random.default_rng([purpose, self.iteration])
