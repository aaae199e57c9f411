"""What to do next: more pricings for the bound, a quick plan, a step of the primal search, or the lifted bound.

Work is counted in iterations, and goes where it has lately closed the most gap. Only a time limit brings in the
clock, so without one a run is the same on any machine and any number of ranks.
"""

import math

import numpy as np

from vppdecomp.engine.hedging.responses.hull import Hull
from vppdecomp.engine.hedging.responses.lifted.lifting import Lifting
from vppdecomp.engine.hedging.responses.primal import WORTHWHILE, PrimalSearch
from vppdecomp.engine.hedging.responses.scenarios import LocalScenarios
from vppdecomp.engine.problem.responses import PriceResponse
from vppdecomp.engine.search.state import Search

_BALANCE = 6.0
"""Of the consensus error to the pricing error. The bound climbs about as fast anywhere from 3 to 12."""
_SHORTEST_CYCLE = 3
_ROUNDING_ITERATIONS, _STEP_ITERATIONS, _LIFTING_ITERATIONS = 5, 15, 40
"""A quick plan, a step of the primal search, and the lifted bound's first gains take about as long as these."""
_RECOVERED = 1 / 3
"""About the share that a first annealing closes of the gap that the bound will leave."""
_SETTLED = 1.1
"""The hull guides the heuristic well once its own error is about as small as the gap: under this multiple of it."""
_FRUITLESS_CYCLES = 3
"""After these the bound counts as settled, whatever error the hull still shows."""


def hedge_responses(search: Search, structure: PriceResponse) -> str | None:
    """Collective. The status that ends the solve, or None if the gap has stopped closing."""
    with search.world.stopwatch.phase("build"):
        schedule = _Schedule(Hull(LocalScenarios(search, structure)))
    return schedule.run()


