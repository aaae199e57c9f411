"""A fleet of batteries in the plant. Its state is the level, which nets out any tie of charging and discharging."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from vppdecomp.arrays import Bools, Floats
from vppdecomp.assets.checks import TOLERANCE, Checks
from vppdecomp.assets.fleet import Fleet
from vppdecomp.assets.storage import AMPLE, Storage, add_storage, check_storage
from vppdecomp.assets.wear import Bands, Wear, add_wear, wear_warnings
from vppdecomp.engine.problem.responses import Block
from vppdecomp.models.vpp.kinds.base import Asset, Power, State, Surroundings, Values
from vppdecomp.models.vpp.settings import VppSettings

_MOST_STEPS = 1e8
"""An oracle measures levels as shares of the whole range, in which a step must not be lost to rounding."""


@dataclass(frozen=True, eq=False)
class BatteryAsset(Asset):
    fleet: Fleet
    wear: Wear
    storage: Storage
    bands: Bands

    key = name_column = "battery"
    title = "Batteries: discharge less charge"
    table = "batteries"
    decisions: ClassVar = {"charge_mw": float, "discharge_mw": float, "energy_mwh": float}
    costs = ("wear_cost",)
    powers = (
        Power("charge_mw", "charge_mw", "Charge", -1),
        Power("discharge_mw", "discharge_mw", "Discharge", 1),
    )
    figures = ("wear_cost", "discharged_mwh", "full_cycles")
    state_length = 1

    @classmethod
    def all_in(cls, settings: VppSettings, periods: int) -> list[Self]:
        # A connection that allows no flow one way leaves the recovery to the plant's own output or demand.
        flows = [abs(limit) or np.inf for limit in settings.grid.flow_limits]
        hours, wear = settings.horizon.step_hours, settings.wear
        return [
            cls(fleet.name, periods, hours, fleet, wear, storage, Bands.of(fleet, wear))
            for fleet in settings.battery
            if fleet.count
            for storage in [fleet.storage.recovering(periods, hours, *flows)]
        ]

    def describe(self) -> str:
        storage, rates = self.storage, self.bands.rates
        return (
            f"{storage.max_mwh - storage.min_mwh:g} MWh usable, {storage.discharge_mw:g} MW; "
            f"wear {rates.min():.4g} to {rates.max():.4g} per MWh"
        )

    def warnings(self) -> Iterator[str]:
        fleet = self.fleet
        yield from wear_warnings(fleet, self.wear)
        if not fleet.min_kwh <= fleet.initial_kwh <= fleet.max_kwh:
            is_above = fleet.initial_kwh > fleet.max_kwh
            side, verb = ("above max_kwh", "discharges") if is_above else ("below min_kwh", "charges")
            yield (
                f"battery '{fleet.name}' starts at {fleet.initial_kwh:g} kWh, {side}, so it first {verb} at "
                "full power until it is back, whatever the price. If that is not so, correct initial_kwh."
            )

    @property
    def ratings(self) -> tuple[float, float]:
        return self.storage.charge_mw, self.storage.discharge_mw

    @property
    def usable_mw(self) -> float:
        storage = self.storage.with_usable_power(self.hours)
        return max(storage.charge_mw, storage.discharge_mw)

    def usable(self, around: Surroundings) -> Self:
        """It charges on what the grid and the rest of the plant supply, and discharges into what they take."""
        (least, most), span = around.flow_limits, self.periods * self.hours
        taken, supplied = (
            around.peak_mw + sum(other.ratings[side] for other in around.others) for side in (0, 1)
        )
        storage = replace(
            self.storage,
            charge_mw=min(self.storage.charge_mw, AMPLE * (supplied - least) or math.inf),
            discharge_mw=min(self.storage.discharge_mw, AMPLE * (taken + most) or math.inf),
        )
        drawn, cheapest = -storage.gain(0, storage.discharge_mw, span), around.prices.lowest_for_surplus
        saved = float(np.ptp(self.bands.rates)) * drawn
        if not storage.recovery and (cheapest > 0 or (cheapest == 0 and not saved)):
            # Power never costs less than 0, so it buys no more than it can feed back, or than could save it wear.
            kept = max(storage.final_mwh or 0.0, storage.min_mwh)
            bought = (drawn + kept) / storage.charge_efficiency + (saved / cheapest if saved else 0.0)
            storage = replace(
                storage, charge_mw=min(storage.charge_mw, AMPLE * (supplied + bought / self.hours))
            )
        storage = storage.with_ample_energy(span, len(self.bands.rates)).with_usable_power(self.hours)
        return replace(self, storage=storage, bands=self.bands.spanning(storage))

    def formulate(self, block: Any) -> tuple[list[Any], Any]:
        add_storage(block, self.storage, self.periods, self.hours)
        add_wear(block, self.storage, self.bands, self.periods, self.hours)
        return [block.discharge[t] - block.charge[t] for t in range(self.periods)], block.wear_cost

    def needed_integers(self, block: Any, surplus_price: Floats, most_flow: float) -> list[tuple[Any, Bools]]:
        """Charging and discharging at once only burns energy. That pays at low prices, or at a limit on export."""
        burnt = 1 / self.storage.charge_efficiency - self.storage.discharge_efficiency
        is_limited = math.isfinite(most_flow) and burnt > 0
        return [(block.charging, (surplus_price * burnt + self.bands.rates.min() < 0) | is_limited)]

    def state_of(self, block: Any, values: Any) -> State:
        return (values(block.energy),)

    def values_of(self, block: Any, state: State) -> Values:
        (energy,), storage, bands = state, self.storage, self.bands
        charge, discharge = storage.flows(energy, self.hours)
        values: Values = [(block.charge, charge), (block.discharge, discharge), (block.energy, energy)]
        values += [(block.charging, charge > 0)]
        if len(bands.rates) > 1:
            held = bands.held(energy, storage.initial_mwh)[:, len(storage.recovery) :]
            values += [(block.held, held[:, 1:]), (block.drawn, np.maximum(-np.diff(held, axis=1), 0))]
            values += [(block.full, held[:, 1:, 1:] > 0)] if bands.ordered else []
        return values

    @property
    def _free_periods(self) -> int:
        return self.periods - len(self.storage.recovery)

    def idle_state(self) -> State:
        """Back within its limits if it starts outside them, and then evenly to its final level."""
        start, final = self.storage.recovered.initial_mwh, self.storage.final_mwh
        later = np.linspace(start, start if final is None else final, self._free_periods + 1)[1:]
        return (np.concatenate([self.storage.recovery, later]),)

    @property
    def has_oracle(self) -> bool:
        """A final level that is out of reach needs the solver's diagnosis."""
        storage = self.storage
        least_step = self.hours * min(filter(None, self.ratings), default=math.inf)
        return (
            self._free_periods > 0
            and storage.recovered.can_reach_final(self._free_periods * self.hours)
            and storage.max_mwh - storage.min_mwh <= _MOST_STEPS * least_step
        )

    def oracle(self) -> Block:
        from vppdecomp.assets.oracles.battery import BatteryOracle
        from vppdecomp.assets.oracles.cycling import CyclingOracle
        from vppdecomp.assets.oracles.recovering import after_recovery

        kind = BatteryOracle if self.bands.ordered else CyclingOracle
        later = kind(self.storage.recovered, self.bands, self._free_periods, self.hours)
        return after_recovery(later, self.storage, self.bands, self.hours)

    @property
    def data(self) -> Sequence[object]:
        return self.storage, self.bands

    def output(self, state: State) -> Floats:
        charge, discharge = self.storage.flows(state[0], self.hours)
        return discharge - charge

    def tabulate(self, state: State) -> Sequence[Floats]:
        (energy,) = state
        return (
            *self.storage.flows(energy, self.hours),
            energy,
            self.bands.cost(energy, self.storage.initial_mwh),
        )

    def audit(self, checks: Checks, decisions: Sequence[Floats]) -> tuple[Sequence[Floats], Sequence[Floats]]:
        (charge, discharge, energy), storage = decisions, self.storage
        check_storage(checks, self.name, storage, charge, discharge, energy, self.hours)
        wear, discharged = self.bands.cost(energy, storage.initial_mwh), self.hours * discharge.sum(axis=1)
        cycles = discharged / storage.discharge_efficiency / (storage.max_mwh - storage.min_mwh)
        return (wear,), (wear.sum(axis=1), discharged, cycles)

    def wanted(self, period: int, prices: Floats, cheapest: float, dearest: float) -> tuple[Floats, Floats]:
        if period < len(self.storage.recovery):
            forced = np.full(len(prices), self.output([np.array(self.storage.recovery)])[period])
            return forced, forced
        storage = self.storage.with_usable_power(self.hours)
        return np.where(prices <= dearest, -storage.charge_mw, 0.0), np.where(
            prices >= cheapest, storage.discharge_mw, 0.0
        )

    def next_day(self, rows: pd.DataFrame) -> dict[str, float | None]:
        fleet = self.fleet
        each = 1000 * rows["energy_mwh"].iloc[-1] / fleet.count
        # A battery that started outside its limits may still be on its way back.
        least, most = min(fleet.min_kwh, fleet.initial_kwh), max(fleet.max_kwh, fleet.initial_kwh)
        inside = float(np.clip(each, fleet.min_kwh, fleet.max_kwh))
        is_back = abs(each - inside) <= TOLERANCE * fleet.rated_kwh
        return {"initial_kwh": inside if is_back else float(np.clip(each, least, most))}
