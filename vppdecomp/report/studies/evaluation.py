"""The page of `evaluate` for a stochastic run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vppdecomp.report import drawing as d
from vppdecomp.report.content import Answer, Block, Card, Chart, Section
from vppdecomp.report.model_report import outcome_name
from vppdecomp.report.outcomes import breakdown, distribution, signed_parts
from vppdecomp.report.tables import figure_tables, frame_table
from vppdecomp.report.wording import amount, counted, money, money_unit, percent, span
from vppdecomp.runs.study import Study

_PLANS = {
    "wait_and_see": "With perfect information",
    "stochastic": "This plan",
    "mean_value_plan": "The plan for the mean scenario",
}


def body(study: Study) -> tuple[Answer, list[Section]]:
    tables = study.tables
    sections = [
        Section("On new scenarios", _out_of_sample(study) if "outcomes" in tables else []),
        Section("What information and hedging are worth", [_values(study)] if "values" in tables else []),
        Section("Are there enough scenarios?", _replications(study) if "replications" in tables else []),
        Section("All figures", figure_tables(study.figures, study.summary["currency"])),
    ]
    return _answer(study.figures, study.summary), sections


def _answer(figures: Mapping[str, Any], summary: Mapping[str, Any]) -> Answer:
    unit, name, run = summary["currency"], outcome_name(summary), figures["run"]
    proof = f"bound {money(run['bound'], unit)}, gap {percent(run['gap'])}"
    cards, verdict = [Card("Objective of the run", amount(run["objective"], unit), proof)], ""
    if fresh := figures.get("out_of_sample"):
        interval = f"{percent(figures['confidence'])} confidence interval: {span(fresh['mean'], unit)}"
        mean = amount(fresh["mean"]["mean"], unit)
        count = counted(fresh["scenarios"], "new scenario")
        verdict = f"On {count}, the mean {name} is {mean} ({interval})."
        tail = f"mean of the worst {percent(1 - figures['risk_confidence'])}"
        cards += [Card(f"Mean {name} on new scenarios", mean, interval)]
        cards += [Card("CVaR on new scenarios", amount(fresh["cvar"], unit), tail)]
    meanings = {
        "evpi": ("EVPI", "what perfect information would add"),
        "vss": ("VSS", "the gain over planning for the mean scenario"),
        "sampling_gap": ("Sampling gap", "the loss from having too few scenarios"),
    }
    worth = {key: f"{span(figures[key], unit)} {unit}".strip() for key in meanings if key in figures}
    cards += [Card(meanings[key][0], text, meanings[key][1]) for key, text in worth.items()]
    if not verdict:
        gain = (
            f" The plan is worth {worth['vss']} more than one for the mean scenario."
            if "vss" in worth
            else ""
        )
        verdict = f"Perfect information would be worth {worth['evpi']}.{gain}"
    return Answer(verdict, cards)


def _out_of_sample(study: Study) -> list[Block]:
    outcomes, summary = study.outcomes, study.summary
    values, weights = (outcomes[column].to_numpy(dtype=float) for column in ("value", "probability"))
    blocks: list[Block] = [distribution(values, weights, study.figures["risk_confidence"], summary)]
    parts = {
        name: float(weights @ outcomes[name]) for name in outcomes if name.endswith(("_cost", "_revenue"))
    }
    if parts:
        blocks.append(
            breakdown(signed_parts(parts, summary["sense"]), f"Mean {outcome_name(summary)}", summary)
        )
    worst = outcomes.sort_values("value", ascending=summary["sense"] == "max").drop(columns="scenario")
    return [*blocks, frame_table("Scenarios, worst first", worst, summary["currency"], folded=True)]


def _values(study: Study) -> Chart:
    table = study.tables["values"].set_index("quantity")
    names = [name for name in _PLANS if name in table.index]
    figure, (axes,) = d.panels(height=0.5 * len(names) + 0.5)
    for place, name in enumerate(names):
        ends = table.loc[name, ["low", "high"]].astype(float)
        colour = d.BLUE if name == "stochastic" else d.GREY
        axes.plot(ends, [place, place], color=colour, lw=3, marker="o", ms=7)
        text = span(
            {side: None if pd.isna(end) else end for side, end in ends.items()}, study.summary["currency"]
        )
        axes.annotate(text, (ends.mean(), place), xytext=(0, 7), textcoords="offset points", ha="center")
    axes.set_yticks(range(len(names)), [_PLANS[name] for name in names])
    axes.set(ylim=(len(names) - 0.5, -0.7), xlabel=f"Objective ({d.label(money_unit(study.summary))})")
    axes.margins(x=0.18)
    caption = (
        "On the run's own scenarios. Each true value lies in its bar, whose length is the gap of its solve. "
        "EVPI is the distance from this plan to perfect information, and VSS that to the plan for the mean."
    )
    return Chart("values", "EVPI and VSS", caption, figure)


def _replications(study: Study) -> list[Block]:
    table, found = study.replications, study.figures["sampling_gap"]
    figure, (axes,) = d.panels(height=2.6)
    axes.bar(table["replication"], table["shortfall"], color=d.BLUE, alpha=0.6)
    upper = f"Upper {percent(study.figures['confidence'])} limit"
    for key, text, style in (("mean", "Mean", "-"), ("high", upper, "--")):
        if found[key] is not None:
            axes.axhline(
                found[key],
                color=d.RED,
                ls=style,
                label=f"{text} {money(found[key], study.summary['currency'])}",
            )
    axes.set(xlabel="Replication", ylabel=f"Shortfall ({d.label(money_unit(study.summary))})")
    axes.set_xticks(np.unique(np.linspace(0, len(table) - 1, 10).astype(int)))
    d.legend(figure)
    caption = "On each batch of new scenarios: the best that any plan could do, less what this one does."
    chart = Chart("sampling-gap", "Sampling gap", caption, figure)
    return [chart, frame_table("Replications", table, study.summary["currency"], folded=True)]
