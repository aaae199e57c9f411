"""Says why a problem has no solution: which scenario, and which of its limits contradict each other."""

import re
import tempfile
from collections import defaultdict
from dataclasses import replace
from typing import NoReturn

import highspy
import numpy as np

from vppdecomp.arrays import Bools, Ints
from vppdecomp.engine.problem.magnitudes import magnitudes
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.search.state import Search
from vppdecomp.engine.solvers import Effort
from vppdecomp.engine.solvers.highs import HighsSolver, load
from vppdecomp.engine.solvers.scaling import Scaling
from vppdecomp.errors import InfeasibleError, VppdecompError

UNBOUNDED = "the problem is unbounded: the objective improves without limit; bound its variables"

_SECONDS = 20.0
_MOST_FAMILIES = 12
_LAST_INDEX = re.compile(r"(.*)\[([^\[\]]*)\](@.*)?")


def explain_infeasible(search: Search, suspects: Ints | None) -> NoReturn:
    """Collective: raise the same `InfeasibleError` everywhere. A rank passes leaves that it found infeasible."""
    first = search.world.min(np.inf if suspects is None else float(suspects[0]))
    message = _explain(search, suspects) if suspects is not None and suspects[0] == first else ""
    raise InfeasibleError(next(filter(None, search.world.gather_all(message))))


def explain_failure(search: Search, leaves: Ints, program: Program, detail: str) -> VppdecompError:
    """For a subproblem that the solver cannot handle. Saves it, scaled, to be looked at or reported."""
    with tempfile.NamedTemporaryFile(prefix="vppdecomp-failed-", suffix=".mps", delete=False) as file:
        load(Scaling.of(program, magnitudes(program)).apply(program).program).writeModel(file.name)
    others = f" and {len(leaves) - 1} more" if len(leaves) > 1 else ""
    cause = search.solver.likely_cause(
        "Likely causes are coefficients of very different sizes and too little memory; "
        "lower the largest penalties and limits, or try another --solver."
    )
    return VppdecompError(
        f"the solver failed again and again ({detail or 'no reason given'}) on scenario "
        f"'{search.problem.tree.name(int(leaves[0]))}'{others}, saved as {file.name}. {cause}"
    )


def _explain(search: Search, leaves: Ints) -> str:
    from vppdecomp.engine.problem.stack import stack

    problem, solver = search.problem, HighsSolver(Clock(_SECONDS))
    for leaf in leaves.tolist():
        program = problem.program(leaf)
        if _is_infeasible(solver, program):
            subject = "the case" if problem.tree.leaves == 1 else f"scenario '{problem.tree.name(leaf)}'"
            return f"{subject} is infeasible. {describe_conflict(program)}"
        if solver.clock.expired:
            return "the problem is infeasible, and no single scenario was found to be the cause in the time allowed"
    names = [problem.tree.name(leaf) for leaf in leaves[:5].tolist()] + ["..."] * (len(leaves) > 5)
    return (
        f"each of the scenarios {', '.join(names)} is feasible alone, but no shared decision suits them all. "
        f"{describe_conflict(stack(problem, leaves, named=True).program)}"
    )


def describe_conflict(program: Program) -> str:
    """A sentence that names a set of rows and bounds which cannot hold together."""
    solver = HighsSolver(Clock(_SECONDS))
    crossed = np.flatnonzero(program.lower > program.upper)
    if len(crossed):
        rows, columns = np.empty(0, dtype=np.int64), crossed
    elif solver.solve_linear(program).status == "infeasible":
        rows, columns = _linear_conflict(program)
    else:
        rows, columns = np.flatnonzero(_integer_conflict(solver, program)), crossed
    limits = _grouped([program.row_names[row] for row in rows.tolist()])
    limits += [
        f"the bounds of {name}"
        for name in _grouped([program.column_names[column] for column in columns.tolist()])
    ]
    if len(limits) > _MOST_FAMILIES:
        limits[_MOST_FAMILIES:] = [f"{len(limits) - _MOST_FAMILIES} more"]
    return f"These limits are in conflict: {'; '.join(limits)}. Relax one of them." if limits else ""


def _is_infeasible(solver: HighsSolver, program: Program) -> bool:
    aimless = replace(program, cost=np.zeros_like(program.cost))
    return solver.solve(aimless, Effort(nodes=1000)).status == "infeasible"


def _linear_conflict(program: Program) -> tuple[Ints, Ints]:
    highs = load(Scaling.of(program, magnitudes(program)).apply(program).program, relax=True)
    strategy = int(highspy.IisStrategy.kIisStrategyFromLp) | int(highspy.IisStrategy.kIisStrategyIrreducible)
    highs.setOptionValue("iis_strategy", strategy)
    highs.setOptionValue("iis_time_limit", _SECONDS)
    conflict = highs.getIis()[1]
    free = int(highspy.IisBoundStatus.kIisBoundStatusFree)
    bounded = [
        column for column, side in zip(conflict.col_index_, conflict.col_bound_, strict=True) if side > free
    ]
    return np.array(conflict.row_index_, dtype=np.int64), np.array(bounded, dtype=np.int64)


def _integer_conflict(solver: HighsSolver, program: Program) -> Bools:
    """Drop each family of rows in turn, and keep those without which the program can be solved."""
    families = np.array([_split(name)[0] for name in program.row_names])
    needed = np.ones(len(families), dtype=bool)
    for family in dict.fromkeys(families):
        rest = needed & (families != family)
        lower, upper = np.where(rest, program.row_lower, -np.inf), np.where(rest, program.row_upper, np.inf)
        if _is_infeasible(solver, replace(program, row_lower=lower, row_upper=upper)):
            needed = rest
    return needed


def _split(name: str) -> tuple[str, str]:
    match = _LAST_INDEX.fullmatch(name)
    return (name, "") if match is None else (match[1] + (match[3] or ""), match[2])


def _grouped(names: list[str]) -> list[str]:
    families = defaultdict(list)
    for family, index in map(_split, names):
        families[family].append(index)
    return [
        family + ("" if not found[0] else f" at {found[0]}" + (f" to {found[-1]}" if len(found) > 1 else ""))
        for family, found in families.items()
    ]
