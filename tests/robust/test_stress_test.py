import numpy as np
import pandas as pd
import pytest
from support import INSTANCES, SHARED, needs_shared

from vppdecomp import evaluate, load_case, solve
from vppdecomp.errors import InputError

LOSSLESS = {"battery.0.charge_efficiency": 1, "battery.0.discharge_efficiency": 1}


def margin(study, limit, column="worst_margin"):
    table = study.tables["summary"]
    return table.loc[table["limit"] == limit, column].min()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", ["throughput", "aggregated"])
def test_the_worst_value_found_is_the_promised_one(request, model, seed):
    result = solve(request.getfixturevalue(f"{model}_case")(seed))
    figures = evaluate(result, samples=20).figures
    assert figures["guarantee_holds"]
    assert figures["worst"] == pytest.approx(result.objective, rel=1e-9)
    low, high = figures["sampled"]["low"], figures["sampled"]["high"]
    assert figures["worst"] - 1e-6 <= low < high <= figures["best"] + 1e-6


@pytest.mark.parametrize("mode", ["down", "up", "directional"])
def test_the_energy_range_found_is_the_promised_one(aggregated_case, mode):
    result = solve(aggregated_case(3, {"market.deployment": mode}))
    found = evaluate(result, samples=1).tables["energy"][1::2]
    for column in ("lowest_mwh", "highest_mwh"):
        assert list(found[column]) == pytest.approx(list(result.batteries[column]))


@pytest.mark.slow
@pytest.mark.parametrize("call", [[], [{"start": 4}]])
def test_multimarket_bounds_are_exact_without_losses_and_safe_with_them(multimarket_case, call):
    for losses in (LOSSLESS, {}):
        result = solve(multimarket_case(1, {"call": call} | losses))
        study = evaluate(result, samples=10)
        found, promised = study.tables["energy"], result.schedule
        spare = np.array(
            [found["lowest_mwh"] - promised["lowest_mwh"], promised["highest_mwh"] - found["highest_mwh"]]
        )
        assert study.figures["guarantee_holds"]
        assert spare.min() > -1e-6
        assert losses is not LOSSLESS or spare.max() < 1e-6


def test_multimarket_cost_is_exact_when_one_day_is_worst_for_energy_and_peak(multimarket_case):
    free_of_budgets = {"budget_lower": -99, "budget_upper": 99}
    result = solve(multimarket_case(0, {"uncertainty": {"load": free_of_budgets, "pv": free_of_budgets}}))
    figures = evaluate(result, samples=1).figures
    assert figures["worst"] == pytest.approx(result.objective, rel=1e-9)
    assert figures["best"] < figures["nominal"] < figures["worst"]


@pytest.mark.slow
def test_schedules_made_with_no_uncertainty_break_under_the_same_stress_test(
    multimarket_case, throughput_case
):
    sets = {"uncertainty.deployment": 0.1, "uncertainty.wind": 0.1}
    careless = solve(load_case(INSTANCES / "aggregated", dict.fromkeys(sets, 0)))
    study = evaluate(careless, overrides=sets, samples=5)
    assert not study.figures["limits_hold"]
    assert max(margin(study, "final energy"), margin(study, "wind to deliver")) < -0.1

    careless = solve(multimarket_case(0, {"uncertainty.width": 0}))
    assert evaluate(careless, samples=5).figures["guarantee_holds"]
    study = evaluate(careless, overrides={"uncertainty.width": 1}, samples=5)
    assert min(margin(study, "least energy"), margin(study, "most energy")) < -0.1
    assert "break limits" in study.summary["notes"][0]

    careless = solve(throughput_case(0, {"uncertainty": {}}))
    figures = evaluate(careless, overrides={"uncertainty.real_time": 0.3}, samples=5).figures
    assert (figures["limits_hold"], figures["promise_holds"]) == (True, False)


@pytest.mark.slow
@pytest.mark.parametrize("call", [[], [{"start": 4}]])
def test_the_swing_margin_covers_what_the_means_do_not(multimarket_case, call):
    bare, covered = (
        solve(multimarket_case(2, {"call": call, "market.cover_swings": on})) for on in (False, True)
    )
    assert evaluate(bare, samples=1).tables["summary"]["swing_margin"].min() < -0.01
    assert evaluate(covered, samples=1).tables["summary"]["swing_margin"].min() >= 0
    assert covered.objective > bare.objective
    assert covered.summary["ancillary_revenue"] > 0


