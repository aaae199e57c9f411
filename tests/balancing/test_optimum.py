"""The model against a second statement of it, which has a variable for each node and no tightening."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from vppdecomp import solve
from vppdecomp.engine.ranks.world import World

BIG = 50.0


def optimum_by_nodes(case):
    settings, steps = case.settings, case.inputs["steps"]
    market, demand, turbine = settings.market, settings.demand, settings.turbine
    nodes, speeds = case.inputs["nodes"].to_numpy(), case.inputs["speeds"].to_numpy()
    chance, minutes = case.inputs["leaves"]["probability"].to_numpy(), settings.horizon.step_minutes
    periods, hours, big = len(steps), minutes / 60, BIG * turbine.rated_kw / 12
    shiftable = steps["shiftable_kw"].to_numpy() * demand.enabled
    paths = {(t, int(row[t])): (leaf, row) for leaf, row in enumerate(nodes) for t in range(periods)}
    names = [battery.name for battery in settings.battery]

    m = pyo.ConcreteModel()
    m.rows = pyo.ConstraintList()
    m.shift = pyo.Var(list(paths), range(periods), bounds=(0, big))
    m.backup, m.spill = (pyo.Var(list(paths), domain=pyo.NonNegativeReals) for _ in range(2))
    m.charge, m.discharge, m.level = (pyo.Var(names, list(paths), bounds=(0, big)) for _ in range(3))
    m.mode = pyo.Var(names, list(paths), domain=pyo.Binary)
    m.spilling = pyo.Var(list(paths), domain=pyo.Binary)
    total = 0
    for (t, n), (leaf, row) in paths.items():
        price = steps["price"][t] / 1000 * hours
        for r in range(periods):
            too_far = abs(r - t) * minutes > (demand.longest_delay_minutes or np.inf)
            if r == t or (r < t and not demand.backward) or too_far:
                m.shift[t, n, r].setub(0)
        leaving = sum(m.shift[t, n, r] for r in range(periods))
        arriving = sum(m.shift[s, row[s], t] for s in range(periods if demand.backward else t + 1))
        m.rows.add(leaving <= shiftable[t])
        m.rows.add(arriving <= demand.arrival_share * shiftable[t])
        curve = np.interp(speeds[leaf, t], [turbine.cut_in_speed, turbine.rated_speed], [0, turbine.rated_kw])
        net = curve * (speeds[leaf, t] <= turbine.cut_out_speed) - steps["forecast_kw"][t]
        if net > 1e-9 and not demand.shift_in_surplus:
            m.rows.add(leaving == 0)
        if demand.max_kw is not None:
            m.rows.add((demand.fixed_kw or 0) + shiftable[t] - leaving + arriving <= demand.max_kw)
        if not market.discharge_while_spilling:
            m.rows.add(m.spill[t, n] <= big * m.spilling[t, n])
            m.rows.add(sum(m.discharge[name, t, n] for name in names) <= big * (1 - m.spilling[t, n]))
        net += leaving - int(demand.arrivals_in_balance) * arriving + m.backup[t, n] - m.spill[t, n]
        cost = price * (market.capacity_ratio * shiftable[t] + market.shift_ratio * leaving)
        cost += abs(price) * (market.backup_ratio * m.backup[t, n] + market.spill_ratio * m.spill[t, n])
        for b in settings.battery:
            here, before = (b.name, t, n), (b.name, t - 1, row[t - 1])
            charge, discharge = m.charge[here], m.discharge[here]
            m.rows.add(charge <= (b.charge_kw or big) * m.mode[here])
            m.rows.add(discharge <= (b.discharge_kw or big) * (1 - m.mode[here]))
            gained = hours * (b.charge_efficiency * charge - discharge / b.discharge_efficiency)
            m.rows.add(m.level[here] == (m.level[before] if t else b.initial_kwh) + gained)
            m.rows.add((b.min_kwh, m.level[here], b.max_kwh))
            ramps = b.ramp_kw_per_minute, b.discharge_ramp_kw_per_minute or b.ramp_kw_per_minute
            for flow, ramp in zip((m.charge, m.discharge), ramps, strict=True):
                if ramp:
                    m.rows.add(flow[here] - (flow[before] if t else 0) <= ramp * minutes)
            if t == periods - 1 and b.final_kwh is not None:
                m.rows.add(m.level[here] == b.final_kwh)
            net += discharge - charge
            cost += price * (market.discharge_ratio * discharge - market.charge_ratio * charge)
        m.rows.add(net == 0)
        total += chance[nodes[:, t] == n].sum() * cost
    m.cost = pyo.Objective(expr=total)
    pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 1e-9, "threads": 1})
    return pyo.value(m.cost)


NO_RAMPS = {"battery.*.ramp_kw_per_minute": None}
VARIANTS = {
    "plain": ({}, {}),
    "long runs between forks": ({"tree.leaves": 3}, {"periods": 9, "seed": 1}),
    "longest delay": ({"demand.longest_delay_minutes": 10}, {"seed": 2}),
    "arrivals unsupplied": ({"demand.arrivals_in_balance": False}, {"seed": 3}),
    "prices of either sign": ({}, {"prices": (-200, 200), "seed": 4, "periods": 5}),
    "no demand": ({"demand.enabled": False}, {"seed": 5, "periods": 5}),
    "no ramps": (NO_RAMPS, {"seed": 6}),
    "burning would pay": (NO_RAMPS | {"market.spill_ratio": 4, "battery.*.charge_kw": 1.5}, {"seed": 7}),
    "final level": (
        {"battery.a.final_kwh": 0.1, "battery.b.discharge_ramp_kw_per_minute": 0.2},
        {"seed": 8, "periods": 4},
    ),
    "backward": ({"tree.leaves": 1, "demand.backward": True}, {"seed": 9}),
    "megawatts": ({}, {"size": 300, "seed": 10}),
    "quarter hours, no batteries": ({"horizon.step_minutes": 15, "battery": []}, {"seed": 11}),
    "one step": ({}, {"periods": 1}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", VARIANTS)
def test_extensive_form_matches_the_second_formulation(small_case, name):
    overrides, shape = VARIANTS[name]
    case = small_case(overrides, **shape)
    result = solve(case, method="ef", gap=0)
    assert result.summary["audit"] == "passed"
    assert result.objective == pytest.approx(optimum_by_nodes(case), rel=1e-6)


RULES = {
    "demand postponed in a surplus": {"demand.shift_in_surplus": False},
    "the load is": {"demand.fixed_kw": 4, "demand.max_kw": 5.2},
    "discharge that is spilled": {"market.discharge_while_spilling": False},
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", RULES)
def test_each_optional_rule_binds_matches_the_second_formulation_and_is_audited(small_case, fault):
    loose = {"demand.arrival_share": 2, "market.shift_ratio": 0.02, "tree.leaves": 4}
    shape = {"seed": 1, "prices": (20, 300)}
    free, case = (
        solve(small_case(loose, **shape), method="ef", gap=0),
        small_case(loose | RULES[fault], **shape),
    )
    result = solve(case, method="ef", gap=0)
    assert result.objective == pytest.approx(optimum_by_nodes(case), rel=1e-6)
    assert result.objective > free.objective + 1e-3
    assert fault in " ".join(case.model.audit(free.tables, World.alone()).faults)


@pytest.mark.slow
def test_hedging_brackets_the_optimum_under_all_optional_rules(small_case):
    case = small_case({key: value for rule in RULES.values() for key, value in rule.items()}, seed=1)
    optimum, result = optimum_by_nodes(case), solve(case, method="ph", gap=0.02)
    assert result.bound - 1e-6 <= optimum <= result.objective + 1e-6
    assert result.summary["energy"]["spilled_discharge_kwh"] < 1e-6


def test_a_battery_spills_to_get_a_start_on_its_ramp(small_case):
    """It can rise by 1 kW a step, and a lull of 2 kW is due in the second step."""
    overrides = {
        "wind": {"mean_speed": 3.5, "speed_deviation": 0, "forecast": pd.Series([0.006, 0.008])},
        "market": {"price": 12_000, "backup_ratio": 3},
        "demand.enabled": False,
        "battery": [{"name": "a", "max_kwh": 1, "initial_kwh": 1, "ramp_kw_per_minute": 0.2}],
    }
    free, barred = (
        solve(small_case(overrides | {"market.discharge_while_spilling": on}, periods=2), method="ef", gap=0)
        for on in (True, False)
    )
    assert free.objective == pytest.approx(1 + 0.1 + 2)
    assert free.summary["energy"]["spilled_discharge_kwh"] == pytest.approx(1 / 12)
    assert barred.objective == pytest.approx(1 + 3)


@pytest.mark.slow
def test_hedging_brackets_the_optimum_of_an_unbalanced_tree(small_case):
    case = small_case({"tree.leaves": 9, "market.backup_ratio": 1.5}, seed=2)
    children = np.bincount(case.inputs["nodes"].to_numpy()[:, -2])
    assert children.min() < children.max()
    assert case.inputs["leaves"]["probability"].nunique() > 3
    optimum, result = optimum_by_nodes(case), solve(case, method="ph", gap=0.01)
    assert result.status == "gap_reached"
    assert result.bound - 1e-6 <= optimum <= result.objective + 1e-6


def test_binaries_are_kept_only_where_they_can_matter(small_case):
    def binaries(overrides):
        return small_case(overrides).model.problem().program(0).integer.sum()

    assert binaries(NO_RAMPS) == 0
    assert binaries({}) == 2 * 5
    assert binaries(NO_RAMPS | {"market.spill_ratio": 4}) == 2 * 6


def test_every_variable_has_finite_bounds(small_case):
    program = small_case(NO_RAMPS).model.problem().program(3)
    assert np.isfinite([program.lower, program.upper]).all()


def test_forbidding_backward_shifts_never_lowers_cost(small_case):
    def cost(seed, backward):
        case = small_case({"tree.leaves": 1, "demand.backward": backward}, seed=seed, prices=(20, 300))
        return solve(case, method="ef", gap=0).objective

    losses = [cost(seed, False) - cost(seed, True) for seed in range(4)]
    assert min(losses) > -1e-9
    assert max(losses) > 1e-3
