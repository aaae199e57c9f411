"""Every solver gives the same answers, keeps its work when it is stopped, and takes its own options."""

import json
import shutil
import threading
from dataclasses import replace
from importlib.util import find_spec
from itertools import product

import numpy as np
import pytest
from scipy.sparse import csr_array
from support import INSTANCES, run_cli

import vppdecomp
from vppdecomp.engine.methods import run_method
from vppdecomp.engine.options import Options, command_flags
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.violation import violation
from vppdecomp.engine.ranks.clock import Clock, catch_signals, request_stop
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.state import Search
from vppdecomp.engine.solvers import Effort, Tuning, make_solver
from vppdecomp.engine.solvers.others import glpk
from vppdecomp.engine.solvers.through_pyomo import PyomoSolver
from vppdecomp.errors import InputError

FARMER = INSTANCES / "farmer"
FOUND = {
    "gurobi": find_spec("gurobipy"),
    "cplex": find_spec("cplex"),
    "scip": find_spec("pyscipopt"),
    "cbc": shutil.which("cbc"),
    "glpk": shutil.which("glpsol"),
}


def installed(*names):
    return [
        pytest.param(name, marks=pytest.mark.skipif(not FOUND.get(name, True), reason="not installed"))
        for name in names
    ]


OTHERS = installed(*FOUND)
ALL = [*installed("highs", "appsi_highs"), *OTHERS]


def program_of(cost, upper, rows, row_lower, row_upper, whole=False, offset=0.0):
    cost, row_lower, row_upper = (np.array(part, dtype=float) for part in (cost, row_lower, row_upper))
    matrix, ones = csr_array(np.array(rows, dtype=float).reshape(-1, len(cost))), np.ones(len(cost))
    return Program(cost, 0 * ones, upper * ones, ones * whole > 0, matrix, row_lower, row_upper, offset)


def knapsacks(items, sacks, offset=0.0):
    """Values follow weights, which makes good solutions easy to find and the best hard to prove."""
    random = np.random.default_rng(items)
    weights = random.integers(1, 1000, (sacks, items))
    values = weights.mean(axis=0) + random.uniform(0, 500, items)
    return program_of(-values, 1, weights, [-np.inf] * sacks, weights.sum(axis=1) / 2, True, offset)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("money", [1e-9, 1e9])
def test_a_milp_has_the_optimum_of_brute_force(name, money):
    program = knapsacks(12, 3, offset=700)
    points = np.array(list(product((0, 1), repeat=12)))
    optimum = (
        points[(program.matrix @ points.T <= program.row_upper[:, None]).all(axis=0)] @ program.cost
    ).min()
    priced = replace(program, cost=money * program.cost, offset=money * 700)
    outcome = make_solver(name).solve(priced, start=np.zeros(12))
    assert outcome.objective / money == pytest.approx(optimum + 700)
    assert outcome.bound / money == pytest.approx(optimum + 700, rel=2e-4 if name == "appsi_highs" else 1e-8)


@pytest.mark.parametrize("name", [*ALL, "pyomo's newer interface"])
def test_an_lp_is_proven_by_duals_of_rows_of_every_kind(name):
    rows = [[1, 1, 1], [1, -1, 0], [0, 0, 2], [0, 0, 0], [1, 2, 3]]
    program = program_of(
        [1, 2, 4], np.inf, rows, [9, -1, 2, -1, -np.inf], [9, 2, np.inf, 1, np.inf], offset=-5
    )
    solver = PyomoSolver("highs", Clock(), Tuning()) if " " in name else make_solver(name)
    first = solver.solve_linear(program)
    for outcome in (first, solver.solve_linear(program, first.basis)):
        assert (outcome.status, outcome.objective, outcome.bound) == ("optimal", *[pytest.approx(10)] * 2)
        assert outcome.row_duals == pytest.approx([1.5, -0.5, 1.25, 0, 0])


