"""`evaluate` for a policy: it is run on the user's own paths, or on fresh ones from its model."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.risk import tail_mean
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.sddp.assessment import MOST_VALUES, run_drawn_paths
from vppdecomp.engine.sddp.policy import CutPolicy, Step, Walk
from vppdecomp.errors import Faults, InfeasibleError, InputError, VppdecompError, suggest
from vppdecomp.formats.limits import check_limit
from vppdecomp.formats.sources import Source, Sources
from vppdecomp.models.staged import StagedModel
from vppdecomp.runs.policy import open_policy
from vppdecomp.runs.result import Result
from vppdecomp.studies.evaluate.given_series import given_source
from vppdecomp.studies.points import Points, Record
from vppdecomp.studies.running import Findings, Task
from vppdecomp.studies.statistics import margin_of_mean

_DEFAULT_PATHS = 1000
_TAIL_CONFIDENCE = 0.95


def policy_task(
    result: Result, series: Mapping[str, Any], samples: int | None, seed: int, confidence: float
) -> Task:
    model, policy = open_policy(result)
    names, observed, notes = _own_paths(model, series) if series else (None, None, [])
    columns = len(policy.graph.path.cost)
    count = len(names) if names else samples or max(min(_DEFAULT_PATHS, MOST_VALUES // columns), 2)
    check_limit(count * columns, 5 * MOST_VALUES, "values of variables", "evaluate", "give fewer paths")
    run = {
        name: result.summary[name]
        for name in ("objective", "objective_error", "bound", "gap")
        if name in result.summary
    }
    digest = None if observed is None else hashlib.sha256(np.hstack(observed).tobytes()).hexdigest()[:16]
    settings = {"run": run, "paths": digest, "samples": count, "seed": seed}
    # Ranks that are started for the study open the policy from these tables.
    stored = Result(
        result.summary,
        {name: result.tables[name] for name in ("cuts", "states")},
        pd.DataFrame(),
        None,
        partial(replace, result.case),
    )
    work = partial(_work, stored, names, observed, settings, confidence, notes)
    return Task("evaluate", result.case, settings, work, {"confidence": confidence})


def _own_paths(
    model: StagedModel[Any], series: Mapping[str, Any]
) -> tuple[list[str], list[Floats], list[str]]:
    """The paths' names, what each stage observes on them, and notes on how they were read."""
    chances, faults = model.graph.chances, Faults()
    slots = [(stage, name) for stage, chance in enumerate(chances) for name in chance.observed]
    found: dict[tuple[int, str], Floats] = {}
    names: list[str] = []
    notes: list[str] = []
    known = dict.fromkeys(name for _, name in slots)
    for pattern, given in series.items():
        own = [slot for slot in slots if slot[1] == pattern] or [
            slot for slot in slots if fnmatchcase(slot[1], pattern)
        ]
        with faults.collect():
            if not own:
                raise InputError(f"series: no stage observes '{pattern}'. {suggest(pattern, known)}")
            table = _read(model, pattern, given, len(own), notes)
            if names and table.shape[1] != len(names):
                raise InputError(
                    f"series.{pattern}: has {table.shape[1]:,} paths, and the series before it "
                    f"{len(names):,}; give each as many"
                )
            names = names or list(map(str, table.columns))
            found |= zip(own, table.to_numpy(dtype=float), strict=True)
    faults.raise_any()
    observed = [np.tile(chance.outcomes[0], (len(names), 1)) for chance in chances]
    for stage, chance in enumerate(chances):
        for place, name in enumerate(chance.observed):
            if (stage, name) in found:
                observed[stage][:, place] = found[stage, name]
            elif np.ptp(chance.outcomes[:, place]) > 0:
                raise InputError(
                    f"series: stage {stage + 1} also observes '{name}'; add --series {name}=FILE"
                )
    return names, observed, notes


def _read(model: StagedModel[Any], name: str, given: Any, length: int, notes: list[str]) -> pd.DataFrame:
    """A column for each path. One long series is cut into paths that follow one another."""
    place, step = f"series.{name}", model.step_minutes
    source, sources = given_source(given, name)
    table, first_fault = None, None
    if source.column is None and not sources.is_history(source, place):
        try:
            table = _read_paths(source, sources, place, step, length)
        except InputError as fault:
            first_fault = fault
    if table is None:
        try:
            record = sources.series(source, place, "plain", step_minutes=step)
        except InputError as fault:
            raise first_fault or fault from None
        if len(record) < length:
            raise InputError(
                f"{source.file}: {place}: has {len(record):,} values, and a path needs {length:,}; give more"
            )
        count, left = divmod(len(record), length)
        starts = record.index[: count * length : length]
        labels = starts.strftime("%Y-%m-%d %H:%M") if isinstance(starts, pd.DatetimeIndex) else range(count)
        table = pd.DataFrame(record.to_numpy()[: count * length].reshape(count, length).T, columns=labels)
        if left:
            notes.append(
                f"{source.file}: the end makes no whole path, so {left:,} of its values went unused."
            )
    notes += [f"{reading.file}: {note}" for reading in sources.readings for note in reading.notes]
    return table