def test_a_signal_loses_energy_by_swinging_although_its_means_are_zero(multimarket_case):
    result = solve(multimarket_case(0, {"uncertainty.signal": {"nominal": 0}}))
    still, swinging = (
        evaluate(
            result, series={"signal": np.tile([size, -size], 24), "reserve_use": np.zeros(48)}, samples=1
        )
        for size in (0.0, 1.0)
    )
    plan = result.schedule[:7]
    power = np.array([plan["setpoint_mw"] + sign * plan["regulation_mw"] for sign in (1, -1)])
    expected = 0.6 + np.cumsum(3 * np.where(power > 0, 0.95 * power, power / 0.9).mean(axis=0))
    assert list(swinging.tables["energy"]["replay_mwh"][:7]) == pytest.approx(list(expected))
    assert still.tables["energy"]["replay_mwh"][6] > expected[6] + 0.05
    assert swinging.figures["replay"]["inside_set"]


def test_a_signal_outside_the_set_is_named(multimarket_case):
    study = evaluate(solve(multimarket_case()), series={"signal": np.ones(48)}, samples=1)
    assert study.figures["guarantee_holds"]
    assert not study.figures["replay"]["inside_set"]
    assert margin(study, "least energy", "replay_margin") < 0
    assert any(
        "signal leaves the set: its value at position 0 is 1" in note for note in study.summary["notes"]
    )


def test_own_prices_come_from_a_file_or_a_case(throughput_case, tmp_path):
    case = throughput_case(1, {"market.regulation": False})
    result, prices = solve(case), case.inputs["day_ahead"]["day_ahead"]
    (1.05 * prices).to_csv(tmp_path / "prices.csv", index=False)
    replay = evaluate(result, series={"day_ahead": tmp_path / "prices.csv"}, samples=1).figures["replay"]
    assert replay["value"] == pytest.approx(1.05 * result.summary["nominal_value"])
    assert replay["inside_set"]
    replay = evaluate(result, case.with_overrides({"prices.day_ahead": 2 * prices}), samples=1).figures[
        "replay"
    ]
    assert replay["value"] == pytest.approx(2 * result.summary["nominal_value"])
    assert not replay["inside_set"]


def test_one_deployment_series_serves_every_asset(aggregated_case):
    result = solve(aggregated_case(0, {"market.deployment": "up"}))
    replay = evaluate(result, series={"deployment": pd.Series(np.zeros(8))}, samples=1).figures["replay"]
    assert replay["value"] == pytest.approx(result.summary["day_ahead_profit"])
    assert replay["series_inside_set"] == {"deployment.b": False, "deployment.w": False}


@pytest.mark.slow
@needs_shared
def test_the_bundled_schedule_replays_on_pjm_s_signal():
    result = solve(INSTANCES / "multimarket")
    study = evaluate(
        result, series={"signal": SHARED / "data" / "pjm-regd" / "regd_2s_2020-07-16.csv"}, samples=5
    )
    assert study.figures["guarantee_holds"]
    # That day has an hour with a mean of −0.54, beyond anything in the synthetic history.
    assert study.figures["replay"]["series_inside_set"] == {"signal": False}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"series": {"deploymnt": np.ones(8)}}, "Did you mean 'deployment'"),
        ({"series": {"deployment": np.ones(5)}}, "series.deployment"),
        ({"series": {"deployment": np.full(8, 90.0)}}, "must be a share"),
        ({"series": {"up": "absent.csv"}}, "absent.csv"),
        ({"overrides": {"battery.0.max_mwh": 9}}, "can only change uncertainty"),
        ({"overrides": {"uncertainty.wnd": 0.1}}, "Did you mean 'wind'"),
    ],
)
def test_bad_requests_are_explained(aggregated_case, arguments, message):
    with pytest.raises(InputError, match=message):
        evaluate(solve(aggregated_case()), **arguments)
