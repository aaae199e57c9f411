import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from support import INSTANCES, SHARED, needs_shared

from vppdecomp import evaluate, load_case, load_result, solve
from vppdecomp.engine.ranks.world import World
from vppdecomp.errors import InputError

NYISO = SHARED / "cases" / "aggregated-nyiso"


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("mode", "shortfall", "first", "second"),
    [
        ("none", 0, 206.10, 123.66),
        ("down", 0, 2561.33, 1542.18),
        ("up", 0, 1132.80, 696.08),
        ("directional", 0, 3470.78, 2114.24),
        ("directional", 0.1, 3059.28, 1869.58),
        ("directional", 0.5, 967.86, 857.60),
    ],
)
def test_reference_profits_to_the_cent(mode, shortfall, first, second):
    result = solve(load_case(NYISO, {"market.deployment": mode, "uncertainty.deployment": shortfall}))
    assets = [result.summary["assets"][name] for name in ("bes1", "bes2")]
    assert [asset["profit"] for asset in assets] == pytest.approx([first, second], abs=0.00501)
    if (mode, shortfall) == ("directional", 0):
        assert [asset["day_ahead"] for asset in assets] == pytest.approx([975.35, 585.21], abs=0.005)


@needs_shared
@pytest.mark.parametrize(("shortfall", "profit"), [(0, 1651.64), (0.1, 1486.48), (0.5, 825.82)])
def test_reference_wind_profits_to_the_cent(shortfall, profit):
    result = solve(load_case(NYISO, {"market.deployment": "none", "uncertainty.wind": shortfall}))
    assert result.summary["assets"]["wpr"]["profit"] == pytest.approx(profit, abs=0.005)


def by_every_corner(case, charging_way, discharging_way, ends=(0.7, 1)):
    """The battery's profit with a row for every corner of the set. The ways are 1 for up and −1 for down."""
    battery, hourly, fine = case.settings.battery[0], case.inputs["day_ahead"], case.inputs["real_time"]
    buy, sell, held_in, held_out = (np.eye(4, 17, 4 * k) for k in range(4))
    worst, cost = np.eye(1, 17, 16)[0], battery.marginal_cost
    rows, limits = [], []
    for shares in itertools.product(ends, repeat=8):
        used_in, used_out = (np.c_[list(shares)] * held.repeat(2, axis=0) for held in (held_in, held_out))
        charge = buy.repeat(2, axis=0) - charging_way * used_in
        discharge = sell.repeat(2, axis=0) + discharging_way * used_out
        paid_in, paid_out = (
            fine["up" if way > 0 else "down"].to_numpy() for way in (charging_way, discharging_way)
        )
        profit = (
            hourly["day_ahead"].to_numpy() @ (sell - buy)
            + hourly["reserve"].to_numpy() @ (held_in + held_out)
        ) / 2
        profit += (paid_in @ used_in + paid_out @ used_out - cost * (charge + discharge).sum(axis=0)) / 4
        rise = np.cumsum(charge * battery.charge_efficiency - discharge / battery.discharge_efficiency, 0) / 4
        rows += [[worst - profit], -charge, -discharge, rise, -rise, -rise[-1:]]
        room = [battery.max_mwh - battery.initial_mwh] * 8 + [battery.initial_mwh - battery.min_mwh] * 8
        limits += [0] * 17 + room + [0]
    distinct = np.unique(np.c_[np.vstack(rows), limits], axis=0)
    matrix, best = np.vstack([distinct[:, :-1], buy + held_in, sell + held_out]), -np.inf
    # Reserve that backs a flow off must be deliverable in full, whatever share is expected.
    matrix = np.vstack([matrix, (charging_way > 0) * held_in - buy, (discharging_way < 0) * held_out - sell])
    for modes in map(np.array, itertools.product([0, 1], repeat=4)):
        most = np.concatenate(
            [distinct[:, -1], battery.charge_mw * (1 - modes), battery.discharge_mw * modes, np.zeros(8)]
        )
        best = max(best, -linprog(-worst, matrix, most, options={"presolve": False}).fun)
    return best


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "ways"), [("down", (-1, -1)), ("up", (1, 1)), ("directional", (-1, 1))])
def test_agrees_with_a_row_for_every_corner(aggregated_case, mode, ways):
    case = aggregated_case(3, {"market": {"deployment": mode, "final_level": "at-least-initial"}})
    assert solve(case).summary["assets"]["b"]["profit"] == pytest.approx(by_every_corner(case, *ways))


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "ways"), [("down", (-1, -1)), ("directional", (-1, 1))])
def test_an_interval_on_both_sides_of_the_expected_deployment(aggregated_case, mode, ways):
    market = {"deployment": mode, "final_level": "at-least-initial"}
    case = aggregated_case(3, {"market": market, "uncertainty.expected_deployment": 0.6})
    result = solve(case)
    assert result.summary["assets"]["b"]["profit"] == pytest.approx(
        by_every_corner(case, *ways, (0.42, 0.78))
    )
    figures = evaluate(result, samples=5).figures
    assert figures["guarantee_holds"]
    assert [figures["worst"], figures["nominal"]] == pytest.approx(
        [result.objective, result.summary["nominal_profit"]]
    )


