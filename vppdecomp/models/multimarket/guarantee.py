"""The energy bounds that a finished schedule promises, found greedily and without dual variables."""

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.models.multimarket.day import MarketDay, Schedule


def nominal_power(day: MarketDay, schedule: Schedule) -> Floats:
    return schedule.power(day.sets["signal"].nominal, day.sets["reserve_use"].nominal)


def energy_path(day: MarketDay, power: Floats) -> Floats:
    gains = day.storage.gain(np.maximum(power, 0), np.maximum(-power, 0), day.hours)
    return day.storage.initial_mwh + np.cumsum(gains)


def steer(day: MarketDay, power: Floats) -> Floats:
    """The same power, with each top-up and return set to reach its target, whatever the power limits."""
    steered, storage = power.copy(), day.storage
    for stretch in day.stretches:
        free = power[stretch.free]
        gained = storage.gain(np.maximum(free, 0), np.maximum(-free, 0), day.hours).sum()
        steered[stretch.free.stop] = day.power_to_gain(stretch.target_mwh - stretch.start_mwh - gained)
    return steered


def energy_bounds(day: MarketDay, schedule: Schedule) -> tuple[Floats, Floats]:
    """At the end of each period."""
    lowest = energy_path(day, nominal_power(day, schedule))
    highest, storage = lowest.copy(), day.storage
    signal, use = day.sets["signal"], day.sets["reserve_use"]
    lost = (1 / storage.discharge_efficiency - storage.charge_efficiency) * _most_discharge(day, schedule)
    for stretch in day.stretches if day.strategy == "rlabs" else []:
        for t in stretch.free:
            past = np.isin(np.arange(day.periods), range(stretch.free.start, t + 1))
            setpoint, regulation, reserve = (past * power for power in schedule)
            least = setpoint.sum() - signal.most(regulation) - use.most(reserve)
            most = setpoint.sum() - signal.least(regulation) - use.least(reserve)
            lowest[t] = stretch.start_mwh + day.hours * (storage.charge_efficiency * least - lost[past].sum())
            highest[t] = stretch.start_mwh + day.hours * day.upper_slope(stretch) * most
    return lowest, highest


def _most_discharge(day: MarketDay, schedule: Schedule) -> Floats:
    signal, use = day.limits["signal"].upper, day.limits["reserve_use"].upper
    if not day.settings.market.cover_swings:
        return np.maximum(-schedule.power(signal, use), 0)
    ones = np.ones(day.periods)
    top, bottom = (np.maximum(-schedule.power(*ends), 0) for ends in ((ones, ones), (-ones, 0 * ones)))
    at_top = np.where(schedule.regulation_mw > schedule.reserve_mw, (1 + signal) / 2, use)
    return at_top * top + (1 - at_top) * bottom
