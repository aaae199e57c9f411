"""What large runs need: tables in pieces, brief folders, and an end when the gap stops closing."""

from dataclasses import replace

import pandas as pd
import pytest
from plants import LITHIUM, UNIT, small_case
from support import INSTANCES

import vppdecomp
from vppdecomp.models.vpp import model, tables


@pytest.fixture
def in_pieces(monkeypatch):
    monkeypatch.setattr(model, "_PIECE_VALUES", 100)


def test_tables_in_pieces_are_those_of_one_piece(tmp_path, request):
    case = small_case(1, 6, (3, 3, 2))
    whole = vppdecomp.solve(case, bundle=1)
    request.getfixturevalue("in_pieces")
    stored = vppdecomp.solve(case, bundle=1, out=tmp_path)
    assert len(list((tmp_path / "thermal.parquet").iterdir())) == 6
    assert stored.objective == pytest.approx(whole.objective, rel=1e-12)
    for name, table in whole.tables.items():
        pd.testing.assert_frame_equal(stored.tables[name], table, check_dtype=False)


def test_a_brief_run_keeps_bids_and_profits_only(tmp_path, in_pieces):
    result = vppdecomp.solve(small_case(1, 6, (3, 3, 2)), gap=0.05, keep="brief", out=tmp_path)
    assert set(vppdecomp.load_result(tmp_path).tables) == {"bids", "scenarios"}
    assert not (tmp_path / "checkpoints").exists()
    assert result.scenarios.profit @ result.scenarios.probability == pytest.approx(result.objective)


def test_a_brief_run_still_audits_its_last_scenario(in_pieces, monkeypatch):
    def overfilled(plant, plan):
        schedules = plan.solutions.copy()
        schedules[plan.leaves == 17, -1] = 100.0
        return tables.scenario_tables(plant, replace(plan, solutions=schedules))

    monkeypatch.setattr(model, "scenario_tables", overfilled)
    with pytest.raises(vppdecomp.VppdecompError, match=r"failed its audit.*price p2, wind wind2, pv pv1"):
        vppdecomp.solve(small_case(1, 6, (3, 3, 2)), gap=0.05, keep="brief")


@pytest.mark.slow
def test_a_site_that_cannot_reach_its_gap_ends_and_says_how_to_go_on():
    result = vppdecomp.solve(INSTANCES / "site", gap=1e-5)
    assert result.status == "stalled" and result.summary["iterations"] < 300
    accepted = result.summary["message"].split("--gap ")[1].split()[0]
    assert "--resume" in result.summary["message"]
    assert vppdecomp.solve(INSTANCES / "site", gap=accepted).status == "gap_reached"
    assert result.progress[["primal_residual", "dual_residual", "rho"]].iloc[-1].gt(0).all()


@pytest.mark.slow
@pytest.mark.parametrize("bidding", ["curve", "fixed"])
def test_a_run_with_no_time_even_to_compile_still_has_an_audited_plan(bidding):
    assets = {
        "thermal": [UNIT, UNIT | {"name": "on", "initial_mw": 5.0}],
        "battery": [LITHIUM | {"initial_kwh": 1.0}],
    }
    case = small_case(
        4, 6, (3, 2, 2), market={"bidding": bidding, "curtailment": True}, grid={"export_mw": 9.0}, **assets
    )
    result = vppdecomp.solve(case, time_limit=1e-6)
    assert (result.status, result.summary["audit"], result.bound) == ("time_limit", "passed", None)
    assert result.objective <= vppdecomp.solve(case, bundle=1).bound


@pytest.mark.slow
def test_a_resumed_run_keeps_the_tables_that_it_is_now_asked_for(tmp_path):
    case = small_case(1, 6, (3, 3, 2))
    vppdecomp.solve(case, gap=0.05, keep="brief", out=tmp_path)
    assert len(vppdecomp.solve(case, gap=0.05, out=tmp_path, resume=True).schedules) == 18 * 6
    vppdecomp.solve(case, gap=1e-6, bundle=1, keep="brief", out=tmp_path, resume=True)
    assert not (tmp_path / "schedules.parquet").exists()
