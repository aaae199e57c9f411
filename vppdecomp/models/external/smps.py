"""The `smps` model: any linear stochastic program in SMPS, or a deterministic one in MPS."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from itertools import starmap
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from vppdecomp.arrays import Floats
from vppdecomp.engine.choice import nested_cuts_win
from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.graph import Graph, Paths
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.ranks.world import World
from vppdecomp.errors import InputError
from vppdecomp.formats.limits import large_number
from vppdecomp.formats.smps.files import find_files
from vppdecomp.formats.smps.reading import read_smps
from vppdecomp.formats.sources import Sources
from vppdecomp.formats.toml.schema import CaseSettings
from vppdecomp.models.base import Audit, Tables
from vppdecomp.models.external.outcomes import MAX_STAGE_OUTCOMES, Distribution, SmpsScenarios
from vppdecomp.models.external.patching import Patcher
from vppdecomp.models.external.path_tables import audit_paths, tabulate_paths
from vppdecomp.models.external.smps_audit import FileJudge
from vppdecomp.models.external.smps_graph import SmpsStages
from vppdecomp.models.external.tables import WHOLE_TABLES, audit, tabulate
from vppdecomp.models.nested_risk import NestedRiskSettings
from vppdecomp.models.staged import StagedModel


class SmpsSettings(CaseSettings):
    model: Literal["smps"]
    """The model's name."""
    file: str
    """The core, time or stoch file, a `.smps` file that lists the three, or an MPS file by itself."""
    time_file: str | None = None
    """The time file, if its name differs from the core's in more than the suffix."""
    stoch_file: str | None = None
    """The stoch file, if its name differs from the core's in more than the suffix."""
    sample: tuple[Annotated[int, Field(ge=1, strict=True)], ...] | None = None
    """Solve this many sampled scenarios. For more than two periods, list the branches into each later one."""
    seed: int = Field(default=0, ge=0)
    """Fixes the sample."""
    normalise: bool = False
    """Scale probabilities to 1 even where their sum is further from it than rounding explains."""
    probabilities: Literal["scaled", "as-written"] = "scaled"
    """`as-written` weighs costs by the file's probabilities whatever their sum, as some published optima do."""
    nested_risk: NestedRiskSettings = NestedRiskSettings()

    @field_validator("sample", mode="before")
    @classmethod
    def _as_list(cls, sample: Any) -> Any:
        counts = sample if isinstance(sample, list | tuple) else [sample]
        whole = [
            isinstance(count, np.integer) or (isinstance(count, float) and count % 1 == 0) for count in counts
        ]
        return (
            None if sample is None else [int(n) if fits else n for n, fits in zip(counts, whole, strict=True)]
        )


