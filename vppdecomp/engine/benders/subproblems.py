"""The scenarios of one rank, each solved as an LP with the shared variables fixed."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.benders.cuts import Tangents
from vppdecomp.engine.benders.stages import Splitter
from vppdecomp.engine.problem.elastic import elastic
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.search.conflicts import explain_failure
from vppdecomp.engine.search.state import Search
from vppdecomp.engine.solvers import Outcome


class Infeasibility(NamedTuple):
    """A scenario has no solution wherever `distance + slopes @ (shared - point)` is above zero."""

    leaf: int
    distance: float
    slopes: Floats


@dataclass(frozen=True, eq=False)
class SamplePass:
    """What this rank's scenarios of a sample say at one point."""

    positions: Ints
    tangents: Tangents
    outcomes: list[Outcome]
    infeasibilities: list[Infeasibility]


class Subproblems:
    """Rank `r` of `n` holds the leaves `r`, `r + n`, and so on. Each keeps its own basis."""

    def __init__(self, search: Search) -> None:
        """Collective. If the clock expires meanwhile, nothing here may be used."""
        self._search = search
        problem, world = search.problem, search.world
        self.leaves = world.share(problem.tree.leaves)
        self.programs: list[Program] = []
        with world.stopwatch.phase("build"):
            first = problem.program(0) if world.is_root else None
            splitter = Splitter(
                world.broadcast(np.empty(0) if first is None else first.cost[first.shared_columns])
            )
            for leaf in self.leaves.tolist():
                if self.programs and search.clock.expired:
                    break
                self.programs.append(splitter.recourse(leaf, problem.program(leaf).with_whole_bounds()))
            self.first_stage, self.first_stage_leaves = splitter.first_stage(world)
        self._bases: list[Any] = [None] * len(self.programs)
        self._starting_basis: tuple[tuple[int, ...], Any] = ((), None)
        self._transposes: dict[int, Any] = {}
        self._elastic_matrices: dict[int, csr_array] = {}

    def find_starting_basis(self, point: Floats) -> None:
        """Collective: scenarios with no basis of their own start from the first one's at this point."""
        if self._search.world.is_root:
            self._starting_basis = (self.programs[0].matrix.shape, self._solve(0, point).basis)
        self._starting_basis = self._search.world.broadcast(self._starting_basis)

    def solve(self, positions: Ints, point: Floats) -> SamplePass:
        values, slopes = np.full(len(positions), -math.inf), np.zeros((len(positions), len(point)))
        outcomes, infeasibilities = [], []
        for row, position in enumerate(positions.tolist()):
            outcome, program = self._solve(position, point), self.programs[position]
            outcomes.append(outcome)
            if outcome.row_duals is not None:
                values[row] = outcome.bound
                slopes[row] = self.reduced_costs(program, outcome.row_duals)[program.shared_columns]
            elif outcome.status == "infeasible":
                infeasibilities.append(self._infeasibility(position, point))
        return SamplePass(positions, Tangents(point, values, slopes), outcomes, infeasibilities)

    def at(self, position: int, point: Floats) -> Program:
        return self.programs[position].fixed(self.programs[position].shared_columns, point)

    def reduced_costs(self, program: Program, row_duals: Floats) -> Floats:
        if id(program.matrix) not in self._transposes:
            self._transposes[id(program.matrix)] = program.matrix.T
        return program.cost - self._transposes[id(program.matrix)] @ row_duals

    def checked(self, position: int, program: Program, outcome: Outcome) -> Outcome:
        if outcome.status == "failed":
            raise explain_failure(self._search, self.leaves[[position]], program, outcome.detail)
        return outcome

    def _solve(self, position: int, point: Floats) -> Outcome:
        program, basis = self.at(position, point), self._bases[position]
        if basis is None and program.matrix.shape == self._starting_basis[0]:
            basis = self._starting_basis[1]
        outcome = self.checked(position, program, self._search.solver.solve_linear(program, basis))
        if outcome.basis is not None:
            self._bases[position] = outcome.basis
        return outcome

    def _infeasibility(self, position: int, point: Floats) -> Infeasibility:
        """From the duals of the LP that lets each row give way, and minimises by how much."""
        program, leaf = self.at(position, point), int(self.leaves[position])
        relaxed = elastic(program, self._elastic_matrices.get(id(program.matrix)))
        self._elastic_matrices[id(program.matrix)] = relaxed.matrix
        outcome = self.checked(position, relaxed, self._search.solver.solve_linear(relaxed))
        if outcome.row_duals is None:
            # If it is infeasible too, the scenario's own bounds cross, and no point will do.
            return Infeasibility(leaf, float(outcome.status == "infeasible"), np.zeros(len(point)))
        slopes = self.reduced_costs(relaxed, outcome.row_duals)[program.shared_columns]
        return Infeasibility(leaf, outcome.bound, slopes)
