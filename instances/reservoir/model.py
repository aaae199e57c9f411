"""A hydro plant sells from its reservoir week by week, and learns each week's price and inflow as it begins.

An example of mpi-sppy's convention, with synthetic data. It runs unchanged under mpi-sppy's own driver.
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from mpisppy.scenario_tree import ScenarioNode
from pyomo.common.config import ListOf

LEAST_RELEASE_MWH, MOST_RELEASE_MWH = 120.0, 500.0
RUNNING_COST = 1500.0
WATER_VALUE = 45.0
"""Of each MWh that is left at the end."""


def inparser_adder(cfg: Any) -> None:
    cfg.add_to_config("branching_factors", "Outcomes of each later week", ListOf(int), [3, 3])
    cfg.add_to_config("capacity_mwh", "Size of the reservoir", float, 900.0)
    cfg.add_to_config("weather_seed", "Fixes prices and inflows", int, 1)


def kw_creator(cfg: Any) -> dict[str, Any]:
    return {name: cfg[name] for name in ("branching_factors", "capacity_mwh", "weather_seed")}


def scenario_names_creator(num_scens: int, start: int | None = None) -> list[str]:
    return [f"scen{(start or 0) + number}" for number in range(num_scens)]


def scenario_creator(name: str, branching_factors: list[int], capacity_mwh: float, weather_seed: int) -> Any:
    path = [int(branch) for branch in np.unravel_index(int(name.removeprefix("scen")), branching_factors)]
    weeks = range(len(path) + 1)
    prices, inflows = zip(*(_weather(weather_seed, path[:week]) for week in weeks), strict=True)

    model = pyo.ConcreteModel(name)
    model.running = pyo.Var(weeks, domain=pyo.Binary)
    model.release = pyo.Var(weeks, domain=pyo.NonNegativeReals)
    model.level = pyo.Var(weeks, bounds=(0, capacity_mwh))
    model.limits = pyo.ConstraintList()
    for week in weeks:
        before = model.level[week - 1] if week else capacity_mwh / 2
        model.limits.add(model.level[week] <= before + inflows[week] - model.release[week])  # the rest spills
        model.limits.add(model.release[week] >= LEAST_RELEASE_MWH * model.running[week])
        model.limits.add(model.release[week] <= MOST_RELEASE_MWH * model.running[week])
    earnings = [prices[week] * model.release[week] - RUNNING_COST * model.running[week] for week in weeks]
    model.profit = pyo.Objective(
        expr=sum(earnings) + WATER_VALUE * model.level[weeks[-1]], sense=pyo.maximize
    )

    names = ["_".join(["ROOT", *map(str, path[:week])]) for week in weeks]
    model._mpisppy_probability = 1 / math.prod(branching_factors)
    model._mpisppy_node_list = [
        ScenarioNode(
            name=names[week],
            cond_prob=1 / branching_factors[week - 1] if week else 1.0,
            stage=week + 1,
            cost_expression=earnings[week],
            nonant_list=[model.running[week], model.release[week], model.level[week]],
            scen_model=model,
            parent_name=names[week - 1] if week else None,
        )
        for week in weeks[:-1]
    ]
    return model


def scenario_denouement(rank: int, name: str, scenario: Any) -> None:
    pass


def _weather(seed: int, path: list[int]) -> tuple[float, float]:
    """A week's price and inflow. They depend on the node alone, so all scenarios through it agree."""
    random = np.random.default_rng([seed, len(path), *path])
    return float(random.lognormal(math.log(55), 0.35)), float(random.gamma(4, 50))
