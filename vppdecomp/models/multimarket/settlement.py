"""Runs a schedule against a signal sample by sample, with the battery's true losses."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.assets.storage import Storage
from vppdecomp.models.multimarket.day import MarketDay, Schedule

_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Operation:
    """What the battery did: a row for each period and a column for each sample."""

    start_mwh: float
    asked_mw: Floats
    power_mw: Floats
    energy_mwh: Floats

    @property
    def level_before(self) -> Floats:
        return np.append(self.start_mwh, self.energy_mwh[:-1, -1])

    def unserved_mwh(self, hours: float) -> Floats:
        missed = hours * np.abs(self.asked_mw - self.power_mw).mean(axis=1)
        return np.where(missed > _TOLERANCE, missed, 0.0)


def operate(
    day: MarketDay,
    schedule: Schedule,
    actual: Mapping[str, Floats],
    start_mwh: float,
    *,
    stop_at_limits: bool,
) -> Operation:
    """Without `stop_at_limits` the battery obeys whatever it takes, which shows how far a limit is passed."""
    signal, use = (actual[name].reshape(day.periods, -1) for name in ("signal", "reserve_use"))
    samples = int(np.lcm(signal.shape[1], use.shape[1]))
    asked = schedule.power(*(share.repeat(samples // share.shape[1], axis=1).T for share in (signal, use))).T
    storage, hours, level = day.storage, day.hours / samples, start_mwh
    targets = {stretch.free.stop: stretch.target_mwh for stretch in day.stretches}
    power, energy = np.empty(asked.shape), np.empty(asked.shape)
    for t in range(day.periods):
        if t in targets:
            asked[t] = day.power_to_gain(targets[t] - level)
        power[t] = asked[t].clip(-storage.discharge_mw, storage.charge_mw) if stop_at_limits else asked[t]
        gains = storage.gain(np.maximum(power[t], 0), np.maximum(-power[t], 0), hours)
        energy[t] = level + np.cumsum(gains)
        if stop_at_limits and (energy[t].min() < storage.min_mwh or energy[t].max() > storage.max_mwh):
            energy[t] = _levels_within_limits(storage, level, gains)
            power[t] = [day.power_to_gain(samples * rise) for rise in np.diff(energy[t], prepend=level)]
        level = float(energy[t, -1])
    return Operation(start_mwh, asked, power, energy)


def _levels_within_limits(storage: Storage, level: float, gains: Floats) -> list[float]:
    levels = []
    for gain in gains.tolist():
        level = min(max(level + gain, storage.min_mwh), storage.max_mwh)
        levels.append(level)
    return levels


def grid_import(operation: Operation, actual: Mapping[str, Floats]) -> Floats:
    """The mean of each period, which is what the meter bills."""
    return operation.power_mw.mean(axis=1) + actual["load"].ravel() - actual["pv"].ravel()


def charges(
    day: MarketDay, schedule: Schedule, operation: Operation, actual: Mapping[str, Floats]
) -> dict[str, float]:
    """An offer is paid only for the periods in which it was delivered in full."""
    hours, imported = day.hours, grid_import(operation, actual)
    offered = (
        actual["regulation_price"].ravel() * schedule.regulation_mw
        + actual["reserve_price"].ravel() * schedule.reserve_mw
    )
    restoring = day.restoring_cost(operation.start_mwh, float(operation.energy_mwh[-1, -1]))
    return {
        "energy_charge": day.settings.tariff.energy * hours * float(imported.sum()) + restoring,
        "ancillary_revenue": hours * float(offered[operation.unserved_mwh(hours) == 0].sum()),
        "wear_cost": day.battery.wear_cost * hours * float(np.abs(operation.power_mw).mean(axis=1).sum()),
        "peak_mw": float(imported.max(initial=0)),
    }
