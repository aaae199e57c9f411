"""One solve in progress: what every method works with and reports to."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.ranks.clock import Clock, signalled
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.incumbent import Incumbent
from vppdecomp.engine.solvers import Solver, make_solver


class Progress(NamedTuple):
    """An objective or bound that does not exist yet is infinite."""

    seconds: float
    iteration: int
    step: str
    objective: float
    bound: float
    gap: float


class Residuals(NamedTuple):
    """Of progressive hedging, as root mean squares. NaN where a method has none."""

    primal_residual: float = math.nan
    """The scenarios' distance from the center."""
    dual_residual: float = math.nan
    """Rho times the center's last move."""
    rho: float = math.nan
    """Its mean."""


@dataclass(frozen=True, eq=False)
class Duals:
    """The state of progressive hedging, in a form that does not depend on ranks or bundles."""

    leaves: Ints
    """Those whose multipliers this rank holds."""
    multipliers: Floats
    """A row for each leaf and a column for each of its shared variables, then one for a risk threshold."""
    variables: Ints
    """Tree-wide numbers of the variables that `center` and `rho` describe. These three are on every rank."""
    center: Floats
    rho: Floats

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(values).all() for values in (self.multipliers, self.center, self.rho))


@dataclass(frozen=True)
class Branch:
    """A box of shared variables in one independent subtree. A subtree's open branches cover all its plans."""

    subtree: int
    bound: float
    """On the subtree's share of the objective within the box."""
    limits: tuple[tuple[int, float, float], ...] = ()
    """Tree-wide numbers of variables, each with its least and its most."""


class Standing(Protocol):
    """Objective and bound so far, the same on all ranks."""

    @property
    def objective(self) -> float: ...

    @property
    def bound(self) -> float: ...

    @property
    def gap(self) -> float: ...

    @property
    def resolution(self) -> float: ...

    def within(self, gap: float) -> bool: ...


StandingT = TypeVar("StandingT", bound=Standing)


class BaseSearch(Generic[StandingT]):
    """What every solve has, whether it seeks a plan or a policy."""

    incumbent: StandingT
    scenarios: int
    solver: Solver

    def __init__(self, options: Options, world: World, clock: Clock) -> None:
        self.options, self.world, self.clock = options, world, clock
        self.on_progress: Callable[[Progress], None] = lambda progress: None
        self.on_note: Callable[[str], None] = lambda text: None
        self.on_checkpoint: Callable[[Any], None] | None = None
        """Collective. It is given the search."""
        self.iteration = 0
        self.advice = ""
        """For a solve that stalls: what the rest of the gap is, and how to go on."""
        self.residuals = Residuals()
        self.has_saved_plan = False
        self._saved_at = clock.elapsed

    @property
    def has_plan(self) -> bool:
        return math.isfinite(self.incumbent.objective)

    @property
    def is_checkpoint_due(self) -> bool:
        """The first plan is saved at once, since a job can be killed without warning."""
        is_first = not self.has_saved_plan and self.has_plan
        return is_first or self.clock.elapsed - self._saved_at >= self.options.checkpoint_interval

    @property
    def gap_reached(self) -> bool:
        return self.incumbent.within(self.options.gap)

    def report(self, step: str) -> None:
        incumbent = self.incumbent
        self.on_progress(
            Progress(
                self.clock.elapsed, self.iteration, step, incumbent.objective, incumbent.bound, incumbent.gap
            )
        )

    def stop_reason(self) -> str | None:
        """Collective: the status to stop with, if any. Saves a checkpoint when one is due."""
        flags = np.array([signalled(), self.clock.remaining <= 0, self.is_checkpoint_due], dtype=float)
        interrupted, late, due = self.world.max(flags) > 0
        if self.gap_reached:
            return "gap_reached"
        if self.clock.stopped is None and (interrupted or late):
            self.clock.stopped = "interrupted" if interrupted else "time_limit"
        if due and self.clock.stopped is None:
            self.save()
        return self.clock.stopped

    def save(self) -> None:
        """Collective."""
        if self.on_checkpoint is not None:
            with self.world.stopwatch.phase("store"):
                self.on_checkpoint(self)
        self._saved_at, self.has_saved_plan = self.clock.elapsed, self.has_plan


class Search(BaseSearch[Incumbent]):
    """The search for a plan on a listed tree."""

    def __init__(self, problem: Problem, options: Options, world: World, clock: Clock) -> None:
        super().__init__(options, world, clock)
        self.problem, self.scenarios, self.incumbent = problem, problem.tree.leaves, Incumbent(problem, world)
        self.solver = make_solver(options.solver, clock, lambda reason: self.on_note(reason), options.tuning)
        self.read_duals: Callable[[], Duals | None] = lambda: None
        """The latest state of progressive hedging; before it starts, a state to start from."""
        self.branches: list[Branch] = []
        """The same on all ranks."""
