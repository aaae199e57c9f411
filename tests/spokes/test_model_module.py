"""Our cases under mpi-sppy's own command line, against published optima and our extensive form."""

import re
import runpy
import subprocess
import sys

import pytest
from support import INSTANCES

import vppdecomp
from vppdecomp.cluster.launch import launch_environment, launch_line
from vppdecomp.engine.sppy import import_quietly
from vppdecomp.sppy_model.refusals import refuse_lost_scenario

MODULE = ["--module-name", "vppdecomp.sppy_model"]
FARMER = -108390  # Birge and Louveaux, section 1.1


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """In this process, on one rank. Returns what was printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    import_quietly("mpisppy.generic.decomp")

    def run(case, *flags):
        monkeypatch.setattr(
            sys, "argv", ["generic_cylinders", *MODULE, "--case", str(INSTANCES / case), *flags]
        )
        runpy.run_module("mpisppy.generic_cylinders", run_name="__main__")
        return capsys.readouterr().out

    return run


def last_bracket(printed):
    return tuple(map(float, re.findall(r"(\S+) +(\S+) +\S+% +\S+\n", printed)[-1]))


def test_its_extensive_form_of_a_multistage_tree_has_our_optimum_and_our_names(command, tmp_path):
    flags = ["--EF", "--EF-solver-name=appsi_highs", "--EF-mipgap=0", "--solution-base-name=best"]
    printed = command("reservoir", "--set", "branching_factors=[2, 3]", "--set=capacity_mwh=700", *flags)
    case = vppdecomp.load_case(INSTANCES / "reservoir", {"branching_factors": [2, 3], "capacity_mwh": 700})
    optimum = vppdecomp.solve(case, method="ef", gap=0).objective
    assert -float(re.search(r"EF objective: (\S+)", printed)[1]) == pytest.approx(optimum)
    names = case.model.problem().program(5).column_names
    assert all(name in (tmp_path / "best_soldir/scenario5.csv").read_text() for name in names)


def test_its_l_shaped_method_proves_the_farmer_s_optimum(command):
    printed = command("farmer", "--lshaped-hub", "--solver-name=highs", "--max-iterations=30")
    assert last_bracket(printed)[0] == pytest.approx(FARMER)


@pytest.mark.slow
def test_its_hub_and_spokes_bracket_the_optimum_of_a_plant(tmp_path):
    case = vppdecomp.new_case("vpp", tmp_path / "plant")
    (case / "price.csv").write_text("period,low,high\n0,20,60\n1,90,40\n")
    (case / "wind.csv").write_text("period,calm,gale\n0,1,7\n1,0,9\n")
    (case / "case.toml").write_text('model = "vpp"\n[scenarios]\nprice = "price.csv"\nwind = "wind.csv"\n')
    flags = ["--solver-name=appsi_highs", "--linearize-proximal-terms", "--lagrangian", "--xhatxbar"]
    flags += ["--rel-gap=0.05", "--max-iterations=10000", "--intra-hub-conv-thresh=-1"]
    line = launch_line(
        3,
        [sys.executable, "-m", "mpi4py", "-m", "mpisppy.generic_cylinders", *MODULE, "--case=plant", *flags],
    )
    done = subprocess.run(
        line, cwd=tmp_path, env=launch_environment(), capture_output=True, text=True, timeout=240
    )
    assert done.returncode == 0, done.stderr
    bound, cost = last_bracket(done.stdout)
    assert bound - 1e-3 <= -vppdecomp.solve(case, method="ef", gap=0).objective <= cost + 1e-3
    assert cost - bound <= 0.051 * abs(bound)


@pytest.mark.parametrize(
    ("case", "flags", "words"),
    [
        ("absent", [], "does not exist"),
        ("farmer", ["--coeff-rho"], "voids the bound"),
        ("vpp", ["--lshaped-hub", "--set", "market.bidding=fixed"], "would solve another problem"),
        ("vpp", ["--scenarios-per-bundle=5"], "needs two stages"),
    ],
)
def test_what_would_go_wrong_is_refused_in_a_sentence(command, capsys, case, flags, words):
    with pytest.raises(SystemExit, match="2"):
        command(case, "--solver-name=appsi_highs", *flags)
    assert words in capsys.readouterr().err


def test_a_rank_count_that_loses_a_scenario_is_refused():
    cylinders = [{"opt_kwargs": {"all_scenario_names": range(15)}}] * 3
    refuse_lost_scenario(cylinders, 30)
    with pytest.raises(vppdecomp.InputError, match="last of 15 scenarios on 11 ranks"):
        refuse_lost_scenario(cylinders, 33)
