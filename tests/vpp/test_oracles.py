"""The dynamic programs against the MILP of the same asset."""

from dataclasses import replace

import numpy as np
import pyomo.core as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vppdecomp.assets.checks import Checks
from vppdecomp.assets.commitment import add_commitment
from vppdecomp.assets.oracles import battery, thermal
from vppdecomp.assets.oracles.cycling import CyclingOracle
from vppdecomp.assets.oracles.thermal import ThermalOracle
from vppdecomp.assets.storage import Storage, add_storage, check_storage
from vppdecomp.assets.thermal import Thermal, ThermalUnit, check_unit
from vppdecomp.assets.wear import Bands, add_wear
from vppdecomp.engine.problem.responses import Revenue
from vppdecomp.engine.problem.template import Template
from vppdecomp.engine.solvers import make_solver

pytestmark = pytest.mark.slow

seeds = st.integers(0, 10**6).map(np.random.default_rng)


def best_profit(model, output, cost, kinks, prices):
    """Revenue is the least of its pieces' lines, and zero at zero output."""
    model.revenue = pyo.Var(range(len(output)))
    model.lines = pyo.ConstraintList()
    for t, power in enumerate(output):
        for piece, price in enumerate(prices[t]):
            point = kinks[t, max(piece - 1, 0)] if kinks.shape[1] else 0.0
            earned = revenue(np.array([point]), kinks[t : t + 1], prices[t : t + 1])
            model.lines.add(model.revenue[t] <= earned + price * (power - point))
    model.profit = pyo.Objective(expr=sum(model.revenue.values()) - cost, sense=pyo.maximize)
    return -make_solver().solve(Template(model).program()).objective


def revenue(output, kinks, prices):
    bends = np.diff(prices) * (np.maximum(output[:, None] - kinks, 0) - np.maximum(-kinks, 0))
    return prices[:, 0] @ output + bends.sum()


def draw_prices(random, periods, kink_count, reach):
    prices = random.normal(40, 70, (periods, 1)).round(int(random.integers(-2, 2)))
    falls = np.cumsum(random.uniform(0, 30, (periods, kink_count + 1)), axis=1) * (kink_count > 0)
    return np.sort(random.uniform(-reach, reach, (periods, kink_count))), prices - falls


def draw_battery(random, periods, hours):
    low, high = random.uniform(0, 2), random.uniform(3, 12)
    levels = [low, high, random.uniform(low, high)]
    efficiencies = random.choice([1.0, 0.9, 0.6], 2)
    powers = random.choice([0.0, (high - low) / 4, random.uniform(0.3, 5), 20.0], 2, p=[0.05, 0.25, 0.6, 0.1])
    storage = Storage(
        low, high, random.choice(levels), *powers, *efficiencies, random.choice([None, None, *levels])
    )
    if not storage.can_reach_final(periods * hours):
        return draw_battery(random, periods, hours)
    count = int(random.integers(1, 6))
    return storage, Bands(np.linspace(low, high, count + 1), random.uniform(0, 80, count), ordered=True)


def best_of_battery(storage, bands, hours, kinks, prices):
    model, periods = pyo.ConcreteModel(), len(prices)
    add_storage(model, storage, periods, hours)
    add_wear(model, storage, bands, periods, hours)
    output = [model.discharge[t] - model.charge[t] for t in range(periods)]
    return best_profit(model, output, model.wear_cost, kinks, prices)


def profit(response, kinks, prices):
    return revenue(response.output[0], kinks, prices) - response.cost[0]


def assert_settled(response, storage, bands, hours):
    checks, (charge, discharge) = Checks(), storage.flows(response.state, hours)
    check_storage(checks, "it", storage, charge, discharge, response.state, hours)
    assert not checks.faults
    np.testing.assert_allclose(response.output, discharge - charge, atol=1e-9)
    assert response.cost[0] == pytest.approx(bands.cost(response.state, storage.initial_mwh).sum(), abs=1e-7)


@settings(max_examples=100)
@given(seeds, st.integers(1, 10), st.sampled_from([1.0, 0.25]), st.integers(0, 2))
def test_battery_matches_its_milp(random, periods, hours, kink_count):
    storage, bands = draw_battery(random, periods, hours)
    kinks, prices = draw_prices(random, periods, kink_count, 3)
    oracle = battery.BatteryOracle(storage, bands, periods, hours)
    found = oracle.respond(Revenue(kinks[None], prices[None]))
    expected = best_of_battery(storage, bands, hours, kinks, prices)
    assert profit(found, kinks, prices) == pytest.approx(expected, abs=2e-3)
    assert_settled(found, storage, bands, hours)


