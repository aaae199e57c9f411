"""What to do next: more pricings for the bound, a quick plan, or the primal heuristic. Measured progress decides.

The hull's own error says how much of the gap more pricings could close. The rest is for plans to close, if it is no
duality gap. Only a time limit brings in the clock, so without one a run is the same on any machine and any ranks.
"""

import math

import numpy as np

from vppdecomp.arrays import Ints
from vppdecomp.engine.hedging.responses.annealing import Annealing
from vppdecomp.engine.hedging.responses.candidates import round_mix
from vppdecomp.engine.hedging.responses.hull import Hull
from vppdecomp.engine.hedging.responses.scenarios import Scenarios
from vppdecomp.engine.problem.interfaces import Plan
from vppdecomp.engine.problem.responses import PriceResponse
from vppdecomp.engine.search.state import Search

_BALANCE = 6.0
"""Of the consensus error to the pricing error. The bound climbs about as fast anywhere from 3 to 12."""
_SHORTEST_CYCLE = 3
_ROUNDING_ITERATIONS = 3
"""A quick plan takes about as long as these."""
_WORTHWHILE = 0.03
"""Work of one kind goes on while it closes this share of the gap."""
_SETTLED = 1.1
"""The hull guides the heuristic well once its own error is about as small as the gap: under this multiple of it."""
_WIDTHS = (0.4, 0.2, 1.0)
"""Where the heuristic's attempts start, in turn. The second shakes the first plan up, and the third forgets it."""
_OUTDATED = 4.0
"""An attempt goes on from the one before, unless the hull's error has since fallen by this factor."""
_FRUITLESS_ATTEMPTS = 2
_FRUITLESS_CYCLES = 3
"""After these the bound counts as settled, whatever error the hull still shows."""


def hedge_responses(search: Search, structure: PriceResponse) -> str | None:
    """Collective. The status that ends the solve, or None if the gap has stopped closing."""
    with search.world.stopwatch.phase("build"):
        schedule = _Schedule(Hull(Scenarios(search, structure)))
    return schedule.run()


