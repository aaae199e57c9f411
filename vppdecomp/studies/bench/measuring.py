"""Runs one trial, and turns what it left behind into a record."""

import json
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from vppdecomp.errors import InputError
from vppdecomp.runs.history import ProgressFile
from vppdecomp.runs.stored_case import write_case
from vppdecomp.studies.bench.commands import RUN_FOLDER, processes, trial_command
from vppdecomp.studies.bench.process import Ending, run_watched, usable_cores
from vppdecomp.studies.bench.trials import Trial, TrialTerms
from vppdecomp.studies.points import Record

PHASES = ("build", "solve", "communicate", "wait", "store")
_WARM_UP_SECONDS = 300.0
# It can help mpi-sppy's one-sided messages, and would only take a core from the other methods.
_PROGRESS_THREAD = ("MPICH_ASYNC_PROGRESS", "MPIR_CVAR_ASYNC_PROGRESS")
_KILLED_CODES = (-9, 9, 137)
_MEMORY_WORDS = re.compile(r"out of memory|bad_alloc|GB is available")
# mpi-sppy keeps the scenario's previous bound in its sum when this happens.
_FAILED_BOUND = re.compile(r"\[Lagrangian\w*\] Solve failed")


class Measurer:
    """Work folders go inside `scratch`, which all ranks must see; by default it is the system's."""

    def __init__(self, terms: TrialTerms, scratch: Path | None) -> None:
        self._terms, self._scratch = terms, scratch
        self._is_warm = False

    def measure(self, trial: Trial) -> Record:
        terms, cores = self._terms, usable_cores()[: trial.ranks]
        self._warm_up(trial)
        with tempfile.TemporaryDirectory(prefix=".trial-", dir=self._scratch) as name:
            folder = Path(name).absolute()
            if trial.subject.path is None:
                write_case(folder / "inputs", trial.subject.case)
            try:
                command = trial_command(trial, trial.subject.path or folder, terms, len(cores))
            except InputError as error:
                return {**_identity(trial), "status": "failed", "note": str(error), "progress": []}
            memory = terms.memory_limit_gb and terms.memory_limit_gb * 1e9
            unset = () if trial.method == "mpi-sppy" else _PROGRESS_THREAD
            ending = run_watched(command, folder, cores, terms.patience, memory, unset)
            results = folder if trial.method == "mpi-sppy" else folder / RUN_FOLDER
            return record_of(trial, terms, ending, results)

    def _warm_up(self, trial: Trial) -> None:
        """Kernels are compiled once for each installation, which is no part of a solve's time."""
        if not self._is_warm and trial.method in ("ph", "ph-general", "spokes", "sddp", "auto"):
            self._is_warm = True
            with tempfile.TemporaryDirectory(prefix="vppdecomp-") as folder:
                command = [sys.executable, "-m", "vppdecomp.runs.warm_up"]
                run_watched(command, Path(folder), usable_cores(), _WARM_UP_SECONDS, None)


def record_of(trial: Trial, terms: TrialTerms, ending: Ending, results: Path) -> Record:
    summary = _read_summary(results / "summary.json")
    progress = ProgressFile(results / "progress.csv" if results.is_dir() else None).frame()
    status, note = _verdict(summary, ending, terms)
    last = summary or (progress.iloc[-1].to_dict() if len(progress) else {})
    figures = {key: last.get(key) for key in ("objective", "bound", "gap")}
    if _FAILED_BOUND.search(ending.output):
        figures |= {"bound": None, "gap": None}
        progress = progress.assign(bound=None, gap=None)
        status = "stalled" if status == "gap_reached" else status
        note = f"a Lagrangian subproblem failed, which voids the bound. {note}".strip()
    usage = summary.get("usage", {})
    phases = usage.get("mean_seconds", {})
    return {
        **_identity(trial),
        "status": status,
        "seconds": ending.seconds,
        **figures,
        "objective_error": summary.get("objective_error"),
        "audited": summary.get("audit") == "passed",
        "iterations": last.get("iterations", last.get("iteration")),
        "peak_rank_bytes": max(usage.get("peak_rank_bytes", 0), ending.peak_bytes) or None,
        "start_seconds": max(ending.seconds - sum(phases.values()), 0.0) if phases else None,
        **{f"{phase}_seconds": phases.get(phase) for phase in PHASES},
        "collective_calls": usage.get("collective_calls"),
        "reduced_bytes": usage.get("reduced_bytes"),
        "other_load": ending.other_load,
        "note": note,
        "progress": _changes(progress).to_numpy().tolist(),
    }


def _identity(trial: Trial) -> Record:
    return {
        **trial.subject.facts,
        "method": trial.method,
        "ranks": trial.ranks,
        "processes": processes(trial),
        "repeat": trial.repeat,
    }


def _read_summary(file: Path) -> dict[str, Any]:
    return json.loads(file.read_text(encoding="utf-8")) if file.is_file() else {}


def _verdict(summary: dict[str, Any], ending: Ending, terms: TrialTerms) -> tuple[str, str]:
    if ending.killed_for == "memory":
        return "out_of_memory", f"killed on passing the limit of {terms.memory_limit_gb:g} GB"
    if summary:
        # That a late run has no plan shows in its row.
        return summary["status"], summary.get("message", "") if summary["status"] != "time_limit" else ""
    if ending.killed_for == "time":
        return "time_limit", f"killed at {ending.seconds:.0f} s; its figures are the last that it logged"
    errors = [line[7:] for line in ending.output.splitlines() if line.startswith("error: ")]
    cause = (errors[0] if errors else " ".join(ending.output.split())[-300:]) or f"exit code {ending.code}"
    if _MEMORY_WORDS.search(ending.output):
        return "out_of_memory", cause
    if ending.code in _KILLED_CODES and not errors:
        return "out_of_memory", "killed by the system, which it does when memory runs out"
    return "failed", cause


def _changes(progress: pd.DataFrame) -> pd.DataFrame:
    course = progress[["time", "objective", "bound", "gap"]].astype(float)
    figures = course.drop(columns="time").fillna(0)
    return course[figures.ne(figures.shift()).any(axis=1)]
