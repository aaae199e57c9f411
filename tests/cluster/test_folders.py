import errno
import fcntl
import os
import resource
import socket
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from cluster_cases import assert_no_worse

import vppdecomp
from vppdecomp import InputError, VppdecompError
from vppdecomp.cli.arguments import new_folder
from vppdecomp.cluster import heartbeat, lock
from vppdecomp.engine.ranks.world import World
from vppdecomp.formats import files


def never(progress):
    raise AssertionError("solving began")


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_a_run_is_replaced_only_when_asked(tiny, begun):
    (begun / "notes.txt").write_text("mine")
    before = contents(begun)
    with pytest.raises(InputError, match="already holds a run"):
        vppdecomp.solve(tiny, out=begun, progress=never)
    assert contents(begun) == before
    result = vppdecomp.solve(tiny, method="ef", out=begun, overwrite=True)
    assert (result.summary["iterations"], list(result.progress.step).count("end")) == (0, 1)
    assert (begun / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("names", [["bids.csv"], ["summary.json"], [".lock", "request.json", "report.html"]])
def test_a_folder_that_is_no_run_is_never_replaced(tiny, tmp_path, names):
    for name in names:
        (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="is not a run folder"):
        vppdecomp.solve(tiny, out=tmp_path, overwrite=True, progress=never)
    assert contents(tmp_path) == {tmp_path / name: b"mine" for name in names}


@pytest.mark.parametrize("out", ["file", "file/run", "x" * 300])
def test_an_unusable_folder_is_found_before_solving(tiny, tmp_path, out):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"cannot use .* for output"):
        vppdecomp.solve(tiny, out=tmp_path / out, progress=never)


def test_commands_in_the_same_second_get_folders_of_their_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len({new_folder("case", World.alone()) for _ in range(3)}) == 3


@pytest.fixture
def quick_beats(monkeypatch):
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 0.01)


@pytest.fixture
def no_flock(monkeypatch):
    def refuse(descriptor, operation):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_two_jobs_cannot_write_one_folder(tiny, begun):
    with lock.locked(begun), pytest.raises(InputError, match=r"in use by another job \(process \d+ on "):
        vppdecomp.solve(tiny, out=begun, overwrite=True, progress=never)
    assert vppdecomp.load_result(begun).summary["iterations"] == 12


@pytest.mark.usefixtures("quick_beats", "no_flock")
def test_without_file_locks_a_live_holder_still_keeps_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_SILENT_BEATS", 10**5)
    with lock.locked(tmp_path), pytest.raises(InputError, match="in use"), lock.locked(tmp_path):
        pass
    with lock.locked(tmp_path):
        assert socket.gethostname() in (tmp_path / ".lock").read_text()


@pytest.mark.usefixtures("quick_beats")
@pytest.mark.parametrize("locks", [True, False])
def test_a_dead_holder_on_another_node_loses_the_folder(tmp_path, request, locks):
    if not locks:
        request.getfixturevalue("no_flock")
    (tmp_path / ".lock").write_text("process 1 on another-node\n17\n")
    with lock.locked(tmp_path):
        assert "another-node" not in (tmp_path / ".lock").read_text()


@pytest.fixture(params=[("read", "sign"), ("sign",)], ids=["no cache", "cached reads"])
def smb(monkeypatch, request):
    """A file that is locked cannot be used through a second descriptor."""

    def barred(use):
        def unless_locked(path, *arguments):
            descriptor = os.open(path, os.O_RDONLY)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                raise OSError(errno.EACCES, "Permission denied") from None
            finally:
                os.close(descriptor)
            return use(path, *arguments)

        return unless_locked

    for name in request.param:
        monkeypatch.setattr(heartbeat, name, barred(getattr(heartbeat, name)))


@pytest.mark.usefixtures("quick_beats", "smb")
def test_on_smb_a_job_gets_its_folder_and_keeps_others_out(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_SILENT_BEATS", 10**5)
    with lock.locked(tmp_path) as hold:
        with pytest.raises(InputError, match=r"in use by another job \(process"), lock.locked(tmp_path):
            pass
        assert hold.stands
    with (tmp_path / ".lock").open() as starting:
        fcntl.flock(starting, fcntl.LOCK_EX)
        with pytest.raises(InputError, match="just starting"), lock.locked(tmp_path):
            pass


@contextmanager
def files_of_at_most(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.slow
def test_a_failed_checkpoint_ends_the_run_and_spoils_nothing(tiny, begun):
    stored = vppdecomp.load_result(begun)
    options = {"gap": 0, "bundle": 1, "max_iterations": 13, "out": begun, "resume": True}
    with pytest.raises(VppdecompError, match=r"cannot write .*npz: File too large"), files_of_at_most(4000):
        vppdecomp.solve(tiny, checkpoint_interval=0, **options)
    assert not list(begun.rglob("*.tmp"))
    assert vppdecomp.load_result(begun).objective == stored.objective
    assert_no_worse(vppdecomp.solve(tiny, **options), stored)


def test_a_table_comes_back_from_csv_as_it_was(tmp_path):
    table = pd.DataFrame(
        {
            "name": ["NA", "007", "=1+1", "'x", ""],
            "-value": [0.1 + 0.2, np.nan, -np.inf, 1e-300, 2.0],
            "count": [1, -2, 3, 4, 5],
            "on": [True, False, True, True, False],
        }
    )
    files.write_csv(tmp_path / "table.csv", table)
    assert "\n'=1+1," in (tmp_path / "table.csv").read_text()
    pd.testing.assert_frame_equal(files.read_csv(tmp_path / "table.csv", ["name"]), table, check_exact=True)
