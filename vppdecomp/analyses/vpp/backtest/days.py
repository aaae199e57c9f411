"""One strategy's day: bid, settle on what happened, and hand the plant's state to the next day."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vppdecomp.assets.fleet import Fleet
from vppdecomp.assets.thermal import Thermal
from vppdecomp.engine.options import Options
from vppdecomp.engine.ranks.world import World
from vppdecomp.models.base import Tables
from vppdecomp.models.case import Case
from vppdecomp.models.vpp import variants
from vppdecomp.models.vpp.clearing import clear_bids, mended_periods, submitted_curves
from vppdecomp.models.vpp.orders import sent_curves
from vppdecomp.models.vpp.plant import Plant
from vppdecomp.runs.result import Result
from vppdecomp.studies.points import Record
from vppdecomp.studies.solves import exactly, solve_for_plan

STRATEGIES = ("stochastic", "mean_forecast", "perfect_foresight")
_NOISE = 1e-5
"""Of a battery's size, as in the audit."""

State = dict[str, dict[str, Any]]
"""For each asset by name, the settings that say how it starts the day."""


@dataclass(frozen=True)
class DeliveryDay:
    name: str
    scenarios: Case
    """The plant with scenarios made from what was known before."""
    expected: Case
    """The plant with one scenario: the forecast, or for a series without one the mean of those scenarios."""
    actual: Case
    """The plant with the one scenario that came true."""


def trade(
    day: DeliveryDay, strategy: str, state: State, options: Options, clearing: str, world: World
) -> Record:
    """Collective."""
    actual, purpose = _starting_from(day.actual, state), f"{day.name}, {strategy}"
    known, effort = actual, exactly(options)
    if strategy == "stochastic":
        known, effort = _starting_from(day.scenarios, state), replace(options, keep="brief")
    elif strategy == "mean_forecast":
        known = variants.with_bidding(_starting_from(day.expected, state), "fixed")
    planned = settled = solve_for_plan(known, effort, world, purpose)
    bids = variants.weighted_bids(known, planned.bids)
    curves = (
        submitted_curves(bids) if known is actual else sent_curves(Plant(known.settings, known.inputs), bids)
    )
    if known is not actual:
        sold = clear_bids(curves, actual.inputs["price"], clearing)
        settled = solve_for_plan(variants.with_given_bids(actual, sold), exactly(options), world, purpose)
    tables = _gathered(settled, world)
    return {
        "objective": settled.summary["expected_profit"],
        "gap": planned.gap,
        "reached": planned.status == settled.status == "gap_reached",
        "expected_profit": planned.summary["expected_profit"],
        "parts": settled.summary["profit_parts"],
        "mended": mended_periods(bids),
        "bids": curves.to_dict("list"),
        "schedule": tables["schedules"].drop(columns="scenario").to_dict("list"),
        "energy": {
            name: rows["energy_mwh"].tolist() for name, rows in tables["batteries"].groupby("battery")
        },
        "wear": {name: figures["wear_cost"] for name, figures in settled.summary["batteries"].items()},
        "state": _state_after(actual, tables),
    }


def _gathered(result: Result, world: World) -> Tables:
    """The one scenario's tables, from whichever rank holds them."""
    mine = {name: result.tables[name] for name in ("schedules", "thermal", "batteries")}
    return next(tables for tables in world.gather_all(mine) if len(tables["schedules"]))


def _starting_from(case: Case, state: State) -> Case:
    assets = {
        kind: tuple(asset.model_copy(update=state.get(asset.name)) for asset in getattr(case.settings, kind))
        for kind in ("thermal", "battery")
    }
    return Case(case.name, case.settings.model_copy(update=assets), case.inputs)


def _state_after(case: Case, tables: Tables) -> State:
    thermal, batteries, hours = tables["thermal"], tables["batteries"], case.settings.horizon.step_hours
    units = {
        unit.name: unit_state(unit, thermal[thermal["unit"] == unit.name], hours)
        for unit in case.settings.thermal
    }
    fleets = {
        fleet.name: _fleet_state(fleet, batteries[batteries["battery"] == fleet.name])
        for fleet in case.settings.battery
        if fleet.count
    }
    return units | fleets


def unit_state(unit: Thermal, rows: pd.DataFrame, hours: float) -> dict[str, float | None]:
    """How long the unit has been on or off after these periods, and at what output."""
    on = rows["on"].to_numpy(dtype=bool)
    switches = np.flatnonzero(np.diff(on, prepend=unit.starts_on))
    before = unit.initial_on_hours if unit.starts_on else unit.initial_off_hours
    if len(switches):
        held = hours * (len(on) - int(switches[-1]))
    else:
        needed = unit.min_up_hours if unit.starts_on else unit.min_down_hours
        held = (needed if before is None else before) + hours * len(on)
    if not on[-1]:
        return {"initial_off_hours": held, "initial_on_hours": None, "initial_mw": None}
    output = float(np.clip(rows["output_mw"].iloc[-1], unit.min_mw, unit.max_mw))
    return {"initial_off_hours": None, "initial_on_hours": held, "initial_mw": output}


def _fleet_state(fleet: Fleet, rows: pd.DataFrame) -> dict[str, float | None]:
    each = 1000 * rows["energy_mwh"].iloc[-1] / fleet.count
    # A battery that started outside its limits may still be on its way back.
    least, most = min(fleet.min_kwh, fleet.initial_kwh), max(fleet.max_kwh, fleet.initial_kwh)
    inside = float(np.clip(each, fleet.min_kwh, fleet.max_kwh))
    is_back = abs(each - inside) <= _NOISE * fleet.rated_kwh
    return {"initial_kwh": inside if is_back else float(np.clip(each, least, most))}
