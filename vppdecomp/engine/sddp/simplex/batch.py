"""Solves a run of like programs in one call, each from the basis of the one before, and branches on integers."""

import math
from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Bools, Floats, Ints
from vppdecomp.engine.compiled.kernels import inlined_step_kernel, inner_kernel, kernel
from vppdecomp.engine.sddp.simplex.solving import FAILED, SOLVED, solve, start_cold
from vppdecomp.engine.sddp.simplex.workspace import SIZE, WORK, Basis, Lp

MOST_DEPTH = 64
_MOST_NODES = 2000
_WHOLE = 1e-9


class Cases(NamedTuple):
    """Each case has a row of `states`, a row of `values` and a node's cuts."""

    points: Ints
    outcomes: Ints
    nodes: Ints
    states: Floats
    incoming: Ints
    values: Floats
    places: Ints
    integers: Ints
    only_limits_vary: bool
    has_reference: bool
    """If so, every case starts from the basis for the last rows of both tables, so no case affects another."""


class Answers(NamedTuple):
    statuses: Ints
    objectives: Floats
    bounds: Floats
    slopes: Floats
    solutions: Floats
    """A row for each case, or none."""
    binding: Bools
    """For each cut, whether it held up any solution."""


@inner_kernel
def solve_cases(
    lp: Lp,
    basis: Basis,
    cuts: Floats,
    starts: Ints,
    cases: Cases,
    answers: Answers,
    saved: tuple[Floats, Ints],
    trail: Floats,
) -> int:
    """`starts` holds each node's first cut. Returns the work done."""
    work, node, outcome = 0, -1, -1
    for case in range(len(cases.points)):
        first = starts[cases.nodes[case]]
        count, is_new = starts[cases.nodes[case] + 1] - first, cases.nodes[case] != node
        is_like = cases.only_limits_vary or (cases.outcomes[case] == outcome and not cases.has_reference)
        node, outcome = cases.nodes[case], cases.outcomes[case]
        if cases.has_reference and cases.only_limits_vary:
            if is_new:
                _load(lp, cases, len(cases.states) - 1, len(cases.values) - 1)
                basis.cursor[:] = 0
                start_cold(lp, basis)
                solve(lp, basis, cuts, first, count)
                _copy(saved[0], saved[1], basis.reals, basis.wholes)
            else:
                _copy(basis.reals, basis.wholes, saved[0], saved[1])
            _load(lp, cases, cases.points[case], outcome)
        else:
            _load(lp, cases, cases.points[case], outcome)
            if is_new or cases.has_reference:
                basis.cursor[:] = 0
            if is_new or not is_like:
                start_cold(lp, basis)
        basis.counts[WORK] = 0
        _search(lp, basis, cuts, first, count, cases, answers, case, trail)
        work += basis.counts[WORK]
    return work


@inlined_step_kernel
def _load(lp: Lp, cases: Cases, point: int, outcome: int) -> None:
    for place in range(len(cases.places)):
        lp.numbers[cases.places[place]] = cases.values[outcome, place]
    for place, column in enumerate(cases.incoming):
        lp.lower[column] = lp.upper[column] = cases.states[point, place]


@inlined_step_kernel
def _copy(reals: Floats, wholes: Ints, from_reals: Floats, from_wholes: Ints) -> None:
    for place in range(len(reals)):
        reals[place] = from_reals[place]
    for place in range(len(wholes)):
        wholes[place] = from_wholes[place]


@inlined_step_kernel
def _search(
    lp: Lp,
    basis: Basis,
    cuts: Floats,
    first: int,
    count: int,
    cases: Cases,
    answers: Answers,
    case: int,
    trail: Floats,
) -> None:
    """Depth-first branch and bound. A row of `trail` holds a column, its bounds, its value and the sides tried."""
    best, least, depth, nodes, has_failed = math.inf, math.inf, 0, 0, False
    while True:
        status, objective, bound = solve(lp, basis, cuts, first, count)
        nodes += 1
        has_failed = status == FAILED or nodes > _MOST_NODES or depth == MOST_DEPTH
        if status == SOLVED and not has_failed:
            for active in range(basis.counts[SIZE]):
                if basis.row[active] < 0 and basis.dual[active] < 0:
                    answers.binding[-1 - basis.row[active]] = True
            if objective + _WHOLE * (1 + abs(objective)) < best:
                column = _most_fractional(basis.x, cases.integers)
                if column >= 0:
                    trail[depth, 0], trail[depth, 1], trail[depth, 2] = (
                        column,
                        lp.lower[column],
                        lp.upper[column],
                    )
                    trail[depth, 3], trail[depth, 4] = basis.x[column], 0
                    _take_next_side(lp, trail[depth])
                    depth += 1
                    continue
                best = objective
                _record(basis, cases, answers, case)
        least = min(least, bound)
        while depth and (trail[depth - 1, 4] == 2 or has_failed):
            depth -= 1
            lp.lower[int(trail[depth, 0])], lp.upper[int(trail[depth, 0])] = trail[depth, 1], trail[depth, 2]
        if not depth:
            break
        _take_next_side(lp, trail[depth - 1])
    answers.statuses[case] = FAILED if has_failed else SOLVED
    answers.objectives[case], answers.bounds[case] = best, least


@inlined_step_kernel
def _most_fractional(x: Floats, integers: Ints) -> int:
    found, most = -1, _WHOLE
    for column in integers:
        distance = abs(x[column] - np.rint(x[column]))
        if distance > most:
            found, most = column, distance
    return found


@inlined_step_kernel
def _take_next_side(lp: Lp, branch: Floats) -> None:
    column, below = int(branch[0]), np.floor(branch[3])
    goes_down = (branch[3] - below <= 0.5) == (branch[4] == 0)
    lp.lower[column], lp.upper[column] = (branch[1], below) if goes_down else (below + 1, branch[2])
    branch[4] += 1


@inlined_step_kernel
def _record(basis: Basis, cases: Cases, answers: Answers, case: int) -> None:
    for place, column in enumerate(cases.incoming):
        answers.slopes[case, place] = basis.column_rates[column]
    if case < len(answers.solutions):
        for column in range(len(basis.x)):
            answers.solutions[case, column] = basis.x[column]


@kernel
def nearest_tour(points: Floats, last: int) -> Ints:
    """Each point's place on a way that starts at `last`."""
    places = np.full(len(points), -1)
    for place in range(len(points)):
        places[last], nearest, least = place, last, math.inf
        for other in range(len(points)):
            distance = 0.0
            for axis in range(points.shape[1]):
                distance += abs(points[other, axis] - points[last, axis])
            if places[other] < 0 and distance < least:
                nearest, least = other, distance
        last = nearest
    return places
