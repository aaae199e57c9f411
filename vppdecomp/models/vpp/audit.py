"""Checks a stored plan of the plant against the case, without the solver's matrices."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from vppdecomp.arrays import Floats
from vppdecomp.assets.checks import Checks
from vppdecomp.engine.problem.risk import tail_mean, value_at_risk
from vppdecomp.engine.ranks.world import World
from vppdecomp.models.base import Audit, Tables
from vppdecomp.models.vpp.kinds import KINDS
from vppdecomp.models.vpp.plant import ASSET_COSTS, PROFIT_PARTS, Plant

_UNIT = 0.02
"""The share of the plant's size by which tolerances are measured."""


def audit(plant: Plant, pieces: Iterable[Tables], world: World) -> Audit:
    """Collective. The first piece has the bids."""
    faults: list[str] = []
    found: list[dict[str, np.ndarray]] = []
    for tables in pieces:
        if not found:
            bids = _checked_bids(plant, tables["bids"], faults)
            unit = _UNIT * plant.size(bids)
            ordered = (
                None if plant.delivery is None else _checked_orders(plant, tables["orders"], unit, faults)
            )
        piece = _Piece(plant, tables, unit)
        found.append(piece.check(bids))
        if ordered is not None:
            found[-1]["rounding_cost"] = piece.market_value(bids) - piece.market_value(ordered)
        faults += piece.checks.faults
    sums = {name: np.concatenate([each[name] for each in found]) for name in found[0]}
    leaves, profit, risk = sums["leaves"], sums["profit"], plant.settings.risk
    if (count := world.sum(float(len(np.unique(leaves))))) != len(plant.probabilities):
        faults.append(f"the number of scenarios is {count:.0f}, not {len(plant.probabilities)}")
    probabilities = plant.probabilities[leaves]

    def mean(name: str) -> float:
        return world.total(probabilities * sums[name])

    figures: dict[str, Any] = {
        "expected_profit": mean("profit"),
        "profit_parts": {name: mean(name) for name in PROFIT_PARTS},
        "cvar": -tail_mean(-profit, probabilities, risk.confidence, world),
        "value_at_risk": -value_at_risk(-profit, probabilities, risk.confidence, world),
    }
    for key, kind in KINDS.items():
        if kind.figures:
            figures[kind.table] = {
                asset.name: {figure: mean(f"{figure} of {asset.name}") for figure in kind.figures}
                for asset in plant.assets
                if asset.key == key
            }
    if ordered is not None:
        largest = float(np.abs(ordered - bids).max())
        figures["orders"] = {"rounding_cost": mean("rounding_cost"), "largest_change_mw": largest}
    return Audit(figures["expected_profit"] + risk.weight * figures["cvar"], faults, figures)


def _checked_bids(plant: Plant, table: pd.DataFrame, faults: list[str]) -> Floats:
    """A row for each price scenario, since a bid can depend on the price alone."""
    prices = plant.values["price"]
    bids = np.full(prices.shape, np.nan)
    bids[pd.Index(plant.names["price"]).get_indexer(table["price_scenario"]), table["period"]] = table[
        "bid_mw"
    ]
    checks = Checks(lambda at: f"period {at[1]}", _UNIT * plant.size(bids))
    mode = plant.settings.market.bidding if plant.given_bids is None else "per-price"
    order = np.argsort(prices, axis=0)
    rises = np.diff(np.take_along_axis(bids, order, axis=0), axis=0)
    if mode == "fixed":
        checks.equal("the difference between bids", rises, 0)
    elif mode == "curve":
        ties = np.diff(np.take_along_axis(prices, order, axis=0), axis=0) == 0
        checks.at_least("the bid's rise with the price", rises, 0)
        checks.equal("the difference between bids at equal prices", rises * ties, 0)
    faults += checks.faults
    return bids


def _checked_orders(plant: Plant, table: pd.DataFrame, unit: float, faults: list[str]) -> Floats:
    """What the orders sell in each price scenario and period."""
    assert plant.delivery is not None
    rules, prices = plant.settings.orders, plant.values["price"]
    sold, curves = np.full(prices.shape, np.nan), dict(list(table.groupby("delivery_start")))
    for period, start in enumerate(plant.delivery["delivery_start"]):
        if start not in curves:
            faults.append(f"there is no order for {start}")
            continue
        limits, volumes = (curves[start][name].to_numpy(dtype=float) for name in ("price", "volume_mw"))
        checks, whose = Checks(unit=unit), f"of the order for {start}"
        checks.equal(f"the first and last price {whose}", limits[[0, -1]], rules.price_limits)
        checks.at_least(f"the rise in ticks {whose}", np.diff(limits) / rules.price_tick, 0.5)
        checks.at_least(f"the rise in volume {whose}", np.diff(volumes), 0)
        checks.at_most(f"the number of points {whose}", len(limits), rules.max_points)
        checks.between(f"the volume {whose}", volumes, *plant.settings.grid.flow_limits)
        for name, steps in (("ticks", limits / rules.price_tick), ("lots", volumes / rules.volume_lot_mw)):
            checks.in_units_of(1.0).equal(f"the count of {name} {whose}", steps, np.round(steps))
        faults += checks.faults
        sold[:, period] = np.interp(prices[:, period], limits, volumes)
    return sold


