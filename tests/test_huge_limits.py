"""A huge limit, written for "no limit", changes no optimum and loosens no check."""

import re
import zlib
from dataclasses import replace
from typing import get_origin

import numpy as np
import pandas as pd
import pytest
from limit_cases import MAKERS, limit_case
from plants import assert_brackets

from vppdecomp import VppdecompError, make_case, solve
from vppdecomp.engine.problem.magnitudes import smallest_amount
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.incumbent import Incumbent
from vppdecomp.formats.toml.schema import members, tables_in
from vppdecomp.models import model_type
from vppdecomp.registry import MODELS
from vppdecomp.runs import plan_solving

LIKE_A_LIMIT = re.compile(r"_[km]wh?(_|$)|_share$|_speed$|max_|most_|longest_|lower$|upper$|_cap$|_floor$")
NO_CEILINGS = re.compile(
    r"\.(min|initial|final|fixed|shiftable|rated|cut_in|mean|volume_lot)_"  # states, least values and sizes
    r"|_per_mwh$|\.capacity\."  # prices, and the scales of series
    r"|max_gap_hours"  # of holes in a file
    r"|(signal|reserve_use)\.(lower|upper)"  # shares
    r"|(load|pv)\.lower"  # with the budgets held, a lower value lets a later one be higher
    r"|orders\.price_"  # a curve's ends, which only a delivery day has
)


def limits_of(table, place=""):
    """Every number that is named like a limit and may be huge, so that a new one is tested unasked."""
    for name, field in table.model_fields.items():
        key = f"{place}.{name}"
        for inner in tables_in(field.annotation):
            yield from limits_of(inner, key + ".0" * (get_origin(field.annotation) is tuple))
        is_open = not any(hasattr(rule, "le") or hasattr(rule, "lt") for rule in field.metadata)
        is_number = {float, int} & set(members(field.annotation))
        if is_number and is_open and LIKE_A_LIMIT.search(name) and not NO_CEILINGS.search(key):
            yield key[1:]


LIMITS = {model: list(limits_of(model_type(model).settings_type)) for model in MAKERS}
TOGETHER = [
    ("vpp", "battery.0.charge_kw battery.0.discharge_kw grid.export_mw grid.import_mw"),
    ("vpp", "battery.0.charge_kw battery.0.discharge_kw battery.0.max_kwh"),
    ("vpp", "thermal.0.max_mw thermal.0.ramp_mw_per_hour thermal.0.start_stop_mw"),
    ("vpp", "thermal.0.max_mw grid.export_mw"),
    ("balancing", "battery.0.charge_kw battery.0.discharge_kw battery.0.max_kwh"),
    ("throughput", "battery.0.charge_mw battery.0.discharge_mw battery.0.max_mwh"),
    ("aggregated", "battery.0.charge_mw battery.0.discharge_mw battery.0.ramp_mw"),
    ("multimarket", "battery.0.charge_mw battery.0.discharge_mw"),
]


def raised(keys, size):
    return {key: -size if key.endswith("lower") else int(size) if "points" in key else size for key in keys}


def test_the_limits_of_every_model_are_found():
    assert set(MAKERS) == set(MODELS) - {"smps", "pyomo", "pyomo-stages"}
    assert {"grid.export_mw", "thermal.0.start_stop_mw", "battery.0.max_kwh"} <= set(LIMITS["vpp"])
    assert "lifetime.throughput_mwh" in LIMITS["throughput"]


@pytest.mark.slow
@pytest.mark.parametrize(("model", "keys"), [(m, key) for m in LIMITS for key in LIMITS[m]] + TOGETHER)
def test_raising_a_limit_that_does_not_bind_leaves_the_optimum(model, keys):
    seed = zlib.crc32(keys.encode())
    case, keys = make_case(limit_case(model, seed)), keys.split()
    optimum = solve(case.with_overrides(raised(keys, 2000.0)), method="ef", gap=0).objective
    for exponent in (np.random.default_rng(seed).uniform(9, 19), 30):
        result = solve(case.with_overrides(raised(keys, 10.0**exponent)), method="ef", gap=0)
        assert result.status == "gap_reached"
        assert (result.objective, result.bound) == pytest.approx((optimum, optimum), rel=2e-6, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [keys for model, keys in TOGETHER if model == "vpp"])
def test_the_oracles_bracket_the_same_optimum(keys):
    case = make_case(limit_case("vpp", 1))
    optimum = solve(case.with_overrides(raised(keys.split(), 2000.0)), method="ef", gap=0).objective
    result = solve(case.with_overrides(raised(keys.split(), 1e15)), method="ph", gap=0.02, max_iterations=30)
    assert_brackets(result, optimum)
    assert result.objective == pytest.approx(optimum, rel=0.03)


