"""The model against hand calculations, limiting cases and the paper's own formulation."""

import numpy as np
import pyomo.core as pyo
import pytest
from plants import LEAD_ACID, LITHIUM, NIMH, UNIT, plant, series, small_case

import vppdecomp
from vppdecomp.assets.fleet import Fleet
from vppdecomp.engine.problem.template import Template
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.solvers import make_solver


def optimum(case):
    return vppdecomp.solve(case, method="ef", gap=0)


def plain_profit(settings):
    """One scenario, written as the paper has it: a binary for every mode, and none of our cuts."""
    prices, hours = settings["scenarios"]["price"].iloc[:, 0], settings["horizon"]["step_hours"]
    unit, cell, steps, bands = settings["thermal"][0], settings["battery"][0], range(len(prices)), range(4)
    fuel, scale = unit["fuel"], cell["count"] / 1000
    m = pyo.ConcreteModel()
    m.on, m.start, m.mode = (pyo.Var(steps, domain=pyo.Binary) for _ in range(3))
    m.power, m.fuel, m.charge, m.discharge = (pyo.Var(steps, domain=pyo.NonNegativeReals) for _ in range(4))
    width = (cell["max_kwh"] - cell["min_kwh"]) / 4
    m.held, m.fall = pyo.Var(steps, bands, bounds=(0, width)), pyo.Var(steps, bands, bounds=(0, None))
    m.full, m.rows = pyo.Var(steps, bands, domain=pyo.Binary), pyo.ConstraintList()
    points = np.linspace(unit["min_mw"], unit["max_mw"], 3)
    burn = fuel["quadratic"] * points**2 + fuel["linear"] * points + fuel["constant"]
    first = np.clip(cell["initial_kwh"] - cell["min_kwh"] - width * np.arange(4), 0, width)
    for t in steps:
        on, power = (m.on[t - 1], m.power[t - 1]) if t else (0, 0)
        held = [m.held[t - 1, b] for b in bands] if t else first
        rows = [
            m.on[t] - on <= m.start[t],
            m.power[t] >= points[0] * m.on[t],
            m.power[t] <= points[2] * m.on[t],
        ]
        rows += [sign * (m.power[t] - power) <= unit["ramp_mw_per_hour"] * hours for sign in (1, -1)]
        rows += [m.on[s] >= m.on[t] - on for s in steps[t + 1 : t + round(unit["min_up_hours"] / hours)]]
        rows += [
            1 - m.on[s] >= on - m.on[t] for s in steps[t + 1 : t + round(unit["min_down_hours"] / hours)]
        ]
        for k, slope in enumerate(np.diff(burn) / np.diff(points)):
            rows.append(m.fuel[t] >= burn[k] * m.on[t] + slope * (m.power[t] - points[k] * m.on[t]))
        rows += [
            m.charge[t] <= cell["charge_kw"] * m.mode[t],
            m.discharge[t] <= cell["discharge_kw"] * (1 - m.mode[t]),
        ]
        flow = cell["charge_efficiency"] * m.charge[t] - m.discharge[t] / cell["discharge_efficiency"]
        rows.append(sum(m.held[t, b] - held[b] for b in bands) == hours * flow)
        rows += [m.fall[t, b] >= held[b] - m.held[t, b] for b in bands]
        if settings["wear"]["model"] == "depth":
            rows += [m.held[t, b] >= width * m.full[t, b] for b in bands[:-1]]
            rows += [m.held[t, b + 1] <= width * m.full[t, b] for b in bands[:-1]]
        for row in rows:
            m.rows.add(row)
    depth = 1 - (cell["min_kwh"] + width * (np.arange(4) + 0.5)) / cell["rated_kwh"]
    life = 3291 * np.exp(-0.05922 * 20) * (4332 - 4230 * depth)
    rate = cell["capital_cost"] * cell["rated_cycles"] / (life * cell["rated_kwh"] * cell["rated_depth"])
    sold = sum(hours * prices[t] * (m.power[t] + scale * (m.discharge[t] - m.charge[t])) for t in steps)
    burnt = sum(hours * m.fuel[t] + fuel["startup"] * m.start[t] for t in steps)
    worn = cell["count"] * sum(rate[b] * m.fall[t, b] for t in steps for b in bands)
    m.cost = pyo.Objective(expr=fuel["price"] * burnt + worn - sold)
    return -make_solver().solve(Template(m).program()).objective


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_tight_formulation_agrees_with_the_plain_one(seed):
    random = np.random.default_rng(seed)
    cell = LEAD_ACID | {
        "initial_kwh": random.uniform(3, 25),
        "charge_kw": random.uniform(3, 15),
        "capital_cost": 900.0,
    }
    settings = plant(
        shape=(1, 0, 0),
        scenarios={"price": series(random.normal(40, 150, (8, 1)), "p")},
        horizon={"step_hours": (1.0, 0.5)[seed % 2]},
        wear={"model": ("depth", "depth", "cycle")[seed % 3]},
        battery=[cell],
    )
    assert optimum(vppdecomp.make_case(settings)).objective == pytest.approx(plain_profit(settings), abs=1e-3)


