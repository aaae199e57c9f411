import numpy as np
import pandas as pd
import pytest
from support import INSTANCES, SHARED, needs_shared, run_cli

from vppdecomp import load_case, make_case, solve
from vppdecomp.api.evaluate import evaluate
from vppdecomp.errors import InfeasibleError, InputError
from vppdecomp.runs.study import load_study

UP, DOWN = 1.5, 0.8


def hour(values):
    return pd.DataFrame({f"day {number}": [float(value)] for number, value in enumerate(values)})


def farm(prices, winds, **more):
    """A wind farm that sells for one hour: a newsvendor."""
    market = {"up_ratio": UP, "down_ratio": DOWN, "bidding": "fixed"}
    scenarios = {"price": hour(prices), "wind": hour(winds)}
    return make_case(
        {"model": "vpp", "horizon": {"periods": 1}, "market": market, "scenarios": scenarios, **more}
    )


def profits(bid, prices, winds):
    winds = np.array(winds, dtype=float)
    return np.outer(prices, bid + np.where(winds > bid, DOWN, UP) * (winds - bid)).ravel()


def both_ends(interval):
    return [interval["low"], interval["high"]]


@pytest.fixture(scope="module")
def farmer(tmp_path_factory):
    return solve(INSTANCES / "farmer", out=tmp_path_factory.mktemp("farmer"))


@pytest.fixture(scope="module")
def newsvendor():
    return solve(farm([20, 40], [1, 2, 6, 9]), method="ef")


