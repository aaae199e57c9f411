"""The `multimarket` model."""

from dataclasses import asdict
from functools import cached_property
from typing import Any

import pandas as pd

from vppdecomp.engine.ranks.world import World
from vppdecomp.formats.sources import Sources
from vppdecomp.models.base import Audit, Tables
from vppdecomp.models.multimarket.audit import audit
from vppdecomp.models.multimarket.day import MarketDay, Schedule
from vppdecomp.models.multimarket.formulation import build
from vppdecomp.models.multimarket.guarantee import energy_bounds, energy_path, steer
from vppdecomp.models.multimarket.history import read_history
from vppdecomp.models.multimarket.settings import MultimarketSettings
from vppdecomp.models.robust import RobustModel, Values

_STALE_DAYS = 31


class MultimarketModel(RobustModel[MultimarketSettings]):
    settings_type = MultimarketSettings
    sense = "min"
    # A tenth of a cent in a day's bill of 1,000.
    default_gap = 1e-6
    whole_tables = ("schedule", "sets")

    @classmethod
    def read_inputs(cls, settings: MultimarketSettings, sources: Sources) -> Tables:
        inputs = read_history(settings, sources)
        if len(settings.battery) == 1:
            _warn(MarketDay(settings, inputs), sources)
        return inputs

    @cached_property
    def day(self) -> MarketDay:
        return MarketDay(self.settings, self.inputs)

    def formulate(self) -> Any:
        return build(self.day)

    def lay_out(self, model: Any, values: Values) -> Tables:
        day, sets = self.day, self.day.sets
        # A plan short of the optimum may still burn energy; steering anew drops that, at no extra cost.
        power = steer(day, values(model.battery.charge) - values(model.battery.discharge))
        regulation, reserve = values(model.regulation), values(model.reserve)
        setpoint = power + sets["signal"].nominal * regulation + sets["reserve_use"].nominal * reserve
        schedule = Schedule(setpoint, regulation, reserve)
        lowest, highest = energy_bounds(day, schedule)
        columns = {
            "role": day.roles,
            **schedule._asdict(),
            "power_mw": power,
            "import_mw": power + sets["load"].nominal - sets["pv"].nominal,
            "energy_mwh": energy_path(day, power),
            "lowest_mwh": lowest,
            "highest_mwh": highest,
            **day.prices,
        }
        limits = pd.concat({name: pd.DataFrame(asdict(found)) for name, found in sets.items()})
        return {
            "schedule": pd.DataFrame(columns).round(12).reset_index(names="period"),
            "sets": limits.round(12).reset_index(names=["set", "period"]),
        }

    def audit(self, tables: Tables, world: World) -> Audit:
        return audit(self.day, tables)

    def describe(self) -> dict[str, str]:
        day = self.day
        facts = {
            "horizon": f"{day.periods} periods of {day.hours:g} h" + (f" on {day.date}" if day.date else ""),
            "strategy": day.strategy,
            "call": f"periods {day.called[0]} to {day.called[-1]}" if day.called else "none",
            f"battery {day.battery.name}": day.battery.describe(),
        }
        for name, found in day.sets.items():
            days = len(day.history.before(name, day.date)) if name in day.history else 0
            facts[f"set {name}"] = (
                f"{found.lower.min():.4g} to {found.upper.max():.4g}, summing to "
                f"{found.budget_lower[-1]:.4g} to {found.budget_upper[-1]:.4g}; from {days} day(s) of history"
            )
        return facts


def _warn(day: MarketDay, sources: Sources) -> None:
    for name, dates in day.history.dates.items():
        if day.date is not None and (day.date - dates[-1]).days > _STALE_DAYS:
            sources.warn(
                f"series.{name} ends on {dates[-1]}, long before the planned day, {day.date}. "
                "Set its shift_days if it is meant to stand for other dates."
            )
    if day.date is None and any(call.day for call in day.settings.call):
        sources.warn(
            "a call has a day, but nothing dates the plan, so the call is left out. Set horizon.day."
        )
