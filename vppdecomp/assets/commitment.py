"""Unit commitment as a Pyomo block, with the start and stop variables that make its relaxation tight."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from vppdecomp.assets.thermal import ThermalUnit


def add_commitment(block: Any, unit: ThermalUnit, periods: int) -> None:
    """Adds `on`, `start`, `stop` and `filled` (output in each fuel block), and expressions `output` and `cost`."""
    steps, widths = range(periods), np.diff(unit.levels)
    layers, slopes = range(len(widths)), np.diff(unit.level_costs) / widths
    held = float(unit.starts_on)
    block.on = pyo.Var(
        steps, domain=pyo.Binary, bounds=lambda _, t: (held, held) if t < unit.held_periods else (0, 1)
    )
    block.start = pyo.Var(steps, bounds=(0, float(unit.can_start)))
    block.stop = pyo.Var(steps, bounds=(0, float(unit.can_stop)))
    block.filled = pyo.Var(steps, layers, bounds=lambda _, t, k: (0, widths[k]))
    block.above_minimum = pyo.Expression(steps, rule=lambda _, t: sum(block.filled[t, k] for k in layers))
    block.output = pyo.Expression(steps, rule=lambda _, t: unit.min_mw * block.on[t] + block.above_minimum[t])
    block.cost = pyo.Expression(
        expr=sum(unit.level_costs[0] * block.on[t] + unit.start_cost * block.start[t] for t in steps)
        + sum(slopes[k] * block.filled[t, k] for t in steps for k in layers)
    )
    _add_switching(block, unit, steps)
    _add_output_limits(block, unit, steps)
    _add_ramps(block, unit, steps)


def _add_switching(block: Any, unit: ThermalUnit, steps: range) -> None:
    @block.Constraint(steps)
    def switch(block: Any, t: int) -> Any:
        return (
            block.on[t] - (block.on[t - 1] if t else float(unit.starts_on)) == block.start[t] - block.stop[t]
        )

    @block.Constraint(steps)
    def stay_on(block: Any, t: int) -> Any:
        return sum(block.start[s] for s in range(max(t - unit.min_up + 1, 0), t + 1)) <= block.on[t]

    @block.Constraint(steps)
    def stay_off(block: Any, t: int) -> Any:
        return sum(block.stop[s] for s in range(max(t - unit.min_down + 1, 0), t + 1)) <= 1 - block.on[t]


def _add_output_limits(block: Any, unit: ThermalUnit, steps: range) -> None:
    """A fuel block is out of reach, in part or whole, for some periods after a start and before a stop."""
    block.limit_output = pyo.ConstraintList()
    ages = np.arange(min(unit.min_up, len(steps)))
    reaches = (unit.start_mw + unit.ramp_up * ages, unit.stop_mw + unit.ramp_down * ages)
    for k, (bottom, top) in enumerate(zip(unit.levels[:-1], unit.levels[1:], strict=True)):
        rising, falling = (top - np.clip(reach, bottom, top) for reach in reaches)
        rise, fall = int((rising > 0).sum()), int((falling > 0).sum())
        # One row may hold only starts and stops that the minimum run keeps from happening together.
        spans = [(rise, min(fall, unit.min_up - rise)), (min(rise, unit.min_up - fall), fall)]
        for after, before in dict.fromkeys(spans):
            for t in steps:
                starts = sum(rising[i] * block.start[t - i] for i in range(after) if t - i in steps)
                stops = sum(falling[i] * block.stop[t + 1 + i] for i in range(before) if t + 1 + i in steps)
                block.limit_output.add(block.filled[t, k] <= (top - bottom) * block.on[t] - starts - stops)


def _add_ramps(block: Any, unit: ThermalUnit, steps: range) -> None:
    initial = unit.initial_mw - unit.min_mw * unit.starts_on
    first_step, last_step = (max(limit - unit.min_mw, 0.0) for limit in (unit.start_mw, unit.stop_mw))

    def rise(t: int) -> Any:
        return block.above_minimum[t] - (block.above_minimum[t - 1] if t else initial)

    @block.Constraint(steps)
    def ramp_up(block: Any, t: int) -> Any:
        return rise(t) <= unit.ramp_up * (block.on[t] - block.start[t]) + first_step * block.start[t]

    @block.Constraint(steps)
    def ramp_down(block: Any, t: int) -> Any:
        return -rise(t) <= unit.ramp_down * (block.on[t] - block.start[t]) + last_step * block.stop[t]
