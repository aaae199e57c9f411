"""The order file: its form, its safety beyond the scenarios, and what the studies make of it."""

import numpy as np
import pandas as pd
import pytest
from forecast_cases import DELIVERY, LONG_DAY, forecast_case, records
from plants import UNIT, series
from support import SHARED, needs_shared

from vppdecomp import backtest, clear_bids, evaluate, load_result, make_case, solve
from vppdecomp.assets.thermal import Thermal, ThermalUnit
from vppdecomp.engine.ranks.world import World

GAS = UNIT | {"ramp_mw_per_hour": 16.0, "fuel": {"linear": 150.0, "startup": 500.0}}
ACTUALS, FORECASTS = records()


def sold(orders, price):
    curves = orders.groupby("delivery_start", sort=False)
    prices = np.broadcast_to(price, curves.ngroups)
    return np.array(
        [np.interp(at, c["price"], c["volume_mw"]) for at, (_, c) in zip(prices, curves, strict=True)]
    )


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    solve(make_case(forecast_case(thermal=[GAS])), out=folder, keep="brief")
    return load_result(folder)


@pytest.mark.slow
def test_the_file_is_as_an_exchange_takes_it(result):
    orders = pd.read_csv(result.folder / "orders.csv")
    assert list(orders) == ["delivery_start", "delivery_end", "price", "volume_mw"]
    assert orders.iloc[0, :2].tolist() == ["2030-10-25T00:00:00+02:00", "2030-10-25T01:00:00+02:00"]
    curves = orders.groupby("delivery_start")
    assert curves.ngroups == 24
    assert set(curves["price"].first()) == {-500} and set(curves["price"].last()) == {4000}
    assert curves["price"].diff().min() > 0 and curves["volume_mw"].diff().min() >= 0
    assert orders[["price", "volume_mw"]].equals(orders[["price", "volume_mw"]].round(1))


def test_the_curve_is_safe_beyond_the_sampled_prices(result):
    day = FORECASTS.loc[DELIVERY]
    assert sold(result.orders, -400) == pytest.approx(-day["demand"].to_numpy(), abs=0.6)
    net = (day["wind"] + day["pv"] - day["demand"]).to_numpy()
    assert sold(result.orders, 1000) == pytest.approx(16 + net, abs=2.6)


def test_evaluate_clears_the_orders_and_clear_bids_stays_flat(result):
    prices = series(np.array([[-400.0, 1000.0, 63.0]] * 24), "p")
    weather = {
        name: series(ACTUALS.loc[DELIVERY, [name]].to_numpy(), name) for name in ("wind", "pv", "demand")
    }
    cleared = evaluate(result, {"price": prices, **weather}, values=False).cleared_bids
    for price, rows in cleared.groupby("price"):
        assert rows["bid_mw"].to_numpy() == pytest.approx(sold(result.orders, price))
    lowest = result.bids.groupby("period")["bid_mw"].min().to_numpy()
    assert clear_bids(result.bids, prices)["p0"].to_numpy() == pytest.approx(lowest)


def test_the_exchanges_rules_are_settings_and_rounding_has_its_cost():
    rules = {"price_floor": -150, "price_cap": 500, "price_tick": 5, "volume_lot_mw": 2, "max_points": 3}
    settings = forecast_case(scenarios={"delivery": LONG_DAY}, orders=rules, grid={"export_mw": 7.5})
    result = solve(make_case(settings))
    orders = result.orders
    assert orders["delivery_start"].nunique() == 25 and orders["delivery_start"].value_counts().max() == 3
    assert not (orders["price"] % 5).any() and not (orders["volume_mw"] % 2).any()
    assert (orders["price"].min(), orders["price"].max(), orders["volume_mw"].max()) == (-150, 500, 6)
    profit = 0.0
    for _, rows in result.schedules.groupby("scenario"):
        price, flow = rows["price"], rows["bid_mw"] + rows["surplus_mw"] - rows["shortfall_mw"]
        profit += (price * flow - 0.3 * price.abs() * (flow - sold(orders, price)).abs()).sum() / 36
    assert result.summary["orders"]["rounding_cost"] == pytest.approx(result.objective - profit)
    assert result.objective - profit > 1

    tables = dict(result.tables) | {"orders": orders.assign(volume_mw=orders["volume_mw"] + 0.3)}
    assert "count of lots" in result.case.model.audit(tables, World.alone()).faults[0]


