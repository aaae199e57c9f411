"""A `vpp` case as numbers: the assets in periods, and each scenario's series."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.assets.storage import AMPLE, Storage
from vppdecomp.assets.thermal import ThermalUnit
from vppdecomp.assets.wear import Bands
from vppdecomp.models.base import Tables
from vppdecomp.models.vpp.reach import (
    behind_connection,
    binding_flow,
    most_sold,
    usable_storage,
    usable_unit,
    worth_charging,
)
from vppdecomp.models.vpp.settings import VppSettings
from vppdecomp.scenarios.settings import SERIES

PROFIT_PARTS = (
    "day_ahead_revenue",
    "surplus_revenue",
    "shortfall_cost",
    "fuel_cost",
    "startup_cost",
    "wear_cost",
)
GIVEN_BIDS = "given_bids"
"""An optional input, laid out like `price`. With it the bids are settled instead of chosen."""


class PlantBattery(NamedTuple):
    name: str
    storage: Storage
    bands: Bands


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
    """`units`, `batteries` and `flow_limits` have the limits that can matter, and the audit those as stated."""

    def __init__(self, settings: VppSettings, inputs: Tables) -> None:
        self.settings = settings
        self.hours = settings.horizon.step_hours
        self.periods = len(inputs["price"])
        self.stated_units = [ThermalUnit.of(thermal, self.hours) for thermal in settings.thermal]
        # A connection that allows no flow one way leaves the recovery to the plant's own output or demand.
        flows = [abs(limit) or np.inf for limit in settings.grid.flow_limits]
        self.stated_batteries = [
            PlantBattery(
                fleet.name,
                fleet.storage.recovering(self.periods, self.hours, *flows),
                Bands.of(fleet, settings.wear),
            )
            for fleet in settings.battery
            if fleet.count
        ]
        sources = [name for name in SERIES if name in inputs]
        self.values = {name: np.ascontiguousarray(inputs[name].to_numpy(dtype=float).T) for name in sources}
        self.names = {name: inputs[name].columns.to_numpy(dtype=object) for name in sources}
        self.picks = {name: inputs["leaves"][name].to_numpy(dtype=np.int64) for name in sources}
        self.probabilities = inputs["leaves"]["probability"].to_numpy(dtype=float)
        self.delivery = inputs.get("delivery")
        self.given_bids = inputs[GIVEN_BIDS].to_numpy(dtype=float).T if GIVEN_BIDS in inputs else None
        self._peak = float(sum(np.abs(self.values[name]).max() for name in sources if name != "price"))
        self.units, self.batteries = self.stated_units, self.stated_batteries
        # A cut to one asset can allow one to another.
        for _ in range(2):
            self.batteries = [self._usable_battery(battery) for battery in self.batteries]
            self.units = [self._usable_unit(unit) for unit in self.units]
        least, most = (binding_flow(limit, self.capacity) for limit in settings.grid.flow_limits)
        self.flow_limits = least, most

    def _usable_battery(self, battery: PlantBattery) -> PlantBattery:
        least, most = self.settings.grid.flow_limits
        others = [other.storage for other in self.batteries if other is not battery]
        supplied = sum(unit.max_mw for unit in self.units) + sum(other.discharge_mw for other in others)
        taken = sum(other.charge_mw for other in others)
        storage = behind_connection(battery.storage, self._peak + supplied - least, self._peak + taken + most)
        if not storage.recovery:
            cheapest = float(self._surplus_price(self.values["price"]).min())
            storage = worth_charging(
                storage, battery.bands, self.periods, self.hours, self._peak + supplied, cheapest
            )
        storage = usable_storage(storage, len(battery.bands.rates), self.periods, self.hours)
        return PlantBattery(battery.name, storage, battery.bands.spanning(storage))

    def _usable_unit(self, unit: ThermalUnit) -> ThermalUnit:
        storages, price = [battery.storage for battery in self.batteries], self.values["price"]
        own_use = self._peak + sum(storage.charge_mw for storage in storages)
        sold, dearest = self.settings.grid.flow_limits[1], self.hours * float(price.max())
        if unit.least_marginal_cost > self.hours * self._shortfall_price(price).max():
            sold = 0.0
        elif unit.least_marginal_cost > dearest:
            given = 0.0 if self.given_bids is None else float(np.abs(self.given_bids).max())
            rest = own_use + given + sum(storage.discharge_mw for storage in storages)
            sold = min(sold, most_sold(self.units, rest, dearest))
        return usable_unit(unit, self.periods, own_use + sold)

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
        firm = sum(unit.max_mw for unit in self.units) + sum(b.storage.discharge_mw for b in self.batteries)
        least = -sum(battery.storage.charge_mw for battery in self.batteries) - demand.max(axis=0).clip(min=0)
        most = firm + renewable - demand.min(axis=0).clip(max=0)
        return np.clip(least, *self.settings.grid.flow_limits), np.clip(most, *self.settings.grid.flow_limits)

    @property
    def _ratings(self) -> Floats:
        powers = [power for b in self.batteries for power in (b.storage.charge_mw, b.storage.discharge_mw)]
        return np.array([*(unit.max_mw for unit in self.units), *powers])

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
