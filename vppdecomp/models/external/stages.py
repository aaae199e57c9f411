"""The `pyomo-stages` model: a Python module that is written one stage at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from vppdecomp.arrays import Floats
from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.graph import Graph, Paths
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.tree import Tree
from vppdecomp.engine.ranks.world import World
from vppdecomp.errors import InputError
from vppdecomp.formats.limits import MAX_CASE_BYTES, large_number
from vppdecomp.formats.sources import Reading, Sources
from vppdecomp.formats.tables.decoding import read_bytes
from vppdecomp.models.base import Audit, Tables
from vppdecomp.models.external.outcomes import MAX_LISTED
from vppdecomp.models.external.path_tables import audit_paths, tabulate_paths
from vppdecomp.models.external.stage_audit import judge_paths
from vppdecomp.models.external.stage_building import MAX_STAGES, BuiltStages
from vppdecomp.models.external.tables import WHOLE_TABLES
from vppdecomp.models.external.user_code import CodeSettings, digest, stored_source
from vppdecomp.models.nested_risk import NestedRiskSettings
from vppdecomp.models.staged import StagedModel


class StagesSettings(CodeSettings):
    model: Literal["pyomo-stages"]
    """The model's name."""
    file: str
    """The Python file that defines `stage_creator` and `outcome_creator`."""
    stages: int | None = Field(default=None, ge=1, le=MAX_STAGES)
    """Their number. Default: the module's `STAGES`."""
    nested_risk: NestedRiskSettings = NestedRiskSettings()


class _Inputs(dict[str, pd.DataFrame]):
    """With the stages that were built in reading them. Another process builds its own."""

    built: BuiltStages

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class StagesModel(StagedModel[StagesSettings]):
    """Stored inputs hold the module's path and hashes. It runs only when the stages are needed."""

    settings_type = StagesSettings
    whole_tables = WHOLE_TABLES

    def __init__(self, settings: StagesSettings, inputs: Tables) -> None:
        super().__init__(settings, inputs)
        self.sense = inputs["module"]["sense"].iloc[0]

    @classmethod
    def read_inputs(cls, settings: StagesSettings, sources: Sources) -> Tables:
        path = (sources.folder / settings.file).absolute()
        source = read_bytes(path, f"{sources.label}: file", MAX_CASE_BYTES)
        built = _build(settings, path, source)
        for name, stage in built.unused_observations().items():
            sources.warn(
                f"{settings.file}: '{name}' varies in stage {stage}, but no row, bound or cost uses it. "
                "Put the parameter itself into them, and not pyo.value of it."
            )
        facts = {"holds": f"{len(built.graph.chances):,} stages"}
        sources.readings.append(Reading("module", settings.file, digest(source), facts, ()))
        module = {"sha256": digest(source), "stages": built.graph.fingerprint, "sense": built.sense}
        inputs = _Inputs(module=pd.DataFrame(module, index=[str(path)]))
        inputs.built = built
        return inputs

    @cached_property
    def _built(self) -> BuiltStages:
        if isinstance(self.inputs, _Inputs):
            return self.inputs.built
        path, source = stored_source(self.inputs["module"])
        built = _build(self.settings, path, source)
        if built.graph.fingerprint != self.inputs["module"]["stages"].iloc[0]:
            raise InputError(
                f"{path} now builds other stages; restore the files that it reads, or solve it afresh"
            )
        return built

    @property
    def graph(self) -> Graph:
        return self._built.graph

    @cached_property
    def labels(self) -> tuple[list[str], Floats]:
        return self._built.names, np.ones(len(self._built.names))

    def reason_for_cuts(self, options: Options) -> str | None:
        return "the model is written one stage at a time"

    def tabulate_paths(self, paths: Paths, world: World) -> Iterator[Tables]:
        return tabulate_paths(self.graph, self._built.names, self.sense, paths, str, world)

    def audit_paths(self, pieces: Iterable[Tables], world: World, is_whole: bool) -> Audit:
        return audit_paths(
            self.graph, self._built.names, partial(judge_paths, self._built), pieces, world, is_whole
        )

    def problem(self) -> Problem:
        return self._problem

    @cached_property
    def _problem(self) -> Problem:
        graph, template = self.graph, self._built.template
        if graph.leaves > MAX_LISTED:
            raise InputError(
                f"{self.settings.file}: the tree has {large_number(graph.leaves)} scenarios, too many to list; "
                "use --method sddp, which needs no list, or fewer stages, as in --set stages=3"
            )
        leaves = np.arange(graph.leaves)
        (outcomes, probabilities), nodes = graph.listed(leaves), graph.histories(leaves)[:-1]
        shared = [np.flatnonzero(graph.column_stages == stage) for stage in range(len(nodes))]
        if graph.widths[0] > 1 or not len(nodes):
            nodes, shared = np.vstack([0 * leaves, nodes]), [leaves[:0], *shared]
        # `first_stage` has the plain names, and `evaluate` looks them up.
        names = np.where(graph.column_stages == 0, self._built.names, graph.path.column_names).tolist()

        def program(leaf: int) -> Program:
            observed = [
                chance.outcomes[own] for chance, own in zip(graph.chances, outcomes[:, leaf], strict=True)
            ]
            return replace(
                template.program(observed=np.concatenate(observed)), shared=tuple(shared), column_names=names
            )

        return Problem(Tree(nodes, probabilities), tuple(map(len, shared)), program)

    def tabulate_in_pieces(self, plan: Plan, world: World) -> Iterator[Tables]:
        graph = self.graph
        outcomes, probabilities = graph.listed(plan.leaves)
        observed = [chance.outcomes[own] for chance, own in zip(graph.chances, outcomes, strict=True)]
        solutions = plan.matrix(len(graph.path.cost))
        return self.tabulate_paths(
            Paths(plan.leaves, probabilities, observed, solutions, plan.costs[:, None], True), world
        )

    def audit_pieces(self, pieces: Iterable[Tables], world: World) -> Audit:
        return self.audit_paths(pieces, world, is_whole=True)

    def tabulate(self, plan: Plan, world: World) -> Tables:
        first, *rest = self.tabulate_in_pieces(plan, world)
        return {
            name: pd.concat([table, *(piece[name] for piece in rest if name in piece)])
            for name, table in first.items()
        }

    def audit(self, tables: Tables, world: World) -> Audit:
        return self.audit_pieces([tables], world)


def _build(settings: StagesSettings, path: Path, source: bytes) -> BuiltStages:
    return BuiltStages(path, source, settings.stages, settings.arguments, settings.nested_risk.measure)