def _read_paths(
    source: Source, sources: Sources, place: str, step: float | None, length: int
) -> pd.DataFrame:
    """Stages with no length of time take a row each."""
    periods = length if step else None
    table = sources.scenario_table(source, place, "plain", step_minutes=step or 60.0, periods=periods)
    if len(table) != length:
        raise InputError(
            f"{source.file}: {place}: has {len(table):,} rows, but a path observes it {length:,} times; "
            "give a row for each stage that observes it, and a column for each path"
        )
    return table


def _work(
    result: Result,
    names: list[str] | None,
    observed: list[Floats] | None,
    settings: dict[str, Any],
    confidence: float,
    notes: list[str],
    points: Points,
) -> Findings:
    model, policy = open_policy(result)
    count = settings["samples"]
    record = points.together("paths", partial(_run, model, policy, observed, count, settings["seed"]))
    stages, lasted = len(policy.stages), np.array(record["lasted"])
    if not (finished := np.flatnonzero(lasted == stages)).size:
        raise InfeasibleError(
            f"the policy has no feasible decision on any path; on the first, in stage {lasted[0] + 1}. "
            "Check that the values and their unit are those that the model expects."
        )
    labels = np.array(names or list(map(str, range(count))), dtype=object)
    values, weights = (
        np.array(record["values"], dtype=float)[finished],
        np.full(len(finished), 1 / len(finished)),
    )
    sign, mean = -1 if model.sense == "max" else 1, float(values.mean())
    margin = margin_of_mean(values, weights, [np.arange(len(values))], confidence)
    fresh = {
        "scenarios": len(finished),
        "mean": {"mean": mean, "low": mean - margin, "high": mean + margin},
        "cvar": sign * tail_mean(sign * values, weights, _TAIL_CONFIDENCE, World.alone()),
        "infeasible_paths": count - len(finished),
    }
    tables = {
        "outcomes": pd.DataFrame(
            {"scenario": finished, "name": labels[finished], "probability": weights, "value": values}
        )
    }
    if names is not None:
        decided, columns = np.array(record["decisions"], dtype=float), len(model.labels[0])
        long = {
            "scenario": np.repeat(np.arange(count), columns),
            "stage": np.tile(policy.graph.column_stages + 1, count),
        }
        long |= {
            "variable": np.tile(np.array(model.labels[0], dtype=object), count),
            "value": decided.ravel(),
        }
        tables["decisions"] = (
            pd.DataFrame(long).dropna().sort_values(["scenario", "stage"], kind="stable", ignore_index=True)
        )
        notes = [
            *notes,
            "The interval takes the paths for independent draws. The run's bound holds for its model alone.",
        ]
    if len(failed := np.flatnonzero(lasted < stages)):
        tables["infeasible_paths"] = pd.DataFrame(
            {"scenario": failed, "name": labels[failed], "stage": lasted[failed] + 1}
        )
        notes = [
            f"On {len(failed):,} of {count:,} paths the policy came to a stage with no feasible decision. "
            "The figures leave them out.",
            *notes,
        ]
    figures = {
        "run": settings["run"],
        "confidence": confidence,
        "risk_confidence": _TAIL_CONFIDENCE,
        "out_of_sample": fresh,
    }
    return Findings(figures, tables, notes)


def _run(
    model: StagedModel[Any],
    policy: CutPolicy,
    observed: list[Floats] | None,
    count: int,
    seed: int,
    world: World,
) -> Record:
    own = world.stretch(count)

    def observe(stage: int, paths: Ints, nodes: Ints, states: Floats) -> Step:
        assert observed is not None
        return policy.in_life(stage, observed[stage][own[paths]], nodes)

    if observed is None:
        walk = run_drawn_paths(
            policy, np.random.default_rng(seed).random((count, len(policy.stages)))[own], keep=True
        )
    else:
        walk = policy.walk(len(own), observe, keep=True)
    lasted = np.concatenate(world.gather_all(walk.lasted))
    _audit(model, policy, walk, own, lasted == len(policy.stages), world)
    sign = -1 if model.sense == "max" else 1
    record = {
        "lasted": lasted,
        "values": np.concatenate(world.gather_all(sign * policy.money * walk.costs.sum(axis=1))),
    }
    if observed is not None and walk.solutions is not None:
        record["decisions"] = np.vstack(world.gather_all(walk.solutions * model.labels[1] + 0.0))
    return record


def _audit(
    model: StagedModel[Any], policy: CutPolicy, walk: Walk, own: Ints, is_finished: np.ndarray, world: World
) -> None:
    if not is_finished.any():
        return
    numbers, share = (np.cumsum(is_finished) - 1)[own], np.full(len(own), 1 / is_finished.sum())
    paths = policy.paths(walk, numbers, share).take(np.flatnonzero(is_finished[own]))
    # The first stage may observe something else on each path, so it has no one decision.
    pieces = (
        {name: table for name, table in piece.items() if name != "first_stage"}
        for piece in model.tabulate_paths(paths, world)
    )
    faults = [
        fault
        for found in world.gather_all(model.audit_paths(pieces, world, False).faults[:3])
        for fault in found
    ]
    if faults:
        raise VppdecompError(
            f"the policy's decisions failed their audit: {'; '.join(faults[:5])}. This is a bug."
        )
