"""A quick integer solution from a run of warm linear solves."""

from dataclasses import replace

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.program import Program
from vppdecomp.engine.solvers import Outcome, Solver

_WHOLE = 1e-7
_MOST_SOLVES = 80


def dive(solver: Solver, program: Program, relaxed: Outcome) -> Outcome | None:
    """Fix the half of the fractional integers whose better side is clearest, solve again, and repeat.

    Integers that can be rounded at no cost are left free until the end. None at a dead end.
    """
    outcome = relaxed
    for _ in range(_MOST_SOLVES):
        solution = outcome.solution
        assert solution is not None
        fractional = np.flatnonzero(program.integer & (np.abs(solution - np.round(solution)) > _WHOLE))
        whole, harm, other_harm = _roundings(program, solution, fractional)
        hard = np.flatnonzero(
            (harm > _WHOLE) | (program.cost[fractional] * (whole - solution[fractional]) > 0)
        )
        if not len(hard):
            rounded = np.where(program.integer, np.round(solution), solution)
            rounded[fractional] = whole
            if not len(fractional) or program.violation(rounded) <= _WHOLE:
                return replace(outcome, solution=rounded, objective=program.value(rounded))
            hard = np.arange(len(fractional))
        clearest = hard[np.argsort((harm / (harm + other_harm + _WHOLE))[hard], kind="stable")]
        batch, first = clearest[: -(-len(clearest) // 2)], clearest[:1]
        other = np.floor(solution[fractional]) + np.ceil(solution[fractional]) - whole
        for chosen, values in [(batch, whole), (first, whole), (first, other)][len(batch) == 1 :]:
            narrowed = program.fixed(fractional[chosen], values[chosen])
            attempt = solver.solve_linear(narrowed, outcome.basis, hot=True)
            if attempt.solution is not None:
                program, outcome = narrowed, attempt
                break
        else:
            return None
    return None


def _roundings(program: Program, solution: Floats, columns: Ints) -> tuple[Floats, Floats, Floats]:
    """For each column alone: the neighbouring integer that breaks its rows less, that breach, and the other's."""
    matrix = program.matrix
    position = np.full(len(solution), -1)
    position[columns] = np.arange(len(columns))
    entries = np.flatnonzero(position[matrix.indices] >= 0)
    rows, owners = (
        np.searchsorted(matrix.indptr, entries, side="right") - 1,
        position[matrix.indices[entries]],
    )
    activity, values = (matrix @ solution)[rows], solution[columns]

    def harm(whole: Floats) -> Floats:
        moved = activity + matrix.data[entries] * (whole - values)[owners]
        breach = np.maximum(np.maximum(program.row_lower[rows] - moved, moved - program.row_upper[rows]), 0)
        return np.bincount(owners, breach / (np.abs(matrix.data[entries]) + 1e-300), len(columns))

    down, up = harm(np.floor(values)), harm(np.ceil(values))
    upward = (up < down - _WHOLE) | ((up <= down + _WHOLE) & (program.cost[columns] < 0))
    return (
        np.where(upward, np.ceil(values), np.floor(values)),
        np.where(upward, up, down),
        np.where(upward, down, up),
    )
