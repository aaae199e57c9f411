"""A thermal unit: its settings, what they mean for a step length, and checks on a finished schedule."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import Field, model_validator

from vppdecomp.arrays import Floats
from vppdecomp.assets.checks import Checks
from vppdecomp.formats.toml.schema import Settings, require


class Fuel(Settings):
    """Fuel an hour is `quadratic` × MW² + `linear` × MW + `constant`."""

    quadratic: float = Field(default=0.0, ge=0)
    """Fuel an hour for each MW squared."""
    linear: float = Field(ge=0)
    """Fuel for each MWh."""
    constant: float = Field(default=0.0, ge=0)
    """Fuel for each hour that the unit is on."""
    startup: float = Field(default=0.0, ge=0)
    """Fuel for each start."""
    price: float = Field(default=1.0, ge=0)
    """Of a unit of fuel."""
    blocks: int = Field(default=2, ge=1, le=100)
    """Equal blocks from `min_mw` to `max_mw` over which the quadratic is interpolated."""


class Thermal(Settings):
    """A unit that can be switched on and off."""

    name: str = Field(min_length=1)
    """Shown in tables."""
    min_mw: float = Field(ge=0)
    """Least output when on."""
    max_mw: float = Field(gt=0)
    """Most output."""
    ramp_mw_per_hour: float | None = Field(default=None, gt=0)
    """Limits the change in output, up and down. Default: no limit."""
    ramp_up_mw_per_hour: float | None = Field(default=None, gt=0)
    """Limits the rise alone. Default: `ramp_mw_per_hour`."""
    ramp_down_mw_per_hour: float | None = Field(default=None, gt=0)
    """Limits the fall alone. Default: `ramp_mw_per_hour`."""
    start_stop_mw: float | None = Field(default=None, gt=0)
    """Most output in the first period after a start and the last before a stop. Default: one period's ramp,
    up for a start and down for a stop."""
    min_up_hours: float = Field(default=0.0, ge=0)
    """Shortest run, rounded up to whole periods."""
    min_down_hours: float = Field(default=0.0, ge=0)
    """Shortest rest, rounded up to whole periods."""
    initial_off_hours: float | None = Field(default=None, ge=0)
    """How long it has been off; 0 is just stopped. Default: long enough to start."""
    initial_on_hours: float | None = Field(default=None, ge=0)
    """How long it has been on, for a unit that starts on; 0 is just started. Default: long enough to stop."""
    initial_mw: float | None = Field(default=None, ge=0)
    """Output before the first period, for a unit that starts on. Default: `min_mw`."""
    fuel: Fuel
    """The cost of running."""

    @model_validator(mode="after")
    def _check(self) -> "Thermal":
        initial = self.initial_mw
        require(
            (
                self.min_mw <= self.max_mw,
                f"min_mw ({self.min_mw:g}) must not exceed max_mw ({self.max_mw:g})",
            ),
            (
                not (self.starts_on and self.initial_off_hours),
                "a unit starts off (initial_off_hours) or on (initial_on_hours, initial_mw); remove one",
            ),
            (
                not self.starts_on or initial is None or self.min_mw <= initial <= self.max_mw,
                f"initial_mw ({initial}) must lie between min_mw ({self.min_mw:g}) and max_mw ({self.max_mw:g})",
            ),
        )
        return self

    @property
    def starts_on(self) -> bool:
        """On for 0 hours is just started, unless another key says that it is off."""
        if self.initial_on_hours or self.initial_mw:
            return True
        is_off = self.initial_off_hours is not None or (self.initial_mw == 0 and self.min_mw > 0)
        return self.initial_on_hours is not None and not is_off


@dataclass(frozen=True, eq=False)
class ThermalUnit:
    """A thermal unit in periods: limits in MW, costs for one period."""

    name: str
    levels: Floats
    """The ends of the fuel blocks, from least to most output."""
    level_costs: Floats
    start_cost: float
    ramp_up: float
    ramp_down: float
    start_mw: float
    stop_mw: float
    min_up: int
    min_down: int
    starts_on: bool
    initial_mw: float
    held_periods: int
    """The unit keeps its initial state for this many periods."""

    @classmethod
    def of(cls, thermal: Thermal, hours: float) -> "ThermalUnit":
        def periods(duration: float) -> int:
            return max(math.ceil(duration / hours - 1e-9), 0)

        fuel, on = thermal.fuel, thermal.starts_on
        levels = np.unique(np.linspace(thermal.min_mw, thermal.max_mw, fuel.blocks + 1))
        up, down = (
            min((own or thermal.ramp_mw_per_hour or math.inf) * hours, thermal.max_mw)
            for own in (thermal.ramp_up_mw_per_hour, thermal.ramp_down_mw_per_hour)
        )
        needed, served = (
            (thermal.min_up_hours, thermal.initial_on_hours)
            if on
            else (thermal.min_down_hours, thermal.initial_off_hours)
        )
        return cls(
            name=thermal.name,
            levels=levels,
            level_costs=hours
            * fuel.price
            * (fuel.quadratic * levels**2 + fuel.linear * levels + fuel.constant),
            start_cost=fuel.price * fuel.startup,
            ramp_up=up,
            ramp_down=down,
            start_mw=min(thermal.start_stop_mw or up, thermal.max_mw),
            stop_mw=min(thermal.start_stop_mw or down, thermal.max_mw),
            min_up=max(periods(thermal.min_up_hours), 1),
            min_down=max(periods(thermal.min_down_hours), 1),
            starts_on=on,
            initial_mw=(thermal.initial_mw or thermal.min_mw) if on else 0.0,
            held_periods=0 if served is None else periods(needed - served),
        )

    @property
    def min_mw(self) -> float:
        return float(self.levels[0])

    @property
    def max_mw(self) -> float:
        return float(self.levels[-1])

    @property
    def can_start(self) -> bool:
        return self.start_mw >= self.min_mw * (1 - 1e-9)

    @property
    def can_stop(self) -> bool:
        return self.stop_mw >= self.min_mw * (1 - 1e-9)

    @property
    def least_marginal_cost(self) -> float:
        """Of a MW above the least output, for one period."""
        return float(np.min(np.diff(self.level_costs) / np.diff(self.levels), initial=math.inf))

    def capped(self, most_mw: float) -> "ThermalUnit":
        """With the same costs up to `most_mw`, and no output above it."""
        if most_mw >= self.max_mw:
            return self
        levels = np.unique(np.minimum(self.levels, most_mw))
        limits = ("ramp_up", "ramp_down", "start_mw", "stop_mw")
        cut: dict[str, Any] = {name: min(getattr(self, name), most_mw) for name in limits}
        return replace(
            self, levels=levels, level_costs=np.interp(levels, self.levels, self.level_costs), **cut
        )

    def reach(self, periods: int) -> tuple[Floats, Floats]:
        """The output in each period if the unit makes as little as it can from the start, and as much."""
        steps = np.arange(periods)
        if not self.starts_on:
            rising = np.minimum(self.start_mw + self.ramp_up * (steps - self.held_periods), self.max_mw)
            return np.zeros(periods), np.where(self.can_start & (steps >= self.held_periods), rising, 0.0)
        falling = np.maximum(self.initial_mw - self.ramp_down * np.arange(periods + 1), self.min_mw)
        is_off = (steps >= self.held_periods) & (falling[:-1] <= self.stop_mw * (1 + 1e-9))
        rising = np.minimum(self.initial_mw + self.ramp_up * (steps + 1), self.max_mw)
        return np.where(is_off, 0.0, falling[1:]), rising

    def switches(self, on: Floats) -> Floats:
        """1 where the unit starts and -1 where it stops. Periods are on the last axis."""
        return np.diff(on, prepend=float(self.starts_on))

    def fuel_cost(self, on: Floats, output: Floats) -> Floats:
        return on * np.interp(output, self.levels, self.level_costs)

    def startup_cost(self, on: Floats) -> Floats:
        return np.where(self.switches(on) > 0.5, self.start_cost, 0.0)


def check_unit(checks: Checks, unit: ThermalUnit, on: Floats, output: Floats) -> None:
    """The arrays have a row for each scenario."""
    states = checks.in_units_of(1.0)
    states.equal(f"state of {unit.name}", on, np.clip(np.round(on), 0, 1))
    checks.between(f"output of {unit.name}", output, unit.min_mw * on, unit.max_mw * on)
    switches = unit.switches(on)
    rise = np.diff(output, prepend=unit.initial_mw)
    checks.at_most(f"ramp of {unit.name}", rise, np.where(switches == 0, unit.ramp_up, unit.start_mw))
    checks.at_most(f"ramp of {unit.name}", -rise, np.where(switches == 0, unit.ramp_down, unit.stop_mw))
    states.equal(f"initial state of {unit.name}", on[:, : unit.held_periods], float(unit.starts_on))
    for later in range(1, min(max(unit.min_up, unit.min_down), on.shape[1])):
        if later < unit.min_up:
            states.at_least(
                f"state of {unit.name} {later} after a start", on[:, later:], switches[:, :-later] > 0
            )
        if later < unit.min_down:
            states.at_most(
                f"state of {unit.name} {later} after a stop", on[:, later:], switches[:, :-later] >= 0
            )
