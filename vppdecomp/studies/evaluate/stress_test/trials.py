"""A stress test: optimised, extreme, random and given realisations, all through one replay."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.errors import InputError
from vppdecomp.formats.limits import check_limit
from vppdecomp.formats.toml.document import apply_overrides
from vppdecomp.formats.toml.schema import validate
from vppdecomp.models.base import Tables
from vppdecomp.models.case import Case
from vppdecomp.runs.analyses import model_part
from vppdecomp.runs.result import Result
from vppdecomp.studies.evaluate.stress_test.findings import StressTrial, findings
from vppdecomp.studies.evaluate.stress_test.own_series import read_own_series, series_of_case
from vppdecomp.studies.evaluate.stress_test.target import Realisation, Target
from vppdecomp.studies.points import Points
from vppdecomp.studies.running import Findings, Task

_DEFAULT_SAMPLES, _MOST_SAMPLES, _BATCH = 200, 100_000, 200


@dataclass(frozen=True, eq=False)
class _Request:
    case: Case
    """With the sets that the schedule is tested against."""
    tables: Tables
    promised: float
    own: dict[str, Floats]
    samples: int
    seed: int
    notes: list[str]


def stress_test_task(
    result: Result,
    *,
    on: Case | None = None,
    series: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    samples: int | None = None,
    seed: int = 0,
) -> Task:
    """`on` and `series` give data to replay. `overrides` change the sets that are tested against."""
    samples = _DEFAULT_SAMPLES if samples is None else samples
    assert result.objective is not None
    check_limit(samples, _MOST_SAMPLES, "samples", "samples", "the worst case is found without them")
    case, tables = _with_sets(result.case, overrides or {}), dict(result.tables)
    target = _target(case, tables)
    own, notes = read_own_series(target, series or {})
    own = ({} if on is None else series_of_case(target, case, on)) | own
    if overrides:
        changes = ", ".join(f"{key} = {value}" for key, value in overrides.items())
        notes.append(f"The stress test uses other sets than the schedule was made for: {changes}.")
    settings = {
        "samples": samples,
        "seed": seed,
        "overrides": dict(overrides or {}),
        "objective": result.objective,
        "replayed": {name: hashlib.sha256(values.tobytes()).hexdigest() for name, values in own.items()},
    }
    request = _Request(case, tables, result.objective, own, samples, seed, notes)
    return Task("evaluate", case, settings, partial(_work, request))


def _target(case: Case, tables: Tables) -> Target:
    return model_part(case.settings.model, "stress_test", Target)(case.model, tables)


def _with_sets(case: Case, overrides: Mapping[str, Any]) -> Case:
    if others := [key for key in overrides if key.partition(".")[0] != "uncertainty"]:
        raise InputError(
            f"cannot set {', '.join(others)}: a stress test of a stored schedule can only change uncertainty "
            "settings; solve again to change the rest"
        )
    document = apply_overrides(case.settings.model_dump(mode="json"), overrides)
    return replace(case, settings=validate(type(case.settings), document, case.name), origin=None)


def _work(request: _Request, points: Points) -> Findings:
    """It is too quick to be worth sharing out."""
    found = _run_trials(request) if points.world.is_root else None
    shared = points.world.broadcast(found)
    assert shared is not None
    return shared


def _run_trials(request: _Request) -> Findings:
    target = _target(request.case, request.tables)
    worst = target.extreme_value(worst=True)
    trials = [
        StressTrial(kind, name, target.replay(realisation))
        for kind, name, realisation in _realisations(target, worst, request)
    ]
    departures = {
        name: target.sets[name].departure(values.reshape(len(target.sets[name]), -1).mean(axis=1))
        for name, values in request.own.items()
        if name not in target.known
    }
    found = findings(request.case, target, request.promised, trials, worst, departures)
    return replace(found, notes=[*found.notes, *target.notes(), *request.notes])


def _realisations(
    target: Target, worst: Realisation, request: _Request
) -> Iterator[tuple[str, str, Realisation]]:
    yield "nominal", "nominal", target.nominal
    yield "worst", "worst value", worst
    yield "best", "best value", target.extreme_value(worst=False)
    for name, realisation in target.extreme_levels():
        yield "optimised", name, realisation
        for how, swung in target.with_swings(realisation):
            yield "swing", f"{name}, {how}", swung
    for end in ("lower", "upper"):
        yield (
            "extreme",
            f"all {end}",
            {name: each.clamp(getattr(each, end)) for name, each in target.sets.items()},
        )
    for kind in ("extreme", "random"):
        for number, realisation in enumerate(_drawn(target, request, at_ends=kind == "extreme")):
            yield kind, f"{kind} {number}", realisation
    if request.own:
        yield "replay", "own series", target.nominal | request.own


def _drawn(target: Target, request: _Request, *, at_ends: bool) -> Iterator[Realisation]:
    """Extreme draws lean to one end and stay at an end for a while, since fair coins would average out."""
    random = np.random.default_rng([request.seed, at_ends])
    for first in range(0, request.samples, _BATCH):
        count, batch = min(_BATCH, request.samples - first), {}
        for name, found in target.sets.items():
            places = random.random((count, len(found)))
            if at_ends:
                held = np.arange(len(found)) // random.integers(1, len(found) // 4 + 2, size=(count, 1))
                places = np.where(
                    np.take_along_axis(places, held, axis=1) < random.random((count, 1)), 1.0, 0.0
                )
            batch[name] = found.clamp(found.lower + places * (found.upper - found.lower))
        yield from ({name: values[row] for name, values in batch.items()} for row in range(count))
