"""One solve in progress: what every method works with and reports to."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.ranks.clock import Clock, signalled
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.incumbent import Incumbent
from vppdecomp.engine.solvers import make_solver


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


@dataclass(eq=False)
class Search:
    problem: Problem
    options: Options
    world: World
    clock: Clock
    on_progress: Callable[[Progress], None] = lambda progress: None
    on_note: Callable[[str], None] = lambda text: None
    on_checkpoint: Callable[["Search"], None] | None = None
    """Collective."""
    iteration: int = 0
    read_duals: Callable[[], Duals | None] = lambda: None
    """The latest state of progressive hedging; before it starts, a state to start from."""
    branches: list[Branch] = field(default_factory=list)
    """The same on all ranks."""
    advice: str = ""
    """For a solve that stalls: what the rest of the gap is, and how to go on."""
    residuals: Residuals = field(default_factory=Residuals)
    has_saved_plan: bool = False
    incumbent: Incumbent = field(init=False)

    def __post_init__(self) -> None:
        self.incumbent = Incumbent(self.problem, self.world)
        self.solver = make_solver(
            self.options.solver, self.clock, lambda reason: self.on_note(reason), self.options.tuning
        )
        self._saved_at = self.clock.elapsed

    @property
    def is_checkpoint_due(self) -> bool:
        """The first plan is saved at once, since a job can be killed without warning."""
        is_first = not self.has_saved_plan and math.isfinite(self.incumbent.objective)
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
        self._saved_at, self.has_saved_plan = self.clock.elapsed, math.isfinite(self.incumbent.objective)
