"""A quick integer solution from a run of warm linear solves."""

from dataclasses import replace

import numpy as np

from vppdecomp.engine.program import Program
from vppdecomp.engine.solvers import Outcome, Solver

_WHOLE = 1e-7
_MOST_SOLVES = 60


def dive(solver: Solver, program: Program, relaxed: Outcome) -> Outcome | None:
    """Round the integers that are nearest to whole, solve again, and repeat. None at a dead end."""
    integers, outcome = np.flatnonzero(program.integer), relaxed
    for _ in range(_MOST_SOLVES):
        assert outcome.solution is not None
        values = outcome.solution[integers]
        distance = np.abs(values - np.round(values))
        fractional = np.flatnonzero(distance > _WHOLE)
        if not len(fractional):
            return replace(
                outcome, solution=np.where(program.integer, np.round(outcome.solution), outcome.solution)
            )
        nearest = fractional[np.argsort(distance[fractional], kind="stable")]
        batch, first = nearest[: -(-len(nearest) // 4)], nearest[:1]
        other_way = np.floor(values[first]) + np.ceil(values[first]) - np.round(values[first])
        tries = [(batch, np.round(values[batch])), (first, np.round(values[first])), (first, other_way)]
        for chosen, whole in tries[len(batch) == 1 :]:
            narrowed = program.fixed(integers[chosen], whole)
            attempt = solver.solve_linear(narrowed, outcome.basis)
            if attempt.solution is not None:
                program, outcome = narrowed, attempt
                break
        else:
            return None
    return None
