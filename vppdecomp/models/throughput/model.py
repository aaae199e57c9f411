"""The `throughput` model."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vppdecomp.engine.ranks.world import World
from vppdecomp.formats.sources import Sources
from vppdecomp.models.base import Audit, Tables
from vppdecomp.models.robust import RobustModel, Values
from vppdecomp.models.throughput.audit import audit
from vppdecomp.models.throughput.formulation import build
from vppdecomp.models.throughput.market import ThroughputMarket, Trades
from vppdecomp.models.throughput.settings import DEFAULT_SERIES, ThroughputSettings
from vppdecomp.models.timeline import Wanted, read_series


class ThroughputModel(RobustModel[ThroughputSettings]):
    settings_type = ThroughputSettings
    sense = "max"
    whole_tables = ("bids", "schedule")

    @classmethod
    def read_inputs(cls, settings: ThroughputSettings, sources: Sources) -> Tables:
        wanted = {
            series: Wanted(source, f"prices.{series}", real_time=DEFAULT_SERIES[price] != "day_ahead")
            for price in settings.traded_prices
            for series in [settings.prices.series_of(price)]
            if (source := getattr(settings.prices, series)) is not None
        }
        return read_series(settings.horizon, sources, wanted)

    @cached_property
    def market(self) -> ThroughputMarket:
        return ThroughputMarket(self.settings, self.inputs)

    def formulate(self) -> Any:
        return build(self.market)

    def lay_out(self, model: Any, values: Values) -> Tables:
        schedules = [self._schedule(name, block, values) for name, block in model.battery.items()]
        schedule = pd.concat(schedules, ignore_index=True)
        most = schedule.groupby(["battery", "period"], sort=False).max().reset_index()
        takes, gives = most["buy_mw"] + most["down_mw"] > 1e-9, most["sell_mw"] + most["up_mw"] > 1e-9
        both = takes & gives & self.settings.turns_each_step
        most["mode"] = np.select([both, takes, gives], ["both", "charge", "discharge"], "idle")
        return {"bids": most[["battery", "period", "mode", "buy_mw", "sell_mw"]], "schedule": schedule}

    def _schedule(self, name: str, block: Any, values: Values) -> pd.DataFrame:
        timeline, storage, steps = self.settings.horizon, self.market.storages[name], self.market.steps
        buy, sell = (values(bid).repeat(timeline.steps) for bid in (block.buy, block.sell))
        up, down = values(block.up), values(block.down)
        gains = storage.gain(*Trades(buy, sell, up, down).flows, timeline.real_time_hours)
        return pd.DataFrame(
            {
                "battery": name,
                "step": np.arange(steps),
                "period": np.arange(steps) // timeline.steps,
                "hour": np.arange(steps) * timeline.real_time_hours,
                "buy_mw": buy,
                "sell_mw": sell,
                "up_mw": up,
                "down_mw": down,
                "energy_mwh": (storage.initial_mwh + np.cumsum(gains)).round(9) + 0.0,
            }
        )

    def audit(self, tables: Tables, world: World) -> Audit:
        return audit(self.market, tables)

    def describe(self) -> dict[str, str]:
        market, settings, life = self.market, self.settings, self.settings.lifetime
        cap = "no cap" if life.throughput_mwh is None else f"at most {life.throughput_mwh:,g} MWh"
        return {
            "horizon": settings.horizon.describe(market.periods),
            "price intervals": ", ".join(
                f"{price} ±{100 * settings.uncertainty.share_of(price):g} %" for price in market.nominal
            ),
            "life": f"{life.years:g} years of {life.days_per_year:g} days; {cap} of throughput",
        } | {
            f"battery {battery.name}": f"{battery.describe()}; fades to {life.last_capacity(battery):g} MWh"
            for battery in settings.battery
        }
