"""Deployment and wind against `aggregated` bids."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.models.aggregated.audit import stored_backup, stored_offers
from vppdecomp.models.aggregated.portfolio import Asset, Backup, Portfolio
from vppdecomp.models.aggregated.settings import TradingBattery
from vppdecomp.models.base import Tables
from vppdecomp.models.budgets import BudgetSet
from vppdecomp.studies.evaluate.stress_test.target import (
    Limit,
    OwnSeriesSpec,
    Realisation,
    Replay,
    Target,
    energy_margins,
    maximiser,
)


class AggregatedTarget(Target):
    def __init__(self, model: Any, tables: Tables) -> None:
        portfolio: Portfolio = model.portfolio
        settings, full = portfolio.settings, np.ones(portfolio.steps)
        self._portfolio, self.hours = portfolio, portfolio.periods * portfolio.timeline.step_hours
        self._assets: list[Asset] = [*settings.battery, *settings.wind]
        self._offers = {asset.name: stored_offers(portfolio, tables, asset) for asset in self._assets}
        self.storages = {battery.name: battery.storage for battery in settings.battery}
        self._backup = stored_backup(portfolio, tables)
        shares = BudgetSet.box(
            portfolio.expected_share * full, portfolio.least_share * full, portfolio.most_share * full
        )
        self.sets = {f"deployment.{asset.name}": shares for asset in self._assets}
        for name, output in portfolio.wind.items():
            self.sets[f"wind.{name}"] = BudgetSet.box(output, *portfolio.wind_range(name))
        self.known = tuple(portfolio.prices)
        self.sets |= {name: BudgetSet.box(price, price, price) for name, price in portfolio.prices.items()}

    def replay(self, realisation: Realisation) -> Replay:
        portfolio, value = self._portfolio, 0.0
        margins: dict[Limit, float] = {}
        energy, delivered = {}, self._delivered_backup(realisation)
        for asset in self._assets:
            name, offers, share = (
                asset.name,
                self._offers[asset.name],
                realisation[f"deployment.{asset.name}"],
            )
            parts = portfolio.day_ahead_profit(asset, offers, realisation)
            value += parts["energy_revenue"] + parts["reserve_revenue"] - parts["operating_cost"]
            value += float(portfolio.deployment_profit(asset, offers, realisation) @ share)
            flows = [portfolio.flow(offer, share) for offer in offers]
            backup = portfolio.held_by(delivered, name)
            value -= portfolio.backup_rate(asset) * float(backup.sum())
            if isinstance(asset, TradingBattery):
                energy[name] = portfolio.energy_path(asset, offers, share, backup)
                margins |= self._battery_margins(asset, energy[name], [flows[0], flows[1] + backup])
            else:
                margins[Limit(name, "wind to deliver", "MW")] = float(
                    np.min(realisation[f"wind.{name}"] + backup - flows[0])
                )
        return Replay(value, margins, energy)

    def _delivered_backup(self, realisation: Realisation) -> Backup:
        lacking = {
            name: self._portfolio.flow(self._offers[name][0], realisation[f"deployment.{name}"])
            - realisation[f"wind.{name}"]
            for name in self._portfolio.wind
        }
        return self._portfolio.delivered_backup(self._backup, lacking)

    def _battery_margins(
        self, battery: TradingBattery, energy: Floats, flows: list[Floats]
    ) -> dict[Limit, float]:
        return energy_margins(battery.name, battery.storage, energy) | {
            Limit(battery.name, "final energy", "MWh"): energy[-1] - battery.initial_mwh,
            Limit(battery.name, "charging power", "MW"): battery.charge_mw - flows[0].max(),
            Limit(battery.name, "discharging power", "MW"): battery.discharge_mw - flows[1].max(),
        }

    def extreme_value(self, *, worst: bool) -> Realisation:
        portfolio, sign = self._portfolio, -1 if worst else 1
        profits = {
            asset.name: sign * portfolio.deployment_profit(asset, self._offers[asset.name], portfolio.prices)
            for asset in self._assets
        }
        if not self._backup:
            return self.nominal | self._shares_for(profits)
        # Backup costs most in the least wind, and a farm's deployment changes how much is needed.
        wind = self._wind_at("lower" if worst else "upper")
        least, most = portfolio.least_share, portfolio.most_share
        for name in portfolio.wind:
            costs = [
                self._backup_cost(name, wind | {f"deployment.{name}": np.full(portfolio.steps, share)})
                for share in (least, most)
            ]
            profits[name] = (most - least) * profits[name] - sign * (costs[1] - costs[0])
        return self.nominal | wind | self._shares_for(profits)

    def _backup_cost(self, farm: str, changes: Realisation) -> Floats:
        rates = {asset.name: self._portfolio.backup_rate(asset) for asset in self._assets}
        delivered = self._delivered_backup({**self.nominal, **changes})
        costs = [
            (rates[battery] + rates[farm]) * mw for (battery, own), mw in delivered.items() if own == farm
        ]
        return np.sum(costs, axis=0)

    def _wind_at(self, end: str) -> dict[str, Floats]:
        return {f"wind.{name}": getattr(self.sets[f"wind.{name}"], end) for name in self._portfolio.wind}

    def extreme_levels(self) -> Iterator[tuple[str, Realisation]]:
        """Steps are independent, so the shares that end a path lowest or highest keep it so throughout."""
        portfolio, gains, flows = self._portfolio, {}, {}
        for asset in self._assets:
            offers = self._offers[asset.name]
            flows[asset.name] = np.sum(
                [portfolio.flow(o, 1.0) - portfolio.flow(o, 0.0) for o in offers], axis=0
            )
            if isinstance(asset, TradingBattery):
                moved = portfolio.energy_path(asset, offers, 1.0) - portfolio.energy_path(asset, offers, 0.0)
                gains[asset.name] = np.diff(moved, prepend=0)
            elif self._backup:
                gains[asset.name] = -flows[asset.name]
        calm, losses = self._wind_at("lower"), {name: -gain for name, gain in gains.items()}
        yield "lowest energy", self.nominal | self._shares_for(losses) | calm
        yield "highest energy", self.nominal | self._shares_for(gains) | self._wind_at("upper")
        yield "most power in least wind", self.nominal | self._shares_for(flows) | calm

    def _shares_for(self, weights: dict[str, Floats]) -> dict[str, Floats]:
        return {
            f"deployment.{name}": maximiser(self.sets[f"deployment.{name}"], w) for name, w in weights.items()
        }

    def notes(self) -> Iterator[str]:
        if self._backup:
            yield (
                "The promise allows for any use of the backup that is held, from none to all, so the worst "
                "value and the energy range that wind can cause may be better."
            )

    def readable(self) -> dict[str, OwnSeriesSpec]:
        shares = tuple(name for name in self.sets if name.startswith("deployment."))
        found = {"deployment": OwnSeriesSpec(shares, "plain", self._portfolio.steps)}
        for name, members in self.sets.items():
            quantity: Any = "plain" if name in shares else "power" if name.startswith("wind.") else "price"
            found[name] = OwnSeriesSpec((name,), quantity, len(members))
        return found

    def series_of(self, model: Any) -> Realisation:
        return model.portfolio.prices | {
            f"wind.{name}": output for name, output in model.portfolio.wind.items()
        }
