"""The L-shaped method against the extensive form, brute force and published optima."""

import json
import subprocess
import sys
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array
from support import INSTANCES, SHARED, needs_shared
from two_stage import KINDS, random_problem, solved

from vppdecomp import InputError, load_case, solve
from vppdecomp.cluster.launch import launch_environment, launch_line
from vppdecomp.engine.benders import branching
from vppdecomp.engine.benders.integer import IntegerLShaped
from vppdecomp.engine.benders.memory import Memory
from vppdecomp.engine.benders.subproblems import Subproblems
from vppdecomp.engine.methods import run_method
from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.risk import Risk
from vppdecomp.engine.problem.tree import Tree
from vppdecomp.engine.problem.violation import violation
from vppdecomp.engine.ranks.clock import Clock, catch_signals, request_stop
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.state import Search
from vppdecomp.errors import InfeasibleError


def assert_solves(problem, optimum=None, gap=0):
    optimum = solved(problem, "ef", gap=0)[1].incumbent.objective if optimum is None else optimum
    status, search = solved(problem, gap=gap)
    incumbent, slack = search.incumbent, 1e-6 * abs(optimum)
    assert status == "gap_reached"
    assert incumbent.bound - slack <= optimum <= incumbent.objective + slack
    decisions = set()
    plan = incumbent.plan
    for leaf, solution, cost in zip(plan.leaves, plan.solutions, plan.costs, strict=True):
        program = problem.program(leaf)
        assert violation(program, solution) < 1e-6
        assert program.value(solution) == pytest.approx(cost)
        decisions.add(tuple(solution[program.shared_columns].round(7)))
    assert len(decisions) == 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("risk", [None, Risk(0.7, 0.6)], ids=["mean", "cvar"])
@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_is_that_of_the_extensive_form(seed, risk, kind):
    assert_solves(random_problem(seed, kind, 3 + 2 * seed, risk, only_limits=seed % 2), gap=1e-3 * (seed > 1))


@pytest.mark.slow
def test_samples_and_groups_lead_to_the_optimum_with_cvar():
    assert_solves(random_problem(7, scenarios=250, risk=Risk(2.0, 0.9)))


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_master_that_is_handed_to_the_milp_solver(kind, monkeypatch):
    monkeypatch.setattr(branching, "_MOST_NODES", 1)
    assert_solves(random_problem(5, kind))


def test_integer_recourse_against_brute_force_with_few_milps(monkeypatch):
    problem, points = random_problem(11, "integer recourse", 4), set()

    def cost(leaf, point):
        fixed = problem.program(leaf).fixed(problem.program(leaf).shared_columns, np.array(point))
        rows = LinearConstraint(fixed.matrix, fixed.row_lower, fixed.row_upper)
        found = milp(
            fixed.cost, integrality=fixed.integer, bounds=Bounds(fixed.lower, fixed.upper), constraints=rows
        )
        return found.fun + fixed.offset if found.success else np.inf

    values = [
        problem.tree.probabilities @ [cost(leaf, point) for leaf in range(4)]
        for point in product((0, 1), repeat=4)
    ]
    real = IntegerLShaped._solve_milp
    monkeypatch.setattr(
        IntegerLShaped, "_solve_milp", lambda *args: (points.add(args[1].point.tobytes()), real(*args))[1]
    )
    assert_solves(problem, min(values))
    assert 0 < len(points) < 8


def test_recalled_duals_never_pass_a_scenarios_cost_and_serve_other_scenarios():
    problem = random_problem(2, scenarios=30)
    search = solved(problem)[1]
    subproblems, places = Subproblems(search), np.arange(30)
    point = search.incumbent.plan.solutions[0][problem.program(0).shared_columns]
    memory = Memory(subproblems, 30, World.alone())
    memory.keep(subproblems.solve(places[:15], point), 15)
    recalled, exact = memory.recall(places, point).values, subproblems.solve(places, point).tangents.values
    assert (recalled <= exact + 1e-7).all()
    assert np.isclose(recalled, exact)[15:].any()


def small(costs, rows, limits, upper=np.inf, integer=(False, False)):
    """One shared variable and one other. Each scenario has its own costs and its own limits on the row."""

    def program(leaf):
        bounds, sides = (np.zeros(2), np.full(2, upper)), np.array(limits[leaf], dtype=float)[:, None]
        arrays = (
            np.array(costs[leaf], dtype=float),
            *bounds,
            np.array(integer),
            csr_array([rows], dtype=float),
        )
        return Program(*arrays, *sides, 0.0, (np.arange(1),), ["ahead", "later"], ["cover"])

    return Problem(Tree.fan(np.full(len(limits), 1 / len(limits))), (1,), program)


