"""`solve`, the public way to run a case."""

import os
import pickle
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from vppdecomp.api.keywords import takes_options
from vppdecomp.cluster.handover import call_on_ranks
from vppdecomp.cluster.launch import join_job, needs_launch, seconds_since_start, sharing_cores
from vppdecomp.engine.options import SOLVE_OPTIONS, Options
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.state import Progress
from vppdecomp.errors import InputError
from vppdecomp.models.case import Case
from vppdecomp.runs.loading import load_case
from vppdecomp.runs.result import Result, load_result
from vppdecomp.runs.runner import Listener, Output, run


@takes_options(SOLVE_OPTIONS)
def solve(
    case: Case | str | os.PathLike[str],
    *,
    ranks: int | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[Progress], None] | None = None,
    **options: Any,
) -> Result:
    """Solve a case, with the options of `vppdecomp solve`.

    Under `mpirun`, call it on every rank. With `out` the results are stored in that run folder. Without it
    nothing is written, and under `mpirun` each rank's result holds its own rows of the per-scenario tables.
    `ranks` starts an MPI job for this call; `progress` hears only of solves in this process.
    Without `out`, one of those ranks must be on the machine of the caller.
    Ctrl-C, SIGTERM or SIGUSR1 makes it return its best plan so far, with the status `interrupted`.
    """
    called_at = time.time()
    case = case if isinstance(case, Case) else load_case(case)
    chosen = Options.of(options, case.model.default_gap)
    if resume and out is None:
        raise InputError("resume needs the run folder to go on with; give it as out")
    output = None if out is None else Output(Path(out), resume, overwrite)
    if needs_launch(ranks):
        return _solve_in_job(case, chosen, ranks or 1, output, time.time() - called_at)
    world = join_job(ranks)
    listener = None if progress is None else Listener(progress)
    with sharing_cores(world):
        return run(case, chosen, world, output, listener, spent=time.time() - called_at)


def _solve_in_job(case: Case, options: Options, ranks: int, output: Output | None, spent: float) -> Result:
    # The copy is without the model that the case may have built.
    work = pickle.dumps(partial(_solve_for_caller, replace(case, origin=None), options, output, spent))
    parts = call_on_ranks(ranks, work, None if output is None else output.folder)
    if output is not None:
        stored = load_result(output.folder)
        return Result(stored.summary, stored.tables, stored.progress, output.folder, lambda: case)
    summary, tables, progress = parts[0]
    for name in tables.keys() - {*case.model.whole_tables, "cuts", "states"}:
        tables[name] = _joined([own[name] for _, own, _ in parts])
    return Result(summary, tables, progress, None, lambda: case)


def _solve_for_caller(case: Case, options: Options, output: Output | None, spent: float, world: World) -> Any:
    result = run(case, options, world, output, spent=spent + seconds_since_start())
    return (result.summary, dict(result.tables), result.progress) if output is None else None


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """The ranks' rows in the order of a stored table. An empty part may have other column types."""
    table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    return table.sort_values("scenario", kind="stable", ignore_index=True) if "scenario" in table else table
