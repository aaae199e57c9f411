"""One scenario of the plant, in Pyomo. The engine adds non-anticipativity, bid curves and CVaR."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pyomo.core as pyo

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.template import Template
from vppdecomp.models.vpp.kinds import KINDS
from vppdecomp.models.vpp.kinds.base import Values
from vppdecomp.models.vpp.plant import Plant, Series
from vppdecomp.models.vpp.schedules import Schedules


def build_scenario(plant: Plant) -> Any:
    model, steps = pyo.ConcreteModel(), range(plant.periods)
    for name in Series._fields:
        model.add_component(name, pyo.Param(steps, initialize=0.0, mutable=True, domain=pyo.Reals))
    for key in KINDS:
        model.add_component(key, pyo.Block([asset.name for asset in plant.assets if asset.key == key]))
    formulated = [asset.formulate(model.component(asset.key)[asset.name]) for asset in plant.assets]
    model.bid = pyo.Var(steps, bounds=lambda _, t: (model.least_bid[t], model.most_bid[t]))
    model.surplus = pyo.Var(steps, domain=pyo.NonNegativeReals)
    model.shortfall = pyo.Var(steps, domain=pyo.NonNegativeReals)
    model.curtailed = pyo.Var(steps, bounds=lambda _, t: (0, model.spillable[t]))

    @model.Constraint(steps)
    def balance_power(model: Any, t: int) -> Any:
        renewable = model.wind[t] + model.pv[t] - model.curtailed[t]
        flow = sum(output[t] for output, _ in formulated) + renewable - model.demand[t]
        return flow == model.bid[t] + model.surplus[t] - model.shortfall[t]

    least, most = plant.flow_limits

    @model.Constraint(steps if np.isfinite([least, most]).any() else [])
    def limit_flow(model: Any, t: int) -> Any:
        return least, model.bid[t] + model.surplus[t] - model.shortfall[t], most

    revenue = plant.hours * sum(
        model.price[t] * model.bid[t]
        + model.surplus_price[t] * model.surplus[t]
        - model.shortfall_price[t] * model.shortfall[t]
        for t in steps
    )
    costs = sum(cost for _, cost in formulated)
    model.profit = pyo.Objective(expr=revenue - costs, sense=pyo.maximize)
    return model


class PlantFormulation:
    """The compiled scenario, and where its variables are among the columns."""

    def __init__(self, plant: Plant, bid_stage: int) -> None:
        self.plant, self.model = plant, build_scenario(plant)
        shared = [()] * bid_stage + [self.model.bid]
        self.template = Template(
            self.model, shared, {name: self.model.component(name) for name in Series._fields}
        )
        self.columns = cache(self.template.columns)
        self._blocks = [(asset, self.model.component(asset.key)[asset.name]) for asset in plant.assets]

    def program(self, leaf: int) -> Program:
        series = self.plant.series(np.array([leaf]))
        program = self.template.program(**series._asdict())
        integer = program.integer.copy()
        for asset, block in self._blocks:
            for variable, needed in asset.needed_integers(
                block, series.surplus_price[0], self.plant.flow_limits[1]
            ):
                integer[self.columns(variable)] = needed
        return replace(program, integer=integer)

    def schedules(self, leaves: Ints, solutions: Floats) -> Schedules:
        def values(variable: Any) -> Floats:
            return solutions[:, self.columns(variable)]

        model, series = self.model, self.plant.series(leaves)
        supply = series.wind + series.pv - series.demand - values(model.curtailed)
        return Schedules(
            values(model.bid), supply, [asset.state_of(block, values) for asset, block in self._blocks]
        )

    def solutions(self, leaves: Ints, schedules: Schedules) -> Floats:
        model, series = self.model, self.plant.series(leaves)
        excess = schedules.flow(self.plant) - schedules.bid
        values: Values = [
            (model.bid, schedules.bid),
            (model.curtailed, series.wind + series.pv - series.demand - schedules.supply),
            (model.surplus, np.maximum(excess, 0)),
            (model.shortfall, np.maximum(-excess, 0)),
        ]
        for (asset, block), state in zip(self._blocks, schedules.states, strict=True):
            values += asset.values_of(block, state)
        solutions = np.zeros((len(leaves), self.template.width))
        for variable, found in values:
            columns = self.columns(variable)
            solutions[:, columns] = found.reshape(len(leaves), len(columns))
        return solutions
