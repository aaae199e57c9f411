"""The rule-based benchmark."""

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.models.multimarket.day import MarketDay


def follow_rule(day: MarketDay, level: float) -> tuple[Floats, float]:
    """The power in each period, from this level at midnight, and the level at the end."""
    storage, rule, hours = day.storage, day.settings.rule, day.hours
    filling, emptying = (_periods_in(day, window) for window in (rule.charge_hours, rule.discharge_hours))
    stored, drawn = storage.gain(1, 0, hours), -storage.gain(0, 1, hours)
    power = np.zeros(day.periods)
    for t in range(day.periods):
        room, stock = (storage.max_mwh - level) / stored, (level - storage.min_mwh) / drawn
        charge = discharge = 0.0
        if t in day.called:
            discharge = min(storage.discharge_mw, stock)
        elif t in emptying and not day.called:
            discharge = min(storage.discharge_mw, stock / (emptying.stop - t))
        else:
            # Outside its hours it charges only what can wait no longer if it is to be full for the call.
            urgent = room - storage.charge_mw * (day.called.start - t - 1) if t < day.called.start else 0.0
            even = room / (filling.stop - t) if t in filling else 0.0
            charge = min(storage.charge_mw, max(even, urgent))
        power[t] = charge - discharge
        level += storage.gain(charge, discharge, hours)
    return power, level


def _periods_in(day: MarketDay, window: tuple[float, float]) -> range:
    first, stop = (round(hour / day.hours) for hour in window)
    return range(first, stop)
