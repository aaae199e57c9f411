"""No option of a solver makes a bound false, and one that holds a solve back is named."""

from importlib.util import find_spec
from itertools import product
from shutil import which

import numpy as np
import pytest
from scipy.sparse import csr_array
from support import INSTANCES

import vppdecomp
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.violation import violation
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.solvers import Effort, Tuning, make_solver
from vppdecomp.engine.solvers.highs import load
from vppdecomp.engine.solvers.through_pyomo import PyomoSolver

FARMER_OPTIMUM = -108390
NEEDS = {"gurobi": "gurobipy", "cplex": "cplex", "scip": "pyscipopt", "cbc": "cbc", "glpk": "glpsol"}
ITEMS = 16


def cases(*rows):
    def is_missing(name):
        return name in NEEDS and not (find_spec(NEEDS[name]) or which(NEEDS[name]))

    return [
        pytest.param(*row, marks=pytest.mark.skipif(is_missing(row[0]), reason="not installed"), id=str(row))
        for row in rows
    ]


@pytest.fixture(scope="module")
def knapsack():
    """The program, and its optimum by brute force."""
    random = np.random.default_rng(5)
    weights, ones = random.integers(10, 100, (3, ITEMS)).astype(float), np.ones(ITEMS)
    cost, room = -weights.mean(axis=0) - random.uniform(0, 20, ITEMS), weights.sum(axis=1) / 2
    points = np.array(list(product((0, 1), repeat=ITEMS)))
    program = Program(cost, 0 * ones, ones, ones > 0, csr_array(weights), np.full(3, -np.inf), room, 0.0)
    return program, (points[(points @ weights.T <= room).all(axis=1)] @ cost).min()


@pytest.fixture(scope="module")
def knapsack_file(knapsack, tmp_path_factory):
    path = tmp_path_factory.mktemp("knapsack") / "knapsack.mps"
    load(knapsack[0]).writeModel(str(path))
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    cases(
        ("highs", {"solve_relaxation": True}),
        ("highs", {"objective_bound": -1e9}),
        ("highs", {"mip_feasibility_tolerance": 0.3}),
        ("appsi_highs", {"mip_rel_gap": 0.5}),
        ("gurobi", {"Cutoff": -1e9}),
        ("cplex", {"mip.tolerances.objdifference": 1e3}),
        ("cplex", {"mip.limits.lowerobjstop": 1e9}),
        ("scip", {"numerics/dualfeastol": 1e-3, "limits/primal": 1e9}),
        ("cbc", {"inc": 1e3}),
        ("cbc", {"direction": "maximize"}),
        ("glpk", {"nomip": True}),
        ("glpk", {"max": True}),
    ),
)
def test_no_bound_or_plan_is_false_under_any_option(knapsack, name, options):
    (program, optimum), heard = knapsack, []
    solver = make_solver(name, tuning=Tuning(options))
    outcome = solver.solve(program, Effort(light=True), watcher=lambda *news: heard.append(news))
    for solution, bound in [*heard, (outcome.solution, outcome.bound)]:
        assert bound <= optimum + 1e-6
        assert solution is None or violation(program, np.round(solution)) < 1e-6
    assert outcome.bound >= make_solver().solve_linear(program).bound - 1e-6
    assert outcome.status == "stopped" or outcome.objective == pytest.approx(optimum)
    assert all(key in solver.caveat for key in options) and not solver.clock.expired


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    cases(
        ("highs", {"solver": "ipx", "presolve": "off", "mip_max_nodes": 10**6}),
        ("gurobi", {"mipfocus": 1, "CoverCuts": 0}),
        ("cplex", {"emphasis.mip": 1, "mip.cuts.gomory": -1}),
        ("scip", {"separating/maxrounds": 0}),
        ("cbc", {"cuts": "off"}),
        ("glpk", {"pcost": True}),
    ),
)
def test_harmless_options_keep_the_solver_s_bound(knapsack, name, options):
    solver = make_solver(name, tuning=Tuning(options))
    assert (solver.solve(knapsack[0]).bound, solver.caveat) == (pytest.approx(knapsack[1]), "")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    cases(
        ("highs", {"objective_target": 1e9}),
        ("highs", {"mip_rel_gap": 0.5}),
        ("gurobi", {"BestObjStop": 1e9}),
        ("cbc", {"increment": 1e3}),
        ("glpk", {"tmlim": 0}),
    ),
)
def test_a_run_that_an_option_holds_back_goes_on_without_it(knapsack, knapsack_file, tmp_path, name, options):
    settings = {"method": "ef", "gap": 0, "solver": name, "out": tmp_path}
    held = vppdecomp.solve(knapsack_file, solver_options=options, **settings)
    assert held.status == "stalled" and "memory" not in held.summary["message"]
    assert f"leave out the solver option {next(iter(options))}=" in held.summary["message"]
    result = vppdecomp.solve(knapsack_file, resume=True, **settings)
    assert (result.status, result.bound) == ("gap_reached", pytest.approx(knapsack[1]))


@pytest.mark.parametrize("method", ["ph", "benders"])
def test_bounds_from_duals_stand_and_the_option_is_named(method):
    options = {"objective_bound": -1e9}
    result = vppdecomp.solve(INSTANCES / "farmer", method=method, solver_options=options)
    assert result.status == "gap_reached" and result.bound - 1e-6 <= FARMER_OPTIMUM <= result.objective + 1e-6
    assert "objective_bound" in result.summary["warnings"][-1]


def test_lps_that_are_cut_short_do_not_make_a_problem_seem_unbounded():
    options = {"simplex_iteration_limit": 1}
    result = vppdecomp.solve(INSTANCES / "farmer", method="benders", solver_options=options)
    assert result.status == "stalled" and "simplex_iteration_limit=1" in result.summary["message"]


@pytest.mark.skipif(not find_spec("gurobipy"), reason="not installed")
def test_an_unknown_option_is_refused_through_pyomo():
    with pytest.raises(vppdecomp.InputError, match="refuses MIPFocus=many"):
        PyomoSolver("gurobi", Clock(), Tuning({"Seed": 1, "MIPFocus": "many"}))