@pytest.mark.parametrize(
    "problem",
    [
        small([(1, 1)] * 2, (1, 0), [(1, 1), (2, 2)]),
        small([(1, 1)] * 2, (1, 1), [(0, 1), (4, 5)], upper=2.5),
        small([(1, 1)] * 2, (1, 2), [(2, 2), (1, 1)], upper=1.0, integer=(True, True)),
    ],
    ids=["first stage", "recourse", "integers"],
)
def test_scenarios_that_no_decision_suits_are_explained(problem):
    with pytest.raises(InfeasibleError, match=r"no shared decision suits them all.*cover"):
        solved(problem)


@pytest.mark.parametrize("costs", [(1, -1), (-2, 1)], ids=["recourse", "first stage"])
def test_an_unbounded_problem_is_called_so(costs):
    with pytest.raises(InputError, match="unbounded"):
        solved(small([costs] * 2, (-1, 1), [(0, np.inf), (1, np.inf)]))


@pytest.mark.slow
def test_one_rare_scenario_may_be_all_that_bounds_the_problem():
    limits = [(-np.inf, np.inf)] * 200
    limits[1] = (-7, np.inf)
    assert_solves(small([(-1, 0)] * 200, (-1, -1), limits), -7)


def test_problems_that_it_does_not_suit_are_refused_before_anything_is_stored(tmp_path):
    with pytest.raises(InputError, match=r"needs two stages.*12 nodes.*--method ph"):
        solve(INSTANCES / "reservoir", method="benders", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
    with pytest.raises(InputError, match="must be binary, and ahead is not"):
        solved(small([(1, 1)] * 2, (1, 1), [(1, 9), (2, 9)], integer=(False, True)))


def test_scenarios_that_share_nothing_are_solved_one_by_one():
    linked = small([(1, 2)] * 2, (1, 1), [(1, 9), (3, 9)])
    apart = Problem(linked.tree, (0,), lambda leaf: replace(linked.program(leaf), shared=(np.arange(0),)))
    assert solved(apart)[1].incumbent.objective == pytest.approx(2)


@pytest.mark.parametrize("kind", KINDS)
def test_a_signal_at_any_step_leaves_a_true_bracket(kind):
    problem = random_problem(3, kind, 4)
    optimum, statuses = solved(problem, "ef", gap=0)[1].incumbent.objective, set()
    for steps in range(1, solved(problem, gap=0)[1].iteration + 1, 2):
        search = Search(problem, Options(gap=0), World.alone(), Clock())
        search.on_progress = lambda progress, steps=steps: progress.iteration < steps or request_stop()
        with catch_signals():
            statuses.add(run_method(search, "benders"))
        assert search.incumbent.bound - 1e-6 <= optimum <= search.incumbent.objective + 1e-6
    assert "interrupted" in statuses


def test_a_stopped_run_resumes_with_its_plan_and_bound(tmp_path):
    case = load_case(INSTANCES / "farmer")
    first = solve(case, method="benders", gap=0, max_iterations=3, out=tmp_path)
    assert first.status == "iteration_limit"
    assert first.bound < -108390 < first.objective
    heard = []
    second = solve(case, method="benders", gap=0, out=tmp_path, resume=True, progress=heard.append)
    assert heard[0].iteration == 4
    assert first.bound - 1e-6 <= heard[0].bound <= heard[0].objective <= first.objective + 1e-6
    assert (second.status, second.summary["audit"]) == ("gap_reached", "passed")
    assert second.objective == pytest.approx(-108390)


@pytest.mark.slow
def test_three_ranks_agree_with_one_and_build_only_their_own_scenarios():
    def on_ranks(ranks):
        command = launch_line(ranks, [sys.executable, str(Path(__file__).with_name("on_ranks.py"))])
        done = subprocess.run(command, env=launch_environment(), capture_output=True, text=True, timeout=200)
        assert (done.returncode, done.stderr) == (0, "")
        return json.loads(done.stdout)

    for alone, spread in zip(on_ranks(1), on_ranks(3), strict=True):
        assert spread["status"] == alone["status"] == "gap_reached"
        assert spread["bracket"] == pytest.approx(alone["bracket"], rel=1e-7)
        assert spread["owners"] == [[rank] for rank in range(min(3, spread["leaves"]))]


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(("name", "optimum"), [("sslp_5_25_50", -121.6), ("lands2", 227.60375)])
def test_auto_or_benders_proves_a_published_optimum(name, optimum):
    method = "auto" if name.startswith("sslp") else "benders"
    result = solve(SHARED / "data" / "smps" / f"{name}.cor", method=method, gap=0)
    assert (result.status, result.summary["method"]) == ("gap_reached", "benders")
    assert (result.objective, result.bound) == pytest.approx((optimum, optimum))
