"""The two kinds of solve, for a plan or for a policy, behind what the runner asks of either."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vppdecomp.engine.methods import run_method
from vppdecomp.engine.options import Options
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.choice import Choice, agree_on_method
from vppdecomp.engine.search.failure import salvage
from vppdecomp.engine.search.state import BaseSearch, Duals, Search
from vppdecomp.errors import InputError
from vppdecomp.models.base import Audit, Model
from vppdecomp.models.staged import StagedModel
from vppdecomp.runs.plan_checkpoint import load_checkpoint, save_checkpoint
from vppdecomp.runs.soundness import require_sound
from vppdecomp.runs.stored_tables import TableWriter


@dataclass
class WarmStart:
    """Carries multipliers from one `ph` solve to the next. They are used if the tree has the same shape."""

    duals: Duals | None = None
    shape: Any = None


class Solving(ABC):
    """Every method is collective."""

    search: BaseSearch[Any]
    choice: Choice
    storing_seconds: float

    @abstractmethod
    def run(self, warm: WarmStart) -> str:
        """Returns the status, or raises `InfeasibleError`."""

    @abstractmethod
    def salvage(self, error: Exception) -> bool:
        """After `run` has failed. Returns whether there is something to store."""

    def release(self, warm: WarmStart) -> None:  # noqa: B027
        """After the last checkpoint: free what only the method needed."""

    @abstractmethod
    def store(self, writer: TableWriter) -> Audit:
        """Writes the tables and audits them. Raises if they are not sound."""

    @abstractmethod
    def save(self, checkpoints: Path) -> None: ...

    @abstractmethod
    def resume(self, checkpoints: Path) -> None: ...


class PlanSolving(Solving):
    search: Search

    def __init__(self, model: Model[Any], options: Options, world: World, clock: Clock) -> None:
        self._model, self.search = model, Search(model.problem(), options, world, clock)
        self.choice = agree_on_method(self.search)
        held_here = self.search.scenarios / (1 if self.choice.method == "ef" else world.size)
        self.storing_seconds = model.storing_seconds * held_here

    @property
    def _shape(self) -> Any:
        problem = self.search.problem
        return problem.widths, problem.tree.nodes.tobytes(), problem.risk is None

    def run(self, warm: WarmStart) -> str:
        if warm.shape == self._shape and self.search.read_duals() is None:
            start = warm.duals
            self.search.read_duals = lambda: start
        return run_method(self.search, self.choice.method)

    def salvage(self, error: Exception) -> bool:
        return salvage(self.search, error)

    def release(self, warm: WarmStart) -> None:
        duals = self.search.read_duals()
        warm.duals, warm.shape, self.search.read_duals = duals, self._shape, lambda: duals

    def store(self, writer: TableWriter) -> Audit:
        model, world, incumbent = self._model, self.search.world, self.search.incumbent
        audit = model.audit_pieces(writer.passed(model.tabulate_in_pieces(incumbent.plan, world)), world)
        require_sound(audit, self.search, -1 if model.sense == "max" else 1)
        return audit

    def save(self, checkpoints: Path) -> None:
        save_checkpoint(checkpoints, self.search)

    def resume(self, checkpoints: Path) -> None:
        load_checkpoint(checkpoints, self.search)
        self.search.has_saved_plan = math.isfinite(self.search.incumbent.objective)


def start_solving(
    model: Model[Any], options: Options, world: World, clock: Clock, resumes_policy: bool | None = None
) -> Solving:
    """`resumes_policy` says which kind of checkpoint there is to go on with, if there is one."""
    if (
        resumes_policy is not None
        and options.method != "auto"
        and resumes_policy != (options.method == "sddp")
    ):
        held = "a policy, which only" if resumes_policy else "a plan, which every method but"
        raise InputError(
            f"the run's checkpoint holds {held} sddp can go on with. Leave out --method, or choose another --out."
        )
    choice = None if resumes_policy is False else choose_cuts(model, options, resumes_policy is True)
    if choice is None:
        return PlanSolving(model, options, world, clock)
    from vppdecomp.runs.policy_solving import PolicySolving

    assert isinstance(model, StagedModel)
    return PolicySolving(model, choice, options, world, clock)


def choose_cuts(model: Model[Any], options: Options, resumes_policy: bool = False) -> Choice | None:
    """The choice of `sddp`, or None for a method that lists the tree. Refuses a method that does not suit the case."""
    if not isinstance(model, StagedModel):
        if options.method == "sddp":
            raise InputError(f"method sddp does not suit this problem: {model.why_no_stages}.")
        return None
    has_risk = model.settings.nested_risk.weight > 0
    if options.method == "sddp":
        reason = "as asked"
    elif options.method != "auto":
        if has_risk:
            raise InputError(
                f"nested_risk: method {options.method} has no nested risk measure. "
                "Use --method sddp, or set nested_risk.weight = 0."
            )
        return None
    elif resumes_policy or has_risk:
        reason = "the run holds a policy" if resumes_policy else "only it has a nested risk measure"
    elif (found := model.reason_for_cuts(options)) is None:
        return None
    else:
        reason = found
    if (obstacle := model.obstacle_to_cuts()) is not None:
        raise InputError(f"method sddp does not suit this problem: {obstacle}.")
    return Choice("sddp", reason)
