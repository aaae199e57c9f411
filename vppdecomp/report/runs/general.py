"""What the page of every run has: the answer, its proof, and how it was made."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from vppdecomp.report.content import Answer, Block, Card, Page, Section
from vppdecomp.report.model_report import outcome_name, report_of
from vppdecomp.report.outcomes import breakdown, distribution, signed_parts
from vppdecomp.report.runs.convergence import convergence, residuals
from vppdecomp.report.runs.scenarios import NotKeptError
from vppdecomp.report.tables import fact_table, figure_tables, frame_table, settings_table
from vppdecomp.report.wording import amount, capital, counted, number, percent, words
from vppdecomp.runs.result import Result

_ENDINGS = {
    "time_limit": "reached its time limit",
    "iteration_limit": "reached its iteration limit",
    "stalled": "could make no more progress",
    "interrupted": "was interrupted",
}
_MOST_PARTS = 20


def run_page(result: Result) -> Page:
    summary = result.summary
    proof = Section("Proof", [*convergence(result), *residuals(result)])
    sections, answer, notes = [proof], _answer(summary), list(summary["warnings"])
    if result.objective is not None:
        own = _own_sections(result)
        heading = capital(outcome_name(summary)) + " and risk" * ("cvar" in summary["figures"])
        sections = [*own[:1], Section(heading, _money(result)), proof, *own[1:]]
        answer = replace(answer, verdict=f"{report_of(summary).headline(result)} {answer.verdict}".strip())
        if summary["options"].get("keep") == "brief" and report_of(summary).has_scenarios:
            notes.append("The run was stored with --keep brief, so the page shows no scenario's schedule.")
    size = counted(summary["scenarios"], "scenario") if report_of(summary).has_scenarios else "robust"
    subtitle = (
        f"Model {summary['model']} · {size} · solved by "
        f"{summary['method']} on {counted(summary['ranks'], 'rank')} in {summary['seconds']:,.1f} s"
    )
    sections.append(Section("How it was made", _provenance(summary)))
    return Page(summary["case"], subtitle, answer, notes, sections)


def _own_sections(result: Result) -> list[Section]:
    try:
        return report_of(result.summary).sections(result)
    except NotKeptError:
        kept = {name: result.tables[name] for name in result.tables if name != "scenarios"}
        return [
            Section("Decision", [frame_table(capital(words(name)), table) for name, table in kept.items()])
        ]


def _answer(summary: Mapping[str, Any]) -> Answer:
    unit, wanted = summary["currency"], percent(summary["options"]["gap"])
    best = "more" if summary["sense"] == "max" else "less"
    has_plan, has_bound = summary["objective"] is not None, summary["bound"] is not None
    cards = [
        Card(
            "Objective",
            amount(summary["objective"], unit),
            _meaning(summary) + _exactness(summary) if has_plan else "no plan",
        ),
        Card(
            "Bound",
            amount(summary["bound"], unit),
            f"no plan can reach {best}" if has_bound else "none proven",
        ),
        Card(
            "Gap",
            percent(summary["gap"]),
            f"{wanted} was asked for" if summary["options"]["gap"] > 1e-8 else "none was allowed",
        ),
        Card(
            "Audit",
            capital(summary["audit"] or "none"),
            "stored plan rechecked without the solver" * has_plan,
        ),
    ]
    if not has_plan:
        return Answer(f"There is no plan: {summary['message'].rstrip('.')}.", cards, "bad")
    subject = "The policy" if "paths" in summary else "The plan"
    if not has_bound:
        proof = f"{subject} is feasible, but no bound says how good it is."
    elif "objective_error" in summary:
        proof = (
            f"With 95 % confidence, the policy is within {percent(summary['gap'])} of the best possible. The bound "
            f"is proven, and the objective is an estimate from {counted(summary['paths'], 'fresh path')}."
        )
    elif summary["gap"] <= 1e-8:
        proof = f"{subject} is proven optimal."
    else:
        proof = f"{subject} is proven to be within {percent(summary['gap'])} of the best possible."
    if has_bound and "proof_holds_for" in summary:
        proof += f" That holds for {summary['proof_holds_for']} alone, and not for the whole problem."
    if summary["status"] == "gap_reached":
        return Answer(proof, cards, "good")
    return Answer(
        f"The solve {_ENDINGS.get(summary['status'], 'ended')} short of its gap. {proof}", cards, "caution"
    )


def _exactness(summary: Mapping[str, Any]) -> str:
    if "objective_error" in summary:
        return f", ± {number(summary['objective_error'])}"
    return f", exact over all {counted(summary['paths'], 'path')}" if "paths" in summary else ""


def _meaning(summary: Mapping[str, Any]) -> str:
    if summary["settings"].get("nested_risk", {}).get("weight"):
        return "nested CVaR"
    if weight := summary["settings"].get("risk", {}).get("weight"):
        return f"expected profit + {weight:g} × CVaR"
    if meaning := report_of(summary).meaning:
        return meaning
    if outcome_name(summary) == "objective":
        return "maximised" if summary["sense"] == "max" else "minimised"
    return f"expected {outcome_name(summary)}"


def _money(result: Result) -> list[Block]:
    summary, name = result.summary, outcome_name(result.summary)
    figures = {key: summary[key] for key in summary["figures"]}
    blocks: list[Block] = []
    scenarios = result.tables.get("scenarios")
    if scenarios is not None and len(scenarios) > 1 and {name, "probability"} <= set(scenarios):
        scenarios = scenarios[scenarios["probability"] > 0]
        values, weights = (np.asarray(scenarios[column], dtype=float) for column in (name, "probability"))
        confidence = summary["settings"].get("risk", {}).get("confidence", 0.95)
        blocks.append(distribution(values, weights, confidence, summary))
    if stored := figures.pop(f"{name}_parts", None):
        total = f"Expected {name}" if summary["scenarios"] > 1 else capital(name)
        blocks.append(breakdown(signed_parts(stored, summary["sense"]), total, summary))
    elif 1 < len(parts := report_of(summary).parts(summary)) <= _MOST_PARTS:
        blocks.append(breakdown(parts, "Total", summary))
    return [*blocks, *figure_tables(figures, summary["currency"])]


def _provenance(summary: Mapping[str, Any]) -> list[Block]:
    usage = summary["usage"]
    facts = {
        "Method": f"{summary['method']}: {summary['method_reason']}",
        "Iterations": number(summary["iterations"]) if summary["iterations"] else "",
        "Time by phase": ", ".join(f"{phase} {time:,.2f} s" for phase, time in usage["mean_seconds"].items()),
        "Peak memory a rank": f"{usage['peak_rank_bytes'] / 1e6:,.0f} MB",
        "Seed": "" if summary["seed"] is None else str(summary["seed"]),
        "Versions": ", ".join(f"{name} {version}" for name, version in summary["versions"].items()),
    }
    return [
        fact_table("The run", {name: text for name, text in facts.items() if text}),
        settings_table("Settings of the case", summary["settings"]),
        settings_table("Options of the solve", summary["options"]),
        fact_table("Input files and their SHA-256", summary["input_hashes"], folded=True),
    ]