def test_wind_above_its_expected_value_lies_inside_the_set(aggregated_case):
    result = solve(aggregated_case())
    strong = 1.2 * result.case.inputs["real_time"]["wind w"]
    replay = evaluate(result, series={"wind.w": strong}, samples=1).figures["replay"]
    assert (replay["inside_set"], replay["limits_hold"]) == (True, True)


def test_a_least_power_agrees_with_enumerated_states(aggregated_case):
    limits = {"max_mwh": 1, "initial_mwh": 0.3, "charge_mw": 1.5, "discharge_mw": 1}
    overrides = {"market.deployment": "none", "wind": [], "battery": [limits]}
    case = aggregated_case(
        1, overrides | {"battery.0.min_charge_mw": 1.45, "battery.0.min_discharge_mw": 0.9}
    )
    prices, rise = case.inputs["day_ahead"]["day_ahead"], np.tri(4) / 2
    tried = [
        linprog(prices / 2, np.vstack([rise, -rise]), [0.7] * 4 + [0.3] * 4, rise[-1:], [0], bounds=states)
        for states in itertools.product([(0, 0), (1.45, 1.5), (-1, -0.9)], repeat=4)
    ]
    free, best = solve(aggregated_case(1, overrides)), -min(each.fun for each in tried if each.success)
    assert solve(case).objective == pytest.approx(best)
    assert best < free.objective - 0.1
    assert "least power of battery" in " ".join(case.model.audit(free.tables, World.alone()).faults)


def test_deployment_never_takes_a_battery_below_its_least_power(aggregated_case):
    overrides = {"market.deployment": "up", "battery.0.min_charge_mw": 0.4}
    rows = solve(aggregated_case(0, overrides | {"prices.reserve": pd.Series([500.0] * 4)})).batteries
    running = rows[rows["charging_reserve_mw"] > 1e-6]
    assert running.eval("buy_mw - charging_reserve_mw").min() == pytest.approx(0.4)


LULL = {
    "market": {"deployment": "none", "wind_backup": True},
    "prices.day_ahead": pd.Series([10.0, 10.0]),
    "uncertainty": {"wind": 0.25},
    "battery": [
        {"name": "b", "max_mwh": 9, "initial_mwh": 0, "charge_mw": 5, "discharge_mw": 2, "marginal_cost": 1}
    ],
    "wind": [{"name": "w", "output_mw": pd.Series([0.0, 0.0, 8.0, 4.0])}],
}


def test_a_battery_makes_up_for_a_lull(aggregated_case, tmp_path):
    """The second half hour is sure of 6 MW and then 3. With 2 MW of backup the farm bids 5 in place of 3."""
    solve(aggregated_case(0, LULL), out=tmp_path / "run")
    result, alone = load_result(tmp_path / "run"), aggregated_case(0, LULL | {"market.wind_backup": False})
    assert solve(alone).objective == pytest.approx(1.5 * 10)
    assert result.objective == pytest.approx(2.5 * 10 - 0.5 * (10 + 1 + 1))
    assert result.summary["nominal_profit"] == pytest.approx(result.objective + 0.25)
    assert list(result.backup["backup_mw"]) == pytest.approx([0, 0, 0, 2])
    figures = evaluate(result, samples=5).figures
    assert figures["guarantee_holds"]
    assert figures["worst"] == pytest.approx(result.objective)
    assert not evaluate(result, overrides={"uncertainty.wind": 0.3}, samples=1).figures["limits_hold"]
    for backup, fault in (
        ([0, 0, 0, 1], "less its backup"),
        ([0, 0, 0, 3], "with its backup"),
        ([1, 0, 0, 2], "while it charges"),
    ):
        tables = {**result.tables, "backup": result.backup.assign(backup_mw=backup)}
        assert fault in " ".join(result.case.model.audit(tables, World.alone()).faults)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["none", "down", "up", "directional"])
def test_backup_keeps_its_guarantee_with_several_assets(aggregated_case, mode):
    random = np.random.default_rng(1)
    battery = {"max_mwh": 3, "initial_mwh": 1, "charge_mw": 2, "discharge_mw": 1, "discharge_efficiency": 0.9}
    overrides = {
        "market": {"deployment": mode, "final_level": "at-least-initial"},
        "prices.day_ahead": pd.Series([30.0, 60.0, 35.0, 80.0]),
        "battery": [
            battery | {"name": "a", "marginal_cost": 2},
            battery | {"name": "b", "min_discharge_mw": 0.1},
        ],
        "wind": [
            {"name": name, "output_mw": pd.Series(random.uniform(0, 4, 8)), "marginal_cost": cost}
            for name, cost in (("v", 3), ("w", -20))
        ],
    }
    alone, result = (
        solve(aggregated_case(0, overrides | {"market.wind_backup": on})) for on in (False, True)
    )
    figures = evaluate(result, samples=30).figures
    assert result.objective > alone.objective + 1
    assert figures["guarantee_holds"]
    assert figures["sampled"]["low"] >= figures["worst"] - 1e-6


