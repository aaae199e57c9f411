"""The LP that lets each row give way, and minimises by how much. Its duals give a feasibility cut."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack

from vppdecomp.engine.problem.magnitudes import magnitudes
from vppdecomp.engine.problem.program import Program


def elastic(program: Program, matrix: csr_array | None = None) -> Program:
    """`matrix` is that of an earlier call for the same rows, which a solver may still have loaded."""
    if matrix is None:
        give = diags_array(np.exp2(np.round(magnitudes(program).rows)))
        matrix = hstack([program.matrix, give, -give], format="csr")
    slacks = np.ones(2 * len(program.row_lower))
    return replace(
        program,
        cost=np.append(np.zeros(len(program.cost)), slacks),
        lower=np.append(program.lower, 0 * slacks),
        upper=np.append(program.upper, np.inf * slacks),
        integer=np.zeros(len(program.cost) + len(slacks), dtype=bool),
        matrix=matrix,
        offset=0.0,
        column_names=(),
    )
