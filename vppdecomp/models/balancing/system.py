"""A `balancing` case as numbers."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Bools, Floats, Ints
from vppdecomp.assets.storage import Storage
from vppdecomp.models.balancing.settings import BalancingBattery, BalancingSettings
from vppdecomp.models.base import Tables

LEAST_SURPLUS = 1e-9
"""A smaller error, in the system's unit, is rounding in the forecast and no surplus."""


@dataclass(frozen=True)
class Pack:
    """A battery in the system's unit. A limit that the case leaves out is infinite."""

    name: str
    storage: Storage
    charge_ramp: float
    discharge_ramp: float
    """The most that each power rises in one step."""

    @classmethod
    def of(cls, battery: BalancingBattery, minutes: float, unit_kw: float) -> "Pack":
        def limit(value: float | None) -> float:
            return math.inf if value is None else value / unit_kw

        sizes = (
            battery.min_kwh,
            battery.max_kwh,
            battery.initial_kwh,
            battery.charge_kw,
            battery.discharge_kw,
        )
        low, high, initial, charge, discharge = map(limit, sizes)
        final = None if battery.final_kwh is None else battery.final_kwh / unit_kw
        efficiencies = battery.charge_efficiency, battery.discharge_efficiency
        ramp = battery.ramp_kw_per_minute
        return cls(
            battery.name,
            Storage(low, high, initial, charge, discharge, *efficiencies, final),
            minutes * limit(ramp),
            minutes * limit(battery.discharge_ramp_kw_per_minute or ramp),
        )

    def tightened(self, periods: int, hours: float) -> "Pack":
        """With limits that it can reach. Its power is the most that it can ramp to before it fills or empties."""
        ramped = replace(
            self.storage,
            charge_mw=min(self.storage.charge_mw, periods * self.charge_ramp),
            discharge_mw=min(self.storage.discharge_mw, periods * self.discharge_ramp),
        )
        storage = ramped.with_ample_energy(periods * hours)
        room = (storage.max_mwh - storage.min_mwh) / hours
        charge = _reach(storage.charge_mw, self.charge_ramp, room / storage.charge_efficiency, periods)
        discharge = _reach(
            storage.discharge_mw, self.discharge_ramp, room * storage.discharge_efficiency, periods
        )
        return Pack(
            self.name,
            replace(storage, charge_mw=charge, discharge_mw=discharge),
            min(self.charge_ramp, charge),
            min(self.discharge_ramp, discharge),
        )


def _reach(limit: float, ramp: float, total: float, periods: int) -> float:
    """The highest power whose run-up, `power + (power - ramp) + ...`, stays within `total`."""
    if math.isinf(ramp):
        return min(limit, total)
    steps = np.arange(1, periods + 1)
    return min(limit, float(np.min(total / steps + ramp * (steps - 1) / 2)))


def delay_steps(settings: BalancingSettings) -> int:
    """The furthest that demand can move; 0 if it can't."""
    demand, horizon = settings.demand, settings.horizon
    if demand is None or not demand.enabled:
        return 0
    longest = math.inf if demand.longest_delay_minutes is None else demand.longest_delay_minutes
    return int(min(longest / horizon.step_minutes + 1e-9, horizon.periods - 1))


class WindTree(NamedTuple):
    """Paths of the wind. Those with one node in a step have had the same wind so far."""

    speeds: Floats
    nodes: Ints
    probabilities: Floats

    @classmethod
    def stored(cls, inputs: Tables) -> "WindTree":
        """It has no leaves if the whole tree is solved, which is never listed."""
        if "speeds" not in inputs:
            return cls.of_paths(np.empty((0, len(inputs["steps"]))), np.empty(0))
        speeds, nodes = inputs["speeds"].to_numpy(dtype=float), inputs["nodes"].to_numpy(dtype=np.int64)
        return cls(speeds, nodes, inputs["leaves"]["probability"].to_numpy(dtype=float))

    @classmethod
    def of_paths(cls, speeds: Floats, probabilities: Floats) -> "WindTree":
        nodes, before = np.zeros(speeds.shape, dtype=np.int64), np.zeros(len(speeds), dtype=np.int64)
        for step, column in enumerate(speeds.T):
            seen = before * len(speeds) + np.unique(column, return_inverse=True)[1]
            nodes[:, step] = before = np.unique(seen, return_inverse=True)[1]
        return cls(speeds, nodes, probabilities)


class System:
    """Power is in multiples of `unit_kw`, which keeps it near 1 for a turbine of any size."""

    def __init__(self, settings: BalancingSettings, inputs: Tables, wind: WindTree) -> None:
        self.settings, self._inputs = settings, inputs
        steps, demand = inputs["steps"], settings.demand
        self.periods, self.hours = len(steps), settings.horizon.step_minutes / 60
        self.unit_kw = 10.0 ** round(math.log10(settings.turbine.rated_kw / 10))
        self.packs = [Pack.of(b, settings.horizon.step_minutes, self.unit_kw) for b in settings.battery]
        self.price = steps["price"].to_numpy(dtype=float)
        self.forecast_kw = steps["forecast_kw"].to_numpy(dtype=float)
        self.has_demand = demand is not None and demand.enabled
        self.shiftable = steps["shiftable_kw"].to_numpy(dtype=float) / self.unit_kw * self.has_demand
        stated = self.shiftable * (demand.arrival_share if demand else 0)
        self.most_arriving = np.minimum(stated, self.shiftable.sum())
        self.supplies_arrivals = demand is not None and demand.arrivals_in_balance
        self.backward = demand is not None and demand.backward
        self.shifts_in_surplus = demand is None or demand.shift_in_surplus
        self.unshifted_load = (steps.get("fixed_kw", 0) + steps["shiftable_kw"]).to_numpy(
            float
        ) / self.unit_kw
        self.delay = delay_steps(settings)
        self.speeds, self.nodes, self.probabilities = wind
        """By leaf, and the first two by step."""

    def along(self, wind: WindTree) -> "System":
        return System(self.settings, self._inputs, wind)

    def errors(self, leaves: Ints) -> Floats:
        """Wind power less its forecast, by leaf and step."""
        return self.errors_at(self.speeds[leaves], slice(None))

    def errors_at(self, speeds: Floats, steps: int | slice) -> Floats:
        return (self.settings.turbine.power_kw(speeds) - self.forecast_kw[steps]) / self.unit_kw

    @cached_property
    def rates(self) -> dict[str, Floats]:
        """The cost of one unit of power for one step."""
        market, rate = self.settings.market, self.price * self.hours * self.unit_kw / 1000
        return {
            "discharge": market.discharge_ratio * rate,
            "charge": -market.charge_ratio * rate,
            "capacity": market.capacity_ratio * rate,
            "shift": market.shift_ratio * rate,
            "backup": market.backup_ratio * np.abs(rate),
            "spill": market.spill_ratio * np.abs(rate),
        }

    @cached_property
    def forks(self) -> Bools:
        """By leaf and step: whether the node has several children, or ends the horizon."""
        found = np.ones(self.nodes.shape, dtype=bool)
        for step in range(self.periods - 1):
            nodes, children = self.nodes[:, step], self.nodes[:, step + 1]
            first, last = np.searchsorted(nodes, nodes), np.searchsorted(nodes, nodes, side="right") - 1
            found[:, step] = children[first] != children[last]
        return found
