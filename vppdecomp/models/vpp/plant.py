"""A `vpp` case as numbers: the assets in periods, and each scenario's series."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.assets.storage import AMPLE
from vppdecomp.models.base import Tables
from vppdecomp.models.vpp.kinds import KINDS, assets_of
from vppdecomp.models.vpp.kinds.base import Asset, PriceRange, Surroundings
from vppdecomp.models.vpp.settings import VppSettings
from vppdecomp.scenarios.settings import SERIES

ASSET_COSTS = tuple(dict.fromkeys(cost for kind in KINDS.values() for cost in kind.costs))
PROFIT_PARTS = ("day_ahead_revenue", "surplus_revenue", "shortfall_cost", *ASSET_COSTS)
GIVEN_BIDS = "given_bids"
"""An optional input, laid out like `price`. With it the bids are settled instead of chosen."""


class Series(NamedTuple):
    """A row for each scenario and a column for each period. Prices are per MWh."""

    price: Floats
    surplus_price: Floats
    shortfall_price: Floats
    wind: Floats
    pv: Floats
    demand: Floats
    spillable: Floats
    least_bid: Floats
    most_bid: Floats


class Plant:
    """`assets` and `flow_limits` have the limits that can matter, and the audit those as stated."""

    def __init__(self, settings: VppSettings, inputs: Tables) -> None:
        self.settings = settings
        self.hours = settings.horizon.step_hours
        self.periods = len(inputs["price"])
        self.stated_assets = assets_of(settings, self.periods)
        sources = [name for name in SERIES if name in inputs]
        self.values = {name: np.ascontiguousarray(inputs[name].to_numpy(dtype=float).T) for name in sources}
        self.names = {name: inputs[name].columns.to_numpy(dtype=object) for name in sources}
        self.picks = {name: inputs["leaves"][name].to_numpy(dtype=np.int64) for name in sources}
        self.probabilities = inputs["leaves"]["probability"].to_numpy(dtype=float)
        self.delivery = inputs.get("delivery")
        self.given_bids = inputs[GIVEN_BIDS].to_numpy(dtype=float).T if GIVEN_BIDS in inputs else None
        self._peak = float(sum(np.abs(self.values[name]).max() for name in sources if name != "price"))
        self.assets = self._usable_assets()
        least, most = (
            limit if abs(limit) <= AMPLE * self.capacity else math.copysign(math.inf, limit)
            for limit in settings.grid.flow_limits
        )
        self.flow_limits = least, most

    def _usable_assets(self) -> list[Asset]:
        assets, price = self.stated_assets, self.values["price"]
        extremes = self._surplus_price(price).min(), price.max(), self._shortfall_price(price).max()
        given = 0.0 if self.given_bids is None else float(np.abs(self.given_bids).max())
        facts = self._peak, self.settings.grid.flow_limits, PriceRange(*map(float, extremes)), given
        # A cut to one asset can allow one to another.
        for key in 2 * [*reversed(KINDS)]:
            assets = [
                one.usable(Surroundings([other for other in assets if other is not one], *facts))
                if one.key == key
                else one
                for one in assets
            ]
        return assets

    def _surplus_price(self, price: Floats) -> Floats:
        market = self.settings.market
        return price - (1 - market.down_ratio) * np.abs(price) - market.spread_per_mwh

    def _shortfall_price(self, price: Floats) -> Floats:
        market = self.settings.market
        return price + (market.up_ratio - 1) * np.abs(price) + market.spread_per_mwh

    @cached_property
    def bid_range(self) -> tuple[Floats, Floats]:
        """From all demand and charging to all output, within the grid's limits. Other bids only add imbalance."""
        demand = self.values.get("demand", np.zeros((1, self.periods)))
        renewable = sum(self.values[name].max(axis=0).clip(min=0) for name in ("wind", "pv"))
        taken, firm = self._ratings.sum(axis=0)
        least = -taken - demand.max(axis=0).clip(min=0)
        most = firm + renewable - demand.min(axis=0).clip(max=0)
        return np.clip(least, *self.settings.grid.flow_limits), np.clip(most, *self.settings.grid.flow_limits)

    @property
    def _ratings(self) -> Floats:
        return np.reshape([asset.ratings for asset in self.assets], (-1, 2))

    @property
    def capacity(self) -> float:
        """In MW: no flow is larger."""
        return self._peak + float(self._ratings.sum())

    def size(self, flows: Floats) -> float:
        """In MW, for a plan with these bids or flows. What counts as rounding is measured against it.

        A rating far above the data, the plan and the smallest rating is not in use, so it counts for little.
        """
        ratings = self._ratings[self._ratings > 0]
        used = max(self._peak, np.nanmax(np.abs(flows), initial=0), ratings.min() if len(ratings) else 0)
        return self._peak + float(np.minimum(ratings, AMPLE * used).sum()) or 1.0

    def series(self, leaves: Ints) -> Series:
        found = {name: values[self.picks[name][leaves]] for name, values in self.values.items()}
        price, wind, pv, market = found["price"], found["wind"], found["pv"], self.settings.market
        if self.given_bids is None:
            least, most = (np.zeros_like(price) + limit for limit in self.bid_range)
        else:
            least = most = self.given_bids[self.picks["price"][leaves]]
        return Series(
            price=price,
            surplus_price=self._surplus_price(price),
            shortfall_price=self._shortfall_price(price),
            wind=wind,
            pv=pv,
            demand=found.get("demand", np.zeros_like(price)),
            spillable=(np.maximum(wind, 0) + np.maximum(pv, 0)) * market.curtailment,
            least_bid=least,
            most_bid=most,
        )

    def scenario_name(self, leaf: int) -> str:
        named = [(source, self.names[source][self.picks[source][leaf]]) for source in self.names]
        return ", ".join(f"{source} {name}" for source, name in named if source == "price" or name != "none")
