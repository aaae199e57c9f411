"""The settings of a `balancing` case."""

import datetime
from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, NonNegativeFloat, Tag, model_validator

from vppdecomp.assets.turbine import Turbine
from vppdecomp.formats.limits import MAX_SCENARIOS
from vppdecomp.formats.sources import Source
from vppdecomp.formats.toml.schema import CaseSettings, Settings, require, require_unique
from vppdecomp.models.nested_risk import NestedRiskSettings

MAX_STEPS = 2016
"""A week of five-minute steps. Each step is a stage of the tree."""

_NUMBER_OR_SERIES = Discriminator(lambda value: "number" if isinstance(value, int | float) else "series")
Price = Annotated[Annotated[float, Tag("number")] | Annotated[Source, Tag("series")], _NUMBER_OR_SERIES]
Speed = Annotated[
    Annotated[NonNegativeFloat, Tag("number")] | Annotated[Source, Tag("series")], _NUMBER_OR_SERIES
]
Leaves = Annotated[
    Annotated[int, Field(ge=1, le=MAX_SCENARIOS), Tag("number")] | Annotated[Literal["all"], Tag("word")],
    Discriminator(lambda value: "word" if isinstance(value, str) and not value.isdigit() else "number"),
]


def _one_of(**given: Any) -> bool:
    return sum(value is not None for value in given.values()) == 1


class BalancingHorizon(Settings):
    """The steps that are planned. Each is a stage: its decisions know the wind so far."""

    periods: int = Field(default=36, ge=1, le=MAX_STEPS)
    """Number of steps."""
    step_minutes: float = Field(default=5.0, ge=1 / 60, le=1440)
    """Length of a step."""
    start: datetime.datetime | None = None
    """When the first step begins, on the files' clock. Longer dated series are cut from there."""


class Wind(Settings):
    """Give `mean_speed` and `speed_deviation`, or `measured_speed`, or `speed_paths`. Speeds are in m/s."""

    mean_speed: Speed | None = None
    """Expected speed: one number, or a series."""
    speed_deviation: Speed | None = None
    """Standard deviation of the speed: one number, or a series."""
    measured_speed: Source | None = None
    """A record to fit both to: its moving average, and its scatter about that average."""
    smoothing_minutes: float = Field(default=60.0, gt=0, le=10080)
    """Width of the window that moves over `measured_speed`."""
    speed_paths: Source | None = None
    """Equally likely paths, such as an ensemble forecast, to bundle into the tree: a column for each."""
    forecast: Source | None = None
    """Forecast power, in MW unless a unit is stated. Default: the power at the mean speed."""
    persistence: bool = False
    """Whether that default lags by a step, so that each change in the mean is an error. `forecast` overrides it."""

    @model_validator(mode="after")
    def _check(self) -> "Wind":
        require(
            (
                _one_of(mean=self.mean_speed, measured=self.measured_speed, paths=self.speed_paths),
                "give exactly one of mean_speed, measured_speed and speed_paths",
            ),
            (
                (self.mean_speed is None) == (self.speed_deviation is None),
                "mean_speed and speed_deviation go together; give both or neither",
            ),
        )
        return self


class TreeSize(Settings):
    """Whether the tree of wind speeds is reduced, and how."""

    leaves: Leaves = 50
    """`all` solves the whole tree, and gives a policy. A number reduces it to that many scenarios."""
    keep_spread: bool = True
    """Whether nodes that don't branch complete each step's distribution. If not, they take its median."""
    seed: int = Field(default=0, ge=0)
    """Decides which of those nodes takes which value."""


class BalancingMarket(Settings):
    """What each resource is paid, as a multiple of the regulation price."""

    price: Price
    """The regulation price, per MWh: one number, or a series."""
    discharge_ratio: float = Field(default=1.0, ge=0)
    """Paid for energy that a battery gives."""
    charge_ratio: float = Field(default=0.7, ge=0)
    """Earned for energy that a battery takes."""
    capacity_ratio: float = Field(default=0.05, ge=0)
    """Paid for all shiftable demand, moved or not."""
    shift_ratio: float = Field(default=0.3, ge=0)
    """Paid for energy that is moved, at the price of the step that it leaves."""
    backup_ratio: float = Field(default=2.0, ge=0)
    """Cost of a shortfall that nothing else covers, times the price's magnitude."""
    spill_ratio: float = Field(default=0.1, ge=0)
    """Cost of a surplus that nothing absorbs, times the price's magnitude."""
    discharge_while_spilling: bool = True
    """Whether a battery may discharge in a step that spills, to get a start on its ramp or to make room."""


