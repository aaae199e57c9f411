"""Improves a plan on the program of all scenarios, with all or most of its integers held. For small problems only."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.engine.hedging.general.programs import Programs
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.problem.stack import Stack, stack
from vppdecomp.engine.solvers import Effort
from vppdecomp.engine.solvers.diving import descend

_MOST_NONZEROS = 50_000
"""Up to here, one LP of all scenarios is both exact and quicker than hedging."""
_NODES = 100
"""Of a crossover. What it gains, it finds early."""


class Candidate(NamedTuple):
    center: Floats
    solutions: dict[int, Floats]
    """By row."""


class Whole:
    """Public methods are collective, and rank 0 solves. `solutions` are by row, and agree on their shared values.

    They return None if the problem is too large, if some row has no solution, or if nothing is gained.
    """

    def __init__(self, programs: Programs) -> None:
        self._programs, self._world = programs, programs.search.world

    def polish(self, solutions: dict[int, Floats]) -> Candidate | None:
        """The best continuous values for these integers."""
        if not self._suits(solutions):
            return None
        plan, found = self._gathered(solutions), None
        if (whole := self._stack) is not None:
            start = whole.start(list(plan.solutions))
            found = descend(self._programs.solver, whole.program, start, None)
            found = None if found is start else found
        return self._spread(found)

    def cross(self, solutions: dict[int, Floats], effort: Effort) -> Candidate | None:
        """A short search over the integers on which the plan and the last Lagrangian solutions differ."""
        if not self._suits(solutions):
            return None
        priced = {
            row: one.priced if one.priced_whole else solutions[row]
            for row, one in enumerate(self._programs.all)
        }
        plan, wishes, found = self._gathered(solutions), self._gathered(priced), None
        if (whole := self._stack) is not None:
            start, held = whole.start(list(plan.solutions)), whole.program.integer.copy()
            for columns, wished in zip(whole.columns, wishes.solutions, strict=True):
                held[columns[np.abs(wished - start[columns]) > 0.5]] = False
            program = whole.program.fixed(np.flatnonzero(held), np.round(start[held]))
            outcome = self._programs.solver.solve(program, replace(effort, nodes=_NODES), start)
            is_better = outcome.objective < program.value(start) - self._programs.search.incumbent.resolution
            found = outcome.solution if is_better else None
        return self._spread(found)

    def _suits(self, solutions: dict[int, Floats]) -> bool:
        return self._is_small and not self._world.any(len(solutions) < len(self._programs.all))

    @cached_property
    def _is_small(self) -> bool:
        nonzeros = sum(one.program.matrix.nnz for one in self._programs.all)
        return self._world.sum(float(nonzeros)) <= _MOST_NONZEROS

    @cached_property
    def _stack(self) -> Stack | None:
        """On rank 0, from the programs that the ranks have built."""
        stacks = [one.stack for one in self._programs.all]
        own = [pair for each in stacks for pair in zip(each.leaves.tolist(), each.members, strict=True)]
        members = dict(pair for part in self._world.gather_all(own) for pair in part)
        problem = replace(self._programs.search.problem, program=members.__getitem__)
        return stack(problem, np.arange(len(members))) if self._world.is_root else None

    def _gathered(self, solutions: dict[int, Floats]) -> Plan:
        own = Plan.join([self._programs.all[row].stack.plan(found) for row, found in solutions.items()])
        return Plan.join(self._world.gather_all(own))

    def _spread(self, solution: Floats | None) -> Candidate | None:
        """From rank 0."""
        whole, parcel = self._stack, None
        if whole is not None and solution is not None:
            columns = whole.columns_of(self._programs.consensus.layout.bundles.variables)
            parcel = solution[columns], whole.plan(solution).solutions
        if (parcel := self._world.broadcast(parcel)) is None:
            return None
        center, by_leaf = parcel
        stacks = [one.stack for one in self._programs.all]
        return Candidate(
            center, dict(enumerate(each.start([by_leaf[leaf] for leaf in each.leaves]) for each in stacks))
        )
