"""What is to be timed: cases, their variants, and a trial for each method, rank count and repeat."""

import hashlib
import itertools
import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from vppdecomp.engine.options import Options
from vppdecomp.errors import Faults, suggest
from vppdecomp.formats.limits import table_count
from vppdecomp.models.case import Case
from vppdecomp.runs.loading import load_case
from vppdecomp.runs.starting import choose_cuts
from vppdecomp.studies.sweep.grid import checked_axes, grid_points, name_point

METHODS = ("ph", "ph-general", "ef", "ef-split", "mpi-sppy")
"""Those that are run unless others are named."""
KNOWN_METHODS = (*METHODS, "benders", "sddp", "spokes", "auto")
Source = Case | str | os.PathLike[str]


@dataclass(frozen=True)
class TrialTerms:
    """What every method is given."""

    gap: float
    time_limit: float
    memory_limit_gb: float | None
    solver: str
    sppy_rho: float

    @property
    def patience(self) -> float:
        """When a process that has not stopped by itself is killed."""
        return self.time_limit + max(10.0, 0.1 * self.time_limit)


@dataclass(frozen=True, eq=False)
class SizedCase:
    """A case at one size. The timed process reads it again from `path`, or from a copy if it has none."""

    label: str
    case: Case
    path: Path | None
    overrides: Mapping[str, Any]

    @cached_property
    def facts(self) -> dict[str, Any]:
        model: Any = self.case.model
        if self._is_solved_by_cuts:
            scenarios, shared = table_count(model.graph.leaves), 0
        else:
            scenarios, shared = model.problem().tree.leaves, int(model.problem().stage_starts[-1])
        facts = {"case": self.label, "model": self.case.settings.model, "sense": model.sense}
        return facts | {"scenarios": scenarios, "shared_variables": shared}

    @cached_property
    def has_oracles(self) -> bool:
        return not self._is_solved_by_cuts and self.case.model.problem().price_response is not None

    @cached_property
    def _is_solved_by_cuts(self) -> bool:
        return choose_cuts(self.case.model, Options()) is not None

    @cached_property
    def fingerprint(self) -> str:
        """So that a resumed benchmark keeps no run of a case that has since changed."""
        content = [self.case.settings.model_dump(mode="json"), self.case.input_hashes]
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Trial:
    subject: SizedCase
    method: str
    ranks: int
    repeat: int

    @property
    def key(self) -> str:
        subject = self.subject
        return f"{subject.label} ({subject.fingerprint}), {self.method}, {self.ranks}, run {self.repeat}"


def check_request(
    terms: TrialTerms, methods: Sequence[str], ranks: Sequence[int], repeats: int, faults: Faults
) -> None:
    for method in methods:
        if method not in KNOWN_METHODS:
            faults.add(f"methods: '{method}' is not valid. {suggest(method, KNOWN_METHODS)}")
    memory = terms.memory_limit_gb
    checks = {
        "methods: give at least one": len(methods) > 0,
        f"ranks: give counts of 1 or more, not {list(ranks)}": len(ranks) > 0 and min(ranks) >= 1,
        f"repeats: give 1 or more, not {repeats}": repeats >= 1,
        f"gap: give a fraction from 0 up to 1, such as 0.001 for 0.1 %, not {terms.gap}": 0 <= terms.gap < 1,
        f"time limit: give seconds above 0, not {terms.time_limit}": 0 < terms.time_limit < math.inf,
        f"memory limit: give gigabytes above 0, not {memory}": memory is None or memory > 0,
        f"sppy rho: give a factor above 0, not {terms.sppy_rho}": 0 < terms.sppy_rho < math.inf,
    }
    for message, holds in checks.items():
        if not holds:
            faults.add(message)


def read_subjects(
    sources: Sequence[Source], overrides: Mapping[str, Any], vary: Mapping[str, Sequence[Any]], faults: Faults
) -> list[SizedCase]:
    """Each case with each combination of the varied settings."""
    if not sources:
        faults.add("give at least one case")
    grid: list[dict[str, Any]] = [{}]
    with faults.collect():
        grid = grid_points(checked_axes(vary)) if vary else grid
    subjects: dict[str, SizedCase] = {}
    for source, varied in itertools.product(sources, grid):
        with faults.collect():
            subject = _read_subject(source, {**overrides, **varied}, varied, subjects)
            subjects[subject.label] = subject
    return list(subjects.values())


def _read_subject(
    source: Source, settings: Mapping[str, Any], varied: Mapping[str, Any], taken: Mapping[str, SizedCase]
) -> SizedCase:
    if isinstance(source, Case):
        case, path = source.with_overrides(settings), None
    else:
        case, path = load_case(source, settings), Path(source).absolute()
    suffix = f" {name_point(varied)}".rstrip()
    names = (case.name + (f" #{number}" if number > 1 else "") for number in itertools.count(1))
    label = next(name + suffix for name in names if name + suffix not in taken)
    return SizedCase(label, case, path, {} if path is None else settings)


def plan_trials(
    subjects: Sequence[SizedCase], methods: Sequence[str], ranks: Sequence[int], repeats: int
) -> list[Trial]:
    """Repeats are outermost, so that a machine that slows down does so for all methods alike."""
    return [
        Trial(subject, method, count, repeat)
        for repeat in range(1, repeats + 1)
        for subject in subjects
        for count in dict.fromkeys(ranks)
        for method in dict.fromkeys(methods)
        # Without oracles, ph is already the general path.
        if method != "ph-general" or subject.has_oracles or "ph" not in methods
    ]
