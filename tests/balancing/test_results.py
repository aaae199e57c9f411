import json

import numpy as np
import pandas as pd
import pytest
from support import INSTANCES, run_cli

from vppdecomp import load_case, load_result, solve
from vppdecomp.engine.ranks.world import World


@pytest.fixture(scope="module")
def solved(small_case):
    case = small_case({"demand.compare": True, "demand.arrival_share": 0.8}, periods=8, seed=1)
    return case, solve(case, method="ef", gap=0)


def faults_after(solved, table, change):
    case, result = solved
    tables = {name: frame.copy() for name, frame in result.tables.items()}
    tables[table] = change(tables[table])
    return " ".join(case.model.audit(tables, World.alone()).faults)


@pytest.mark.slow
def test_costs_by_resource_add_up_with_and_without_shiftable_demand(solved):
    case, result = solved
    summary, without = result.summary, result.summary["without_shiftable_demand"]
    for figures in (summary, without):
        assert sum(figures["cost_parts"].values()) == pytest.approx(figures["objective"])
        batteries = sum(battery["cost"] for battery in figures["batteries"].values())
        assert batteries == pytest.approx(figures["cost_parts"]["battery_cost"])
    alone = solve(case.with_overrides({"demand.enabled": False}), method="ef", gap=0)
    assert without["objective"] == pytest.approx(alone.objective)
    assert without["cost_parts"]["capacity_cost"] == without["cost_parts"]["shift_cost"] == 0
    assert "without_shiftable_demand" not in alone.summary


@pytest.mark.slow
def test_expected_shifts_average_the_scenarios_shifts(solved):
    tables = solved[1].tables
    shifts = tables["shifts"].merge(tables["scenarios"], on="scenario")
    means = (shifts.kw * shifts.probability).groupby([shifts.from_period, shifts["to_period"]]).sum()
    assert len(means) > 3
    assert (shifts["to_period"] > shifts.from_period).all()
    np.testing.assert_allclose(tables["expected_shifts"].kw, means)
    assert means.sum() / 12 == pytest.approx(solved[1].summary["energy"]["shifted_kwh"])


@pytest.mark.slow
def test_leaves_under_a_node_share_its_decisions(solved):
    tables = solved[1].tables
    nodes = tables["schedules"][["scenario", "period", "node"]]
    sent = tables["shifts"].pivot_table("kw", ["scenario", "from_period"], "to_period")
    rows = nodes.join(sent, on=["scenario", "period"]).fillna(0).drop(columns="scenario")
    groups = rows.groupby(["period", "node"])
    assert groups.size().max() > 1
    assert (groups.max() - groups.min()).to_numpy().max() < 1e-9


def test_audit_finds_a_leaf_that_anticipates(solved):
    def burn_more_backup(schedules):
        schedules.loc[(schedules.scenario == 0) & (schedules.period == 0), ["backup_kw", "spill_kw"]] += 0.1
        return schedules

    faults = faults_after(solved, "schedules", burn_more_backup)
    assert "anticipation: the spread of decisions in period 0" in faults
    assert "imbalance" not in faults


def test_audit_finds_a_destination_that_anticipates(solved):
    def redirect(shifts):
        first = shifts.from_period.idxmin()
        shifts.loc[first, "to_period"] = 7 if shifts["to_period"][first] < 7 else 6
        return shifts

    assert "anticipation" in faults_after(solved, "shifts", redirect)


@pytest.mark.parametrize(
    ("table", "change", "fault"),
    [
        ("shifts", lambda t: t.assign(to_period=t.from_period), "the delay of moved demand"),
        ("shifts", lambda t: t.assign(kw=t.kw * 50), "postponed demand is"),
        ("shifts", lambda t: t.assign(to_period=7), "arriving demand is"),
        ("batteries", lambda t: t.assign(discharge_kw=t.discharge_kw * 3), "the rise in discharge of a"),
        ("batteries", lambda t: t.assign(charge_kw=t.charge_kw + 0.01), "simultaneous charge and discharge"),
        ("batteries", lambda t: t.iloc[1:], "nan"),
        ("schedules", lambda t: t.assign(spill_kw=t.spill_kw + 0.01), "the imbalance"),
        ("scenarios", lambda t: t.assign(cost=t.cost * 0.99), "cost is"),
    ],
)
def test_audit_finds_broken_tables(solved, table, change, fault):
    assert fault in faults_after(solved, table, change)


@pytest.mark.slow
def test_two_ranks_store_a_whole_plan_that_can_be_read_again(tmp_path):
    settings = ["--set", "tree.leaves=6", "--set", "demand.compare=false", "--set", "battery=[]"]
    done = run_cli(
        "solve", INSTANCES / "balancing", *settings, "--method", "ph", "--ranks", 2, "--out", tmp_path
    )
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["ranks"], summary["status"]) == (2, "gap_reached")
    stored = load_case(tmp_path)
    audit = stored.model.audit(load_result(tmp_path).tables, World.alone())
    assert audit.faults == []
    assert audit.objective == pytest.approx(summary["objective"])
    assert summary["bound"] - 1e-6 <= solve(stored, method="ef").objective <= summary["objective"] + 1e-6
    assert list(pd.read_csv(tmp_path / "expected_shifts.csv")) == ["from_period", "to_period", "kw"]
