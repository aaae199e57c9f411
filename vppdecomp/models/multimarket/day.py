"""One day of a `multimarket` case: its sets, forecasts and call, and the parts that the call cuts it into."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Bools, Floats
from vppdecomp.assets.storage import AMPLE, Storage
from vppdecomp.errors import Faults
from vppdecomp.models.base import Tables
from vppdecomp.models.budgets import BudgetSet
from vppdecomp.models.multimarket.fitting import fit_set
from vppdecomp.models.multimarket.history import MarketHistory
from vppdecomp.models.multimarket.sections import UNCERTAIN
from vppdecomp.models.multimarket.settings import MultimarketSettings
from vppdecomp.models.robust import columns_by

SIGNAL_STRAY, RESERVE_STRAY = 0.5, 0.25
"""The farthest that the integral of a share, in periods, can stray from that of its mean inside a period."""


class Schedule(NamedTuple):
    """Power is positive when charging."""

    setpoint_mw: Floats
    regulation_mw: Floats
    reserve_mw: Floats

    def power(self, signal: Floats, reserve_use: Floats) -> Floats:
        """The periods are on the last axis."""
        return self.setpoint_mw - signal * self.regulation_mw - reserve_use * self.reserve_mw


class Stretch(NamedTuple):
    """Periods that are free for offers. The one after them steers the battery to the target."""

    free: range
    start_mwh: float
    target_mwh: float
    role: str
    """Of the period after them."""


class MarketDay:
    def __init__(self, settings: MultimarketSettings, inputs: Tables) -> None:
        self.settings, self.history, self.battery = (
            settings,
            MarketHistory(settings, inputs),
            settings.battery[0],
        )
        self.periods, self.hours = settings.horizon.length, settings.horizon.step_hours
        self.date, self.strategy = self.history.planned_day, settings.market.strategy
        call = settings.call_on(self.date)
        self.called = range(0) if call is None else range(call.start, call.start + call.periods)
        self.storage = self.battery.storage
        if self.strategy == "rule":
            self.storage = replace(self.storage, final_mwh=None)
        self.sets: dict[str, BudgetSet] = {}
        self.limits: dict[str, BudgetSet] = {}
        """The same sets, with the limits that bound losses and the site's cost."""
        self.prices: dict[str, Floats] = {}
        self._fit()

    def _fit(self) -> None:
        faults = Faults()
        for name in UNCERTAIN:
            with faults.collect():
                self.sets[name], as_given = fit_set(self.settings, name, self._known(name))
                self.limits[name] = self.sets[name] if self.settings.market.tighten_limits else as_given
        for name in ("regulation_price", "reserve_price"):
            with faults.collect():
                known = self._known(name)
                self.prices[name] = np.zeros(self.periods) if known is None else known.mean(axis=0)
        faults.raise_any()

    def _known(self, name: str) -> Floats | None:
        return self.history.before(name, self.date) if name in self.history else None

    @property
    def stretches(self) -> list[Stretch]:
        """The rule has none: it steers to no level."""
        storage, called, last = self.storage, self.called, self.periods - 1
        if self.strategy == "rule":
            return []
        if not called:
            return [Stretch(range(last), storage.initial_mwh, storage.initial_mwh, "return")]
        left = storage.max_mwh + storage.gain(0, storage.discharge_mw, len(called) * self.hours)
        before = Stretch(range(called.start - 1), storage.initial_mwh, storage.max_mwh, "top-up")
        after = Stretch(range(called.stop, last), left, storage.initial_mwh, "return")
        return [before, after] if called.start else [after]

    @property
    def roles(self) -> list[str]:
        steered = {stretch.free.stop: stretch.role for stretch in self.stretches}
        return ["call" if t in self.called else steered.get(t, "free") for t in range(self.periods)]

    def may_offer(self, service: str) -> bool:
        return self.strategy == "rlabs" and getattr(self.settings.market, service)

    def open_periods(self, service: str) -> Bools:
        """The periods in which a service may be offered."""
        found = (np.array(self.roles) == "free") & self.may_offer(service)
        if service == "regulation" and not self.settings.market.regulation_before_call:
            found[: self.called.start] = False
        return found

    @cached_property
    def usable(self) -> Storage:
        """With limits that the nominal path can reach, since a huge one would drown the other coefficients."""
        return self.storage.with_ample_energy(self.periods * self.hours).with_usable_power(self.hours)

    def offer_limits(self) -> tuple[Floats, Floats]:
        """The limits on charge and discharge at full signal in each period, or less if no offer comes near them."""
        storage, usable = self.storage, self.usable
        room = (storage.max_mwh - storage.min_mwh) / (self.hours * storage.charge_efficiency)
        charge, discharge = (
            np.full(self.periods, usable.charge_mw),
            np.full(self.periods, usable.discharge_mw),
        )
        for service, name, least_share in (("regulation", "signal", -1), ("reserve", "reserve_use", 0)):
            shares = self.sets[name]
            # What a MW on offer adds to the nominal power at each end of the signal, and to the energy bounds.
            down, up = shares.nominal - least_share, 1 - shares.nominal
            uses = [
                (down, storage.charge_mw + usable.discharge_mw),
                (up, storage.discharge_mw + usable.charge_mw),
                (shares.leeway, room),
            ]
            most = [
                np.divide(limit, use, out=np.full(self.periods, np.inf), where=use > 0) for use, limit in uses
            ]
            offer = np.where(self.open_periods(service), np.min(most, axis=0), 0)
            charge, discharge = charge + down * offer, discharge + up * offer
        return np.minimum(storage.charge_mw, AMPLE * charge), np.minimum(
            storage.discharge_mw, AMPLE * discharge
        )

    def recoverable(self, stretch: Stretch) -> tuple[float, float]:
        """The levels from which one period can reach the target."""
        storage = self.storage
        return (
            stretch.target_mwh - storage.gain(storage.charge_mw, 0, self.hours),
            stretch.target_mwh - storage.gain(0, storage.discharge_mw, self.hours),
        )

    def power_to_gain(self, energy_mwh: float) -> float:
        storage = self.storage
        stored = storage.charge_efficiency if energy_mwh > 0 else 1 / storage.discharge_efficiency
        return energy_mwh / stored / self.hours

    def upper_slope(self, stretch: Stretch) -> float:
        """The default is exact on a straight way to the target, so no call that can be served is lost."""
        falls = stretch.target_mwh < stretch.start_mwh - 1e-9
        exact = 1 / self.storage.discharge_efficiency if falls else self.storage.charge_efficiency
        return self.settings.market.bound_efficiency or exact

    def site_demand(self) -> tuple[float, Floats]:
        """Load less PV as the plan prices it: its energy over the day, and its power in each period."""
        load, pv = self.limits["load"], self.limits["pv"]
        if self.strategy != "rlabs":
            return self.hours * float(np.sum(load.nominal - pv.nominal)), load.nominal - pv.nominal
        sums = load.budget_lower[-1] - pv.budget_upper[-1], load.budget_upper[-1] - pv.budget_lower[-1]
        return self.hours * float(sums[self.settings.tariff.energy >= 0]), load.upper - pv.lower

    def restoring_cost(self, start_mwh: float, end_mwh: float) -> float:
        """What it costs to buy back the energy that a day took out of the battery."""
        return self.settings.tariff.energy * (start_mwh - end_mwh) / self.storage.charge_efficiency

    def stored_schedule(self, tables: Tables) -> Schedule:
        return Schedule(*columns_by(tables["schedule"], "period", self.periods, Schedule._fields))