class _Schedule:
    def __init__(self, hull: Hull) -> None:
        self._hull, self._scenarios, self._search = hull, hull.scenarios, hull.scenarios.search
        self._incumbent = self._search.incumbent
        self._iterations, self._error, self._idle_cycles = 0, math.inf, 0
        self._attempts = self._fruitless_attempts = 0
        self._annealing: Annealing | None = None
        self._annealed_error = math.inf
        self._pace = self._rounded_error = self._rounded_cost = math.inf
        self._was_spared = False
        self._rounding_seconds: float | None = 0.0
        """What the first plan took. None once the plan before a time limit has been made."""

    def run(self) -> str | None:
        search, incumbent = self._search, self._incumbent
        status = self._begin()
        while status is None:
            before = incumbent.bound
            if (status := self._raise_bound(max(self._iterations // 2, _SHORTEST_CYCLE))) is not None:
                break
            # The bound's error falls about as 1 / iterations ** 2, so as much is left as this cycle gained.
            expected = min(incumbent.bound - before, self._error)
            self._improve_plan(expected)
            status = search.stop_reason()
            self._idle_cycles = 0 if expected > _WORTHWHILE * incumbent.distance else self._idle_cycles + 1
            is_in_reach = self._idle_cycles < _FRUITLESS_CYCLES and 2 * expected > self._missing
            if self._idle_cycles and not is_in_reach and self._fruitless_attempts >= _FRUITLESS_ATTEMPTS:
                search.advice = self._advice()
                break
        return status

    def _advice(self) -> str:
        share = 100 * min(self._error / self._incumbent.distance, 1.0)
        return (
            f"More iterations could close {share:.0f} % of it at most. The rest lies between whole on-off decisions "
            "and mixtures of them, so the plan may well be closer to the optimum than can be proven here. "
            "To go on, add --resume with --bundle 5, or with --method ef if the case is small; both are far slower."
        )

    @property
    def _allowance(self) -> float:
        return self._incumbent.allowance(self._search.options.gap)

    @property
    def _missing(self) -> float:
        return self._incumbent.distance - self._allowance

    @property
    def _is_settled(self) -> bool:
        return self._error < _SETTLED * self._incumbent.distance or self._idle_cycles >= _FRUITLESS_CYCLES

    @property
    def _tolerance(self) -> float:
        """Of each block's mix in a proximal step."""
        distance = self._incumbent.distance
        room = max(self._allowance, 0.1 * distance if math.isfinite(distance) else 0.0)
        return room / (300 * max(len(self._scenarios.blocks), 1))

    def _begin(self) -> str | None:
        hull, search, rows = self._hull, self._search, self._scenarios.all
        resumed = hull.adopt(search.read_duals())
        self._incumbent.offer_bounds(hull.price(rows)[0])
        search.report("bound")
        hull.start(rows, resumed)
        if (status := search.stop_reason()) is not None:
            return status
        search.read_duals = hull.duals
        # So that a run that is cut short has a plan.
        began = search.clock.elapsed
        self._offer(round_mix(hull, self._scenarios.open_rows(), None))
        self._rounding_seconds = search.clock.elapsed - began
        return search.stop_reason()

    def _raise_bound(self, iterations: int) -> str | None:
        hull, search = self._hull, self._search
        for _ in range(iterations):
            began, before = search.clock.elapsed, self._incumbent.bound
            bounds, errors = hull.iterate(self._scenarios.open_rows(), self._tolerance)
            self._incumbent.offer_bounds(bounds)
            self._pace = self._incumbent.bound - before
            search.iteration, self._iterations = search.iteration + 1, self._iterations + 1
            if (status := search.stop_reason()) is None:
                hull.tune(errors, _BALANCE)
                search.residuals, self._error = hull.residuals, float(np.sum(errors)) + hull.tail.regret
            search.report("bound")
            if status is None and search.iteration >= (search.options.max_iterations or math.inf):
                self._round()
                status = search.stop_reason() or "iteration_limit"
            elif status is None and (self._is_ripe or self._is_last_chance(search.clock.elapsed - began)):
                self._round()
                status = search.stop_reason()
            if status is not None:
                return status
        return None

    @property
    def _is_ripe(self) -> bool:
        """The hull has just become accurate enough that, with no duality gap, a quick plan would end the solve."""
        return self._error < self._allowance <= self._rounded_error and self._may_round

    @property
    def _may_round(self) -> bool:
        """Not if the bound at half its pace would be done sooner, nor if the last quick plan is hopelessly behind."""
        is_behind = self._rounded_cost - self._incumbent.objective > self._rounded_error / 4
        return self._missing > _ROUNDING_ITERATIONS * self._pace / 2 and not is_behind

    def _is_last_chance(self, iteration_seconds: float) -> bool:
        """Collective. True once, when another iteration might leave no time for a plan."""
        clock = self._search.clock
        if self._rounding_seconds is None or math.isinf(clock.limit):
            return False
        needed = self._rounding_seconds + (_ROUNDING_ITERATIONS + 1) * iteration_seconds
        if is_due := self._search.world.any(clock.remaining < needed):
            self._rounding_seconds = None
        return is_due

    def _improve_plan(self, expected: float) -> None:
        """`expected` is what the bound has yet to gain. Plans are spared while that could be enough."""
        is_due = (self._is_settled or expected < self._allowance) and self._rounded_error != self._error
        if is_due and self._may_round and (not self._attempts or self._error < self._allowance):
            self._round()
        # A bound that was expected to close the gap, and did not, is not waited for again.
        expected, self._was_spared = 0.0 if self._was_spared else expected, False
        while self._fruitless_attempts < _FRUITLESS_ATTEMPTS and self._search.stop_reason() is None:
            distance, self._was_spared = self._incumbent.distance, self._missing < expected / 2
            if not self._is_settled or self._was_spared:
                return
            self._attempt(expected)
            gain = distance - self._incumbent.distance
            self._fruitless_attempts = 0 if gain > _WORTHWHILE * distance else self._fruitless_attempts + 1
            if not gain > expected:
                return

    def _round(self) -> None:
        self._rounded_error = self._error
        self._rounded_cost = self._offer(round_mix(self._hull, self._scenarios.open_rows(), self._tolerance))

    def _attempt(self, expected: float) -> None:
        rows, search, incumbent = self._scenarios.open_rows(), self._search, self._incumbent
        if self._annealing is None or _OUTDATED * self._error < self._annealed_error:
            self._annealing = None  # its memory is needed for the next
            self._annealing, self._annealed_error, self._attempts = Annealing(self._hull), self._error, 0
        annealing, width = self._annealing, _WIDTHS[self._attempts % len(_WIDTHS)]
        self._attempts += 1
        self._offer(plan := annealing.anneal(rows, self._tolerance, width))
        while search.stop_reason() is None and self._missing > expected / 2:
            if search.world.any(len(plan.leaves) < len(rows)):
                return
            distance = incumbent.distance
            self._offer(plan := annealing.polish(self._best_by_node(plan, rows)))
            if not distance - incumbent.distance > _WORTHWHILE * distance:
                return

    def _best_by_node(self, plan: Plan, rows: Ints) -> Plan:
        """Each node's part of this plan or of the incumbent, by its cost plus the multipliers on its shared values."""
        scenarios, kept, width = self._scenarios, self._incumbent.plan, self._scenarios.width
        schedules = scenarios.collect(kept.leaves, kept.matrix(scenarios.schedule_width))[rows]
        costs = scenarios.collect(kept.leaves, kept.costs[:, None])[rows, 0]
        new, change = plan.matrix(scenarios.schedule_width), np.zeros((len(scenarios.leaves), 1))
        moved = new[:, :width] - schedules[:, :width]
        change[rows, 0] = plan.costs - costs + np.einsum("st,st->s", self._hull.priced[rows], moved)
        is_better = (scenarios.node_sums(rows, self._hull.tail.weights, change)[:, 0] < 0)[
            scenarios.nodes[rows]
        ]
        np.copyto(schedules, new, where=is_better[:, None])
        return Plan(plan.leaves, schedules, np.where(is_better, plan.costs, costs), is_short=True)

    def _offer(self, plan: Plan) -> float:
        """Its objective, with the incumbent's part wherever it has none."""
        costs = self._incumbent.offer_plan(plan)
        self._search.report("plan")
        return float(np.where(np.isfinite(costs), costs, self._incumbent.costs).sum())
