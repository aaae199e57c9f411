"""One scenario of the plant, in Pyomo. The engine adds non-anticipativity, bid curves and CVaR."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from vppdecomp.arrays import Floats, Ints
from vppdecomp.assets.commitment import add_commitment
from vppdecomp.assets.storage import add_storage
from vppdecomp.assets.thermal import ThermalUnit
from vppdecomp.assets.wear import add_wear
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.template import Template
from vppdecomp.models.vpp.plant import Plant, PlantBattery, Series
from vppdecomp.models.vpp.schedules import Schedules


def build_scenario(plant: Plant) -> Any:
    model, steps = pyo.ConcreteModel(), range(plant.periods)
    for name in Series._fields:
        model.add_component(name, pyo.Param(steps, initialize=0.0, mutable=True, domain=pyo.Reals))
    _add_assets(model, plant)
    model.bid = pyo.Var(steps, bounds=lambda _, t: (model.least_bid[t], model.most_bid[t]))
    model.surplus = pyo.Var(steps, domain=pyo.NonNegativeReals)
    model.shortfall = pyo.Var(steps, domain=pyo.NonNegativeReals)
    model.curtailed = pyo.Var(steps, bounds=lambda _, t: (0, model.spillable[t]))

    @model.Constraint(steps)
    def balance_power(model: Any, t: int) -> Any:
        thermal = sum(unit.output[t] for unit in model.thermal.values())
        batteries = sum(battery.discharge[t] - battery.charge[t] for battery in model.battery.values())
        renewable = model.wind[t] + model.pv[t] - model.curtailed[t]
        flow = thermal + batteries + renewable - model.demand[t]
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
    costs = sum(unit.cost for unit in model.thermal.values()) + sum(
        b.wear_cost for b in model.battery.values()
    )
    model.profit = pyo.Objective(expr=revenue - costs, sense=pyo.maximize)
    return model


def _add_assets(model: Any, plant: Plant) -> None:
    model.thermal = pyo.Block([unit.name for unit in plant.units])
    for unit in plant.units:
        add_commitment(model.thermal[unit.name], unit, plant.periods)
    model.battery = pyo.Block([battery.name for battery in plant.batteries])
    for name, storage, bands in plant.batteries:
        add_storage(model.battery[name], storage, plant.periods, plant.hours)
        add_wear(model.battery[name], storage, bands, plant.periods, plant.hours)


class PlantFormulation:
    """The compiled scenario, and where its variables are among the columns."""

    def __init__(self, plant: Plant, bid_stage: int) -> None:
        self.plant, self.model = plant, build_scenario(plant)
        shared = [()] * bid_stage + [self.model.bid]
        self.template = Template(
            self.model, shared, {name: self.model.component(name) for name in Series._fields}
        )
        self.columns = self.template.columns
        self._modes = [self.columns(self.model.battery[battery.name].charging) for battery in plant.batteries]

    def program(self, leaf: int) -> Program:
        series = self.plant.series(np.array([leaf]))
        program = self.template.program(**series._asdict())
        integer = program.integer.copy()
        for (_, storage, bands), columns in zip(self.plant.batteries, self._modes, strict=True):
            # Charging and discharging at once only burns energy. That needs a binary only where burning can pay.
            burnt = 1 / storage.charge_efficiency - storage.discharge_efficiency
            # At a limit on export it can pay at any price.
            is_limited = np.isfinite(self.plant.flow_limits[1]) and burnt > 0
            integer[columns] = (series.surplus_price[0] * burnt + bands.rates.min() < 0) | is_limited
        return replace(program, integer=integer)

    def schedules(self, leaves: Ints, solutions: Floats) -> Schedules:
        def values(variable: Any) -> Floats:
            return solutions[:, self.columns(variable)]

        plant, model, series = self.plant, self.model, self.plant.series(leaves)
        units = []
        for unit in plant.units:
            on = np.round(values(model.thermal[unit.name].on))
            filled = values(model.thermal[unit.name].filled).reshape(*on.shape, len(unit.levels) - 1)
            units.append((on, on * (unit.min_mw + filled.sum(axis=2))))
        # Flows follow from the levels, which nets out any tie between charging and discharging.
        energies = [values(model.battery[battery.name].energy) for battery in plant.batteries]
        supply = series.wind + series.pv - series.demand - values(model.curtailed)
        return Schedules(values(model.bid), supply, units, energies)

    def solutions(self, leaves: Ints, schedules: Schedules) -> Floats:
        plant, model, series = self.plant, self.model, self.plant.series(leaves)
        excess = schedules.supply - schedules.bid
        values: Values = []
        for unit, (on, output) in zip(plant.units, schedules.units, strict=True):
            excess, values = (
                excess + output,
                values + _thermal_values(model.thermal[unit.name], unit, on, output),
            )
        for battery, energy in zip(plant.batteries, schedules.energies, strict=True):
            charge, discharge = battery.storage.flows(energy, plant.hours)
            excess = excess + discharge - charge
            values += _battery_values(model.battery[battery.name], battery, energy, plant.hours)
        values += [
            (model.bid, schedules.bid),
            (model.curtailed, series.wind + series.pv - series.demand - schedules.supply),
            (model.surplus, np.maximum(excess, 0)),
            (model.shortfall, np.maximum(-excess, 0)),
        ]
        solutions = np.zeros((len(leaves), self.template.width))
        for variable, found in values:
            columns = self.columns(variable)
            solutions[:, columns] = found.reshape(len(leaves), len(columns))
        return solutions


Values = list[tuple[Any, np.ndarray]]
"""Pyomo variables, each with its values in every scenario."""


def _thermal_values(block: Any, unit: ThermalUnit, on: Floats, output: Floats) -> Values:
    switches = unit.switches(on)
    filled = np.clip(output[..., None] - unit.levels[:-1], 0, np.diff(unit.levels))
    return [(block.on, on), (block.start, switches > 0), (block.stop, switches < 0), (block.filled, filled)]


def _battery_values(block: Any, battery: PlantBattery, energy: Floats, hours: float) -> Values:
    _, storage, bands = battery
    charge, discharge = storage.flows(energy, hours)
    values: Values = [
        (block.charge, charge),
        (block.discharge, discharge),
        (block.charging, charge > 0),
        (block.energy, energy),
    ]
    if len(bands.rates) > 1:
        held = bands.held(energy, storage.initial_mwh)[:, len(storage.recovery) :]
        values += [(block.held, held[:, 1:]), (block.drawn, np.maximum(-np.diff(held, axis=1), 0))]
        values += [(block.full, held[:, 1:, 1:] > 0)] if bands.ordered else []
    return values
