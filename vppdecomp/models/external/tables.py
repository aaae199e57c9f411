"""The tables of a problem known only as variables and rows, and the common part of their audit."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from vppdecomp.arrays import Floats, Ints
from vppdecomp.assets.checks import TOLERANCE, Checks
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.ranks.agreement import disagreement
from vppdecomp.engine.ranks.world import World
from vppdecomp.models.base import Audit, Tables

WHOLE_TABLES = ("first_stage",)


class ScenarioCheck(NamedTuple):
    """What the problem's own statement says of one scenario's values."""

    objective: float
    shared: Sequence[Ints]
    """For each stage of the tree, the positions of its variables."""
    faults: list[str]


Entry = tuple[int, list[str], Floats]
"""A leaf, and the names and values of its variables."""
Judge = Callable[[Iterable[Entry]], Iterable[ScenarioCheck]]
"""Is called once on every rank, so it may be collective."""


def tabulate(problem: Problem, sense: str, plan: Plan, world: World) -> Tables:
    """Stages count from 1, as in SMPS and mpi-sppy."""
    names: list[str] = []
    stages, first = [np.empty(0, dtype=np.int64)], None
    for leaf, solution in zip(plan.leaves, plan.solutions, strict=True):
        program = problem.program(int(leaf))
        names += program.column_names
        stages.append(np.full(len(solution), problem.tree.stages + 1 if _is_stochastic(problem) else 1))
        for stage, columns in enumerate(program.shared, start=1):
            stages[-1][columns] = stage
        if leaf == 0:
            first = pd.DataFrame({"variable": _text(program.column_names), "value": solution + 0.0})
            first = first[stages[-1] == 1].reset_index(drop=True)
    scenarios = {
        "scenario": plan.leaves,
        "name": _text([problem.tree.name(int(leaf)) for leaf in plan.leaves]),
        "probability": problem.tree.probabilities[plan.leaves],
        "objective": (-1 if sense == "max" else 1) * plan.costs + 0.0,
    }
    variables = {
        "scenario": np.repeat(plan.leaves, [len(solution) for solution in plan.solutions]),
        "stage": np.concatenate(stages),
        "variable": _text(names),
        "value": np.concatenate([np.empty(0), *plan.solutions]) + 0.0,
    }
    return {
        "first_stage": next(table for table in world.gather_all(first) if table is not None),
        "scenarios": pd.DataFrame(scenarios),
        "variables": pd.DataFrame(variables),
    }


def audit(problem: Problem, judge: Judge, tables: Tables, world: World) -> Audit:
    tree, leaves = problem.tree, tables["scenarios"]["scenario"].to_numpy(dtype=np.int64)
    names, values = tables["variables"]["variable"].array, tables["variables"]["value"].to_numpy()
    positions = tables["variables"].groupby("scenario").indices
    objectives, shared = np.empty(len(leaves)), np.empty((len(leaves), sum(problem.widths)))
    checks = Checks(lambda at: f"scenario {tree.name(int(leaves[at[0]]))}")
    rows = {leaf: positions.get(leaf, np.empty(0, dtype=np.int64)) for leaf in leaves.tolist()}
    verdicts = judge((leaf, names.take(rows[leaf]).tolist(), values[rows[leaf]]) for leaf in leaves.tolist())
    for place, (leaf, verdict) in enumerate(zip(leaves.tolist(), verdicts, strict=True)):
        own = rows[leaf]
        checks.faults += [f"scenario {tree.name(leaf)}: {fault}" for fault in verdict.faults]
        objectives[place] = verdict.objective
        shared[place] = values[own][np.concatenate(verdict.shared)] if verdict.shared else np.nan
        if leaf == 0:
            checks.faults += _first_stage_faults(tables["first_stage"], names.take(own).tolist(), values[own])
    checks.equal("the objective", tables["scenarios"]["objective"].to_numpy(), objectives)
    checks.equal("the probability", tables["scenarios"]["probability"].to_numpy(), tree.probabilities[leaves])
    if (world.sum(np.bincount(leaves, minlength=tree.leaves).astype(float)) != 1).any():
        checks.faults.append("the tables do not hold each scenario exactly once")
    faults = checks.faults + _foresight(problem, leaves, shared, world)
    return Audit(world.total(tree.probabilities[leaves] * objectives), faults)


def first_breach(
    kind: str,
    names: Sequence[str] | np.ndarray,
    values: Floats,
    limits: tuple[Floats, Floats],
    size: Floats | float,
) -> list[tuple[int, str]]:
    """The first value outside its limits, and its row. `size` is that of the terms in each value's sum."""
    lower, upper = (np.broadcast_to(limit, values.shape) for limit in limits)
    slack = TOLERANCE * (1 + 0.1 * size)
    is_right = (values + slack >= lower) & (values - slack <= upper)
    if is_right.all():
        return []
    at = tuple(np.argwhere(~is_right)[0])
    return [
        (int(at[0]), f"{kind} {names[at[1]]} is {values[at]:.8g}, not {lower[at]:.8g} to {upper[at]:.8g}")
    ]


def first_variable_faults(
    names: Sequence[str], values: Floats, bounds: tuple[Floats, Floats], integer: np.ndarray
) -> list[tuple[int, str]]:
    whole = values[:, integer]
    return [
        *first_breach("variable", names, values, bounds, np.abs(values)),
        *first_breach(
            "integer variable",
            [names[at] for at in np.flatnonzero(integer).tolist()],
            whole,
            (whole.round(),) * 2,
            0.0,
        ),
    ]


def breaches(
    kind: str, names: Sequence[str], values: Floats, limits: tuple[Floats, Floats], size: Floats
) -> list[str]:
    """For one scenario."""
    return [fault for _, fault in first_breach(kind, names, values[None], limits, size)]


WRONG_VARIABLES = ScenarioCheck(np.nan, (), ["the table's variables are not those of the problem"])


def _first_stage_faults(table: pd.DataFrame, names: list[str], values: Floats) -> list[str]:
    held, stated = dict(zip(names, values, strict=True)), table["variable"].tolist()
    expected = np.array([held.get(name, np.nan) for name in stated], dtype=float)
    found = table["value"].to_numpy(dtype=float)
    return breaches("in first_stage,", stated, found, (expected, expected), np.abs(expected))


def _foresight(problem: Problem, leaves: Ints, shared: Floats, world: World) -> list[str]:
    tree, faults = problem.tree, []
    for stage, values in enumerate(np.split(shared, np.cumsum(problem.widths)[:-1], axis=1)):
        if not problem.widths[stage]:
            continue
        nodes = tree.nodes[stage, leaves]
        spread = disagreement(nodes, values, int(tree.node_counts[stage]), world)[nodes]
        for place, column in np.argwhere(spread > TOLERANCE * (1 + 0.1 * np.abs(values)))[:1]:
            leaf = int(leaves[place])
            program = problem.program(leaf)
            name = program.column_names[program.shared[stage][column]]
            faults.append(
                f"{name} differs by {spread[place, column]:.3g} "
                f"among scenarios that share stage {stage + 1} with {tree.name(leaf)}"
            )
    return faults


def _is_stochastic(problem: Problem) -> bool:
    return problem.tree.leaves > 1 or any(problem.widths)


def _text(names: Sequence[str]) -> pd.api.extensions.ExtensionArray:
    return pd.array(list(names), dtype="string")
