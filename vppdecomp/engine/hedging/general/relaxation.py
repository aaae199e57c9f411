"""Progressive hedging on the linear relaxations."""

import math
from collections.abc import Iterator

import numpy as np

from vppdecomp.engine.hedging.general.first_order import FirstOrder
from vppdecomp.engine.hedging.general.pricing import price_relaxations
from vppdecomp.engine.hedging.general.round import Round, idle
from vppdecomp.engine.hedging.rho import retuned_rho

_SIMPLEX_CYCLE, _FIRST_ORDER_CYCLE = 5, 25
"""Iterations before the first bound, so that each kind of step takes about as long in all as the bound does."""
_LONGEST_CYCLE = 8
"""In first cycles."""
_SHORTEST_WINDOW = 4
"""Iterations between two tunings of rho. Later windows are a quarter of the run so far."""
_WORTHWHILE = 0.02
"""The share of the gap that a cycle must close to count as progress."""
_PATIENCE, _FIRST_ORDER_PATIENCE = 12, 3
"""Cycles in a row with no progress, before the round ends or the simplex method takes over."""


class RelaxationRound(Round):
    """Solves a linear problem to the end. For a MILP it finds good multipliers at a small part of the cost."""

    def begin(self) -> None:
        programs, consensus = self.programs, self.consensus
        price_relaxations(programs, np.arange(len(self.layout)))
        suits_first_order = FirstOrder.suits(programs.all, self.consensus.layout, self.search.world)
        if not consensus.started:
            programs.take_priced_values()
            self.start_consensus(ranges := programs.multiplier_range())
            # So that a run that is cut short has a plan. Its gap also gives a scale to variables with no cost.
            # First-order steps cost little beside dives, and make that plan far better, so they go first.
            can_wait = suits_first_order and self.search.world.any(bool(ranges.any()))
            if (
                not can_wait
                and self.search.stop_reason() is None
                and self.heuristic.propose(self.open_rows())
            ):
                self.choose_rho(ranges)
        consensus.marks, self._next_tuning = (
            (consensus.center, consensus.multipliers.copy()),
            _SHORTEST_WINDOW,
        )
        if self.search.stop_reason() is None and suits_first_order:
            programs.first_order = FirstOrder(
                programs.all, self.consensus.layout, self.search.world, self.search.clock
            )

    def solve(self) -> None:
        programs = self.programs
        if self.iteration == self._next_tuning:
            self._next_tuning += max(_SHORTEST_WINDOW, self.iteration // 4)
            if programs.first_order is not None:
                programs.first_order.retune()
            if not self.search.options.hold_rho:
                self.consensus.rho = retuned_rho(self.consensus)
        if programs.first_order is None:
            programs.step(self.consensus, self.open_rows())
        else:
            programs.first_order.step(self.consensus)

    def bound(self) -> None:
        price_relaxations(self.programs, self.open_rows())

    def plan(self) -> None:
        if self.heuristic.propose(self.open_rows()):
            self.heuristic.refine()

    def schedule(self) -> Iterator[None]:
        return self._warm_up() if self.programs.has_integers else self._converge()

    def _cycle(self) -> Iterator[None]:
        first = _SIMPLEX_CYCLE if self.programs.first_order is None else _FIRST_ORDER_CYCLE
        yield from idle(min(max(first, self.iteration // 3), first * _LONGEST_CYCLE) - 1)
        self.bound()

    def _warm_up(self) -> Iterator[None]:
        for cycle in range(_PATIENCE):
            bound = self.incumbent.bound
            yield from self._cycle()
            if math.isinf(self.incumbent.objective) and not cycle and self.search.stop_reason() is None:
                self.heuristic.propose(self.open_rows())
            room = self.distance if math.isfinite(self.distance) else 0.0
            self.balance_load()
            yield
            if cycle and not self.incumbent.bound - bound > max(self.allowance / 3, _WORTHWHILE * room):
                break
        # Where the relaxation is tight, this plan may end the solve with no MILP at all.
        if self.heuristic.propose(self.open_rows()):
            self.heuristic.improve(milp=False)

    def _converge(self) -> Iterator[None]:
        fruitless = 0
        while fruitless < _PATIENCE:
            distance = self.distance
            yield from self._cycle()
            if not self.search.gap_reached:
                self.plan()
            fruitless = 0 if self.distance < (1 - _WORTHWHILE) * distance else fruitless + 1
            if fruitless == _FIRST_ORDER_PATIENCE and self.programs.first_order is not None:
                self.programs.first_order, fruitless = None, 0
            self.balance_load()
            yield
