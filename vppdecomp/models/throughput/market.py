"""A `throughput` case as arrays: price intervals, faded batteries and the scale from a horizon to a life."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.assets.storage import AMPLE, Storage
from vppdecomp.models.base import Tables
from vppdecomp.models.throughput.settings import DEFAULT_SERIES, ThroughputSettings


class Trades(NamedTuple):
    """One battery's power in each real-time step."""

    buy_mw: Floats
    sell_mw: Floats
    up_mw: Floats
    down_mw: Floats

    @property
    def flows(self) -> tuple[Floats, Floats]:
        """What the battery draws and what it feeds in, once trades in opposite directions have cancelled."""
        net = self.buy_mw + self.down_mw - self.sell_mw - self.up_mw
        return np.maximum(net, 0), np.maximum(-net, 0)


class ThroughputMarket:
    def __init__(self, settings: ThroughputSettings, inputs: Tables) -> None:
        self.settings, self.timeline, life = settings, settings.horizon, settings.lifetime
        self.periods = len(inputs["day_ahead"])
        self.steps = self.periods * self.timeline.steps
        self.nominal = {price: self._series(price, inputs) for price in settings.traded_prices}
        self.storages = {
            battery.name: replace(battery.storage, max_mwh=life.last_capacity(battery))
            for battery in settings.battery
        }
        self.repeats_a_year = life.days_per_year * 24 / (self.periods * self.timeline.step_hours)
        self.present_value = self.repeats_a_year * life.annuity
        """Of earning 1 in each horizon."""

    @property
    def allowed_mwh(self) -> float:
        """The most that a battery may deliver in one horizon."""
        life = self.settings.lifetime
        return (
            np.inf
            if life.throughput_mwh is None
            else life.throughput_mwh / (life.years * self.repeats_a_year)
        )

    def usable(self, storage: Storage) -> Storage:
        """With limits that its trades can reach, since a huge one would drown the other coefficients."""
        hours = self.timeline.real_time_hours
        traded = replace(storage, discharge_mw=min(storage.discharge_mw, AMPLE * self.allowed_mwh / hours))
        net = traded.with_ample_energy(self.steps * hours).with_usable_power(hours)
        if not self.settings.turns_each_step:
            return net
        # Trades in opposite directions cancel before they reach the battery.
        return replace(
            net,
            charge_mw=min(traded.charge_mw, net.charge_mw + traded.discharge_mw),
            discharge_mw=min(traded.discharge_mw, net.discharge_mw + traded.charge_mw),
        )

    def _series(self, price: str, inputs: Tables) -> Floats:
        grid = "day_ahead" if DEFAULT_SERIES[price] == "day_ahead" else "real_time"
        return inputs[grid][self.settings.prices.series_of(price)].to_numpy(dtype=float)

    def interval(self, price: str) -> tuple[Floats, Floats]:
        nominal = self.nominal[price]
        half = self.settings.uncertainty.share_of(price) * np.abs(nominal)
        return nominal - half, nominal + half

    def exposure(self, trades: Trades) -> dict[str, Floats]:
        """For each price, the net present value that a rise of 1 adds in each of its intervals."""
        scale = self.present_value * self.timeline.real_time_hours
        buy, sell, up, down = (scale * power for power in trades)
        found = {
            "sell": sell.reshape(self.periods, -1).sum(axis=1),
            "buy": -buy.reshape(self.periods, -1).sum(axis=1),
            "up_capacity": up,
            "down_capacity": down,
            "up_energy": up,
            "down_energy": -down,
        }
        return {price: found[price] for price in self.nominal}

    def lifetime_energy(self, power: Floats) -> float:
        energy = self.timeline.real_time_hours * float(np.sum(power))
        return self.settings.lifetime.years * self.repeats_a_year * energy

    def lifetime_throughput(self, trades: Trades) -> float:
        return self.lifetime_energy(trades.sell_mw + trades.up_mw)
