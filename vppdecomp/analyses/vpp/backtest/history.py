"""A `vpp` case's dated series, and what was known of them before each day."""

import datetime
from abc import ABC, abstractmethod

import pandas as pd

from vppdecomp.analyses.vpp.backtest.days import DeliveryDay
from vppdecomp.errors import Faults, InputError
from vppdecomp.formats.sources import Sources
from vppdecomp.models.case import Case
from vppdecomp.scenarios import settings as recipes


class BacktestHistory(ABC):
    """Days are named YYYY-MM-DD, so their names sort by date."""

    days: list[str]
    """Those that all series cover."""

    def __init__(self, case: Case, window: int) -> None:
        self.case, self.window = case, window
        self._recipe, self._sources = case.settings.scenarios, _sources(case)
        _check(case, window, self._sources)
        # The case's own dates choose scenarios for a single solve; here the window does.
        self._kinds = self._recipe.history.model_copy(update={"start": None, "end": None})

    @abstractmethod
    def day(self, day: str) -> DeliveryDay:
        """Only `actual` depends on what happened that day, and nothing on a later one."""

    @abstractmethod
    def fingerprint(self, day: str) -> str:
        """Of all that the day's results depend on."""

    @abstractmethod
    def _days_before(self, day: str) -> int:
        """How many days of the window are at hand."""

    def trading_days(self, start: datetime.date | None, end: datetime.date | None) -> list[str]:
        ready = [day for day in self.days if self._days_before(day) == self.window]
        if not ready:
            raise InputError(
                f"{self.case.name}: no day{f' up to {end}' if end else ''} has {self.window} usable days "
                f"before it, of {len(self.days)} that all series cover; lower --window, or give more history"
            )
        faults = Faults()
        if start is not None and self._days_before(str(start)) < self.window:
            faults.add(
                f"start: {start} has {self._days_before(str(start))} usable days before it, and the "
                f"window is {self.window}; start on {ready[0]} or later, or lower --window"
            )
        if start is not None and start.isoformat() > ready[-1]:
            faults.add(f"start: the history ends on {ready[-1]}, before {start}; give an earlier day")
        faults.raise_any()
        return [day for day in ready if start is None or day >= start.isoformat()]

    def notes(self, days: list[str], end: datetime.date | None) -> list[str]:
        remarks = [f"{reading.file}: {note}" for reading in self._sources.readings for note in reading.notes]
        notes = [remark for remark in dict.fromkeys(remarks) if remark not in self.case.warnings]
        span = pd.date_range(days[0], days[-1]).strftime("%Y-%m-%d")
        if missing := sorted(set(span) - set(days)):
            notes.append(
                f"Not traded, for want of a whole day in every series and forecast: {', '.join(missing[:10])}"
                f"{', ...' * (len(missing) > 10)}. The plant keeps its state over them."
            )
        if end is not None and days[-1] < end.isoformat():
            notes.append(f"The last whole day of the history is {days[-1]}, before {end}.")
        notes += [
            f"{name}: each day is scaled by the peak of the days before it, as later peaks were not known. "
            f"Set scenarios.capacity.source_{name}_mw for one fixed scale."
            for name in self._recipe.sources
            if self._recipe.capacity.scaled_to_peak(name)
        ]
        return notes


def _sources(case: Case) -> Sources:
    if case.origin is None:
        raise InputError(
            f"{case.name}: a run folder holds scenarios, but not the history; give the original case"
        )
    return case.origin.sources()[1]


def _check(case: Case, window: int, sources: Sources) -> None:
    recipe, faults = case.settings.scenarios, Faults()
    if window < 1:
        faults.add(f"window: give 1 or more days, not {window}")
    elif window < (recipe.history.days or 0):
        faults.add(
            f"window: {window} days are too few to draw scenarios.history.days = {recipe.history.days} from"
        )
    if recipe.weights != recipes.Weights():
        faults.add(
            f"{sources.label}: scenarios.weights: the scenarios change from day to day; delete the weights"
        )
    for name, source in recipe.sources.items():
        if not sources.is_history(source, f"scenarios.{name}"):
            faults.add(
                f"{source.file}: scenarios.{name}: is a table of scenarios, and a backtest needs a dated "
                "history; `vppdecomp new vpp-forecast DIR` makes such a case"
            )
    faults.raise_any()
