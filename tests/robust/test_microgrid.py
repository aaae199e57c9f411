import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import ROOT, SHARED, needs_shared

from vppdecomp import backtest, load_case, solve
from vppdecomp.errors import InputError

CALL = {"call": [{"day": "2030-01-06", "start": 4}]}
PLAN = ["setpoint_mw", "regulation_mw", "reserve_mw"]


@pytest.fixture(scope="module")
def study(multimarket_case):
    return backtest(multimarket_case(0, CALL), start="2030-01-05")


@pytest.mark.slow
def test_the_bill_follows_from_the_periods(study, microgrid_series):
    bill, periods = study.tables["summary"].set_index("item"), study.tables["periods"]
    assert list(bill.index) == [
        "total_cost",
        "energy_charge",
        "demand_charge",
        "ancillary_revenue",
        "wear_cost",
    ]
    actual = {name: frame["value"].to_numpy()[-32:] for name, frame in microgrid_series(0).items()}
    for strategy, rows in periods.groupby("strategy"):
        imported = rows["power_mw"].to_numpy() + actual["load"] - actual["pv"]
        starts = [0.6] if strategy == "rule" else [0.6] * 4
        restored = (sum(starts) - rows["energy_mwh"].to_numpy()[7::8][-len(starts) :].sum()) / 0.95
        offered = (
            rows["regulation_mw"] * actual["regulation_price"] + rows["reserve_mw"] * actual["reserve_price"]
        )
        parts = [
            60 * (3 * imported.sum() + restored),
            3785 * imported.max(),
            3 * offered[rows["unserved_mwh"] == 0].sum(),
        ]
        assert list(bill[strategy][1:4]) == pytest.approx(parts)
        assert bill[strategy]["total_cost"] == pytest.approx(
            np.dot(parts, [1, 1, -1]) + bill[strategy]["wear_cost"]
        )
    assert bill["rlabs"]["ancillary_revenue"] > 0


@pytest.mark.slow
def test_settlement_follows_each_sample_with_true_losses(study, microgrid_series):
    series, periods = microgrid_series(0), study.tables["periods"].query("strategy == 'rlabs'")
    signal, use = (
        series["signal"]["value"].to_numpy().reshape(64, 6)[-32:],
        series["reserve_use"]["value"][-32:],
    )
    for row, samples, called in zip(periods.itertuples(), signal, use, strict=True):
        if row.period == 0:
            level = 0.6
        asked = row.setpoint_mw - samples * row.regulation_mw - called * row.reserve_mw
        for power in asked if row.role == "free" else [row.power_mw] * 6:
            level = np.clip(level + 0.5 * (0.95 * power if power > 0 else power / 0.9), 0.1, 1.1)
        assert row.energy_mwh == pytest.approx(level)


def test_every_strategy_answers_the_call(study):
    called = study.tables["periods"].query("role == 'call'").set_index("strategy")
    assert set(called["day"]) == {"2030-01-06"}
    assert list(called["power_mw"]) == pytest.approx([-0.15] * 3)
    assert list(called.loc[["rule", "deterministic"], "energy_mwh"]) == pytest.approx([0.6, 0.6])


def test_a_day_s_plan_knows_nothing_of_that_day_or_later(study, multimarket_case, microgrid_series):
    mixed = {
        name: frame.where(frame["time"] < "2030-01-07", microgrid_series(1)[name])
        for name, frame in microgrid_series(0).items()
    }
    other = backtest(multimarket_case(0, CALL | {"series": mixed}), start="2030-01-07")
    before, after = (
        found.tables["periods"].query("strategy != 'rule'").set_index("day") for found in (study, other)
    )
    assert np.array_equal(before.loc["2030-01-07", PLAN], after.loc["2030-01-07", PLAN])
    assert not np.allclose(before.loc["2030-01-08", PLAN], after.loc["2030-01-08", PLAN])


