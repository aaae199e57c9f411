"""Scenarios as users make them: from a case, from Python and from the command line."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp
from support import INSTANCES, SHARED, needs_shared, run_cli

from vppdecomp import InputError, load_case, make_case, make_scenarios, solve


def _history():
    """March and April, when wind lowers the price."""
    random = np.random.default_rng(0)
    stamps = pd.date_range("2025-03-01", periods=61 * 24, freq="h")
    weather = pd.Series(random.normal(size=len(stamps))).ewm(alpha=0.08).mean().to_numpy() * 4
    wind = 50 / (1 + np.exp(-weather))
    pv = np.sin((stamps.hour - 6) / 12 * np.pi).to_numpy().clip(0).round(9) * random.uniform(
        5, 20, len(stamps)
    )
    price = 90 - 1.5 * wind + random.normal(0, 6, len(stamps))
    return pd.DataFrame({"price": price, "wind": wind, "pv": pv}, stamps)


HISTORY = _history()
SERIES = {name: HISTORY[[name]] for name in HISTORY}


def made(**settings):
    return make_scenarios({"scenarios": SERIES | settings})


def day(name, date):
    return HISTORY.loc[date, name].to_numpy()


def by_leaf(scenarios, name):
    return scenarios.tables[name].to_numpy().T[scenarios.leaves[name]]


def test_filters_choose_days():
    history = {"start": "2025-03-10", "end": "2025-04-20", "months": 4, "weekdays": ["Saturday", "sun"]}
    scenarios = made(history=history)
    assert list(scenarios.tables["pv"]) == [f"2025-04-{date:02}" for date in (5, 6, 12, 13, 19, 20)]
    assert len(scenarios.leaves) == 6**3
    np.testing.assert_allclose(scenarios.tables["price"]["2025-04-12"], day("price", "2025-04-12"))


def test_scaling_uses_the_peak_of_all_days_or_the_given_capacity():
    calm = str(HISTORY.wind.resample("D").max().idxmin().date())
    capacity = {"wind_mw": 10, "pv_mw": 5, "source_pv_mw": 25}
    tables = made(history={"start": calm, "end": calm}, capacity=capacity).tables
    np.testing.assert_allclose(tables["wind"][calm], day("wind", calm) * 10 / HISTORY.wind.max())
    np.testing.assert_allclose(tables["pv"][calm], day("pv", calm) / 5)


def test_draws_are_seeded_and_differ_between_the_series_of_a_product():
    def names(seed):
        return [list(table) for table in made(history={"days": 5}, seed=seed).tables.values()]

    assert names(1) == names(1) != names(2)
    assert names(1)[0] != names(1)[1]
    assert len(set(names(1)[0])) == 5


def test_joint_days_keep_their_wind_and_take_the_nearest_class_price():
    scenarios = made(combine="joint")
    assert (len(scenarios.leaves), scenarios.warnings) == (61, ())
    assert scenarios.leaves.price.value_counts().min() > 1
    prices, given_up = scenarios.tables["price"], 0
    for name, leaf in zip(scenarios.tables["wind"], scenarios.leaves.itertuples(), strict=True):
        head, date = name.split(" / ")
        np.testing.assert_allclose(scenarios.tables["wind"][name], day("wind", date))
        apart = np.linalg.norm(prices.to_numpy().T - day("price", date), axis=1)
        assert head == prices.columns[leaf.price] == prices.columns[apart.argmin()]
        given_up += apart.min() / 61
    assert scenarios.distances == {"price": pytest.approx(given_up)}
    means = [by_leaf(scenarios, name).mean(axis=1) for name in ("price", "wind")]
    assert np.corrcoef(means)[0, 1] < -0.7


def test_a_price_that_one_leaf_has_to_itself_is_warned_of():
    settings = {"combine": "joint", "history": {"months": [4]}, "price_classes": 30}
    assert (
        "foresight: 30 of 30 price classes"
        in make_case({"model": "vpp", "scenarios": SERIES | settings}).warnings[0]
    )
    assert "foresight: 2 of 4" in made(combine="joint", price_classes=4, reduce={"leaves": 6}).warnings[0]
    assert made(combine="joint", price_classes=4, reduce={"leaves": 8}).warnings == ()
    assert made(combine="joint", wind=None, pv=None).warnings == ()


def test_an_outlying_price_gets_no_class_of_its_own_unless_asked():
    spiked = HISTORY[["price"]].copy()
    spiked.loc["2025-03-20"] += 3000
    assert made(combine="joint", price=spiked).warnings == ()
    assert "foresight" in made(combine="joint", price=spiked, price_classes=7).warnings[0]


def test_prices_that_come_repeated_are_kept_as_classes():
    prices = pd.DataFrame([np.repeat([10.0, 20, 30, 40], 2)] * 3).add_prefix("s")
    scenarios = made(combine="joint", price=prices, wind=0 * prices + np.arange(8), pv=None)
    assert scenarios.leaves.price.tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    assert (scenarios.distances, scenarios.warnings) == ({}, ())


def test_a_table_of_days_is_filtered_like_a_history():
    table = made(wind=None, pv=None).tables["price"]
    assert list(made(price=table, history={"start": "2025-04-29"}).tables["price"]) == [
        "2025-04-29",
        "2025-04-30",
    ]


def test_days_that_a_series_lacks_are_left_out_with_a_warning():
    scenarios = made(combine="joint", pv=HISTORY.loc["2025-03-03":, ["pv"]])
    assert len(scenarios.leaves) == 59
    assert "left out 2 that not every series has: 2025-03-01, 2025-03-02" in scenarios.warnings[0]


def test_samples_keep_each_periods_distribution_and_all_correlations():
    scenarios = made(combine="joint", sample=1500, price_classes=1500)
    drawn = np.hstack([by_leaf(scenarios, name) for name in SERIES])
    observed = np.hstack([HISTORY[name].to_numpy().reshape(61, 24) for name in SERIES])
    assert ks_2samp(drawn, observed, method="asymp").statistic.max() < 0.06
    varies = observed.std(axis=0) > 0
    assert not drawn[:, ~varies].any()
    ranks = [pd.DataFrame(rows[:, varies]).corr("spearman").to_numpy() for rows in (drawn, observed)]
    assert ranks[0][12, 13] > 0.6 and ranks[0][12, 24 + 12] < -0.6
    assert np.abs(ranks[0] - ranks[1]).mean() < 0.04
    assert len(np.unique(drawn, axis=0)) == 1500


def test_sampling_is_seeded_and_honours_weights():
    def sampled(seed, count, **more):
        return made(price=None, pv=None, sample=count, seed=seed, **more).tables["wind"]

    assert sampled(3, 10).equals(sampled(3, 50).iloc[:, :10])
    assert not sampled(3, 10).equals(sampled(4, 10))
    two = pd.DataFrame({"calm": [0.0, 1], "gale": [10.0, 11]})
    assert sampled(0, 4000, wind=two, weights={"wind": [0.7, 0.3]}).iloc[0].mean() == pytest.approx(
        3, abs=0.2
    )


def test_each_series_of_a_product_is_reduced_and_the_distance_is_reported():
    case = make_case({"model": "vpp", "scenarios": SERIES | {"reduce": {"price": 4, "wind": 3, "pv": 2}}})
    leaves = case.inputs["leaves"]
    assert len(leaves) == 24
    days = leaves.groupby("wind").probability.sum() * 61
    np.testing.assert_allclose(days, days.round())
    assert set(make_scenarios(case).distances) == set(SERIES)
    assert not any("Kantorovich" in warning for warning in case.warnings)


def test_weights_by_list_name_and_file_agree_and_zero_drops_a_scenario(tmp_path):
    weights = {f"synthetic-{number}": weight for number, weight in enumerate([0.5, 0, 0.1, 0.3, 0.1], 1)}
    pd.Series(weights, name="probability")[::-1].to_csv(tmp_path / "weights.csv", index_label="scenario")
    for given in (list(weights.values()), weights, tmp_path / "weights.csv"):
        scenarios = make_scenarios(INSTANCES / "vpp", {"scenarios.weights.price": given})
        assert len(scenarios.leaves) == 100
        assert scenarios.probabilities("price").to_dict() == pytest.approx(
            {k: w for k, w in weights.items() if w}
        )


@pytest.mark.parametrize(
    ("overrides", "fault"),
    [
        ({"weights.price": [0.5, 0.5]}, "has 2 weights for 5 scenarios"),
        ({"weights.price": [0.2, 0.2, 0.2, 0.2, 0.1]}, "sum to 0.9"),
        (
            {"weights.price": [1.2, -0.2, 0, 0, 0]},
            "scenarios.weights.price.1: should be greater than or equal to 0",
        ),
        ({"weights.wind": {"synthetic-1": 0.5, "sinthetic-2": 0.5}}, "Did you mean 'synthetic-2'"),
        ({"weights.wind": {"synthetic-1": 1}}, "no weight for 'synthetic-2' and 3 more"),
        ({"price_classes": 2}, 'price_classes needs combine = "joint"'),
        ({"combine": "joint", "reduce.wind": 2}, "reduce.wind is for a product"),
        ({"combine": "joint", "price_classes": 3, "reduce.leaves": 2}, "each price class needs a leaf"),
        ({"combine": "joint", "price": SERIES["price"]}, "none in common"),
        ({"history.months": [6]}, "no series is a dated history"),
        ({"price": SERIES["price"], "history.months": [6]}, "no whole day that the case asks for"),
        ({"price": SERIES["price"], "history.days": 62}, "price has 61"),
        ({"history.weekdays": "weekend"}, "'weekend' is not valid"),
        ({"pv": None, "capacity.pv_mw": 3}, "there is no pv series"),
        ({"sample": 1000}, "(1,000 x 1,000 x 1,000) exceed the limit"),
        ({"sample": 10**7, "combine": "joint"}, "draw fewer"),
    ],
)
def test_bad_settings_are_named(overrides, fault):
    with pytest.raises(InputError) as caught:
        load_case(INSTANCES / "vpp", {f"scenarios.{key}": value for key, value in overrides.items()})
    assert fault in str(caught.value)


AWKWARD = pd.DataFrame({"=1+1": [1.0, 2, 3], "farm_kw": [4000.0, 5000, 6000], "007": [7.0, 8, 9]})


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"reduce": {"price": 4, "wind": 3, "pv": 2}},
        {"combine": "joint", "reduce": {"leaves": 12}},
        {"combine": "joint", "sample": 30, "pv": None},
        {"combine": "joint", "wind": None, "pv": None, "price_classes": 3},
        {
            "price": AWKWARD[["=1+1", "007"]],
            "wind": AWKWARD,
            "pv": None,
            "weights": {"wind": [0.2, 0.3, 0.5]},
        },
    ],
)
def test_stored_tables_give_the_same_tree(tmp_path, settings):
    scenarios = make_scenarios({"scenarios": SERIES | settings, "risk": {"weight": 0.5}}, out=tmp_path)
    case = load_case(tmp_path)
    assert case.settings.risk.weight == 0.5
    for name, table in scenarios.inputs.items():
        np.testing.assert_allclose(case.inputs[name], table, rtol=1e-12)
    assert "=1+1" not in (tmp_path / "price.csv").read_text().replace("'=", "")
    assert json.loads((tmp_path / "scenarios.json").read_text())["distances"] == scenarios.distances


def test_nothing_is_overwritten_unasked_and_no_input_ever(tmp_path):
    make_scenarios(INSTANCES / "vpp", out=tmp_path)
    with pytest.raises(InputError, match="--overwrite"):
        make_scenarios(INSTANCES / "vpp", out=tmp_path)
    with pytest.raises(InputError, match="one of the inputs"):
        make_scenarios(tmp_path, out=tmp_path, overwrite=True)
    make_scenarios(INSTANCES / "vpp", {"scenarios.reduce.pv": 2}, out=tmp_path, overwrite=True)
    assert len(load_case(tmp_path).inputs["leaves"]) == 50


@pytest.mark.slow
def test_command_makes_a_case_that_solves(tmp_path):
    HISTORY.to_csv(tmp_path / "history.csv", index_label="time")
    files = [part for name in SERIES for part in (f"--{name}", "history.csv", f"--{name}-column", name)]
    options = [
        "--months",
        "3,4",
        "--weekdays",
        "sat,sun",
        "--wind-mw",
        10,
        "--combine",
        "joint",
        "--reduce",
        6,
    ]
    done = run_cli("scenarios", *files, *options, "--timezone", "UTC", "--out", "made", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Kantorovich distance given up" in done.stdout
    result = solve(tmp_path / "made", method="ef")
    assert (result.status, result.summary["scenarios"]) == ("gap_reached", 6)


@pytest.mark.slow
def test_two_ranks_sample_the_scenarios_of_one(tmp_path):
    overrides = {"scenarios.combine": "joint", "scenarios.sample": 40, "scenarios.reduce.leaves": 9}
    flags = [f"--set={key}={value}" for key, value in overrides.items()] + [
        "--set=battery=[]",
        "--set=thermal=[]",
    ]
    done = run_cli(
        "solve", INSTANCES / "vpp", *flags, "--method", "ef-split", "--ranks", 2, "--out", tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert load_case(tmp_path).input_hashes == load_case(INSTANCES / "vpp", overrides).input_hashes


@needs_shared
def test_history_rebuilds_the_reference_tables():
    reference = load_case(SHARED / "cases/vpp-de-125").inputs
    prices = next((SHARED / "data/de-2025").glob("Gro*"))
    source = {"file": prices, "column": "Deutschland/Luxemburg", "timezone": "Europe/Berlin"}
    table = make_scenarios({"scenarios": {"price": source, "history": {"end": "2026-01-31"}}}).tables["price"]
    assert table.shape == (24, 396)
    np.testing.assert_allclose(table[reference["price"].columns], reference["price"])
