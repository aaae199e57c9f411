"""The figures of a problem that the user brought, as SMPS or as a Python module."""

import numpy as np

from vppdecomp.report.content import Block, Section
from vppdecomp.report.model_report import ModelReport
from vppdecomp.report.runs.states import state_fans
from vppdecomp.report.runs.tree import tree_chart
from vppdecomp.report.tables import frame_table
from vppdecomp.runs.result import Result


class ExternalReport(ModelReport):
    outcome = "objective"

    def sections(self, result: Result) -> list[Section]:
        first = frame_table("First-stage variables", result.first_stage)
        outcomes = frame_table("Objective by scenario", result.scenarios, folded=True)
        if "cuts" in result.tables:
            decision = [first] * bool(len(result.first_stage)) + state_fans(result)
            return [Section("Decision", decision), Section("Paths", [outcomes])]
        return [Section("Decision", [first]), Section("Scenarios", [*_tree(result), outcomes])]


def _tree(result: Result) -> list[Block]:
    # A module's tree comes from running its code, which opening a run folder must never do.
    if result.summary["model"] != "smps" or result.summary["scenarios"] == 1:
        return []
    tree = result.case.model.problem().tree
    names = [f"Stage {stage + 1}" for stage in range(tree.stages + 1)]
    nodes = np.vstack([tree.nodes, np.arange(tree.leaves)])
    if len(names) > 8:
        return [tree_chart(nodes, "Stages after the first")]
    return [tree_chart(nodes, "Stage (number of nodes)", names)]
