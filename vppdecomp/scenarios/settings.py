"""The `[scenarios]` table of a `vpp` case."""

import datetime
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import (
    Discriminator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    Tag,
    field_validator,
    model_validator,
)

from vppdecomp.formats.limits import MAX_SCENARIOS
from vppdecomp.formats.sources import Source
from vppdecomp.formats.toml.schema import Settings, require

SERIES = ("price", "wind", "pv", "demand")
POWERS = SERIES[1:]
ALWAYS_PRESENT = SERIES[:3]
"""Among a model's inputs, as zeros if need be. Demand is there only if it is given."""
FORECAST_SCENARIOS = 400
"""The default count for forecasts, from the backtest in docs/guides/studies.md."""
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_FULL_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def _form(value: Any) -> str:
    if isinstance(value, Mapping):
        return "in a file" if isinstance(value.get("file"), str) else "by name"
    return "listed" if isinstance(value, list | tuple) else "in a file"


Probabilities = Annotated[
    Annotated[tuple[NonNegativeFloat, ...], Tag("listed")]
    | Annotated[dict[str, NonNegativeFloat], Tag("by name")]
    | Annotated[Source, Tag("in a file")],
    Discriminator(_form),
]


class Weights(Settings):
    """Probabilities that sum to 1: a list in column order, a table by name, or a file. Default: equal."""

    price: Probabilities | None = None
    """Of the price scenarios."""
    wind: Probabilities | None = None
    """Of the wind scenarios."""
    pv: Probabilities | None = None
    """Of the PV scenarios."""
    demand: Probabilities | None = None
    """Of the demand scenarios."""
    joint: Probabilities | None = None
    """Of joint scenarios, in place of the others."""


