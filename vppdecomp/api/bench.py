"""`bench`, the public way to compare methods."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from vppdecomp.cluster.launch import launched_size
from vppdecomp.engine.options import read_gap
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.solvers import make_solver
from vppdecomp.errors import Faults, VppdecompError
from vppdecomp.formats.files import writing
from vppdecomp.models.case import Case
from vppdecomp.runs.runner import Output
from vppdecomp.runs.study import Study
from vppdecomp.studies.bench import tables
from vppdecomp.studies.bench.machine import can_confine, describe_machine, describe_software
from vppdecomp.studies.bench.measuring import Measurer
from vppdecomp.studies.bench.presentation import markdown
from vppdecomp.studies.bench.process import usable_cores
from vppdecomp.studies.bench.projection import Cluster, explain, project
from vppdecomp.studies.bench.trials import (
    METHODS,
    Source,
    Trial,
    TrialTerms,
    check_request,
    plan_trials,
    read_subjects,
)
from vppdecomp.studies.points import PointDone, Points, Record
from vppdecomp.studies.running import Findings, Task, run_study_on

_BUSY_CORES = 0.25
"""Above what an idle system takes."""


class Contradiction(VppdecompError):
    """One method's plan beats another's bound, so one of them is wrong. `study` has the whole benchmark."""

    def __init__(self, study: Study) -> None:
        found = "; ".join(study.figures["contradictions"])
        super().__init__(f"the methods contradict each other, so one of them is wrong. {found}")
        self.study = study


def bench(
    cases: Source | Sequence[Source],
    *,
    methods: Sequence[str] = METHODS,
    ranks: int | Sequence[int] | None = None,
    repeats: int = 1,
    overrides: Mapping[str, Any] | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    gap: float | str = 1e-3,
    time_limit: float = 600.0,
    memory_limit_gb: float | None = None,
    solver: str = "highs",
    sppy_rho: float = 1.0,
    projected_scenarios: int = Cluster.scenarios,
    latency_us: float = Cluster.latency_us,
    bandwidth_gb_per_s: float = Cluster.bandwidth_gb_per_s,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[PointDone], None] | None = None,
) -> Study:
    """Time each method on each case, with the options of `vppdecomp bench`. It starts its own MPI jobs.

    If one method's plan beats another's bound, the results are stored and a `VppdecompError` is raised.
    """
    terms = TrialTerms(read_gap(gap), time_limit, memory_limit_gb, solver, sppy_rho)
    cluster = Cluster(projected_scenarios, latency_us, bandwidth_gb_per_s)
    counts = [len(usable_cores())] if ranks is None else [ranks] if isinstance(ranks, int) else list(ranks)
    methods = [methods] if isinstance(methods, str) else methods
    faults = Faults()
    if launched_size() > 1:
        faults.add("bench starts its own ranks; run it without mpirun or srun, and give --ranks")
    if resume and out is None:
        faults.add("resume needs the benchmark's folder to go on with; give it with --out")
    check_request(terms, methods, counts, repeats, faults)
    cluster.check(faults)
    with faults.collect():
        make_solver(solver, Clock())
    sources = [cases] if isinstance(cases, Case | str | os.PathLike) else cases
    subjects = read_subjects(sources, overrides or {}, vary or {}, faults)
    faults.raise_any()
    folder = None if out is None else Path(out)
    output = None if folder is None else Output(folder, resume, overwrite)
    work = _Work(plan_trials(subjects, methods, counts, repeats), terms, cluster, folder)
    settings = {**asdict(terms), "machine": describe_machine(), "versions": describe_software()}
    extent = {"cases": [each.label for each in subjects], "methods": list(methods), "ranks": counts}
    task = Task("bench", None, settings, work, extent | {"repeats": repeats})
    study = run_study_on(task, World.alone(), output, progress or (lambda _: None))
    if study.folder is not None:
        with writing(study.folder / "bench.md") as scratch:
            scratch.write_text(markdown(study.summary, study.tables), encoding="utf-8")
    if study.figures["contradictions"]:
        raise Contradiction(study)
    return study


@dataclass(frozen=True)
class _Work:
    trials: Sequence[Trial]
    terms: TrialTerms
    cluster: Cluster
    folder: Path | None

    def __call__(self, points: Points) -> Findings:
        points.expected = len(self.trials)
        measurer = Measurer(self.terms, self.folder)
        return conclude(
            [_obtain(trial, points, measurer) for trial in self.trials], self.terms.gap, self.cluster
        )


def _obtain(trial: Trial, points: Points, measurer: Measurer) -> Record:
    """A run that crashed under an earlier command is tried again, since its cause may have been mended."""
    fresh = []

    def measure(world: World) -> Record:
        fresh.append(trial)
        return measurer.measure(trial)

    for attempt in count(1):
        record = points.together(f"{trial.key}, attempt {attempt}", measure)
        if fresh or record["status"] != "failed":
            break
        points.expected += 1
    return record


def conclude(records: Sequence[Record], gap: float, cluster: Cluster) -> Findings:
    runs, levels = tables.run_table(records), tables.level_table(records, gap)
    summary = tables.summary_table(runs, levels)
    found = {"summary": summary, "runs": runs, "levels": levels, "progress": tables.progress_table(records)}
    found["scaling"] = tables.scaling_table(summary)
    projected, bottlenecks = project(summary, cluster)
    if bottlenecks:
        found["projection"] = projected
    contradictions = tables.contradictions(runs)
    notes = [f"CONTRADICTION in {text}." for text in contradictions]
    notes += [*_row_notes(summary), *_caveats(summary), *_busy_warning(runs)]
    notes += [explain(model, bottleneck, cluster) for model, bottleneck in bottlenecks.items()]
    figures = {"contradictions": contradictions, "projection": {**asdict(cluster), "models": bottlenecks}}
    return Findings(figures, found, notes)


def _row_notes(summary: pd.DataFrame) -> Iterator[str]:
    for row in summary.itertuples():
        name = f"{row.case}, {row.method}, ranks {row.ranks}"
        if row.note:
            yield f"{name}: {row.note.rstrip('.')}."
        if 0 < row.repeats_missed < row.repeats:
            yield f"{name}: {row.repeats_missed} of {row.repeats} runs missed the gap."


def _busy_warning(runs: pd.DataFrame) -> Iterator[str]:
    if (busy := runs["other_load"] > _BUSY_CORES).any():
        yield (
            f"The machine was busy: during {busy.sum()} of {len(runs)} runs, other work took up to "
            f"{runs['other_load'].max():.1f} cores. Those times are too long; repeat them on an idle machine."
        )


def _caveats(summary: pd.DataFrame) -> Iterator[str]:
    if (summary["objective"].notna() & ~summary["audited"]).any():
        yield "† marks a plan that no audit has checked."
    stock = summary[summary["method"].isin(["mpi-sppy", "spokes"])].drop_duplicates(["processes", "ranks"])
    if layouts := [f"{row.processes} ranks on the cores of {row.ranks}" for row in stock.itertuples()]:
        yield f"mpi-sppy needs a multiple of three ranks, so it ran {', '.join(layouts)}."
    if summary["ranks"].max() > (cores := len(usable_cores())):
        yield f"This machine has {cores} cores. More ranks either share them or span nodes, which ef cannot."
    if not can_confine():
        yield "This system cannot confine a process to given cores, so each method could use all of them."
