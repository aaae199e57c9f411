"""Starting an MPI job, and joining the one that this process is in. Light enough to import before either."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from vppdecomp.errors import InputError, VppdecompError

if TYPE_CHECKING:
    from vppdecomp.engine.world import World

NO_MPI = (
    "No MPI library was found, so there is one rank. For more, load your cluster's MPI module, "
    "or run `pip install mpich`."
)
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
_IMPORTED_AT = time.time()
START_VARIABLE = "VPPDECOMP_STARTED_AT"
_TERMINAL_VARIABLE = "VPPDECOMP_ON_TERMINAL"
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def launched_size() -> int:
    """How many processes the launcher started, as it told this one; 1 with no launcher."""
    return _first_number(_SIZE_VARIABLES, 1)


def launched_rank() -> int:
    return _first_number(_RANK_VARIABLES, 0) if launched_size() > 1 else 0


def on_terminal() -> bool:
    """Whether output reaches a terminal, which a rank that we launched cannot see for itself."""
    return sys.stdout.isatty() or _TERMINAL_VARIABLE in os.environ


def seconds_since_start() -> float:
    """Since this command began, which may have been before it launched the ranks."""
    return max(time.time() - float(os.environ.get(START_VARIABLE, _IMPORTED_AT)), 0.0)


def limit_threads() -> None:
    """One thread a rank unless the user says otherwise. It must run before NumPy is imported."""
    for name in _THREAD_VARIABLES:
        os.environ.setdefault(name, "1")


def needs_launch(ranks: int | None) -> bool:
    if ranks is not None and ranks < 1:
        raise InputError(f"ranks: give 1 or more, not {ranks}")
    return ranks is not None and ranks > 1 and launched_size() == 1


def join_job(ranks: int | None = None) -> "World":
    """The ranks of this job, after checking that the launcher and the MPI library agree on them."""
    from vppdecomp.engine.world import World

    world = World.everyone()
    if launched_size() > 1 and world.size != launched_size():
        raise InputError(
            f"the launcher started {launched_size()} processes, but the MPI library sees {world.size}, so they "
            "belong to different MPI installations. Use the mpirun that came with the library mpi4py loads."
        )
    if ranks not in (None, world.size):
        raise InputError(f"ranks: {ranks} were asked for, but this MPI job has {world.size}; leave it out")
    return world


def become_job(ranks: int, command: Sequence[str]) -> NoReturn:
    """Replace this process by the launcher, which passes signals on to the ranks."""
    line = launch_line(ranks, command)
    os.environ[START_VARIABLE] = str(time.time() - seconds_since_start())
    if on_terminal():
        os.environ[_TERMINAL_VARIABLE] = "1"
    os.execv(line[0], line)


def run_on_ranks(ranks: int, command: Sequence[str]) -> None:
    """Run a command of ours as a job, and raise its error unless it stored a run."""
    job = subprocess.run(
        launch_line(ranks, command), stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )
    if job.returncode not in (0, 3, 4):
        message = job.stderr.strip().removeprefix("error: ")
        raise InputError(message) if job.returncode == InputError.exit_code else VppdecompError(message)


def launch_line(ranks: int, command: Sequence[str]) -> list[str]:
    # The launcher beside this Python belongs to the mpich wheel, whose library mpi4py would load.
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    launcher = shutil.which("mpiexec", path=folders) or shutil.which("mpirun", path=folders)
    if launcher is None:
        raise InputError(f"cannot start {ranks} ranks, as there is no mpiexec. {NO_MPI}")
    return [launcher, "-n", str(ranks), *command]


def _first_number(names: Sequence[str], default: int) -> int:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), default)
