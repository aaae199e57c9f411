"""A solve on a listed tree: its checkpoints, and the storing and audit of its plan."""

from pathlib import Path
from typing import Any

from vppdecomp.engine.choice import agree_on_method
from vppdecomp.engine.methods import run_method
from vppdecomp.engine.options import Options
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.failure import salvage
from vppdecomp.engine.search.state import Search
from vppdecomp.models.base import Audit, Model
from vppdecomp.runs.plan_checkpoint import load_checkpoint, save_checkpoint
from vppdecomp.runs.solving import Solving, WarmStart
from vppdecomp.runs.soundness import require_sound
from vppdecomp.runs.stored_tables import TableWriter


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
        self.search.has_saved_plan = self.search.has_plan
