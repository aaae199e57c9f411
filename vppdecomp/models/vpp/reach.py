"""The plant's limits, cut to what a best plan can use.

People write 1e15 for "no limit". As a coefficient, or as the measure of a tolerance, such a number drowns all others.
"""

import math
from dataclasses import replace

import numpy as np

from vppdecomp.assets.storage import AMPLE, Storage
from vppdecomp.assets.thermal import ThermalUnit
from vppdecomp.assets.wear import Bands

_MOST_STEPS = 1e8


def suits_an_oracle(storage: Storage, hours: float) -> bool:
    """An oracle measures levels as shares of the whole range, in which a step must not be lost to rounding."""
    powers = [power for power in (storage.charge_mw, storage.discharge_mw) if power]
    return all(storage.max_mwh - storage.min_mwh <= _MOST_STEPS * power * hours for power in powers)


def usable_storage(storage: Storage, bands: int, periods: int, hours: float) -> Storage:
    return storage.with_ample_energy(periods * hours, bands).with_usable_power(hours)


def behind_connection(storage: Storage, most_supplied: float, most_taken: float) -> Storage:
    """It charges on what the grid and the rest of the plant supply, and discharges into what they take."""
    return replace(
        storage,
        charge_mw=min(storage.charge_mw, AMPLE * most_supplied or math.inf),
        discharge_mw=min(storage.discharge_mw, AMPLE * most_taken or math.inf),
    )


def worth_charging(
    storage: Storage, bands: Bands, periods: int, hours: float, own_supply: float, cheapest: float
) -> Storage:
    """If power never costs less than 0, it buys no more than it can feed back, or than could save it wear."""
    drawn = -storage.gain(0, storage.discharge_mw, periods * hours)
    saved = float(np.ptp(bands.rates)) * drawn
    if cheapest < 0 or (saved and not cheapest):
        return storage
    kept = max(storage.final_mwh or 0.0, storage.min_mwh)
    bought = (drawn + kept) / storage.charge_efficiency + (saved / cheapest if saved else 0.0)
    return replace(storage, charge_mw=min(storage.charge_mw, AMPLE * (own_supply + bought / hours)))


def most_sold(units: list[ThermalUnit], other_supply: float, dearest: float) -> float:
    """By units whose power costs more than the `dearest` price. They only cover bids that the rest may miss."""
    dear = [unit for unit in units if unit.least_marginal_cost > dearest]
    sold = other_supply + sum(unit.min_mw if unit in dear else unit.max_mw for unit in units)
    # A unit that ramps slowly may run higher in one period for the sake of another.
    is_free = all(min(unit.ramp_up, unit.ramp_down) >= 2 * sold for unit in dear)
    return sold if is_free else math.inf


def usable_unit(unit: ThermalUnit, periods: int, most_wanted: float) -> ThermalUnit:
    useful = min(most_wanted, float(unit.reach(periods)[1].max()))
    # Any size is ample for a unit that has nothing to do.
    return unit.capped(AMPLE * max(useful, unit.min_mw, unit.initial_mw) or 1.0)


def binding_flow(limit: float, most_flow: float) -> float:
    return limit if abs(limit) <= AMPLE * most_flow else math.copysign(math.inf, limit)
