"""The settings of a `throughput` case."""

from typing import Literal

from pydantic import Field, model_validator

from vppdecomp.assets.battery import BatterySettings
from vppdecomp.formats.sources import Source
from vppdecomp.formats.toml.schema import CaseSettings, Settings, require, require_unique
from vppdecomp.models.timeline import Timeline

DEFAULT_SERIES = {
    "sell": "day_ahead",
    "buy": "day_ahead",
    "up_capacity": "regulation",
    "down_capacity": "regulation",
    "up_energy": "real_time",
    "down_energy": "real_time",
}
"""The six prices, and the series that each follows unless it has its own."""


class Prices(Settings):
    """Nominal prices, per MWh. Three series stand for six prices; any of the six may have its own."""

    day_ahead: Source | None = None
    """One value a period."""
    real_time: Source | None = None
    """One value a real-time step. Needed for regulation."""
    regulation: Source | None = None
    """Paid for regulation capacity; one value a real-time step. Needed for regulation."""
    sell: Source | None = None
    """Earned by day-ahead sales. Default: `day_ahead`."""
    buy: Source | None = None
    """Paid for day-ahead purchases. Default: `day_ahead`."""
    up_capacity: Source | None = None
    """Earned by up-regulation capacity. Default: `regulation`."""
    down_capacity: Source | None = None
    """Earned by down-regulation capacity. Default: `regulation`."""
    up_energy: Source | None = None
    """Earned by energy delivered in up-regulation. Default: `real_time`."""
    down_energy: Source | None = None
    """Paid for energy absorbed in down-regulation. Default: `real_time`."""

    def series_of(self, price: str) -> str:
        return price if getattr(self, price) is not None else DEFAULT_SERIES[price]


class Markets(Settings):
    """The markets that the battery bids in."""

    regulation: bool = False
    """Whether it offers regulation beside day-ahead energy."""
    regulation_direction: Literal["period", "step"] = "period"
    """Whether regulation goes the way of its period's energy bid, or up or down as each real-time step chooses."""


class PriceIntervals(Settings):
    """Half-width of each price's interval, as a share of the price's magnitude."""

    day_ahead: float = Field(default=0.0, ge=0)
    """For `sell` and `buy`."""
    real_time: float = Field(default=0.0, ge=0)
    """For `up_energy` and `down_energy`."""
    regulation: float | None = Field(default=None, ge=0)
    """For `up_capacity` and `down_capacity`. Default: `real_time`."""
    sell: float | None = Field(default=None, ge=0)
    """Default: `day_ahead`."""
    buy: float | None = Field(default=None, ge=0)
    """Default: `day_ahead`."""
    up_capacity: float | None = Field(default=None, ge=0)
    """Default: `regulation`."""
    down_capacity: float | None = Field(default=None, ge=0)
    """Default: `regulation`."""
    up_energy: float | None = Field(default=None, ge=0)
    """Default: `real_time`."""
    down_energy: float | None = Field(default=None, ge=0)
    """Default: `real_time`."""

    def share_of(self, price: str) -> float:
        choices = (getattr(self, price), getattr(self, DEFAULT_SERIES[price]), self.real_time)
        return next(share for share in choices if share is not None)


class Lifetime(Settings):
    """The life over which one schedule is repeated."""

    years: float = Field(default=10, gt=0, le=1000)
    """Planned life."""
    days_per_year: float = Field(default=300, gt=0, le=366)
    """Working days. A horizon of other than 24 hours is repeated to fill as many hours."""
    interest_rate: float = Field(default=0.0, gt=-0.5)
    """A year, as a fraction. Each year's profit is discounted from its end."""
    annual_fade: float = Field(default=0.0, ge=0, lt=1)
    """Share of the new battery's `max_mwh` that is lost each year."""
    throughput_mwh: float | None = Field(default=None, ge=0)
    """Most energy that each battery may deliver in its life. Default: no cap."""

    @property
    def annuity(self) -> float:
        """Present value of 1 a year."""
        rate = self.interest_rate
        return (1 - (1 + rate) ** -self.years) / rate if abs(rate) > 1e-9 else self.years

    def last_capacity(self, battery: BatterySettings) -> float:
        return battery.max_mwh * (1 - self.annual_fade * self.years)


class ThroughputSettings(CaseSettings):
    horizon: Timeline = Timeline()
    prices: Prices
    market: Markets = Markets()
    uncertainty: PriceIntervals = PriceIntervals()
    lifetime: Lifetime = Lifetime()
    battery: tuple[BatterySettings, ...]

    @property
    def turns_each_step(self) -> bool:
        return self.market.regulation and self.market.regulation_direction == "step"

    @property
    def traded_prices(self) -> list[str]:
        return list(DEFAULT_SERIES) if self.market.regulation else ["sell", "buy"]

    @model_validator(mode="after")
    def _check(self) -> "ThroughputSettings":
        require_unique([battery.name for battery in self.battery])
        life = self.lifetime
        require(
            (bool(self.battery), "battery: there is none; add a [[battery]] table"),
            *(
                (
                    getattr(self.prices, series) is not None,
                    f"prices.{series}: is missing; add it"
                    + ("" if series == "day_ahead" else ", or set market.regulation = false"),
                )
                for series in dict.fromkeys(map(self.prices.series_of, self.traded_prices))
            ),
            *(
                (
                    life.last_capacity(battery) >= battery.initial_mwh - 1e-9,
                    f"battery '{battery.name}': lifetime.annual_fade ({life.annual_fade:g}) over "
                    f"lifetime.years ({life.years:g}) leaves {max(life.last_capacity(battery), 0):g} MWh of "
                    f"max_mwh, less than initial_mwh ({battery.initial_mwh:g}); lower one of the three",
                )
                for battery in self.battery
            ),
        )
        return self
