"""Whole commands, with real launchers and signals."""

import shutil
import signal
import subprocess
import sys

import pytest
from cluster_cases import (
    HARD_ARGUMENTS,
    MPICH_LAUNCHER,
    OPEN_MPI_LAUNCHER,
    STORED_RUN,
    WatchedJob,
    needs_mpich,
    needs_open_mpi,
    start,
)
from support import INSTANCES, ROOT

import vppdecomp
from vppdecomp.cluster import launch

pytestmark = pytest.mark.slow

UNTIL_TOLD = "while not signalled(): time.sleep(0.01)"
FOR_EVER = "time.sleep(1000)"


def messages(job):
    return [line for line in job.errors.splitlines() if line.strip()]


def light_job(folder, mpi, second=UNTIL_TOLD, first=UNTIL_TOLD):
    script = ROOT / "tests" / "cluster" / "light_command.py"
    return WatchedJob([sys.executable, script, folder, first, second], mpi)


def running(job, folder):
    job.wait_for(lambda: len(list(folder.iterdir())) == 2)
    return job.ranks()


def test_sigterm_in_a_long_milp_stores_a_whole_folder(tmp_path, mpi):
    arguments = [*HARD_ARGUMENTS, "--method=ef", "--ranks=2", "--checkpoint-interval=0.3", "--out", tmp_path]
    with start("solve", *arguments, environment=mpi) as job:
        job.wait_for(lambda: (tmp_path / "checkpoints" / "000003").exists())
        assert {rank.environ()["OPENBLAS_NUM_THREADS"] for rank in job.ranks()} == {"1"}
        job.top.terminate()
        assert job.finish() == 4, job.errors
        assert "--resume" in job.output and "\x1b" not in job.output
    stored = vppdecomp.load_result(tmp_path)
    assert (stored.status, stored.summary["ranks"]) == ("interrupted", 2)


def test_a_signal_before_the_ranks_exist_still_reaches_them(tmp_path, mpi):
    with light_job(tmp_path, mpi) as job:
        job.wait_for(lambda: job.launcher() != job.top)
        job.top.send_signal(signal.SIGINT)
        assert (job.finish(), messages(job)) == (4, [])


def test_a_signal_to_one_rank_stops_all(tmp_path, mpi):
    with light_job(tmp_path, mpi) as job:
        running(job, tmp_path)[1].send_signal(signal.SIGUSR1)
        assert (job.finish(), messages(job)) == (4, [])


@pytest.mark.parametrize("target", ["launcher", "all"])
def test_sigterm_to_the_launcher_leaves_the_ranks_time_to_store(tmp_path, mpi, target):
    # Left to itself, Open MPI 4 kills its ranks within two seconds, and 5 at once.
    slow_to_store = f"{UNTIL_TOLD}\ntime.sleep({2.5 * (target == 'all')}); print('stored')"
    with light_job(tmp_path, mpi, first=slow_to_store) as job:
        running(job, tmp_path)
        for process in job.family() if target == "all" else [job.launcher()]:
            process.terminate()
        assert (job.finish(), messages(job), job.output.split()) == (4, [], ["stored"])


@pytest.mark.parametrize("target", ["command", "launcher", "rank 1"])
def test_sigkill_leaves_no_process(tmp_path, mpi, target):
    with light_job(tmp_path, mpi, FOR_EVER, FOR_EVER) as job:
        ranks = running(job, tmp_path)
        {"command": job.top, "launcher": job.launcher(), "rank 1": ranks[1]}[target].kill()
        assert job.finish() == (-9 if target == "command" else 1)
        assert job.errors.count("error: ") == job.errors.count("ended abruptly") == (target != "command")


@pytest.mark.parametrize("first", [UNTIL_TOLD, FOR_EVER], ids=["listening", "deaf"])
def test_an_error_on_rank_1_gives_one_message(tmp_path, mpi, first):
    patience = 0.1 if first == FOR_EVER else 200
    second = f"sys.modules['vppdecomp.engine.ranks.world']._PATIENCE_SECONDS = {patience}; 1 / 0"
    with light_job(tmp_path, mpi, second, first) as job:
        assert job.finish() == 1
        said = [line for line in messages(job) if first == UNTIL_TOLD or line.startswith("error: ")]
        assert said == ["error: rank 1 failed: ZeroDivisionError: division by zero"]