@settings(max_examples=40)
@given(seeds, st.integers(0, 4))
def test_a_day_of_quarter_hours_matches_a_search_of_all_whole_levels(random, kink_count):
    """With whole ratings, edges and kinks and no losses, some best schedule has whole levels."""
    charge, discharge = random.integers(1, 9, 2)
    storage = Storage(0, 12, random.integers(13), charge, discharge, 1.0, 1.0)
    bands = Bands(np.linspace(0, 12, 5), random.uniform(0, 30, 4), ordered=True)
    kinks, prices = draw_prices(random, 96, kink_count, 6)
    kinks, levels, value = kinks.round(), np.arange(13), np.zeros(13)
    worth = bands.fill(levels) @ bands.rates
    falls, wear = levels[:, None] - levels, np.maximum(worth[:, None] - worth, 0)
    for t in reversed(range(96)):
        earned = np.array([revenue(np.array([fall]), kinks[[t]], prices[[t]]) for fall in range(-12, 13)])
        allowed = (-charge <= falls) & (falls <= discharge)
        value = np.where(allowed, earned[falls + 12] - wear + value, -np.inf).max(axis=1)
    found = battery.BatteryOracle(storage, bands, 96, 1.0).respond(Revenue(kinks[None], prices[None]))
    assert profit(found, kinks, prices) == pytest.approx(value[storage.initial_mwh], abs=1e-6)


@settings(max_examples=150)
@given(seeds, st.integers(1, 14), st.sampled_from([1.0, 0.25]), st.integers(0, 2), st.booleans())
def test_cycle_wear_matches_its_milp_and_bounds_it_where_burning_pays(
    random, periods, hours, kink_count, convex
):
    storage, bands = draw_battery(random, periods, hours)
    bands = replace(bands, rates=bands.rates * random.choice([0.05, 1]), ordered=False)
    kinks, prices = draw_prices(random, periods, kink_count, 3)
    prices = prices - min(prices.min(), 0) * convex
    oracle, earned = CyclingOracle(storage, bands, periods, hours), Revenue(kinks[None], prices[None])
    expected = best_of_battery(storage, bands, hours, kinks, prices)
    found = oracle.follow(earned, None)
    again = oracle.follow(earned, found.state)
    assert_settled(again, storage, bands, hours)
    assert profit(found, kinks, prices) - 1e-7 <= profit(again, kinks, prices) <= expected + 2e-3
    assert not convex or profit(found, kinks, prices) == pytest.approx(expected, abs=2e-3)
    if not kink_count:
        memory = np.zeros((1, oracle.memory_width), dtype=np.int8)
        oracle.respond(Revenue.linear(random.normal(0, 90, (1, periods))), memory=memory)
        warm = profit(oracle.respond(earned, memory=memory), kinks, prices)
        assert warm == pytest.approx(profit(oracle.respond(earned), kinks, prices), abs=1e-7)
        assert warm >= expected - 2e-3 and (not convex or warm <= expected + 2e-3)


def test_oracles_make_room_for_more_breakpoints(monkeypatch):
    random = np.random.default_rng(1)
    bands = Bands(np.linspace(0, 10, 6), np.array([60.0, 40, 30, 20, 5]), ordered=True)
    slow = ThermalUnit.of(
        Thermal(name="it", min_mw=1, max_mw=20, ramp_mw_per_hour=1.3, fuel={"linear": 50}), 1.0
    )
    oracles = [
        battery.BatteryOracle(Storage(0, 10, 3, 0.7, 0.9, 0.9, 0.9), bands, 48, 1.0),
        ThermalOracle(slow, 48),
    ]
    earned = Revenue.linear(random.normal(50, 60, (20, 48)))
    expected = [oracle.respond(earned).state for oracle in oracles]
    monkeypatch.setattr(battery, "_FIRST_ROOM", 5)
    monkeypatch.setattr(thermal, "_FIRST_ROOM", 5)
    for oracle, states in zip(oracles, expected, strict=True):
        np.testing.assert_array_equal(oracle.respond(earned).state, states)