def test_the_bid_is_a_newsvendor_quantile_at_either_sign_of_price():
    scenarios = {"price": series([[100.0], [-100.0]], "p"), "wind": series([[1.0, 2, 3, 4, 5]] * 2, "w")}
    market = {"up_ratio": 1.7, "down_ratio": 0.7}
    result = optimum(small_case(shape=(1, 0, 0), scenarios=scenarios, market=market, thermal=[], battery=[]))
    assert result.bids["bid_mw"].tolist() == pytest.approx([2, 2])
    assert result.objective == pytest.approx(-2 * (70 * 1 + 30 * 6) / 5)


def test_curtailment_spills_at_negative_prices():
    scenarios = {"price": series([[-50.0], [20.0]], "p"), "pv": series([[4.0], [4.0]], "v")}
    case = small_case(shape=(1, 0, 0), scenarios=scenarios, thermal=[], battery=[])
    assert optimum(case).objective == pytest.approx(-120)
    assert optimum(case.with_overrides({"market.curtailment": True})).objective == pytest.approx(80)


@pytest.mark.parametrize(
    ("initial", "price", "output"),
    [
        ({"initial_off_hours": 1, "min_down_hours": 3}, 500.0, [0, 0, 8, 16]),
        ({"initial_on_hours": 1, "initial_mw": 16.0, "min_up_hours": 3}, -500.0, [8, 3.5, 0, 0]),
        ({"ramp_mw_per_hour": 2.0, "start_stop_mw": 3.5}, 500.0, [3.5, 5.5, 7.5, 9.5]),
    ],
)
def test_a_unit_honours_its_initial_state_and_ramps(initial, price, output):
    case = small_case(
        shape=(1, 0, 0), scenarios={"price": series([[price]] * 4, "p")}, thermal=[UNIT | initial], battery=[]
    )
    for method in ("ef", "ph"):
        assert vppdecomp.solve(case, method=method).thermal["output_mw"].tolist() == pytest.approx(output)


def test_a_unit_that_can_never_start_is_pointed_out():
    assert "start_stop_mw" in small_case(horizon={"step_hours": 0.25}).warnings[0]


def test_life_follows_the_fits_and_the_data_sheet():
    assert Fleet(**NIMH).temperature_factor(20) * NIMH["rated_cycles"] == pytest.approx(1483, abs=0.5)
    assert Fleet(**LEAD_ACID).temperature_factor(20) == pytest.approx(1.007, abs=1e-3)
    cycles = np.array([30000, np.sqrt(30000 * 5000), 5000])
    assert Fleet(**LITHIUM).cycle_cost(np.array([0.2, 0.4, 0.8]), 40) == pytest.approx(2716.8 / cycles)


