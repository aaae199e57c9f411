"""Solves many cases of one stage: by the compiled simplex method, and by the solver wherever that gives up."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from vppdecomp.arrays import Bools, Floats, Ints
from vppdecomp.engine.problem.numbers import numbers_of, spans_of
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.sddp.cuts import StageCuts
from vppdecomp.engine.sddp.simplex.batch import MOST_DEPTH, Answers, Cases, nearest_tour, solve_cases
from vppdecomp.engine.sddp.simplex.solving import FAILED, FAR
from vppdecomp.engine.sddp.simplex.workspace import INFINITE, Basis, Lp, make_basis, most_active
from vppdecomp.engine.sddp.stages import Form
from vppdecomp.engine.solvers import Outcome, Solver
from vppdecomp.engine.solvers.highs import HighsSolver
from vppdecomp.errors import VppdecompError

_MOST_ACTIVE_ROWS = 500
"""Beyond this, a sparse solver beats a dense inverse."""
_MOST_INTEGERS = 24
_LONGEST_TOUR = 2000
_WORK_OF_A_CALL = 1_000_000
"""A call to the solver, in the compiled method's count, which is about a nanosecond each."""
_WORK_OF_AN_ENTRY = 200
_WORK_OF_A_SEARCH = 20


class Batch(NamedTuple):
    """Cases to solve. Each has a row of `states`, a row of `values`, and the cuts of a node."""

    states: Floats
    points: Ints
    values: Floats
    outcomes: Ints
    nodes: Ints


class Solved(NamedTuple):
    objectives: Floats
    """Infinite for a case with no solution."""
    bounds: Floats
    """Infinite for a case that is proven to have none, and minus infinity where nothing is proven."""
    slopes: Floats
    """Of an LP's bound in the incoming state."""
    solutions: Floats
    binding: Bools
    work: int


