"""A thermal unit in the plant. Its state is whether it is on, and its output."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from vppdecomp.arrays import Floats
from vppdecomp.assets.checks import Checks
from vppdecomp.assets.storage import AMPLE
from vppdecomp.assets.thermal import Thermal, ThermalUnit, check_unit
from vppdecomp.engine.problem.responses import Block
from vppdecomp.models.vpp.kinds.base import Asset, Power, State, Surroundings, Values
from vppdecomp.models.vpp.settings import VppSettings


@dataclass(frozen=True, eq=False)
class UnitAsset(Asset):
    settings: Thermal
    unit: ThermalUnit

    key = table = "thermal"
    title = "Thermal output"
    name_column = "unit"
    decisions: ClassVar = {"on": bool, "output_mw": float}
    costs = ("fuel_cost", "startup_cost")
    powers = (Power("output_mw", "thermal_mw", "Thermal", 1),)
    state_length = 2

    @classmethod
    def all_in(cls, settings: VppSettings, periods: int) -> list[Self]:
        hours = settings.horizon.step_hours
        return [cls(one.name, periods, hours, one, ThermalUnit.of(one, hours)) for one in settings.thermal]

    def describe(self) -> str:
        return f"{self.unit.min_mw:g} to {self.unit.max_mw:g} MW"

    def warnings(self) -> Iterator[str]:
        unit, thermal = self.unit, self.settings
        if never := [verb for verb, can in (("start", unit.can_start), ("stop", unit.can_stop)) if not can]:
            yield (
                f"thermal '{unit.name}' can never {' or '.join(never)}: it may switch at "
                f"{min(unit.start_mw, unit.stop_mw):g} MW at most, below its min_mw of {unit.min_mw:g}. "
                "Set start_stop_mw to allow it."
            )
        if thermal.initial_on_hours == 0 and not (thermal.starts_on or thermal.initial_off_hours):
            other = "initial_off_hours" if thermal.initial_off_hours == 0 else "initial_mw"
            yield (
                f"thermal '{thermal.name}' is taken to be off, since {other} is 0. If initial_on_hours = 0 means "
                f"that it has just started, delete {other}; if not, delete initial_on_hours."
            )

    @property
    def ratings(self) -> tuple[float, float]:
        return 0.0, self.unit.max_mw

    @cached_property
    def _reach(self) -> tuple[Floats, Floats]:
        return self.unit.reach(self.periods)

    def usable(self, around: Surroundings) -> Self:
        unit, own_use = self.unit, around.peak_mw + sum(other.ratings[0] for other in around.others)
        sold, dearest = around.flow_limits[1], self.hours * around.prices.highest
        if unit.least_marginal_cost > self.hours * around.prices.highest_for_shortfall:
            sold = 0.0
        elif unit.least_marginal_cost > dearest:
            # Power that costs more than any price only covers bids that the rest may miss.
            assets: list[Asset] = [self, *around.others]
            units = [one for one in assets if isinstance(one, UnitAsset)]
            dear: dict[Asset, ThermalUnit] = {
                one: one.unit for one in units if one.unit.least_marginal_cost > dearest
            }
            missed = own_use + around.largest_given_bid
            missed += sum(dear[one].min_mw if one in dear else one.ratings[1] for one in assets)
            # A unit that ramps slowly may run higher in one period for the sake of another.
            is_free = all(min(one.ramp_up, one.ramp_down) >= 2 * missed for one in dear.values())
            sold = min(sold, missed if is_free else math.inf)
        useful = min(own_use + sold, float(self._reach[1].max()))
        # Any size is ample for a unit that has nothing to do.
        return replace(self, unit=unit.capped(AMPLE * max(useful, unit.min_mw, unit.initial_mw) or 1.0))

    def formulate(self, block: Any) -> tuple[list[Any], Any]:
        from vppdecomp.assets.commitment import add_commitment

        add_commitment(block, self.unit, self.periods)
        return list(block.output.values()), block.cost

    def state_of(self, block: Any, values: Any) -> State:
        on = np.round(values(block.on))
        filled = values(block.filled).reshape(*on.shape, len(self.unit.levels) - 1)
        return on, on * (self.unit.min_mw + filled.sum(axis=2))

    def values_of(self, block: Any, state: State) -> Values:
        (on, output), levels = state, self.unit.levels
        switches, filled = (
            self.unit.switches(on),
            np.clip(output[..., None] - levels[:-1], 0, np.diff(levels)),
        )
        return [
            (block.on, on),
            (block.start, switches > 0),
            (block.stop, switches < 0),
            (block.filled, filled),
        ]

    def idle_state(self) -> State:
        return np.full(self.periods, float(self.unit.starts_on)), np.full(self.periods, self.unit.initial_mw)

    def oracle(self) -> Block:
        from vppdecomp.assets.oracles.thermal import ThermalOracle

        return ThermalOracle(self.unit, self.periods)

    @property
    def data(self) -> Sequence[object]:
        return (self.unit,)

    def output(self, state: State) -> Floats:
        return state[1]

    def tabulate(self, state: State) -> Sequence[Floats]:
        return *state, self.unit.fuel_cost(*state), self.unit.startup_cost(state[0])

    def audit(self, checks: Checks, decisions: Sequence[Floats]) -> tuple[Sequence[Floats], Sequence[Floats]]:
        on, output = decisions
        check_unit(checks, self.unit, on, output)
        return (self.unit.fuel_cost(on, output), self.unit.startup_cost(on)), ()

    @cached_property
    def _break_even_prices(self) -> tuple[float, float]:
        """Above the first, its shortest run pays at full output, start included. Below the second, no output does."""
        levels, costs = self.unit.levels, self.unit.level_costs
        last = np.diff(costs)[-1:] / np.diff(levels)[-1:]
        running = max([(costs[-1] + self.unit.start_cost / self.unit.min_up) / self.unit.max_mw, *last])
        resting = (costs[levels > 0] / levels[levels > 0]).min()
        return float(running) / self.hours, float(resting) / self.hours

    def turning_prices(self, cheapest: float) -> Sequence[float]:
        running, resting = self._break_even_prices
        return running, min(resting, cheapest)

    def wanted(self, period: int, prices: Floats, cheapest: float, dearest: float) -> tuple[Floats, Floats]:
        (low, high), (running, resting) = (
            (side[period] for side in self._reach),
            self.turning_prices(cheapest),
        )
        return np.where(prices > running, high, low), np.where(prices >= resting, high, low)

    def next_day(self, rows: pd.DataFrame) -> dict[str, float | None]:
        unit, on = self.settings, rows["on"].to_numpy(dtype=bool)
        switches = np.flatnonzero(np.diff(on, prepend=unit.starts_on))
        before = unit.initial_on_hours if unit.starts_on else unit.initial_off_hours
        if len(switches):
            held = self.hours * (len(on) - int(switches[-1]))
        else:
            needed = unit.min_up_hours if unit.starts_on else unit.min_down_hours
            held = (needed if before is None else before) + self.hours * len(on)
        if not on[-1]:
            return {"initial_off_hours": held, "initial_on_hours": None, "initial_mw": None}
        output = float(np.clip(rows["output_mw"].iloc[-1], unit.min_mw, unit.max_mw))
        return {"initial_off_hours": None, "initial_on_hours": held, "initial_mw": output}
