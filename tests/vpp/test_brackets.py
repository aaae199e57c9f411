"""Progressive hedging against the extensive form, on seeded random cases."""

from itertools import product

import numpy as np
import pytest
from plants import LEAD_ACID, LITHIUM, NIMH, UNIT, assert_brackets, plant, series, small_case

import vppdecomp
from vppdecomp.engine.hedging.responses.candidates import round_mix
from vppdecomp.engine.hedging.responses.hull import Hull
from vppdecomp.engine.hedging.responses.scenarios import LocalScenarios
from vppdecomp.engine.hedging.responses.tail import TailWeights
from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.violation import violation
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.state import Search

RUNNING = {key: value for key, value in UNIT.items() if key != "name"} | {
    "name": "running",
    "initial_mw": 12.0,
}
MIXES = {
    "nothing": ([], []),
    "thermal": ([UNIT, RUNNING], []),
    "batteries": ([], [NIMH, LITHIUM]),
    "all": ([RUNNING], [LEAD_ACID]),
}
GRID = list(product(MIXES, ("per-price", "curve", "fixed"), (0.0, 0.7)))


def random_case(seed, mix, bidding, weight):
    random = np.random.default_rng(seed)
    thermal, battery = MIXES[mix]
    shape = (int(random.integers(2, 4)), 2, int(random.integers(0, 3)))
    return small_case(
        seed,
        int(random.integers(2, 7)),
        shape,
        thermal=thermal,
        battery=battery,
        scenarios={"weights": {"price": random.dirichlet(np.ones(shape[0])).tolist()}},
        horizon={"step_hours": float(random.choice([0.5, 1.0, 2.0]))},
        market={
            "bidding": bidding,
            "curtailment": bool(random.integers(2)),
            "up_ratio": float(random.choice([1.0, 1.3, 2.5])),
            "down_ratio": float(random.choice([1.0, 0.7, -0.2])),
        },
        risk={"weight": weight, "confidence": float(random.choice([0.5, 0.8, 0.95]))},
        wear={
            "model": str(random.choice(["depth", "depth", "cycle", "none"])),
            "bands": int(random.integers(1, 5)),
        },
    )


def solve_both_ways(case):
    """Returns the optimum, after checking both paths of `ph` against it."""
    optimum = vppdecomp.solve(case, method="ef", gap=0).objective
    for oracles in (True, False):
        result = vppdecomp.solve(
            case, method="ph", bundle=1, oracles=oracles, max_iterations=60 if oracles else 25
        )
        assert_brackets(result, optimum)
        assert result.objective >= optimum - 0.1 * abs(optimum) - 30
    return optimum


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "setting"), list(enumerate(GRID)), ids=lambda value: str(value).replace("'", "")
)
def test_hedging_brackets_the_extensive_form(seed, setting):
    solve_both_ways(random_case(seed, *setting))


