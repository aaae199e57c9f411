"""How far a solution is from feasible, whatever the program's units."""

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.engine.problem.magnitudes import magnitudes
from vppdecomp.engine.problem.program import Program

_LAST_DIGITS = 1e-13
"""A breach this small beside its own terms is the rounding of their sum."""


def violation(program: Program, solution: Floats) -> float:
    """The largest breach of a row, a bound or integrality, relative to the size of what is breached."""
    activity, values = program.matrix @ solution, np.abs(solution)
    rows = np.maximum(np.maximum(program.row_lower - activity, activity - program.row_upper), 0)
    columns = np.maximum(np.maximum(program.lower - solution, solution - program.upper), 0)
    terms, whole = abs(program.matrix) @ values, solution[program.integer]
    fraction = np.abs(whole - np.round(whole)).max(initial=0.0)
    if (rows <= _LAST_DIGITS * terms).all() and (columns <= _LAST_DIGITS * values).all():
        return float(fraction)
    # Where all terms are zero but for rounding, only the rest of the program can say what is small.
    sizes = magnitudes(program)
    breaches = (rows / (np.exp2(sizes.rows) + terms), columns / (np.exp2(sizes.columns) + values))
    return float(np.max([fraction, *(breach.max(initial=0.0) for breach in breaches)]))
