"""What a model may add to the pages about it. All of it is optional."""

from collections.abc import Mapping
from typing import Any

from vppdecomp.report.content import Answer, Section
from vppdecomp.runs.analyses import model_part
from vppdecomp.runs.result import Result
from vppdecomp.runs.study import Study


class ModelReport:
    outcome: str | None = None
    """What a scenario's objective is called. By default it is profit or cost, as the sense says."""
    meaning: str | None = None
    """What the objective is, if not the expected outcome."""
    has_scenarios = True

    def headline(self, result: Result) -> str:
        """A sentence on the decision, to stand before the one on its proof."""
        return ""

    def sections(self, result: Result) -> list[Section]:
        """The decision comes first, and leads the page."""
        return []

    def parts(self, summary: Mapping[str, Any]) -> dict[str, float]:
        """Signed amounts that add up to the objective, for a summary that does not list its own."""
        return {}

    def backtest_body(self, study: Study) -> tuple[Answer, list[Section]] | None:
        return None


def report_of(summary: Mapping[str, Any]) -> ModelReport:
    """For the summary of a run or a study."""
    return (model_part(summary["model"], "report", ModelReport) or ModelReport)()


def outcome_name(summary: Mapping[str, Any]) -> str:
    return report_of(summary).outcome or ("profit" if summary["sense"] == "max" else "cost")