class SmpsModel(StagedModel[SmpsSettings]):
    settings_type = SmpsSettings
    whole_tables = WHOLE_TABLES

    def __init__(self, settings: SmpsSettings, inputs: Tables) -> None:
        super().__init__(settings, inputs)
        self.sense = "max" if (inputs["rows"]["kind"] == "max").any() else "min"

    @classmethod
    def read_inputs(cls, settings: SmpsSettings, sources: Sources) -> Tables:
        named = {"time": settings.time_file, "stoch": settings.stoch_file}
        given = {role: sources.folder / name for role, name in named.items() if name is not None}
        try:
            files = find_files(sources.folder / settings.file, given)
        except OSError as error:
            raise InputError(
                f"{sources.label}: file: cannot be read ({error.strerror}); correct the path"
            ) from None
        as_written = settings.probabilities == "as-written"
        if as_written and settings.normalise:
            raise InputError(
                f"{sources.label}: normalise and probabilities = as-written contradict each other; set one"
            )
        inputs, readings = read_smps(
            files, "keep" if as_written else "scale" if settings.normalise else "refuse"
        )
        sources.readings += readings
        distribution = Distribution(inputs["outcomes"], len(inputs["periods"]))
        if settings.sample is not None or distribution.widest_stage > MAX_STAGE_OUTCOMES:
            distribution.require_fit(settings.sample, readings[-1].file)
        if settings.sample is not None:
            sources.warn(
                f"the objective and the bound hold for a sample; the whole has {distribution.size} scenarios"
            )
        return inputs

    @cached_property
    def _distribution(self) -> Distribution:
        return Distribution(self.inputs["outcomes"], len(self.inputs["periods"]))

    @cached_property
    def _scenarios(self) -> SmpsScenarios:
        if self.settings.sample is None:
            if not self._distribution.can_be_listed:
                cuts = "" if self.obstacle_to_cuts() else "use --method sddp, which needs no list, or "
                self._distribution.require_fit(None, self.settings.file, cuts)
            return self._distribution.listed()
        return self._distribution.sampled(self.settings.sample, self.settings.seed)

    @cached_property
    def _problem(self) -> Problem:
        patcher, scenarios = Patcher(self.inputs), self._scenarios
        widths = tuple(map(len, patcher.program(scenarios.outcomes(0)).shared))
        return Problem(scenarios.tree, widths, lambda leaf: patcher.program(scenarios.outcomes(leaf)))

    def problem(self) -> Problem:
        return self._problem

    def tabulate(self, plan: Plan, world: World) -> Tables:
        return tabulate(self._problem, self.sense, plan, world)

    def audit(self, tables: Tables, world: World) -> Audit:
        judge = partial(starmap, partial(FileJudge(self.inputs).verdict, self._scenarios.outcomes))
        return audit(self._problem, judge, tables, world)

    @cached_property
    def _stages(self) -> SmpsStages:
        is_listed = self._distribution.is_tree or self.settings.sample is not None
        return SmpsStages(self.inputs, self._distribution, self._scenarios if is_listed else None)

    @cached_property
    def graph(self) -> Graph:
        return self._stages.graph(self.settings.nested_risk.measure)

    def obstacle_to_cuts(self) -> str | None:
        distribution, is_whole = self._distribution, self.settings.sample is None
        sample = f"Solve a sample, as in --set sample={distribution.example_sample}"
        if len(self.inputs["periods"]) == 1:
            return "it has only one stage. Use --method ef"
        if is_whole and distribution.widest_stage > MAX_STAGE_OUTCOMES:
            outcomes = large_number(distribution.widest_stage)
            return f"one stage has {outcomes} outcomes, and each cut needs them all. {sample}"
        if (misplaced := self.graph.misplaced()) is None:
            return None
        is_too_large = is_whole and not distribution.can_be_listed
        return f"{misplaced}. {sample}, with --method ph" if is_too_large else f"{misplaced}. Use --method ph"

    def reason_for_cuts(self, options: Options) -> str | None:
        distribution = self._distribution
        if self.settings.sample is not None or distribution.is_tree or len(self.inputs["periods"]) < 3:
            return None
        if self.obstacle_to_cuts() is not None:
            return None
        if not distribution.can_be_listed:
            return f"its {distribution.size} scenarios are too many to list"
        return nested_cuts_win(self.graph, options)

    def tabulate_paths(self, paths: Paths, world: World) -> Iterator[Tables]:
        has_names = self._distribution.is_tree and self.settings.sample is None and paths.is_whole
        name_of = self._scenarios.tree.name if has_names else str
        return tabulate_paths(self.graph, self.labels[0], self.sense, paths, name_of, world)

    def audit_paths(self, pieces: Iterable[Tables], world: World, is_whole: bool) -> Audit:
        files, stages = FileJudge(self.inputs), self._stages

        def judge(observed: Floats, values: Floats) -> tuple[Floats, list[tuple[int, str]]]:
            drawn = np.tile(stages.first, (len(values), 1))
            drawn[:, np.concatenate(stages.entries)] = observed
            return files.judge(drawn, values)

        return audit_paths(self.graph, self.labels[0], judge, pieces, world, is_whole)

    def proof_holds_for(self) -> str | None:
        sample = self.settings.sample
        return None if sample is None else f"a sample of {math.prod(sample):,} scenarios"

    def describe(self) -> dict[str, str]:
        counts = self.inputs["entries"]["kind"].value_counts(sort=False)
        sampled = "" if self.settings.sample is None else f", sampled with seed {self.settings.seed}"
        return {
            "random entries": ", ".join(f"{count:,} {kind}" for kind, count in counts.items()) or "none",
            "distribution": f"{self._distribution.size} scenarios{sampled}",
        }
