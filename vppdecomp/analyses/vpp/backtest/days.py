"""One strategy's day: bid, settle on what happened, and hand the plant's state to the next day."""

from dataclasses import dataclass, replace
from typing import Any

from vppdecomp.engine.options import Options
from vppdecomp.engine.ranks.world import World
from vppdecomp.models.base import Tables
from vppdecomp.models.case import Case
from vppdecomp.models.vpp import variants
from vppdecomp.models.vpp.clearing import clear_bids, mended_periods, submitted_curves
from vppdecomp.models.vpp.kinds import KINDS, assets_of
from vppdecomp.models.vpp.orders import sent_curves
from vppdecomp.models.vpp.plant import Plant
from vppdecomp.runs.result import Result
from vppdecomp.studies.points import Record
from vppdecomp.studies.solves import exactly, solve_for_plan

STRATEGIES = ("stochastic", "mean_forecast", "perfect_foresight")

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
    mine = {name: result.tables[name] for name in ("schedules", *(kind.table for kind in KINDS.values()))}
    return next(tables for tables in world.gather_all(mine) if len(tables["schedules"]))


def _starting_from(case: Case, state: State) -> Case:
    assets = {
        kind: tuple(asset.model_copy(update=state.get(asset.name)) for asset in getattr(case.settings, kind))
        for kind in KINDS
    }
    return Case(case.name, case.settings.model_copy(update=assets), case.inputs)


def _state_after(case: Case, tables: Tables) -> State:
    return {
        asset.name: asset.next_day(table[table[asset.name_column] == asset.name])
        for asset in assets_of(case.settings, len(tables["schedules"]))
        for table in [tables[asset.table]]
    }
