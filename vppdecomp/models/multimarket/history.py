"""Reads the series as tables of days, and hands out what was known before a day and what happened on it."""

import datetime
import math

import numpy as np
import pandas as pd

from vppdecomp.arrays import Floats
from vppdecomp.errors import Faults, InputError
from vppdecomp.formats.sources import Quantity, Sources
from vppdecomp.models.base import Tables
from vppdecomp.models.multimarket.sections import HistorySource, PlannedDay
from vppdecomp.models.multimarket.settings import MultimarketSettings
from vppdecomp.models.robust import checked_share

RANGES = {"signal": (-1.0, 1.0), "reserve_use": (0.0, 1.0)}
"""Of the series that are shares. They are kept at steps shorter than a period."""
QUANTITIES: dict[str, Quantity] = {
    "load": "power",
    "pv": "power",
    "signal": "plain",
    "reserve_use": "plain",
    "regulation_price": "price",
    "reserve_price": "price",
}
_ANY_DAY = "any day"
_LEAST_RECORDED_PERIODS = 4


def samples_in_period(name: str, horizon: PlannedDay) -> int:
    if name == "reserve_use":
        return math.gcd(horizon.samples, round(60 * horizon.step_hours))
    return horizon.samples if name == "signal" else 1


def read_history(settings: MultimarketSettings, sources: Sources) -> Tables:
    faults, tables = Faults(), {}
    for name, source in settings.series:
        if source is not None:
            with faults.collect():
                tables[name] = _read_days(name, source, settings.horizon, sources)
    faults.raise_any()
    return tables


def _read_days(name: str, source: HistorySource, horizon: PlannedDay, sources: Sources) -> pd.DataFrame:
    place, samples = f"series.{name}", samples_in_period(name, horizon)
    minutes, length = 60 * horizon.step_hours / samples, horizon.length * samples
    if sources.is_history(source, place):
        cut = None if horizon.periods is None else length
        table = sources.days(source, place, QUANTITIES[name], step_minutes=minutes, periods=cut)
        shift = datetime.timedelta(days=source.shift_days)
        dates = [str(datetime.date.fromisoformat(day) + shift) for day in table.columns]
        table = table.set_axis(dates if len(dates) > 1 else [_ANY_DAY], axis=1)
    else:
        cut = None if name == "signal" else length
        values = sources.series(source, place, QUANTITIES[name], step_minutes=minutes, periods=cut)
        table = pd.DataFrame({_ANY_DAY: values.to_numpy()})
    if name == "signal" and _ANY_DAY in table and len(table) < _LEAST_RECORDED_PERIODS * samples:
        raise InputError(
            f"{source.file}: {place}: {len(table):,} values of {horizon.signal_seconds} s are too few to "
            f"draw days from; give {_LEAST_RECORDED_PERIODS} periods, or correct horizon.signal_seconds"
        )
    scaled = source.scale * table.to_numpy(dtype=float)
    if name in RANGES:
        scaled = checked_share(scaled, RANGES[name][0], f"{source.file}: {place}")
    return pd.DataFrame(scaled, columns=table.columns)


class MarketHistory:
    """A day is an array with a row for each period and a column for each sample in it."""

    def __init__(self, settings: MultimarketSettings, inputs: Tables) -> None:
        self._settings, self._inputs = settings, inputs
        self.dates = {
            name: [datetime.date.fromisoformat(day) for day in table.columns]
            for name, table in inputs.items()
            if _ANY_DAY not in table
        }
        """Of the series that have dates."""

    def __contains__(self, name: str) -> bool:
        return name in self._inputs

    @property
    def planned_day(self) -> datetime.date | None:
        after = [dates[-1] + datetime.timedelta(days=1) for dates in self.dates.values()]
        return self._settings.horizon.day or max(after, default=None)

    @property
    def has_recording(self) -> bool:
        return "signal" in self and "signal" not in self.dates

    def before(self, name: str, day: datetime.date | None) -> Floats:
        """The periods' means on the latest days before `day`, a row for each."""
        count = self._settings.history.days
        if name in self.dates and day is not None:
            earlier = [str(date) for date in self.dates[name] if date < day][-count:]
            if not earlier:
                raise InputError(
                    f"series.{name}: starts on {self.dates[name][0]}, so nothing is known before horizon.day "
                    f"({day}); plan a later day, or move the series with shift_days"
                )
            days = [self._column(name, date) for date in earlier]
        elif name == "signal":
            today = count if day is None else day.toordinal()
            days = [self._drawn(today - back, half=0) for back in range(count, 0, -1)]
        else:
            days = [self._column(name, _ANY_DAY)]
        return np.array([samples.mean(axis=1) for samples in days])

    def on(self, name: str, day: datetime.date | None) -> Floats | None:
        """What happened, if the series says."""
        if name not in self:
            return None
        if name in self.dates:
            return self._column(name, str(day)) if day in self.dates[name] else None
        if name == "signal":
            return self._drawn(0 if day is None else day.toordinal(), half=1)
        return self._column(name, _ANY_DAY)

    def _column(self, name: str, column: str) -> Floats:
        return self._inputs[name][column].to_numpy(dtype=float).reshape(self._settings.horizon.length, -1)

    def _drawn(self, number: int, half: int) -> Floats:
        """A day of period-long pieces. Plans draw on one half of the recording, settlement on the other."""
        horizon = self._settings.horizon
        recording = np.array_split(self._inputs["signal"][_ANY_DAY].to_numpy(dtype=float), 2)[half]
        random = np.random.default_rng([self._settings.history.seed, abs(number), half])
        starts = random.integers(len(recording) - horizon.samples + 1, size=horizon.length)
        return recording[starts[:, None] + np.arange(horizon.samples)]
