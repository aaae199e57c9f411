"""The one reader through which every model gets its series."""

import datetime
import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from vppdecomp.cases.tables.source import Quantity, Source
from vppdecomp.errors import InputError, suggest

__all__ = ["Quantity", "Reading", "Source", "Sources"]


@dataclass(frozen=True)
class Reading:
    place: str
    file: str
    sha256: str
    facts: dict[str, str]
    notes: tuple[str, ...]


class Sources:
    def __init__(
        self, folder: Path, frames: Mapping[str, pd.DataFrame] = {}, label: str = "case.toml"
    ) -> None:
        self.folder, self.frames, self.label = folder, frames, label
        self.readings: list[Reading] = []
        self.warnings: list[str] = []

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def _table(self, source: Source, place: str) -> pd.DataFrame:
        if source.file in self.frames:
            table = pd.DataFrame(self.frames[source.file])
        elif (self.folder / source.file).is_file():
            table = pd.read_csv(self.folder / source.file, float_precision="round_trip")
        else:
            raise InputError(f"{self.label}: {place}: there is no file {source.file}; correct the path")
        for name, value in source.filter.items():
            table = table[table[name] == value]
        first = table.columns[0]
        if first in ("period", "hour", "step", "seconds"):
            return table.drop(columns=first).reset_index(drop=True)
        if not pd.api.types.is_numeric_dtype(table[first]):
            return table.drop(columns=first).set_index(pd.DatetimeIndex(pd.to_datetime(table[first])))
        return table

    def _record(self, source: Source, place: str, table: pd.DataFrame | pd.Series) -> None:
        digest = hashlib.sha256(table.to_numpy().tobytes()).hexdigest()
        self.readings.append(Reading(place, source.file, digest, {"span": f"{len(table)} periods"}, ()))

    def _check_length(self, source: Source, place: str, length: int, periods: int | None) -> None:
        if periods not in (None, length):
            raise InputError(f"{source.file}: has {length} periods, but {place} needs {periods}")

    def series(
        self,
        source: Source,
        place: str,
        quantity: Quantity,
        *,
        step_minutes: float | None = None,
        periods: int | None = None,
    ) -> pd.Series:
        table = self._table(source, place)
        column = source.column or table.columns[0]
        if column not in table.columns:
            raise InputError(
                f"{source.file}: {place}: no column '{column}'. {suggest(column, table.columns)}"
            )
        values = table[column].astype(float)
        if step_minutes and isinstance(values.index, pd.DatetimeIndex):
            values = values.resample(pd.Timedelta(minutes=step_minutes)).mean().ffill()
        self._check_length(source, place, len(values), periods)
        self._record(source, place, values)
        return values

    def scenario_table(
        self, source: Source, place: str, quantity: Quantity, *, step_minutes: float, periods: int | None
    ) -> pd.DataFrame:
        table = self._table(source, place).astype(float).rename(columns=str).reset_index(drop=True)
        self._check_length(source, place, len(table), periods)
        self._record(source, place, table)
        return table

    def is_history(self, source: Source, place: str) -> bool:
        return isinstance(self._table(source, place).index, pd.DatetimeIndex)

    def days(
        self,
        source: Source,
        place: str,
        quantity: Quantity,
        *,
        step_minutes: float,
        periods: int | None = None,
        keep: Callable[[datetime.date], bool] | None = None,
    ) -> pd.DataFrame:
        values = self.series(source, place, quantity, step_minutes=step_minutes)
        length = periods or round(1440 / step_minutes)
        days = values.groupby(values.index.date)
        return pd.DataFrame(
            {
                str(day): part.to_numpy()
                for day, part in days
                if len(part) == length and (keep is None or keep(day))
            }
        )
