"""Compiling kernels, where they are kept, and stopping a command that has only just started."""

import fcntl
import importlib
import os
import signal
import socket
import sys

import pytest
from cluster_cases import WatchedJob, start

from vppdecomp.cluster import launch
from vppdecomp.engine.compiled import place, turns
from vppdecomp.engine.compiled.stopping import run_compiled
from vppdecomp.engine.options import Options
from vppdecomp.engine.ranks import clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.state import Search

KERNEL = "from vppdecomp.engine.compiled.kernels import kernel\n{}\n@kernel\ndef {}(x):\n    return {}\n"
ON_RANKS = """
from types import SimpleNamespace
from outer import outer
from vppdecomp.cluster.launch import join_job
from vppdecomp.engine.compiled.stopping import run_compiled
from vppdecomp.engine.ranks.clock import Clock

world = join_job()
world.barrier()
value = run_compiled(SimpleNamespace(world=world, clock=Clock()), lambda: outer(20))
found = sorted(world.gather_all((value, outer.stats.cache_misses.total())))
print(found if world.is_root else "", end="")
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives a kernel as a new process would find it. It calls another module's, and the cache starts empty."""
    (tmp_path / "inner.py").write_text(KERNEL.format("", "inner", "2 * x"))
    (tmp_path / "outer.py").write_text(KERNEL.format("from inner import inner", "outer", "inner(x) + 2"))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    place.cache_folder.cache_clear()

    def forget():
        for name in ("outer", "inner"):
            sys.modules.pop(name, None)

    def load():
        forget()
        return importlib.import_module("outer").outer

    yield load
    forget()
    place.cache_folder.cache_clear()


@pytest.mark.slow
@pytest.mark.usefixtures("fresh")
def test_one_rank_compiles_and_says_so_once(tmp_path):
    (tmp_path / "job.py").write_text(ON_RANKS)
    line = launch.launch_line(3, [sys.executable, tmp_path / "job.py"])
    with WatchedJob(line, launch.launch_environment()) as job:
        assert (job.finish(), job.output) == (0, "[(42, 0), (42, 0), (42, 1)]"), job.errors
        assert job.errors.count("Compiling") == 1 and str(tmp_path / "cache") in job.errors


def test_a_kernel_is_compiled_again_only_if_its_source_changed_or_its_file_is_damaged(fresh, tmp_path):
    def value_and_compilations():
        outer = fresh()
        return outer(20), outer.stats.cache_misses.total()

    assert [value_and_compilations() for _ in range(2)] == [(42, 1), (42, 0)]
    assert fresh()(0.25) == 2.5
    (tmp_path / "inner.py").write_text(KERNEL.format("", "inner", "3 * x"))
    assert value_and_compilations() == (62, 1)
    files = list(place.cache_folder().iterdir())
    assert len(files) == 2
    for file in files:
        file.write_bytes(file.read_bytes()[:1000])
    assert [value_and_compilations() for _ in range(2)] == [(62, 1), (62, 0)]


def test_the_time_limit_ends_the_wait_for_another_rank(fresh, tiny):
    outer = fresh()
    search = Search(tiny.model.problem(), Options(), World.alone(), clock.Clock(limit=0.2))
    with (place.cache_folder() / f".turn-on-{socket.gethostname()}").open("w") as turn:
        fcntl.flock(turn, fcntl.LOCK_EX)
        assert run_compiled(search, lambda: outer(1)) == "time_limit"
    assert not outer.stats.cache_misses


@pytest.fixture
def only_tmp(fresh, tmp_path, monkeypatch):
    """Nothing can be made in the installation or the home. Gives the temporary folder, which is open to all."""
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(place, "_PACKAGE", tmp_path / "inner.py")
    monkeypatch.setenv("HOME", str(tmp_path / "inner.py"))
    monkeypatch.setattr(place.tempfile, "tempdir", str(tmp_path / "tmp"))
    (tmp_path / "tmp").mkdir()
    (tmp_path / "tmp").chmod(0o1777)
    return tmp_path / "tmp"


def test_with_no_writable_home_kernels_go_to_a_private_temporary_folder(fresh, only_tmp):
    assert fresh()(1) == 4
    (folder,) = only_tmp.iterdir()
    assert folder.stat().st_mode & 0o777 == 0o700 and len(list(folder.iterdir())) == 2


@pytest.mark.parametrize("flaw", ["open to all", "a link", "another user's", "in a folder open to renaming"])
def test_a_folder_that_others_could_fill_is_never_used(fresh, only_tmp, tmp_path, monkeypatch, caplog, flaw):
    folder = place.cache_folder()
    place.cache_folder.cache_clear()
    monkeypatch.setattr(turns.TURNS, "_announced", False)
    if flaw == "a link":
        folder.symlink_to(folder.rename(tmp_path / "elsewhere"))
    elif flaw != "another user's":
        (folder if flaw == "open to all" else only_tmp).chmod(0o777)
    elif os.geteuid() == 0:
        os.chown(folder, 1, 1)
    else:
        pytest.skip("only root can give a folder away")
    assert fresh()(1) == 4 and not list(folder.iterdir())
    assert "No private folder is writable" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "code", "cause"),
    [(["--ranks=2"], 4, "interrupted"), (["--time-limit", "0.5"], 3, "the time limit of 0.5 s ran out")],
)
def test_a_case_that_takes_for_ever_to_read_can_be_stopped(tmp_path, flags, code, cause):
    mark = tmp_path / "reading"
    (tmp_path / "slow.py").write_text(f"import time\nopen({str(mark)!r}, 'w').close()\ntime.sleep(1000)\n")
    with start("solve", tmp_path / "slow.py", "--out", tmp_path / "run", *flags) as job:
        if cause == "interrupted":
            job.wait_for(mark.exists)
            job.top.send_signal(signal.SIGINT)
        assert job.finish() == code, job.errors
        assert (
            job.errors == f"error: {cause} while the case was being read, so nothing was solved or stored\n"
        )
