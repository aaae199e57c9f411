"""Variables of a Slurm step in a process that is no rank of it. scripts/try-slurm has real ones."""

import os
import pty
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest
from cluster_cases import needs_mpich

from vppdecomp.cluster import launch

STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "1", "PMI_SIZE": "4", "PMI_RANK": "0"}


@pytest.fixture
def under(monkeypatch, tmp_path):
    """Gives this process the variables of a step, whose task is of the kind asked for."""
    with ExitStack() as stack:

        def task(kind):
            master, terminal = pty.openpty()
            stack.callback(os.close, master)
            stack.callback(os.close, terminal)
            script = tmp_path / ("slurm_script" if kind == "batch script" else "script")
            # The first terminal that a session's leader opens becomes its own.
            script.write_text(f"{f'exec 3<>{os.ttyname(terminal)};' * (kind == 'shell')} echo; read _")
            process = subprocess.Popen(
                ["sh", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
            )
            stack.enter_context(process).stdout.readline()
            pid = os.getpid() if kind == "this process" else process.pid
            for name, value in (STEP | {"SLURM_TASK_PID": str(pid)}).items():
                monkeypatch.setenv(name, value)

        yield task


@pytest.mark.parametrize(
    ("task", "size"), [("shell", 1), ("batch script", 1), ("wrapper", 4), ("this process", 4)]
)
def test_what_a_shell_or_a_batch_script_starts_is_no_rank(under, task, size):
    under(task)
    assert launch.launched_size() == size
    assert ("PMI_RANK" in launch.launch_environment()) == (size > 1)


@pytest.mark.parametrize("task", ["shell", "batch script"])
def test_what_an_mpiexec_starts_from_there_is_a_rank(under, monkeypatch, task):
    under(task)
    for name, value in {"MPI_LOCALRANKID": "1", "PMI_RANK": "1", "PMI_SIZE": "3"}.items():
        monkeypatch.setenv(name, value)
    assert (launch.launched_rank(), launch.launched_size()) == (1, 3)


@needs_mpich
def test_the_library_does_not_wait_for_the_other_tasks_of_the_shell(under):
    under("shell")
    silent_slurm, line = socket.socketpair()
    with silent_slurm, line:
        done = subprocess.run(
            [sys.executable, "-c", "from vppdecomp.cluster.launch import join_job; print(join_job().size)"],
            env=os.environ | {"PMI_FD": str(line.fileno())},
            pass_fds=[line.fileno()],
            capture_output=True,
            timeout=120,
        )
    assert (done.stdout, done.stderr) == (b"1\n", b"")