class Demand(Settings):
    """Demand that can be moved to other steps. Give `shiftable` or `shiftable_kw`."""

    shiftable: Source | None = None
    """The most that may leave each step, in MW unless a unit is stated."""
    shiftable_kw: NonNegativeFloat | None = None
    """The same, as one number for all steps."""
    enabled: bool = True
    """If false, no demand is moved or paid for."""
    compare: bool = True
    """Whether to solve the case without shiftable demand too, and report both costs."""
    arrival_share: float = Field(default=0.5, ge=0)
    """The most that may arrive at a step, as a share of that step's shiftable demand."""
    longest_delay_minutes: float | None = Field(default=None, gt=0)
    """The furthest that demand is moved. Default: to any step of the horizon."""
    arrivals_in_balance: bool = True
    """Whether arriving demand has to be supplied. In the paper it does not."""
    backward: bool = False
    """Whether demand may also move to earlier steps. Needs `tree.leaves = 1`."""
    shift_in_surplus: bool = True
    """Whether demand may leave a step whose wind is above its forecast. In the paper it may not."""
    max_kw: float | None = Field(default=None, gt=0)
    """Most load in a step: the fixed load, the shiftable demand that stays, and arrivals. Default: no limit."""
    fixed: Source | None = None
    """Load that cannot move, in MW unless a unit is stated. It counts toward `max_kw`. Default: none."""
    fixed_kw: NonNegativeFloat | None = None
    """The same, as one number for all steps."""

    @model_validator(mode="after")
    def _check(self) -> "Demand":
        require(
            (
                _one_of(series=self.shiftable, number=self.shiftable_kw),
                "give exactly one of shiftable (a series) and shiftable_kw (a number)",
            ),
            (
                self.fixed is None or self.fixed_kw is None,
                "give fixed (a series) or fixed_kw (a number), not both",
            ),
        )
        return self


class BalancingBattery(Settings):
    """A battery, or a group that moves as one. It is idle before the first step."""

    name: str = Field(min_length=1)
    """Shown in tables."""
    min_kwh: float = Field(default=0.0, ge=0)
    """Least stored energy."""
    max_kwh: float = Field(gt=0)
    """Most stored energy."""
    initial_kwh: float = Field(ge=0)
    """Stored energy before the first step."""
    final_kwh: float | None = Field(default=None, ge=0)
    """Stored energy after the last step, in every scenario. Default: free."""
    ramp_kw_per_minute: float | None = Field(default=None, gt=0)
    """How fast charging or discharging power may rise; it may fall at once. Default: no limit."""
    discharge_ramp_kw_per_minute: float | None = Field(default=None, gt=0)
    """The same for discharging, if that differs."""
    charge_kw: float | None = Field(default=None, ge=0)
    """Most power drawn. Default: whatever the ramp and the stored energy allow."""
    discharge_kw: float | None = Field(default=None, ge=0)
    """Most power fed in, with the same default."""
    charge_efficiency: float = Field(default=1.0, gt=0, le=1)
    """Share of drawn energy that is stored."""
    discharge_efficiency: float = Field(default=1.0, gt=0, le=1)
    """Share of released energy that is fed in."""

    @model_validator(mode="after")
    def _check(self) -> "BalancingBattery":
        low, high = self.min_kwh, self.max_kwh
        levels = {"initial_kwh": self.initial_kwh, "final_kwh": self.final_kwh}
        require(
            (low < high, f"min_kwh ({low:g}) must be below max_kwh ({high:g})"),
            *(
                (low <= level <= high, f"{key} ({level:g}) must lie between {low:g} and {high:g}")
                for key, level in levels.items()
                if level is not None
            ),
        )
        return self


class BalancingSettings(CaseSettings):
    horizon: BalancingHorizon = BalancingHorizon()
    wind: Wind
    turbine: Turbine
    tree: TreeSize = TreeSize()
    market: BalancingMarket
    demand: Demand | None = None
    battery: tuple[BalancingBattery, ...] = ()
    nested_risk: NestedRiskSettings = NestedRiskSettings()

    @model_validator(mode="after")
    def _check(self) -> "BalancingSettings":
        require_unique([battery.name for battery in self.battery])
        if (demand := self.demand) is not None:
            delay, step = demand.longest_delay_minutes, self.horizon.step_minutes
            require(
                (
                    not demand.backward or self.tree.leaves == 1,
                    "demand.backward: moving demand to an earlier step takes knowing the wind in advance; "
                    "set tree.leaves = 1, or turn it off",
                ),
                (
                    delay is None or delay >= step,
                    f"demand.longest_delay_minutes: {delay} is less than one step of {step:g}; raise it",
                ),
            )
        return self
