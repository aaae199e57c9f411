"""The settings of a battery fleet, and how depth and temperature shorten its life."""

import math
from itertools import pairwise
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from vppdecomp.arrays import Floats
from vppdecomp.assets.storage import Storage
from vppdecomp.formats.toml.schema import Settings, require


class CycleLife(Settings):
    """A data sheet's cycles to end of life. It is interpolated, and extended, on logarithmic axes."""

    depth: tuple[PositiveFloat, ...] = Field(min_length=2)
    """Depths of discharge as fractions, rising."""
    cycles: tuple[PositiveFloat, ...]
    """Cycles at each depth."""

    @model_validator(mode="after")
    def _check(self) -> "CycleLife":
        require(
            (len(self.depth) == len(self.cycles), "depth and cycles must be equally long"),
            (all(a < b for a, b in pairwise(self.depth)), "list the depths in rising order"),
            (max(self.depth) <= 1, "give depths as fractions, such as 0.8 for 80 %"),
        )
        return self

    def at(self, depth: Floats) -> Floats:
        known, cycles = np.log(self.depth), np.log(self.cycles)
        left = np.clip(np.searchsorted(known, np.log(depth)) - 1, 0, len(known) - 2)
        return np.exp(cycles[left] + (np.diff(cycles) / np.diff(known))[left] * (np.log(depth) - known[left]))


# Cycles to 80 % of capacity at 25 °C and 0.5 C, by NREL's fits to two large cells. See docs/models/vpp.md.
PRESETS = {"lfp": {0.8: 4750, 1.0: 3700}, "nmc": {0.8: 4830, 1.0: 3350}}


