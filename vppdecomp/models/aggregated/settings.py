"""The settings of an `aggregated` case."""

from typing import Literal

from pydantic import Field, model_validator

from vppdecomp.assets.battery import BatterySettings
from vppdecomp.formats.sources import Source
from vppdecomp.formats.toml.schema import CaseSettings, Settings, require, require_unique
from vppdecomp.models.timeline import Timeline

Direction = Literal["up", "down"]

DIRECTIONS: dict[str, dict[str, Direction]] = {
    "none": {},
    "down": {"charging": "down", "discharging": "down", "wind": "down"},
    "up": {"charging": "up", "discharging": "up", "wind": "up"},
    "directional": {"charging": "down", "discharging": "up"},
}
"""For each mode of deployment, the direction in which each kind of reserve is deployed, if it is offered."""


class JointPrices(Settings):
    """Prices, per MWh. Those that the mode of deployment doesn't use may be left out."""

    day_ahead: Source
    """Of energy; one value a period."""
    reserve: Source | None = None
    """Of reserve, per MW and hour; one value a period."""
    up: Source | None = None
    """Earned by energy deployed upward; one value a real-time step."""
    down: Source | None = None
    """Earned by energy deployed downward; one value a real-time step."""


class ReserveMarket(Settings):
    """How reserve is offered and deployed."""

    deployment: Literal["none", "down", "up", "directional"] = "directional"
    """No reserve; all of it deployed down; all up; or down while charging and up while discharging."""
    two_sided_reserve: bool = False
    """Whether a battery's reserve stays within its energy bid, so that it could be deployed either way."""
    final_level: Literal["initial", "at-least-initial"] = "initial"
    """Where each battery's lowest energy path ends."""
    wind_backup: bool = False
    """Whether a farm may offer more than its firm output, with discharging batteries making up for lulls."""


class Intervals(Settings):
    """How far each may lie above or below its expected value, as a share of it."""

    deployment: float = Field(default=0.0, ge=0, le=1)
    """Half-width of the interval around `expected_deployment`. No more than the whole reserve is deployed."""
    expected_deployment: float = Field(default=1.0, ge=0, le=1)
    """The share of the reserve that is expected to be deployed in each step."""
    wind: float = Field(default=0.0, ge=0, le=1)
    """Each farm's output lies between 1 − `wind` and 1 + `wind` times the expected output in each step."""


class TradingBattery(BatterySettings):
    """A battery that bids energy and reserve."""

    marginal_cost: float = Field(default=0.0, ge=0)
    """Of each MWh charged or discharged."""
    ramp_mw: float | None = Field(default=None, ge=0)
    """Most change in power from one real-time step to the next, deployment included. Default: no limit."""
    min_charge_mw: float = Field(default=0.0, ge=0)
    """Least power while it charges, whatever is deployed. It may also stand idle, with no reserve."""
    min_discharge_mw: float = Field(default=0.0, ge=0)
    """The same while it discharges."""

    def power_range(self, side: str) -> tuple[float, float]:
        if side == "charging":
            return self.min_charge_mw, self.charge_mw
        return self.min_discharge_mw, self.discharge_mw

    @model_validator(mode="after")
    def _check_powers(self) -> "TradingBattery":
        require(
            *(
                (least <= most, f"min_{way}_mw ({least:g}) is above {way}_mw ({most:g}); lower it")
                for way, side in (("charge", "charging"), ("discharge", "discharging"))
                for least, most in [self.power_range(side)]
            )
        )
        return self


class WindFarm(Settings):
    """A wind farm. What it doesn't deliver is spilled."""

    name: str = Field(default="wind", min_length=1)
    """Shown in tables."""
    output_mw: Source
    """Expected output; one value a real-time step."""
    marginal_cost: float = 0.0
    """Of each MWh delivered. A subsidy makes it negative."""
    ramp_mw: float | None = Field(default=None, ge=0)
    """Most change in power from one real-time step to the next, deployment included. Default: no limit."""


class AggregatedSettings(CaseSettings):
    horizon: Timeline = Timeline()
    prices: JointPrices
    market: ReserveMarket = ReserveMarket()
    uncertainty: Intervals = Intervals()
    battery: tuple[TradingBattery, ...] = ()
    wind: tuple[WindFarm, ...] = ()

    @property
    def directions(self) -> dict[str, Direction]:
        return DIRECTIONS[self.market.deployment]

    @property
    def backs_up_wind(self) -> bool:
        return self.market.wind_backup and bool(self.battery and self.wind)

    @property
    def needed_prices(self) -> list[str]:
        return [
            "day_ahead",
            *(["reserve"] if self.directions else []),
            *sorted(set(self.directions.values())),
        ]

    @model_validator(mode="after")
    def _check(self) -> "AggregatedSettings":
        require_unique([battery.name for battery in self.battery] + [farm.name for farm in self.wind])
        require(
            (
                bool(self.battery or self.wind),
                "there is nothing to bid; add a [[battery]] or a [[wind]] table",
            ),
            *(
                (
                    getattr(self.prices, price) is not None,
                    f'prices.{price}: is missing; market.deployment = "{self.market.deployment}" needs it: '
                    "add it, or choose another deployment",
                )
                for price in self.needed_prices
            ),
            *(
                (
                    battery.ramp_mw is None or not self.backs_up_wind,
                    f"battery '{battery.name}': backup must follow a lull at once, which ramp_mw forbids; "
                    "remove ramp_mw, or set market.wind_backup = false",
                )
                for battery in self.battery
            ),
        )
        return self
