"""Whatever fails inside a method, its best plan is stored."""

import json
import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from plants import assert_brackets, series, small_case
from support import INSTANCES
from two_stage import random_problem, solved

import vppdecomp
from vppdecomp.engine.methods import run_method
from vppdecomp.engine.options import Options
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.state import Search
from vppdecomp.engine.solvers.highs import HighsSolver

METHODS = {
    "ph": {"method": "ph"},
    "ph by MILPs": {"method": "ph", "oracles": False},
    "benders": {"method": "benders"},
    "ef": {"method": "ef"},
    "ef-split": {"method": "ef-split"},
}


@pytest.fixture(scope="module")
def plant():
    return small_case(11, 6, (2, 3, 1), market={"bidding": "fixed"})


@pytest.fixture(scope="module")
def farmer():
    return vppdecomp.load_case(INSTANCES / "farmer")


def fail_after_the_first_plan(monkeypatch, error, before=lambda search: None):
    real = Search.stop_reason

    def failing(search):
        status = real(search)
        if math.isfinite(search.incumbent.objective):
            before(search)
            raise error
        return status

    monkeypatch.setattr(Search, "stop_reason", failing)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_plan_is_stored_and_the_run_can_be_resumed(plant, farmer, method, tmp_path, monkeypatch, caplog):
    case = farmer if method == "benders" else plant
    optimum = vppdecomp.solve(case, method="ef", gap=0).objective
    with monkeypatch.context() as patch:
        fail_after_the_first_plan(patch, ZeroDivisionError("oops"))
        vppdecomp.solve(case, gap=0, out=tmp_path, **METHODS[method])
    stored = vppdecomp.load_result(tmp_path)
    if stored.bound is not None:
        assert_brackets(stored, optimum)
    assert stored.summary["audit"] == "passed" and len(stored.scenarios) == stored.summary["scenarios"]
    assert stored.status == ("gap_reached" if stored.gap == 0 else "stalled")
    assert "ZeroDivisionError: oops" in stored.summary["failure"] and "oops" in caplog.text
    resumed = vppdecomp.solve(case, method="ef", gap=0, out=tmp_path, resume=True)
    assert resumed.objective == pytest.approx(optimum)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ph", "ph by MILPs", "benders"])
def test_the_first_plan_is_checkpointed_at_once(plant, farmer, method, tmp_path, monkeypatch):
    case, first = farmer if method == "benders" else plant, []
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        fail_after_the_first_plan(patch, KeyboardInterrupt, lambda s: first.append(s.incumbent.objective))
        vppdecomp.solve(case, gap=0, out=tmp_path, **METHODS[method])
    assert not (tmp_path / "summary.json").exists()
    resumed = vppdecomp.solve(case, time_limit=1e-6, out=tmp_path, resume=True)
    assert abs(resumed.objective) == pytest.approx(abs(first[0]))


def test_a_plan_that_the_solver_found_just_before_it_failed_is_kept(plant, monkeypatch):
    def failing(*_):
        raise MemoryError

    monkeypatch.setattr(HighsSolver, "_solve_integer", failing)
    result = vppdecomp.solve(plant, method="ef", gap=0)
    assert (result.status, result.summary["audit"]) == ("stalled", "passed")
    assert "out of memory in method ef. Use --method ph" in result.summary["failure"]


def test_a_spoilt_plan_is_not_stored_and_the_failure_is_the_news(plant, tmp_path, monkeypatch):
    def spoil(search):
        search.incumbent.plan.solutions[0][:] += 5

    fail_after_the_first_plan(monkeypatch, ZeroDivisionError("oops"), spoil)
    with pytest.raises(ZeroDivisionError):
        vppdecomp.solve(plant, method="ph", gap=0, out=tmp_path)
    assert not (tmp_path / "summary.json").exists()
    assert len(list(tmp_path.glob("checkpoints/*"))) == 1


def test_the_caller_gets_its_own_error_back_once_the_plan_is_stored(plant, tmp_path):
    def impatient(progress):
        if math.isfinite(progress.objective):
            raise TimeoutError

    with pytest.raises(TimeoutError):
        vppdecomp.solve(plant, method="ph", gap=0, out=tmp_path, progress=impatient)
    assert vppdecomp.load_result(tmp_path).summary["audit"] == "passed"


@pytest.mark.slow
def test_the_command_says_what_failed_even_when_quiet(tmp_path):
    script = (
        "from vppdecomp.engine.benders.decomposition import Decomposition as D\n"
        "D.end_iteration = lambda *_: bytearray(2**62)\n"
        "from vppdecomp.cli import main; main()"
    )
    arguments = ["solve", INSTANCES / "farmer", "--method=benders", "--quiet", "--out", tmp_path]
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")
    assert "out of memory in method benders" in done.stderr and "Traceback" not in done.stderr
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "stalled"


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_scenarios_of_equal_cost_leave_the_risk_threshold_a_rho():
    """Power is worth less than nothing, so all wind is curtailed, and the tail's weights never move."""
    prices = series(np.array([[-30.0], [-80.0], [-10.0], [-55.0]]), "p")
    case = small_case(
        3,
        4,
        (1, 3, 0),
        scenarios={"price": prices},
        market={"bidding": "fixed", "curtailment": True},
        risk={"weight": 0.5, "confidence": 0.6},
    )
    result = vppdecomp.solve(case, method="ph", gap=1e-6)
    assert result.status == "gap_reached" and "failure" not in result.summary
    assert_brackets(result, vppdecomp.solve(case, method="ef", gap=0).objective)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("field", "factor"), [("rho", 0.0), ("multipliers", np.nan)])
def test_hedging_goes_on_from_a_state_that_is_spoilt(field, factor):
    problem = random_problem(1)
    duals = solved(problem, "ph", bundle=1, gap=0, max_iterations=3)[1].read_duals()
    spoilt = replace(duals, **{field: factor * getattr(duals, field)})
    search = Search(problem, Options(bundle=1), World.alone(), Clock())
    search.read_duals = lambda: spoilt
    assert run_method(search, "ph") == "gap_reached"
    assert search.incumbent.bound <= solved(problem, "ef")[1].incumbent.objective + 1e-6
