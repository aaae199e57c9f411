"""The `balancing` model: a stage for each step of the wind."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.graph import Graph, Paths
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.problem.tree import Tree
from vppdecomp.engine.ranks.world import World
from vppdecomp.errors import InputError
from vppdecomp.formats.limits import large_number
from vppdecomp.formats.sources import Sources
from vppdecomp.formats.toml.schema import CaseSettings
from vppdecomp.models.balancing.audit import audit
from vppdecomp.models.balancing.formulation import TreeFormulation
from vppdecomp.models.balancing.inputs import read_inputs
from vppdecomp.models.balancing.settings import BalancingSettings
from vppdecomp.models.balancing.stages import StageFormulation, step_outcomes
from vppdecomp.models.balancing.system import System, WindTree
from vppdecomp.models.balancing.tables import tabulate
from vppdecomp.models.base import Audit, Tables
from vppdecomp.models.staged import StagedModel

_MOST_LISTED = 200_000


class BalancingModel(StagedModel[BalancingSettings]):
    settings_type = BalancingSettings
    sense = "min"
    whole_tables = ("expected_shifts",)

    @classmethod
    def read_inputs(cls, settings: BalancingSettings, sources: Sources) -> Tables:
        return read_inputs(settings, sources)

    @property
    def default_gap(self) -> float:  # type: ignore[override]
        """Cuts are convex, and on a deep tree the batteries' modes leave a gap of a few per cent."""
        return 0.01 if self._can_be_listed else 0.05

    @property
    def step_minutes(self) -> float:  # type: ignore[override]
        return self.settings.horizon.step_minutes

    @cached_property
    def _stored(self) -> System:
        return System(self.settings, self.inputs, WindTree.stored(self.inputs))

    @cached_property
    def _whole_leaves(self) -> int:
        return math.prod(len(speeds) for speeds, _ in step_outcomes(self._stored, self.inputs))

    @property
    def _can_be_listed(self) -> bool:
        return "speeds" in self.inputs or self._whole_leaves <= _MOST_LISTED

    @cached_property
    def system(self) -> System:
        """With all leaves listed."""
        if "speeds" in self.inputs:
            return self._stored
        if not self._can_be_listed:
            raise InputError(
                f"tree.leaves: the whole tree has {large_number(self._whole_leaves)} leaves, too many to list; "
                "use --method sddp, which needs no list, or reduce the tree, as in --set tree.leaves=50"
            )
        outcomes, probabilities = self.graph.listed(np.arange(self.graph.leaves))
        speeds = [chance.outcomes[own, 0] for chance, own in zip(self.graph.chances, outcomes, strict=True)]
        return self._stored.along(
            WindTree(np.array(speeds).T, self.graph.histories(np.arange(self.graph.leaves)).T, probabilities)
        )

    @cached_property
    def formulation(self) -> TreeFormulation:
        return TreeFormulation(self.system)

    def problem(self) -> Problem:
        system = self.system
        nodes = np.vstack([np.zeros(len(system.nodes), dtype=np.int64), system.nodes.T[:-1]])
        return Problem(Tree(nodes, system.probabilities), self.formulation.widths, self.formulation.program)

    @cached_property
    def _stages(self) -> StageFormulation:
        return StageFormulation(self._stored)

    @cached_property
    def graph(self) -> Graph:
        return self._stages.graph(self.inputs)

    @cached_property
    def labels(self) -> tuple[list[str], Floats]:
        return self._stages.labels()

    def obstacle_to_cuts(self) -> str | None:
        if self._stored.backward:
            return "demand.backward moves demand into the past. Use --method ef"
        return None

    def reason_for_cuts(self, options: Options) -> str | None:
        return None if "speeds" in self.inputs else "the case asks for the whole tree"

    def proof_holds_for(self) -> str | None:
        if self.settings.tree.leaves == "all" or not self.inputs["steps"]["distance_kw"].any():
            return None
        return f"a reduced tree of {len(self.inputs['leaves']):,} leaves"

    def comparisons(self) -> dict[str, CaseSettings]:
        demand = self.settings.demand
        if demand is None or not (demand.enabled and demand.compare):
            return {}
        without = demand.model_copy(update={"enabled": False})
        return {"without_shiftable_demand": self.settings.model_copy(update={"demand": without})}

    def tabulate(self, plan: Plan, world: World) -> Tables:
        solutions = plan.matrix(self.formulation.template.width)
        return tabulate(self.formulation, self.system, plan.leaves, solutions, world)

    def tabulate_paths(self, paths: Paths, world: World) -> Iterator[Tables]:
        system = self._along(
            paths.numbers, np.hstack(paths.observed), paths.probabilities, paths.is_whole, world
        )
        yield tabulate(self._stages, system, paths.numbers, paths.solutions, world)

    def audit_paths(self, pieces: Iterable[Tables], world: World, is_whole: bool) -> Audit:
        (tables,) = pieces
        scenarios, rows = tables["scenarios"], tables["schedules"]
        speeds = rows["wind_speed"].to_numpy().reshape(len(scenarios), self._stored.periods)
        numbers, probabilities = scenarios["scenario"].to_numpy(), scenarios["probability"].to_numpy()
        return audit(self._along(numbers, speeds, probabilities, is_whole, world), tables, world)

    def _along(
        self, numbers: Ints, speeds: Floats, probabilities: Floats, is_whole: bool, world: World
    ) -> System:
        """Collective: the system with the wind of all ranks' paths."""
        if is_whole:
            return self.system
        numbers, speeds, probabilities = map(
            np.concatenate, zip(*world.gather_all((numbers, speeds, probabilities)), strict=True)
        )
        order = np.argsort(numbers)
        return self._stored.along(WindTree.of_paths(speeds[order], probabilities[order]))

    def audit(self, tables: Tables, world: World) -> Audit:
        return audit(self.system, tables, world)

    def describe(self) -> dict[str, str]:
        system, steps = self._stored, self.inputs["steps"]
        error = f"{steps['absolute_error_kw'].mean():.4g} kW"
        reduction = {"mean absolute error": error}
        if len(system.probabilities):
            errors = system.unit_kw * system.errors(np.arange(len(system.probabilities)))
            in_tree = f"{(system.probabilities @ np.abs(errors)).mean():.4g} kW in the tree"
            reduction = {
                "mean absolute error": f"{in_tree}, {error} before reduction",
                "distance given up": f"{steps['distance_kw'].mean():.4g} kW a step",
            }
        facts = {
            "horizon": f"{system.periods} steps of {60 * system.hours:g} min",
            "wind": f"{steps['mean_speed'].min():.3g} to {steps['mean_speed'].max():.3g} m/s on average",
            **reduction,
            "shiftable demand": f"up to {system.unit_kw * system.shiftable.max():.4g} kW, "
            f"moved by up to {system.delay} steps"
            if system.has_demand
            else "none",
        }
        for battery in self.settings.battery:
            facts[f"battery {battery.name}"] = f"{battery.max_kwh - battery.min_kwh:g} kWh usable"
        return facts