class Fleet(Settings):
    """Equal batteries that move as one. Sizes are those of one battery."""

    name: str = Field(min_length=1)
    """Shown in tables."""
    count: int = Field(default=1, ge=0)
    """Batteries in the fleet."""
    rated_kwh: float = Field(gt=0)
    """Nameplate energy; depth is measured against it."""
    min_kwh: float = Field(ge=0)
    """Least stored energy."""
    max_kwh: float = Field(gt=0)
    """Most stored energy."""
    initial_kwh: float = Field(ge=0)
    """Stored energy before the first period. From outside the limits, it first returns at full power."""
    final_kwh: float | None = Field(default=None, ge=0)
    """Stored energy after the last period. Default: free."""
    charge_kw: float = Field(ge=0)
    """Most power drawn from the grid."""
    discharge_kw: float = Field(ge=0)
    """Most power fed to the grid."""
    charge_efficiency: float = Field(default=1.0, gt=0, le=1)
    """Share of drawn energy that is stored."""
    discharge_efficiency: float = Field(default=1.0, gt=0, le=1)
    """Share of released energy that reaches the grid."""
    chemistry: Literal["lead-acid", "nimh", "lfp", "nmc", "table"] | None = None
    """Gives life by depth; `table` takes it from `cycle_life`. Needed for wear, unless that is flat."""
    cycle_life: CycleLife | None = None
    """For chemistry `table`. Temperature has no effect on it."""
    capital_cost: float | None = Field(default=None, ge=0)
    """Cost of replacing one battery. Needed with `chemistry`."""
    rated_depth: float | None = Field(default=None, gt=0, le=1)
    """Depth at which the life is rated. Needed with `rated_cycles`."""
    rated_cycles: float | None = Field(default=None, gt=0)
    """Life at the rated depth and 20 °C. Needed for `lead-acid` and `nimh`; it rescales `lfp` and `nmc`."""
    wear_cost_per_mwh: float | None = Field(default=None, ge=0)
    """Flat wear for each MWh fed to the grid, in place of `chemistry`."""

    @model_validator(mode="after")
    def _check(self) -> "Fleet":
        limits = f"between min_kwh ({self.min_kwh:g}) and max_kwh ({self.max_kwh:g})"
        final = self.final_kwh
        require(
            (
                self.min_kwh < self.max_kwh,
                f"min_kwh ({self.min_kwh:g}) must be below max_kwh ({self.max_kwh:g})",
            ),
            (
                self.max_kwh <= self.rated_kwh,
                f"max_kwh ({self.max_kwh:g}) must not exceed rated_kwh ({self.rated_kwh:g})",
            ),
            (
                self.initial_kwh <= self.rated_kwh,
                f"initial_kwh ({self.initial_kwh:g}) must not exceed rated_kwh ({self.rated_kwh:g})",
            ),
            (
                self.chemistry is None or self.wear_cost_per_mwh is None,
                "chemistry and wear_cost_per_mwh both price wear; keep one",
            ),
            (
                final is None or self.min_kwh <= final <= self.max_kwh,
                f"final_kwh ({final}) must lie {limits}",
            ),
            (
                (self.chemistry == "table") == (self.cycle_life is not None),
                'chemistry = "table" and cycle_life go together',
            ),
        )
        return self

    @property
    def storage(self) -> Storage:
        sizes = (self.min_kwh, self.max_kwh, self.initial_kwh, self.charge_kw, self.discharge_kw)
        low, high, initial, charge, discharge = (size * self.count / 1000 for size in sizes)
        final = None if self.final_kwh is None else self.final_kwh * self.count / 1000
        return Storage(
            low, high, initial, charge, discharge, self.charge_efficiency, self.discharge_efficiency, final
        )

    @property
    def data_sheet(self) -> CycleLife | None:
        """The life of a `table` or a preset."""
        if self.chemistry not in PRESETS:
            return self.cycle_life
        points = PRESETS[self.chemistry]
        return self.rescaled(CycleLife(depth=tuple(points), cycles=tuple(points.values())))

    def rescaled(self, life: CycleLife) -> CycleLife:
        """To `rated_cycles` at `rated_depth`, if they are given."""
        if self.rated_cycles is None or self.rated_depth is None:
            return life
        factor = self.rated_cycles / life.at(np.array([self.rated_depth]))[0]
        return CycleLife(depth=life.depth, cycles=tuple(factor * cycles for cycles in life.cycles))

    def missing_for_wear(self) -> list[str]:
        if self.wear_cost_per_mwh is not None:
            return []
        needed = ["chemistry", "capital_cost"]
        if self.chemistry in ("lead-acid", "nimh") or (self.chemistry in PRESETS and self.rated_cycles):
            needed += ["rated_depth", "rated_cycles"]
        return [name for name in needed if getattr(self, name) is None]

    def temperature_factor(self, celsius: float) -> float:
        """Life at this temperature as a share of the rated life."""
        if self.chemistry not in ("lead-acid", "nimh") or self.rated_cycles is None:
            return 1.0
        if self.chemistry == "lead-acid":
            return 3291 * math.exp(-0.05922 * celsius) / self.rated_cycles
        # The paper prints the square term with a plus, by which heat would lengthen life.
        return (0.002424 * celsius**3 - 0.4879 * celsius**2 + 6.742 * celsius + 1524) / self.rated_cycles

    def band_rates(self, bands: int, celsius: float) -> Floats:
        """The cost of drawing one stored MWh from each of so many equal bands, from the bottom up."""
        if self.wear_cost_per_mwh is not None:
            return np.array([self.wear_cost_per_mwh * self.discharge_efficiency])
        levels = np.linspace(self.min_kwh, self.max_kwh, bands + 1)
        if self.data_sheet is None:
            return self.wear_rate(1 - (levels[1:] + levels[:-1]) / 2 / self.rated_kwh, celsius)
        # A cycle from full down to a band's lower edge must cost what the sheet says, and never less if deeper.
        costs = self.cycle_cost((self.max_kwh - levels[-2::-1]) / self.rated_kwh, celsius)
        return 1000 * np.diff(np.maximum.accumulate(costs), prepend=0)[::-1] / np.diff(levels)

    def cycle_cost(self, depth: Floats, celsius: float) -> Floats:
        """The wear of one battery in a whole cycle of each depth."""
        if (life := self.data_sheet) is not None:
            assert self.capital_cost is not None
            return self.capital_cost / life.at(depth)
        is_flat = self.wear_cost_per_mwh is not None
        rate = self.band_rates(1, celsius) if is_flat else self.wear_rate(depth, celsius)
        return rate * depth * self.rated_kwh / 1000

    def life(self, depth: Floats, celsius: float) -> Floats:
        """In cycles, by the paper's fits for `lead-acid` and `nimh`."""
        assert self.rated_depth is not None
        if self.chemistry == "lead-acid":
            cycles = 4332 - 4230 * depth
        else:
            cycles = (
                1400 * (self.rated_depth / depth) ** 0.886 * np.exp(-0.3997 * (1 - depth / self.rated_depth))
            )
        return cycles * self.temperature_factor(celsius)

    def wear_rate(self, depth: Floats, celsius: float) -> Floats:
        """The paper's cost of drawing one stored MWh at each depth."""
        assert self.capital_cost is not None and self.rated_depth is not None
        return 1000 * self.capital_cost / (self.life(depth, celsius) * self.rated_kwh * self.rated_depth)
