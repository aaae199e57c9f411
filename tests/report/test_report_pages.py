"""What each kind of page says and draws, from real runs and studies."""

import re

import numpy as np
import pandas as pd
import pytest
from bench_records import record
from forecast_cases import LONG_DAY, forecast_case
from report_cases import FORMULA, MARKUP, benchmark, plant, store_benchmark
from support import INSTANCES

from vppdecomp import backtest, evaluate, load_case, load_result, make_case, solve, sweep, write_report
from vppdecomp.report.content import ReportTable
from vppdecomp.report.drawing import house_style, render
from vppdecomp.report.runs.general import run_page
from vppdecomp.report.studies.general import study_page
from vppdecomp.report.wording import amount, cell
from vppdecomp.runs.result import Result
from vppdecomp.runs.study import Study, load_study

# Counts and names, which have no unit; a swept setting has its own in its key.
NO_UNIT = r"Scenarios|Scenarios a rank|Ranks|Cycles|Samples|Replication|Iteration|Day|Steps .*|\w+\.[\w.]+"
RUNS = {
    "balancing": ({"tree.leaves": 3, "demand.compare": False}, {"dispatch-bands", "state-of-charge", "tree"}),
    "throughput": ({}, {"schedule", "prices", "breakdown"}),
    "aggregated": ({"uncertainty.deployment": 0}, {"bids", "schedule", "wind", "breakdown"}),
    "multimarket": ({}, {"schedule", "import", "breakdown"}),
    "farmer": ({}, {"distribution", "tree"}),
    "reservoir": ({}, {"distribution"}),
}


@pytest.fixture(autouse=True)
def _style():
    with house_style():
        yield


@pytest.fixture(scope="module")
def result():
    return solve(plant(), method="ef", gap=0)


def charts(page):
    """By name, after checking that each has units on its axes."""
    for chart in page.charts:
        shared = (chart.figure.get_supxlabel(), chart.figure.get_supylabel())
        for axes in (axes for axes in chart.figure.axes if axes.get_label() != "<colorbar>"):
            across, up = axes.get_xlabel() or shared[0], axes.get_ylabel() or shared[1]
            has_named_rows = chart.name in ("breakdown", "values", "phases")
            for text in [across] if has_named_rows else [across, up]:
                assert re.fullmatch(rf".+ \(.+\)|{NO_UNIT}", text), (chart.name, text)
    assert len({chart.name for chart in page.charts}) == len(page.charts)
    return {chart.name: chart.figure for chart in page.charts}


def line(axes, start):
    return next(line for line in axes.lines if line.get_label().startswith(start))


def with_summary(result, **changes):
    return Result(result.summary | changes, result.tables, result.progress, None, lambda: result.case)


def test_a_plant_page_leads_with_its_bids_and_draws_the_audited_figures(result):
    page, summary = run_page(result), result.summary
    found = charts(page)
    assert [card.label for card in page.answer.cards] == ["Objective", "Bound", "Gap", "Audit"]
    assert page.answer.cards[0].value == f"{result.objective:,.2f}\N{NO-BREAK SPACE}EUR"
    assert re.fullmatch(r"The bids are expected to sell .* The plan is proven optimal\.", page.answer.verdict)
    assert [section.heading for section in page.sections[:3]] == ["Bids", "Profit and risk", "Proof"]
    assert found.keys() >= {"bids", "bid-curves", "dispatch", "dispatch-bands", "state-of-charge", "tree"}
    (spread,) = found["distribution"].axes
    for mark, key in (("CVaR", "cvar"), ("VaR", "value_at_risk"), ("Mean", "expected_profit")):
        assert line(spread, mark).get_xdata()[0] == pytest.approx(summary[key])
    assert sum(bar.get_height() for bar in spread.patches) == pytest.approx(100)
    assert found["breakdown"].axes[0].patches[-1].get_width() == pytest.approx(summary["expected_profit"])


def test_bands_weigh_scenarios_by_their_probability(result):
    axes = charts(run_page(result))["dispatch-bands"].axes[0]
    # In the first hour the wind is 1, 3 or 6 MW, with probabilities 0.1, 0.6 and 0.3.
    assert axes.lines[0].get_ydata()[0] == pytest.approx(0.1 + 1.8 + 1.8)
    corners = [band.get_paths()[0].vertices for band in axes.collections]
    assert [set(each[each[:, 0] == 0, 1]) for each in corners] == [{1, 6}, {1, 6}, {3, 6}]


