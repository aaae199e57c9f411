import runpy

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from support import INSTANCES, ROOT, SHARED, needs_shared

from vppdecomp import InputError, check_case, load_case, solve
from vppdecomp.assets.turbine import Turbine
from vppdecomp.models.balancing.wind import CHANCES, fit_speeds

BUNDLED = INSTANCES / "balancing"
STAMPS = pd.date_range("2025-03-01", periods=48, freq="10min")


def test_power_curve():
    turbine = Turbine(rated_kw=12, cut_in_speed=1, rated_speed=6, cut_out_speed=8)
    assert turbine.power_kw(np.array([0, 1, 3.5, 6, 8, 8.01])).tolist() == [0, 0, 6, 12, 12, 0]


def test_outcomes_split_the_normal_distribution_at_half_sigmas():
    np.testing.assert_allclose(CHANCES, np.diff(norm.cdf([-np.inf, -2.5, -1.5, -0.5, 0.5, 1.5, 2.5, np.inf])))


@pytest.mark.parametrize("leaves", [50, 200, 1000])
def test_bundled_tree_has_the_size_asked_for_and_branches_at_every_step(leaves):
    case = load_case(BUNDLED, {"tree.leaves": leaves})
    steps, counts = case.inputs["steps"], case.inputs["nodes"].max().to_numpy() + 1
    assert (len(counts), counts[-1], case.warnings) == (36, leaves, ())
    assert (np.diff(counts) > 0).mean() > 0.9
    assert counts[-2] < leaves
    sigmas = (
        case.inputs["speeds"].to_numpy() - steps.mean_speed.to_numpy()
    ) / steps.speed_deviation.to_numpy()
    np.testing.assert_allclose(sigmas, sigmas.round(), atol=1e-9)
    probability = case.inputs["leaves"].probability.to_numpy()
    assert probability.max() > 1.5 * probability.min()
    assert abs((probability @ sigmas).mean()) < 0.05
    assert (probability @ sigmas**2).mean() == pytest.approx(CHANCES @ np.arange(-3, 4) ** 2, rel=0.15)


