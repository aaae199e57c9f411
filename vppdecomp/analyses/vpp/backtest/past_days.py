"""The days of a backtest for a case with no delivery day: scenarios are earlier days, all of one length."""

import datetime
import hashlib
from bisect import bisect_left

import pandas as pd

from vppdecomp.analyses.vpp.backtest.days import DeliveryDay
from vppdecomp.analyses.vpp.backtest.history import BacktestHistory
from vppdecomp.models.case import Case
from vppdecomp.models.vpp import variants
from vppdecomp.scenarios import settings as recipes
from vppdecomp.scenarios.combining import combine
from vppdecomp.scenarios.reading import in_zone, read_tables, scale, unrecorded


class PastDays(BacktestHistory):
    def __init__(self, case: Case, window: int, end: datetime.date | None) -> None:
        super().__init__(case, window)
        self._recipe = in_zone(self._recipe, self._sources, self._recipe.timezone)
        with unrecorded(self._sources):
            tables = self._read(recipes.HistorySettings(end=end))
        self.days = sorted(set.intersection(*(set(table.columns) for table in tables.values())))
        self._tables = {name: table[self.days] for name, table in tables.items()}
        self._usable = [day for day in self.days if self._kinds.keeps(datetime.date.fromisoformat(day))]

    def trading_days(self, start: datetime.date | None, end: datetime.date | None) -> list[str]:
        days = super().trading_days(start, end)
        # Reading again notes what was done to the days that are used, and to no others.
        first, last = map(datetime.date.fromisoformat, (self._window_before(days[0])[0], days[-1]))
        self._read(recipes.HistorySettings(start=first, end=last))
        return days

    def day(self, day: str) -> DeliveryDay:
        earlier = self._window_before(day)
        known = {name: self._at_plant_size(name, earlier, day) for name in self._tables}
        label = f"{self.case.name}, scenarios for {day}"
        scenarios = variants.with_scenarios(self.case, combine(self._recipe, known, label).inputs)
        came_true = {name: self._at_plant_size(name, [day], day)[day].to_numpy() for name in self._tables}
        actual = variants.only_scenario(self.case, came_true, day)
        return DeliveryDay(day, scenarios, variants.mean_forecast(scenarios), actual)

    def fingerprint(self, day: str) -> str:
        count = bisect_left(self.days, day) + 1
        digest = hashlib.sha256(" ".join(self.days[:count]).encode())
        for table in self._tables.values():
            digest.update(table.to_numpy(dtype="<f8")[:, :count].tobytes())
        return digest.hexdigest()

    def _read(self, history: recipes.HistorySettings) -> dict[str, pd.DataFrame]:
        unscaled = self._recipe.model_copy(update={"history": history, "capacity": recipes.Capacity()})
        periods, hours = len(self.case.inputs["price"]), self.case.settings.horizon.step_hours
        return read_tables(unscaled, self._sources, periods, hours)

    def _days_before(self, day: str) -> int:
        return len(self._window_before(day))

    def _window_before(self, day: str) -> list[str]:
        count = bisect_left(self._usable, day)
        return self._usable[max(count - self.window, 0) : count]

    def _at_plant_size(self, name: str, days: list[str], today: str) -> pd.DataFrame:
        table, capacity = self._tables[name], self._recipe.capacity
        peak = float(table.to_numpy()[:, : bisect_left(self.days, today)].max())
        return (table[days] * scale(capacity, name, peak)).clip(upper=capacity.scaled_to_peak(name))