def arbitrage(**battery):
    """It buys 8 MWh at 10 and sells them at 50, which earns 320."""
    sizes = {"rated_kwh": 1e30, "min_kwh": 0, "max_kwh": 8000, "initial_kwh": 0}
    fleet = {"name": "b", "charge_kw": 8000, "discharge_kw": 8000} | sizes | battery
    prices = pd.DataFrame({"only": [10.0, 50.0]})
    return {"model": "vpp", "scenarios": {"price": prices}, "wear": {"model": "none"}, "battery": [fleet]}


UNLIMITED = [
    {"charge_kw": 1e15, "discharge_kw": 1e15},
    {"charge_kw": 1e20, "discharge_kw": 1e20},
    {"discharge_kw": 1e18, "max_kwh": 1e18},
    {"charge_kw": 1e18, "max_kwh": 1e18},
]


@pytest.mark.parametrize("method", ["ef", "ph"])
@pytest.mark.parametrize("battery", UNLIMITED)
def test_a_battery_with_no_limit_earns_what_it_can_store(battery, method):
    result = solve(make_case(arbitrage(**battery)), method=method)
    assert (result.status, result.objective) == ("gap_reached", pytest.approx(320))
    assert result.tables["bids"]["bid_mw"].tolist() == pytest.approx([-8, 8])


@pytest.mark.parametrize("battery", UNLIMITED)
def test_the_audit_stays_as_strict(battery):
    case = make_case(arbitrage(**battery))
    tables = dict(solve(case, method="ef").tables)
    assert not case.model.audit(tables, World.alone()).faults
    tables["bids"] = tables["bids"].assign(bid_mw=[-8, 8.001])
    assert "the scenario's bid" in case.model.audit(tables, World.alone()).faults[0]


@pytest.mark.parametrize("fuel", [400, 55])
def test_an_unlimited_backup_unit_covers_only_the_demand(fuel):
    """Its fuel costs more than a shortfall ever does, or only more than any price."""
    scenarios = {"price": pd.DataFrame({"p": [10.0, 50.0]}), "demand": pd.DataFrame({"d": [3.0, 7.0]})}
    diesel = {"name": "diesel", "min_mw": 1, "max_mw": 1e18, "fuel": {"linear": fuel, "startup": 90}}
    settings = {"model": "vpp", "scenarios": scenarios, "grid": {"import_mw": 5}, "thermal": [diesel]}
    assert solve(make_case(settings), method="ef").objective == pytest.approx(-(30 + 250 + 2 * fuel + 90))


def test_the_least_amount_that_counts_ignores_huge_bounds():
    program = make_case(arbitrage()).model.problem().program(0)
    is_energy = np.array(["energy" in name for name in program.column_names])
    is_kept = is_energy | program.integer
    loose = replace(
        program,
        lower=np.where(is_kept | (program.lower == 0), program.lower, -1e15),
        upper=np.where(is_kept | (program.upper == 0), program.upper, 1e15),
    )
    assert 0 < smallest_amount(loose) < 20 * smallest_amount(program)


def test_a_huge_range_of_bids_hides_no_gap():
    scenarios = {"price": pd.DataFrame({"p": [10.0, 50.0]}), "wind": pd.DataFrame({"w": [3.0, 7.0]})}
    unit = {"name": "gas", "min_mw": 0, "max_mw": 1e15, "fuel": {"linear": 20}}
    problem = make_case({"model": "vpp", "scenarios": scenarios, "thermal": [unit]}).model.problem()
    incumbent = Incumbent(problem, World.alone())
    incumbent.offer_plan(problem.price_response().fallback(np.arange(1)))
    incumbent.offer_total_bound(-399.0)
    assert (incumbent.objective, incumbent.gap) == pytest.approx((-380, 0.05))


@pytest.mark.parametrize("battery", UNLIMITED)
def test_tables_that_are_worth_another_amount_are_not_stored(battery, monkeypatch):
    case = make_case(arbitrage(**battery))
    true_audit = case.model.audit_pieces
    monkeypatch.setattr(case.model, "audit_pieces", lambda *given: replace(true_audit(*given), objective=321))
    with pytest.raises(VppdecompError, match="beyond the bound"):
        solve(case, method="ef")


def test_a_gap_that_the_stored_figures_do_not_reach_is_not_reported_as_reached(monkeypatch):
    def boast(search, method):
        search.incumbent.offer_plan(search.problem.price_response().fallback(np.arange(1)))
        search.incumbent.offer_total_bound(-320.0)
        return "gap_reached"

    monkeypatch.setattr(plan_solving, "run_method", boast)
    result = solve(make_case(arbitrage()), gap=0.01)
    assert (result.status, result.objective, result.bound, result.gap) == ("stalled", 0, 320, 1)