def draw_unit(random, hours):
    least = random.choice([0.0, 2.0, random.uniform(0.5, 5)])
    most = least + random.choice([0.0, 6.0, random.uniform(1, 12)], p=[0.1, 0.3, 0.6]) or 1.0
    on = {"initial_on_hours": random.choice([0.5, 1, 9]), "initial_mw": random.uniform(least, most)}
    fuel = {
        "quadratic": random.uniform(0, 3),
        "linear": random.uniform(0, 50),
        "constant": random.uniform(0, 90),
    }
    settings = Thermal(
        name="it",
        min_mw=least,
        max_mw=most,
        ramp_mw_per_hour=random.choice([None, 2.0, random.uniform(1, 9)]),
        ramp_down_mw_per_hour=random.choice([None, random.uniform(0.5, 9)]),
        start_stop_mw=random.choice([None, random.uniform(1, 9)]),
        min_up_hours=random.integers(0, 5),
        min_down_hours=random.integers(0, 5),
        fuel=fuel | {"startup": random.uniform(0, 200), "blocks": int(random.integers(1, 4))},
        **random.choice([{}, {"initial_off_hours": 1}, on]),
    )
    return ThermalUnit.of(settings, hours)


@settings(max_examples=250)
@given(seeds, st.integers(1, 20), st.sampled_from([1.0, 0.5]), st.integers(0, 2))
def test_thermal_unit_matches_its_milp(random, periods, hours, kink_count):
    unit = draw_unit(random, hours)
    kinks, prices = draw_prices(random, periods, kink_count, unit.max_mw)
    oracle = ThermalOracle(unit, periods)
    found = oracle.respond(Revenue(kinks[None], prices[None]))

    model = pyo.ConcreteModel()
    add_commitment(model, unit, periods)
    expected = best_profit(model, list(model.output.values()), model.cost, kinks, prices)
    assert profit(found, kinks, prices) == pytest.approx(expected, abs=2e-3)

    held = oracle.respond(Revenue.linear(random.normal(40, 70, (1, periods))), found.state)
    np.testing.assert_array_equal(held.state[:, :periods], found.state[:, :periods])
    checks = Checks()
    for schedule in (found, held):
        on, output = np.hsplit(schedule.state, 2)
        check_unit(checks, unit, on, output)
        assert schedule.cost[0] == pytest.approx((unit.fuel_cost(on, output) + unit.startup_cost(on)).sum())
    assert not checks.faults


def assert_in_parts(oracle, model, parts, cost, prices, is_exact=True):
    found, spent = oracle.respond_in_parts(prices[None], np.zeros((1, oracle.memory_width), dtype=np.int8))
    earned = sum(price * part for price, part in zip(prices.ravel(), parts, strict=True))
    model.profit = pyo.Objective(expr=earned - cost, sense=pyo.maximize)
    expected, made = (
        -make_solver().solve(Template(model).program()).objective,
        (prices * found).sum() - spent[0],
    )
    assert expected - 2e-3 <= made <= (expected + 2e-3 if is_exact else np.inf)
    for part, end in zip(found[0], oracle.parts, strict=False):
        assert min(end, 0) - 1e-9 <= part.min() <= part.max() <= max(end, 0) + 1e-9


@settings(max_examples=150)
@given(seeds, st.integers(1, 12), st.sampled_from([1.0, 0.25]), st.booleans(), st.booleans())
def test_a_battery_with_a_price_for_each_direction_matches_its_milp(random, periods, hours, ordered, convex):
    storage, bands = draw_battery(random, periods, hours)
    bands, model = replace(bands, ordered=ordered), pyo.ConcreteModel()
    prices = random.normal(40, 70, periods) + random.normal(0, random.choice([1, 40]), (2, periods))
    prices = np.sort(np.abs(prices), axis=0)[::-1].copy() if convex else prices
    add_storage(model, storage, periods, hours)
    add_wear(model, storage, bands, periods, hours)
    oracle = (battery.BatteryOracle if ordered else CyclingOracle)(storage, bands, periods, hours)
    parts = [-model.charge[t] for t in range(periods)] + [model.discharge[t] for t in range(periods)]
    assert_in_parts(oracle, model, parts, model.wear_cost, prices, is_exact=ordered or convex)


@settings(max_examples=100)
@given(seeds, st.integers(1, 20), st.sampled_from([1.0, 0.5]))
def test_a_unit_with_a_price_for_its_minimum_and_one_for_the_rest_matches_its_milp(random, periods, hours):
    unit, model = draw_unit(random, hours), pyo.ConcreteModel()
    add_commitment(model, unit, periods)
    least = [unit.min_mw * model.on[t] for t in range(periods)]
    parts = least + [model.output[t] - least[t] for t in range(periods)]
    assert_in_parts(
        ThermalOracle(unit, periods), model, parts, model.cost, random.normal(40, 70, (2, periods))
    )
