"""Scenarios for a delivery day, and the warnings that keep a recipe from misleading."""

import numpy as np
import pandas as pd
import pytest
from forecast_cases import DELIVERY, LONG_DAY, STAMPS, forecast_case, records
from plants import UNIT

from vppdecomp import InputError, load_case, make_case, make_scenarios

ACTUALS, FORECASTS = records()
ROOMY = {"capacity": {"wind_mw": 20, "source_wind_mw": 20, "pv_mw": 20, "source_pv_mw": 20}}


def made(*frames, **scenarios):
    return make_scenarios(forecast_case(*frames, scenarios=scenarios))


def on(frame, day, name):
    return frame.loc[day, name].to_numpy()


def test_a_scenario_is_the_forecast_plus_the_errors_of_one_earlier_day():
    scenarios = made(**ROOMY)
    assert (len(scenarios.leaves), scenarios.warnings) == (36, ())
    assert list(scenarios.tables["price"]) == [f"2030-10-{day}" for day in range(19, 25)]
    for name, table in scenarios.tables.items():
        for column, values in table.items():
            day = column[-10:]
            expected = on(FORECASTS, DELIVERY, name) + on(ACTUALS - FORECASTS, day, name)
            np.testing.assert_allclose(values, expected, atol=1e-9)
    leaves = scenarios.leaves
    assert leaves["wind"].equals(leaves["pv"]) and leaves["wind"].equals(leaves["demand"])
    assert list(scenarios.tables["wind"]) == list(scenarios.tables["demand"])


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 7, 24, 36, 150])
def test_sampling_gives_any_number(count):
    scenarios = made(sample=count)
    assert len(scenarios.leaves) == count and scenarios.tables["wind"].columns.is_unique
    assert scenarios.leaves["probability"].sum() == pytest.approx(1)
    assert np.ptp(scenarios.probabilities("price")) < 1e-12


def test_prices_alone_and_joint_errors():
    alone = made(ACTUALS[["price"]], FORECASTS[["price"]])
    assert alone.tables["price"].shape == (24, 6)
    assert len(made(ACTUALS[["price"]], FORECASTS[["price"]], sample=40).leaves) == 40
    assert len(made(combine="joint").leaves) == 6


def test_scenarios_keep_physical_limits():
    wild = ACTUALS.assign(wind=ACTUALS["wind"].where(STAMPS.day % 2 == 0, 0.0), pv=ACTUALS["pv"] + 0.3)
    wild.loc["2030-10-20", "price"] = 9000.0
    tables = made(wild, capacity={"wind_mw": 7, "source_wind_mw": 7}).tables
    assert (tables["wind"].min(axis=None), tables["wind"].max(axis=None)) == (0, 7)
    assert not tables["pv"][on(FORECASTS, DELIVERY, "pv") == 0].any(axis=None)
    assert tables["price"].max(axis=None) == 4000


@pytest.mark.slow
@pytest.mark.parametrize("with_forecast", [True, False])
def test_nothing_from_the_delivery_day_or_later_is_used(with_forecast):
    def hashes(actuals, forecasts):
        scenarios = {"capacity": {"wind_mw": 5}} | (
            {} if with_forecast else {"forecast": None, "combine": "joint"}
        )
        return make_case(forecast_case(actuals, forecasts, scenarios)).input_hashes

    before = STAMPS < DELIVERY
    changed, blank, later = ACTUALS.copy(), ACTUALS.copy(), FORECASTS.copy()
    changed[~before], blank[~before] = 10 * changed[~before], np.nan
    later[STAMPS >= "2030-10-26"] *= 10
    usual = hashes(ACTUALS, FORECASTS)
    assert usual == hashes(changed, later) == hashes(blank, later) == hashes(ACTUALS[before], FORECASTS)
    changed.loc["2030-10-24"] += 1
    assert usual != hashes(changed, FORECASTS)


@pytest.mark.parametrize(("last", "periods"), [(LONG_DAY, 25), ("2030-03-31", 23)])
def test_the_delivery_day_has_its_true_length(last, periods):
    stamps = pd.date_range(f"{last[:8]}20", f"{last} 23:00", freq="h", tz="Europe/Berlin")
    settings = forecast_case(*records(stamps), {"delivery": last, "timezone": None}, horizon={"periods": 24})
    inputs = make_case(settings).inputs
    assert len(inputs["price"]) == len(inputs["wind"]) == periods
    assert inputs["delivery"]["delivery_start"].tolist() == [t.isoformat() for t in stamps[-periods:]]


