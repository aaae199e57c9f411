"""How long to work on the lifted bound: while it closes the gap, or may yet reach the one asked for."""

import math

from vppdecomp.engine.hedging.responses.hull import Hull
from vppdecomp.engine.hedging.responses.lifted.bound import LiftedBound
from vppdecomp.engine.hedging.responses.lifted.patterns import Patterns
from vppdecomp.engine.hedging.responses.primal import WORTHWHILE
from vppdecomp.engine.search.state import Residuals

_CYCLE = 12
"""Steps between bounds, each of which takes about as long as two steps."""
_FEWEST_CYCLES = 3
"""The first few go to gathering columns."""
_LEFT = 2.5
"""About what the bound has yet to gain, as a multiple of its last two cycles."""


class Lifting:
    """It runs once in a solve, and holds its memory only for that long."""

    def __init__(self, hull: Hull) -> None:
        self._hull, self._search, self._patterns = (
            hull,
            hull.scenarios.search,
            Patterns.of(hull.scenarios.blocks),
        )
        self.advice = ""

    @property
    def is_possible(self) -> bool:
        return self._patterns is not None and math.isfinite(self._search.incumbent.objective)

    def run(self, tolerance: float) -> str | None:
        """Collective. The status that ends the solve, if any."""
        search, incumbent, patterns, self._patterns = (
            self._search,
            self._search.incumbent,
            self._patterns,
            None,
        )
        assert patterns is not None
        if not LiftedBound.fits(self._hull):
            self.advice = "With more memory, a stronger bound would have been tried. "
            return None
        lifted, reached, limit = LiftedBound(self._hull, patterns), [-math.inf], search.options.max_iterations
        search.residuals = Residuals()
        while True:
            incumbent.offer_bounds(bounds := lifted.prove())
            reached.append(max(reached[-1], float(bounds.sum())))
            search.report("lifted bound")
            if (status := search.stop_reason()) is not None:
                return status
            if limit is not None and search.iteration >= limit:
                return "iteration_limit"
            if len(reached) > _FEWEST_CYCLES + 1 and not self._is_paying(
                reached[-1], reached[-1] - reached[-3]
            ):
                return None
            for _ in range(_CYCLE if limit is None else min(_CYCLE, limit - search.iteration)):
                lifted.step(tolerance)
                search.iteration += 1

    def _is_paying(self, bound: float, gain: float) -> bool:
        """By its own `bound`, which after a resume starts below the incumbent's."""
        incumbent = self._search.incumbent
        distance = incumbent.objective - bound
        missing = distance - incumbent.allowance(self._search.options.gap)
        return gain > WORTHWHILE * distance or _LEFT * gain > missing