@pytest.mark.slow
def test_demand_is_a_series_like_wind_with_the_other_sign():
    load = series(np.random.default_rng(5).uniform(0, 6, (6, 2)), "d")
    settings = plant(5, 6, (2, 2, 0), market={"bidding": "curve"}, battery=[], scenarios={"demand": load})
    result = optimum(vppdecomp.make_case(settings))
    assert result.scenarios["demand_scenario"].tolist() == ["d0", "d1"] * 4
    net = settings["scenarios"]["wind"].to_numpy()[:, :, None] - load.to_numpy()[:, None] + 6
    shifted = {"price": settings["scenarios"]["price"], "wind": series(net.reshape(6, 4), "w")}
    other = optimum(vppdecomp.make_case(settings | {"scenarios": shifted}))
    assert other.objective - result.objective == pytest.approx(6 * shifted["price"].mean(axis=1).sum())
    figures = vppdecomp.evaluate(result, result.case, replications=2, method="ef", gap=0).figures
    assert figures["out_of_sample"]["mean"]["mean"] == pytest.approx(result.objective)
    assert figures["wait_and_see"]["low"] > result.objective > figures["mean_value_plan"]["high"]


@pytest.mark.slow
def test_freer_bidding_and_less_wear_never_earn_less():
    case = small_case(1, 6, (2, 2, 1), battery=[NIMH])
    chains = {"market.bidding": ("fixed", "curve", "per-price"), "wear.model": ("depth", "cycle", "none")}
    for key, values in (chains | {"wear.temperature_c": (45, 30, 15)}).items():
        profits = [optimum(case.with_overrides({key: value})).objective for value in values]
        assert profits[0] <= profits[1] + 1e-6 <= profits[2] + 2e-6
        assert profits[0] < profits[2] - 1


@pytest.mark.slow
def test_a_tail_of_one_scenario_is_the_worst_case_and_the_whole_tail_is_the_mean():
    case = small_case(2, 3, risk={"weight": 2.0, "confidence": 0.9})
    result = optimum(case)
    profits = result.scenarios["profit"]
    assert result.objective == pytest.approx(profits.mean() + 2 * profits.min())
    neutral = optimum(case.with_overrides({"risk.weight": 0})).objective
    assert optimum(case.with_overrides({"risk.confidence": 0})).objective == pytest.approx(3 * neutral)


@pytest.mark.slow
def test_a_double_weight_is_a_repeated_scenario():
    settings = plant(4, 5, (2, 2, 1), risk={"weight": 0.5, "confidence": 0.6})
    scenarios = settings["scenarios"]
    weighted = scenarios | {"weights": {"wind": [2 / 3, 1 / 3]}}
    repeated = scenarios | {"wind": scenarios["wind"].assign(again=scenarios["wind"]["wind0"])}
    first, second = (
        optimum(vppdecomp.make_case(settings | {"scenarios": s})).objective for s in (weighted, repeated)
    )
    assert first == pytest.approx(second)


@pytest.fixture(scope="module")
def solved():
    return optimum(small_case(1, market={"bidding": "curve"}, battery=[LITHIUM]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "column", "change", "fault"),
    [
        ("schedules", "bid_mw", 0.1, "the scenario's bid"),
        ("schedules", "surplus_mw", 0.1, "the plant's output"),
        ("schedules", "curtailed_mw", 0.1, "curtailment"),
        ("bids", "bid_mw", 99.0, "the bid"),
        ("thermal", "output_mw", 17.0, "ramp of unit"),
        ("batteries", "energy_mwh", 0.1, "energy of lithium"),
        ("batteries", "charge_mw", 3.0, "charge of lithium"),
        ("batteries", "discharge_mw", np.nan, "discharge of lithium"),
        ("scenarios", "profit", 1.0, "profit"),
    ],
)
def test_the_audit_finds_a_changed_cell(solved, table, column, change, fault):
    tables = {name: frame.copy() for name, frame in solved.tables.items()}
    assert not solved.case.model.audit(tables, World.alone()).faults
    tables[table].loc[2, column] += change
    assert any(found.startswith(fault) for found in solved.case.model.audit(tables, World.alone()).faults)


@pytest.mark.slow
def test_the_audit_finds_a_missing_scenario(solved):
    tables = {
        name: frame[frame["scenario"] > 0] if "scenario" in frame else frame
        for name, frame in solved.tables.items()
    }
    assert "number of scenarios" in solved.case.model.audit(tables, World.alone()).faults[0]
