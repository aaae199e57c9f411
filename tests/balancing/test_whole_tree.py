"""`balancing` by nested cuts: on the whole tree, and on listed ones."""

import numpy as np
import pandas as pd
import pytest
from support import INSTANCES, SHARED, needs_shared

from vppdecomp import InputError, evaluate, load_case, load_result, solve, write_report

BUNDLED = INSTANCES / "balancing"
VARIANTS = [
    {},
    {"demand.longest_delay_minutes": 5, "demand.shift_in_surplus": False},
    {"demand.arrivals_in_balance": False, "demand.max_kw": 1.25},
    {"battery.1.final_kwh": 0.05},
    {"demand.enabled": False, "market.discharge_while_spilling": False},
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    case = load_case(BUNDLED, {"demand.compare": False})
    return load_result(solve(case, max_iterations=8, out=tmp_path_factory.mktemp("whole") / "run").folder)


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(("periods", "leaves"), [(2, "all"), (5, 9)])
def test_cuts_bracket_the_extensive_form(small_case, variant, periods, leaves):
    case = small_case(variant | {"tree.leaves": leaves}, periods=periods)
    found, whole = solve(case, method="sddp", gap=0), solve(case, method="ef", gap=1e-6)
    assert found.bound <= whole.objective + 1e-7 and whole.bound <= found.objective + 1e-7
    assert found.objective == pytest.approx(whole.objective, rel=0.02)
    assert ("proof_holds_for" in found.summary) == (leaves != "all")


@pytest.mark.parametrize("size", [1.0, 1000.0])
def test_without_ramps_it_is_a_linear_program_and_cuts_are_exact(small_case, size):
    case = small_case(
        {"tree.leaves": "all", "battery.0.ramp_kw_per_minute": 1e9, "battery.1.ramp_kw_per_minute": 1e9},
        periods=3,
        size=size,
    )
    found = solve(case, gap=0)
    assert (found.objective, found.bound) == pytest.approx(
        (solve(case, method="ef", gap=0).objective,) * 2, rel=1e-7
    )
    decision = found.policy.decide(found.policy.start, {"wind_speed": found.schedules["wind_speed"][0]})
    assert decision.state.values["energy_kwh[a]"] == pytest.approx(found.batteries["energy_kwh"][0])


def test_the_first_three_bundled_steps_cost_what_the_extensive_form_found():
    series = pd.read_csv(BUNDLED / "series.csv")[:3]
    overrides = {
        "horizon.periods": 3,
        "wind": {name: series[name] for name in ("mean_speed", "speed_deviation")},
        "market.price.file": series[["price"]],
        "demand.shiftable.file": series[["shiftable_kw"]],
        "demand.compare": False,
    }
    found = solve(load_case(BUNDLED, overrides), gap=1e-4)
    assert found.summary["scenarios"] == 343
    assert found.objective == pytest.approx(1.9626, abs=1e-4)
    assert 1.9619 <= found.bound <= 1.9627


@pytest.mark.slow
def test_the_whole_tree_gives_an_estimate_that_says_what_it_is(run, tmp_path):
    summary = run.summary
    assert (summary["method"], summary["scenarios"], summary["audit"]) == ("sddp", 7**36, "passed")
    assert run.gap == pytest.approx(1 - run.bound / (run.objective + run.objective_error))
    assert summary["paths"] == len(run.scenarios) >= 32
    assert sum(summary["cost_parts"].values()) == pytest.approx(run.objective) == summary["expected_cost"]
    assert run.scenarios["cost"].mean() == pytest.approx(summary["mean_on_paths"])
    page = write_report(run, tmp_path / "report.html").read_text()
    assert "With 95 % confidence, the policy is within" in page and "State of charge" in page


@pytest.mark.slow
def test_the_stored_policy_repeats_a_stored_path_and_runs_on_any_wind(run):
    policy, path = run.policy, run.schedules.query("scenario == 7")
    for speeds, cost in ((path["wind_speed"], run.scenarios["cost"][7]), (np.linspace(0.5, 9, 36), None)):
        state, total = policy.start, 0.0
        for speed in speeds:
            decision = policy.decide(state, {"wind_speed": speed})
            state, total = decision.state, total + decision.objective
            assert min(decision.values["charge_kw[type-a]"], decision.values["discharge_kw[type-a]"]) < 1e-9
        replayed = evaluate(run, series={"wind_speed": list(speeds)}).outcomes["value"][0]
        assert state is None and total == pytest.approx(replayed) == (cost or replayed)


@pytest.mark.slow
@needs_shared
def test_a_real_record_is_cut_into_paths(run):
    record = {"file": SHARED / "data/wind-10min/turbine_scada_2018-02.csv", "column": "Wind Speed"}
    study = evaluate(run, series={"wind_speed": record})
    assert len(study.outcomes) == 28 * 8 and study.outcomes["name"][1] == "2018-02-01 03:00"
    assert (
        study.figures["out_of_sample"]["mean"]["low"] > run.objective
    )  # it is not the wind that was forecast


def test_a_method_that_lists_the_tree_is_given_advice_that_works():
    with pytest.raises(InputError, match=r"2\.7e30 leaves.*--set tree.leaves=50"):
        solve(BUNDLED, method="ph")
    assert load_case(BUNDLED, {"tree.leaves": 50}).model.problem().tree.leaves == 50
