"""An `aggregated` case as arrays, and what given bids do and earn for a given deployment."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.assets.storage import AMPLE, Storage
from vppdecomp.models.aggregated.settings import AggregatedSettings, TradingBattery, WindFarm
from vppdecomp.models.base import Tables

Asset = TradingBattery | WindFarm


class Offer(NamedTuple):
    """Energy and reserve for each period, on one side of an asset."""

    side: str
    """`charging`, `discharging` or `wind`."""
    energy_mw: Floats
    reserve_mw: Floats


Backup = dict[tuple[str, str], Floats]
"""By battery and farm: the power that the battery holds ready, or delivers, in each real-time step."""


class Portfolio:
    def __init__(self, settings: AggregatedSettings, inputs: Tables) -> None:
        self.settings, self.timeline = settings, settings.horizon
        self.periods = len(inputs["day_ahead"])
        self.steps = self.periods * self.timeline.steps
        series = {name: table[name].to_numpy(dtype=float) for table in inputs.values() for name in table}
        self.prices = {price: series[price] for price in settings.needed_prices}
        # A farm that draws a little at standstill has nothing to sell.
        self.wind = {farm.name: np.maximum(series[f"wind {farm.name}"], 0) for farm in settings.wind}
        self.expected_share, width = settings.uncertainty.expected_deployment, settings.uncertainty.deployment
        self.least_share = self.expected_share * (1 - width)
        self.most_share = min(self.expected_share * (1 + width), 1.0)
        self.backup_pairs = [
            (battery.name, farm.name)
            for battery in settings.battery
            for farm in settings.wind
            if settings.backs_up_wind
        ]

    def wind_range(self, name: str) -> tuple[Floats, Floats]:
        width = self.settings.uncertainty.wind
        return (1 - width) * self.wind[name], (1 + width) * self.wind[name]

    def firm_wind(self, name: str) -> Floats:
        """The output that a farm is sure of all through each period."""
        return self.wind_range(name)[0].reshape(self.periods, -1).min(axis=1)

    def most_offer(self, name: str) -> Floats:
        """With backup a farm may offer up to the most that it could produce in the period."""
        if not self.backup_pairs:
            return self.firm_wind(name)
        return self.wind_range(name)[1].reshape(self.periods, -1).max(axis=1)

    def usable_storage(self, battery: TradingBattery) -> Storage:
        """Only the lowest path must return to the initial level, so that level bounds nothing here."""
        storage = replace(battery.storage, final_mwh=None)
        return storage.with_ample_energy(self.periods * self.timeline.step_hours)

    def most_power(self, battery: TradingBattery, side: str) -> float:
        """The limit on a side's offer and backup, or less if its energy can't sustain nearly as much."""
        usable, added = (
            self.usable_storage(battery).with_usable_power(self.timeline.step_hours),
            self.added_flow(side),
        )
        flow = usable.charge_mw if side == "charging" else usable.discharge_mw
        # Each MW of reserve adds this much to the flow of one path, with the energy bid that it needs.
        backed = added < 0 or self.settings.market.two_sided_reserve
        moved = 1 - self.least_share if added < 0 else self.most_share + backed
        reserve = 0.0 if not added else flow / moved if moved > 0 else np.inf
        if battery.ramp_mw is not None and self.steps > 1:
            reserve = min(reserve, battery.ramp_mw)
        backup = flow * self.timeline.steps if self.backup_pairs else 0.0
        return min(battery.power_range(side)[1], AMPLE * (flow + 2 * reserve + backup))

    def held_by(self, backup: Backup, name: str) -> Floats:
        """The sum over the pairs that a battery or a farm is part of."""
        return sum((power for pair, power in backup.items() if name in pair), np.zeros(self.steps))

    def delivered_backup(self, held: Backup, lacking: Mapping[str, Floats]) -> Backup:
        """The batteries make up what each farm lacks, in proportion to what they hold for it, and no more."""
        delivered = {}
        for (battery, farm), power in held.items():
            total = self.held_by(held, farm)
            used = np.divide(lacking[farm].clip(0, total), total, out=np.zeros(self.steps), where=total > 0)
            delivered[battery, farm] = used * power
        return delivered

    def backup_rate(self, asset: Asset) -> float:
        """What an asset pays for a MW of backup over a step: a battery its marginal cost, a farm its subsidy."""
        cost = asset.marginal_cost if isinstance(asset, TradingBattery) else max(-asset.marginal_cost, 0)
        return self.timeline.real_time_hours * cost

    def added_flow(self, side: str) -> int:
        """1 if deploying this side's reserve adds to its flow, −1 if it backs it off, 0 with no reserve."""
        direction = self.settings.directions.get(side)
        return 0 if direction is None else 1 if (direction == "down") == (side == "charging") else -1

    def flow(self, offer: Offer, share: Floats | float) -> Floats:
        """Power in each real-time step."""
        energy, reserve = (power.repeat(self.timeline.steps) for power in offer[1:])
        return energy + self.added_flow(offer.side) * share * reserve

    def energy_path(
        self,
        battery: TradingBattery,
        offers: list[Offer],
        share: Floats | float,
        backup: Floats | float = 0.0,
    ) -> Floats:
        charge, discharge = (self.flow(offer, share) for offer in offers)
        gains = battery.storage.gain(charge, discharge + backup, self.timeline.real_time_hours)
        return battery.initial_mwh + np.cumsum(gains)

    def energy_range(
        self, battery: TradingBattery, offers: list[Offer], backup: Floats
    ) -> tuple[Floats, Floats]:
        """The lowest and highest path. Each step's share is free, so each step takes its own extreme."""
        paths = [
            self.energy_path(battery, offers, share, delivered)
            for share in (self.least_share, self.most_share)
            for delivered in (0 * backup, backup)
        ]
        gains = np.diff(paths, prepend=battery.initial_mwh)
        lowest, highest = battery.initial_mwh + np.cumsum([gains.min(axis=0), gains.max(axis=0)], axis=1)
        return lowest, highest

    def day_ahead_profit(
        self, asset: Asset, offers: list[Offer], prices: Mapping[str, Floats]
    ) -> dict[str, float]:
        hours = self.timeline.step_hours
        sold = sum(-offer.energy_mw if offer.side == "charging" else offer.energy_mw for offer in offers)
        reserve = sum(offer.reserve_mw for offer in offers)
        return {
            "energy_revenue": hours * float(np.sum(prices["day_ahead"] * sold)),
            "reserve_revenue": hours * float(np.sum(prices.get("reserve", 0.0) * reserve)),
            "operating_cost": hours * asset.marginal_cost * sum(float(o.energy_mw.sum()) for o in offers),
        }

    def deployment_profit(self, asset: Asset, offers: list[Offer], prices: Mapping[str, Floats]) -> Floats:
        """In each step, if all of the reserve is deployed."""
        profit = np.zeros(self.steps)
        for offer in offers:
            if (direction := self.settings.directions.get(offer.side)) is not None:
                margin = prices[direction] - self.added_flow(offer.side) * asset.marginal_cost
                profit += margin * offer.reserve_mw.repeat(self.timeline.steps)
        return self.timeline.real_time_hours * profit
