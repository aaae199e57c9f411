"""One day of the backtest, under each strategy."""

import datetime
from dataclasses import replace
from typing import Any

from vppdecomp.arrays import Floats
from vppdecomp.engine.options import Options
from vppdecomp.engine.ranks.clock import signalled
from vppdecomp.engine.ranks.world import World
from vppdecomp.errors import InfeasibleError
from vppdecomp.models.case import Case
from vppdecomp.models.multimarket.day import MarketDay, Schedule
from vppdecomp.models.multimarket.rule import follow_rule
from vppdecomp.models.multimarket.sections import Strategy
from vppdecomp.models.multimarket.settings import MultimarketSettings
from vppdecomp.models.multimarket.settlement import charges, grid_import, operate
from vppdecomp.runs.runner import run
from vppdecomp.studies.points import Cut, Record

STRATEGIES: tuple[Strategy, ...] = ("rule", "deterministic", "rlabs")


def settings_for(case: Case, date: datetime.date, strategy: Strategy) -> MultimarketSettings:
    settings = case.settings
    changes = {
        "horizon": settings.horizon.model_copy(update={"day": date}),
        "market": settings.market.model_copy(update={"strategy": strategy}),
    }
    return settings.model_copy(update=changes)


def settle_day(case: Case, date: datetime.date, rule_mwh: float, options: Options, world: World) -> Record:
    """Collective. `rule_mwh` is where the rule left the battery; the others return it each night."""
    day = MarketDay(settings_for(case, date, "rule"), case.inputs)
    power, actual = follow_rule(day, rule_mwh)[0], _actual(day)
    record: Record = {"rule": _settle(day, Schedule(power, 0 * power, 0 * power), actual, rule_mwh)}
    for strategy in STRATEGIES[1:]:
        planned = replace(case, settings=settings_for(case, date, strategy))
        result = run(planned, options, world)
        if world.any(signalled()):
            raise Cut
        if result.objective is None:
            raise InfeasibleError(f"{date}, {strategy}: {result.summary['message']}")
        day = MarketDay(planned.settings, case.inputs)
        record[strategy] = _settle(day, day.stored_schedule(result.tables), actual, day.storage.initial_mwh)
        record[strategy]["day"] |= {"planned_cost": result.objective, "gap": result.gap}
    for name, found in day.sets.items():
        record["rlabs"]["day"][f"{name}_inside"] = found.departure(actual[name].mean(axis=1)) is None
    return record | {"objective": result.objective, "gap": result.gap}


def _actual(day: MarketDay) -> dict[str, Floats]:
    """A series that has no data takes its expected values."""
    expected = {name: found.nominal for name, found in day.sets.items()} | day.prices
    happened = {name: day.history.on(name, day.date) for name in expected}
    return {name: expected[name][:, None] if values is None else values for name, values in happened.items()}


def _settle(
    day: MarketDay, schedule: Schedule, actual: dict[str, Floats], start_mwh: float
) -> dict[str, Any]:
    operation = operate(day, schedule, actual, start_mwh, stop_at_limits=True)
    power, unserved = operation.power_mw.mean(axis=1), operation.unserved_mwh(day.hours)
    shortfall = day.storage.max_mwh - operation.level_before[day.called.start] if day.called else 0.0
    totals = charges(day, schedule, operation, actual) | {
        "wear_cost_of_means": day.battery.wear_cost * day.hours * abs(power).sum(),
        "lowest_mwh": operation.energy_mwh.min(),
        "highest_mwh": operation.energy_mwh.max(),
        "unserved_mwh": unserved.sum(),
        "call_shortfall_mwh": round(shortfall, 7) + 0.0,
    }
    periods = {
        "period": list(range(day.periods)),
        "role": day.roles,
        **schedule._asdict(),
        "power_mw": power,
        "import_mw": grid_import(operation, actual),
        "energy_mwh": operation.energy_mwh[:, -1],
        "unserved_mwh": unserved,
    }
    return {"day": totals, "periods": periods}
