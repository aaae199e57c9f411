"""The tables of a `multimarket` case file, each valid by itself."""

import datetime
import math
from typing import Literal

from pydantic import Field, model_validator

from vppdecomp.assets.battery import BatterySettings
from vppdecomp.formats.sources import Source
from vppdecomp.formats.toml.schema import Settings, require

Strategy = Literal["rule", "deterministic", "rlabs"]
Profile = float | tuple[float, ...] | None
UNCERTAIN = ("signal", "reserve_use", "load", "pv")
# The robust rows grow with the square of the periods.
_MOST_PERIODS = 288


class HistorySource(Source):
    """A history of whole days, or one day that stands for every day."""

    scale: float = 1.0
    """Multiplies the values, as when a region's load stands for a microgrid's."""
    shift_days: int = Field(default=0, ge=-36500, le=36500)
    """Moves the dates later, to line up files from different months."""


class PlannedDay(Settings):
    """The day that is planned."""

    day: datetime.date | None = None
    """Only earlier days are used to plan it. Default: the day after the last one in the files."""
    periods: int | None = Field(default=None, ge=1, le=_MOST_PERIODS)
    """From midnight. Default: 24 hours' worth."""
    step_hours: float = Field(default=1.0, ge=24 / _MOST_PERIODS - 1e-6, le=24)
    """Length of a period."""
    signal_seconds: int = Field(default=2, ge=1)
    """Step of the regulation signal, and of settlement."""

    @model_validator(mode="after")
    def _check(self) -> "PlannedDay":
        require(
            (
                math.isclose(self.samples * self.signal_seconds, 3600 * self.step_hours, rel_tol=1e-4),
                f"signal_seconds ({self.signal_seconds}) must divide step_hours ({self.step_hours:g})",
            )
        )
        return self

    @property
    def length(self) -> int:
        return self.periods or round(24 / self.step_hours)

    @property
    def samples(self) -> int:
        """Steps of the signal in a period."""
        return round(3600 * self.step_hours / self.signal_seconds)


class MicrogridSeries(Settings):
    """The data from which days are planned and settled."""

    load: HistorySource | None = None
    """In MW. Default: none."""
    pv: HistorySource | None = None
    """In MW. Default: none."""
    signal: HistorySource | None = None
    """The regulation signal, from −1 to 1; positive asks for discharge. A history, or a single recording."""
    reserve_use: HistorySource | None = None
    """The share of synchronised reserve that was called, from 0 to 1."""
    regulation_price: HistorySource | None = None
    """Per MW and hour. The forecast is the mean of the earlier days."""
    reserve_price: HistorySource | None = None
    """Per MW and hour. The forecast is the mean of the earlier days."""


class Fitting(Settings):
    """How sets and forecasts are fitted."""

    days: int = Field(default=28, ge=1, le=3660)
    """The most recent days to use."""
    seed: int = Field(default=0, ge=0)
    """For the days that are drawn from a single recording of the signal."""


class Tariff(Settings):
    """What the utility charges."""

    energy: float
    """Per MWh imported. Exports earn the same."""
    demand: float = Field(default=0.0, ge=0)
    """Per MW of the day's peak import: the weight of the peak in a day's plan."""
    monthly_demand: float | None = Field(default=None, ge=0)
    """Per MW of the billing period's peak import, in a backtest. Default: `demand` times the days."""


class Services(Settings):
    """What is offered, and how it is planned."""

    strategy: Strategy = "rlabs"
    """The robust schedule, or a benchmark with no offers: a plan for the mean forecast, or a fixed rule."""
    regulation: bool = True
    """Whether regulation may be offered."""
    reserve: bool = True
    """Whether synchronised reserve may be offered."""
    regulation_before_call: bool = True
    """Whether regulation may be offered in the periods before a call, on a day that has one."""
    tighten_limits: bool = True
    """Whether losses and the site's cost use the limits that a set can reach. If not, they use them as stated
    or fitted, like the paper's eqs. 33 and 44, which is safe too but costs more."""
    cover_swings: bool = False
    """Keep a margin for any swing inside a period, so that only the periods' means must lie in the sets."""
    bound_efficiency: float | None = Field(default=None, gt=0)
    """Slope of the upper energy bound, from `charge_efficiency` to 1 / `discharge_efficiency`.
    Default: the first where the battery must gain energy or keep it, the second where it must lose some."""


class Rule(Settings):
    """The hours of the rule-based benchmark, from and to."""

    charge_hours: tuple[float, float] = (2, 5)
    """It fills evenly in these."""
    discharge_hours: tuple[float, float] = (16, 19)
    """It empties evenly in these, on days with no call."""

    @model_validator(mode="after")
    def _check(self) -> "Rule":
        (first, second), (third, fourth) = sorted([self.charge_hours, self.discharge_hours])
        require(
            (
                0 <= first < second <= third < fourth <= 24,
                "charge_hours and discharge_hours must each rise, lie in 0 to 24, and not overlap",
            )
        )
        return self


class Call(Settings):
    """A capacity call: the battery is full when it starts, and discharges at full power throughout."""

    day: datetime.date | None = None
    """Default: every day."""
    start: int = Field(ge=0)
    """Its first period, counted from 0: with hourly periods, 16 is 4 pm."""
    periods: int = Field(default=1, ge=1)
    """Its length."""


class SetLimits(Settings):
    """Limits that replace the fitted ones. Each is one number, or a list with one for each period."""

    nominal: Profile = None
    """The expected value."""
    lower: Profile = None
    """Least mean of a period."""
    upper: Profile = None
    """Greatest mean of a period."""
    budget_lower: Profile = None
    """Least sum of the means up to each period."""
    budget_upper: Profile = None
    """Greatest sum of the means up to each period."""
    width: float | None = Field(default=None, ge=0)
    """Default: `uncertainty.width`."""


class BudgetedSets(Settings):
    """The four uncertainty sets. What is not stated here is fitted from history."""

    width: float = Field(default=1.0, ge=0)
    """Stretches each set about its nominal series: 0 is no uncertainty, 1 the set as fitted or stated."""
    signal: SetLimits = SetLimits()
    reserve_use: SetLimits = SetLimits()
    load: SetLimits = SetLimits()
    pv: SetLimits = SetLimits()


class MicrogridBattery(BatterySettings):
    """The microgrid's battery."""

    wear_cost: float = Field(default=0.0, ge=0)
    """Of each MWh charged or discharged."""