class HistorySettings(Settings):
    """Which days of dated series become scenarios."""

    start: datetime.date | None = None
    """The first day."""
    end: datetime.date | None = None
    """The last day, included."""
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = ()
    """Only these months, numbered from 1."""
    weekdays: tuple[Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"], ...] = ()
    """Only these days of the week."""
    days: int | None = Field(default=None, ge=1)
    """Draw this many of the days that are left, at random. Default: all."""

    @field_validator("months", "weekdays", mode="before")
    @classmethod
    def _accept_spellings(cls, value: Any) -> Any:
        listed = [value] if isinstance(value, str | int) else value
        if not isinstance(listed, list | tuple):
            return value
        words = [item.strip().lower() if isinstance(item, str) else item for item in listed]
        return [word[:3] if word in _FULL_WEEKDAYS else word for word in words]

    @model_validator(mode="after")
    def _check(self) -> "HistorySettings":
        require((not (self.start and self.end and self.end < self.start), "end is before start; swap them"))
        return self

    @property
    def filters(self) -> bool:
        return bool(self.start or self.end or self.months or self.weekdays)

    def keeps(self, day: datetime.date) -> bool:
        return (
            (self.start or day) <= day <= (self.end or day)
            and (not self.months or day.month in self.months)
            and (not self.weekdays or WEEKDAYS[day.weekday()] in self.weekdays)
        )


class Capacity(Settings):
    """Scales a series from the size of whatever it was measured on to that of the plant."""

    wind_mw: PositiveFloat | None = None
    """The plant's wind capacity."""
    pv_mw: PositiveFloat | None = None
    """The plant's PV capacity."""
    demand_mw: PositiveFloat | None = None
    """The plant's peak demand."""
    source_wind_mw: PositiveFloat | None = None
    """The capacity behind the wind series; 1 for capacity factors. Default: its peak, on any day before
    `delivery`."""
    source_pv_mw: PositiveFloat | None = None
    """The same for PV."""
    source_demand_mw: PositiveFloat | None = None
    """The same for demand."""

    @model_validator(mode="after")
    def _check(self) -> "Capacity":
        require(
            *(
                (
                    getattr(self, key) or not getattr(self, f"source_{key}"),
                    f"source_{key} needs {key}; add it",
                )
                for key in (f"{name}_mw" for name in POWERS)
            )
        )
        return self

    def scaled_to_peak(self, series: str) -> float | None:
        """The plant's size, if the series' own peak has to stand for the capacity behind it."""
        return None if getattr(self, f"source_{series}_mw", None) else getattr(self, f"{series}_mw", None)


class Reduce(Settings):
    """How many scenarios fast-forward selection keeps. Default: all."""

    price: int | None = Field(default=None, ge=1)
    """Of the price scenarios of a product."""
    wind: int | None = Field(default=None, ge=1)
    """Of its wind scenarios."""
    pv: int | None = Field(default=None, ge=1)
    """Of its PV scenarios."""
    demand: int | None = Field(default=None, ge=1)
    """Of its demand scenarios."""
    leaves: int | None = Field(default=None, ge=1)
    """Of joint scenarios, over all price classes."""


class Forecast(Settings):
    """Dated forecasts, for the delivery day and the days before it. A scenario is the forecast plus the error
    of an earlier day. A table with several members is an ensemble, whose members are used as they are."""

    price: Source | None = None
    """Of the price."""
    wind: Source | None = None
    """Of wind output, on the scale of `scenarios.wind`."""
    pv: Source | None = None
    """The same for PV."""
    demand: Source | None = None
    """The same for demand."""
    error_days: int = Field(default=90, ge=1)
    """Errors come from this many of the latest days that have every series and its forecast."""


class Recipe(Settings):
    """How to make scenarios of any of the series."""

    price: Source | None = None
    """Day-ahead prices, per MWh."""
    wind: Source | None = None
    """Wind output, in MW."""
    pv: Source | None = None
    """PV output, in MW."""
    demand: Source | None = None
    """The plant's own demand, in MW."""
    delivery: datetime.date | None = None
    """The day to bid for. It sets the number of periods and brings `orders.csv`. Only forecasts are read of it."""
    timezone: str | None = None
    """The market's time zone, for `delivery` and for each dated series that names none."""
    combine: Literal["product", "joint"] = "product"
    """Every price with every scenario of each other series; or only those of the same day or name."""
    price_classes: int | None = Field(default=None, ge=1)
    """Joint scenarios share this many prices. Default: about the square root of their number. With
    `forecast`, the number of price scenarios."""
    sample: int | None = Field(default=None, ge=1, le=MAX_SCENARIOS)
    """Draw this many scenarios from a model fitted to the data; in a product, this many of each series.
    With `forecast`, the number of scenarios in all. Default there: 400."""
    seed: int = Field(default=0, ge=0)
    """Of `sample` and `history.days`."""
    weights: Weights = Weights()
    """Unequal probabilities."""
    forecast: Forecast | None = None
    history: HistorySettings = HistorySettings()
    capacity: Capacity = Capacity()
    reduce: Reduce = Reduce()

    @property
    def sources(self) -> dict[str, Source]:
        return {name: source for name in SERIES if (source := getattr(self, name)) is not None}

    @property
    def forecasts(self) -> dict[str, Source]:
        return {name: source for name in SERIES if (source := getattr(self.forecast, name, None)) is not None}

    @property
    def places(self) -> dict[str, Source]:
        """Every series and forecast, by its dotted key."""
        return {f"scenarios.{name}": source for name, source in self.sources.items()} | {
            f"scenarios.forecast.{name}": source for name, source in self.forecasts.items()
        }

    @model_validator(mode="after")
    def _check_forecast(self) -> "Recipe":
        if self.forecast is not None:
            is_shaped = self.weights != Weights() or self.reduce != Reduce() or self.history.days
            require(
                (bool(self.forecasts), f"forecast names no series; give one of {', '.join(SERIES)}"),
                (self.delivery is not None, "forecast needs the day to bid for; add delivery = YYYY-MM-DD"),
                *(
                    (name in self.sources, f"forecast.{name} needs the history of what happened; add {name}")
                    for name in self.forecasts
                ),
                (
                    self.combine == "joint" or not is_shaped,
                    'with forecast, weights, reduce and history.days need combine = "joint"; to choose the '
                    "number of scenarios, set sample instead",
                ),
            )
        return self

    @model_validator(mode="after")
    def _check(self) -> "Recipe":
        classes = None if self.forecast else self.price_classes
        joint = {"price_classes": classes, "weights.joint": self.weights.joint}
        joint["reduce.leaves"] = self.reduce.leaves
        each = {
            f"{key}.{name}": getattr(getattr(self, key), name)
            for key in ("weights", "reduce")
            for name in SERIES
        }
        scales = {f"capacity.{name}_mw": getattr(self.capacity, f"{name}_mw") for name in POWERS}
        misplaced, fix = (joint, 'needs combine = "joint"')
        if self.combine == "joint":
            misplaced, fix = each, "is for a product; use weights.joint, price_classes or reduce.leaves"
        require(
            (bool(self.sources), "give at least one of price, wind, pv and demand"),
            *((value is None, f"{key} {fix}") for key, value in misplaced.items()),
            *(
                (
                    value is None or name in self.sources,
                    f"{key} is set, but there is no {name} series; add one",
                )
                for key, value in (each | scales | {"price_classes": self.price_classes}).items()
                for name in SERIES
                if name in key
            ),
            (
                (self.price_classes or 0) <= (self.reduce.leaves or MAX_SCENARIOS),
                "each price class needs a leaf; lower price_classes, or raise reduce.leaves",
            ),
        )
        return self


class ScenarioSettings(Recipe):
    """Each series is a table, with a row for each period and a column for each scenario, or a history."""

    price: Source
    """Day-ahead prices, per MWh."""