class _Piece:
    """The tables of some scenarios."""

    def __init__(self, plant: Plant, tables: Tables, unit: float) -> None:
        self.plant, self.tables, self.unit = plant, tables, unit
        self.scenarios = tables["scenarios"].sort_values("scenario")
        self.leaves = self.scenarios["scenario"].to_numpy(dtype=np.int64)
        self.series = plant.series(self.leaves)
        self.checks = Checks(self._locate, unit)
        self.output = self.series.wind + self.series.pv - self.series.demand
        self.money = {name: np.zeros_like(self.output) for name in ASSET_COSTS}

    def check(self, bids: Floats) -> dict[str, np.ndarray]:
        """Returns figures for each scenario."""
        plant = self.plant
        self.checks.in_units_of(0.0).equal(
            "probability", self.scenarios["probability"], plant.probabilities[self.leaves]
        )
        figures = self._check_assets()
        self._check_market(bids[plant.picks["price"][self.leaves]])
        sums = {name: values.sum(axis=1) for name, values in self.money.items()}
        sums["profit"] = sum(values if name.endswith("revenue") else -values for name, values in sums.items())
        amounts = self.checks.in_units_of(self.unit * np.abs(self.series.shortfall_price).max(initial=0.0))
        for name, values in sums.items():
            amounts.equal(name, self.scenarios[name], values)
        return sums | figures | {"leaves": self.leaves}

    def market_value(self, bids: Floats) -> Floats:
        """Of each scenario's checked flow, had these been the bids of its price scenario."""
        series, sold = self.series, bids[self.plant.picks["price"][self.leaves]]
        excess = self.flow - sold
        settled = excess * np.where(excess > 0, series.surplus_price, series.shortfall_price)
        return self.plant.hours * (series.price * sold + settled).sum(axis=1)

    def _locate(self, at: tuple[int, ...]) -> str:
        period = f", period {at[1]}" if len(at) > 1 else ""
        return f"scenario '{self.plant.scenario_name(self.leaves[at[0]])}'{period}"

    def _grids(self, table: pd.DataFrame, *names: str) -> list[Floats]:
        """Columns as arrays of scenarios by periods. A missing row shows as NaN, which fails every check."""
        grids = np.full((len(names), len(self.leaves), self.plant.periods), np.nan)
        rows = np.searchsorted(self.leaves, table["scenario"].to_numpy())
        grids[:, rows, table["period"].to_numpy(dtype=np.int64)] = table[list(names)].to_numpy(dtype=float).T
        return list(grids)

    def _check_assets(self) -> dict[str, Floats]:
        found: dict[str, Floats] = {}
        for asset in self.plant.stated_assets:
            table = self.tables[asset.table]
            decisions = self._grids(table[table[asset.name_column] == asset.name], *asset.decisions)
            costs, figures = asset.audit(self.checks, decisions)
            columns = dict(zip(asset.decisions, decisions, strict=True))
            self.output += sum(power.sign * columns[power.column] for power in asset.powers)
            for name, cost in zip(asset.costs, costs, strict=True):
                self.money[name] += cost
            found |= {
                f"{name} of {asset.name}": values for name, values in zip(asset.figures, figures, strict=True)
            }
        return found

    def _check_market(self, bids: Floats) -> None:
        checks, series, hours = self.checks, self.series, self.plant.hours
        names = ("bid_mw", "curtailed_mw", "surplus_mw", "shortfall_mw")
        scheduled, curtailed, surplus, shortfall = self._grids(self.tables["schedules"], *names)
        checks.equal("the scenario's bid", scheduled, bids)
        checks.between("the bid", bids, series.least_bid, series.most_bid)
        checks.between("curtailment", curtailed, 0, series.spillable)
        checks.at_least("imbalance", np.minimum(surplus, shortfall), 0)
        self.flow = self.output - curtailed
        checks.equal("the plant's output", self.flow, bids + surplus - shortfall)
        checks.between("the flow to the grid", self.flow, *self.plant.settings.grid.flow_limits)
        self.money |= {
            "day_ahead_revenue": hours * series.price * bids,
            "surplus_revenue": hours * series.surplus_price * surplus,
            "shortfall_cost": hours * series.shortfall_price * shortfall,
        }