@pytest.mark.parametrize("name", ["highs", *OTHERS])
@pytest.mark.parametrize("whole", [False, True])
def test_odd_programs_get_their_true_status(name, whole):
    solve = make_solver(name).solve
    assert solve(program_of([1, 1], 5, [[0, 0], [1, 1]], [1, 1], [2, 2], whole)).status == "infeasible"
    assert solve(program_of([1, 1], 5, [[1, 1]], [11], [np.inf], whole)).status == "infeasible"
    assert solve(program_of([-1, 0], np.inf, [[1, -1]], [0], [3], whole)).status == "unbounded"
    assert solve(program_of([-1, 1], 2.5, [], [], [], whole)).bound == pytest.approx(-2 if whole else -2.5)
    assert solve(program_of([1, 1], 5, [[2, 2]], [3], [3], whole)).status == (
        "infeasible" if whole else "optimal"
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
def test_a_loose_gap_gets_the_solver_s_own_bound_in_one_solve(name, monkeypatch):
    program, calls = knapsacks(40, 4, offset=3000), []
    relaxed, optimum = make_solver().solve_linear(program).bound, make_solver().solve(program).objective
    kind = type(make_solver(name))
    real = kind._solve_integer
    monkeypatch.setattr(kind, "_solve_integer", lambda *given: calls.append(1) or real(*given))
    search = Search(Problem.single(program), Options(solver=name, gap=0.2), World.alone(), Clock())
    assert (run_method(search, "ef"), len(calls)) == ("gap_reached", 1)
    assert relaxed - 0.01 <= search.incumbent.bound <= optimum + 1e-6


def stopped_after(seconds, status, program, name):
    search = Search(Problem.single(program), Options(solver=name, gap=0), World.alone(), Clock())
    with catch_signals():
        if status == "time_limit":
            search.clock.limit = search.clock.elapsed + seconds
        else:
            threading.Timer(seconds, request_stop).start()
        assert run_method(search, "ef") == status
    return search.incumbent


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.parametrize("status", ["time_limit", "interrupted"])
def test_a_stopped_search_keeps_its_plan_and_bound(name, status, monkeypatch):
    monkeypatch.setattr(glpk, "_FIRST_SECONDS", 1)
    program = knapsacks(200, 25)
    # No solver finishes this, and a busy machine gets longer to find a first plan.
    attempts = (stopped_after(seconds, status, program, name) for seconds in (0.4, 1.6, 6.4))
    incumbent = next(found for found in attempts if found.gap < np.inf)
    assert violation(program, incumbent.plan.solutions[0]) < 1e-6
    assert make_solver().solve_linear(program).bound - 0.01 <= incumbent.bound < incumbent.objective


def test_a_search_that_stops_at_the_user_s_own_limit_is_not_repeated():
    options, notes = Options(gap=1e-5, solver_options={"mip_max_nodes": 1}), []
    search = Search(Problem.single(knapsacks(60, 8)), options, World.alone(), Clock())
    search.on_note = notes.append
    assert run_method(search, "ef") == "stalled"
    assert notes == ["The solver stopped short of the gap, at a limit of its own."]


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
def test_hedging_works_with_every_solver(name):
    result = vppdecomp.solve(FARMER, method="ph", solver=name, bundle=1, max_iterations=3)
    assert -116000 < result.bound <= -108390 <= result.objective + 1e-3


@pytest.mark.parametrize("name", installed("gurobi", "cplex"))
def test_a_licence_that_is_too_small_is_explained(name):
    try:
        vppdecomp.solve(vppdecomp.load_case(FARMER, {"sample": 400}), method="ef", solver=name)
    except InputError as error:
        assert "does not cover a program of 2,403 variables" in str(error) and "--solver highs" in str(error)
    else:
        pytest.skip("this licence has no limit")


def test_a_solver_that_is_missing_is_named_with_its_remedy(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr("pyomo.environ.SolverFactory", {})
    monkeypatch.setattr("vppdecomp.engine.solvers.through_pyomo.ModernSolvers", {})
    with pytest.raises(InputError, match=r"no solver 'glpk'.*glpsol on the PATH"):
        make_solver("glpk")


FIRST_PLAN_ONLY = {
    "highs": {"mip_max_improving_sols": 1},
    "gurobi": {"SolutionLimit": 1},
    "cplex": {"mip.limits.solutions": 1},
    "scip": {"limits/solutions": 1},
    "cbc": {"maxSolutions": 1},
    "glpk": {"mipgap": 0.5, "pcost": True},
}


@pytest.mark.parametrize("name", ["highs", *OTHERS])
def test_options_reach_the_solver_and_its_log_comes_on_request(name, capfd):
    for log in (False, True):
        solver = make_solver(name, Clock(30), tuning=Tuning(FIRST_PLAN_ONLY[name], log))
        outcome = solver.solve(knapsacks(200, 25), Effort(light=True))
        assert outcome.bound < outcome.objective < np.inf and not solver.clock.expired
        printed = capfd.readouterr().out
        assert len(printed) > 200 if log else printed == ""


@pytest.mark.parametrize("name", ["highs", *OTHERS])
def test_a_wrong_option_is_refused(name):
    for options in ({"no_such_thing": 1}, dict.fromkeys(FIRST_PLAN_ONLY[name], "many")):
        with pytest.raises(InputError, match=f"solver option: {name[:2]}"):
            vppdecomp.solve(FARMER, method="ef", solver=name, solver_options=options)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["presolve"], "KEY=VALUE"),
        ("presolve=off", "give a mapping"),
        ({"--cuts": True}, "no dashes"),
        ({"seed": [1]}, "a number, a text"),
    ],
)
def test_options_that_are_malformed_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        Options(solver_options=given)


@pytest.mark.slow
def test_options_survive_the_command_line_a_batch_script_and_the_summary(tmp_path):
    options = {
        "presolve": "off",
        "random_seed": 7,
        "mip_detect_symmetry": False,
        "mip_heuristic_effort": 0.25,
    }
    flags = command_flags({"solver_options": options, "solver_log": True})
    run = run_cli("solve", FARMER, "--out", tmp_path / "run", *flags)
    assert run.returncode == 0 and "Running HiGHS" in run.stdout
    stored = json.loads((tmp_path / "run" / "summary.json").read_text())["options"]
    assert (stored["solver_options"], stored["solver_log"]) == (options, True)
    script = vppdecomp.slurm_script(FARMER, solver_options=options, solver_log=True)
    assert len(flags) == 5 and all(flag in script for flag in flags)
