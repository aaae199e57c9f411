"""The balancing problem as a policy graph.

Its state is each battery's energy and last powers, and the demand that is already due at each later step.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.graph import Chance, Graph
from vppdecomp.engine.problem.numbers import Changes
from vppdecomp.models.balancing.formulation import BalancingFormulation, targets_of
from vppdecomp.models.balancing.system import System
from vppdecomp.models.balancing.wind import WindLaw
from vppdecomp.models.base import Tables

_OBSERVED = ("wind_speed",)
_NOISE = 1e-9


class StageFormulation(BalancingFormulation):
    def __init__(self, system: System) -> None:
        # A ramp over two steps would only add to the state.
        super().__init__(system, (1,), _add_due_demand)

    def graph(self, inputs: Tables) -> Graph:
        system, steps = self.system, range(self.system.periods)
        if len(system.probabilities):
            nodes = np.vstack([np.zeros(len(system.nodes), dtype=np.int64), system.nodes.T])
            chances = [
                Chance.listed(
                    _OBSERVED,
                    system.speeds[:, [t]],
                    self._changes(t),
                    (nodes[t], nodes[t + 1]),
                    system.probabilities,
                )
                for t in steps
            ]
        else:
            chances = [
                Chance.independent(_OBSERVED, speeds[:, None], self._changes(t), probabilities)
                for t, (speeds, probabilities) in enumerate(step_outcomes(system, inputs))
            ]
        stages = np.empty(self.template.width, dtype=np.int64)
        for t, variables in enumerate(self.by_step):
            stages[self.columns(variables)] = t
        path = replace(self.template.base, integer=self.integer)
        return Graph(path, stages, chances, system.settings.nested_risk.measure)

    def labels(self) -> tuple[list[str], Floats]:
        names, units = [], []
        for variable in self.model.component_data_objects(pyo.Var):
            kind, block = variable.parent_component().local_name, variable.parent_block()
            owner = variable.index()[1] if kind == "due" else block.index()
            unit = {"energy": "_kwh", "charging": ""}.get(kind, "_kw")
            names.append(kind + unit + ("" if owner is None else f"[{owner}]"))
            units.append(self.system.unit_kw if unit else 1.0)
        return names, np.array(units)

    def shifts(self, leaves: Ints, solutions: Floats) -> Iterator[Floats]:
        periods, columns = self.system.periods, self.columns(self.model.due)
        pairs, due = tuple(np.array(list(self.model.due)).T), np.zeros((periods, periods))
        for solution in solutions:
            due[pairs] = solution[columns]
            booked = np.diff(due, axis=0, prepend=0)
            yield np.where(booked > _NOISE, booked, 0.0)

    def _changes(self, t: int) -> Callable[[Floats], Changes]:
        names = self.data_for(np.zeros(0), t)
        change = self.template.changes([self.model.component(name)[t] for name in names])
        return lambda speeds: change(
            np.column_stack([*self.data_for(self.system.errors_at(speeds[:, 0], t), t).values()])
        )


def step_outcomes(system: System, inputs: Tables) -> list[tuple[Floats, Floats]]:
    """Each step's speeds in the whole tree, and their probabilities."""
    law = WindLaw.normal(*(inputs["steps"][name].to_numpy() for name in ("mean_speed", "speed_deviation")))
    return [law.outcomes(t, system.settings.turbine) for t in range(system.periods)]


def _add_due_demand(model: Any, system: System) -> None:
    """`due[t, r]` is all that has been sent to step `r` by the end of step `t`."""
    steps, targets = range(system.periods), targets_of(system)
    pairs = [(t, r) for t in steps for r in targets[t]]
    model.due = pyo.Var(pairs, bounds=lambda _, t, r: (0, system.most_arriving[r]))

    def before(t: int, r: int) -> Any:
        return model.due[t - 1, r] if t and r in targets[t - 1] else 0

    model.arriving = pyo.Expression(steps, rule=lambda _, t: before(t, t))
    earlier = [(t, r) for t, r in pairs if (t - 1, r) in model.due]
    model.keep_bookings = pyo.Constraint(earlier, rule=lambda _, t, r: model.due[t, r] >= model.due[t - 1, r])

    @model.Constraint(steps)
    def book_postponed(model: Any, t: int) -> Any:
        return model.postponed[t] == sum(model.due[t, r] - before(t, r) for r in targets[t])
