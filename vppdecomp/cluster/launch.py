"""Starting an MPI job, and joining the one that this process is in. Light enough to import before either."""

import os
import shlex
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, NoReturn

from vppdecomp.cluster import shield
from vppdecomp.cluster.lifeline import watch_nodes
from vppdecomp.cluster.supervisor import SUPERVISOR_VARIABLE, JobDied, attach, report_ending, supervise
from vppdecomp.engine.ranks.inherited import forget_inherited, own_environment
from vppdecomp.errors import InputError, VppdecompError

if TYPE_CHECKING:
    from vppdecomp.engine.ranks.world import World

NO_MPI = (
    "No MPI library was found, so only one rank can run. For more, load your cluster's MPI module, "
    "or run `pip install mpich`."
)
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")
_IMPORTED_AT = time.time()
START_VARIABLE = "VPPDECOMP_STARTED_AT"
_TERMINAL_VARIABLE = "VPPDECOMP_ON_TERMINAL"
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)
# They make Open MPI 4 and 5 act as MPICH does: start what was asked for, unpinned.
_OPEN_MPI_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": "slot:oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}
_OPEN_MPI_LIST = "OMPI_MCA_mca_base_env_list"
_PASSED_ON = ("PYTHONPATH", "MPI4PY_LIBMPI", "NUMBA_CACHE_DIR")
_OPEN_MPI_RULE = "\n" + "-" * 40
"""It opens each of that launcher's own remarks."""


def launched_size() -> int:
    """How many processes the launcher started, as it told this one; 1 with no launcher."""
    return _first_number(_SIZE_VARIABLES, 1)


def launched_rank() -> int:
    return _first_number(_RANK_VARIABLES, 0) if launched_size() > 1 else 0


def on_terminal() -> bool:
    """Whether output reaches a terminal. A rank cannot see that: Open MPI gives each one of its own."""
    return (sys.stdout.isatty() and launched_size() == 1) or _TERMINAL_VARIABLE in os.environ


def seconds_since_start() -> float:
    """Since this command began, which may have been before it launched the ranks."""
    return max(time.time() - float(os.environ.get(START_VARIABLE, _IMPORTED_AT)), 0.0)


def limit_threads() -> None:
    """One thread a rank unless the user says otherwise. It must run before NumPy is imported."""
    for name in _THREAD_VARIABLES:
        os.environ.setdefault(name, "1")


@contextmanager
def sharing_cores(world: "World") -> Iterator[None]:
    """`limit_threads` for the ranks of a caller's own script, which has already imported NumPy."""
    if world.size == 1 or any(name in os.environ for name in _THREAD_VARIABLES):
        yield
        return
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield


def needs_launch(ranks: int | None) -> bool:
    if ranks is not None and ranks < 1:
        raise InputError(f"ranks: give 1 or more, not {ranks}")
    return ranks is not None and ranks > 1 and launched_size() == 1


def join_job(ranks: int | None = None) -> "World":
    """The ranks of this job, after checking that the launcher and the MPI library agree on them."""
    from vppdecomp.engine.ranks.world import World

    attach()
    forget_inherited()
    _refuse_pmix_without_support()
    world, started = World.everyone(), launched_size()
    world.before_abort = report_ending
    if started > 1 and world.comm is None:
        raise InputError(f"the launcher started {started} processes, which cannot work together. {NO_MPI}")
    if started > 1 and world.size != started:
        raise _mismatch(f"sees {world.size}")
    if ranks not in (None, world.size):
        raise InputError(f"ranks: {ranks} were asked for, but this MPI job has {world.size}; leave it out")
    watch_nodes(world)
    return world


def _refuse_pmix_without_support() -> None:
    """MPICH without PMIx, as in its wheel, would abort on every rank as soon as it was started."""
    if "PMIX_RANK" not in os.environ or "PMI_RANK" in os.environ or "mpi4py.MPI" in sys.modules:
        return
    import mpi4py

    from vppdecomp.engine.ranks.world import load_mpi

    mpi4py.rc(initialize=False, finalize=True)
    if (mpi := load_mpi()) is None:
        return
    build = mpi.Get_library_version().lower()
    if "mpich configure:" in build and "pmix" not in build:
        raise _mismatch("lacks its PMIx protocol")
    mpi.Init_thread()