def test_plans_and_settlement_share_no_sample_of_a_recording(multimarket_case):
    recording = pd.Series(np.linspace(-1, 1, 48))
    history, day = (
        multimarket_case(0, {"series.signal": recording}).model.day.history,
        datetime.date(2030, 1, 8),
    )
    assert history.before("signal", day).max() < 0 < history.on("signal", day).min()


def test_a_breach_is_reported_and_not_paid(multimarket_case):
    steady = {"series.signal": pd.Series(np.repeat([0.0, 1.0], 24)), "market.reserve": False}
    found = backtest(multimarket_case(0, steady), start="2030-01-08")
    rows = found.tables["periods"].query("strategy == 'rlabs'")
    assert found.figures["rlabs"]["days_with_a_breach"] == 1
    assert found.figures["rlabs"]["lowest_mwh"] == pytest.approx(0.1)
    assert found.figures["rlabs"]["days_inside_set"]["signal"] == 0
    assert found.tables["summary"]["rlabs"][3] < 3 * 15 * rows["regulation_mw"].sum()
    assert "ran into a limit on 1 of 1 days" in found.summary["notes"][0]


def test_files_from_other_dates_are_lined_up_by_shift_days(multimarket_case, microgrid_series):
    prices = microgrid_series(0)["reserve_price"]
    earlier = {"file": prices.assign(time=prices["time"] - pd.Timedelta(days=100))}
    apart = multimarket_case(0, {"series.reserve_price": earlier})
    assert any("shift_days" in warning for warning in apart.warnings)
    with pytest.raises(InputError, match=r"no day is in every file.*reserve_price 2029-09-23.*shift_days"):
        backtest(apart)
    lined_up = multimarket_case(0, {"series.reserve_price": earlier | {"shift_days": 100}})
    assert lined_up.input_hashes == multimarket_case(0).input_hashes


@pytest.mark.slow
def test_a_resumed_backtest_adds_days_to_the_same_bill(study, multimarket_case, tmp_path):
    case, done = multimarket_case(0, CALL), []
    backtest(case, start="2030-01-05", end="2030-01-07", out=tmp_path / "month")
    whole = backtest(case, start="2030-01-05", out=tmp_path / "month", resume=True, progress=done.append)
    assert [point.resumed for point in done] == [True, True, True, False]
    assert whole.figures["total_cost"] == pytest.approx(study.figures["total_cost"])


def test_the_first_day_has_nothing_to_plan_from(multimarket_case):
    with pytest.raises(InputError, match="the data allows 2030-01-02 to 2030-01-08"):
        backtest(multimarket_case(), start="2030-01-01")


@pytest.mark.slow
def test_two_ranks_give_the_same_bill_and_plan(study, multimarket_case):
    spread = backtest(multimarket_case(0, CALL), start="2030-01-05", ranks=2)
    assert spread.summary["ranks"] == 2
    assert spread.figures["total_cost"] == pytest.approx(study.figures["total_cost"])
    alone, together = solve(multimarket_case()), solve(multimarket_case(), ranks=2)
    assert together.summary["ranks"] == 2
    pd.testing.assert_frame_equal(together.schedule, alone.schedule, check_dtype=False)


@pytest.mark.slow
@needs_shared
def test_the_pjm_case_settles_a_day_with_a_call(tmp_path):
    script = ROOT / "scripts/papers/pjm_case.py"
    subprocess.run([sys.executable, script, SHARED / "data", tmp_path / "pjm.toml"], check=True)
    found = backtest(load_case(tmp_path / "pjm.toml"), start="2025-08-05", end="2025-08-05")
    days = found.tables["days"].set_index("strategy")
    assert (days["call_shortfall_mwh"] == 0).all()
    assert days.loc["rlabs", "ancillary_revenue"] > 0
    assert days.loc["rlabs", "wear_cost"] > days.loc["rlabs", "wear_cost_of_means"]