@pytest.mark.parametrize(
    ("changes", "tone", "words"),
    [
        ({"status": "time_limit", "gap": 0.031}, "caution", "within 3.1"),
        ({"status": "interrupted", "bound": None, "gap": None}, "caution", "no bound"),
        ({"objective": None, "gap": None, "audit": None, "message": "too cold"}, "bad", "no plan: too cold"),
    ],
)
def test_a_page_claims_no_more_than_was_proven(result, changes, tone, words):
    answer = run_page(with_summary(result, model="other", **changes)).answer
    assert answer.tone == tone
    assert words in answer.verdict


def test_a_model_with_no_figures_of_its_own_gets_the_general_page(result):
    page = run_page(with_summary(result, model="other"))
    assert charts(page).keys() - {"convergence", "residuals"} == {"distribution", "breakdown"}


def test_a_plant_with_one_scenario_and_no_assets():
    page = run_page(solve(make_case({"model": "vpp", "scenarios": {"price": pd.Series([30.0, 40.0])}})))
    assert charts(page).keys() == {"bids", "dispatch", "breakdown"}


@pytest.mark.slow
def test_names_are_drawn_as_they_are():
    page = run_page(solve(plant(battery=FORMULA, days=(MARKUP, "_low")), method="ef"))
    assert "_$\\bad{$ &amp; 風" in render(charts(page)["state-of-charge"], "svg").decode()
    bids = render(charts(page)["bids"], "svg").decode()
    assert "_low" in bids
    assert "&lt;img" in bids


@pytest.mark.slow
@pytest.mark.parametrize("model", RUNS)
def test_each_bundled_model(model, tmp_path):
    overrides, expected = RUNS[model]
    solve(load_case(INSTANCES / model, overrides), method="ef", gap=0.05, out=tmp_path)
    stored = load_result(tmp_path)
    found = charts(run_page(stored))
    assert found.keys() >= expected
    if "breakdown" in found:
        assert found["breakdown"].axes[0].patches[-1].get_width() == pytest.approx(stored.objective)
    if model == "reservoir":
        assert "case" not in vars(stored), "a report must not run the code in a run folder"
    if stored.summary["scenarios"] == 1:
        tested = study_page(evaluate(stored, samples=10))
        assert charts(tested).keys() == {"state-of-charge", "outcomes"}
        assert tested.answer.verdict.startswith("The guarantee holds")


@pytest.mark.slow
def test_orders_are_drawn_in_clock_time_with_the_notes_below_them(tmp_path):
    case = make_case(forecast_case(scenarios={"delivery": LONG_DAY}))
    run = solve(case, method="ph", gap=0, max_iterations=4, keep="brief", out=tmp_path)
    found = charts(run_page(run))
    assert found.keys() >= {"bids", "bid-curves", "distribution"} and "dispatch" not in found
    axes = found["bids"].axes[0]
    ticks = dict(zip((text.get_text() for text in axes.get_xticklabels()), axes.get_xticks(), strict=True))
    assert (ticks["04:00"], ticks["24:00"]) == (5, 25)
    assert found["bid-curves"].axes[0].get_title("left") == "01:00 to 02:00"
    html = write_report(tmp_path).read_text(encoding="utf-8")
    assert html.index("</figure>") < html.index('class="notes"') < html.index("Bid curves")


@pytest.mark.slow
def test_residuals_are_drawn_where_a_run_has_them(result):
    course = pd.DataFrame(
        {"time": [1, 2], "objective": 1.0, "bound": [3, 2], "gap": [2, 1], "iteration": [1, 2]}
    )
    residuals = course.assign(primal_residual=[4.0, 2.0], dual_residual=np.nan, rho=0.5)
    old, empty, full = (
        charts(run_page(Result(result.summary, result.tables, progress, None, lambda: result.case)))
        for progress in (course, course.assign(primal_residual=np.nan, rho=np.nan), residuals)
    )
    assert "residuals" not in old.keys() | empty.keys()
    assert [axes.lines[0].get_ydata().tolist() for axes in full["residuals"].axes] == [[4, 2], [0.5, 0.5]]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["balancing", "farmer", "throughput"])
