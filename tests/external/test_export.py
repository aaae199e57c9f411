"""Exported files keep the optimum, as HiGHS, SCIP and our own reader find it."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pyscipopt
import pytest
from support import INSTANCES, run_cli

from vppdecomp import InputError, export_case, load_case, solve
from vppdecomp.engine.problem.mps import safe_names
from vppdecomp.engine.problem.stack import stack
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.solvers.highs import HighsSolver

FARMER = INSTANCES / "farmer"


def optimum(case):
    return solve(case, method="ef", gap=0).objective


def small_plant(overrides):
    """Three hours. Free bids would fall from price a to b in the first, to charge for b's peak."""
    price = pd.DataFrame({"a": [30.0, 10, 20], "b": [31.0, 600, 60], "c": [90.0, 10, 21]})
    wind = pd.DataFrame({"calm": [8.0, 0, 2], "gusty": [9.0, 6, 14]})
    series = {"horizon.periods": 3, "wear.model": "none", "scenarios": {"price": price, "wind": wind}}
    return load_case(INSTANCES / "vpp", series | overrides)


def scip_optimum(path):
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.optimize()
    return model.getObjVal()


@pytest.mark.slow
@pytest.mark.parametrize("weight", [0, 0.7])
@pytest.mark.parametrize("bidding", ["fixed", "per-price", "curve"])
def test_every_kind_of_bidding_survives_both_formats(tmp_path, highs_optimum, bidding, weight):
    case = small_plant({"market.bidding": bidding, "risk.weight": weight, "risk.confidence": 0.7})
    expected = pytest.approx(optimum(case), rel=1e-7)
    [mps], smps = export_case(case, tmp_path), export_case(case, tmp_path, format="smps")
    assert highs_optimum(mps) == expected
    assert optimum(mps) == expected
    assert not (again := load_case(smps[0])).warnings
    assert optimum(again) == expected


def test_the_curves_of_that_plant_do_bind():
    assert optimum(small_plant({"market.bidding": "curve"})) < optimum(small_plant({})) - 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["vpp", "balancing", "throughput", "aggregated", "multimarket", "farmer", "reservoir"]
)
def test_every_model_keeps_its_relaxation(tmp_path, highs_optimum, name):
    def relaxation(case):
        problem = case.model.problem()
        outcome = HighsSolver(Clock()).solve_linear(stack(problem, np.arange(problem.tree.leaves)).program)
        return pytest.approx(outcome.objective * (-1 if case.model.sense == "max" else 1), rel=1e-7)

    fewer = {"balancing": {"tree.leaves": 5}, "vpp": {"scenarios": {"price": "price.csv"}}}
    case = load_case(INSTANCES / name, fewer.get(name))
    expected = relaxation(case)
    assert highs_optimum(*export_case(case, tmp_path), relax=True) == expected
    if case.model.problem().tree.leaves > 1:
        assert relaxation(load_case(export_case(case, tmp_path / "tree.smps")[0])) == expected
    else:
        with pytest.raises(InputError, match=r"one scenario.*as MPS"):
            export_case(case, tmp_path, format="smps")


def test_scip_reads_our_smps(tmp_path):
    assert scip_optimum(export_case(FARMER, tmp_path / "farm.smps")[-1]) == pytest.approx(-108390)
    case = small_plant({"market.bidding": "fixed", "risk.weight": 0.5})
    assert scip_optimum(export_case(case, tmp_path / "plant.smps")[-1]) == pytest.approx(optimum(case))


def test_random_bounds_ranges_and_constants_become_plain_rows(farmer, tmp_path):
    values = (
        "RHS COST 500\n R CORN 40\n UP B SELQUOTA 4000\n LO B BUYWHEAT 5\n RHS WHEAT -1e30\n UP B SELWHEAT 9"
    )
    path = farmer(
        cor=("BOUNDS", "RANGES\n    R  CORN  5\nBOUNDS"),
        sto=(" SC MEAN", f" {values}\n SOWCORN COST 100\n SC MEAN"),
    )
    exported = export_case(path, tmp_path / "out", format="smps")
    assert optimum(exported[2]) == pytest.approx(optimum(path))
    assert not load_case(exported[2]).warnings


