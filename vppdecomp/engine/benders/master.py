"""The master problem: the first stage, with cuts in place of the scenarios. Rank 0 holds and solves it."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

from vppdecomp.arrays import Floats
from vppdecomp.engine.benders.cuts import FEASIBILITY, Cuts, Sample
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.search.state import Search
from vppdecomp.engine.solvers import Effort, Outcome
from vppdecomp.engine.solvers.base import Status
from vppdecomp.errors import VppdecompError

_IDLE_SOLVES = 5
"""A cut that has been slack in more solves than this gives its row to a new one."""
_SLACK = 1e-7
"""Beside a cut's terms. Beyond it, the cut's row is surely basic."""
_ROUNDING = 1e-12
"""Beside a cut's terms."""


class Proposal(NamedTuple):
    status: Status
    point: Floats
    """Empty if there is none."""
    value: float
    bound: float
    """Both are minus infinity until every group has a cut."""


class Master:
    """Its columns are the shared variables, the estimates that `Sample` describes, and a risk threshold."""

    def __init__(self, search: Search, first_stage: Program, sample: Sample, sizes: Floats) -> None:
        self._search, self._sizes = search, sizes
        self._width, self._groups = len(first_stage.cost), len(sample.group_weights)
        self._base = _without_cuts(first_stage, sample)
        self._has_risk = sample.risk is not None
        self._cuts, self._idle = Cuts.none(self._width), np.empty(0)
        self._program: Program | None = None
        self._bases: dict[bool, tuple[int, Any]] = {}
        """For solves within a trust region and for those without, with the number of cuts at the time."""
        self.patience: float = 0
        """Further solves for which idle cuts are kept."""

    def add(self, cuts: Cuts, point: Floats) -> None:
        """Take those cuts that say something new at the point where they were made."""
        if not self._search.world.is_root:
            return
        cuts = self._without_noise(cuts, point)
        is_mean = (cuts.owners >= 0) & (cuts.owners < self._groups)
        known = self._highest(self._cuts.at(point))[cuts.owners]
        cuts = cuts.take(~is_mean | (cuts.at(point) > known + _ROUNDING * _turnover(cuts, point)))
        # A slack row is basic, so the basis stays good when another cut takes its place.
        idlest = np.argsort(-self._idle, kind="stable")[: len(cuts.owners)]
        freed = idlest[self._idle[idlest] > _IDLE_SOLVES + self.patience]
        rows = np.arange(len(self._idle) + len(cuts.owners) - len(freed))
        rows[freed] = len(rows) + np.arange(len(freed))
        self._cuts = Cuts.join([self._cuts, cuts]).take(rows)
        self._idle = np.append(self._idle, np.zeros(len(cuts.owners)))[rows]
        self._program = None if len(cuts.owners) else self._program

    def drop_idle_cuts(self) -> None:
        """Before a search for integers, whose every node pays for each row."""
        self._cuts = self._cuts.take(self._idle <= _IDLE_SOLVES)
        self._idle, self._program, self._bases = np.zeros(len(self._cuts.owners)), None, {}
        self.patience = math.inf

    def solve_linear(self, lower: Floats, upper: Floats, stabilised: bool) -> Proposal:
        """Collective: the linear relaxation, within these bounds on the shared variables."""
        world = self._search.world
        return world.broadcast(self._solve_linear(lower, upper, stabilised) if world.is_root else NO_PROPOSAL)

    def solve_integer(self, effort: Effort) -> Proposal:
        """On rank 0 alone."""
        return self._proposal(self._built(), self._search.solver.solve(self._built(), effort))

    def solve_node(self, lower: Floats, upper: Floats) -> Proposal:
        """On rank 0 alone."""
        return self._solve_linear(lower, upper, stabilised=False)

    def _solve_linear(self, lower: Floats, upper: Floats, stabilised: bool) -> Proposal:
        solver, count = self._search.solver, len(self._idle)
        program = self._built().within(np.arange(self._width), lower, upper).relaxed()
        then, basis = self._bases.get(stabilised, self._bases.get(not stabilised, (count, None)))
        outcome = solver.solve_linear(
            program, basis if then == count else solver.widen_basis(basis, program), hot=True
        )
        if outcome.basis is not None:
            self._bases[stabilised] = (count, outcome.basis)
        if outcome.solution is not None and self.patience < math.inf:
            self._age(outcome.solution)
        return self._proposal(program, outcome)

    def _proposal(self, program: Program, outcome: Outcome) -> Proposal:
        if outcome.status == "failed":
            cause = self._search.solver.likely_cause(
                "The likely cause is coefficients of very different sizes; try --method ph or --method ef."
            )
            raise VppdecompError(f"the solver failed on the master problem ({outcome.detail}). {cause}")
        complete = self._has_cut().all()
        bound = outcome.bound if complete else -math.inf
        if outcome.solution is None:
            return NO_PROPOSAL._replace(status=outcome.status, bound=bound)
        point = np.clip(outcome.solution, program.lower, program.upper)[: self._width]
        return Proposal(outcome.status, point, outcome.objective if complete else -math.inf, bound)

    def _built(self) -> Program:
        if self._program is None:
            base, cuts = self._base, self._cuts
            rows = np.flatnonzero(cuts.owners != FEASIBILITY)
            shape = (len(cuts.owners), self._groups * (1 + self._has_risk))
            estimates = csr_array((np.ones(len(rows)), (rows, cuts.owners[rows])), shape=shape)
            threshold = [csr_array(cuts.tails[:, None])] * self._has_risk
            matrix = hstack([csr_array(-cuts.slopes), estimates, *threshold], format="csr")
            # An estimate with no cut would make the master unbounded.
            self._program = replace(
                base.fixed(self._width + np.flatnonzero(~self._has_cut()), np.zeros(1)),
                matrix=vstack([base.matrix, matrix], format="csr"),
                row_lower=np.append(base.row_lower, cuts.constants),
                row_upper=np.append(base.row_upper, np.full(len(cuts.owners), math.inf)),
            )
        return self._program

    def _has_cut(self) -> np.ndarray:
        return np.isin(np.arange(self._groups), self._cuts.owners)

    def _highest(self, levels: Floats) -> Floats:
        """Of each estimate's cuts. The last entry is for feasibility cuts."""
        highest = np.full(2 * self._groups + 1, -math.inf)
        np.maximum.at(highest, self._cuts.owners, levels)
        return highest

    def _age(self, solution: Floats) -> None:
        cuts, point = self._cuts, solution[: self._width]
        levels = cuts.at(point, solution[-1])
        slack = self._highest(levels)[cuts.owners] - levels > _SLACK * _turnover(cuts, point)
        self._idle = np.where(slack & (cuts.owners != FEASIBILITY), self._idle + 1, 0)

    def _without_noise(self, cuts: Cuts, point: Floats) -> Cuts:
        """What rounding leaves of a slope of zero would mislead the solver's scaling."""
        terms = np.abs(cuts.slopes) * self._sizes
        scale = np.maximum(terms.max(axis=1), np.abs(cuts.constants))
        noise = np.where(terms <= _ROUNDING * scale[:, None], cuts.slopes, 0.0)
        constants = cuts.constants + noise @ point
        constants[np.abs(constants) <= _ROUNDING * (np.abs(cuts.slopes) @ np.abs(point))] = 0
        return cuts._replace(constants=constants, slopes=cuts.slopes - noise)