@pytest.mark.parametrize(
    "initial", [{"initial_off_hours": 1}, {"initial_on_hours": 1, "initial_mw": 15.0, "min_up_hours": 4}]
)
def test_a_units_reach_is_what_the_solver_does_at_extreme_prices(initial):
    unit = UNIT | {"ramp_mw_per_hour": 3.0, "start_stop_mw": 5.0} | initial
    for price, reach in zip((-900.0, 900.0), ThermalUnit.of(Thermal(**unit), 1.0).reach(8), strict=True):
        case = make_case(
            {"model": "vpp", "scenarios": {"price": series([[price]] * 8, "p")}, "thermal": [unit]}
        )
        assert solve(case).thermal["output_mw"].to_numpy() == pytest.approx(reach)


@pytest.mark.slow
def test_a_backtest_sends_the_orders_of_solve_and_bids_the_forecast_beside_them():
    case = make_case(forecast_case())
    study = backtest(case, start="2030-10-26", end=LONG_DAY, gap=0, method="ef")
    assert study.schedules.groupby(["day", "strategy"]).size().tolist() == [24] * 3 + [25] * 3
    orders = solve(case.with_overrides({"scenarios.delivery": LONG_DAY}), gap=0, method="ef").orders
    came, told = (frame.loc[LONG_DAY] for frame in (ACTUALS, FORECASTS))
    net, forecast = (day["wind"] + day["pv"] - day["demand"] for day in (came, told))
    bids = {
        "stochastic": sold(orders, came["price"]),
        "mean_forecast": forecast.round(1),
        "perfect_foresight": net,
    }
    profits = study.days[study.days["day"] == LONG_DAY].set_index("strategy")["profit"]
    assert came["price"].min() > 0
    for strategy, bid in bids.items():
        assert profits[strategy] == pytest.approx((came["price"] * (net - 0.3 * (net - bid).abs())).sum())


@pytest.mark.slow
def test_a_backtest_takes_an_ensemble_for_each_day_and_resumes(tmp_path):
    members = pd.DataFrame({f"member{n}": FORECASTS["wind"] + n for n in (0, 1, 5)})
    members = members[members.index.day != 22]
    forecast = {"price": FORECASTS[["price"]], "wind": members, "error_days": 2}
    case = make_case(forecast_case(ACTUALS[["price", "wind"]], scenarios={"forecast": forecast}))
    backtest(case, start="2030-10-21", end="2030-10-21", out=tmp_path)
    study = backtest(case, start="2030-10-21", end="2030-10-23", out=tmp_path, resume=True, ranks=2)
    assert "2030-10-22" in study.summary["notes"][0]
    for day, rows in study.schedules.query("strategy == 'stochastic'").groupby("day"):
        # A shortfall and a surplus cost alike, so the best bid is the middle member.
        assert rows["bid_mw"].to_numpy() == pytest.approx(members.loc[day, "member1"].to_numpy(), abs=0.051)


@pytest.mark.slow
@needs_shared
def test_raw_exports_become_orders():
    result = solve(SHARED / "cases/vpp-tomorrow", gap=0.01, keep="brief")
    assert result.orders["delivery_start"].iloc[[0, -1]].tolist() == [
        "2025-11-12T00:00:00+01:00",
        "2025-11-12T23:45:00+01:00",
    ]
    assert sold(result.orders, -400).max() <= 0
    assert sold(result.orders, 1000)[1:].min() >= 15


@pytest.mark.slow
def test_too_few_points_get_a_warning_whose_advice_works():
    def rounding_cost(points, bidding):
        orders = {"max_points": points, "volume_lot_mw": 1e-6, "price_tick": 1e-3}
        settings = forecast_case(scenarios={"sample": 4}, orders=orders, market={"bidding": bidding})
        case = make_case(settings)
        is_warned = any("max_points" in warning for warning in case.warnings)
        return is_warned, solve(case, gap=0.05).summary["orders"]["rounding_cost"]

    is_warned, ruin = rounding_cost(2, "curve")
    assert is_warned and ruin > 10
    for advised in ((16, "curve"), (2, "fixed")):
        assert rounding_cost(*advised) == (False, pytest.approx(0, abs=0.01 * ruin))
