"""The lifted bound against the extensive form, and its periods against linear programs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plants import LITHIUM, NIMH, UNIT, small_case
from scipy.optimize import linprog
from support import INSTANCES

import vppdecomp
from vppdecomp.engine.hedging.responses.hull import Hull
from vppdecomp.engine.hedging.responses.lifted import bound, slices
from vppdecomp.engine.hedging.responses.lifted.patterns import Patterns
from vppdecomp.engine.hedging.responses.primal import PrimalSearch
from vppdecomp.engine.hedging.responses.scenarios import LocalScenarios
from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.responses import OutputSplit
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.state import Search
from vppdecomp.models.vpp import variants

pytestmark = pytest.mark.slow


def patterns_of(*parts):
    return Patterns.of([type("Block", (), {"parts": each}) for each in parts])


def best_purchase(terms, prices, limits, patterns, level):
    """The variables are the parts, supply, surplus and shortfall."""
    price, surplus, shortfall, *supply = terms
    flow, profits = [1] * (len(prices) + 1), [-np.inf]
    for least, spans in zip(patterns.least, patterns.spans, strict=True):
        found = linprog(
            [*prices, 0, -surplus, shortfall],
            A_ub=np.outer([-1, 1], [*flow, 0, 0]),
            b_ub=[-limits[0], limits[1]],
            A_eq=[[*flow, -1, 1]],
            b_eq=[level],
            bounds=[*zip(least, least + spans, strict=True), supply, (0, None), (0, None)],
        )
        profits += [price * level - found.fun] if found.success else []
    return max(profits)


@settings(max_examples=40)
@given(st.integers(0, 10**6).map(np.random.default_rng))
def test_a_periods_profits_lie_just_above_those_of_its_linear_programs(random):
    patterns = patterns_of(
        OutputSplit(*random.uniform(0, 6, 2), True), OutputSplit(-random.uniform(0, 3), 2.0)
    )
    price, supply = random.normal(10, 30), np.sort(random.uniform(-1, 2, 2))
    terms = np.array([price, price - random.choice([0, 20]), price + random.choice([0, 30]), *supply])
    prices, limits = (
        random.normal(price, 15, 4),
        np.array([-random.choice([1, 99]), random.choice([2.0, 5, 99])]),
    )
    levels, sums = np.linspace(-6, 14, 201), np.zeros((1, 1, 201))
    own = (
        terms.reshape(1, 5, 1),
        prices.astype(np.float32).reshape(1, 4, 1),
        np.zeros(1, int),
        np.array([1e9]),
    )
    slices.add_profits(*own, limits, *patterns[:2], np.array([[-6.0]]), np.array([[20.0]]), 0, sums)
    for level in [*random.uniform(-6, 14, 3), supply[1], limits[1].clip(max=14)]:
        excess = np.interp(level, levels, sums[0, 0] / 1e9) - best_purchase(
            terms, prices, limits, patterns, level
        )
        assert -1e-4 <= excess <= 0.1 * (terms[2] - terms[1]) + 1e-4


def test_only_the_largest_units_are_kept_whole_and_only_if_they_outweigh_the_rest():
    small, large, battery = OutputSplit(1.0, 1.0, True), OutputSplit(9.0, 3.0, True), OutputSplit(-2.0, 2.0)
    assert (
        patterns_of(battery) is patterns_of(OutputSplit(0.0, 5.0, True)) is patterns_of(*[small] * 6) is None
    )
    patterns = patterns_of(*[small] * 6, large, battery)
    assert len(patterns.least) == 8 and set(patterns.least[:, 12]) == {0, 9}


def marginal_case(seed):
    """Its units cost about what their power sells for."""
    random = np.random.default_rng(seed)
    unit = UNIT | {"min_mw": 5.0, "max_mw": 8.0, "fuel": {"linear": 45.0, "startup": 20.0}}
    units = [unit | {"name": f"unit{k}", "min_mw": 5.0 - k} for k in range(random.choice([1, 1, 1, 2, 4]))]
    market = {"bidding": ("curve", "fixed", "per-price")[seed % 3], "curtailment": True}
    return small_case(
        seed,
        int(random.choice([2, 3])),
        (3, 2, 1),
        thermal=units,
        battery=[[], [NIMH], [LITHIUM | {"initial_kwh": 1.0, "final_kwh": 4.0}]][random.integers(3)],
        market=market | {"spread_per_mwh": random.choice([0.0, 8.0]).item()},
        wear={"model": str(random.choice(["depth", "cycle"]))},
        risk={"weight": random.choice([0.0, 0.0, 0.5]).item(), "confidence": 0.7},
        grid={"export_mw": random.uniform(6, 14)} if random.integers(2) else {},
    )


def both_bounds(case):
    """On the profit: that of the hull, then the lifted one."""
    search = Search(case.model.problem(), Options(gap=0), World.alone(), Clock())
    hull = Hull(LocalScenarios(search, search.problem.price_response()))
    hull.price(rows := hull.scenarios.all)
    hull.start(rows, False)
    for _ in range(150):
        bounds, errors = hull.iterate(rows, 1e-4)
        search.incumbent.offer_bounds(bounds)
        hull.tune(errors, 6.0)
    PrimalSearch(hull).round(0.0, 1e-4)
    lifted, found = bound.LiftedBound(hull, Patterns.of(hull.scenarios.blocks)), []
    for _ in range(12):
        found.append(lifted.prove())
        for _ in range(12):
            lifted.step(1e-4)
    return -search.incumbent.bound, -np.max(found, axis=0).sum()


def test_the_lifted_bound_holds_and_closes_most_of_what_the_hull_leaves_of_up_to_three_units():
    left, cases = [], [marginal_case(seed) for seed in range(18)]
    for case in cases:
        optimum = vppdecomp.solve(case, method="ef", gap=0).objective
        left.append((np.array(both_bounds(case)) - optimum) / abs(optimum))
    assert np.min(left) > -1e-7
    hull, lifted = np.array(left)[[len(case.settings.thermal) <= 3 for case in cases]].sum(axis=0)
    assert lifted < hull / 2


def test_a_site_with_a_duality_gap_is_proven_beyond_it():
    result = vppdecomp.solve(INSTANCES / "site", gap=0.0025)
    assert result.status == "gap_reached"
    assert result.progress.query("step == 'bound'").gap.min() > 0.004


def test_the_iteration_limit_holds_for_the_lifted_bound_and_a_resume_keeps_it(tmp_path):
    progress = vppdecomp.solve(INSTANCES / "site", gap=0.0025).progress
    limit = int(progress.query("step == 'lifted bound'").iteration.iloc[1]) + 5
    cut = vppdecomp.solve(INSTANCES / "site", gap=0.0025, max_iterations=limit, out=tmp_path)
    assert (cut.status, cut.summary["iterations"]) == ("iteration_limit", limit)
    resumed = vppdecomp.solve(INSTANCES / "site", gap=0.0025, out=tmp_path, resume=True)
    assert (
        resumed.status == "gap_reached"
        and resumed.progress.bound.iloc[len(cut.progress) :].max() <= cut.bound
    )


def test_without_the_memory_for_it_the_run_stalls_and_says_so(monkeypatch):
    monkeypatch.setattr(bound, "available_bytes", lambda: 1e5)
    result = vppdecomp.solve(INSTANCES / "site", gap=0.0025)
    assert result.status == "stalled" and "With more memory" in result.summary["message"]


def test_given_bids_leave_one_level_in_each_node():
    case = variants.risk_neutral(marginal_case(2))
    held = variants.with_given_bids(case, case.inputs["price"].clip(0, 90) / 10)
    assert min(both_bounds(held)) >= vppdecomp.solve(held, method="ef", gap=0).objective - 1e-6


def test_the_lifted_bound_is_the_same_on_one_two_and_three_ranks():
    case = vppdecomp.load_case(INSTANCES / "site", {"grid.export_mw": 45.0, "market.bidding": "per-price"})
    results = [vppdecomp.solve(case, gap=0.002, ranks=ranks) for ranks in (1, 2, 3)]
    assert "lifted bound" in set(results[0].progress.step)
    assert [result.bound for result in results] == pytest.approx([results[0].bound] * 3, rel=1e-12)
