"""Chooses the days of the backtest and spreads them over the ranks."""

import datetime
import math
from functools import partial

import pandas as pd

from vppdecomp.analyses.multimarket.backtest.bill import monthly_bill
from vppdecomp.analyses.multimarket.backtest.settling import STRATEGIES, settings_for, settle_day
from vppdecomp.engine.options import Options
from vppdecomp.errors import Faults, InputError
from vppdecomp.models.case import Case
from vppdecomp.models.multimarket.day import MarketDay
from vppdecomp.models.multimarket.history import MarketHistory
from vppdecomp.models.multimarket.rule import follow_rule
from vppdecomp.models.multimarket.settings import conflicts
from vppdecomp.studies.backtest import Backtest
from vppdecomp.studies.points import Points
from vppdecomp.studies.running import Findings, Task
from vppdecomp.studies.solves import terms

_DEFAULT_DAYS = 29


class MicrogridBacktest(Backtest):
    """With neither date it takes the last 29 days that the data allows; with one, 29 days from or to it."""

    def task(self) -> Task:
        if self.window is not None:
            raise InputError("window: is for vpp cases; a multimarket case names its own history")
        case, options = self.case, self.options
        history = MarketHistory(case.settings, case.inputs)
        days = _choose_days(_usable_days(case, history), self.start, self.end)
        # The rule's levels depend on the first day, but a resumed backtest may end on another.
        settings, extent = terms(options) | {"start": str(days[0])}, {"end": str(days[-1])}
        return Task("backtest", case, settings, partial(_work, case, days, options), extent)


def _usable_days(case: Case, history: MarketHistory) -> list[datetime.date]:
    """Those that every dated series holds, with at least one day before them."""
    settings, faults = case.settings, Faults()
    if not math.isclose(settings.horizon.length * settings.horizon.step_hours, 24, rel_tol=1e-4):
        faults.add("horizon.periods: a backtest plans whole days; leave the setting out")
    if settings.market.regulation and "signal" not in history:
        faults.add(
            "series.signal: is missing, and settlement needs it; add it, or set market.regulation = false"
        )
    for conflict in conflicts(settings_for(case, datetime.date.min, "rlabs")):
        faults.add(conflict)
    if not history.dates:
        faults.add("series: a backtest needs a history; give dated files of two days or more")
    faults.raise_any()
    usable = sorted(set.intersection(*(set(dates[1:]) for dates in history.dates.values())))
    if not usable:
        spans = "; ".join(f"{name} {dates[0]} to {dates[-1]}" for name, dates in history.dates.items())
        raise InputError(
            f"series: no day is in every file with an earlier day to plan from ({spans}). "
            "Line the files up with shift_days"
        )
    return usable


def _choose_days(
    usable: list[datetime.date], start: datetime.date | None, end: datetime.date | None
) -> list[datetime.date]:
    span = f"the data allows {usable[0]} to {usable[-1]}"
    for name, date in (("start", start), ("end", end)):
        if date is not None and not usable[0] <= date <= usable[-1]:
            raise InputError(f"{name}: {date} cannot be planned from earlier days and settled; {span}")
    days = [day for day in usable if (start or usable[0]) <= day <= (end or usable[-1])]
    if not days:
        raise InputError(f"there is no day from start ({start}) to end ({end}); {span}")
    if start is None:
        return days[-_DEFAULT_DAYS:]
    return days[:_DEFAULT_DAYS] if end is None else days


def _work(case: Case, days: list[datetime.date], options: Options, points: Points) -> Findings:
    # The rule ignores the data, so its midnight levels are known beforehand and the days stay independent.
    levels = [case.settings.battery[0].initial_mwh]
    for date in days[:-1]:
        levels.append(follow_rule(MarketDay(settings_for(case, date, "rule"), case.inputs), levels[-1])[1])
    records = points.spread(
        [str(date) for date in days],
        lambda index, world: settle_day(case, days[index], levels[index], options, world),
    )
    settled = [
        ({"day": str(date), "strategy": strategy}, record[strategy])
        for date, record in zip(days, records, strict=True)
        for strategy in STRATEGIES
    ]
    daily = pd.DataFrame([labels | found["day"] for labels, found in settled])
    periods = pd.concat(
        [pd.DataFrame(labels | found["periods"]) for labels, found in settled], ignore_index=True
    )
    return monthly_bill(case, daily, periods)
