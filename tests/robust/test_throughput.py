import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from support import INSTANCES, SHARED, needs_shared

from vppdecomp import evaluate, load_case, solve
from vppdecomp.engine.ranks.world import World
from vppdecomp.errors import InputError


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("regulation", "day_ahead", "real_time", "cap", "value"),
    [
        (False, 0.03, 0, None, 238_881.07),
        (False, 0, 0, 48000, 306_126.50),
        (False, 0, 0, None, 319_169.21),
        (False, 0.03, 0, 36000, 232_903.52),
        (True, 0, 0, None, 1_536_897.84),
        (True, 0.03, 0.2, None, 723_954.67),
        (True, 0.03, 0.4, None, 296_138.22),
        (True, 0.03, 0.4, 48000, 285_649.53),
    ],
)
def test_reference_values_to_the_cent(regulation, day_ahead, real_time, cap, value):
    overrides = {
        "market.regulation": regulation,
        "uncertainty": {"day_ahead": day_ahead, "real_time": real_time},
        "lifetime.throughput_mwh": cap,
    }
    result = solve(load_case(SHARED / "cases" / "throughput-nyiso", overrides))
    assert result.status == "gap_reached"
    assert result.objective == pytest.approx(value, abs=0.005)
    if value == 238_881.07:
        assert result.summary["lifetime_throughput_mwh"] == pytest.approx(48000)


def by_enumeration(case):
    """One linear program for each choice of modes, with energy limits at every step."""
    battery, hours = case.settings.battery[0], 1 / 6
    day_ahead = case.inputs["day_ahead"]["day_ahead"].to_numpy().repeat(3)
    real_time, regulation = (
        case.inputs["real_time"][name].to_numpy() for name in ("real_time", "regulation")
    )
    spread, none, each = np.eye(4).repeat(3, axis=0), np.zeros((12, 16)), np.eye(12)
    charge, discharge = np.hstack([spread, each, none]), np.hstack([none, spread, each])
    low_regulation = regulation - 0.3 * abs(regulation)
    profit = hours * np.concatenate(
        [
            -(day_ahead + 0.1 * abs(day_ahead)) @ spread,
            low_regulation - real_time - 0.3 * abs(real_time),
            (day_ahead - 0.1 * abs(day_ahead)) @ spread,
            low_regulation + real_time - 0.3 * abs(real_time),
        ]
    )
    rise = hours * np.cumsum(charge * battery.charge_efficiency - discharge / battery.discharge_efficiency, 0)
    repeats, best = 300 * 12, -np.inf
    for modes in itertools.product([0, 1], repeat=4):
        mode = np.repeat(modes, 3)
        rows = [charge, discharge, rise, -rise, [5 * repeats * hours * discharge.sum(axis=0)]]
        limits = [
            battery.charge_mw * (1 - mode),
            battery.discharge_mw * mode,
            [0.9 * battery.max_mwh - battery.initial_mwh] * 12,
            [battery.initial_mwh - battery.min_mwh] * 12,
            [20000],
        ]
        best = max(best, -linprog(-profit, np.vstack(rows), np.concatenate(limits), rise[-1:], [0]).fun)
    return best * repeats * sum(1.04**-year for year in range(1, 6))


@pytest.mark.parametrize("seed", range(4))
def test_agrees_with_enumerated_modes(throughput_case, seed):
    case = throughput_case(seed)
    assert solve(case).objective == pytest.approx(by_enumeration(case), rel=1e-7)


EACH_STEP = {"market.regulation_direction": "step"}


def with_a_direction_for_each_step(case):
    """Columns: buy, sell and the period's binary; then up, down, their binary, and the loss with its binary."""
    battery, fine = case.settings.battery[0], case.inputs["real_time"]
    day_ahead = case.inputs["day_ahead"]["day_ahead"].to_numpy().repeat(3)
    buy, sell, selling = (np.eye(4, 72, 4 * k).repeat(3, axis=0) for k in range(3))
    up, down, upward, loss, filling = (np.eye(12, 72, 12 * k) for k in range(1, 6))
    net, big = buy + down - sell - up, 10
    losses = (1 - battery.charge_efficiency) * net, (1 - 1 / battery.discharge_efficiency) * net
    rise = np.cumsum(net - loss, axis=0) / 6
    rows = [
        *((bid - big * on, -np.inf, 0) for bid, on in ((sell, selling), (up, upward))),
        *((bid + big * on, -np.inf, big) for bid, on in ((buy, selling), (down, upward))),
        (sell + up, 0, battery.discharge_mw),
        (buy + down, 0, battery.charge_mw),
        *((loss - each, 0, np.inf) for each in losses),
        (loss - losses[0] + big * filling, -np.inf, big),
        (loss - losses[1] - big * filling, -np.inf, 0),
        (rise, battery.min_mwh - battery.initial_mwh, 0.9 * battery.max_mwh - battery.initial_mwh),
        (rise[-1:], 0, 0),
        (5 * 3600 / 6 * (sell + up).sum(axis=0), 0, 20000),
    ]
    capacity = fine["regulation"] - 0.3 * abs(fine["regulation"])
    profit = day_ahead @ (sell - buy) - 0.1 * abs(day_ahead) @ (sell + buy)
    profit += fine["real_time"] @ (up - down) + (capacity - 0.3 * abs(fine["real_time"])) @ (up + down)
    binary = (selling + upward + filling).any(axis=0)
    best = milp(
        -profit / 6,
        constraints=[LinearConstraint(*row) for row in rows],
        integrality=binary,
        bounds=Bounds(0, np.where(binary, 1, big)),
        options={"mip_rel_gap": 0},
    )
    return -best.fun * 3600 * sum(1.04**-year for year in range(1, 6))


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "efficiency"), [(0, 0.85), (1, 0.85), (2, 1)])
def test_a_direction_for_each_step_agrees_with_a_second_statement(throughput_case, seed, efficiency):
    losses = {"battery.0.charge_efficiency": efficiency, "battery.0.discharge_efficiency": efficiency}
    case, hourly = throughput_case(seed, losses | EACH_STEP), throughput_case(seed, losses)
    result = solve(case)
    assert result.objective == pytest.approx(with_a_direction_for_each_step(case), rel=1e-6)
    assert result.objective > solve(hourly).objective + 1
    assert "both" in set(result.bids["mode"])
    assert evaluate(result, samples=1).figures["guarantee_holds"]
    assert "against its period's mode" in " ".join(hourly.model.audit(result.tables, World.alone()).faults)
    both_ways = result.schedule.eval("up_mw = up_mw + 0.1").eval("down_mw = down_mw + 0.1")
    audit = case.model.audit({**result.tables, "schedule": both_ways}, World.alone())
    assert "simultaneous up and down" in " ".join(audit.faults)


