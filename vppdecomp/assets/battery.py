"""The settings of one grid-scale battery, as the robust models take them."""

from pydantic import Field, model_validator

from vppdecomp.assets.storage import Storage
from vppdecomp.formats.toml.schema import Settings, require


class BatterySettings(Settings):
    """A battery. It ends the horizon at its initial level."""

    name: str = Field(default="battery", min_length=1)
    """Shown in tables."""
    min_mwh: float = Field(default=0.0, ge=0)
    """Least stored energy."""
    max_mwh: float = Field(gt=0)
    """Most stored energy."""
    initial_mwh: float = Field(ge=0)
    """Stored energy before the first period."""
    charge_mw: float = Field(ge=0)
    """Most power drawn from the grid."""
    discharge_mw: float = Field(ge=0)
    """Most power fed to the grid."""
    charge_efficiency: float = Field(default=1.0, gt=0, le=1)
    """Share of drawn energy that is stored."""
    discharge_efficiency: float = Field(default=1.0, gt=0, le=1)
    """Share of released energy that reaches the grid."""

    @model_validator(mode="after")
    def _check_levels(self) -> "BatterySettings":
        low, high = self.min_mwh, self.max_mwh
        require((low < high, f"min_mwh ({low:g}) must be below max_mwh ({high:g})"))
        require(
            (
                low <= self.initial_mwh <= high,
                f"initial_mwh ({self.initial_mwh:g}) lies outside min_mwh to max_mwh ({low:g} to {high:g}); "
                "move it inside, or widen the limits",
            )
        )
        return self

    @property
    def storage(self) -> Storage:
        return Storage(
            min_mwh=self.min_mwh,
            max_mwh=self.max_mwh,
            initial_mwh=self.initial_mwh,
            charge_mw=self.charge_mw,
            discharge_mw=self.discharge_mw,
            charge_efficiency=self.charge_efficiency,
            discharge_efficiency=self.discharge_efficiency,
            final_mwh=self.initial_mwh,
        )

    def describe(self) -> str:
        return (
            f"{self.min_mwh:g} to {self.max_mwh:g} MWh, starting at {self.initial_mwh:g}; "
            f"{self.charge_mw:g} MW in, {self.discharge_mw:g} MW out"
        )
