"""Bounds stay proven, and messages stay useful, when solves go wrong."""

from dataclasses import replace
from itertools import count

import highspy
import numpy as np
import pytest
from plants import LITHIUM, assert_brackets, small_case

import vppdecomp
from vppdecomp.engine.problem.stack import stack
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.solvers import Effort, Outcome, make_solver
from vppdecomp.engine.solvers.highs import HighsSolver
from vppdecomp.models.vpp.model import VppModel


@pytest.fixture(scope="module")
def case():
    return small_case(11, 6, (2, 3, 1), market={"bidding": "fixed"})


@pytest.fixture(scope="module")
def optimum(case):
    return vppdecomp.solve(case, method="ef", gap=0).objective


@pytest.mark.slow
@pytest.mark.parametrize("status", ["failed", "stopped"])
@pytest.mark.parametrize(
    ("method", "every"), [("solve_linear", 23), ("_solve_integer", 2), ("_solve_integer", 1)]
)
def test_every_reported_bound_survives_failed_solves(monkeypatch, case, optimum, method, every, status):
    real, calls, broken = getattr(HighsSolver, method), count(1), []

    def unreliable(self, *arguments, **options):
        if next(calls) % every:
            return real(self, *arguments, **options)
        broken.append(status)
        return Outcome(status)

    monkeypatch.setattr(HighsSolver, method, unreliable)
    result = vppdecomp.solve(case, method="ph", oracles=False, bundle=1, gap=0, max_iterations=16)
    assert broken
    assert_brackets(result, optimum)
    assert (result.progress["bound"].dropna() >= optimum - 1e-4).all()


def test_a_milp_cut_short_counts_with_its_bound_not_its_incumbent(monkeypatch, case, optimum):
    real = HighsSolver._solve_integer
    monkeypatch.setattr(
        HighsSolver,
        "_solve_integer",
        lambda self, program, effort, *rest: real(self, program, replace(effort, gap=0.9), *rest),
    )
    assert_brackets(
        vppdecomp.solve(case, method="ph", oracles=False, bundle=1, gap=0, max_iterations=16), optimum
    )


def test_a_scenario_that_always_fails_is_named_and_saved(monkeypatch, case, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    real, doomed = HighsSolver.solve_linear, case.model.problem().program(2)

    def unreliable(self, program, *arguments, **options):
        same = np.array_equal(program.row_lower[: len(doomed.row_lower)], doomed.row_lower)
        return Outcome("failed") if same else real(self, program, *arguments, **options)

    monkeypatch.setattr(HighsSolver, "solve_linear", unreliable)
    with pytest.raises(vppdecomp.VppdecompError, match=r"solver failed .* scenario 'price p0, wind wind2"):
        vppdecomp.solve(case, method="ph", oracles=False, bundle=1)
    assert "ROWS" in next(tmp_path.glob("*.mps")).read_text()


def test_a_milp_stopped_before_it_starts_proves_nothing_false(case, optimum):
    problem = case.model.problem()
    program = stack(problem, np.arange(problem.tree.leaves)).program
    for sign in (1, -1):
        # An offset moves the optimum to either side of the 0 that HiGHS shows before it has a bound.
        shifted = replace(program, offset=sign * 1e6)
        for seconds in (0.0, 1e-3, 5e-3, 2e-2):
            assert make_solver(clock=Clock(seconds)).solve(shifted).bound <= sign * 1e6 - optimum + 1e-3


def test_the_thread_count_may_change_between_solves(case, optimum):
    problem = case.model.problem()
    program = stack(problem, np.arange(problem.tree.leaves)).program
    for threads in (2, 1):
        assert make_solver().solve(program, Effort(threads=threads)).objective == pytest.approx(-optimum)


@pytest.mark.parametrize("method", ["ef", "ef-split", "ph"])
def test_an_infeasible_scenario_is_named_with_its_limits(method):
    result = vppdecomp.solve(small_case(periods=1, battery=[LITHIUM | {"final_kwh": 25.0}]), method=method)
    assert (result.status, result.objective, result.bound) == ("infeasible", None, None)
    for part in ("scenario 'price p0, wind wind0, pv pv0'", "battery[lithium].reach_final_level", "charge"):
        assert part in result.summary["message"]


def test_a_plan_that_fails_its_audit_is_not_stored(monkeypatch, case, tmp_path):
    real = VppModel.tabulate_in_pieces

    def flattering(self, plan, world):
        for tables in real(self, plan, world):
            tables["schedules"]["surplus_mw"] += 1
            yield tables

    monkeypatch.setattr(VppModel, "tabulate_in_pieces", flattering)
    with pytest.raises(vppdecomp.VppdecompError, match="failed its audit"):
        vppdecomp.solve(case, method="ph", oracles=False, max_iterations=3, out=tmp_path)
    assert not list(tmp_path.glob("summary.json")) + list(tmp_path.glob("bids.csv"))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ef", "ph"])
def test_a_second_solver_agrees(method):
    case = small_case(2, 3, (1, 2, 1))
    optimum = vppdecomp.solve(case, method="ef", gap=0).objective
    result = vppdecomp.solve(case, method=method, solver="scip", oracles=False, gap=0.01)
    assert result.status == "gap_reached"
    assert_brackets(result, optimum)


def test_an_unknown_solver_is_refused_with_the_nearest_name(case):
    with pytest.raises(vppdecomp.InputError, match="Did you mean 'gurobi'"):
        vppdecomp.solve(case, solver="gurobbi")


def test_an_unknown_status_is_never_taken_for_infeasible(monkeypatch, case):
    statuses = iter([highspy.HighsModelStatus.kUnboundedOrInfeasible])
    monkeypatch.setattr(
        highspy.Highs, "getModelStatus", lambda _: next(statuses, highspy.HighsModelStatus.kUnknown)
    )
    assert make_solver().solve_linear(case.model.problem().program(0)).status == "failed"
