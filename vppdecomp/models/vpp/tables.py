"""A plan of the plant as tables."""

import numpy as np
import pandas as pd

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.ranks.world import World
from vppdecomp.models.vpp.plant import Plant
from vppdecomp.models.vpp.schedules import Schedules

Columns = dict[str, Floats]
"""Arrays with a row for each scenario and a column for each period."""

THERMAL_COLUMNS = ("on", "output_mw", "fuel_cost", "startup_cost")
BATTERY_COLUMNS = ("charge_mw", "discharge_mw", "energy_mwh", "wear_cost")


def scenario_tables(plant: Plant, plan: Plan) -> dict[str, pd.DataFrame]:
    leaves, decided = plan.leaves, Schedules.split(plant, plan.matrix(Schedules.width(plant)))
    thermal, batteries, bids = _thermal(plant, decided), _batteries(plant, decided), decided.bid
    series = plant.series(leaves)
    totals = {
        "thermal_mw": _total(thermal, "output_mw", bids),
        "charge_mw": _total(batteries, "charge_mw", bids),
        "discharge_mw": _total(batteries, "discharge_mw", bids),
    }
    curtailed = np.maximum(series.wind + series.pv - series.demand - decided.supply, 0)
    output = decided.supply + totals["thermal_mw"] + totals["discharge_mw"] - totals["charge_mw"]
    surplus, shortfall = np.maximum(output - bids, 0), np.maximum(bids - output, 0)
    schedules = {"price": series.price, "bid_mw": bids, "wind_mw": series.wind, "pv_mw": series.pv}
    schedules |= {"demand_mw": series.demand} if "demand" in plant.values else {}
    schedules |= {"curtailed_mw": curtailed, **totals, "surplus_mw": surplus, "shortfall_mw": shortfall}
    money = {
        "day_ahead_revenue": plant.hours * series.price * bids,
        "surplus_revenue": plant.hours * series.surplus_price * surplus,
        "shortfall_cost": plant.hours * series.shortfall_price * shortfall,
        "fuel_cost": _total(thermal, "fuel_cost", bids),
        "startup_cost": _total(thermal, "startup_cost", bids),
        "wear_cost": _total(batteries, "wear_cost", bids),
    }
    return {
        "scenarios": _scenarios(plant, leaves, money),
        "schedules": pd.DataFrame(_long(leaves, plant.periods, schedules)),
        "thermal": _by_asset(leaves, plant.periods, "unit", thermal, THERMAL_COLUMNS).astype({"on": bool}),
        "batteries": _by_asset(leaves, plant.periods, "battery", batteries, BATTERY_COLUMNS),
    }


def _thermal(plant: Plant, decided: Schedules) -> dict[str, Columns]:
    found = {}
    for unit, (on, output) in zip(plant.units, decided.units, strict=True):
        values = (on, output, unit.fuel_cost(on, output), unit.startup_cost(on))
        found[unit.name] = dict(zip(THERMAL_COLUMNS, values, strict=True))
    return found


def _batteries(plant: Plant, decided: Schedules) -> dict[str, Columns]:
    found = {}
    for (name, storage, bands), energy in zip(plant.batteries, decided.energies, strict=True):
        values = (*storage.flows(energy, plant.hours), energy, bands.cost(energy, storage.initial_mwh))
        found[name] = dict(zip(BATTERY_COLUMNS, values, strict=True))
    return found


def _total(assets: dict[str, Columns], column: str, like: Floats) -> Floats:
    return sum((columns[column] for columns in assets.values()), np.zeros_like(like))


def _long(leaves: Ints, periods: int, columns: Columns) -> dict[str, np.ndarray]:
    index = {"scenario": np.repeat(leaves, periods), "period": np.tile(np.arange(periods), len(leaves))}
    return index | {name: values.ravel() + 0.0 for name, values in columns.items()}


def _by_asset(
    leaves: Ints, periods: int, kind: str, assets: dict[str, Columns], names: tuple[str, ...]
) -> pd.DataFrame:
    rows = len(leaves) * periods
    stacked = {
        name: np.vstack([np.empty((0, periods)), *(found[name] for found in assets.values())])
        for name in names
    }
    table = pd.DataFrame(_long(np.tile(leaves, len(assets)), periods, stacked))
    table.insert(1, kind, pd.array(list(assets), dtype="string").repeat(rows))
    return table


def _scenarios(plant: Plant, leaves: Ints, money: Columns) -> pd.DataFrame:
    names = {f"{source}_scenario": plant.names[source][plant.picks[source][leaves]] for source in plant.names}
    sums = {name: values.sum(axis=1) for name, values in money.items()}
    profit = sum(values if name.endswith("revenue") else -values for name, values in sums.items())
    return pd.DataFrame(
        {"scenario": leaves, **names, "probability": plant.probabilities[leaves], "profit": profit, **sums}
    )


def bid_table(plant: Plant, plan: Plan, world: World) -> pd.DataFrame:
    """Collective."""
    leaves, bids = plan.leaves, plan.matrix(Schedules.width(plant))[:, : plant.periods]
    prices = plant.values["price"]
    by_price = np.full(prices.shape, -np.inf)
    by_price[plant.picks["price"][leaves]] = bids
    by_price = world.max(by_price)
    return pd.DataFrame(
        {
            "price_scenario": np.repeat(plant.names["price"], plant.periods),
            "period": np.tile(np.arange(plant.periods), len(prices)),
            "price": prices.ravel(),
            # Rounding drops solver noise, which would otherwise show as a falling curve.
            "bid_mw": np.round(by_price.ravel(), 10 - int(np.log10(plant.size(by_price)))) + 0.0,
        }
    )