@pytest.mark.parametrize(("seed", "wear"), list(enumerate(["depth", "cycle", "none", "cycle"])))
def test_plans_from_oracles_satisfy_the_programs(seed, wear):
    problem = random_case(seed, "all", "per-price", 0).with_overrides({"wear.model": wear}).model.problem()
    hull = Hull(LocalScenarios(Search(problem, Options(), World.alone(), Clock()), problem.price_response()))
    hull.price(hull.scenarios.all)
    hull.center = np.random.default_rng(seed).uniform(*problem.price_response().shared_bounds())
    short = round_mix(hull, hull.scenarios.all, None)
    plan = problem.in_full(short)
    for leaf, solution, cost in zip(plan.leaves, plan.solutions, plan.costs, strict=True):
        assert violation(problem.program(leaf), solution) < 1e-9
        assert problem.program(leaf).value(solution) == pytest.approx(cost)
    np.testing.assert_allclose(problem.shortened(plan).solutions, short.solutions, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_hedging_brackets_the_optimum_behind_a_grid_limit(seed):
    random = np.random.default_rng(seed)
    changes = {
        "grid": {"export_mw": random.uniform(3, 9), "import_mw": random.choice([0.0, 1.0, 20.0]).item()},
        "market.curtailment": True,
        "market.spread_per_mwh": random.choice([0.0, 8.0]).item(),
        "thermal": [UNIT | {"ramp_down_mw_per_hour": 11.0, "start_stop_mw": 4.0}],
    }
    case = random_case(seed, "batteries", *GRID[seed][1:]).with_overrides(changes)
    solve_both_ways(case)
    flows = vppdecomp.solve(case, method="ph", bundle=1).schedules.eval("bid_mw + surplus_mw - shortfall_mw")
    assert flows.max() == pytest.approx(changes["grid"]["export_mw"])


def test_a_grid_limit_that_the_wind_alone_breaks_is_infeasible_by_every_method():
    case = small_case(1, 4, (3, 2, 2), battery=[], grid={"export_mw": 2.0})
    for method in ("ph", "ef"):
        result = vppdecomp.solve(case, method=method)
        assert result.status == "infeasible" and "limit_flow" in result.summary["message"]


def test_a_fixed_spread_charges_imbalance_at_a_price_of_zero():
    scenarios = {"price": series([[0.0]], "p"), "wind": series([[1.0, 5.0]], "w")}
    case = small_case(
        0, 1, (1, 2, 0), thermal=[], battery=[], scenarios=scenarios, market={"spread_per_mwh": 3.0}
    )
    assert solve_both_ways(case) == pytest.approx(-3.0 * (5 - 1) / 2)


def in_other_units(settings, power, money):
    """Every amount of power and energy is `power` times as large, and every amount of money `money` times."""
    per_mwh, (unit,), (fleet,) = money / power, settings["thermal"], settings["battery"]
    fuel = unit["fuel"] | {
        "quadratic": unit["fuel"]["quadratic"] / power**2,
        "linear": unit["fuel"]["linear"] / power,
    }
    unit = unit | {key: unit[key] * power for key in ("min_mw", "max_mw", "ramp_mw_per_hour")}
    fleet = fleet | {key: value * power for key, value in fleet.items() if "_kw" in key}
    return settings | {
        "scenarios": {
            name: table * (per_mwh if name == "price" else power)
            for name, table in settings["scenarios"].items()
        },
        "thermal": [unit | {"fuel": fuel | {"price": fuel["price"] * money}}],
        "battery": [fleet | {"capital_cost": fleet["capital_cost"] * money}],
    }


@pytest.mark.slow
@pytest.mark.parametrize("wear", ["depth", "cycle"])
@pytest.mark.parametrize(
    ("power", "money"), [(2**-30, 1), (2**30, 1), (1, 2**-30), (1, 2**30), (1e9, 1e-9), (1e-9, 1e-9)]
)
def test_other_units_change_the_bracket_of_the_oracles_only_by_their_factor(wear, power, money):
    settings = plant(
        3,
        8,
        (3, 2, 2),
        battery=[NIMH],
        wear={"model": wear},
        market={"bidding": "curve"},
        risk={"weight": 0.3},
    )
    usual, other = (
        vppdecomp.solve(vppdecomp.make_case(each), method="ph", bundle=1, gap=0, max_iterations=40)
        for each in (settings, in_other_units(settings, power, money))
    )
    # Powers of two change no digit. Other factors round, which sends a search down another path.
    close = 1e-7 if money != 1e-9 else 2e-3
    assert (other.objective / money, other.bound / money) == pytest.approx(
        (usual.objective, usual.bound), rel=close
    )
    assert other.objective / money <= usual.bound and usual.objective <= other.bound / money


def test_a_fleet_of_twenty_million_batteries_is_solved():
    case = small_case(2, 24, battery=[LEAD_ACID | {"count": 20_000_000}, NIMH])
    assert vppdecomp.solve(case, method="ph", bundle=1).status == "gap_reached"


def test_a_full_lossy_battery_cannot_burn_energy_at_negative_prices():
    full = LEAD_ACID | {"initial_kwh": 25.47, "charge_efficiency": 0.6, "discharge_efficiency": 0.6}
    settings = {"thermal": [], "battery": [full], "wear": {"model": "none"}}
    prices = {"price": series([[-80.0, -50.0]], "p")}
    assert solve_both_ways(small_case(0, 1, (2, 0, 0), scenarios=prices, **settings)) == 0
    # With a second period it pays to empty it first, and that must be real, not simultaneous.
    prices = {"price": series([[-80.0], [-80.0]], "p")}
    optimum = solve_both_ways(small_case(0, 2, (1, 0, 0), scenarios=prices, **settings))
    assert optimum == pytest.approx(80 * 2.83 * (1 - 0.6 * 0.6))


@pytest.mark.parametrize("bidding", ["per-price", "curve", "fixed"])
def test_all_zero_prices_earn_nothing_and_close_the_gap(bidding):
    case = small_case(
        scenarios={"price": series(np.zeros((6, 2)), "p")}, market={"bidding": bidding}, risk={"weight": 0.4}
    )
    for method in ("ef", "ph"):
        result = vppdecomp.solve(case, method=method)
        assert (result.status, result.objective, result.gap) == ("gap_reached", 0, 0)


@pytest.mark.parametrize("weight", [0.0, 0.5])
def test_one_scenario_is_solved_to_the_gap(weight):
    case = small_case(3, 6, (1, 1, 1), risk={"weight": weight})
    optimum = solve_both_ways(case)
    assert vppdecomp.solve(case, method="ph").objective == pytest.approx(optimum, rel=1e-3)


@pytest.mark.slow
def test_the_order_and_names_of_scenarios_change_nothing():
    settings = plant(5, 4, (3, 2, 2), market={"bidding": "curve"}, risk={"weight": 0.3, "confidence": 0.7})
    names = {"p0": "007", "p1": "=1+1", "p2": "NA"}
    shuffled = {
        key: table.iloc[:, ::-1].rename(columns=names) for key, table in settings["scenarios"].items()
    }
    cases = [vppdecomp.make_case(settings), vppdecomp.make_case(settings | {"scenarios": shuffled})]
    assert solve_both_ways(cases[1]) == pytest.approx(solve_both_ways(cases[0]), rel=1e-7)
    assert set(vppdecomp.solve(cases[1], method="ph", max_iterations=5).bids["price_scenario"]) == set(
        names.values()
    )


def test_split_extensive_forms_add_up_to_the_whole():
    case = small_case(7, 6, (4, 2, 1))
    whole, split = (vppdecomp.solve(case, method=method, gap=0) for method in ("ef", "ef-split"))
    assert split.objective == pytest.approx(whole.objective, rel=1e-7)


@pytest.mark.slow
def test_a_loss_that_shrinks_reopens_finished_subtrees():
    running = UNIT | {"initial_on_hours": 5, "initial_mw": 16.0, "ramp_mw_per_hour": 4.0}
    settings = plant(4, 8, (150, 3, 0), thermal=[running], battery=[LEAD_ACID, NIMH])
    settings["scenarios"]["price"] -= 50
    result = vppdecomp.solve(vppdecomp.make_case(settings), gap=3e-3, bundle=1, max_iterations=150)
    assert result.objective <= result.bound < 0


@pytest.mark.parametrize("confidence", [0.0, 0.5, 0.999])
def test_the_tails_weights_always_add_up_and_end_at_the_cvar(confidence):
    case = small_case(0, 2, (5, 4, 3), risk={"weight": 0.6, "confidence": confidence})
    problem, random = case.model.problem(), np.random.default_rng(0)
    tail = TailWeights(
        LocalScenarios(Search(problem, Options(), World.alone(), Clock()), problem.price_response())
    )
    costs = random.normal(-5e4, 900, 60)
    for _ in range(60):
        tail.update(costs)
        assert tail.weights.sum() == pytest.approx(1.6, rel=1e-11)
        assert (
            1 - 1e-12
            <= 60 * tail.weights.min()
            <= 60 * tail.weights.max()
            <= 1 + problem.risk.tail_weight + 1e-9
        )
    worst = np.sort(costs)[-max(round(60 * (1 - confidence)), 1) :]
    assert tail.weights @ costs == pytest.approx(costs.mean() + 0.6 * worst.mean(), rel=1e-6)


@pytest.mark.slow
def test_a_price_scenario_that_is_all_but_impossible_changes_nothing():
    settings = {"market": {"bidding": "curve"}, "scenarios": {"weights": {"price": [0.5, 1e-19, 0.5]}}}
    case = small_case(2, 5, (3, 2, 2), **settings)
    assert_brackets(
        vppdecomp.solve(case, method="ph", bundle=1), vppdecomp.solve(case, method="ef", gap=0).objective
    )
