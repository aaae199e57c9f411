"""A quick integer solution from a run of warm linear solves."""

from dataclasses import replace
from typing import Any

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.solvers.base import Outcome, Solver

_WHOLE = 1e-7
MOST_ROUNDS = 80
_MOST_DESCENTS = 12
_PARTS = 3
_NO_GAIN = 1e-11
"""A share of the objective, or of its mean term, that is only rounding."""


def quick_solution(
    solver: Solver, program: Program, relaxed: Outcome, near: float = 0.0, rounds: int = MOST_ROUNDS
) -> Floats | None:
    """A dive from the solved relaxation, then local search unless it ends `near` the bound. None at a dead end."""
    found = _dive(solver, program, relaxed, rounds)
    if found is None or found.solution is None:
        return None
    return (
        found.solution
        if found.objective <= relaxed.objective + max(near, _NO_GAIN * abs(relaxed.objective))
        else descend(solver, program, found.solution, found.basis)
    )


def _dive(solver: Solver, program: Program, relaxed: Outcome, rounds: int) -> Outcome | None:
    """Fix the third of the fractional integers whose better side is clearest, solve again, and repeat.

    Integers that can be rounded at no cost are left free until the end. None at a dead end.
    """
    outcome = relaxed
    for _ in range(rounds):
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
            if not len(fractional) or _stays_feasible(program, solution, rounded):
                return replace(outcome, solution=rounded, objective=program.value(rounded))
            hard = np.arange(len(fractional))
        clearest = hard[np.argsort((harm / (harm + other_harm + _WHOLE))[hard], kind="stable")]
        batch, first = clearest[: -(-len(clearest) // _PARTS)], clearest[:1]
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


def descend(solver: Solver, program: Program, solution: Floats, basis: Any) -> Floats:
    """Local search: step each integer that no row holds back, where its reduced cost promises a gain."""
    integers, best = np.flatnonzero(program.integer), program.value(solution)
    trial, hot, noise = solution, False, _NO_GAIN * (np.abs(program.cost) @ np.abs(solution)) / len(solution)
    for _ in range(_MOST_DESCENTS):
        outcome = solver.solve_linear(program.with_integers_of(trial), basis, hot)
        if (
            outcome.solution is None
            or outcome.row_duals is None
            or (hot and outcome.objective > best - 1e-9 * abs(best))
        ):
            break
        solution, best, basis, hot = outcome.solution, outcome.objective, outcome.basis, True
        reduced = (program.cost - outcome.row_duals @ program.matrix)[integers]
        stepped = np.round(solution[integers]) - np.sign(reduced) * (np.abs(reduced) > noise)
        stepped = np.clip(stepped, program.lower[integers], program.upper[integers])
        free = (stepped != np.round(solution[integers])) & (
            _harm(program, solution, integers, stepped) <= _WHOLE
        )
        if not free.any():
            break
        trial = solution.copy()
        trial[integers[free]] = stepped[free]
    return solution


def _stays_feasible(program: Program, solution: Floats, rounded: Floats) -> bool:
    """Roundings that are harmless one by one may break a row together."""

    def breach(values: Floats) -> Floats:
        activity = program.matrix @ values
        return np.maximum(np.maximum(program.row_lower - activity, activity - program.row_upper), 0)

    allowed = _WHOLE * (abs(program.matrix) @ (rounded != solution).astype(float))
    within = (program.lower - _WHOLE <= rounded) & (rounded <= program.upper + _WHOLE)
    return bool((breach(rounded) <= breach(solution) + allowed).all() and within[program.integer].all())


def _roundings(program: Program, solution: Floats, columns: Ints) -> tuple[Floats, Floats, Floats]:
    """For each column alone: the neighbouring integer that breaks its rows less, that breach, and the other's."""
    below, above = np.floor(solution[columns]), np.ceil(solution[columns])
    down, up = _harm(program, solution, columns, below), _harm(program, solution, columns, above)
    upward = (up < down - _WHOLE) | ((up <= down + _WHOLE) & (program.cost[columns] < 0))
    return np.where(upward, above, below), np.where(upward, up, down), np.where(upward, down, up)


def _harm(program: Program, solution: Floats, columns: Ints, values: Floats) -> Floats:
    """How far each column's rows would be broken, in units of that column, if it alone took its new value."""
    matrix, position = program.matrix, np.full(len(solution), -1)
    position[columns] = np.arange(len(columns))
    entries = np.flatnonzero(position[matrix.indices] >= 0)
    rows, owners = (
        np.searchsorted(matrix.indptr, entries, side="right") - 1,
        position[matrix.indices[entries]],
    )
    moved = (matrix @ solution)[rows] + matrix.data[entries] * (values - solution[columns])[owners]
    breach = np.maximum(np.maximum(program.row_lower[rows] - moved, moved - program.row_upper[rows]), 0)
    return np.bincount(owners, breach / (np.abs(matrix.data[entries]) + 1e-300), len(columns)).astype(float)
