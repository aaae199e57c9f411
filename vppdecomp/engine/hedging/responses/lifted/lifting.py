"""Work on the lifted bound, in cycles. It goes on while it closes the gap, or may yet reach the one asked for."""

import math

from vppdecomp.engine.hedging.responses.hull import Hull
from vppdecomp.engine.hedging.responses.lifted.bound import LiftedBound
from vppdecomp.engine.hedging.responses.lifted.patterns import Patterns
from vppdecomp.engine.hedging.responses.primal import WORTHWHILE

_CYCLE = 12
"""Steps between bounds, each of which takes about as long as two steps."""
_FEWEST_CYCLES = 3
"""The first few go to gathering columns."""
_LEFT = 5.0
"""About what the bound has yet to gain, in its latest cycles."""


class Lifting:
    def __init__(self, hull: Hull) -> None:
        self._hull, self._search = hull, hull.scenarios.search
        self._patterns = Patterns.of(hull.scenarios.blocks)
        self._lifted: LiftedBound | None = None
        self._bounds: list[float] = []
        """Its own best after each cycle. After a resume they start below the incumbent's."""
        self.lacks_memory = False

    @property
    def is_exhausted(self) -> bool:
        """A better plan can bring the gap back within reach."""
        search, incumbent = self._search, self._search.incumbent
        if self._patterns is None or math.isinf(incumbent.objective):
            return True
        if search.iteration >= (search.options.max_iterations or math.inf):
            return True
        if len(self._bounds) <= _FEWEST_CYCLES:
            return False
        distance = incumbent.objective - self._bounds[-1]
        missing = distance - incumbent.allowance(search.options.gap)
        return not (2 * self.prospect > WORTHWHILE * distance or _LEFT * self.prospect > missing)

    @property
    def prospect(self) -> float:
        """What the next cycle may gain."""
        return (self._bounds[-1] - self._bounds[-3]) / 2 if len(self._bounds) > _FEWEST_CYCLES else math.inf

    def advance(self, tolerance: float) -> None:
        """Collective. One cycle."""
        search, limit = self._search, self._search.options.max_iterations
        assert self._patterns is not None
        if self._lifted is None:
            if not LiftedBound.fits(self._hull):
                self._patterns, self.lacks_memory = None, True
                return
            self._lifted = LiftedBound(self._hull, self._patterns)
            self._prove(self._lifted)
        for _ in range(_CYCLE if limit is None else min(_CYCLE, limit - search.iteration)):
            self._lifted.step(tolerance)
            search.iteration += 1
        self._prove(self._lifted)
        search.report("lifted bound")

    def _prove(self, lifted: LiftedBound) -> None:
        self._search.incumbent.offer_bounds(bounds := lifted.prove())
        self._bounds.append(max([*self._bounds[-1:], float(bounds.sum())]))
