"""`check_case`: what was understood of a case, and what solving it would take."""

import os
from dataclasses import dataclass
from typing import Any

from vppdecomp.engine.choice import Choice, choose_method
from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.size import Size
from vppdecomp.formats.limits import large_number
from vppdecomp.formats.notebook import notebook_card
from vppdecomp.formats.sources import Reading
from vppdecomp.models.case import Case
from vppdecomp.runs.loading import load_case
from vppdecomp.runs.starting import choose_cuts


@dataclass(frozen=True)
class Check:
    """What `check_case` found."""

    facts: dict[str, str]
    """The model, the tree, the size, the memory needed and the method that `auto` would pick."""
    readings: tuple[Reading, ...]
    """How each file was read."""
    warnings: tuple[str, ...]
    """What was skipped, filled or assumed."""

    def _repr_html_(self) -> str:
        files = {f"{reading.place}: {reading.file}": reading.facts for reading in self.readings}
        return notebook_card(
            "The case is valid", self.facts, self.warnings, {"How its files were read": files}
        )


def check_case(case: Case | str | os.PathLike[str], *, ranks: int = 1) -> Check:
    """Validate a case without solving it. Raises `InputError` with every fault found."""
    case = case if isinstance(case, Case) else load_case(case)
    facts = {"model": f"{case.settings.model} ({case.model.sense}imise)", **case.model.describe()}
    choice = choose_cuts(case.model, Options())
    facts |= _tree_facts(case, ranks) if choice is None else _graph_facts(case.model, choice)
    return Check(facts, case.readings, case.warnings)


def _graph_facts(model: Any, choice: Choice) -> dict[str, str]:
    from vppdecomp.engine.sddp.stages import split

    graph = model.graph
    stages, path = split(graph)[0], graph.path
    outcomes, nodes = (
        max(len(one.outcomes) for one in graph.chances),
        max(one.node_count for one in graph.chances),
    )
    return {
        "scenarios": large_number(graph.leaves),
        "graph": f"{len(stages):,} stages, with up to {outcomes:,} outcomes and {nodes:,} node{'s' * (nodes > 1)} each",
        "state": f"up to {max(len(stage.outgoing) for stage in stages):,} variables",
        "one path": f"{len(path.cost):,} variables ({path.integer.sum():,} integer), {len(path.row_lower):,} rows",
        "auto picks": f"{choice.method}: {choice.reason}",
    }


def _tree_facts(case: Case, ranks: int) -> dict[str, str]:
    problem = case.model.problem()
    size, counts = Size.of(problem), [*problem.tree.node_counts, problem.tree.leaves]
    shown = [f"{count:,}" for count in counts]
    if len(shown) > 8:
        shown[4:-3] = ["..."]
    choice = choose_method(problem, Options(), size)
    return {
        "scenarios": f"{size.scenarios:,}",
        "tree": f"{len(counts)} stages, with {' > '.join(shown)} nodes; "
        f"independent subtrees: {problem.subtree_count:,}",
        "one scenario": f"{size.columns:,} variables ({size.integers:,} integer, {sum(problem.widths):,} shared), "
        f"{size.rows:,} rows",
        "extensive form": f"about {size.extensive_nonzeros:,.0f} nonzeros",
        "memory": f"ef about {size.extensive_bytes() / 1e9:.1f} GB; "
        f"ph about {size.hedging_bytes(ranks) / 1e9:.1f} GB a rank, on {ranks}",
        "auto picks": f"{choice.method}: {choice.reason}",
    }
