import numpy as np
import pandas as pd
import pytest
from support import INSTANCES

from vppdecomp import make_case
from vppdecomp.analyses.vpp.backtest.cycles import count_cycles, describe_cycles
from vppdecomp.api.backtest import backtest
from vppdecomp.assets.fleet import Fleet
from vppdecomp.errors import InputError

HOURS = 6
STAMPS = pd.date_range("2030-01-01", periods=24, freq=f"{HOURS}h")
CELL = {
    "name": "cell",
    **{"rated_kwh": 10_000, "min_kwh": 0, "max_kwh": 10_000, "initial_kwh": 3000},
    **{"charge_kw": 1000, "discharge_kw": 1000, "charge_efficiency": 0.9},
    **{"chemistry": "table", "cycle_life": {"depth": [0.1, 1], "cycles": [10_000, 1000]}},
    **{"capital_cost": 20_000, "rated_depth": 1},
}
UNIT = {
    "name": "gas",
    **{"min_mw": 1, "max_mw": 5, "ramp_mw_per_hour": 0.25, "min_up_hours": 18, "min_down_hours": 12},
    "fuel": {"linear": 45},
}


def history():
    """Six days of four periods. The last price of a day is often negative, so the battery ends it charged."""
    random = np.random.default_rng(3)
    price = np.tile([60, 90, 70, -10], 6) + random.normal(0, 25, 24)
    return pd.Series(price, STAMPS, name="price"), pd.Series(random.uniform(0, 40, 24), STAMPS, name="wind")


def plant(price, wind, scenarios=(), **assets):
    return make_case(
        {
            "model": "vpp",
            "horizon": {"step_hours": HOURS},
            "scenarios": {"price": price, "wind": wind, "capacity": {"wind_mw": 4}, **dict(scenarios)},
            "market": {"bidding": "curve"},
            "wear": {"bands": 2},
            **assets,
        }
    )


def run(price, wind, **options):
    return backtest(plant(price, wind, battery=[CELL], thermal=[UNIT]), window=2, method="ef", **options)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return run(*history(), out=tmp_path_factory.mktemp("backtest"))


def changed_from(day):
    """With a new record for wind, which would rescale earlier days if its peak leaked."""
    price, wind = history()
    return price.mask(day <= STAMPS, 500 - 3 * price), wind.mask(day <= STAMPS, 10 * wind)


@pytest.mark.slow
def test_changing_a_later_day_changes_no_earlier_bid(study):
    changed = run(*changed_from("2030-01-05"))

    def bids(found, rule):
        return found.bids.query(rule).reset_index(drop=True)

    # The bids for the changed day itself were made before it, by all but perfect foresight.
    made_before = "day < '2030-01-05' or (day == '2030-01-05' and strategy != 'perfect_foresight')"
    assert bids(study, made_before)["day"].nunique() == 3
    pd.testing.assert_frame_equal(bids(changed, made_before), bids(study, made_before), check_exact=True)
    pd.testing.assert_frame_equal(changed.days[:6], study.days[:6], check_exact=True)
    next_day = "day == '2030-01-06' and strategy == 'stochastic'"
    assert not bids(changed, next_day).equals(bids(study, next_day))


@pytest.mark.slow
def test_battery_and_unit_keep_their_limits_across_midnight(study):
    for _, rows in study.schedules.groupby("strategy"):
        gained = HOURS * (0.9 * rows["charge_mw"] - rows["discharge_mw"])
        assert rows["stored_mwh"].to_numpy() == pytest.approx(3 + gained.cumsum().to_numpy(), abs=1e-6)
        output = np.append(0, rows["thermal_mw"])
        assert np.abs(np.diff(output)).max() <= 0.25 * HOURS + 1e-6
        switches = np.flatnonzero(np.diff(output > 1e-6))
        assert (np.diff(switches)[::2] >= 3).all() and (np.diff(switches)[1::2] >= 2).all()
    at_midnight = study.schedules.query("period == 3 and day < '2030-01-06'")
    assert at_midnight["stored_mwh"].max() > 3 and at_midnight["thermal_mw"].max() > 0


