"""One rank's scenarios in one cylinder. Where they are bundled, mpi-sppy sees each bundle as a scenario."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.hedging.consensus import Consensus
from vppdecomp.engine.hedging.layout import Bundles, Layout
from vppdecomp.engine.hedging.proximal import Proximal
from vppdecomp.engine.hedging.rho import initial_rho, natural_scale
from vppdecomp.engine.hedging.spokes.clock import WheelClock
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.stack import stack
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.conflicts import explain_failure
from vppdecomp.engine.search.incumbent import Incumbent
from vppdecomp.engine.search.state import Search
from vppdecomp.engine.solvers import Effort, Outcome, make_solver

QUICK_PASSES = 3
"""A spoke turns to MILPs for one pass after this many in a row have gained little from LPs."""
_LITTLE_GAIN = 0.3
"""As a share of the gap that is allowed."""
_MILP_SLACK = 0.15
"""The share of the allowed gap that a spoke's MILPs may leave open."""
_MILP_NODES = 300
"""Most of what a scenario's MILP will yield comes from its first nodes."""
_MOST_FAILURES = 5
"""Solver errors in a row on one scenario, after which another try is not worth it."""
_FAR = 1e3
"""The proximal term needs a limit on each variable. This many times its size is as good as none."""


class Share:
    """Arrays have a row for each bundle, as in `Layout`. They, and the solver's bases, outlive a spin."""

    def __init__(self, search: Search, bundles: Bundles, cylinder: World, clock: WheelClock) -> None:
        self.search, self.problem, self.world, self.clock = search, search.problem, cylinder, clock
        self.solver = make_solver(search.options.solver, clock, search.on_note, search.options.tuning)
        self.layout = layout = Layout(bundles, cylinder.share(len(bundles)))
        self.stacks = [stack(self.problem, bundles.leaves(bundle)) for bundle in layout.owned]
        self.columns = [
            one.columns_of(bundles.variables[slots[shared]])
            for one, slots, shared in zip(self.stacks, layout.slots, layout.shared, strict=True)
        ]
        self.consensus = Consensus(layout, cylinder, self.at_shared("lower"), self.at_shared("upper"))
        self.incumbent = Incumbent(self.problem, cylinder)
        self.incumbent.costs = search.incumbent.costs
        self.incumbent.offer_bounds(search.incumbent.bounds)
        self.error: Exception | None = None
        self.infeasible: Ints | None = None
        """Leaves that have no solution together."""
        self._proximal, self._failures, self._fruitless = Proximal(), np.zeros(len(layout), dtype=int), 0
        self._bases: dict[str, dict[int, Any]] = {}

    def at_shared(self, field: str) -> Floats:
        found = np.zeros(self.layout.slots.shape)
        parts = zip(self.stacks, self.columns, strict=True)
        found[self.layout.shared] = np.concatenate([getattr(one.program, field)[at] for one, at in parts])
        return found

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """An error would leave the other ranks in mpi-sppy's collectives for ever, so it waits for the spin's end."""
        try:
            yield
        except Exception as error:
            self.error = self.error or error
            self.clock.call_off()

    def solve_linear(self, row: int, program: Program, kind: str, basis: Any = None) -> Outcome:
        """From this bundle's last basis of the kind, else from `basis`, else from a like bundle's."""
        bases = self._bases.setdefault(kind, {})
        if basis is None and row - 1 in bases and self._is_like_previous(row):
            basis = bases[row - 1]
        outcome = self.solver.solve_linear(program, bases.get(row, basis))
        if outcome.basis is not None:
            bases[row] = outcome.basis
        self._failures[row] = self._failures[row] + 1 if outcome.status == "failed" else 0
        if self._failures[row] >= _MOST_FAILURES:
            raise explain_failure(self.search, self.stacks[row].leaves, program, outcome.detail)
        return outcome

    def _is_like_previous(self, row: int) -> bool:
        previous, own = ((self.stacks[r].program.matrix.shape, len(self.columns[r])) for r in (row - 1, row))
        return previous == own

    def priced(self, row: int, multipliers: Floats) -> Program:
        return self.stacks[row].program.with_extra_cost(
            self.columns[row], multipliers[self.layout.shared[row]]
        )

    def penalised(self, row: int, program: Program, center: Floats, rho: Floats, radius: Floats) -> Program:
        """With the proximal term. The arrays are rows of the layout's."""
        reach = _FAR * (1 + radius + np.abs(center) + np.abs(self.consensus.values[row]))
        terms = (values[self.layout.shared[row]] for values in (center, rho, radius, reach))
        return self._proximal.add(program, self.columns[row], *terms)

    def bound_of(self, row: int, outcome: Outcome) -> float:
        """For a solve with no variable fixed. mpi-sppy would carry on past an infeasible one."""
        if outcome.status == "infeasible":
            self.infeasible = self.stacks[row].leaves
            self.clock.call_off()
        return outcome.bound if outcome.status in ("optimal", "stopped") else -math.inf

    def prove(self, multipliers: Floats, minima: Floats) -> float:
        """Collective: the best bound so far. Unlike mpi-sppy's sum, it holds if the multipliers are unbalanced."""
        self.incumbent.offer_bounds(self.consensus.bounds(multipliers, minima))
        return self.incumbent.bound

    def choose_rho(self) -> None:
        """Collective, from values that nothing has drawn together yet. All scenarios of a node get the same."""
        consensus, risk, bound = self.consensus, self.problem.risk, self.incumbent.bound
        consensus.average()
        consensus.scale = natural_scale(consensus, risk)
        ranges = consensus.mean(np.abs(self.at_shared("cost")) / 2)
        consensus.rho = initial_rho(consensus, ranges, bound if math.isfinite(bound) else 0.0, risk)
        consensus.started = True

    @property
    def allowance(self) -> float:
        return self.incumbent.allowance(self.search.options.gap)

    @property
    def effort(self) -> Effort:
        return Effort(absolute_gap=_MILP_SLACK * self.allowance, nodes=_MILP_NODES, light=True)

    @property
    def thorough(self) -> bool:
        """Whether a spoke's present pass solves MILPs."""
        return self._fruitless == QUICK_PASSES

    def end_pass(self, gain: float) -> None:
        fruitless = not gain > _LITTLE_GAIN * self.allowance
        self._fruitless = self._fruitless + 1 if fruitless and not self.thorough else 0
