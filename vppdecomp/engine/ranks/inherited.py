"""Tells a rank from a process that only inherited a rank's variables from a shell that Slurm started.

The shell of `srun --pty` is a task of a step, and a batch job that is submitted from it gets a copy of its
variables. An MPI library that saw them would wait for ever for the step's other tasks.
"""

import os
from contextlib import suppress

_STEP_VARIABLES = (
    "PMI_FD",
    "PMI_JOBID",
    "PMI_RANK",
    "PMI_SIZE",
    "PMIX_NAMESPACE",
    "PMIX_RANK",
    "PMIX_SERVER_",
    "SLURM_PTY_",
    "SLURM_STEP",
)
"""How their names begin."""
_MPIEXEC_VARIABLES = ("MPI_LOCALRANKID", "OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "PALS_RANKID")


def own_environment() -> dict[str, str]:
    inherited = _inherited_names()
    return {name: value for name, value in os.environ.items() if name not in inherited}


def forget_inherited() -> None:
    """Before the MPI library starts, since it reads the environment itself."""
    for name in _inherited_names():
        del os.environ[name]


def _inherited_names() -> list[str]:
    if any(name in os.environ for name in _MPIEXEC_VARIABLES):
        return []
    if _in_interactive_shell() or ("SLURM_STEP_NUM_TASKS" in os.environ and _in_batch_script()):
        return [name for name in os.environ if name.startswith(_STEP_VARIABLES)]
    return []


def _in_interactive_shell() -> bool:
    """The tasks of an `srun` that is typed there inherit SLURM_PTY_PORT, but have no terminal."""
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    import psutil

    try:
        task = psutil.Process(int(os.environ["SLURM_TASK_PID"]))
        return task.pid != os.getpid() and task.terminal() is not None
    except (KeyError, ValueError):
        return True
    except psutil.Error:  # a container hides the task
        return psutil.Process().terminal() is not None


def _in_batch_script() -> bool:
    """The task runs Slurm's copy of the script. After an `exec`, only its parent's title still tells."""
    import psutil

    with suppress(KeyError, ValueError, psutil.Error):
        task = psutil.Process(int(os.environ["SLURM_TASK_PID"]))
        if any(word.endswith("/slurm_script") for word in task.cmdline()[:3]):
            return True
        return ".batch" in " ".join(psutil.Process(task.ppid()).cmdline()[:2])
    return False
