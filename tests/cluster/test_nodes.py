"""Jobs on several nodes. scripts/trials/nodes.py has the longer trials."""

import ctypes
import errno
import fcntl
import shlex
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import cluster_cases
import pandas as pd
import psutil
import pytest
import three_hosts
from support import ROOT

import vppdecomp
from vppdecomp import InputError, VppdecompError
from vppdecomp.cluster import heartbeat, lock


@pytest.mark.slow
@cluster_cases.needs_mpich
def test_python_solves_on_three_hosts_that_share_no_temporary_folder():
    if reason := three_hosts.obstacle():
        pytest.skip(reason)
    command = [sys.executable, ROOT / "scripts/trials/nodes.py", "solve", "--seconds=240"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and "All trials passed" in done.stdout, done.stderr


@pytest.mark.slow
def test_tables_that_ranks_hand_back_are_those_that_they_store(tiny, tmp_path):
    handed, stored = (
        vppdecomp.solve(tiny, method="ef-split", gap=0, ranks=2, out=out) for out in (None, tmp_path / "run")
    )
    assert list(handed.tables) == list(stored.tables) and not list(tmp_path.glob("run/.vppdecomp*"))
    for name, table in stored.tables.items():
        pd.testing.assert_frame_equal(handed.tables[name], table)


@pytest.fixture
def node_local_locks(monkeypatch):
    """Every job gets the file lock, as on a node of its own. A thread's name stands for its host's."""
    monkeypatch.setattr(fcntl, "flock", lambda descriptor, operation: None)
    monkeypatch.setattr(lock.socket, "gethostname", lambda: threading.current_thread().name)
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 0.01)


@pytest.mark.usefixtures("node_local_locks")
def test_of_jobs_that_start_together_on_other_nodes_one_gets_the_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_SILENT_BEATS", 10**5)
    together, claim = threading.Barrier(4), lock._claim

    def after_all_saw_it_free(*arguments):
        together.wait()
        return claim(*arguments)

    def job(number):
        with ExitStack() as held:
            try:
                held.enter_context(lock.locked(tmp_path))
            except InputError as error:
                return str(error)
            finally:
                together.wait()

    monkeypatch.setattr(lock, "_claim", after_all_saw_it_free)
    with ThreadPoolExecutor(4) as pool:
        refusals = [said for said in pool.map(job, range(4)) if said]
    assert len(refusals) == 3 and all("in use by another job" in said for said in refusals)
    assert [file.name for file in tmp_path.iterdir()] == [".lock"]


@pytest.mark.usefixtures("node_local_locks")
def test_a_crash_while_claiming_leaves_nothing_to_remove_by_hand(tmp_path):
    (tmp_path / ".lock-0").touch()
    with lock.locked(tmp_path) as hold:
        assert hold.stands and [file.name for file in tmp_path.iterdir()] == [".lock"]


@pytest.mark.usefixtures("node_local_locks")
def test_the_heart_beats_through_signals_and_while_no_python_thread_can_run(tmp_path):
    others = psutil.Process().children()
    with lock.locked(tmp_path):
        (heart,) = set(psutil.Process().children()) - set(others)
        heart.send_signal(signal.SIGTERM)
        # PyDLL keeps the interpreter's lock during the call, as SCIP does.
        tenth_beat = f"grep -Eqx '[0-9]{{2,}}' {shlex.quote(str(tmp_path / '.lock'))}"
        waiting = f"for _ in $(seq 600); do {tenth_beat} && exit; sleep 0.1; done; false"
        assert ctypes.PyDLL(None).system(waiting.encode()) == 0
    assert not heart.is_running() and not (tmp_path / ".lock").read_text()


def test_a_job_that_lost_its_folder_stores_nothing_over_the_new_holder(tiny, begun, monkeypatch):
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 1000)
    stored = (begun / "summary.json").read_bytes()

    def take_over(progress):
        heartbeat.sign(str(begun / ".lock"), "process 1 on another-node", 0)

    with pytest.raises(VppdecompError, match=r"another job took .* over"):
        vppdecomp.solve(tiny, method="ef", out=begun, resume=True, progress=take_over)
    assert (begun / "summary.json").read_bytes() == stored
    assert "another-node" in (begun / ".lock").read_text()


def test_a_signal_ends_the_wait_for_a_silent_holder(tiny, begun, monkeypatch):
    def no_locks(descriptor, operation):
        signal.raise_signal(signal.SIGINT)
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", no_locks)
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 0.01)
    (begun / ".lock").write_text("process 1 on another-node\n17\n")
    with pytest.raises(VppdecompError, match="interrupted while waiting") as caught:
        vppdecomp.solve(tiny, out=begun, resume=True)
    assert caught.value.exit_code == 4
