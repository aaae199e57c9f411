"""mpi-sppy's hub and spokes on real ranks, against the extensive form, and each of its traps."""

import json
import math
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from plants import assert_brackets, small_case
from two_stage import solved
from wheel_problems import PROBLEMS, curved_case

import vppdecomp
from vppdecomp.cluster.launch import launch_environment, launch_line
from vppdecomp.engine.solvers import make_solver

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("wheel")


@pytest.fixture(scope="module")
def found(folder):
    command = launch_line(6, [sys.executable, str(Path(__file__).with_name("on_six_ranks.py"))])
    done = subprocess.run(
        command, cwd=folder, env=launch_environment(), capture_output=True, text=True, timeout=240
    )
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    ("name", "problem", "status"),
    [
        ("linear", "linear", "gap_reached"),
        ("integer", "integer", "gap_reached"),
        ("risk", "risk", "gap_reached"),
        ("idle ranks", "risk", "gap_reached"),
        ("linked storage", "linked storage", "iteration_limit"),
        ("uneven rho", "linear", "iteration_limit"),
        ("agreeing", "linear", "iteration_limit"),
        ("stalling", "linked storage", None),
        ("signal", "linear", "interrupted"),
        ("late", "linear", "time_limit"),
    ],
)
def test_a_feasible_plan_and_a_bound_enclose_the_optimum(found, name, problem, status):
    outcome, optimum = found[name], solved(PROBLEMS[problem](), "ef", gap=0)[1].incumbent.objective
    (objective, bound), values = outcome["bracket"], defaultdict(list)
    assert outcome["status"] == status
    assert -math.inf < bound <= optimum + 1e-7 and optimum - 1e-7 <= objective < math.inf
    assert outcome["breach"] < 1e-6
    for variables, chosen in outcome["shared"]:
        for variable, value in zip(variables, chosen, strict=True):
            values[variable].append(value)
    assert max(map(np.ptp, values.values())) < 1e-7


def test_scenarios_that_merely_agree_do_not_stop_it(found):
    assert found["agreeing"]["iterations"] == 8
    assert found["agreeing"]["rho"] == [1e6] * 4


def test_a_node_has_one_rho_whatever_its_scenarios_ask_for(found):
    mean = PROBLEMS["linear"]().tree.probabilities @ (0.2 + np.arange(5))
    assert found["uneven rho"]["rho"] == pytest.approx([mean] * 4)


def test_a_pass_with_an_unfinished_solve_proves_nothing(found):
    problem, solver = PROBLEMS["linear"](), make_solver()
    alone = [solver.solve(problem.program(leaf)).objective for leaf in range(5)]
    assert found["losing solves"]["bracket"][1] == pytest.approx(problem.tree.probabilities @ alone)
    assert found["linear"]["bracket"][1] > found["losing solves"]["bracket"][1] + 1e-3


def test_a_scenario_found_infeasible_after_iteration_0_ends_the_solve(found):
    assert [error.partition(".")[0] for error in found["infeasible"]["errors"]] == [
        "scenario '2' is infeasible"
    ] * 3


def test_an_error_in_one_spoke_reaches_every_rank(found):
    assert ["out of order" in error for error in found["failing"]["errors"]] == [True] * 6


def test_a_curve_with_risk_is_audited_checkpointed_and_resumed_on_other_ranks(found, folder):
    first, resumed = found["first"], vppdecomp.load_result(folder / "run")
    assert (first["iterations"], resumed.summary["iterations"]) == (3, 6)
    assert found["checkpoint"] > 3
    assert first["objective"] <= resumed.objective + 1e-9 and resumed.bound <= first["bound"]
    assert_brackets(resumed, vppdecomp.solve(curved_case(), method="ef", gap=0).objective)
    assert len(resumed.scenarios) == 4
    assert [entry.name for entry in folder.iterdir()] == ["run"]


def test_spokes_need_a_multiple_of_three_ranks():
    with pytest.raises(vppdecomp.InputError, match="multiple of 3"):
        vppdecomp.solve(small_case(), layout="spokes")
