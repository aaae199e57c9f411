"""A plan that needs no solve: every asset stays as it is, and the bid is the mean output."""

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.assets.storage import Storage
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.models.vpp.plant import Plant
from vppdecomp.models.vpp.schedules import Schedules
from vppdecomp.models.vpp.tables import scenario_tables


def idle_plan(plant: Plant, leaves: Ints) -> Plan:
    """Of those leaves in which it keeps to the grid's limits."""
    series, limits, steps = plant.series(leaves), plant.settings.grid.flow_limits, np.ones(plant.periods)
    levels = [_levels(storage, plant.periods) for _, storage, _ in plant.batteries]
    firm = steps * sum(unit.initial_mw for unit in plant.units)
    for battery, energy in zip(plant.batteries, levels, strict=True):
        charge, discharge = battery.storage.flows(energy, plant.hours)
        firm += discharge - charge
    means = {
        name: np.bincount(plant.picks[name], plant.probabilities) @ values
        for name, values in plant.values.items()
    }
    bid = np.clip(
        firm + means["wind"] + means["pv"] - means.get("demand", 0.0), series.least_bid, series.most_bid
    )
    most = series.wind + series.pv - series.demand
    supply = np.clip(limits[1] - firm, most - series.spillable, most)
    every = np.ones_like(bid)
    units = [(every * unit.starts_on, every * unit.initial_mw) for unit in plant.units]
    schedules = Schedules(bid, supply, units, [every * energy for energy in levels]).joined()
    profits = scenario_tables(plant, Plan(leaves, schedules, np.zeros(len(leaves)), is_short=True))[
        "scenarios"
    ]["profit"]
    is_within = np.isclose(
        np.clip(firm + supply, *limits), firm + supply, rtol=0, atol=1e-9 * plant.size(firm)
    ).all(axis=1)
    return Plan(leaves, schedules, -profits.to_numpy(), is_short=True).take(np.flatnonzero(is_within))


def _levels(storage: Storage, periods: int) -> Floats:
    """Back within its limits if it starts outside them, and then evenly to its final level."""
    start = storage.recovered.initial_mwh
    end = start if storage.final_mwh is None else storage.final_mwh
    return np.concatenate(
        [storage.recovery, np.linspace(start, end, periods - len(storage.recovery) + 1)[1:]]
    )
