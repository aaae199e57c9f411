"""The one reader through which every model gets its series."""

import datetime
import hashlib
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pandas as pd

from vppdecomp.formats.limits import MAX_FILE_BYTES, MAX_PERIODS
from vppdecomp.formats.tables import wide
from vppdecomp.formats.tables.axis import Axis, find_axis
from vppdecomp.formats.tables.columns import choose_column, value_columns
from vppdecomp.formats.tables.context import Context, duration
from vppdecomp.formats.tables.days import cut_days
from vppdecomp.formats.tables.decoding import read_bytes
from vppdecomp.formats.tables.frames import read_frame
from vppdecomp.formats.tables.header import find_table
from vppdecomp.formats.tables.joining import join
from vppdecomp.formats.tables.locating import is_pattern, locate
from vppdecomp.formats.tables.minutes import minutes_track
from vppdecomp.formats.tables.named import read_named
from vppdecomp.formats.tables.opening import read_grids
from vppdecomp.formats.tables.scenarios import holds_history, read_scenarios
from vppdecomp.formats.tables.series import time_index, unbroken
from vppdecomp.formats.tables.source import Quantity, Source
from vppdecomp.formats.tables.table import Table
from vppdecomp.formats.tables.track import Track
from vppdecomp.formats.tables.undated import Horizon, read_track

__all__ = ["Quantity", "Reading", "Source", "Sources"]

_FACT_ORDER = (
    "joined", "format", "sheet", "encoding", "separator", "decimal mark", "header", "filter", "column", "left out",
    "unit", "time", "dates", "stamps", "time zone", "span", "step", "range", "holes",
)  # fmt: skip


@dataclass(frozen=True)
class Reading:
    """What was understood of one file for one setting."""

    place: str
    file: str
    sha256: str
    facts: dict[str, str]
    notes: tuple[str, ...]
    """What was skipped, filled or assumed."""


