"""The `pyomo` model: a Python module in mpi-sppy's convention."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from vppdecomp.arrays import Floats
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.problem.tree import Tree
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.errors import InputError
from vppdecomp.formats.limits import MAX_CASE_BYTES
from vppdecomp.formats.sources import Reading, Sources
from vppdecomp.formats.tables.decoding import read_bytes
from vppdecomp.models.base import Audit, Model, Tables
from vppdecomp.models.external.building import OTHER_NAMES, ModuleScenarios
from vppdecomp.models.external.creator import Creator
from vppdecomp.models.external.pyomo_scenario import Place
from vppdecomp.models.external.survey import agrees, probes, survey
from vppdecomp.models.external.tables import WHOLE_TABLES, Entry, ScenarioCheck, audit, tabulate
from vppdecomp.models.external.user_code import CodeSettings, digest, stored_source

_TABLES = ("module", "stages", "scenarios")


class ModuleSettings(CodeSettings):
    model: Literal["pyomo"]
    """The model's name."""
    file: str
    """The Python file that defines `scenario_creator`."""
    first_name: str = Field(default="scen0", pattern=r"[0-9]$", max_length=200)
    """Without a `scenario_names_creator`, scenarios are named by counting on from this."""
    irregular: bool = False
    """Not needed, since the tree is always read from all scenarios."""


class _Inputs(Mapping[str, pd.DataFrame]):
    """The tables of a module, which creates no scenario until one of them is read.

    Until all scenarios are built, a dozen stand for the rest, so that a study can tell its cases apart quickly.
    """

    def __init__(self, settings: ModuleSettings, path: Path, source: bytes) -> None:
        self._settings, self._path, self._source = settings, path, source

    @cached_property
    def scenarios(self) -> ModuleScenarios:
        return ModuleScenarios(
            Creator(self._path, self._source, self._settings.arguments, self._settings.first_name)
        )

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in _TABLES:
            raise KeyError(name)
        scenarios = self.scenarios
        if name == "scenarios":
            return _tree_table(scenarios, self._settings)
        if name == "stages":
            return pd.DataFrame({"width": scenarios.place(0).widths})
        module = {
            "sha256": digest(self._source),
            "first_scenario": scenarios.digest(0),
            "sense": scenarios.place(0).sense,
        }
        # The path is the index, which no hash covers, so a run can resume after its module has moved.
        return pd.DataFrame(module, index=[str(self._path)])

    def __iter__(self) -> Iterator[str]:
        return iter(_TABLES)

    def __len__(self) -> int:
        return len(_TABLES)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process runs the module for itself."""
        return _Inputs, (self._settings, self._path, self._source)


class ModuleModel(Model[ModuleSettings]):
    """Stored inputs hold the tree and the module's path and hash. It runs only when a scenario is needed."""

    storing_seconds = 1e-2  # the audit has Pyomo evaluate each scenario
    settings_type = ModuleSettings
    whole_tables = WHOLE_TABLES
    why_no_stages = (
        "the module builds whole scenarios. Use --method ph, or write it one stage at a time, "
        "as in `vppdecomp new hydro DIR`"
    )
    _is_prepared = False

    @classmethod
    def read_inputs(cls, settings: ModuleSettings, sources: Sources) -> Tables:
        path = (sources.folder / settings.file).absolute()
        source = read_bytes(path, f"{sources.label}: file", MAX_CASE_BYTES)
        inputs = _Inputs(settings, path, source)
        facts = {"holds": f"{len(inputs.scenarios.creator.names):,} scenarios"}
        sources.readings.append(Reading("module", settings.file, digest(source), facts, ()))
        return inputs

    @cached_property
    def sense(self) -> Literal["max", "min"]:  # type: ignore[override]
        if self._is_prepared:
            return "max" if self._scenarios.place(0).sense == "max" else "min"
        return self.inputs["module"]["sense"].iloc[0]

    def prepare(self, world: World, clock: Clock, note: Callable[[str], None]) -> None:
        """Collective: build each scenario on one rank, since only all of them together tell the tree."""
        self._scenarios.build_all(world, clock, note)
        self._is_prepared = True

    def problem(self) -> Problem:
        return self._problem

    def tabulate(self, plan: Plan, world: World) -> Tables:
        return tabulate(self._problem, self.sense, plan, world)

    def audit(self, tables: Tables, world: World) -> Audit:
        def judge(entries: Iterable[Entry]) -> list[ScenarioCheck]:
            return self._scenarios.judge(
                ((self._position(leaf), names, values) for leaf, names, values in entries), world
            )

        return audit(self._problem, judge, tables, world)

    @cached_property
    def _scenarios(self) -> ModuleScenarios:
        if isinstance(self.inputs, _Inputs):
            return self.inputs.scenarios
        return _Inputs(self.settings, *stored_source(self.inputs["module"])).scenarios

    @cached_property
    def _tree(self) -> dict[str, list[Any]]:
        if isinstance(self.inputs, _Inputs) and not self._is_prepared:
            self.prepare(World.alone(), Clock(), lambda text: None)
        table = _tree_table(self._scenarios, self.settings) if self._is_prepared else self.inputs["scenarios"]
        return {column: table[column].tolist() for column in table}

    @cached_property
    def _widths(self) -> tuple[int, ...]:
        return tuple(self.inputs["stages"]["width"].tolist())

    @cached_property
    def _nodes(self) -> list[list[str]]:
        return [self._tree[f"node_{stage + 1}"] for stage in range(len(self._widths))]

    @cached_property
    def _problem(self) -> Problem:
        names, stated = self._tree["name"], np.array(self._tree["probability"])
        nodes = np.stack([pd.factorize(np.array(stage, dtype=object))[0] for stage in self._nodes])
        return Problem(
            Tree(nodes, stated / stated.sum(), names.__getitem__),
            self._widths,
            lambda leaf: self._scenarios.program(self._position(leaf)),
            rho=self._rho if self._is_prepared and self._scenarios.sets_rho else None,
        )

    def _rho(self, leaf: int) -> Floats:
        return self._scenarios.rho(self._position(leaf))

    def _position(self, leaf: int) -> int:
        """Among the module's names. A stored tree is checked here, scenario by scenario."""
        position, name, creator = (
            self._tree["position"][leaf],
            self._tree["name"][leaf],
            self._scenarios.creator,
        )
        if [str(found) for found in creator.names[position : position + 1]] != [name]:
            raise InputError(f"{creator.path}: {OTHER_NAMES}")
        nodes, found = tuple(stage[leaf] for stage in self._nodes), self._scenarios.place(position)
        stored = Place(self._tree["probability"][leaf], nodes, self._widths, self.sense)
        if not agrees(found, stored):
            raise InputError(
                f"{creator.path}: scenario {name} has {_told(found)}, where the run stored {_told(stored)}; "
                "restore the files that the module reads, or solve it afresh"
            )
        return position


def _tree_table(scenarios: ModuleScenarios, settings: ModuleSettings) -> pd.DataFrame:
    count = len(scenarios.creator.names)
    asked = range(count) if scenarios.all_known else probes(count)
    return survey(scenarios.creator, scenarios.place, asked, settings.irregular)


def _told(place: Place) -> str:
    return (
        f"probability {place.probability:.9g}, nodes {' > '.join(place.nodes)} of widths {list(place.widths)}"
    )
