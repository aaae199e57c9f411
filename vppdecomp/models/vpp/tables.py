"""A plan of the plant as tables."""

import numpy as np
import pandas as pd

from vppdecomp.arrays import Ints
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.ranks.world import World
from vppdecomp.models.vpp.kinds import KINDS
from vppdecomp.models.vpp.kinds.base import Asset, Columns
from vppdecomp.models.vpp.plant import ASSET_COSTS, Plant
from vppdecomp.models.vpp.schedules import Schedules


def scenario_tables(plant: Plant, plan: Plan) -> dict[str, pd.DataFrame]:
    leaves, decided = plan.leaves, Schedules.split(plant, plan.matrix(Schedules.width(plant)))
    series, bids, nothing = plant.series(leaves), decided.bid, np.zeros_like(decided.bid)
    totals = {power.total: nothing for kind in KINDS.values() for power in kind.powers}
    costs, output = dict.fromkeys(ASSET_COSTS, nothing), decided.supply
    by_kind: dict[str, dict[str, Columns]] = {key: {} for key in KINDS}
    for asset, state in zip(plant.assets, decided.states, strict=True):
        columns = dict(zip([*asset.decisions, *asset.costs], asset.tabulate(state), strict=True))
        by_kind[asset.key][asset.name] = columns
        totals |= {power.total: totals[power.total] + columns[power.column] for power in asset.powers}
        costs |= {name: costs[name] + columns[name] for name in asset.costs}
    for kind in KINDS.values():
        output = sum((power.sign * totals[power.total] for power in kind.powers), output)
    curtailed = np.maximum(series.wind + series.pv - series.demand - decided.supply, 0)
    surplus, shortfall = np.maximum(output - bids, 0), np.maximum(bids - output, 0)
    schedules = {"price": series.price, "bid_mw": bids, "wind_mw": series.wind, "pv_mw": series.pv}
    schedules |= {"demand_mw": series.demand} if "demand" in plant.values else {}
    schedules |= {"curtailed_mw": curtailed, **totals, "surplus_mw": surplus, "shortfall_mw": shortfall}
    money = {
        "day_ahead_revenue": plant.hours * series.price * bids,
        "surplus_revenue": plant.hours * series.surplus_price * surplus,
        "shortfall_cost": plant.hours * series.shortfall_price * shortfall,
    }
    return {
        "scenarios": _scenarios(plant, leaves, money | costs),
        "schedules": pd.DataFrame(_long(leaves, plant.periods, schedules)),
        **{kind.table: _by_asset(leaves, plant.periods, kind, by_kind[key]) for key, kind in KINDS.items()},
    }


def _long(leaves: Ints, periods: int, columns: Columns) -> dict[str, np.ndarray]:
    index = {"scenario": np.repeat(leaves, periods), "period": np.tile(np.arange(periods), len(leaves))}
    return index | {name: values.ravel() + 0.0 for name, values in columns.items()}


def _by_asset(leaves: Ints, periods: int, kind: type[Asset], assets: dict[str, Columns]) -> pd.DataFrame:
    rows = len(leaves) * periods
    stacked = {
        name: np.vstack([np.empty((0, periods)), *(found[name] for found in assets.values())])
        for name in (*kind.decisions, *kind.costs)
    }
    table = pd.DataFrame(_long(np.tile(leaves, len(assets)), periods, stacked))
    table.insert(1, kind.name_column, pd.array(list(assets), dtype="string").repeat(rows))
    return table.astype(kind.decisions)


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