def test_bundled_series_is_the_first_draw_and_has_no_error_known_in_advance(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts" / "instances")
    drawn = runpy.run_path(str(ROOT / "scripts" / "instances" / "balancing.py"))["draw_series"](0)
    pd.testing.assert_frame_equal(pd.read_csv(BUNDLED / "series.csv").drop(columns="period"), drawn)
    steps = load_case(BUNDLED, {"tree.leaves": 1}).inputs["steps"]
    np.testing.assert_allclose(steps.forecast_kw, 2.4 * (steps.mean_speed - 1))


def test_a_persistence_forecast_lags_by_a_step(small_case):
    wind = {"mean_speed": pd.Series([2.0, 3.5, 6.0]), "speed_deviation": 0.1, "persistence": True}
    steps = small_case({"wind": wind}, periods=3).inputs["steps"]
    np.testing.assert_allclose(steps.forecast_kw, [2.4, 2.4, 6])


def test_a_fixed_load_may_be_a_series_and_needs_a_maximum_to_matter(small_case):
    fixed = {"demand.fixed": {"file": pd.DataFrame({"load": [1.0, 2, 3, 3, 2, 1]}), "unit": "kW"}}
    steps = small_case(fixed | {"demand.max_kw": 5}).inputs["steps"]
    np.testing.assert_allclose(steps.fixed_kw, [1, 2, 3, 3, 2, 1])
    assert "set demand.max_kw" in small_case(fixed).warnings[0]


def test_check_reports_the_distance_given_up():
    assert (
        check_case(load_case(BUNDLED, {"tree.leaves": 50})).facts["distance given up"].endswith("kW a step")
    )


def test_speeds_never_fall_below_zero(small_case):
    case = small_case({"wind": {"mean_speed": 1.5, "speed_deviation": 2}, "tree.leaves": 40})
    assert case.inputs["speeds"].to_numpy().min() == 0


def test_certain_wind_gives_one_leaf_and_says_so(small_case):
    case = small_case({"wind": {"mean_speed": 4, "speed_deviation": 0}})
    assert len(case.inputs["leaves"]) == 1
    assert "the tree has 1, not 7" in case.warnings[0]


def test_paths_are_bundled_and_a_fan_is_warned_of(small_case):
    paths = pd.DataFrame(np.random.default_rng(0).uniform(2, 5, (6, 30))).add_prefix("s")
    bundled = small_case({"wind": {"speed_paths": paths}})
    assert (len(bundled.inputs["leaves"]), bundled.warnings) == (7, ())
    assert np.isin(bundled.inputs["speeds"], paths).all()
    assert solve(bundled, method="ef").status == "gap_reached"
    assert "foresee the wind" in small_case({"wind": {"speed_paths": paths}, "tree.leaves": 30}).warnings[0]


def test_fit_recovers_a_known_mean_and_deviation():
    minutes = 10.0 * np.arange(4000)
    trend = 8 + 3 * np.sin(minutes / 900)
    noisy = trend + 0.5 * np.random.default_rng(0).standard_normal(len(minutes))
    mean, deviation = fit_speeds(noisy, minutes, minutes, window=7)
    assert np.abs(mean - trend).mean() < 0.2
    assert np.sqrt((deviation**2).mean()) == pytest.approx(0.5, rel=0.04)


def test_horizon_start_cuts_dated_series(small_case):
    rising = pd.DataFrame({"value": 2 + np.arange(48) / 20}, STAMPS)
    case = small_case(
        {
            "horizon.start": "2025-03-01T02:00",
            "wind": {"measured_speed": rising},
            "market.price": 100 * rising,
        }
    )
    np.testing.assert_allclose(case.inputs["steps"].price, [260, 260, 265, 265, 270, 270])
    np.testing.assert_allclose(case.inputs["steps"].mean_speed, 2.5875 + 0.025 * np.arange(6))


RECORD = {"measured_speed": pd.DataFrame({"speed": np.linspace(2, 5, 48)}, STAMPS)}


@pytest.mark.parametrize(
    ("overrides", "fault"),
    [
        ({"demand.backward": True}, "set tree.leaves = 1"),
        ({"demand.longest_delay_minutes": 2}, "less than one step"),
        ({"demand.shiftable_kw": 1}, "exactly one of shiftable"),
        ({"demand.fixed_kw": 1, "demand.fixed": "x.csv"}, "not both"),
        ({"demand.fixed_kw": 1, "demand.max_kw": 1.2}, "demand.max_kw: 1.2 is below the fixed and shiftable"),
        ({"turbine.rated_speed": 8, "turbine.cut_out_speed": 6}, "the speeds must rise"),
        ({"wind.speed_deviation": -1}, "wind.speed_deviation: should be greater than or equal to 0"),
        ({"wind.mean_speed": pd.DataFrame({"v": [1, 2, -3, 4, 5, 6]})}, "value 3 is -3"),
        ({"wind.measured_speed": "x.csv"}, "exactly one of mean_speed"),
        ({"wind": RECORD, "horizon.start": "2025-03-01T07:45"}, "does not cover the 30 minutes"),
        ({"wind": RECORD, "horizon.start": "2025-02-28T23:55"}, "does not cover the 30 minutes"),
        ({"wind": RECORD | {"smoothing_minutes": 10}}, "fewer than three readings"),
        ({"horizon.periods": 8}, "market.price"),
        ({"battery.a.initial_kwh": 9}, "initial_kwh (9) must lie between 0 and 0.2"),
        ({"tree.leaves": 10**7, "horizon.periods": 100}, "leaves times steps"),
    ],
)
def test_bad_input_is_named(small_case, overrides, fault):
    with pytest.raises(InputError) as caught:
        small_case(overrides)
    assert fault in str(caught.value)


@needs_shared
def test_measured_wind(small_case):
    file = SHARED / "data/wind-10min/turbine_scada_2018-02.csv"
    overrides = {
        "wind": {"measured_speed": {"file": file, "column": "Wind Speed"}},
        "horizon.start": "2018-02-01T02:00",
        "turbine": {"rated_kw": 3600, "cut_in_speed": 3, "rated_speed": 13, "cut_out_speed": 25},
        "tree.leaves": 4,
    }
    case = small_case(overrides, periods=36, size=300)
    measured = pd.read_csv(file, encoding="latin-1").iloc[12:30, 2]
    assert case.inputs["steps"].mean_speed.mean() == pytest.approx(measured.mean(), abs=0.15)
    assert 0.05 < case.inputs["steps"].speed_deviation.mean() < measured.std()
    result = solve(case, method="ef", gap=0.05)
    assert (result.status, result.summary["audit"]) == ("gap_reached", "passed")


@pytest.mark.parametrize(("speed", "warned"), [(12.0, True), (4.0, False)])
def test_wind_beyond_the_turbines_range_is_pointed_out(speed, warned):
    case = load_case(BUNDLED, {"wind.mean_speed": speed, "tree.leaves": 2})
    assert any("above 8 m/s in 36 of 36 steps" in warning for warning in case.warnings) == warned