@pytest.mark.slow
@settings(max_examples=24)
@given(
    seed=st.integers(0, 999),
    mode=st.sampled_from(["down", "up", "directional"]),
    source=st.sampled_from(["deployment", "wind"]),
    shares=st.lists(st.floats(0, 1), min_size=2, max_size=2).map(sorted),
)
def test_wider_uncertainty_never_raises_profit(aggregated_case, seed, mode, source, shares):
    moves_the_end = source == "deployment" and mode != "up"
    market = {"deployment": mode, "final_level": "at-least-initial" if moves_the_end else "initial"}
    narrow, wide = (
        solve(aggregated_case(seed, {"market": market, f"uncertainty.{source}": share})).objective
        for share in shares
    )
    assert wide <= narrow + 1e-5


def test_an_exact_final_level_can_reward_uncertainty(aggregated_case):
    """Less deployment on the lowest path leaves room to sell more reserve, as the docs warn."""
    nothing = pd.Series([0.0] * 4)
    overrides = {
        "prices": {"day_ahead": nothing[:2], "reserve": nothing[:2] + 10, "up": nothing, "down": nothing},
        "battery": [{"max_mwh": 9, "initial_mwh": 0, "charge_mw": 4, "discharge_mw": 1}],
        "wind": [],
    }
    profits = [
        solve(aggregated_case(0, overrides | {"uncertainty.deployment": share})).objective
        for share in (0, 0.5)
    ]
    assert profits == pytest.approx([5 + 5, 10 + 5])


def test_wind_offers_reserve_only_where_it_is_deployed_one_way(aggregated_case):
    overrides = {"battery": [], "prices.reserve": pd.Series([500.0] * 4)}
    for mode, share in (("up", 0.5), ("down", 0.5), ("directional", 0)):
        wind = solve(aggregated_case(1, overrides | {"market.deployment": mode})).wind
        assert list(wind["reserve_mw"]) == pytest.approx(list(share * wind["firm_mw"]))
        assert (wind["spilled_mwh"] > 0).all()


def test_optional_rows_bind(aggregated_case):
    free = solve(aggregated_case(2))
    two_sided = solve(aggregated_case(2, {"market.two_sided_reserve": True}))
    ramped = solve(aggregated_case(2, {"battery.0.ramp_mw": 0.5, "wind.0.ramp_mw": 0.1}))
    assert max(two_sided.objective, ramped.objective) < free.objective - 1
    assert (two_sided.batteries.eval("charging_reserve_mw - buy_mw") <= 1e-7).all()
    assert ramped.batteries["discharging_reserve_mw"].max() <= 0.25 + 1e-7
    assert ramped.wind["bid_mw"].diff().abs().max() <= 0.1 + 1e-7


def test_bundled_bids_and_profits_add_up():
    result = solve(INSTANCES / "aggregated")
    assets, hourly = result.summary["assets"].values(), result.case.inputs["day_ahead"]
    assert sum(asset["day_ahead"] + asset["real_time"] for asset in assets) == pytest.approx(result.objective)
    paid = hourly["day_ahead"] @ result.bids["net_mw"] + hourly["reserve"] @ result.bids["reserve_mw"]
    assert paid == pytest.approx(sum(asset["energy_revenue"] + asset["reserve_revenue"] for asset in assets))


@pytest.mark.parametrize("absent", ["wind", "battery"])
def test_a_kind_of_asset_may_be_absent(aggregated_case, tmp_path, absent):
    solve(aggregated_case(0, {absent: []}), out=tmp_path / "run")
    stored = load_result(tmp_path / "run")
    assert list(stored.summary["assets"]) == ["b" if absent == "wind" else "w"]
    assert stored.tables["wind" if absent == "wind" else "batteries"].empty


def test_audit_refuses_bids_made_for_a_narrower_set(aggregated_case):
    tables = solve(aggregated_case(0, {"uncertainty": {}})).tables
    faults = " ".join(aggregated_case(0).model.audit(tables, World.alone()).faults)
    assert "final energy of b" in faults
    assert "energy and reserve of w" in faults


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"prices.up": None}, "prices.up: is missing; market.deployment"),
        ({"battery": [], "wind": []}, "nothing to bid"),
        ({"battery.0.min_charge_mw": 9}, "min_charge_mw .9. is above charge_mw"),
        ({"battery.0.ramp_mw": 1, "market.wind_backup": True}, "remove ramp_mw, or set market.wind_backup"),
        ({"wind.0.name": "b"}, "repeated: b"),
        ({"uncertainty.deployment": 1.2}, "uncertainty.deployment"),
    ],
)
def test_conflicts_name_their_settings(aggregated_case, overrides, message):
    with pytest.raises(InputError, match=message):
        aggregated_case(0, overrides)
