"""Signals, limits and errors on one rank, in this process."""

import math
import signal
import tempfile
import time

import numba
import pytest
from cluster_cases import hard_case
from support import INSTANCES

import vppdecomp
from vppdecomp import InputError, VppdecompError
from vppdecomp.cluster import launch
from vppdecomp.engine.compiled.stopping import run_compiled
from vppdecomp.engine.extensive import solving as extensive
from vppdecomp.engine.options import Options
from vppdecomp.engine.ranks import clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.state import Search
from vppdecomp.engine.solvers import Outcome
from vppdecomp.engine.solvers.highs import HighsSolver

METHODS = {"ph": {"method": "ph"}, "ph by MILPs": {"method": "ph", "oracles": False}}
METHODS |= {"ef": {"method": "ef"}, "ef-split": {"method": "ef-split"}}


@pytest.fixture(scope="module")
def hard():
    return hard_case()


@pytest.mark.slow
@pytest.mark.parametrize("number", clock.STOP_SIGNALS)
def test_a_signal_stores_the_best_plan(hard, tmp_path, number):
    def signal_once_there_is_a_plan(progress):
        if progress.gap < 1 and not clock.signalled():
            signal.raise_signal(number)

    before = signal.getsignal(number)
    vppdecomp.solve(hard, gap=0, out=tmp_path, progress=signal_once_there_is_a_plan)
    stored = vppdecomp.load_result(tmp_path)
    assert (stored.status, stored.summary["audit"], len(stored.scenarios)) == ("interrupted", "passed", 125)
    assert signal.getsignal(number) is before and not clock.signalled()


def test_a_signal_does_not_wait_for_numba(tiny):
    double = numba.njit(lambda number: 2 * number)
    search = Search(tiny.model.problem(), Options(), World.alone(), clock.Clock())
    with clock.catch_signals():
        signal.raise_signal(signal.SIGTERM)
        assert run_compiled(search, lambda: double(1)) == "interrupted"
    assert not double.signatures and double(1) == 2


def test_only_a_later_ctrl_c_ends_the_storing(monkeypatch):
    with clock.catch_signals():
        monkeypatch.setattr(clock, "_INSISTING_SECONDS", 1e9)
        for number in (signal.SIGINT, signal.SIGINT, signal.SIGTERM):
            signal.raise_signal(number)
        monkeypatch.setattr(clock, "_INSISTING_SECONDS", -1)
        signal.raise_signal(signal.SIGTERM)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_time_limit_ends_every_method_with_a_whole_folder(hard, tmp_path, method):
    vppdecomp.solve(hard, gap=0, time_limit=1.0, out=tmp_path, **METHODS[method])
    stored = vppdecomp.load_result(tmp_path)
    assert stored.status == "time_limit"
    assert (
        (stored.objective is None) == (not stored.tables) == ("no feasible plan" in stored.summary["message"])
    )


@pytest.mark.slow
def test_a_hard_subtree_gives_way_to_those_without_a_plan(tiny, monkeypatch):
    neutral = tiny.settings.model_copy(update={"risk": tiny.settings.risk.model_copy(update={"weight": 0.0})})
    case = vppdecomp.Case("two subtrees", neutral, tiny.inputs)
    optimum = vppdecomp.solve(case, method="ef", gap=0).objective
    turns, solve = [], HighsSolver._solve_integer

    def endless_at_first(self, program, effort, start, watcher):
        turns.append(program.cost.tobytes())
        outcome = solve(self, program, effort, start, None)
        if len(turns) > 1:
            return outcome
        watcher(outcome.solution, -math.inf)
        while not self.clock.expired:
            time.sleep(0.001)
        return Outcome("stopped", outcome.solution)

    monkeypatch.setattr(extensive, "_TURN_SECONDS", 0.0)
    monkeypatch.setattr(HighsSolver, "_solve_integer", endless_at_first)
    result = vppdecomp.solve(case, method="ef-split", gap=0)
    assert (result.status, [turns.index(turn) for turn in turns]) == ("gap_reached", [0, 1, 0])
    assert result.objective == pytest.approx(optimum)


def test_the_time_limit_counts_from_the_start_of_the_command(monkeypatch):
    monkeypatch.setenv(launch.START_VARIABLE, str(time.time() - 1000))
    assert clock.Clock(limit=999, spent=launch.seconds_since_start()).expired


@pytest.mark.parametrize("method", ["ef", "ph by MILPs"])
def test_a_solver_error_ends_the_run_and_keeps_the_folder(tiny, begun, monkeypatch, method):
    monkeypatch.setattr(tempfile, "tempdir", str(begun.parent))  # where the failed program is saved
    for name in ("_solve_integer", "solve_linear"):
        monkeypatch.setattr(HighsSolver, name, lambda *arguments: Outcome("failed", detail="Solve error"))
    with pytest.raises(VppdecompError, match="Solve error") as caught:
        vppdecomp.solve(tiny, gap=0, **METHODS[method])
    assert caught.value.exit_code == 1
    earlier = vppdecomp.load_result(begun)
    result = vppdecomp.solve(tiny, gap=0, out=begun, resume=True, **METHODS[method])
    assert "Solve error" in result.summary["failure"]
    assert (result.status, result.objective) == ("stalled", earlier.objective)


@pytest.mark.parametrize("method", ["ef", "ef-split"])
def test_an_extensive_form_beyond_the_memory_is_refused_up_front(hard, tmp_path, monkeypatch, method):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "200")
    with pytest.raises(InputError, match=r"needs about \d\.\d GB, and 0.2 GB is available. Use --method ph"):
        vppdecomp.solve(hard, method=method, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_solver_threads_stay_within_the_cores(monkeypatch):
    monkeypatch.setattr(extensive.os, "sched_getaffinity", lambda process: {0}, raising=False)
    used, solve = [], HighsSolver.solve

    def noting(self, program, effort, *rest):
        used.append(effort.threads)
        return solve(self, program, effort, *rest)

    monkeypatch.setattr(HighsSolver, "solve", noting)
    assert vppdecomp.solve(INSTANCES / "farmer", method="ef", threads=64).status == "gap_reached"
    assert used == [1]


def test_the_shell_of_an_interactive_allocation_is_no_rank(monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    assert not launch.needs_launch(4)
    monkeypatch.setenv("SLURM_PTY_PORT", "1")
    monkeypatch.delenv("SLURM_TASK_PID", raising=False)
    assert launch.needs_launch(4)
