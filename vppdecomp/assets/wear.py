"""Battery wear, priced by the band of stored energy that a discharge draws on."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from vppdecomp.arrays import Floats
from vppdecomp.assets.fleet import Fleet
from vppdecomp.assets.storage import Storage
from vppdecomp.formats.toml.schema import Settings


class Wear(Settings):
    """How battery wear is priced."""

    model: Literal["depth", "cycle", "none"] = "depth"
    """`depth`: by the state of charge, as in the paper. `cycle`: by the depth of each cycle. `none`: free."""
    bands: int = Field(default=4, ge=1, le=100)
    """Equal bands from `min_kwh` to `max_kwh`, each with its own rate."""
    temperature_c: float = Field(default=20.0, ge=-60, le=150)
    """Ambient temperature."""


@dataclass(frozen=True, eq=False)
class Bands:
    """From the bottom up."""

    edges: Floats
    rates: Floats
    """The cost of drawing one MWh from each."""
    ordered: bool
    """Whether a band holds energy only when those below it are full."""

    @classmethod
    def of(cls, fleet: Fleet, wear: Wear) -> "Bands":
        storage = fleet.storage
        rates = np.zeros(1) if wear.model == "none" else fleet.band_rates(wear.bands, wear.temperature_c)
        if wear.model == "cycle" and fleet.data_sheet is not None:
            rates = _rising_with_depth(rates)
        edges = np.linspace(storage.min_mwh, storage.max_mwh, len(rates) + 1)
        return cls(edges, rates, wear.model != "cycle" or len(rates) == 1)

    def spanning(self, storage: Storage) -> "Bands":
        return replace(self, edges=np.linspace(storage.min_mwh, storage.max_mwh, len(self.edges)))

    @property
    def width(self) -> float:
        return float(self.edges[1] - self.edges[0])

    def fill(self, energy: Floats | float) -> Floats:
        """The energy in each band (a new last axis) when they fill from the bottom."""
        return np.clip(np.asarray(energy)[..., None] - self.edges[:-1], 0, self.width)

    def cost(self, energy: Floats, initial: float) -> Floats:
        """The wear of each step, from end-of-step levels with a row for each scenario."""
        if self.ordered:
            falls = -np.diff(self.fill(energy) @ self.rates, prepend=self.fill(initial) @ self.rates)
            wear = np.maximum(falls, 0)
        else:
            wear = np.maximum(-np.diff(self.held(energy, initial), axis=1), 0) @ self.rates
        if initial > self.edges[-1]:
            # Energy above the limit is drawn at the top band's rate.
            wear += self.rates[-1] * np.maximum(
                -np.diff(np.maximum(energy, self.edges[-1]), prepend=initial), 0
            )
        return wear

    def held(self, energy: Floats, initial: float) -> Floats:
        """The energy in each band (a new last axis), before the first step and after each."""
        levels = np.insert(energy, 0, initial, axis=1).clip(self.edges[0], self.edges[-1])
        held = self.fill(levels)
        # With no fill order the cheapest way is to charge, and to draw on, the cheapest band first.
        order = np.argsort(self.rates, kind="stable")
        for step, rise in enumerate(() if self.ordered else np.diff(levels).T):
            before = held[:, step, order]
            drawn = _take_in_turn(before, np.maximum(-rise, 0))
            held[:, step + 1, order] = (
                before - drawn + _take_in_turn(self.width - before, np.maximum(rise, 0))
            )
        return held


def _rising_with_depth(rates: Floats) -> Floats:
    """Neighbouring bands share their mean rate wherever the deeper one was cheaper. The sum stays."""
    runs: list[list[float]] = []
    for rate in rates.tolist():
        runs.append([rate])
        while len(runs) > 1 and np.mean(runs[-2]) < np.mean(runs[-1]):
            runs[-2:] = [runs[-2] + runs[-1]]
    return np.concatenate([np.full(len(run), np.mean(run)) for run in runs])


def wear_warnings(fleet: Fleet, wear: Wear) -> list[str]:
    if wear.model != "cycle" or fleet.data_sheet is None:
        return []
    if np.allclose(Bands.of(fleet, wear).rates, fleet.band_rates(wear.bands, wear.temperature_c), rtol=1e-3):
        return []
    return [
        f"battery '{fleet.name}': by its cycle_life, some deep energy wears less than shallow energy, which "
        'wear.model = "cycle" cannot price. Those bands share their mean rate: a full cycle costs what the '
        'table says, and some shallow ones less. wear.model = "depth" keeps the table as it is.'
    ]


def _take_in_turn(available: Floats, wanted: Floats) -> Floats:
    return np.clip(wanted[:, None] - (np.cumsum(available, axis=1) - available), 0, available)


def add_wear(block: Any, storage: Storage, bands: Bands, periods: int, hours: float) -> None:
    """Adds `wear_cost` to a storage block, with `held`, `drawn` and `full` for each band and free step."""
    import pyomo.core as pyo

    steps, layers = range(len(storage.recovery), periods), range(len(bands.rates))
    if len(layers) == 1:
        drawn = sum(block.discharge.values()) * hours / storage.discharge_efficiency
        block.wear_cost = pyo.Expression(expr=bands.rates[0] * drawn)
        return
    block.held = pyo.Var(steps, layers, bounds=(0, bands.width))
    block.drawn = pyo.Var(steps, layers, bounds=(0, bands.width))
    forced = sum(block.discharge[t] for t in range(steps.start)) * hours / storage.discharge_efficiency
    block.wear_cost = pyo.Expression(
        expr=sum(bands.rates[b] * block.drawn[t, b] for t in steps for b in layers) + bands.rates[-1] * forced
    )
    initial = bands.fill(storage.initial_mwh)

    def held_before(t: int, b: int) -> Any:
        return block.held[t - 1, b] if t > steps.start else float(initial[b])

    @block.Constraint(steps)
    def sum_bands(block: Any, t: int) -> Any:
        return block.energy[t] == storage.min_mwh + sum(block.held[t, b] for b in layers)

    @block.Constraint(steps)
    def sum_drawn(block: Any, t: int) -> Any:
        return sum(block.drawn[t, b] for b in layers) == -storage.gain(0, block.discharge[t], hours)

    @block.Constraint(steps, layers)
    def count_fall(block: Any, t: int, b: int) -> Any:
        return block.drawn[t, b] >= held_before(t, b) - block.held[t, b]

    if bands.ordered:
        _add_fill_order(block, bands, steps)
        _add_reach(block, storage, bands, steps, hours)


def _add_fill_order(block: Any, bands: Bands, steps: range) -> None:
    import pyomo.core as pyo

    lower_layers = range(len(bands.rates) - 1)
    block.full = pyo.Var(steps, lower_layers, domain=pyo.Binary)

    @block.Constraint(steps, lower_layers)
    def fill_band(block: Any, t: int, b: int) -> Any:
        return block.held[t, b] >= bands.width * block.full[t, b]

    @block.Constraint(steps, lower_layers)
    def open_band_above(block: Any, t: int, b: int) -> Any:
        return block.held[t, b + 1] <= bands.width * block.full[t, b]


def _add_reach(block: Any, storage: Storage, bands: Bands, steps: range, hours: float) -> None:
    """Cuts. Without them the relaxation keeps all bands part full and cycles only the cheapest.

    A step moves the level by a few bands at most, so a band is no fuller than one that far below it was.
    """
    import pyomo.core as pyo

    count = len(bands.rates)
    moves = {1: storage.gain(storage.charge_mw, 0, hours), -1: -storage.gain(0, storage.discharge_mw, hours)}
    block.limit_reach = pyo.ConstraintList()
    for direction, move in moves.items():
        reach = max(math.ceil(move / bands.width - 1e-9), 1)
        for t in steps[1:]:
            high, low = (t, t - 1)[::direction]
            for b in range(count - reach):
                block.limit_reach.add(block.held[high, b + reach] <= block.held[low, b])
