"""Wear from a data sheet or at a flat rate, and batteries that start outside their limits."""

import numpy as np
import pytest
from plants import LEAD_ACID, assert_brackets, series, small_case

from vppdecomp import InputError, evaluate, make_case, solve
from vppdecomp.runs.result import Result

SIZES = {"name": "cells", "rated_kwh": 20_000, "min_kwh": 2000, "max_kwh": 18_000, "initial_kwh": 18_000}
SIZES |= {"charge_kw": 20_000, "discharge_kw": 20_000}
SHEET = {"chemistry": "table", "capital_cost": 6e6}
SHEET["cycle_life"] = {"depth": [0.2, 0.4, 0.8], "cycles": [60_000, 20_000, 6000]}


def case_of(battery, prices, **settings):
    scenarios = {"price": series(np.array(prices, dtype=float)[:, None], "p")}
    return make_case({"model": "vpp", "scenarios": scenarios, "battery": [SIZES | battery]} | settings)


def wear_of_a_cycle(battery, depth, model="cycle"):
    limited = battery | {"discharge_kw": 20_000 * depth, "final_kwh": 18_000}
    return solve(case_of(limited, [3000, 0], wear={"model": model})).summary["profit_parts"]["wear_cost"]


@pytest.mark.parametrize("model", ["cycle", "depth"])
@pytest.mark.parametrize(("depth", "cost"), [(0.8, 1000), (0.4, 300), (0.2, 100)])
def test_a_cycle_costs_the_capital_over_the_sheets_life(model, depth, cost):
    assert wear_of_a_cycle(SHEET, depth, model) == pytest.approx(cost)


@pytest.mark.parametrize(
    ("battery", "cost"),
    [
        ({"chemistry": "lfp", "capital_cost": 4.75e6}, 1000),
        ({"chemistry": "nmc", "capital_cost": 4.83e6}, 1000),
        ({"chemistry": "nmc", "capital_cost": 6e6, "rated_cycles": 3000, "rated_depth": 0.8}, 2000),
        ({"wear_cost_per_mwh": 7, "discharge_efficiency": 0.9}, 7 * 16 * 0.9),
    ],
)
def test_presets_and_a_flat_cost(battery, cost):
    assert wear_of_a_cycle(battery, 0.8) == pytest.approx(cost)


def test_a_sheet_whose_rates_fall_with_depth_is_evened_out_with_a_warning():
    sheet = SHEET | {"cycle_life": {"depth": [0.2, 0.8], "cycles": [12_000, 6000]}}
    assert "share their mean rate" in case_of(sheet, [1], wear={"model": "cycle"}).warnings[0]
    assert not case_of(sheet, [1]).warnings and not case_of(SHEET, [1], wear={"model": "cycle"}).warnings
    assert [wear_of_a_cycle(sheet, depth) for depth in (0.8, 0.2)] == pytest.approx([1000, 250])
    assert wear_of_a_cycle(sheet, 0.2, "depth") == pytest.approx(500)


def test_a_run_under_the_earlier_reading_of_a_sheet_gets_no_evpi():
    run = solve(case_of(SHEET, [50, 0]))
    settings = {key: value for key, value in run.summary["settings"].items() if key != "orders"}
    with pytest.raises(InputError, match="earlier rule"):
        evaluate(
            Result(run.summary | {"settings": settings}, run.tables, run.progress, None, lambda: run.case)
        )


@pytest.mark.parametrize(
    ("battery", "settings", "levels"),
    [
        ({"initial_kwh": 0, "charge_kw": 800}, {}, [0.8, 1.6, 2.0, 2.0]),
        ({"initial_kwh": 0}, {"grid": {"import_mw": 1.5}}, [1.5, 2.0, 2.0, 2.0]),
        ({"initial_kwh": 20_000, "discharge_kw": 1500}, {}, [18.5, 18.0, 16.5, 15.0]),
        ({"initial_kwh": 0, "charge_kw": 100}, {}, [0.1, 0.2, 0.3, 0.4]),
    ],
)
def test_a_battery_outside_its_limits_returns_at_full_power(battery, settings, levels):
    case = case_of(SHEET | battery, [500] * 4, **settings)
    assert "until it is back" in case.warnings[0]
    assert solve(case).batteries["energy_mwh"].tolist() == pytest.approx(levels)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["depth", "cycle", "none"])
@pytest.mark.parametrize("initial", [0.0, 28.3])
def test_the_oracles_agree_with_the_formulation_on_the_way_back(model, initial):
    cell = LEAD_ACID | {"initial_kwh": initial, "charge_kw": 2.5, "discharge_kw": 2.0, "capital_cost": 300.0}
    case = small_case(3, 8, (2, 2, 1), battery=[cell], thermal=[], wear={"model": model})
    assert case.model.problem().price_response is not None
    hedged = solve(case, method="ph", gap=1e-3)
    assert_brackets(hedged, solve(case, method="ef", gap=0).objective)
    assert hedged.gap < 0.01


@pytest.mark.parametrize(
    ("battery", "message"),
    [({"initial_kwh": 21_000}, "must not exceed rated_kwh"), ({"wear_cost_per_mwh": 3}, "keep one")],
)
def test_impossible_batteries_are_refused(battery, message):
    with pytest.raises(InputError, match=message):
        case_of(SHEET | battery, [1])
