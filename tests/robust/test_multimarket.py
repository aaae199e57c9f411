import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from support import INSTANCES

from vppdecomp import evaluate, load_case, solve
from vppdecomp.engine.ranks.world import World
from vppdecomp.errors import InputError

CALLS = {
    "none": {},
    "midday": {"call": [{"start": 4}]},
    "long": {"call": [{"start": 3, "periods": 2}]},
    "second period": {"call": [{"start": 1}], "battery.0.initial_mwh": 0.8},
    "first period": {"call": [{"start": 0}], "battery.0.initial_mwh": 1.1},
    "latest": {"call": [{"start": 6}]},
}


def most_in(limits, weights):
    sums = np.tri(len(limits))
    rows = np.vstack([sums, -sums]), np.concatenate([limits["budget_upper"], -limits["budget_lower"]])
    return -linprog(-weights, *rows, bounds=limits[["lower", "upper"]].to_numpy()).fun


@pytest.mark.slow
@pytest.mark.parametrize("call", CALLS)
def test_a_separate_program_finds_no_signal_that_breaks_a_limit(multimarket_case, call):
    result = solve(multimarket_case(1, CALLS[call]))
    plan, sets = result.schedule, dict(list(result.sets.groupby("set")))
    signal, use, battery = sets["signal"], sets["reserve_use"], result.case.settings.battery[0]
    assert (plan["regulation_mw"] + plan["reserve_mw"]).max() > 0.01
    assert (plan["regulation_mw"] * plan["reserve_mw"]).max() < 1e-9
    first, level = 0, battery.initial_mwh
    for t, role in enumerate(plan["role"]):
        if role != "free":
            first, level = t + 1, plan["energy_mwh"][t]
            continue
        past = (plan["period"] >= first) & (plan["period"] <= t)
        point, regulation, reserve = (
            (past * plan[f"{n}_mw"]).to_numpy() for n in ("setpoint", "regulation", "reserve")
        )
        drawn = np.maximum(
            signal["upper"].to_numpy() * regulation + use["upper"].to_numpy() * reserve - point, 0
        )
        net = point.sum() - most_in(signal, regulation) - most_in(use, reserve)
        lowest = level + 3 * (0.95 * net - (1 / 0.9 - 0.95) * drawn.sum())
        highest = level + 3 * 0.95 * (point.sum() + most_in(signal, -regulation) + most_in(use, -reserve))
        assert plan["lowest_mwh"][t] == pytest.approx(lowest, abs=1e-7)
        assert plan["highest_mwh"][t] == pytest.approx(highest, abs=1e-7)
        assert 0.1 - 1e-6 <= lowest <= highest <= 1.1 + 1e-6
    called = plan[plan["role"] == "call"]
    assert list(called["energy_mwh"]) == pytest.approx([1.1 - 0.5 * (k + 1) for k in range(len(called))])
    assert plan["energy_mwh"].iloc[-1] == pytest.approx(battery.initial_mwh)


