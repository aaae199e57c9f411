"""Checks a stored schedule and its guarantee against the case, and prices it."""

from typing import Any

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.assets.checks import Checks
from vppdecomp.assets.storage import check_storage
from vppdecomp.models.base import Audit, Tables
from vppdecomp.models.multimarket.day import RESERVE_STRAY, SIGNAL_STRAY, MarketDay, Schedule
from vppdecomp.models.multimarket.guarantee import energy_bounds, nominal_power
from vppdecomp.models.multimarket.rule import follow_rule
from vppdecomp.models.robust import columns_by


def audit(day: MarketDay, tables: Tables) -> Audit:
    checks, schedule = Checks(lambda at: f"period {at[0]}"), day.stored_schedule(tables)
    names = ["power_mw", "energy_mwh", "lowest_mwh", "highest_mwh"]
    power, energy, *stored = columns_by(tables["schedule"], "period", day.periods, names)
    checks.equal("nominal power", power, nominal_power(day, schedule))
    flows = np.maximum(power, 0), np.maximum(-power, 0)
    check_storage(checks, day.battery.name, day.storage, *flows, energy, day.hours)
    _check_offers(checks, day, schedule)
    if day.called:
        checks.equal("power in the call", power[day.called], -day.storage.discharge_mw)
        level = np.append(day.storage.initial_mwh, energy)[day.called.start]
        checks.equal("energy at the call", level, day.storage.max_mwh)
    if day.strategy == "rule":
        checks.equal("the rule's power", power, follow_rule(day, day.storage.initial_mwh)[0])
    lowest, highest = energy_bounds(day, schedule)
    checks.equal("the stored energy bounds", np.transpose(stored), np.transpose([lowest, highest]))
    _check_bounds(checks, day, schedule, lowest, highest)
    figures = _figures(day, schedule, power, float(energy[-1]))
    figures["assets"][day.battery.name] |= {"lowest_mwh": lowest.min(), "highest_mwh": highest.max()}
    return Audit(figures["cost"], checks.faults, figures)


def _check_offers(checks: Checks, day: MarketDay, schedule: Schedule) -> None:
    setpoint, regulation, reserve = schedule
    for service, offer in (("regulation", regulation), ("reserve", reserve)):
        checks.between(service, offer, 0, np.where(day.open_periods(service), np.inf, 0))
    checks.at_most("the lesser of regulation and reserve", np.minimum(regulation, reserve), 0)
    checks.at_most("charge at full signal", setpoint + regulation, day.storage.charge_mw)
    checks.at_most("discharge at full signal", regulation + reserve - setpoint, day.storage.discharge_mw)


def _check_bounds(
    checks: Checks, day: MarketDay, schedule: Schedule, lowest: Floats, highest: Floats
) -> None:
    storage, covered = day.storage, day.settings.market.cover_swings
    stray = (
        covered * day.hours * (SIGNAL_STRAY * schedule.regulation_mw + RESERVE_STRAY * schedule.reserve_mw)
    )
    low, high = (np.append(storage.initial_mwh, path) for path in (lowest, highest))
    slopes = np.zeros(day.periods)
    for stretch in day.stretches:
        slopes[stretch.free] = day.upper_slope(stretch)
        levels = [low[stretch.free.stop], high[stretch.free.stop]]
        for level in levels:
            checks.between(f"energy before the {stretch.role}", level, *day.recoverable(stretch))
    least = np.minimum(low[:-1], low[1:]) - stray / storage.discharge_efficiency
    checks.at_least("lowest energy", least, storage.min_mwh)
    checks.at_most("highest energy", np.maximum(high[:-1], high[1:]) + stray * slopes, storage.max_mwh)


def _figures(day: MarketDay, schedule: Schedule, power: Floats, final_mwh: float) -> dict[str, Any]:
    tariff, hours, (site_mwh, site_mw) = day.settings.tariff, day.hours, day.site_demand()
    peak = float(np.max(power + site_mw, initial=0))
    bought = tariff.energy * hours * power.sum() + day.restoring_cost(day.storage.initial_mwh, final_mwh)
    parts = {
        "regulation_revenue": hours * float(day.prices["regulation_price"] @ schedule.regulation_mw),
        "reserve_revenue": hours * float(day.prices["reserve_price"] @ schedule.reserve_mw),
        "energy_saving": -bought,
        "demand_saving": tariff.demand * (float(site_mw.max(initial=0)) - peak),
    }
    wear = day.battery.wear_cost * hours * float(np.abs(power).sum())
    ancillary = parts["regulation_revenue"] + parts["reserve_revenue"]
    energy_charge, demand_charge = tariff.energy * site_mwh + bought, tariff.demand * peak
    return {
        "cost": energy_charge + demand_charge - ancillary + wear,
        "energy_charge": energy_charge,
        "demand_charge": demand_charge,
        "ancillary_revenue": ancillary,
        "wear_cost": wear,
        "peak_mw": peak,
        "assets": {day.battery.name: {"profit": sum(parts.values()) - wear, **parts, "wear_cost": wear}},
    }
