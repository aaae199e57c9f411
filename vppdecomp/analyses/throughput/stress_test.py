"""Prices against a `throughput` schedule. They move its value, and none of its physical limits."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from vppdecomp.models.base import Tables
from vppdecomp.models.budgets import BudgetSet
from vppdecomp.models.throughput.audit import stored_trades
from vppdecomp.models.throughput.market import ThroughputMarket, Trades
from vppdecomp.models.throughput.settings import DEFAULT_SERIES
from vppdecomp.studies.evaluate.stress_test.target import (
    Limit,
    OwnSeriesSpec,
    Realisation,
    Replay,
    Target,
    energy_margins,
    maximiser,
)


class ThroughputTarget(Target):
    def __init__(self, model: Any, tables: Tables) -> None:
        market: ThroughputMarket = model.market
        self.storages, self.hours = market.storages, market.periods * market.timeline.step_hours
        self.sets = {
            name: BudgetSet.box(price, *market.interval(name)) for name, price in market.nominal.items()
        }
        trades = {name: stored_trades(market, tables, name) for name in market.storages}
        self._exposure = market.exposure(Trades(*np.sum(list(trades.values()), axis=0)))
        self._energy = {}
        self._margins: dict[Limit, float] = {}
        for name, traded in trades.items():
            storage, cap = market.storages[name], market.settings.lifetime.throughput_mwh
            charge, discharge = traded.flows
            gains = storage.gain(charge, discharge, market.timeline.real_time_hours)
            self._energy[name] = storage.initial_mwh + np.cumsum(gains)
            self._margins |= energy_margins(name, storage, self._energy[name])
            self._margins[Limit(name, "charging power", "MW")] = storage.charge_mw - charge.max()
            self._margins[Limit(name, "discharging power", "MW")] = storage.discharge_mw - discharge.max()
            if cap is not None:
                self._margins[Limit(name, "lifetime throughput", "MWh")] = cap - market.lifetime_throughput(
                    traded
                )

    def replay(self, realisation: Realisation) -> Replay:
        value = sum(float(volume @ realisation[price]) for price, volume in self._exposure.items())
        return Replay(value, self._margins, self._energy)

    def extreme_value(self, *, worst: bool) -> Realisation:
        sign = -1 if worst else 1
        return {price: maximiser(self.sets[price], sign * volume) for price, volume in self._exposure.items()}

    def extreme_levels(self) -> Iterator[tuple[str, Realisation]]:
        return iter(())

    def readable(self) -> dict[str, OwnSeriesSpec]:
        groups = {
            series: tuple(price for price in self.sets if DEFAULT_SERIES[price] == series)
            for series in DEFAULT_SERIES.values()
        }
        groups |= {price: (price,) for price in self.sets}
        return {
            name: OwnSeriesSpec(prices, "price", len(self.sets[prices[0]]))
            for name, prices in groups.items()
            if prices
        }

    def series_of(self, model: Any) -> Realisation:
        return model.market.nominal