def corners(limits, periods):
    """Every vertex of a set's first periods: each is where as many of its limits meet."""
    rows, found = np.vstack([np.eye(periods), np.tri(periods)] * 2), []
    head = limits.iloc[:periods]
    ends = np.concatenate([head["lower"], head["budget_lower"], head["upper"], head["budget_upper"]])
    for chosen in map(list, itertools.combinations(range(4 * periods), periods)):
        if abs(np.linalg.det(rows[chosen])) > 0.5:
            point = np.linalg.solve(rows[chosen], ends[chosen])
            if np.all((rows @ point - ends) * np.repeat([1, -1], 2 * periods) >= -1e-9):
                found.append(point.round(10))
    return np.unique(found, axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_dual_rows_cost_no_more_than_a_row_for_every_corner(multimarket_case, seed):
    """A lossless battery with three free periods, so that the optimum itself can be compared."""
    battery = {"max_mwh": 0.5, "initial_mwh": 0.2, "charge_mw": 0.15, "discharge_mw": 0.15}
    overrides = {"horizon.periods": 4, "battery": [battery], "tariff.demand": 0}
    result = solve(multimarket_case(seed, overrides | {"uncertainty.reserve_use": {"upper": 0.6}}))
    sets, one, none = dict(list(result.sets.groupby("set"))), np.eye(3), np.zeros((3, 3))
    rows = [
        LinearConstraint(np.hstack([one, one, none, none]), ub=0.15),
        LinearConstraint(np.hstack([-one, one, one, none]), ub=0.15),
        LinearConstraint(np.hstack([none, one, none, -one]), ub=0),
        LinearConstraint(np.hstack([none, none, one, one]), ub=1),
    ]
    for signal, use in itertools.product(corners(sets["signal"], 3), corners(sets["reserve_use"], 3)):
        rise = 3 * np.tri(3) @ np.hstack([one, -np.diag(signal), -np.diag(use), none])
        rows.append(LinearConstraint(rise, -0.2, 0.3))
    prices = result.schedule[["regulation_price", "reserve_price"]].to_numpy()[:3].T.ravel()
    best = milp(
        -3 * np.concatenate([np.zeros(3), prices, np.zeros(3)]),
        constraints=rows,
        integrality=np.arange(12) >= 9,
        bounds=Bounds(np.where(np.arange(12) < 3, -1, 0), 1),
        options={"mip_rel_gap": 0},
    )
    assert result.summary["ancillary_revenue"] == pytest.approx(-best.fun, abs=1e-3)


@pytest.mark.slow
@settings(max_examples=10)
@given(
    seed=st.integers(0, 999),
    key=st.sampled_from(["width", "signal.width", "reserve_use.width", "load.width", "pv.width"]),
    widths=st.lists(st.sampled_from([0, 0.4, 1, 1.5, 3]), min_size=2, max_size=2, unique=True).map(sorted),
    call=st.sampled_from(["none", "midday"]),
)
def test_wider_sets_never_lower_the_cost(multimarket_case, seed, key, widths, call):
    narrow, wide = (solve(multimarket_case(seed, CALLS[call] | {f"uncertainty.{key}": w})) for w in widths)
    assert wide.objective >= narrow.bound - 1e-5


def test_sets_are_the_envelope_of_the_earlier_days(multimarket_case, microgrid_series):
    day = multimarket_case(2, {"history.days": 5}).model.day
    for name, frame in microgrid_series(2).items():
        days = frame["value"].to_numpy().reshape(8, 8, -1).mean(axis=2)[2:7]
        if name.endswith("price"):
            assert day.prices[name] == pytest.approx(days.mean(axis=0))
            continue
        assert all(day.sets[name].departure(values) is None for values in days)
        assert day.sets[name].budget_upper[-1] == pytest.approx(days.sum(axis=1).max())
        assert day.sets[name].budget_lower[-1] == pytest.approx(days.sum(axis=1).min())
        assert day.sets[name].upper.max() == pytest.approx(days.max())
        assert day.sets[name].nominal.mean() == pytest.approx(days.mean())


def test_stated_sets_need_no_history(multimarket_case):
    overrides = {
        "series": {"regulation_price": pd.Series([20.0] * 8), "reserve_price": pd.Series([5.0] * 8)},
        "uncertainty": {
            "signal": {"lower": -0.82, "upper": 0.7, "budget_lower": -1, "budget_upper": 1},
            "reserve_use": {"lower": 0, "upper": 0.5, "nominal": 0.001},
            "load": {"lower": 0.2, "upper": [0.3] * 4 + [0.5] * 4, "budget_upper": 2.5},
        },
    }
    result = solve(multimarket_case(0, overrides))
    assert result.summary["energy_charge"] == pytest.approx(
        60 * 3 * (2.5 + result.schedule["power_mw"].sum())
    )
    assert result.summary["ancillary_revenue"] > 0


def test_the_bundled_case_states_the_papers_bounds():
    limits = load_case(INSTANCES / "multimarket", {"market.tighten_limits": False}).model.day.limits
    for name, expected in (("signal", [-0.82, 0, 0.7]), ("reserve_use", [0, 0.001, 0.5])):
        found = np.c_[limits[name].lower, limits[name].nominal, limits[name].upper]
        assert found == pytest.approx(np.tile(expected, (24, 1)))


def test_limits_as_printed_follow_the_papers_equations_33_and_44(multimarket_case):
    stated = {
        "signal": {"lower": -0.82, "upper": 0.7, "nominal": 0, "budget_lower": -0.1, "budget_upper": 0.1},
        "load": {"lower": 0.2, "upper": 0.9, "nominal": 0.2, "budget_upper": 2},
        "pv": {"lower": 0, "upper": 0.1, "budget_lower": -1},
    }
    overrides = {"uncertainty": stated, "market.reserve": False, "series.load": None, "series.pv": None}
    case = multimarket_case(0, overrides | {"market.tighten_limits": False})
    tight, result = solve(multimarket_case(0, overrides)), solve(case)
    plan, first = result.schedule, result.schedule.iloc[0]
    assert result.summary["peak_mw"] == pytest.approx(0.9 + plan["power_mw"].max())
    assert tight.summary["peak_mw"] == pytest.approx(0.6 + tight.schedule["power_mw"].max())
    assert result.summary["energy_charge"] == pytest.approx(60 * 3 * (2 + 1 + plan["power_mw"].sum()))
    point, offer = first["setpoint_mw"], first["regulation_mw"]
    lowest = 0.6 + 3 * (0.95 * (point - 0.1 * offer) - (1 / 0.9 - 0.95) * (0.7 * offer - point))
    assert offer > 0.05
    assert first["lowest_mwh"] == pytest.approx(lowest)
    assert evaluate(result, samples=1).figures["guarantee_holds"]
    assert "stored energy bounds" in " ".join(case.model.audit(tight.tables, World.alone()).faults)


def test_regulation_can_be_held_back_until_the_call_is_over(multimarket_case):
    call = {"call": [{"start": 4}]}
    free, case = (
        solve(multimarket_case(1, call)),
        multimarket_case(1, call | {"market.regulation_before_call": False}),
    )
    offered = solve(case).schedule["regulation_mw"]
    assert offered[:4].max() == 0 < min(offered[5:].max(), free.schedule["regulation_mw"][:4].max())
    assert "regulation is" in " ".join(case.model.audit(free.tables, World.alone()).faults)
    assert solve(case.with_overrides({"call": []})).schedule["regulation_mw"][:4].max() > 0


@pytest.mark.slow
@pytest.mark.parametrize("price", [-40, 0])
def test_no_energy_is_burnt_at_any_price(multimarket_case, price):
    plan = solve(multimarket_case(0, {"tariff.energy": price, "battery.0.wear_cost": 0})).schedule
    gains = 3 * np.where(plan["power_mw"] > 0, 0.95 * plan["power_mw"], plan["power_mw"] / 0.9)
    assert 0.6 + gains.cumsum() == pytest.approx(plan["energy_mwh"].to_numpy())


def test_a_call_that_takes_all_the_power_is_served(multimarket_case):
    """After the call it must discharge flat out, which a fixed slope of the upper bound would forbid."""
    overrides = {"call": [{"start": 5}], "battery.0.max_mwh": 1.6, "battery.0.initial_mwh": 0.1}
    plan = solve(multimarket_case(0, overrides)).schedule
    assert list(plan["power_mw"][5:]) == pytest.approx([-0.15] * 3)
    assert solve(multimarket_case(0, overrides | {"market.bound_efficiency": 1})).status == "infeasible"


@pytest.mark.slow
def test_benchmarks_on_the_bundled_day():
    case = load_case(INSTANCES / "multimarket", {"market.strategy": "rule"})
    called, plain = (solve(case.with_overrides(calls)).schedule for calls in ({}, {"call": []}))
    assert list(called["period"][called["power_mw"] != 0]) == [2, 3, 4, 16]
    assert list(plain["period"][plain["power_mw"] != 0]) == [2, 3, 4, 16, 17, 18]
    assert list(plain["energy_mwh"][[4, 18]]) == pytest.approx([0.45, 0.05])
    planned = solve(case.with_overrides({"market.strategy": "deterministic"}))
    assert planned.summary["ancillary_revenue"] == 0
    assert planned.summary["assets"]["bess"]["demand_saving"] > 0


def test_with_no_uncertainty_and_no_offers_rlabs_is_the_deterministic_benchmark(multimarket_case):
    bare = {"uncertainty.width": 0, "market": {"regulation": False, "reserve": False}}
    benchmark = solve(multimarket_case(0, {"market.strategy": "deterministic"}))
    assert solve(multimarket_case(0, bare)).objective == pytest.approx(benchmark.objective)


def test_audit_refuses_a_schedule_made_for_a_narrower_set(multimarket_case):
    tables = solve(multimarket_case(0, {"uncertainty.width": 0})).tables
    faults = multimarket_case(0).model.audit(tables, World.alone()).faults
    assert any(fault.startswith(("lowest energy", "highest energy")) for fault in faults)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"call": [{"start": 0}]}, "call.0: .*full at start.*initial_mwh.*charge_mw"),
        ({"call": [{"start": 3, "periods": 3}]}, "call.0: periods .3.*discharge_mw.*min_mwh and max_mwh"),
        ({"call": [{"start": 7}]}, "call.0: start .7.*the last"),
        ({"call": [{"start": 5, "periods": 2}]}, "call.0: .*charge_mw.*cannot restore initial_mwh"),
        ({"call": [{"start": 3}, {"start": 5}]}, "only one call"),
        ({"battery.0.initial_mwh": 0}, "initial_mwh .0. lies outside min_mwh"),
        (
            {"uncertainty.load": {"lower": 0.3, "budget_upper": 1}},
            "empty: in period 2.*load.lower.*budget_upper",
        ),
        ({"uncertainty.signal": {"lower": 0.2, "upper": 0.1}}, "empty.*lower .0.2. is above upper"),
        ({"uncertainty.signal": {"nominal": 0.5, "upper": 0.4}}, "signal.nominal lies outside"),
        ({"uncertainty.signal.upper": 3}, "uncertainty.signal.upper: signal is a share"),
        ({"uncertainty.pv.lower": [0, 0]}, "uncertainty.pv.lower: has 2 values"),
        ({"series.signal": None}, "series.signal: is missing.*market.regulation = false"),
        ({"horizon.day": "2030-01-01"}, "nothing is known before horizon.day"),
        ({"market.bound_efficiency": 0.5}, "bound_efficiency.*charge_efficiency"),
        ({"series.signal": pd.Series([5.0] * 48)}, "series.signal: runs from 5 to 5"),
    ],
)
def test_impossible_requests_name_their_settings(multimarket_case, overrides, message):
    with pytest.raises(InputError, match=message):
        multimarket_case(0, overrides)
