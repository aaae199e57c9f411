"""Optima from a separate statement of the model, on real market days."""

import json

import pytest
from plants import assert_brackets
from support import SHARED, needs_shared, run_cli

import vppdecomp

pytestmark = needs_shared
OPTIMA = {
    "vpp-4-depth": 31110.9132,
    "vpp-4-cycle": 31199.4226,
    "vpp-4-none": 33217.7029,
    "vpp-4-cvar": 4493.7317,
    "vpp-4-curve": 4036.0294,
    "vpp-4-fixed": 3486.5774,
    "vpp-quarter-2": 45896.0758,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIMA)
def test_extensive_form_finds_the_optimum(name):
    result = vppdecomp.solve(SHARED / "cases" / name, method="ef", gap=0)
    assert result.status == "gap_reached"
    assert result.objective == pytest.approx(OPTIMA[name], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIMA)
def test_hedging_brackets_the_optimum(name):
    result = vppdecomp.solve(SHARED / "cases" / name, method="ph", bundle=1)
    assert_brackets(result, OPTIMA[name])
    assert result.gap < 0.015


@pytest.mark.slow
@pytest.mark.parametrize(("overrides", "optimum"), [({}, 41502.7733), ({"grid": {}}, 42177.9926)])
def test_a_site_with_demand_with_and_without_its_grid_limit(overrides, optimum):
    case = vppdecomp.load_case(SHARED / "cases/vpp-grid-2", overrides)
    assert vppdecomp.solve(case, method="ef", gap=0).objective == pytest.approx(optimum, rel=1e-6)
    hedged = vppdecomp.solve(case, method="ph", gap=0.005)
    assert_brackets(hedged, optimum)
    assert hedged.gap < 0.015


@pytest.mark.slow
def test_hedging_gives_the_same_on_one_two_and_three_ranks():
    case = vppdecomp.load_case(SHARED / "cases/vpp-site-100", {"risk.weight": 0.4, "grid.export_mw": 30.0})
    results = [vppdecomp.solve(case, gap=0.003, ranks=ranks) for ranks in (1, 2, 3)]
    assert [result.summary["ranks"] for result in results] == [1, 2, 3]
    for result in results:
        assert (result.objective, result.bound) == pytest.approx(
            (results[0].objective, results[0].bound), rel=1e-12
        )


@pytest.mark.slow
def test_bundles_close_a_duality_gap():
    result = vppdecomp.solve(SHARED / "cases/vpp-4-cvar", method="ph")
    assert result.status == "gap_reached"
    assert_brackets(result, OPTIMA["vpp-4-cvar"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "gap", "low", "high"),
    [
        ("vpp-gb-125", 0.001, 13201.0, 13206.3),
        ("vpp-de-1000", 0.001, 43431.9, 43465.4),
        ("vpp-site-100", 0.0025, 44494.4, 44588.2),
        ("vpp-fleet-100", 0.0025, 465566, 479130),
        ("vpp-de-125-cvar", 0.015, 15805.1, 17775.7),
    ],
)
def test_benchmark_cases_reach_their_gap(name, gap, low, high):
    result = vppdecomp.solve(SHARED / "cases" / name, gap=gap)
    assert (result.summary["method"], result.status) == ("ph", "gap_reached")
    assert result.gap <= gap
    assert result.objective <= high
    assert result.bound >= low


@pytest.mark.slow
def test_the_command_certifies_real_days_on_two_ranks(tmp_path):
    done = run_cli(
        "solve", SHARED / "cases/vpp-de-125", "--method", "ph", "--ranks", 2, "--out", tmp_path / "run"
    )
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert summary["gap"] <= 0.001
    assert summary["objective"] <= 35635.2
    assert summary["bound"] >= 35623.3