def test_a_brief_run_has_a_page_and_an_evaluation(model, tmp_path):
    solve(load_case(INSTANCES / model, RUNS[model][0]), method="ef", gap=0.05, keep="brief", out=tmp_path)
    assert charts(run_page(load_result(tmp_path))).keys() & {"distribution", "breakdown"}
    assert evaluate(tmp_path, samples=2, gap=0.05).figures.keys() & {"evpi", "worst"}


def test_money_prints_as_money():
    assert [amount(value, "EUR")[:-4] for value in (3.14159, -1e-7, 1234.5)] == ["3.14", "0.00", "1,234.50"]
    assert [cell(0.12345, name, "EUR") for name in ("wear_cost", "full_cycles")] == ["0.12", "0.1235"]


def test_an_evaluation(result):
    study = evaluate(result, plant(days=("new",)), replications=2, samples=3, method="ef")
    page = study_page(study)
    found = charts(page)
    assert found.keys() == {"distribution", "breakdown", "values", "sampling-gap"}
    fresh = study.figures["out_of_sample"]
    assert line(found["distribution"].axes[0], "CVaR").get_xdata()[0] == pytest.approx(fresh["cvar"])
    assert f"{fresh['mean']['mean']:,.2f}" in page.answer.verdict


def test_the_farmers_published_values_lead_his_evaluation():
    verdict = study_page(evaluate(solve(INSTANCES / "farmer", gap=0), gap=0)).answer.verdict
    assert "7,015.56" in verdict
    assert "1,150.00" in verdict


def test_a_sweep_draws_the_frontier(tmp_path):
    sweep(plant(), {"risk.weight": [2, 0], "market.bidding": ["curve", "fixed"]}, method="ef", out=tmp_path)
    study = load_study(tmp_path)
    page = study_page(study)
    curve = study.points[study.points["market.bidding"] == "curve"].sort_values("risk.weight")
    drawn = line(charts(page)["frontier"].axes[0], "market.bidding = curve").get_xydata()
    assert np.array_equal(drawn, curve[["cvar", "expected_profit"]])
    assert page.answer.verdict.startswith("Raising the risk weight from 0 to 2")


def test_a_sweep_over_words():
    found = charts(study_page(sweep(plant(), {"market.bidding": ["curve", "fixed"]}, method="ef")))
    assert [tick.get_text() for tick in found["objective"].axes[0].get_xticklabels()] == ["curve", "fixed"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "overrides", "day", "expected"),
    [
        ("vpp-history", {"scenarios.history.days": 2}, "2030-06-01", "daily-profit"),
        ("multimarket", {}, "2030-07-03", "days"),
    ],
)
def test_a_backtest(name, overrides, day, expected):
    study = backtest(load_case(INSTANCES / name, overrides), start=day, end=day, method="ef", gap=0.2)
    page = study_page(study)
    assert expected in charts(page)
    assert page.answer.verdict.startswith(f"Over 1 day from {day}")


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [(100, 200), (100, 1000)])
def test_a_benchmark_has_every_plot_whether_or_not_sizes_grow_with_the_ranks(tmp_path, sizes):
    page = study_page(load_study(benchmark(tmp_path, sizes).folder))
    plots = {"gap-against-time", "time-against-scenarios", "strong-scaling", "weak-scaling", "phases"}
    assert charts(page).keys() == {*plots, "projection"}
    assert "Projection, not measured" in [section.heading for section in page.sections]
    assert "ph was fastest" in page.answer.verdict


def test_a_study_of_another_kind_gets_its_figures_and_tables(tmp_path):
    known = benchmark(tmp_path, [100])
    page = study_page(Study(known.summary | {"study": "later"}, known.tables, None))
    titles = [
        block.title for section in page.sections for block in section.blocks if isinstance(block, ReportTable)
    ]
    assert {"Summary", "Runs", "Projection"} <= set(titles)


def test_a_benchmark_in_which_every_run_failed(tmp_path):
    identity = {key: record("ph", 1.0)[key] for key in ("case", "model", "sense", "scenarios", "method")}
    failed = identity | {"ranks": 2, "repeat": 1, "status": "failed", "note": "no mpiexec", "progress": []}
    page = study_page(load_study(store_benchmark(tmp_path, [failed]).folder))
    assert page.answer.verdict.startswith("No method proved")
    assert page.notes == ["plant, ph, ranks 2: no mpiexec."]
