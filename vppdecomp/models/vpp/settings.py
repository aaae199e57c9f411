"""The settings of a `vpp` case."""

import math
from typing import Literal

from pydantic import Field, model_validator

from vppdecomp.assets.fleet import Fleet
from vppdecomp.assets.thermal import Thermal
from vppdecomp.assets.wear import Wear
from vppdecomp.formats.limits import MAX_PERIODS
from vppdecomp.formats.toml.schema import CaseSettings, Settings, require, require_unique
from vppdecomp.scenarios.settings import ScenarioSettings


class PlantHorizon(Settings):
    """The periods that are planned."""

    periods: int | None = Field(default=None, ge=1, le=MAX_PERIODS)
    """Default: as many as the price table or the delivery day has."""
    step_hours: float = Field(default=1.0, gt=0, le=24)
    """Length of a period."""


class DayAheadMarket(Settings):
    """How bids are made and imbalances settled."""

    up_ratio: float = Field(default=1.3, ge=1)
    """A shortfall costs the price plus (`up_ratio` − 1) times its magnitude."""
    down_ratio: float = Field(default=0.7, le=1)
    """A surplus earns the price less (1 − `down_ratio`) times its magnitude."""
    spread_per_mwh: float = Field(default=0.0, ge=0)
    """A fixed amount that a shortfall costs more and a surplus earns less, also at a price of 0."""
    bidding: Literal["per-price", "curve", "fixed"] = "per-price"
    """A free bid for each price scenario; a curve that never falls as the price rises; or one bid a period."""
    curtailment: bool = False
    """Whether wind and PV may be spilled, at no cost."""


class GridConnection(Settings):
    """The connection. It limits what flows, which is the plant's output less its demand."""

    export_mw: float | None = Field(default=None, ge=0)
    """Most flow to the grid. Default: no limit."""
    import_mw: float | None = Field(default=None, ge=0)
    """Most flow from the grid. Default: no limit."""

    @property
    def flow_limits(self) -> tuple[float, float]:
        return (
            -math.inf if self.import_mw is None else -self.import_mw,
            math.inf if self.export_mw is None else self.export_mw,
        )


class Orders(Settings):
    """The exchange's rules for `orders.csv`. The defaults suit the European day-ahead auction."""

    price_floor: float = -500.0
    """Each curve starts at this price."""
    price_cap: float = 4000.0
    """Each curve ends at this price."""
    price_tick: float = Field(default=0.1, ge=1e-6)
    """Prices are multiples of this."""
    volume_lot_mw: float = Field(default=0.1, ge=1e-9)
    """Volumes are multiples of this."""
    max_points: int = Field(default=256, ge=2)
    """The most points of one period's curve."""

    @model_validator(mode="after")
    def _check(self) -> "Orders":
        require(
            (self.price_floor < self.price_cap, "price_floor must be below price_cap"),
            *(
                (
                    abs(math.remainder(getattr(self, key) / self.price_tick, 1)) < 1e-6,
                    f"{key} ({getattr(self, key):g}) must be a multiple of price_tick ({self.price_tick:g})",
                )
                for key in ("price_floor", "price_cap")
            ),
        )
        return self

    @property
    def price_limits(self) -> tuple[float, float]:
        return self.price_floor, self.price_cap


class RiskAversion(Settings):
    """The objective is expected profit plus `weight` times the CVaR of profit."""

    weight: float = Field(default=0.0, ge=0)
    """0 is risk-neutral."""
    confidence: float = Field(default=0.95, ge=0, lt=1)
    """CVaR is the mean profit of the worst 1 − `confidence` of outcomes."""


class VppSettings(CaseSettings):
    horizon: PlantHorizon = PlantHorizon()
    scenarios: ScenarioSettings
    market: DayAheadMarket = DayAheadMarket()
    grid: GridConnection = GridConnection()
    orders: Orders = Orders()
    risk: RiskAversion = RiskAversion()
    wear: Wear = Wear()
    thermal: tuple[Thermal, ...] = ()
    battery: tuple[Fleet, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> "VppSettings":
        require_unique([unit.name for unit in self.thermal] + [fleet.name for fleet in self.battery])
        celsius = self.wear.temperature_c
        worn = [] if self.wear.model == "none" else self.battery
        require(
            *(
                (
                    not missing,
                    f"battery '{fleet.name}': wear needs {missing}; add them, or set wear.model = \"none\"",
                )
                for fleet in worn
                for missing in [", ".join(fleet.missing_for_wear())]
            ),
            *(
                (
                    fleet.temperature_factor(celsius) > 0,
                    f"wear.temperature_c: at {celsius:g} °C the {fleet.chemistry} fit gives battery '{fleet.name}' "
                    "no positive life; choose a milder temperature",
                )
                for fleet in worn
            ),
        )
        return self