NO_PROPOSAL = Proposal("stopped", np.empty(0), math.inf, -math.inf)


def _turnover(cuts: Cuts, point: Floats) -> Floats:
    return np.abs(cuts.constants) + np.abs(cuts.slopes) @ np.abs(point)


def _without_cuts(first: Program, sample: Sample) -> Program:
    weights, risk = sample.group_weights, sample.risk
    count, free = len(weights), np.full(len(weights), -math.inf)
    cost: Floats
    if risk is None:
        cost, lower = np.append(first.cost, weights), np.append(first.lower, free)
        rows = csr_array((0, len(cost)))
    else:
        cost = np.concatenate(
            [(1 + risk.weight) * first.cost, weights, risk.tail_weight * weights, [risk.weight]]
        )
        lower = np.concatenate([first.lower, free, np.zeros(count), [-math.inf]])
        # A group's mean excess is at least its mean cost less the threshold.
        each, empty = eye_array(count), csr_array((count, len(first.cost)))
        rows = hstack([empty, -each, each, csr_array(np.ones((count, 1)))], format="csr")
    more, height = len(cost) - len(first.cost), rows.shape[0]
    widened = hstack([first.matrix, csr_array((len(first.row_lower), more))], format="csr")
    return Program(
        cost,
        lower,
        np.append(first.upper, np.full(more, math.inf)),
        np.append(first.integer, np.zeros(more, dtype=bool)),
        vstack([widened, rows], format="csr"),
        np.append(first.row_lower, np.zeros(height)),
        np.append(first.row_upper, np.full(height, math.inf)),
    )
