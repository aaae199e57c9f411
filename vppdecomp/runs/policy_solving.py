"""A solve by `sddp`: its checkpoints, and the storing and audit of its policy."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from vppdecomp.engine.choice import Choice
from vppdecomp.engine.methods import run_method
from vppdecomp.engine.options import Options
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.sddp.assessor import Assessor
from vppdecomp.engine.sddp.policy import PortableCuts
from vppdecomp.engine.sddp.search import PolicySearch
from vppdecomp.errors import InputError
from vppdecomp.models.base import Audit
from vppdecomp.models.staged import StagedModel
from vppdecomp.runs.checkpoint import POLICY_FORMAT, read_checkpoint, write_checkpoint
from vppdecomp.runs.policy import policy_tables
from vppdecomp.runs.solving import Solving, WarmStart
from vppdecomp.runs.soundness import require_sound_paths
from vppdecomp.runs.stored_tables import TableWriter


class PolicySolving(Solving):
    search: PolicySearch
    storing_seconds = 0.5

    def __init__(
        self, model: StagedModel[Any], choice: Choice, options: Options, world: World, clock: Clock
    ) -> None:
        self._model, self.choice = model, choice
        if world.size > 1 and len(set(world.gather_all(model.graph.fingerprint))) > 1:
            raise InputError(
                "the ranks built different stages from this case; seed any random numbers that its module draws"
            )
        self.search = PolicySearch(model.graph, options, world, clock)

    def run(self, warm: WarmStart) -> str:
        return run_method(self.search, "sddp")

    def salvage(self, error: Exception) -> bool:
        """Any rank's cuts are valid, wherever it left off."""
        search, policy = self.search, self.search.policy
        known = (policy.cuts, policy.references, search.iteration, search.incumbent.bound)
        policy.cuts, policy.references, search.iteration, search.incumbent.bound = search.world.broadcast(
            known
        )
        search.on_progress = lambda progress: None  # which may be what failed
        try:
            with search.world.together():
                Assessor(search).conclude(0.0)
        except Exception:
            return False
        return search.has_plan

    def store(self, writer: TableWriter) -> Audit:
        model, search, paths = self._model, self.search, self.search.paths
        assert paths is not None
        world, sign = search.world, -1 if model.sense == "max" else 1
        audit = model.audit_paths(writer.passed(model.tabulate_paths(paths, world)), world, paths.is_whole)
        mean = require_sound_paths(audit, paths, search, sign)
        for name, table in policy_tables(search.policy, model).items():
            writer.store_common(name, table)
        figures, estimate = dict(audit.figures), search.incumbent.estimate
        objective = sign * estimate.mean
        if model.graph.risk is None:
            objective += audit.objective - sign * mean
            for name in (name for name in figures if not paths.is_whole):
                if name.endswith("_parts"):
                    figures[name] = figures[name] | {"sampling_correction": objective - audit.objective}
                elif name.startswith("expected_"):
                    figures[name] = objective
        if not paths.is_whole or model.graph.risk is not None:
            figures["mean_on_paths"] = audit.objective
        facts: dict[str, Any] = {"paths": round(world.sum(float((paths.probabilities > 0).sum())))}
        facts |= {} if estimate.error is None else {"objective_error": estimate.error}
        return replace(audit, objective=objective, figures=figures, facts=facts)

    def save(self, checkpoints: Path) -> None:
        """All ranks hold the same cuts, so one writes them."""
        search, arrays = self.search, {}
        if search.world.is_root:
            arrays = {
                "iteration": search.iteration,
                "bound": search.incumbent.bound,
                "strong": search.is_strong,
            }
            for stage, cuts in enumerate(search.policy.portable()):
                arrays |= {f"{name}_{stage}": values for name, values in cuts._asdict().items()}
        facts = {"format": POLICY_FORMAT, "formulation": self._model.graph.fingerprint}
        write_checkpoint(checkpoints, search.world, arrays, facts)

    def resume(self, checkpoints: Path) -> None:
        search = self.search
        if (found := read_checkpoint(checkpoints, search)) is None:
            return
        if found.manifest["formulation"] != self._model.graph.fingerprint:
            raise InputError(
                f"{found.path} is for another formulation of this model, for which its cuts are not proven. "
                "Resume it with the software and the files that made it, or solve afresh with another --out."
            )
        arrays = search.world.broadcast(found.parts[0] if search.world.is_root else {})
        stages = range(len(search.policy.stages))
        search.policy.take_up(
            [PortableCuts(*(arrays[f"{name}_{at}"] for name in PortableCuts._fields)) for at in stages]
        )
        search.iteration, search.incumbent.bound = int(arrays["iteration"]), float(arrays["bound"])
        search.is_strong = bool(arrays["strong"])
        search.on_note(f"Resuming from checkpoint {found.path.name}, at iteration {search.iteration}.")
