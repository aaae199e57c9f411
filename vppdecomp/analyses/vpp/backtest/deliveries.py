"""The days of a backtest for a case with a delivery day: each gets the scenarios that `solve` would make."""

import datetime
import hashlib
import json

from vppdecomp.analyses.vpp.backtest.days import DeliveryDay
from vppdecomp.analyses.vpp.backtest.history import BacktestHistory
from vppdecomp.errors import InputError
from vppdecomp.models.case import Case
from vppdecomp.models.vpp import variants
from vppdecomp.scenarios.archive import Archive
from vppdecomp.scenarios.reading import unrecorded


class Deliveries(BacktestHistory):
    def __init__(self, case: Case, window: int, end: datetime.date | None) -> None:
        super().__init__(case, window)
        settings, recipe = case.settings, self._recipe.model_copy(update={"history": self._kinds})
        step, limits = settings.horizon.step_hours, settings.orders.price_limits
        self._archive = Archive(recipe, self._sources, step, limits, window=window, until=end)
        self.days = self._archive.settled_days()
        self._latest: DeliveryDay | None = None

    def trading_days(self, start: datetime.date | None, end: datetime.date | None) -> list[str]:
        covered = super().trading_days(start, end)
        if not (days := [day for day in covered if self._archive.has_ensembles(day)]):
            raise InputError(
                f"{self.case.name}: scenarios.forecast: the ensembles cover no whole day from {covered[0]} to "
                f"{covered[-1]}; give dated members for those days, or choose others with --start and --end"
            )
        self._archive.confirm(days, settled=True)
        # Days whose holes were filled can be traded too.
        if self.days != (filled := self._archive.settled_days()):
            self.days = filled
            return self.trading_days(start, end)
        return days

    def day(self, day: str) -> DeliveryDay:
        if self._latest is None or self._latest.name != day:
            with unrecorded(self._sources):
                made = self._archive.scenarios(day, f"{self.case.name}, scenarios for {day}")
            scenarios = variants.with_scenarios(self.case, made.inputs)
            expected = variants.mean_forecast(scenarios, self._archive.forecast(day))
            actual = variants.only_scenario(self.case, self._archive.outcome(day), day)
            self._latest = DeliveryDay(day, scenarios, expected, actual)
        return self._latest

    def fingerprint(self, day: str) -> str:
        found = self.day(day)
        hashes = [case.input_hashes for case in (found.scenarios, found.expected, found.actual)]
        return hashlib.sha256(json.dumps(hashes, sort_keys=True).encode()).hexdigest()

    def _days_before(self, day: str) -> int:
        return len(self._archive.days_before(day)) if self._archive.needs_past else self.window
