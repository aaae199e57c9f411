"""`evaluate`: what a stored plan is worth."""

import hashlib
import json
import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from vppdecomp.api.keywords import takes_options
from vppdecomp.engine.options import STUDY_OPTIONS, Options
from vppdecomp.errors import Faults, InfeasibleError, InputError
from vppdecomp.models.case import Case
from vppdecomp.models.first_settings import lasting_dump
from vppdecomp.models.vpp.clearing import require_rule
from vppdecomp.runs.analyses import has_part, model_part
from vppdecomp.runs.loading import load_case, make_case
from vppdecomp.runs.result import Result, load_result
from vppdecomp.runs.study import REQUEST_FILE, Study
from vppdecomp.studies.evaluate.programs import ProgramSubject
from vppdecomp.studies.evaluate.subject import Subject
from vppdecomp.studies.evaluate.worth import Evaluation, Questions
from vppdecomp.studies.points import PointDone, Points
from vppdecomp.studies.running import Findings, Task, run_study
from vppdecomp.studies.solves import terms

# Files may move between a study and its resumption; their data is compared instead.
_PLACES = {"file", "time_file", "stoch_file", "scenarios"}
_MOST_REPLICATIONS = 10_000
_MOST_SAMPLES = 1_000_000


@takes_options(STUDY_OPTIONS)
def evaluate(
    result: Result | str | os.PathLike[str],
    on: Case | str | os.PathLike[str] | Mapping[str, Any] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    series: Mapping[str, Any] | None = None,
    values: bool = True,
    replications: int = 0,
    samples: int | None = None,
    seed: int = 0,
    confidence: float = 0.95,
    clearing: str = "linear",
    ranks: int | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[PointDone], None] | None = None,
    **options: Any,
) -> Study:
    """Find what a run's plan is worth, with the options of `vppdecomp evaluate`.

    `on` holds new scenarios to settle the plan on: a case, or for `vpp` a dictionary laid out like
    `[scenarios]`. `values` asks for EVPI and VSS. `replications` batches of `samples` scenarios from `on`
    bound the loss from having too few. `overrides` changes settings of `on`.

    A robust plan is stress-tested with `samples` random outcomes instead. Without `on`, `overrides` changes its
    uncertainty; `series` names recorded series to replay it on.

    A policy is run on the paths in `series`, which has a table or a long record for each observed name. Without them
    it is run on `samples` fresh paths from its model, unless its tree is small enough for EVPI and VSS.
    """
    if isinstance(result, Case):
        raise InputError("evaluate needs a run, not a case; give it what solve(case) returns")
    result = result if isinstance(result, Result) else open_result(result)
    case = result.case
    if result.objective is None:
        raise InfeasibleError(f"{result.folder or case.name} holds no plan to evaluate ({result.status})")
    other = _other_case(case, on)
    if other is not None:
        other, overrides = other.with_overrides(overrides or {}), None
    _check_numbers(replications, samples, seed, confidence, clearing)
    if has_part(case.settings.model, "stress_test"):
        if replications:
            raise InputError(f"replications: a {case.settings.model} run has no scenarios; leave it out")
        from vppdecomp.studies.evaluate.stress_test import stress_test_task

        task = stress_test_task(
            result, on=other, series=series, overrides=overrides, samples=samples, seed=seed
        )
    elif "cuts" in result.tables and (series or not _has_values(result, on, values)):
        if on is not None or replications or overrides:
            raise InputError(
                "a policy is run on paths, not on another case; give them with --series NAME=FILE, "
                'and a file\'s settings with it, as in --series \'NAME={file="paths.csv", holes="fill"}\''
            )
        from vppdecomp.studies.evaluate.policy import policy_task

        task = policy_task(result, series or {}, samples, seed, confidence)
    elif series:
        raise InputError(
            "--series is for robust runs and policies; give a stochastic plan its new scenarios with --on"
        )
    elif overrides:
        raise InputError(
            "--set changes the case that --on names, since a run's own settings are fixed; add --on"
        )
    else:
        chosen = Options.of(options, case.model.default_gap)
        questions = Questions(values, replications, samples or result.summary["scenarios"], seed, confidence)
        task = _stochastic_task(result, other, questions, chosen, clearing)
    return run_study(task, ranks=ranks, out=out, resume=resume, overwrite=overwrite, progress=progress)


