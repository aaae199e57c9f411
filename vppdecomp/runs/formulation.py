"""What the numbers in a checkpoint refer to, and how a plan is carried to a release with other programs."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.numbers import digest
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.violation import violation
from vppdecomp.engine.solvers import Effort, Solver

_TOLERANCE = 1e-7


def fingerprint(problem: Problem) -> str:
    """Of the tree and the first scenario's program. While it is the same, stored bounds stay proven."""
    program = problem.program(0)
    matrix = program.matrix.sorted_indices()
    numbers = (
        *(program.shared_columns, program.integer, matrix.indptr, matrix.indices, matrix.data),
        *(program.cost, program.offset, program.lower, program.upper, program.row_lower, program.row_upper),
    )
    return _digest(problem, json.dumps(list(program.column_names)), numbers)


def schedule_fingerprint(problem: Problem) -> str:
    """The same for a problem with price responses, without building a program."""
    assert problem.price_response is not None
    return _digest(problem, problem.price_response().signature(), ())


def _digest(problem: Problem, text: str, own: tuple[Any, ...]) -> str:
    tree, risk = problem.tree, problem.risk
    weights = () if risk is None else (risk.weight, risk.confidence)
    return digest(text, (tree.nodes, tree.probabilities, problem.widths, weights, *own))


@dataclass(frozen=True)
class ColumnNames:
    """The names of the first scenario's columns, which are taken to be those of every scenario."""

    names: list[str]
    shared: list[str]
    leaves: int

    @classmethod
    def of(cls, problem: Problem) -> "ColumnNames":
        program = problem.program(0)
        names = _names(program)
        return cls(names, [names[column] for column in program.shared_columns], problem.tree.leaves)


def carry_plan(plan: Plan, columns: ColumnNames, problem: Problem, solver: Solver) -> Plan | None:
    """A plan whose solutions had these columns, as one of today's programs; None if they do not allow it."""
    places = {name: place for place, name in enumerate(columns.names)}
    solutions, costs = [], []
    for leaf, stored in zip(plan.leaves.tolist(), plan.solutions, strict=True):
        program = problem.program(leaf)
        sources = np.array([places.get(name, -1) for name in _names(program)])
        fits = len(stored) == len(columns.names) and (sources[program.shared_columns] >= 0).all()
        solution = _complete(program, np.flatnonzero(sources >= 0), stored[sources], solver) if fits else None
        if solution is None:
            return None
        solutions.append(solution)
        costs.append(program.value(solution))
    return Plan(plan.leaves, solutions, np.array(costs, dtype=float))


def _complete(program: Program, known: Ints, values: Floats, solver: Solver) -> Floats | None:
    """Keep all the values if they fit, or else the shared ones and the integers, or else the shared ones."""
    if len(known) == len(values) and violation(program, values) <= _TOLERANCE:
        return values
    shared = program.shared_columns
    for kept in (np.union1d(shared, known[program.integer[known]]), shared):
        solution = solver.solve(program.fixed(kept, values[kept]), Effort(gap=1e-6)).solution
        if solution is not None and violation(program, solution) <= 10 * _TOLERANCE:
            return solution
    return None


def _names(program: Program) -> list[str]:
    return list(program.column_names) or [str(column) for column in range(len(program.cost))]
