"""A plan that needs no solve: every asset stays as it is, and the bid is the mean output."""

import numpy as np

from vppdecomp.arrays import Ints
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.models.vpp.plant import Plant
from vppdecomp.models.vpp.schedules import Schedules
from vppdecomp.models.vpp.tables import scenario_tables


def idle_plan(plant: Plant, leaves: Ints) -> Plan:
    """Of those leaves in which it keeps to the grid's limits."""
    series, limits = plant.series(leaves), plant.settings.grid.flow_limits
    states, nothing = [asset.idle_state() for asset in plant.assets], np.zeros(plant.periods)
    firm = Schedules(nothing, nothing, states).flow(plant)
    means = {
        name: np.bincount(plant.picks[name], plant.probabilities) @ values
        for name, values in plant.values.items()
    }
    bid = np.clip(
        firm + means["wind"] + means["pv"] - means.get("demand", 0.0), series.least_bid, series.most_bid
    )
    most = series.wind + series.pv - series.demand
    supply = np.clip(limits[1] - firm, most - series.spillable, most)
    schedules = Schedules(
        bid, supply, [[np.broadcast_to(row, bid.shape) for row in state] for state in states]
    ).joined()
    profits = scenario_tables(plant, Plan(leaves, schedules, np.zeros(len(leaves)), is_short=True))[
        "scenarios"
    ]["profit"]
    is_within = np.isclose(
        np.clip(firm + supply, *limits), firm + supply, rtol=0, atol=1e-9 * plant.size(firm)
    ).all(axis=1)
    return Plan(leaves, schedules, -profits.to_numpy(), is_short=True).take(np.flatnonzero(is_within))