def _has_values(result: Result, on: Any, values: bool) -> bool:
    """Whether a policy can be evaluated as a plan is, which takes a tree that can be listed."""
    summary = result.summary
    is_exact = "objective_error" not in summary and not summary["settings"]["nested_risk"]["weight"]
    return is_exact and (values or on is not None)


def open_result(folder: str | os.PathLike[str]) -> Result:
    if Path(folder, REQUEST_FILE).is_file():
        raise InputError(f"{folder} holds a study, and evaluate needs a run; give a folder made by solve")
    return load_result(folder)


def _other_case(case: Case, on: Case | str | os.PathLike[str] | Mapping[str, Any] | None) -> Case | None:
    if on is None:
        return None
    if isinstance(on, Mapping):
        own = model_part(case.settings.model, "evaluation", Subject) or Subject
        return make_case(own.settings_for(case, on), name="the new scenario set")
    other = on if isinstance(on, Case) else load_case(on)
    if other.settings.model != case.settings.model:
        raise InputError(
            f"{other.name} is a {other.settings.model} case, and the run is of {case.settings.model}; "
            "give a case of the same model"
        )
    return other


def _check_numbers(replications: int, samples: int | None, seed: int, confidence: float, rule: str) -> None:
    faults = Faults()
    if replications != 0 and not 2 <= replications <= _MOST_REPLICATIONS:
        faults.add(f"replications: give 2 to {_MOST_REPLICATIONS:,}, such as 20, not {replications}")
    if samples is not None and not 1 <= samples <= _MOST_SAMPLES:
        faults.add(f"samples: give 1 to {_MOST_SAMPLES:,}, not {samples}")
    if seed < 0:
        faults.add(f"seed: give 0 or more, not {seed}")
    if not 0.5 <= confidence < 1:
        faults.add(f"confidence: give a fraction from 0.5 up to 1, such as 0.95, not {confidence}")
    with faults.collect():
        require_rule(rule)
    faults.raise_any()


def _stochastic_task(
    result: Result, other: Case | None, questions: Questions, options: Options, clearing: str
) -> Task:
    own = _subject(result.case, options, clearing)
    moved = None if other is None else own.moved_to(other)
    if moved is None and questions.replications:
        raise InputError(
            "replications: they draw from scenarios that the run has not seen; give a large set with --on"
        )
    if moved is None and not questions.values:
        raise InputError(
            "there is nothing to evaluate; give new scenarios with --on, or leave out --no-values"
        )
    if moved is not None and questions.replications and (reason := moved.why_no_batches()):
        raise InputError(f"replications: {reason}; leave them out")
    if questions.values and (reason := own.why_no_values(result.summary)):
        raise InputError(
            f"{result.folder}: there is no EVPI or VSS, since {reason}; solve its case again, or give "
            "--on with --no-values"
        )
    decision = own.decision(result.tables)
    run = {name: result.summary[name] for name in ("objective", "bound", "gap")}
    settings = terms(options) | {
        "run": run,
        "decision": _digest(decision),
        "on": other and _digest([other.input_hashes, lasting_dump(other.settings, _PLACES)]),
        "clearing": clearing,
        "samples": questions.samples,
        "seed": questions.seed,
    }
    extent = {
        "on_case": other and other.name,
        "values": questions.values,
        "replications": questions.replications,
        "confidence": questions.confidence,
    }
    work = partial(_work, result.case, other, decision, run, questions, options, clearing)
    return Task("evaluate", result.case, settings, work, extent)


def _work(
    case: Case,
    other: Case | None,
    decision: Any,
    run: dict[str, Any],
    questions: Questions,
    options: Options,
    clearing: str,
    points: Points,
) -> Findings:
    own = _subject(case, options, clearing)
    evaluation = Evaluation(own, None if other is None else own.moved_to(other), decision, run, questions)
    # Its other warnings are about solving it, which does not happen here.
    readings = other.readings if other else ()
    evaluation.notes += dict.fromkeys(
        f"{reading.file}: {note}" for reading in readings for note in reading.notes
    )
    return evaluation.work(points)


def _subject(case: Case, options: Options, clearing: str) -> Subject:
    own = model_part(case.settings.model, "evaluation", Subject)
    return ProgramSubject(case, options) if own is None else own(case, options, clearing)


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]