class Sources:
    """The tables of one case. In every method, `place` is the dotted setting to name in faults."""

    def __init__(
        self,
        folder: Path,
        frames: Mapping[str, pd.DataFrame] = MappingProxyType({}),
        label: str = "case.toml",
    ) -> None:
        self.folder = Path(folder)
        self.frames = frames
        self.label = label
        self.readings: list[Reading] = []
        self.warnings: list[str] = []
        self._averaged: dict[str, tuple[int, int]] = {}
        self._tables: dict[tuple[object, ...], tuple[Table, str]] = {}
        self._tracks: dict[tuple[str, ...], tuple[Track, dict[str, str], tuple[str, ...]]] = {}

    def __getstate__(self) -> dict[str, object]:
        """Parsed files are large and can be read again."""
        return vars(self) | {"frames": dict(self.frames), "_tables": {}, "_tracks": {}}

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def warn_of_averaging(self, setting: str) -> None:
        """For a model whose step in hours, `setting`, was left at its default: name what was averaged to it."""
        for file, (own, step) in self._averaged.items():
            self.warn(
                f"{file}: its steps of {duration(own)} were averaged to {duration(step)}, the default; set "
                f"{setting} = {own / 3600:.10g} to keep them, or {setting} = {step / 3600:.10g} to confirm that"
            )

    def paths(self, source: Source, place: str) -> list[Path]:
        """The files behind a source: one, or all that its pattern matches. A frame has none."""
        return (
            [] if source.file in self.frames else locate(source.file, self.folder, f"{self.label}: {place}")
        )

    def series(
        self,
        source: Source,
        place: str,
        quantity: Quantity,
        *,
        step_minutes: float | None = None,
        periods: int | None = None,
    ) -> pd.Series:
        """One column, by interval start if it is dated. Its step, if known, is `attrs["step_minutes"]`."""
        with _request(source, place) as context:
            horizon = _horizon(step_minutes, periods, context)
            track = unbroken(self._track(context, quantity, horizon), horizon, context)
            values = pd.Series(track.values[:, 0], time_index(track), name=context.facts["column"], copy=True)
            if track.step:
                values.attrs["step_minutes"] = track.step / 60
            self._record(context, track.values)
            return values

    def scenario_table(
        self, source: Source, place: str, quantity: Quantity, *, step_minutes: float, periods: int | None
    ) -> pd.DataFrame:
        """A row for each period and a column for each scenario. Of a history, each day is a scenario."""
        with _request(source, place) as context:
            table, axis = self._open(context)
            if holds_history(table, axis, context):
                return self.days(source, place, quantity, step_minutes=step_minutes, periods=periods)
            frame = read_scenarios(table, axis, quantity, _horizon(step_minutes, periods, context), context)
            self._record(context, frame.to_numpy())
            return frame

    def is_history(self, source: Source, place: str) -> bool:
        """Whether this is a dated series, and not a table of periods and scenarios."""
        with _request(source, place) as context:
            return holds_history(*self._open(context), context)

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
        """A row for each period and a column, named YYYY-MM-DD, for each whole day that passes `keep`."""
        with _request(source, place) as context:
            horizon = _horizon(step_minutes, periods, context)
            context.keep, context.can_skip_days = keep, source.holes == "skip-days"
            track = self._track(context, quantity, None)
            frame = cut_days(track, horizon.step or track.step, periods, context)
            self._record(context, frame.to_numpy())
            return frame

    def named_values(self, source: Source, place: str) -> dict[str, float]:
        """The numbers of a table such as `scenario,probability`, by their names as written."""
        with _request(source, place) as context:
            values = read_named(self._filtered(context), context)
            self._record(context, np.array(list(values.values())))
            return values

    def _track(self, context: Context, quantity: Quantity, horizon: Horizon | None) -> Track:
        """One column at the file's own step. Without a horizon, it must be dated."""
        key = (context.source.model_dump_json(), context.place, quantity)
        if key in self._tracks:
            track, facts, notes = self._tracks[key]
            context.facts, context.notes = dict(facts), list(notes)
            return track
        table, axis = self._open(context)
        if not axis.dates and not horizon:
            raise context.fault(
                "has no column of dates, so it cannot be cut into days; give a dated series, "
                f"or name its stamps in {context.setting('time_column')}"
            )
        track = _one_series(table, axis, quantity, horizon or Horizon(None, None), context)
        if axis.dates and not context.depends_on_days:
            self._tracks[key] = (track, dict(context.facts), tuple(context.notes))
        return track

    def _open(self, context: Context) -> tuple[Table, Axis]:
        table = self._filtered(context)
        return table, find_axis(table, context)

    def _filtered(self, context: Context) -> Table:
        whole = self._parse(context)[0]
        table = whole.filtered(context)
        context.facts |= table.facts
        context.notes += table.notes
        if conditions := [f"{name} = {value}" for name, value in context.source.filter.items()]:
            context.facts["filter"] = (
                f"{', '.join(conditions)}: {len(table.rows):,} of {len(whole.rows):,} rows"
            )
        return table

    def _parse(self, context: Context) -> tuple[Table, str]:
        source = context.source
        key = (
            source.file,
            source.sheet,
            source.encoding,
            source.separator,
            source.decimal,
            source.header_line,
            source.time_column,
        )
        if key not in self._tables:
            self._tables[key] = (
                self._parse_frame(context) if source.file in self.frames else self._parse_files(context)
            )
        return self._tables[key]

    def _parse_frame(self, context: Context) -> tuple[Table, str]:
        grid = read_frame(self.frames[context.source.file], context)
        return find_table(grid, context), hashlib.sha256(b"".join(grid.cells.buffers()[1:])).hexdigest()

    def _parse_files(self, context: Context) -> tuple[Table, str]:
        source, paths = context.source, self.paths(context.source, context.place)
        by_file = is_pattern(source.file) and not is_pattern(paths[0].name)
        by_sheet = is_pattern(source.sheet or "")
        common = os.path.commonpath([path.parent for path in paths])
        parts, digest, size = {}, hashlib.sha256(), 0
        for path in paths:
            name = path.relative_to(common).as_posix() if by_file else source.file
            own = Context(source.model_copy(update={"file": name}), context.place)
            data = read_bytes(path, own.where, MAX_FILE_BYTES)
            size += len(data)
            context.check_limit(size, MAX_FILE_BYTES, "bytes", "narrow the pattern")
            digest.update(data)
            for grid in read_grids(data, own):
                sheet = [f"sheet {grid.facts['sheet']}"] if by_sheet and "sheet" in grid.facts else []
                parts[", ".join([name] * by_file + sheet) or name] = find_table(grid, own)
        return join(parts, context) if by_file or by_sheet else parts[name], digest.hexdigest()

    def _record(self, context: Context, values: np.ndarray) -> None:
        context.facts["range"] = f"{values.min():.6g} to {values.max():.6g}, mean {values.mean():.6g}"
        facts = {name: context.facts[name] for name in _FACT_ORDER if name in context.facts}
        reading = Reading(
            context.place, context.source.file, self._parse(context)[1], facts, tuple(context.notes)
        )
        if context.averaged:
            self._averaged[context.source.file] = context.averaged
        if reading not in self.readings:
            self.readings.append(reading)


def _one_series(table: Table, axis: Axis, quantity: Quantity, horizon: Horizon, context: Context) -> Track:
    if axis.minutes:
        return minutes_track(table, axis, quantity, context)
    if along := wide.columns_along(table, axis, context):
        context.facts["column"] = f"{table.name(along[0])} to {table.name(along[-1])}, along each row"
        context.left_out(table.names(sorted(set(value_columns(table, axis)) - set(along))))
        table, axis = wide.lengthwise(table, axis, along)
        column = len(table.header) - 1
    else:
        column = choose_column(table, axis, quantity, context)
        context.facts["column"] = table.name(column)
    return read_track(table, axis, [column], quantity, horizon, context)


@contextmanager
def _request(source: Source, place: str) -> Iterator[Context]:
    context = Context(source, place)
    try:
        yield context
    except MemoryError:
        raise context.fault(
            "does not fit in the memory at hand; keep only the rows and columns you need"
        ) from None


def _horizon(step_minutes: float | None, periods: int | None, context: Context) -> Horizon:
    if step_minutes is not None and not 1 / 61 < step_minutes < 1e6:
        raise context.fault(
            f"cannot be read in steps of {step_minutes:g} minutes; use a step of a second or more"
        )
    context.check_limit(periods or 0, MAX_PERIODS, "periods", "shorten the horizon")
    return Horizon(None if step_minutes is None else round(step_minutes * 60), periods)