def test_participation_splits_the_traded_energy_by_market(throughput_case):
    """1 MWh is bought day-ahead and delivered as regulation, in each of 48 hours."""
    prices = {"day_ahead": [10.0, 10.0], "real_time": [50.0] * 6, "regulation": [0.0] * 6}
    overrides = {
        "prices": {name: pd.Series(values) for name, values in prices.items()},
        "lifetime": {"years": 2, "days_per_year": 1},
        "battery": [{"max_mwh": 9, "initial_mwh": 0, "charge_mw": 2, "discharge_mw": 2}],
    }
    found = solve(throughput_case(0, overrides)).summary["participation"]
    assert list(found.values()) == pytest.approx([48, 0, 48, 0, 0.5, 0.5])
    idle = solve(throughput_case(0, {"lifetime.throughput_mwh": 0})).summary["participation"]
    assert idle["regulation_share"] is None


@pytest.mark.slow
@settings(max_examples=15)
@given(
    seed=st.integers(0, 999),
    price=st.sampled_from(["day_ahead", "real_time", "regulation", "sell", "down_energy"]),
    shares=st.lists(st.floats(0, 1.5), min_size=2, max_size=2).map(sorted),
)
def test_wider_intervals_never_raise_the_value(throughput_case, seed, price, shares):
    narrow, wide = (solve(throughput_case(seed, {f"uncertainty.{price}": share})) for share in shares)
    assert wide.objective <= narrow.objective + 1e-3
    assert wide.objective <= wide.summary["nominal_value"] + 1e-3


def test_a_price_may_have_its_own_series_and_interval(throughput_case):
    battery = {"max_mwh": 9, "initial_mwh": 0, "charge_mw": 2, "discharge_mw": 2}
    overrides = {
        "market.regulation": False,
        "prices": {"buy": pd.Series([10.0, 90.0]), "sell": pd.Series([0.0, 50.0])},
        "uncertainty": {"day_ahead": 0.1, "sell": 0.2},
        "lifetime": {"years": 2, "days_per_year": 1, "throughput_mwh": 96},
        "battery": [battery],
    }
    result = solve(throughput_case(0, overrides))
    # 1 MWh is bought at 11 and sold at 40 in each of 48 hours.
    assert result.objective == pytest.approx(48 * (40 - 11))
    assert result.summary["nominal_value"] == pytest.approx(48 * (50 - 10))
    assert result.summary["assets"]["battery"]["implied_life_years"] == pytest.approx(4)
    assert list(result.bids["mode"]) == ["charge", "discharge"]


@pytest.fixture(scope="module")
def bundled():
    return solve(INSTANCES / "throughput")


@pytest.mark.parametrize(
    ("table", "column", "fault"),
    [
        ("schedule", "up_mw", "discharge of bes"),
        ("bids", "buy_mw", "purchase"),
        ("schedule", "energy_mwh", "energy"),
    ],
)
def test_audit_finds_changed_tables(bundled, table, column, fault):
    changed = bundled.tables[table].copy()
    changed.loc[5, column] += 2.5
    audit = bundled.case.model.audit({**bundled.tables, table: changed}, World.alone())
    assert any(fault in found for found in audit.faults)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"battery.0.initial_mwh": 31}, "initial_mwh .31. lies outside min_mwh to max_mwh"),
        ({"lifetime.annual_fade": 0.06}, "annual_fade.*lifetime.years.*12 MWh.*initial_mwh"),
        ({"prices.real_time": None}, "prices.real_time: is missing.*market.regulation"),
        ({"horizon.real_time_minutes": 7}, "real_time_minutes.*step_hours"),
        ({"uncertainty.day_ahead": -0.1}, "uncertainty.day_ahead"),
        ({"horizon.real_time_minutes": 15}, "five_minute.csv"),
    ],
)
def test_conflicts_name_their_settings(overrides, message):
    with pytest.raises(InputError, match=message):
        load_case(INSTANCES / "throughput", overrides)


def test_series_of_different_days_get_a_warning(throughput_case):
    def dated(start, count):
        return pd.Series(30.0, pd.date_range(start, periods=count, freq=pd.Timedelta(hours=2) / count))

    prices = {"prices.day_ahead": dated("2030-01-01", 4), "prices.real_time": dated("2030-01-02", 12)}
    assert any("prices.real_time at 2030-01-02" in text for text in throughput_case(0, prices).warnings)
