"""The files behind a `[scenarios]` table: its series, as periods by scenarios or days, and its weights."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

import pandas as pd

from vppdecomp.errors import Faults, InputError
from vppdecomp.formats.sources import Quantity, Source, Sources
from vppdecomp.scenarios.pool import are_days, drawn_days
from vppdecomp.scenarios.settings import Capacity, HistorySettings, Recipe, Weights


def quantity_of(series: str) -> Quantity:
    return "price" if series == "price" else "power"


@contextmanager
def unrecorded(sources: Sources) -> Iterator[None]:
    """For a look at days that may not be used, of which the user needs no notes."""
    count = len(sources.readings)
    try:
        yield
    finally:
        del sources.readings[count:]


def in_zone(recipe: Recipe, sources: Sources, zone: str | None) -> Recipe:
    """The recipe, with this zone for each history and forecast that names none."""
    if zone is None:
        return recipe
    faults, histories = Faults(), {}
    for name, source in recipe.sources.items():
        with faults.collect():
            if not source.timezone and (source.day or sources.is_history(source, f"scenarios.{name}")):
                histories[name] = source.model_copy(update={"timezone": zone})
    faults.raise_any()
    forecasts = {
        name: source.model_copy(update={"timezone": source.timezone or zone})
        for name, source in recipe.forecasts.items()
    }
    forecast = recipe.forecast and recipe.forecast.model_copy(update=forecasts)
    return recipe.model_copy(update={**histories, "forecast": forecast})


def read_tables(
    recipe: Recipe, sources: Sources, periods: int | None, step_hours: float
) -> dict[str, pd.DataFrame]:
    """The series that are given: filtered by `history`, and scaled to `capacity`."""
    faults, tables, minutes = Faults(), {}, 60 * step_hours
    for name, source in recipe.sources.items():
        with faults.collect():
            table, peak = _read(name, source, recipe, sources, minutes, periods)
            periods = len(table)
            tables[name] = table * scale(recipe.capacity, name, peak)
            if are_days(table.columns):
                for warning in shortage_warnings(recipe.history, f"scenarios.{name}", list(table.columns)):
                    sources.warn(warning)
    faults.raise_any()
    if recipe.history != HistorySettings() and not any(are_days(table.columns) for table in tables.values()):
        raise InputError(
            f"{sources.label}: scenarios.history: no series is a dated history; delete these settings"
        )
    return tables


def shortage_warnings(history: HistorySettings, place: str, days: Sequence[str]) -> list[str]:
    """If `history` asks for days before the first of these or after the last."""
    first, last = (datetime.date.fromisoformat(day) for day in (min(days), max(days)))
    start, end = history.start or first, history.end or last
    # Eight years hold every combination of month and weekday, however far off a date is.
    reach = range(1, 8 * 366)
    beyond = [first.toordinal() - n for n in reach if n <= (first - start).days]
    beyond += [last.toordinal() + n for n in reach if n <= (end - last).days]
    if not any(history.keeps(datetime.date.fromordinal(day)) for day in beyond):
        return []
    return [
        f"{place}: scenarios.history asks for {start} to {end}, but the days at hand run from {first} to "
        f"{last}; give more history, or ask for those"
    ]


def forget_unused_days(
    recipe: Recipe, sources: Sources, tables: Mapping[str, pd.DataFrame], step_hours: float
) -> None:
    """Read again without the days that no scenario drew on, so that no note speaks of them."""
    dated = {name: table.columns for name, table in tables.items() if are_days(table.columns)}
    for name, days in dated.items():
        place, kind, used = f"scenarios.{name}", name, days
        if recipe.combine == "joint":
            kind, used = "joint", days[[all(day in other for other in dated.values()) for day in days]]
        if recipe.weights == Weights():
            used = used[drawn_days(len(used), recipe, kind)]
        noted = [reading for reading in sources.readings if reading.place == place and reading.notes]
        if noted and 0 < len(used) < len(days) and sources.is_history(recipe.sources[name], place):
            sources.readings.remove(noted[0])
            sources.days(
                recipe.sources[name],
                place,
                quantity_of(name),
                step_minutes=60 * step_hours,
                periods=len(tables[name]),
                keep=partial(_is_kept, recipe.history, set(days.difference(used))),
            )


def _is_kept(history: HistorySettings, unused: set[str], day: datetime.date) -> bool:
    return history.keeps(day) and str(day) not in unused


def scale(capacity: Capacity, name: str, peak: float) -> float:
    """The factor to the plant's size. `peak` stands in for the capacity behind the series, if none is given."""
    if (target := getattr(capacity, f"{name}_mw", None)) is None:
        return 1.0
    if (reference := getattr(capacity, f"source_{name}_mw") or peak) <= 0:
        raise InputError(
            f"scenarios.capacity.{name}_mw: the {name} series is never above 0, so it has no peak to scale; "
            "check its column"
        )
    return target / reference


def _read(
    name: str, source: Source, recipe: Recipe, sources: Sources, minutes: float, periods: int | None
) -> tuple[pd.DataFrame, float]:
    """The table, and the peak of the whole series."""
    place, quantity = f"scenarios.{name}", quantity_of(name)
    if not (recipe.history.filters and sources.is_history(source, place)):
        table = sources.scenario_table(source, place, quantity, step_minutes=minutes, periods=periods)
        return _filtered(table, recipe.history, f"{source.file}: {place}"), float(table.to_numpy().max())
    table = sources.days(
        source, place, quantity, step_minutes=minutes, periods=periods, keep=recipe.history.keeps
    )
    if recipe.capacity.scaled_to_peak(name) is None:
        return table, 0.0
    # A calm season must not pass for a smaller fleet. Holes on other days are no fault, and get no note.
    with unrecorded(sources):
        lenient = source.model_copy(update={"holes": "skip-days"})
        whole = sources.days(lenient, place, quantity, step_minutes=minutes)
    return table, float(max(whole.to_numpy().max(), table.to_numpy().max()))


def _filtered(table: pd.DataFrame, history: HistorySettings, place: str) -> pd.DataFrame:
    """A table whose scenarios are named by their dates is filtered like a history."""
    if not (history.filters and are_days(table.columns)):
        return table
    kept = [history.keeps(day) for day in pd.to_datetime(table.columns).date]
    if not any(kept):
        raise InputError(f"{place}: none of its days passes scenarios.history; choose other days")
    return table.loc[:, kept]


def read_weight_files(recipe: Recipe, sources: Sources) -> Recipe:
    """The recipe, with the weights of each file in place of its name."""
    faults, found = Faults(), {}
    for key, given in recipe.weights:
        if isinstance(given, Source):
            with faults.collect():
                found[key] = sources.named_values(given, f"scenarios.weights.{key}")
    faults.raise_any()
    return recipe.model_copy(update={"weights": recipe.weights.model_copy(update=found)})