def _mismatch(symptom: str) -> InputError:
    from vppdecomp.engine.ranks.world import load_mpi

    name, version = load_mpi().get_vendor()
    return InputError(
        f"the launcher started {launched_size()} processes, but the MPI library, {name} {version[0]}."
        f"{version[1]}, {symptom}, so the two do not belong together. Use that library's own mpiexec, or "
        "--ranks with no launcher; with srun, choose another --mpi option."
    )


def become_job(ranks: int, command: Sequence[str]) -> NoReturn:
    """Run the command on the ranks, and end with their exit code."""
    environment = launch_environment() | {START_VARIABLE: str(time.time() - seconds_since_start())}
    if on_terminal():
        environment[_TERMINAL_VARIABLE] = "1"
    sys.exit(_run_job(ranks, command, environment))


def run_on_ranks(ranks: int, command: Sequence[str]) -> None:
    """Run a command of ours as a job, and raise its error unless it stored a run. Signals reach the ranks."""
    environment = launch_environment() | {START_VARIABLE: str(time.time())}
    death = None
    with tempfile.TemporaryFile() as errors:
        try:
            code = _run_job(ranks, command, environment, errors)
        except JobDied as error:
            code, death = error.exit_code, str(error)
        errors.seek(0)
        said = errors.read().decode(errors="replace").strip()
    if code in (0, 3, 4):
        return
    _, ours, message = f"\n{said}".partition("\nerror: ")
    message = message.partition(_OPEN_MPI_RULE)[0]
    if not ours:
        message = f"{death}\n{said}".strip()
    raise InputError(message) if code == InputError.exit_code else VppdecompError(message)


def _run_job(
    ranks: int, command: Sequence[str], environment: dict[str, str], errors: IO[bytes] | None = None
) -> int:
    """Over ssh, Open MPI passes on only its own variables and those that it is told to."""
    ours = {name for name in environment if name.startswith("VPPDECOMP_")} | {SUPERVISOR_VARIABLE}
    names = sorted(ours | environment.keys() & {*_THREAD_VARIABLES, *_PASSED_ON})
    listed = ";".join(filter(None, [environment.get(_OPEN_MPI_LIST), *names]))
    return supervise(launch_line(ranks, command), environment | {_OPEN_MPI_LIST: listed}, errors)


def launch_environment() -> dict[str, str]:
    """For a launcher. The user's own settings come first."""
    # MPICH starts a node's ranks from one Slurm task, whose single core they would all inherit.
    unbound = {"SLURM_CPU_BIND": "none"}
    threads = dict.fromkeys(_THREAD_VARIABLES, "1")
    return _OPEN_MPI_SETTINGS | _shielded_daemons() | unbound | threads | own_environment()


def _shielded_daemons() -> dict[str, str]:
    """On the other nodes of a Slurm job, Open MPI's daemons are the tasks to which Slurm sends SIGTERM."""
    # Open MPI splits the line at spaces, and knows no quotes.
    if "SLURM_JOB_ID" not in os.environ or any(word != shlex.quote(word) for word in shield.COMMAND):
        return {}
    return {
        "OMPI_MCA_orte_launch_agent": " ".join([*shield.COMMAND, "orted"]),
        "PRTE_MCA_prte_launch_agent": " ".join([*shield.COMMAND, "prted"]),
    }


def launch_line(ranks: int, command: Sequence[str]) -> list[str]:
    # The launcher beside this Python belongs to the mpich wheel, which mpi4py loads unless told otherwise.
    beside = [] if "MPI4PY_LIBMPI" in os.environ else [str(Path(sys.executable).parent)]
    folders = os.pathsep.join([*beside, os.environ.get("PATH", "")])
    launcher = shutil.which("mpiexec", path=folders) or shutil.which("mpirun", path=folders)
    if launcher is None:
        raise InputError(f"cannot start {ranks} ranks, as there is no mpiexec. {NO_MPI}")
    return [launcher, "-n", str(ranks), *command]


def _first_number(names: Sequence[str], default: int) -> int:
    variables = own_environment()
    return next((int(variables[name]) for name in names if variables.get(name, "").isdigit()), default)
