"""Reads the series that a user wants a schedule replayed on."""

from collections.abc import Mapping
from typing import Any

from vppdecomp.arrays import Floats
from vppdecomp.errors import Faults, InputError, suggest
from vppdecomp.models.case import Case
from vppdecomp.models.robust import checked_share
from vppdecomp.studies.evaluate.given_series import given_source
from vppdecomp.studies.evaluate.stress_test.target import OwnSeriesSpec, Target

_SHARES = {"signal": -1.0, "reserve_use": 0.0, "deployment": 0.0}
"""The least value of each series that is a share."""


def read_own_series(target: Target, series: Mapping[str, Any]) -> tuple[dict[str, Floats], list[str]]:
    """Each value is a file, a table of source settings, or the numbers themselves. Also returns warnings."""
    readable, faults = target.readable(), Faults()
    found: dict[str, Floats] = {}
    warnings: list[str] = []
    for name in sorted(series.keys() - readable.keys()):
        faults.add(f"series: this run has no series '{name}'. {suggest(name, readable)}")
    # In this order a series for one price or asset replaces the one for its group.
    for name in (name for name in readable if name in series):
        with faults.collect():
            values = _read(name, series[name], readable[name], target.hours, warnings)
            if (least := _SHARES.get(name.partition(".")[0])) is not None:
                values = checked_share(values, least, f"series.{name}")
            found |= dict.fromkeys(readable[name].stands_for, values)
    faults.raise_any()
    return found, warnings


def _read(name: str, given: Any, wanted: OwnSeriesSpec, hours: float, warnings: list[str]) -> Floats:
    source, sources = given_source(given, name)
    values = sources.series(
        source,
        f"series.{name}",
        wanted.quantity,
        step_minutes=60 * hours / wanted.values,
        periods=wanted.values,
    )
    warnings += [f"{reading.file}: {note}" for reading in sources.readings for note in reading.notes]
    return values.to_numpy(dtype=float)


def series_of_case(target: Target, run: Case, other: Case) -> dict[str, Floats]:
    found = {name: values for name, values in target.series_of(other.model).items() if name in target.sets}
    if not found:
        raise InputError(
            f"{other.name} has no data for the day that it plans; set its horizon.day to one that it has"
        )
    expected = {name: wanted.values for name, wanted in target.readable().items()}
    same_step = other.settings.horizon.step_hours == run.settings.horizon.step_hours
    for name, values in found.items():
        if len(values) != expected[name] or not same_step:
            raise InputError(
                f"{other.name}: {name} has {len(values):,} values and the run needs {expected[name]:,} in "
                f"periods of {run.settings.horizon.step_hours:g} h; give both cases the same [horizon]"
            )
    return found
