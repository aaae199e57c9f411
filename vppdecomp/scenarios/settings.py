"""The `[scenarios]` table of a `vpp` case."""

from pydantic import NonNegativeFloat

from vppdecomp.cases.schema import Settings
from vppdecomp.cases.sources import Source


class Weights(Settings):
    """Probabilities of each table's scenarios: a list in column order, or a table by name. Default: equal."""

    price: tuple[NonNegativeFloat, ...] | dict[str, NonNegativeFloat] | None = None
    """Of the price scenarios."""
    wind: tuple[NonNegativeFloat, ...] | dict[str, NonNegativeFloat] | None = None
    """Of the wind scenarios."""
    pv: tuple[NonNegativeFloat, ...] | dict[str, NonNegativeFloat] | None = None
    """Of the PV scenarios."""


class ScenarioSettings(Settings):
    """Each table has a row for each period and a column for each scenario."""

    price: Source
    """Day-ahead prices, per MWh."""
    wind: Source | None = None
    """Wind output, in MW."""
    pv: Source | None = None
    """PV output, in MW."""
    weights: Weights = Weights()
    """Unequal probabilities."""
