"""The stored policy: from Python, in `evaluate`, and in the report."""

import pickle
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from support import INSTANCES, ROOT, run_cli

from vppdecomp import (
    InputError,
    VppdecompError,
    check_case,
    evaluate,
    load_case,
    load_result,
    solve,
    sweep,
    write_report,
)
from vppdecomp.engine.ranks.world import World

pytestmark = pytest.mark.slow

HYDRO = INSTANCES / "hydro"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return load_result(solve(HYDRO, gap=0.01, out=tmp_path_factory.mktemp("hydro") / "run").folder)


def observed_on(result, scenario):
    rows = result.observations.query("scenario == @scenario")
    return [
        dict(rows.query("stage == @stage")[["name", "value"]].to_numpy())
        for stage in range(1, result.policy.stages + 1)
    ]


def test_it_finds_the_state_and_stops_only_on_enough_fresh_paths(run):
    assert set(run.states["name"]) == {"wetness", "stored[upper]", "stored[lower]"}
    assert run.status == "gap_reached" and run.summary["paths"] >= 200 and run.summary["scenarios"] == 18**11
    assert run.gap == pytest.approx(1 - run.bound / (run.objective + run.objective_error)) and run.gap <= 0.01
    assert run.progress["step"].tolist()[-3:] == ["estimate", "assess", "end"]
    assert check_case(HYDRO).facts["state"] == "up to 3 variables"


def test_the_policy_repeats_each_decision_of_a_stored_path(run):
    state, stored = run.policy.start, run.variables.query("scenario == 3")
    for stage, observed in enumerate(observed_on(run, 3), start=1):
        decision = run.policy.decide(state, observed)
        assert decision.values == dict(stored[stored["stage"] == stage][["variable", "value"]].to_numpy())
        state = decision.state
    assert state is None


def test_it_goes_on_from_measured_values_in_the_nearest_regime_or_a_named_one(run):
    policy = run.policy
    second = policy.decide(policy.start).state
    empty = second._replace(values={"wetness": 0.2, "stored[upper]": 0.0, "stored[lower]": 0.0})
    dry = policy.decide(empty, {"shock": -1.6, "gas_price": 102.5})
    assert dry.state.node == "dear" and dry.values["gas"] == 30 and dry.values["unserved"] > 0
    assert dry.objective == pytest.approx(102.5 * 30 + 900 * dry.values["unserved"])
    assert policy.decide(second, {"shock": 0, "gas_price": 102.5}, node="cheap").state.node == "cheap"


@pytest.mark.parametrize(
    ("change", "observed", "message"),
    [
        ({}, {"shok": 0, "gas_price": 1}, "there is no 'shok'.*shock"),
        ({}, {"shock": 0}, "'gas_price' is missing"),
        ({}, {"shock": "dry", "gas_price": 1}, "should be a finite number"),
        ({"stage": 13}, {}, "give 1 to 12"),
        ({"node": "free"}, {"shock": 0, "gas_price": 1}, "no node 'free'"),
        ({}, {"shock": -50, "gas_price": 1}, "stage 2 has no decision"),
    ],
)
def test_a_wrong_question_gets_a_message(run, change, observed, message):
    with pytest.raises(VppdecompError, match=message):
        run.policy.decide(run.policy.decide(run.policy.start).state._replace(**change), observed)


def test_evaluate_runs_it_on_the_users_paths_and_names_those_that_it_cannot_follow(run, tmp_path):
    stored = pd.DataFrame(observed_on(run, 0)[1:])
    shocks = pd.DataFrame({"stored": stored["shock"], "wet": 1.234, "absurd": -50.0})
    shocks.to_csv(tmp_path / "shock.csv", index=False)
    pd.DataFrame(dict.fromkeys(shocks, stored["gas_price"])).to_csv(tmp_path / "gas.csv", index=False)
    series = ["--series", "shock=shock.csv", "--series", "gas_*=gas.csv"]
    done = run_cli("evaluate", run.folder, *series, "--ranks", 2, "--out", "study", cwd=tmp_path)
    assert "On 1 of 3 paths" in done.stdout, done.stderr
    outcomes = pd.read_csv(tmp_path / "study/outcomes.csv").set_index("name")["value"]
    assert outcomes["stored"] == pytest.approx(run.scenarios["objective"][0]) and outcomes["wet"] < run.bound
    assert pd.read_csv(tmp_path / "study/infeasible_paths.csv").to_numpy().tolist() == [[2, "absurd", 2]]
    assert "mean objective is" in write_report(tmp_path / "study").read_text()
    with pytest.raises(InputError, match="also observes 'gas_price'"):
        evaluate(run, series={"shock": shocks})


def test_a_plain_mean_on_other_fresh_paths_agrees_with_the_estimate(run):
    mean = evaluate(run, samples=3000, seed=1).figures["out_of_sample"]["mean"]
    assert mean["low"] <= run.objective <= mean["high"]


def test_the_report_shows_convergence_and_fans_without_running_the_module(tmp_path, monkeypatch):
    case = shutil.copytree(HYDRO, tmp_path / "case")
    solve(case, max_iterations=3, out=tmp_path / "run")
    (case / "model.py").write_text("raise SystemExit")
    monkeypatch.setattr("vppdecomp.report.page.render", lambda figure, kind: b"<svg/>")
    page = write_report(tmp_path / "run").read_text()
    assert all(
        text in page
        for text in ("Convergence", "What each stage hands on", "an estimate from", f"{18**11:,}")
    )
    with pytest.raises(InputError, match="has changed since"):
        load_result(tmp_path / "run").policy  # noqa: B018


@pytest.mark.parametrize(
    ("variable", "fault"), [("gas", "constraint stage.2..meet_demand"), ("hedge", "differs by")]
)
def test_the_audit_finds_a_broken_row_and_foresight(random_stages, variable, fault):
    case = load_case(HYDRO, {"stages": 3}) if variable == "gas" else random_stages(stages=3)
    result = solve(case, gap=0.01)
    tables = {
        name: result.tables[name].copy() for name in ("first_stage", "scenarios", "variables", "observations")
    }
    rows = tables["variables"].query("scenario == 1 and stage == 2 and variable == @variable").index
    tables["variables"].loc[rows, "value"] *= 0.9
    tables["variables"].loc[rows, "value"] += 0.01
    assert re.search(fault, "; ".join(case.model.audit_paths([tables], World.alone(), True).faults))


def test_a_brief_run_keeps_its_policy_and_a_plan_has_none(random_stages):
    brief = solve(random_stages(stages=2), keep="brief")
    assert "variables" not in brief.tables and brief.policy.decide(brief.policy.start).state.stage == 2
    with pytest.raises(InputError, match="no policy; solve the case with --method sddp"):
        solve(random_stages(stages=2), method="ef").policy  # noqa: B018
    assert pickle.loads(pickle.dumps(brief.case.inputs)).keys() == {"module"}


def test_a_sweep_over_risk_gives_errors_and_rising_bounds():
    points = sweep(
        load_case(HYDRO, {"stages": 6}), {"nested_risk.weight": [0, 0.3]}, max_iterations=12
    ).points
    assert points["bound"][1] > points["objective"][0] + points["objective_error"][0]
    assert np.isfinite(points["objective"] + points["objective_error"]).all()


def test_the_guides_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "instances").symlink_to(INSTANCES)
    examples = re.findall(
        r"```python\n(import vppdecomp.*?)```", (ROOT / "docs/guides/policies.md").read_text(), re.DOTALL
    )
    names = {}
    exec("\n".join(examples), names)
    assert names["state"].stage == 4