def test_scenarios_of_different_shapes_have_only_an_mps(tmp_path, highs_optimum):
    source = (INSTANCES / "reservoir" / "model.py").read_text()
    extra = "    if path[0]:\n        model.limits.add(model.level[2] >= 50)\n    return model\n"
    (path := tmp_path / "uneven.py").write_text(source.replace("    return model\n", extra))
    with pytest.raises(InputError, match="same variables and rows in every scenario"):
        export_case(path, tmp_path, format="smps")
    assert [file.name for file in tmp_path.iterdir()] == ["uneven.py"]
    assert highs_optimum(*export_case(path, tmp_path)) == pytest.approx(optimum(path))


def test_names_are_safe_and_distinct():
    names = safe_names(["a b", "a_b", "*x", "rhs", "", "é\nENDATA", "x" * 999, "x" * 999], 8, "c")
    assert len(set(names)) == 8
    assert all(name.isascii() and name.split() == [name] and len(name) < 255 for name in names)
    assert "rhs" not in names and names[2] == "_x"


def test_nothing_is_replaced_unasked(tmp_path):
    shutil.copy(FARMER / "farmer.sto", tmp_path)
    with pytest.raises(InputError, match=r"farmer\.sto exists.*--overwrite"):
        export_case(FARMER, tmp_path, format="smps")
    assert [file.name for file in tmp_path.iterdir()] == ["farmer.sto"]
    assert len(export_case(FARMER, tmp_path, format="smps", overwrite=True)) == 4
    for out, format in (("a.mps", "smps"), ("a.lp", None), ("a", "lp")):
        with pytest.raises(InputError):
            export_case(FARMER, tmp_path / out, format=format)


def optimum_by(reader, path):
    """Of an MPS file, as that solver's own reader understands it."""
    if reader == "scip":
        return scip_optimum(path)
    if reader == "gurobi":
        model = pytest.importorskip("gurobipy").read(str(path))
        model.optimize()
        return model.ObjVal
    if reader == "cplex":
        model = pytest.importorskip("cplex").Cplex(str(path))
        model.solve()
        return model.solution.get_objective_value()
    if not shutil.which(reader):
        pytest.skip(f"{reader} is not installed")
    answer = path.with_suffix(".txt")
    words = [path, "-solve", "-solution", answer] if reader == "cbc" else ["--freemps", path, "-w", answer]
    subprocess.run([reader, *words], check=True, capture_output=True)
    return float(re.search(r"(?:Optimal - objective value|s mip \d+ \d+ o) +(\S+)", answer.read_text())[1])


@pytest.mark.parametrize("reader", ["cbc", "glpsol", "scip", "gurobi", "cplex"])
def test_a_maximum_with_a_constant_has_one_meaning_in_every_solver(tmp_path, reader):
    (source := tmp_path / "gain.mps").write_text(
        "NAME gain\nOBJSENSE\n MAX\nROWS\n N gain\n L room\nCOLUMNS\n M 'MARKER' 'INTORG'\n x gain 3 room 2\n"
        " M 'MARKER' 'INTEND'\n constant gain 1 room 1\nRHS\n R gain -100 room 7\nBOUNDS\n UP B x 9\nENDATA\n"
    )
    assert optimum_by(reader, *export_case(source, tmp_path / "least.mps", minimise=True)) == pytest.approx(
        -110
    )
    if reader not in ("cbc", "glpsol"):
        assert optimum_by(reader, *export_case(source, tmp_path / "most.mps")) == pytest.approx(110)


@pytest.mark.slow
def test_the_command_says_which_solvers_a_maximum_suits(tmp_path):
    run = run_cli("export", INSTANCES / "throughput", "--out", tmp_path)
    assert all(word in run.stdout for word in ("Gurobi", "CBC", "GLPK", "--minimise"))


def test_smps_may_be_negated_too(tmp_path):
    case = small_plant({})
    assert optimum(export_case(case, tmp_path / "a.smps", minimise=True)[0]) == pytest.approx(-optimum(case))


@pytest.mark.slow
def test_the_command(tmp_path, highs_optimum):
    run = run_cli("export", FARMER, "--set", "sample=20", "--out", "deep/ef.mps", cwd=tmp_path)
    assert (run.returncode, run.stdout) == (0, "Wrote deep/ef.mps\n")
    assert highs_optimum(tmp_path / "deep" / "ef.mps") == pytest.approx(
        optimum(load_case(FARMER, {"sample": 20}))
    )