@pytest.mark.slow
def test_the_farmer_has_the_published_values_on_two_ranks(farmer, tmp_path):
    on = ("--on", INSTANCES / "farmer", "--replications", 4)
    done = run_cli("evaluate", farmer.folder, *on, "--ranks", 2, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert ["vss", "1,150.00"] in [line.split() for line in done.stdout.splitlines()]
    figures = load_study(tmp_path).figures
    published = {"evpi": 7016, "vss": 1150, "wait_and_see": -115_406, "mean_value_plan": -107_240}
    for name, value in published.items():
        assert both_ends(figures[name]) == pytest.approx([value, value], abs=0.5)
    assert sorted(load_study(tmp_path).outcomes["value"]) == pytest.approx([-167_000, -109_350, -48_820])
    with pytest.raises(InputError, match="holds a study"):
        evaluate(tmp_path)
    alone = evaluate(farmer, INSTANCES / "farmer", replications=4).figures
    assert alone["sampling_gap"] == pytest.approx(figures["sampling_gap"])


def test_the_intervals_widen_by_the_runs_gap(farmer):
    loose = solve(INSTANCES / "farmer")
    loose.summary |= {"objective": farmer.objective + 2000, "bound": farmer.objective - 100}
    figures = evaluate(loose).figures
    assert both_ends(figures["evpi"]) == pytest.approx([6915.56, 9015.56], abs=0.01)
    assert both_ends(figures["vss"]) == pytest.approx([0, 1250])
    loose.summary["bound"] = None
    figures = evaluate(loose).figures
    assert (figures["evpi"]["low"], figures["vss"]["high"]) == (0, None)


@pytest.mark.parametrize("weight", [0, 2])
def test_values_of_a_plant_match_brute_force(weight):
    prices, winds = [20, 40], [1, 2, 6, 9]

    def objective(outcomes):
        return outcomes.mean() + weight * np.sort(outcomes)[:4].mean()

    best = max(objective(profits(bid, prices, winds)) for bid in np.linspace(0, 9, 901))
    informed, naive = objective(np.outer(prices, winds).ravel()), objective(profits(4.5, prices, winds))
    result = solve(farm(prices, winds, risk={"weight": weight, "confidence": 0.5}), method="ef", gap=0)
    figures = evaluate(result, gap=1e-7).figures
    assert both_ends(figures["evpi"]) == pytest.approx([informed - best] * 2, abs=1e-3)
    assert both_ends(figures["vss"]) == pytest.approx([best - naive] * 2, abs=1e-3)


def test_bids_are_settled_on_new_scenarios(newsvendor):
    prices, winds = [10, 30, 70], [0, 3, 5, 20]
    study = evaluate(newsvendor, {"price": hour(prices), "wind": hour(winds)}, values=False)
    expected, found = profits(2, prices, winds), study.figures["out_of_sample"]
    assert study.outcomes["value"].tolist() == pytest.approx(expected)
    assert (found["mean"]["mean"], found["cvar"], found["best"], found["deviation"]) == pytest.approx(
        (expected.mean(), expected.min(), expected.max(), expected.std())
    )
    assert found["mean"]["low"] < expected.mean() < found["mean"]["high"]
    assert study.distribution["value"].iloc[[0, -1]].tolist() == pytest.approx(
        [expected.min(), expected.max()]
    )


def test_a_curve_is_cleared_between_its_prices():
    unit = {"name": "gas", "min_mw": 0, "max_mw": 10, "initial_on_hours": 1, "fuel": {"linear": 30}}
    case = make_case({"model": "vpp", "scenarios": {"price": hour([20, 40])}, "thermal": [unit]})
    result, on = solve(case), {"price": hour([5, 35, 90])}
    assert evaluate(result, on, values=False).outcomes["value"].tolist() == pytest.approx([0, 37.5, 600])
    stepped = evaluate(result, on, values=False, clearing="step")
    assert stepped.cleared_bids["bid_mw"].tolist() == [0, 0, 10]


@pytest.mark.slow
def test_the_sampling_gap_covers_the_true_loss_and_shrinks_with_more_scenarios():
    winds = np.linspace(0, 10, 41)
    population = farm([30], winds)
    best = max(profits(bid, [30], winds).mean() for bid in winds)
    limits = []
    for sample in ([7, 9], winds[::2]):
        result = solve(farm([30], sample), method="ef")
        study = evaluate(result, population, values=False, replications=8, method="ef")
        loss = best - profits(result.bids["bid_mw"].item(), [30], winds).mean()
        limits.append(study.figures["sampling_gap"]["high"])
        assert loss <= limits[-1]
        assert (study.replications["optimum_bound"] >= study.replications["plan_value"] - 1e-6).all()
    assert limits[1] < limits[0] / 5


@pytest.mark.slow
@needs_shared
def test_settling_a_plant_on_its_own_scenarios_gives_its_own_profit():
    case = load_case(SHARED / "cases" / "vpp-4-depth", {"market.bidding": "curve"})
    result = solve(case, method="ef", gap=1e-5)
    found = evaluate(result, case, values=False, gap=1e-5).figures["out_of_sample"]
    assert found["mean"]["mean"] == pytest.approx(result.objective, rel=3e-5)


def test_a_multistage_run_has_an_evpi_and_says_why_it_has_no_vss():
    case = load_case(INSTANCES / "balancing", {"tree.leaves": 2, "demand.compare": False, "battery": []})
    result = solve(case, method="ef")
    study = evaluate(result)
    assert study.figures["wait_and_see"]["low"] <= result.objective + 1e-6
    assert "vss" not in study.figures
    assert "decides nothing before the first branching" in study.summary["notes"][0]
    with pytest.raises(InputError, match="no decision to carry"):
        evaluate(result, case)


def test_resuming_adds_replications_but_refuses_other_scenarios(newsvendor, tmp_path):
    on, heard = farm([30], [0, 3, 5]), []
    evaluate(newsvendor, on, values=False, replications=2, out=tmp_path)
    evaluate(newsvendor, on, values=False, replications=3, out=tmp_path, resume=True, progress=heard.append)
    assert [point.key for point in heard if not point.resumed] == ["replication 2"]
    with pytest.raises(InputError, match="different study"):
        evaluate(newsvendor, farm([31], [0, 3, 5]), values=False, out=tmp_path, resume=True)


@pytest.mark.parametrize(
    ("on", "options", "message"),
    [
        (None, {"replications": 5}, "give a large set with --on"),
        (None, {"values": False}, "nothing to evaluate"),
        (None, {"replications": 1, "samples": 0, "seed": -1, "confidence": 95, "clearing": "x"}, "5 faults"),
        ({"price": hour([1])}, {}, "wind scenarios: .* has none"),
        (INSTANCES / "vpp", {}, "24 periods of 1 h, and the run has 1"),
        (INSTANCES / "farmer", {}, "same model"),
    ],
)
def test_bad_requests_are_refused(newsvendor, on, options, message):
    with pytest.raises(InputError, match=message):
        evaluate(newsvendor, on, **options)


STOCK = """
import pyomo.environ as pyo
from mpisppy.utils import sputils

DEMANDS = {demands}


def scenario_names_creator(count=None, start=None):
    return list(DEMANDS)


def scenario_creator(name):
    model = pyo.ConcreteModel()
    model.stock = pyo.Var(bounds=({least}, 100))
    model.left = pyo.Var(domain=pyo.NonNegativeReals)
    model.serve = pyo.Constraint(expr=model.stock == DEMANDS[name] + model.left)
    model.profit = pyo.Objective(expr=5 * DEMANDS[name] - model.stock, sense=pyo.maximize)
    model._mpisppy_probability = 1 / len(DEMANDS)
    sputils.attach_root_node(model, -model.stock, [model.stock])
    return model
"""


def test_a_module_whose_mean_plan_is_infeasible(tmp_path):
    def stock(name, demands, least=0):
        (tmp_path / name).write_text(STOCK.format(demands=demands, least=least))
        return load_case(tmp_path / name)

    result = solve(stock("stock.py", {"low": 2, "high": 10}))
    study = evaluate(result)
    assert both_ends(study.figures["evpi"]) == pytest.approx([4, 4])
    assert "cannot be carried out" in study.summary["notes"][0]
    for other in (
        stock("boom.py", {"boom": 11, "low": 2}),
        stock("floor.py", {"low": 2, "mid": 3}, least=12),
    ):
        with pytest.raises(InfeasibleError, match="going on from the first-stage decision"):
            evaluate(result, other)
