"""`slurm_script`: a batch script that outlasts its time limit."""

import hashlib
import json
import math
import os
import shlex
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from time import strftime
from typing import Any

from vppdecomp.api.keywords import takes_options
from vppdecomp.cluster.slurm import shell
from vppdecomp.cluster.slurm.request import Request, check_request
from vppdecomp.engine.options import SOLVE_OPTIONS, Options, command_flags
from vppdecomp.engine.problem.size import POLICY_BYTES, Size
from vppdecomp.errors import Faults, InputError
from vppdecomp.formats.files import storing
from vppdecomp.formats.toml.inline import inline_toml
from vppdecomp.models.case import Case
from vppdecomp.runs.loading import load_case
from vppdecomp.runs.starting import choose_cuts
from vppdecomp.runs.stored_case import write_case

_HEADROOM = 2.0
_MEGABYTE_STEP = 256

Place = str | os.PathLike[str]


@takes_options(SOLVE_OPTIONS)
def slurm_script(
    cases: Case | Place | Sequence[Case | Place],
    *,
    ranks: int | Sequence[int] = 1,
    time: str = "12:00:00",
    out: Place | None = None,
    overrides: Mapping[str, Any] | None = None,
    memory_gb: float | None = None,
    warning: int | None = None,
    requeues: int = 10,
    name: str | None = None,
    directives: Sequence[str] = (),
    setup: Sequence[str] = (),
    launcher: str | None = None,
    **options: Any,
) -> str:
    """The text of a script for `sbatch`, with the options of `vppdecomp slurm`.

    Several cases make a job array, and several rank counts a scaling study. The cases are checked now, not
    after hours in the queue. `setup` holds lines of shell, written as they are; all else is quoted.
    A job cannot read a `Case` from memory, so one is stored beside `out`, in a folder that ends in `-cases`.
    """
    sources = [cases] if isinstance(cases, Case | str | os.PathLike) else list(cases)
    counts = [ranks] if isinstance(ranks, int) else sorted(set(ranks))
    faults, loaded = Faults(), []
    _check_job(len(sources), counts, memory_gb, requeues, faults)
    check_request(time, warning, directives, faults)
    with faults.collect():
        chosen = Options.of(options, default_gap=0.0)
    with faults.collect():
        launch = _words(launcher)
    for source in sources:
        with faults.collect():
            loaded.append(load_case(source, overrides))
    faults.raise_any()

    name = name or (loaded[0].name if len(loaded) == 1 else "cases")
    usual = asdict(Options()) | {"gap": None}
    given = {name: options[name] for name in SOLVE_OPTIONS if name in options}
    flags = command_flags({key: value for key, value in given.items() if value != usual[key]})
    megabytes = math.ceil(memory_gb * 1024) if memory_gb else _megabytes(loaded, chosen.method, counts)
    request = Request(name, counts[-1], chosen.threads, time, megabytes, warning, len(loaded), directives)
    folder = Path(out or Path("runs", f"{request.safe_name}-{strftime('%Y%m%d-%H%M%S')}")).absolute()
    paths = [Path(source).absolute() for source in sources if not isinstance(source, Case)]
    if len(paths) < len(sources):
        paths = [_store(case, folder.with_name(f"{folder.name}-cases")) for case in loaded]
    else:
        flags += [f"--set={key}={inline_toml(value)}" for key, value in (overrides or {}).items()]
    places, ending = _work(paths, loaded, counts, folder)
    settings = [
        *places,
        f"options={shell.array(flags)}",
        f"python={shell.quote(sys.executable)}",
        'vppdecomp=("$python" -m vppdecomp)',
        f"launcher={shell.array(launch)}  # empty for the MPI library's own mpiexec; or (srun --mpi=pmix)",
        f"requeues={requeues}",
    ]
    head = ["#!/usr/bin/env bash", *request.lines(), "", *setup, *[""] * bool(setup), *settings]
    return "\n".join([*head, shell.SOLVING + ending])


def _check_job(cases: int, counts: list[int], memory_gb: float | None, requeues: int, faults: Faults) -> None:
    if not cases:
        faults.add("give at least one case")
    if not counts or counts[0] < 1:
        faults.add(f"ranks: give 1 or more, not {counts[0] if counts else 'none'}")
    if cases > 1 and len(counts) > 1:
        faults.add(
            "give several cases for an array, or several rank counts for a scaling study, but not both"
        )
    if memory_gb is not None and not 0 < memory_gb < math.inf:
        faults.add(f"memory: give gigabytes above 0, not {memory_gb}")
    if requeues < 0:
        faults.add(f"requeues: give 0 or more, not {requeues}")


def _store(case: Case, parent: Path) -> Path:
    """Named by its content, so that it never replaces a case that a queued job is waiting to read."""
    content = json.dumps(
        [case.name, case.settings.model_dump(mode="json"), case.input_hashes], sort_keys=True
    )
    folder = parent / hashlib.sha256(content.encode()).hexdigest()[:12]
    with storing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    write_case(folder / "inputs", case)
    return folder


def _words(launcher: str | None) -> list[str]:
    try:
        return shlex.split(launcher or "")
    except ValueError as error:
        raise InputError(f"launcher: {str(error).lower()}; write it as in 'srun --mpi=pmix'") from None


def _megabytes(cases: list[Case], method: str, counts: list[int]) -> int:
    """For each task, with room to spare."""

    def bytes_for(case: Case) -> float:
        if choose_cuts(case.model, Options(method)) is not None:
            return POLICY_BYTES
        size = Size.of(case.model.problem())
        return (
            size.extensive_bytes(method == "ef-split")
            if method.startswith("ef")
            else size.hedging_bytes(counts[0])
        )

    needed = max(map(bytes_for, cases))
    return _MEGABYTE_STEP * math.ceil(_HEADROOM * needed / 2**20 / _MEGABYTE_STEP)


def _work(paths: list[Path], cases: list[Case], counts: list[int], out: Path) -> tuple[list[str], str]:
    """The settings that say what to solve, and the lines that solve it."""
    if len(paths) > 1:
        names = [case.name for case in cases]
        if len(set(names)) < len(names):
            names = [f"{number}-{name}" for number, name in enumerate(names)]
        outs = shell.array((out / name for name in names), long=True)
        return [f"cases={shell.array(paths, long=True)}", f"outs={outs}"], shell.ARRAY
    places = [f"case={shell.quote(paths[0])}", f"out={shell.quote(out)}"]
    if len(counts) > 1:
        return [*places, f"counts={shell.array(counts)}"], shell.SCALING
    return places, shell.ONE