@needs_mpich
@needs_open_mpi
@pytest.mark.parametrize("launcher", ["MPICH", "Open MPI"])
def test_a_launcher_of_another_library_is_refused(tmp_path, open_mpi, launcher):
    line = [MPICH_LAUNCHER if launcher == "MPICH" else OPEN_MPI_LAUNCHER, "-n", 2, sys.executable, "-m"]
    environment = launch.launch_environment() | (open_mpi if launcher == "MPICH" else {})
    with WatchedJob([*line, "vppdecomp", "solve", STORED_RUN, "--out", tmp_path / "run"], environment) as job:
        assert job.finish() == 2, job.errors
        assert job.errors.count("error: ") == job.errors.count("the launcher started 2 processes") == 1
        assert "Warning" not in job.errors
    assert not list(tmp_path.iterdir())


@needs_mpich
def test_a_usage_error_is_printed_once():
    with WatchedJob([MPICH_LAUNCHER, "-n", 3, sys.executable, "-m", "vppdecomp", "solve", "--gap"]) as job:
        assert (job.finish(), job.errors.count("Error")) == (2, 1)


def test_with_no_mpi_library_one_rank_solves_and_says_how_to_get_more(tmp_path):
    missing = {"MPI4PY_LIBMPI": str(tmp_path / "libmpi.so")}
    with start("solve", INSTANCES / "farmer", "--method=ph", "--out", tmp_path, environment=missing) as job:
        assert (job.finish(), messages(job)) == (0, [f"warning: {launch.NO_MPI}"])
    assert vppdecomp.load_result(tmp_path).objective == pytest.approx(-108390, rel=1e-3)


def test_python_starts_ranks_and_returns_their_tables(tiny):
    shared, alone = (vppdecomp.solve(tiny, method="ef", gap=0, ranks=ranks) for ranks in (2, 1))
    assert (shared.summary["ranks"], shared.folder) == (2, None)
    assert shared.objective == pytest.approx(alone.objective)
    assert list(shared.scenarios.scenario) == list(alone.scenarios.scenario)


def test_python_raises_the_error_of_its_ranks(tmp_path, mpi, monkeypatch):
    for name, value in mpi.items():
        monkeypatch.setenv(name, value)
    script = ROOT / "tests" / "cluster" / "light_command.py"
    with pytest.raises(vppdecomp.InputError, match=r"^no such thing$"):
        launch.run_on_ranks(2, [sys.executable, script, tmp_path, "", "raise InputError('no such thing')"])


def mounts_allowed():
    probe = ["unshare", "--map-root-user", "--mount", "true"]
    return shutil.which("unshare") and subprocess.run(probe, capture_output=True).returncode == 0


@pytest.mark.skipif(not mounts_allowed(), reason="private mounts are not allowed here")
@pytest.mark.parametrize(
    ("mount", "ranks", "code", "message"),
    [("size=64k", 2, 1, "No space left on device"), ("ro", 1, 2, "Read-only file system")],
)
def test_a_full_or_read_only_disk_gives_one_message(tmp_path, mount, ranks, code, message):
    mounted = [
        "unshare",
        "--map-root-user",
        "--mount",
        "sh",
        "-c",
        f'mount -t tmpfs -o {mount} none "$0" && "$@"',
    ]
    solve = [
        "-m",
        "vppdecomp",
        "solve",
        STORED_RUN,
        "--method=ef",
        f"--ranks={ranks}",
        "--out",
        tmp_path / "run",
    ]
    with WatchedJob([*mounted, tmp_path, sys.executable, *solve]) as job:
        assert job.finish() == code, job.errors
        (said,) = messages(job)
    assert message in said


@pytest.fixture
def checkout(tmp_path):
    """scripts/run beside a set-up that does what the test needs, and this environment."""
    (tmp_path / "scripts").mkdir()
    shutil.copy(ROOT / "scripts" / "run", tmp_path / "scripts")
    (tmp_path / ".venv").symlink_to(sys.prefix)

    def with_setup(line):
        (tmp_path / "scripts" / "setup").write_text(f"#!/bin/sh\n{line}\n")
        (tmp_path / "scripts" / "setup").chmod(0o755)
        return tmp_path / "scripts" / "run"

    return with_setup


def test_a_signal_to_scripts_run_while_it_starts_stores_a_folder(checkout, tmp_path):
    with WatchedJob(
        [checkout(""), "solve", *HARD_ARGUMENTS, "--method=ef", "--out", tmp_path / "run"]
    ) as job:
        job.wait_for(lambda: any("numpy" in part.path for part in job.top.memory_maps()))
        job.top.terminate()
        assert job.finish() == 4, job.errors
    assert vppdecomp.load_result(tmp_path / "run").status == "interrupted"


def test_a_signal_to_scripts_run_ends_its_installer(checkout):
    with WatchedJob([checkout("sleep 1000; true"), "--version"]) as job:
        job.wait_for(lambda: any(member.name() == "sleep" for member in job.family()))
        job.top.terminate()
        assert job.finish() == 4
