"""A battery's physics, in MW and MWh: as a Pyomo block, and as checks on a finished schedule."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.assets.checks import Checks

AMPLE = 16
"""A limit this many times what can be reached is as good as none, and still harmless in arithmetic."""


@dataclass(frozen=True)
class Storage:
    """Power is measured on the grid's side."""

    min_mwh: float
    max_mwh: float
    initial_mwh: float
    charge_mw: float
    discharge_mw: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    final_mwh: float | None = None
    recovery: tuple[float, ...] = ()
    """The levels that it must have after the first steps, on its way back from outside its limits."""

    def with_ample_energy(self, horizon_hours: float, bands: int = 1) -> "Storage":
        """With no more room, in each of so many equal bands, than is ample for what its power can fill."""
        highest = self.initial_mwh + self.gain(self.charge_mw, 0, horizon_hours)
        if self.final_mwh is not None:
            highest = min(highest, self.final_mwh - self.gain(0, self.discharge_mw, horizon_hours))
        used = max(highest, self.initial_mwh, self.final_mwh or 0.0) - self.min_mwh
        # Any room is ample for a battery that stays empty.
        room = bands * AMPLE * used if used > 0 else 1.0
        return replace(self, max_mwh=min(self.max_mwh, self.min_mwh + room))

    def with_usable_power(self, hours: float) -> "Storage":
        """With no more power than fills or empties it in one step."""
        room = (max(self.max_mwh, self.initial_mwh) - min(self.min_mwh, self.initial_mwh)) / hours
        return replace(
            self,
            charge_mw=min(self.charge_mw, room / self.charge_efficiency),
            discharge_mw=min(self.discharge_mw, room * self.discharge_efficiency),
        )

    def recovering(self, periods: int, hours: float, most_charge: float, most_discharge: float) -> "Storage":
        """With the `recovery` at full power, or at these limits. Its last step ends on the nearer limit."""
        distance = min(max(self.initial_mwh, self.min_mwh), self.max_mwh) - self.initial_mwh
        if distance == 0:
            return self
        if distance > 0:
            step, low, high = self.gain(min(self.charge_mw, most_charge), 0, hours), -np.inf, self.min_mwh
        else:
            step, low, high = (
                self.gain(0, min(self.discharge_mw, most_discharge), hours),
                self.max_mwh,
                np.inf,
            )
        count = min(max(math.ceil(distance / step - 1e-9), 1), periods) if step else periods
        levels = np.clip(self.initial_mwh + step * np.arange(1, count + 1), low, high)
        return replace(self, recovery=tuple(levels.tolist()))

    @property
    def recovered(self) -> "Storage":
        """As it stands once it is back within its limits."""
        return replace(self, initial_mwh=min(max(self.initial_mwh, self.min_mwh), self.max_mwh), recovery=())

    def energy_limits(self, periods: int) -> tuple[Floats, Floats]:
        free = periods - len(self.recovery)
        return np.array([*self.recovery, *[self.min_mwh] * free]), np.array(
            [*self.recovery, *[self.max_mwh] * free]
        )

    def gain(self, charge: Any, discharge: Any, hours: float) -> Any:
        """The rise in stored energy over a step, for numbers, arrays or Pyomo expressions."""
        return hours * (self.charge_efficiency * charge - discharge / self.discharge_efficiency)

    def flows(self, energy: Floats, hours: float) -> tuple[Floats, Floats]:
        """Charge and discharge that give these end-of-step levels (last axis), never both in one step."""
        rise = np.diff(energy, prepend=self.initial_mwh) / hours
        return np.maximum(rise, 0) / self.charge_efficiency, np.maximum(-rise, 0) * self.discharge_efficiency

    def can_reach_final(self, hours: float) -> bool:
        rise = 0.0 if self.final_mwh is None else self.final_mwh - self.initial_mwh
        return self.gain(0, self.discharge_mw, hours) <= rise <= self.gain(self.charge_mw, 0, hours)


def add_storage(block: Any, storage: Storage, periods: int, hours: float) -> None:
    """Adds `charge`, `discharge`, `charging` and `energy` (at the end of each step)."""
    import pyomo.core as pyo

    steps = range(periods)
    block.charge = pyo.Var(steps, bounds=(0, storage.charge_mw))
    block.discharge = pyo.Var(steps, bounds=(0, storage.discharge_mw))
    block.charging = pyo.Var(steps, domain=pyo.Binary)
    least, most = (limits.tolist() for limits in storage.energy_limits(periods))
    block.energy = pyo.Var(steps, bounds=lambda _, t: (least[t], most[t]))

    @block.Constraint(steps)
    def balance_energy(block: Any, t: int) -> Any:
        before = block.energy[t - 1] if t else storage.initial_mwh
        return block.energy[t] == before + storage.gain(block.charge[t], block.discharge[t], hours)

    @block.Constraint(steps)
    def limit_charge(block: Any, t: int) -> Any:
        return block.charge[t] <= storage.charge_mw * block.charging[t]

    @block.Constraint(steps)
    def limit_discharge(block: Any, t: int) -> Any:
        return block.discharge[t] <= storage.discharge_mw * (1 - block.charging[t])

    if storage.final_mwh is not None:
        block.reach_final_level = pyo.Constraint(expr=block.energy[periods - 1] == storage.final_mwh)


def check_storage(
    checks: Checks,
    name: str,
    storage: Storage,
    charge: Floats,
    discharge: Floats,
    energy: Floats,
    hours: float,
) -> None:
    """The arrays have the steps on their last axis."""
    checks.between(f"charge of {name}", charge, 0, storage.charge_mw)
    checks.between(f"discharge of {name}", discharge, 0, storage.discharge_mw)
    checks.at_most(f"simultaneous charge and discharge of {name}", np.minimum(charge, discharge), 0)
    checks.between(f"energy of {name}", energy, *storage.energy_limits(np.shape(energy)[-1]))
    gained = hours * (charge * storage.charge_efficiency - discharge / storage.discharge_efficiency)
    checks.equal(f"energy of {name}", energy, storage.initial_mwh + np.cumsum(gained, axis=-1))
    if storage.final_mwh is not None:
        checks.equal(f"final energy of {name}", energy[..., -1:], storage.final_mwh)
