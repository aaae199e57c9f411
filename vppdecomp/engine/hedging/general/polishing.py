"""The best shared values for a plan's integers. With those held the problem is an LP, which has no duality gap."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.hedging.consensus import Consensus
from vppdecomp.engine.hedging.general.programs import Programs
from vppdecomp.engine.problem.interfaces import Plan
from vppdecomp.engine.problem.stack import Stack, stack
from vppdecomp.engine.solvers.diving import descend

_STEPS, _FIRST_ORDER_STEPS = 8, 40
"""Each kind takes about as long as the dives that follow."""
_MOST_NONZEROS = 50_000
"""Up to here, one LP of all scenarios is both exact and quicker than those steps."""


class Polishing:
    def __init__(self, programs: Programs) -> None:
        self._programs, self._world = programs, programs.search.world

    def center(self, consensus: Consensus, solutions: dict[int, Floats]) -> Floats:
        """Collective. `solutions` are by row, and agree on their shared values. `consensus` is moved along."""
        programs, rows = self._programs, np.array(list(solutions), dtype=np.int64)
        if not self._world.any(len(rows) < len(programs.all)) and self._is_small:
            plan = Plan.join([programs.all[row].stack.plan(found) for row, found in solutions.items()])
            whole, plan = self._whole, Plan.join(self._world.gather_all(plan))
            center = self._world.broadcast(None if whole is None else self._solve_whole(whole, plan))
            if center is not None:
                return center
        self._hedge(consensus, rows, solutions)
        return consensus.center

    @cached_property
    def _is_small(self) -> bool:
        nonzeros = sum(one.program.matrix.nnz for one in self._programs.all)
        return self._world.sum(float(nonzeros)) <= _MOST_NONZEROS

    @cached_property
    def _whole(self) -> Stack | None:
        """On rank 0, from the programs that the ranks have built."""
        stacks = [one.stack for one in self._programs.all]
        own = [pair for each in stacks for pair in zip(each.leaves.tolist(), each.members, strict=True)]
        members = dict(pair for part in self._world.gather_all(own) for pair in part)
        problem = replace(self._programs.search.problem, program=members.__getitem__)
        return stack(problem, np.arange(len(members))) if self._world.is_root else None

    def _solve_whole(self, whole: Stack, plan: Plan) -> Floats | None:
        programs = self._programs
        start = whole.start(list(plan.solutions))
        found = descend(programs.solver, whole.program, start, None)
        columns = whole.columns_of(programs.consensus.layout.bundles.variables)
        return None if found is start else found[columns]

    def _hedge(self, consensus: Consensus, rows: Ints, solutions: dict[int, Floats]) -> None:
        programs = self._programs
        held = None if programs.first_order is None else programs.first_order.held_to(solutions)
        for _ in range(_STEPS if held is None else _FIRST_ORDER_STEPS):
            if held is None:
                programs.step(consensus, rows, solutions)
            else:
                held.step(consensus)
            consensus.average()
            consensus.update_multipliers(rows)
