"""An `aggregated` case as arrays, and what given bids do and earn for a given deployment."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.models.aggregated.settings import AggregatedSettings, TradingBattery, WindFarm
from vppdecomp.models.base import Tables

Asset = TradingBattery | WindFarm


class Offer(NamedTuple):
    """Energy and reserve for each period, on one side of an asset."""

    side: str
    """`charging`, `discharging` or `wind`."""
    energy_mw: Floats
    reserve_mw: Floats


class Portfolio:
    def __init__(self, settings: AggregatedSettings, inputs: Tables) -> None:
        self.settings, self.timeline = settings, settings.horizon
        self.periods = len(inputs["day_ahead"])
        self.steps = self.periods * self.timeline.steps
        series = {name: table[name].to_numpy(dtype=float) for table in inputs.values() for name in table}
        self.prices = {price: series[price] for price in settings.needed_prices}
        # A farm that draws a little at standstill has nothing to sell.
        self.wind = {farm.name: np.maximum(series[f"wind {farm.name}"], 0) for farm in settings.wind}
        self.least_share = 1 - settings.uncertainty.deployment

    def firm_wind(self, name: str) -> Floats:
        """The output that a farm is sure of all through each period."""
        return (1 - self.settings.uncertainty.wind) * self.wind[name].reshape(self.periods, -1).min(axis=1)

    def added_flow(self, side: str) -> int:
        """1 if deploying this side's reserve adds to its flow, −1 if it backs it off, 0 with no reserve."""
        direction = self.settings.directions.get(side)
        return 0 if direction is None else 1 if (direction == "down") == (side == "charging") else -1

    def flow(self, offer: Offer, share: Floats | float) -> Floats:
        """Power in each real-time step."""
        energy, reserve = (power.repeat(self.timeline.steps) for power in offer[1:])
        return energy + self.added_flow(offer.side) * share * reserve

    def energy_path(self, battery: TradingBattery, offers: list[Offer], share: Floats | float) -> Floats:
        charge, discharge = (self.flow(offer, share) for offer in offers)
        gains = battery.storage.gain(charge, discharge, self.timeline.real_time_hours)
        return battery.initial_mwh + np.cumsum(gains)

    def energy_range(self, battery: TradingBattery, offers: list[Offer]) -> tuple[Floats, Floats]:
        """The lowest and highest path. Each step's share is free, so each step takes its own extreme."""
        paths = [self.energy_path(battery, offers, share) for share in (self.least_share, 1.0)]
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
