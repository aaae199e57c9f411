"""Frank-Wolfe PH (Boland et al. 2018): its bound climbs to the Lagrangian dual, which a MILP's own PH need not."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.hedging.columns import Columns, linear_demand
from vppdecomp.engine.hedging.general.migration import Migration
from vppdecomp.engine.hedging.general.pricing import price_milps
from vppdecomp.engine.hedging.general.primal import PrimalHeuristic
from vppdecomp.engine.hedging.general.programs import Programs
from vppdecomp.engine.hedging.general.round import Round, idle

_PLACES = 40
"""Columns of a bundle. Each cost a MILP, so many are kept."""
_SWEEPS = 200
"""In a proximal step, which is cheap beside a MILP even when it is exact."""
_STEPS_PER_PRICING = 4
"""More would run the multipliers past what the columns know."""
_FAR_OFF = 3
"""In allowed gaps. So large a first gap is as a rule the plan's, so more plans come before the second pricing."""
_RETREAT = 0.7
"""Of rho, after a pricing that did not raise the bound."""


class FrankWolfeRound(Round):
    """`patience` is how many pricings in a row may together close less than a tenth of the gap. With none, the
    round bounds and plans once, from the multipliers that it was given. They are `warm` if they come from
    MILPs, not from the relaxations."""

    def __init__(
        self, programs: Programs, heuristic: PrimalHeuristic, patience: int, warm: bool = False
    ) -> None:
        super().__init__(programs, heuristic)
        self._patience, self._warm = patience, warm
        sources: list[Callable[[Ints], bool]] = [heuristic.propose]
        self._may_cover = programs.has_continuous and programs.search.problem.monotone is None
        sources += [heuristic.propose_cover] if self._may_cover else []
        if programs.search.problem.monotone is None:
            sources += [heuristic.propose_explored] if programs.integer.any() else []
        self._sources = [(propose, 0, 0) for propose in sources]
        count, width = self.layout.slots.shape
        self._columns = Columns.empty(count, 1, _PLACES, width)

    def begin(self) -> None:
        programs, before = self.programs, self.incumbent.bound
        programs.first_order = None
        self._keep_plan()
        self.bound()
        gain = self.incumbent.bound - before
        weak = gain > min(self.distance, 0.01 * abs(self.incumbent.bound))
        if (weak and self._patience and not self._warm) or not self.consensus.started:
            # The relaxation was so weak that its center says little about the MILP's.
            programs.take_priced_values()
            self.start_consensus(programs.multiplier_range() / 2)
        if self.search.stop_reason() is None:
            # Where the relaxation was weak, its center falls short, and the MILPs are the better guide.
            (self.heuristic.propose_cover if weak and self._may_cover else self.heuristic.propose)(
                self.open_rows()
            )
            # Large bundles are for the bound; their MILPs cost too much to spend on plans as well.
            self.heuristic.improve(self._keep_plan, milp=self._patience > 0)

    def solve(self) -> None:
        consensus, spread = self.consensus, self.layout.spread
        rows = np.intersect1d(self.open_rows(), np.flatnonzero(self._columns.weights.any(axis=(1, 2))))
        rho = spread(consensus.rho)[rows]
        intercept = rho * spread(consensus.center)[rows] - consensus.multipliers[rows]
        demand = linear_demand(intercept, rho)
        consensus.values[rows] = self._columns.mix(rows, demand, self.allowance / 100, _SWEEPS)[0]

    def bound(self) -> None:
        programs, rows = self.programs, self.open_rows()
        price_milps(programs, rows, from_relaxation=self.iteration == 0 and not self._warm)
        priced = {row: programs.all[row].priced for row in rows.tolist() if programs.all[row].priced_whole}
        self._keep(priced)
        if self._patience and programs.has_continuous and not self.search.gap_reached:
            # Vertices alone approach a point inside the hull slowly. This adds one near the center.
            self._keep(programs.step(self.consensus.fork(), np.array(list(priced), dtype=np.int64), priced))

    def schedule(self) -> Iterator[None]:
        distances, next_plan = [self.distance], 2
        if not self._patience and math.isfinite(self.distance):
            return
        while len(distances) <= self._patience or self._progressing(distances):
            yield from idle(_STEPS_PER_PRICING - 1)
            if len(distances) == 1 and self.distance > _FAR_OFF * self.allowance:
                self.plan()
                if self.search.stop_reason() is not None:
                    return
            before = self.incumbent.bound
            self.bound()
            # Hulls that barely meet keep the residual high at any rho, so the bound alone tunes it.
            if self.incumbent.bound <= before and not self.search.options.hold_rho:
                self.consensus.rho = self.consensus.rho * _RETREAT
            if len(distances) >= next_plan and self.search.stop_reason() is None:
                self.plan()
                next_plan += 1 + len(distances) // 4
            self.balance_load()
            distances.append(self.distance)
            yield

    def _progressing(self, distances: list[float]) -> bool:
        before = distances[-1 - self._patience]
        return distances[-1] < 0.9 * before or (math.isinf(before) and len(distances) < 5 * self._patience)

    def plan(self) -> None:
        """Always at the center. The other sources of candidates rest longer each time that they fail."""
        for source, (propose, rest, failures) in enumerate(self._sources):
            if rest or self.search.stop_reason() is not None:
                self._sources[source] = (propose, max(rest - 1, 0), failures)
                continue
            before = self.incumbent.objective
            if propose(self.open_rows()):
                self.heuristic.improve(self._keep_plan)
            failures = failures + 1 if source and self.incumbent.objective >= before else 0
            self._sources[source] = (propose, failures, failures)

    def _keep_plan(self) -> None:
        self._keep({row: self.programs.all[row].planned for row in self.open_rows().tolist()})

    def _keep(self, solutions: Mapping[int, Floats | None]) -> None:
        found = {row: solution for row, solution in solutions.items() if solution is not None}
        rows: Ints = np.array(list(found), dtype=np.int64)
        outputs, costs = self.layout.spread(self.consensus.center)[rows], np.zeros(len(rows))
        for index, (row, solution) in enumerate(found.items()):
            one = self.programs.all[row]
            outputs[index, one.layout_columns], costs[index] = (
                solution[one.columns],
                one.program.value(solution),
            )
        self._columns.add(rows, 0, outputs, costs, -self.consensus.multipliers[rows])

    def migrate(self, migration: Migration) -> None:
        super().migrate(migration)
        self._columns = Columns(*map(migration, self._columns))