@pytest.mark.slow
def test_holes_matter_only_on_the_days_that_are_used():
    holed = ACTUALS.copy()
    holed.loc["2030-10-16 05:00", "wind"] = np.nan
    assert made(holed).warnings == ()
    holed.loc["2030-10-22 05:00", "wind"] = np.nan
    with pytest.raises(InputError, match="2030-10-22 05:00"):
        made(holed)
    for rule, first in (("skip-days", "2030-10-18"), ("fill", "2030-10-19")):
        assert made(holed, wind={"file": holed[["wind"]], "holes": rule}).tables["price"].columns[0] == first


def test_an_ensembles_members_are_used_as_they_are():
    members = pd.DataFrame({f"member{n}": FORECASTS["wind"] + n for n in range(3)})
    forecast = {"price": FORECASTS[["price"]], "wind": members, "error_days": 4}
    scenarios = made(ACTUALS[["price", "wind"]], forecast=forecast)
    assert len(scenarios.leaves) == 12
    for column, values in scenarios.tables["wind"].items():
        np.testing.assert_allclose(values, on(members, DELIVERY, column[-7:]))


@pytest.mark.slow
def test_a_case_gives_scenarios_whose_stored_tables_read_back(tmp_path):
    case = make_case(forecast_case(scenarios={"sample": 18}))
    make_scenarios(case, out=tmp_path)
    again = load_case(tmp_path)
    for name, table in case.inputs.items():
        assert again.inputs[name].to_numpy().ravel().tolist() == pytest.approx(
            table.to_numpy().ravel().tolist()
        )
    assert len(make_scenarios(case, {"scenarios.sample": 8}).leaves) == 8


def test_a_file_that_a_pattern_matches_is_never_replaced(tmp_path):
    ACTUALS[["price"]].rename_axis("time").to_csv(tmp_path / "price.csv")
    with pytest.raises(InputError, match="one of the inputs"):
        make_scenarios({"scenarios": {"price": str(tmp_path / "pr*.csv")}}, out=tmp_path, overwrite=True)


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        ({"delivery": None}, "add delivery"),
        ({"delivery": "2030-11-20"}, "no whole forecast for 2030-11-20"),
        ({"delivery": "2030-10-15"}, "no whole day before 2030-10-15"),
        ({"wind": None}, "forecast.wind needs the history"),
        ({"reduce": {"price": 2}}, "set sample instead"),
        ({"timezone": "Europe/Berlim"}, "Did you mean 'Europe/Berlin'"),
        ({"wind": {"file": ACTUALS[["wind"]], "timezone": "UTC"}}, "needs one clock"),
        ({"wind": pd.DataFrame({"a": np.ones(24), "b": np.zeros(24)})}, "need a dated history"),
        ({"forecast": {"wind": pd.DataFrame({"s1": np.ones(24), "s2": np.zeros(24)})}}, "no stamps on"),
        ({"timezone": None, "forecast": None}, "market's clock"),
    ],
)
def test_bad_recipes_are_refused(scenarios, message):
    with pytest.raises(InputError, match=message):
        make_case(forecast_case(scenarios=scenarios))


def warnings(frame=ACTUALS, **settings):
    series = {name: frame[[name]] for name in ("price", "wind")}
    recipe = series | {"combine": "joint", "history": {"end": "2030-10-26"}} | settings.pop("scenarios", {})
    return " ".join(make_case({"model": "vpp", "scenarios": recipe} | settings).warnings)


@pytest.mark.slow
def test_recipes_that_mislead_are_pointed_out():
    assert warnings(thermal=[UNIT]) == ""
    assert "combined as independent" in warnings(scenarios={"combine": "product"})
    assert "run from 2030-10-15" in warnings(scenarios={"history": {"start": "2030-09-01"}})
    assert "only 10 before" in make_case(forecast_case(error_days=90)).warnings[0]
    assert "long before" in make_case(forecast_case(ACTUALS[:"2030-10-16"], error_days=2)).warnings[0]
    national = ACTUALS.assign(wind=5000 * ACTUALS["wind"])
    assert "capacity.wind_mw" in warnings(national, thermal=[UNIT])
    assert warnings(national, thermal=[UNIT], scenarios={"capacity": {"wind_mw": 30}}) == ""
    quarters = ACTUALS[["price"]][:"2030-10-20"].resample("15min").ffill()[:-1]
    assert any(
        "averaged to 1 h" in text for text in make_scenarios({"scenarios": {"price": quarters}}).warnings
    )


def test_a_clock_change_is_noted_only_on_a_day_that_is_used():
    for seed in range(4):
        drawn = make_scenarios(
            {"scenarios": {"price": ACTUALS[["price"]], "history": {"days": 8}, "seed": seed}}
        )
        assert any(LONG_DAY in text for text in drawn.warnings) == (LONG_DAY in drawn.tables["price"])
    assert LONG_DAY in made(delivery="2030-10-29").warnings[0]