class _Schedule:
    def __init__(self, hull: Hull) -> None:
        self._hull, self._scenarios, self._search = hull, hull.scenarios, hull.scenarios.search
        self._incumbent, self._primal = self._search.incumbent, PrimalSearch(hull)
        self._lifting = Lifting(hull)
        self._bounds: list[float] = []
        """After each pricing."""
        self._error, self._idle_cycles = math.inf, 0
        self._rounding_seconds: float | None = 0.0
        """What the first plan took. None once the plan before a time limit has been made."""

    def run(self) -> str | None:
        search, incumbent = self._search, self._incumbent
        status = self._begin()
        while status is None:
            cycle = min(max((len(self._bounds) - 1) // 2, _SHORTEST_CYCLE), _STEP_ITERATIONS)
            if (status := self._raise_bound(cycle)) is not None:
                break
            # The bound's error falls about as 1 / iterations ** 2, so as much is left as the last third gained.
            third = max(len(self._bounds) // 3, cycle)
            expected = min(incumbent.bound - self._bounds[-1 - third], self._error)
            self._idle_cycles = 0 if expected > WORTHWHILE * incumbent.distance else self._idle_cycles + 1
            self._improve_plan(expected)
            if (status := search.stop_reason()) is None and self._should_lift(expected):
                self._lift()
                if incumbent.bound - self._bounds[-1] > expected:
                    expected, self._idle_cycles = 0.0, _FRUITLESS_CYCLES
                status = search.stop_reason() or ("iteration_limit" if self._is_last else None)
            is_in_reach = self._idle_cycles < _FRUITLESS_CYCLES and 2 * expected > self._missing
            if self._idle_cycles and not is_in_reach and self._primal.is_exhausted:
                search.advice = self._advice()
                break
        return status

    def _should_lift(self, expected: float) -> bool:
        """Once neither the hull nor the primal search is likely to close what is missing.

        The hull must be nearly done, since it is the quicker of the two bounds and plans are made from it.
        """
        if self._lifting.is_exhausted:
            return False
        if self._primal.is_exhausted and self._idle_cycles:
            return True
        prospect = 0.0 if self._primal.is_exhausted else self._primal.prospect(self._error)
        is_nearly_done = self._is_settled and 5 * expected < self._incumbent.distance
        return is_nearly_done and self._missing > self._gain_within(_LIFTING_ITERATIONS) + prospect

    def _lift(self) -> None:
        """Cycles on the lifted bound and steps of the primal search, whichever promises more, until neither pays."""
        lifting, primal = self._lifting, self._primal
        while not (lifting.is_exhausted and primal.is_exhausted) and self._search.stop_reason() is None:
            if primal.is_exhausted or (
                not lifting.is_exhausted and lifting.prospect >= primal.prospect(self._error)
            ):
                lifting.advance(self._tolerance)
            else:
                primal.advance(self._error, self._tolerance)

    def _advice(self) -> str:
        cure = "With more memory, a stronger bound would have been tried."
        return (
            f"{cure if self._lifting.lacks_memory else 'More iterations would close little of it.'} "
            "Most of it lies between whole on-off decisions and mixtures of them, "
            "so the plan may well be closer to the optimum than can be proven here."
        )

    @property
    def _is_last(self) -> bool:
        return self._search.iteration >= (self._search.options.max_iterations or math.inf)

    @property
    def _allowance(self) -> float:
        return self._incumbent.allowance(self._search.options.gap)

    @property
    def _missing(self) -> float:
        return self._incumbent.distance - self._allowance

    @property
    def _tolerance(self) -> float:
        """Of each block's mix in a proximal step."""
        distance = self._incumbent.distance
        room = max(self._allowance, 0.1 * distance if math.isfinite(distance) else 0.0)
        return room / (300 * max(len(self._scenarios.blocks), 1))

    def _gain_within(self, iterations: int) -> float:
        """Of the bound, if its pace of late falls as 1 / iterations ** 3, or as it just has if that is faster."""
        done = len(self._bounds) - 1
        window = min(_SHORTEST_CYCLE, done // 4 + 1)
        earlier, gain = np.diff([self._bounds[max(done - back * window, 0)] for back in (2, 1, 0)]).tolist()
        left = gain / window * done / 2
        if earlier > gain:
            # Under that law, a geometric series would give two thirds of what is left.
            left = min(left, 1.5 * gain * gain / (earlier - gain))
        return min(left, self._error) * (1 - (done / (done + iterations)) ** 2)

    def _begin(self) -> str | None:
        hull, search, rows = self._hull, self._search, self._scenarios.all
        resumed = hull.adopt(search.read_duals())
        self._incumbent.offer_bounds(hull.price(rows)[0])
        self._bounds.append(self._incumbent.bound)
        search.report("bound")
        hull.start(rows, resumed)
        if (status := search.stop_reason()) is not None:
            return status
        search.read_duals, began = hull.duals, search.clock.elapsed
        self._primal.round(math.inf, None)  # so that a run that is cut short has a plan
        self._rounding_seconds = search.clock.elapsed - began
        return search.stop_reason()

    def _raise_bound(self, iterations: int) -> str | None:
        hull, search = self._hull, self._search
        for _ in range(iterations):
            began = search.clock.elapsed
            bounds, errors = hull.iterate(self._scenarios.open_rows(), self._tolerance)
            self._incumbent.offer_bounds(bounds)
            self._bounds.append(self._incumbent.bound)
            search.iteration += 1
            if (status := search.stop_reason()) is None:
                hull.tune(errors, _BALANCE)
                search.residuals, self._error = hull.residuals, float(np.sum(errors)) + hull.tail.regret
            search.report("bound")
            if status is not None:
                return status
            # With an error this small and no duality gap, a quick plan ends the solve.
            is_ripe = self._error < self._allowance <= self._primal.rounded_error and self._may_round
            if self._is_last or is_ripe or self._is_last_chance(search.clock.elapsed - began):
                self._primal.round(self._error, self._tolerance)
                if (status := search.stop_reason()) is not None or self._is_last:
                    return status or "iteration_limit"
        return None

    @property
    def _may_round(self) -> bool:
        """Not if the bound would be done sooner, nor if the last quick plan lags more than its hull explains."""
        primal = self._primal
        is_behind = primal.rounded_cost - self._incumbent.objective > primal.rounded_error / 4
        is_new = primal.rounded_error != self._error
        return is_new and not is_behind and self._missing > self._gain_within(_ROUNDING_ITERATIONS)

    def _is_last_chance(self, iteration_seconds: float) -> bool:
        """Collective. True once, when another iteration might leave no time for a plan."""
        clock = self._search.clock
        if self._rounding_seconds is None or math.isinf(clock.limit):
            return False
        needed = self._rounding_seconds + _ROUNDING_ITERATIONS * iteration_seconds
        if is_due := self._search.world.any(clock.remaining < needed):
            self._rounding_seconds = None
        return is_due

    def _improve_plan(self, expected: float) -> None:
        """`expected` is what the bound has yet to gain."""
        primal, incumbent = self._primal, self._incumbent
        is_promising = (
            self._is_settled and min(primal.rounding_gain, incumbent.distance - expected) > self._missing / 2
        )
        if (is_promising or self._error < self._allowance) and self._may_round:
            primal.round(self._error, self._tolerance)
        # A search that has begun goes on, though its own plans may have made the gap smaller than the hull's error.
        is_guided = self._is_settled or primal.has_annealed
        while is_guided and not primal.is_exhausted and self._search.stop_reason() is None:
            forgone = self._gain_within(_STEP_ITERATIONS)
            prospect = min(primal.prospect(self._error), _RECOVERED * (incumbent.distance - expected))
            is_outdone = prospect < forgone and not self._idle_cycles
            if self._missing < forgone or is_outdone or self._should_lift(expected):
                return
            primal.advance(self._error, self._tolerance)

    @property
    def _is_settled(self) -> bool:
        return self._error < _SETTLED * self._incumbent.distance or self._idle_cycles >= _FRUITLESS_CYCLES