@pytest.mark.slow
def test_a_wind_farm_is_settled_as_by_hand():
    price, wind = history()
    found = backtest(plant(price, wind, {"capacity": {}}), window=3, start="2030-01-05", ranks=2)
    prices, winds = price.to_numpy().reshape(6, 4), wind.to_numpy().reshape(6, 4)
    profits = found.days.pivot(index="day", columns="strategy", values="profit")
    for row, day in enumerate([4, 5]):
        earlier = winds[day - 3 : day]
        # A shortfall and a surplus cost alike, so the best bid is the median.
        bids = {
            "stochastic": np.median(earlier, 0),
            "mean_forecast": earlier.mean(0),
            "perfect_foresight": winds[day],
        }
        for strategy, bid in bids.items():
            by_hand = HOURS * (
                prices[day] @ winds[day] - 0.3 * np.abs(prices[day]) @ np.abs(winds[day] - bid)
            )
            assert profits[strategy].iloc[row] == pytest.approx(by_hand, rel=2e-3)
    assert found.figures["profit"] == pytest.approx(profits.sum().to_dict())


@pytest.mark.slow
def test_resuming_goes_on_to_a_later_day_as_if_never_stopped(study, tmp_path):
    heard = []
    run(*history(), end="2030-01-03", out=tmp_path)
    longer = run(*history(), end="2030-01-04", out=tmp_path, resume=True, progress=heard.append)
    assert [point.resumed for point in heard] == [True] * 3 + [False] * 3
    pd.testing.assert_frame_equal(longer.days, study.days[:6], check_exact=True)


@pytest.mark.slow
def test_resuming_refuses_history_that_was_revised(tmp_path):
    first_days = {"history": {"end": "2030-01-02"}, "capacity": {}}
    backtest(plant(*history(), first_days), window=1, start="2030-01-06", out=tmp_path)
    revised = plant(*changed_from("2030-01-05"), first_days)
    with pytest.raises(InputError, match="history up to 2030-01-06 differs"):
        backtest(revised, window=1, start="2030-01-06", out=tmp_path, resume=True)


def test_rainflow_counts_the_standards_example():
    """The load history of ASTM E1049, as tenths of the battery."""
    levels = np.array([-2, 1, -3, 5, -1, 3, -4, 4, -2]) + 5.0
    fleet = Fleet(**CELL)
    cycles = count_cycles(fleet, levels[1:])
    assert dict(cycles.to_numpy()) == {0.3: 0.5, 0.4: 1.5, 0.6: 0.5, 0.8: 1.0, 0.9: 0.5}
    # This cell lasts 1000 / depth cycles, so a cycle costs 20 x depth.
    by_hand = sum(count * 20 * depth for depth, count in cycles.to_numpy())
    assert describe_cycles(fleet, cycles, 20)["rainflow_wear_cost"] == pytest.approx(by_hand)
    assert count_cycles(fleet, np.array([8.0])).to_numpy().tolist() == [[0.5, 0.5]]
    assert count_cycles(fleet, np.array([3.0, 3.0])).empty


@pytest.mark.slow
def test_cycles_and_wear_agree_with_the_schedules(study):
    cycles, summary = study.cycles.set_index("strategy"), study.summary["figures"]
    assert summary["days"] == 4
    for strategy, rows in study.schedules.groupby("strategy"):
        travelled = np.abs(np.diff(rows["stored_mwh"], prepend=3)).sum()
        assert cycles.at[strategy, "equivalent_full_cycles"] == pytest.approx(travelled / 20, abs=1e-4)
        worn = study.days.loc[study.days["strategy"] == strategy, "wear_cost"].sum()
        assert cycles.at[strategy, "modelled_wear_cost"] == pytest.approx(worn)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no day has 28 usable days"),
        ({"window": 0}, "1 or more days"),
        ({"window": 3, "start": "2030-01-02"}, "start on 2030-01-04 or later"),
        ({"window": 3, "start": "2031-01-01"}, "history ends on 2030-01-06"),
        ({"start": "1.2.2030"}, "not a date"),
        ({"start": "2030-01-05", "end": "2030-01-04"}, "swap them"),
    ],
)
def test_bad_days_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        backtest(plant(*history()), **options)


@pytest.mark.parametrize(("name", "message"), [("vpp", "needs a dated history"), ("farmer", "not smps")])
def test_a_case_with_no_history_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        backtest(INSTANCES / name)