class StageSolver:
    def __init__(self, form: Form, solver: Solver) -> None:
        self.form, self.solver = form, solver
        program = form.program
        self._integers, spans = np.flatnonzero(program.integer), spans_of(program)
        numbers = _finite(numbers_of(program))
        layout = (program.matrix.indptr, program.matrix.indices, form.cut_columns)
        self._lp = Lp(
            numbers, *(numbers[span] for span in spans.values()), *(part.astype(np.uint32) for part in layout)
        )  # type: ignore[call-arg]
        is_limit = (form.places >= spans["lower"].start) & (form.places < spans["matrix"].start)
        self._only_limits_vary = bool((is_limit | (form.places == spans["offset"].start)).all())
        is_plain = isinstance(solver, HighsSolver) and not solver.tuning.options
        self._is_compiled = is_plain and most_active(self._lp) <= _MOST_ACTIVE_ROWS
        self._basis: Basis | None = None

    @cached_property
    def _typical_values(self) -> Floats:
        return np.median(_finite(self.form.values), axis=0)

    @cached_property
    def _tour(self) -> Ints:
        """Each outcome's place on a way through all of them that always goes on to the nearest."""
        values = self.form.values[:, np.isfinite(self.form.values).all(axis=0)]
        places = np.argsort(np.argsort(values.sum(axis=1)))
        if len(values) > _LONGEST_TOUR or not self._only_limits_vary:
            return places
        return nearest_tour(np.ascontiguousarray(values), int(places.argmin()))

    def solve(self, cuts: StageCuts, batch: Batch, whole: bool = False, keep: bool = False) -> Solved:
        """Values and slopes, and with `keep`, solutions. With `whole`, integers count, and there are no slopes."""
        # A case starts from the basis of the one before, so like ones go together.
        keys = (self._tour[batch.outcomes], batch.points)
        order = np.lexsort((*(keys if self._only_limits_vary else keys[::-1]), batch.nodes))
        return self._solve(cuts, batch, order, whole, keep, None)

    def decide(self, cuts: StageCuts, batch: Batch, reference: Floats) -> Solved:
        """With solutions, each of which depends on nothing but its own case, the cuts and the `reference` state."""
        return self._solve(cuts, batch, np.argsort(batch.nodes, kind="stable"), True, True, reference)

    def _solve(
        self, cuts: StageCuts, batch: Batch, order: Ints, whole: bool, keep: bool, reference: Floats | None
    ) -> Solved:
        count, form, decides = len(order), self.form, reference is not None
        states, values = batch.states, _finite(batch.values)
        if reference is not None:
            states, values = np.vstack([states, reference]), np.vstack([values, self._typical_values])
        integers = self._integers if whole else self._integers[:0]
        cases = Cases(
            batch.points[order],
            batch.outcomes[order],
            batch.nodes[order],
            np.ascontiguousarray(states),
            form.incoming,
            np.ascontiguousarray(values),
            form.places,
            integers,
            self._only_limits_vary,
            decides,
        )
        answers = Answers(
            np.full(count, FAILED),
            np.full(count, math.inf),
            np.full(count, -math.inf),
            np.zeros((count, len(form.incoming))),
            np.zeros((count * keep, len(form.program.cost))),
            np.zeros(len(cuts.nodes), dtype=bool),
        )
        work = 0
        if count and self._is_compiled and len(integers) <= _MOST_INTEGERS:
            basis = self._basis_for(cuts)
            saved = (
                np.empty(len(basis.reals) * decides),
                np.empty(len(basis.wholes) * decides, dtype=np.int64),
            )
            work = solve_cases(
                self._lp, basis, cuts.terms, cuts.starts, cases, answers, saved, np.empty((MOST_DEPTH, 5))
            )
        work += self._solve_rest(cuts, cases, batch.values, answers)
        back = np.argsort(order)
        solutions = answers.solutions[back] if keep else answers.solutions
        solutions[:, integers] = np.round(solutions[:, integers])
        return Solved(
            answers.objectives[back],
            answers.bounds[back],
            answers.slopes[back],
            solutions,
            answers.binding,
            work,
        )

    def _basis_for(self, cuts: StageCuts) -> Basis:
        most = int(np.diff(cuts.starts).max())
        if self._basis is None or self._basis.excess.shape[1] < most:
            self._basis = make_basis(self._lp, most + most // 4)
        return self._basis

    def _solve_rest(self, cuts: StageCuts, cases: Cases, values: Floats, answers: Answers) -> int:
        work, node, basis, form = 0, -1, None, self.form
        for case in np.flatnonzero(answers.statuses == FAILED).tolist():
            if cases.nodes[case] != node:
                node, basis = cases.nodes[case], None
                own = slice(cuts.starts[node], cuts.starts[node + 1])
                form = with_cuts(self.form, cuts.terms[:, own])
            program = form.program_at(cases.states[cases.points[case]], values[cases.outcomes[case]])
            outcome = self._outcome(program if len(cases.integers) else program.relaxed(), basis)
            basis = None if cases.has_reference else outcome.basis
            searches = _WORK_OF_A_SEARCH if len(cases.integers) else 1
            work += searches * (_WORK_OF_A_CALL + _WORK_OF_AN_ENTRY * program.matrix.nnz)
            answers.objectives[case] = outcome.objective
            answers.bounds[case] = math.inf if outcome.status == "infeasible" else outcome.bound
            if outcome.row_duals is not None:
                answers.slopes[case] = (program.cost - program.matrix.T @ outcome.row_duals)[form.incoming]
                duals = outcome.row_duals[len(self.form.program.row_lower) :]
                answers.binding[own] |= duals.reshape(len(form.cut_columns), -1).any(axis=0)
            elif len(cases.integers):
                answers.binding[own] = True
            if outcome.solution is not None and len(answers.solutions):
                answers.solutions[case] = outcome.solution
        return work

    def _outcome(self, program: Program, basis: Any) -> Outcome:
        with self.solver.proposing():
            found = (
                self.solver.solve(program)
                if program.integer.any()
                else self.solver.solve_linear(program, basis)
            )
            if found.status == "unbounded":
                # Too few cuts, as a rule. A far state is where the missing ones are found.
                lower, upper = np.minimum(program.upper, 0) - FAR, np.maximum(program.lower, 0) + FAR
                near = self.solver.solve(program.within(np.arange(len(lower)), lower, upper))
                return Outcome("stopped", near.solution, near.objective)
        if found.status == "failed":
            raise VppdecompError(f"the solver failed on a stage's program: {found.detail}")
        return found


def with_cuts(form: Form, terms: Floats) -> Form:
    """The cuts as rows below the form's own, once for each copy of the state."""
    program, (copies, width), count = form.program, form.cut_columns.shape, terms.shape[1]
    columns = np.repeat(form.cut_columns, count, axis=0).ravel()
    rows = csr_array(
        (np.tile(terms.T.ravel(), copies), columns, np.arange(copies * count + 1) * width),
        shape=(copies * count, len(program.cost)),
    )
    rows.eliminate_zeros()
    longer = replace(
        program,
        matrix=vstack([program.matrix, rows], format="csr"),
        row_lower=np.append(program.row_lower, np.full(copies * count, -np.inf)),
        row_upper=np.append(program.row_upper, np.zeros(copies * count)),
    )
    pairs = zip(spans_of(program).values(), spans_of(longer).values(), strict=True)
    moved = np.concatenate([np.arange(old.stop - old.start) + new.start for old, new in pairs])
    return replace(form, program=longer, places=moved[form.places])


def _finite(numbers: Floats) -> Floats:
    return np.clip(numbers, -INFINITE, INFINITE)
