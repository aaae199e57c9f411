"""The page of `bench`."""

import pandas as pd

from vppdecomp.report.content import Answer, Card, ReportTable, Section
from vppdecomp.report.studies import benchmark_charts as charts
from vppdecomp.report.tables import fact_table
from vppdecomp.report.wording import capital, counted, percent
from vppdecomp.runs.study import Study
from vppdecomp.studies.bench import presentation
from vppdecomp.studies.bench.tables import is_cross_checked


def body(study: Study) -> tuple[Answer, list[Section]]:
    summary, settings = study.tables["summary"], study.summary["settings"]
    widest = summary[summary["ranks"] == summary["ranks"].max()]
    phases = _table("Seconds by phase", presentation.phases(summary), folded=True)
    sections = [
        Section(
            "Results", [*_results(summary), *charts.gap_against_time(widest, study.progress, settings["gap"])]
        ),
        Section("Scaling", [*charts.time_against_scenarios(widest), *charts.scaling(study.scaling, summary)]),
        Section("Where the time goes", [*charts.phases(widest), phases]),
    ]
    if "projection" in study.tables:
        table = _table("Projected seconds", presentation.projection(study.projection))
        assumed = {
            key: f"{value:,g}" for key, value in study.figures["projection"].items() if key != "models"
        }
        names = ("Scenarios", "Latency (µs)", "Bandwidth (GB/s)")
        facts = fact_table("Assumed", dict(zip(names, assumed.values(), strict=True)), numeric=True)
        sections.append(
            Section("Projection, not measured", [charts.projection(study.projection), table, facts])
        )
    return _answer(study, widest), sections


def _results(summary: pd.DataFrame) -> list[ReportTable]:
    """A table for each case, which leaves room for the figures."""
    cases = presentation.results(summary).groupby(["case", "scenarios"], sort=False)
    return [
        _table(f"{case}, with {size} scenarios", rows.drop(columns=["case", "scenarios"]))
        for (case, size), rows in cases
    ]


def _answer(study: Study, widest: pd.DataFrame) -> Answer:
    runs, gap = study.runs, percent(study.summary["settings"]["gap"])
    reached = widest[widest["status"] == "gap_reached"].sort_values(
        ["scenarios", "seconds"], ascending=[False, True]
    )
    wrong = study.figures["contradictions"]
    cards = [
        Card("Runs that proved the gap", f"{runs['status'].eq('gap_reached').sum():,} of {len(runs):,}", gap),
        Card("Cross-check", "Failed" if wrong else "Passed", "no plan may beat another method's bound")
        if wrong or is_cross_checked(runs)
        else Card("Cross-check", "Not made", "no two methods gave figures for one case"),
    ]
    if wrong:
        return Answer("The methods contradict each other, so one of them is wrong.", cards, "bad")
    if reached.empty:
        return Answer(
            f"No method proved a gap of {gap} on {counted(widest['ranks'].max(), 'rank')}.", cards, "caution"
        )
    best = reached.iloc[0]
    shown = presentation.results(reached)
    cards.insert(0, Card(f"Fastest on {best['case']}", f"{best['seconds']:,.1f} s", best["method"]))
    if (ratios := reached["speedup_over_ef"][reached["method"] != "ef"].dropna()).size and "vs ef" in shown:
        top = reached.loc[ratios.idxmax()]
        cards.insert(
            1, Card("Best ratio to ef", shown["vs ef"][top.name], f"{top['method']} on {top['case']}")
        )
    verdict = (
        f"On the largest case that was solved, {best['case']} with {counted(best['scenarios'], 'scenario')}, "
        f"{best['method']} was fastest: a proven gap of {gap} in {best['seconds']:,.1f} s on "
        f"{counted(best['ranks'], 'rank')}."
    )
    return Answer(verdict, cards)


def _table(title: str, shown: pd.DataFrame, folded: bool = False) -> ReportTable:
    numeric = [name not in presentation.TEXT_COLUMNS for name in shown.columns]
    heads = [capital(name).replace(" %", "\N{NO-BREAK SPACE}%") for name in shown.columns]
    return ReportTable(title, heads, shown.to_numpy().tolist(), numeric, folded=folded)
