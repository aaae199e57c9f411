"""The L-shaped method with a box around the best point so far, after Linderoth and Wright."""

import math
from dataclasses import dataclass

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.engine.benders.decomposition import Decomposition, UnboundedSampleError, stop_if_due
from vppdecomp.engine.benders.master import Proposal
from vppdecomp.engine.problem.program import Program
from vppdecomp.errors import InputError

_ACCEPTED = 1e-4
_WELL_PREDICTED = 0.5
_POORLY_PREDICTED = -0.5
_BADLY_PREDICTED = -3.0
"""These four are shares of the predicted decrease that came true."""
_REFUTED = 0.1
"""A point is not worth its LPs if earlier duals already take back this share of its predicted decrease."""
_MOST_REFUTATIONS = 20
_LARGEST_RADIUS = 1e12
"""In sizes of the variables. An objective that still falls out there has no lower limit worth the name."""
_LEAST_GAP = 1e-10


@dataclass
class TrustRegion:
    centre: Floats
    sizes: Floats
    radius: float
    """In units of `sizes`."""
    value: float = math.inf
    """At the centre."""
    _misses: int = 0

    @property
    def box(self) -> tuple[Floats, Floats]:
        return self.centre - self.radius * self.sizes, self.centre + self.radius * self.sizes

    def holds_back(self, point: Floats) -> bool:
        return bool((np.abs(point - self.centre) >= 0.999 * self.radius * self.sizes).any())

    def update(self, point: Floats, value: float, predicted: float) -> bool:
        """Whether the point became the centre."""
        if value == math.inf:
            return False
        foreseen = math.isfinite(self.value - predicted) and predicted < self.value
        share = (self.value - value) / (self.value - predicted) if foreseen else _WELL_PREDICTED
        if value < self.value and share > _ACCEPTED:
            self.radius *= 2 if share > _WELL_PREDICTED and self.holds_back(point) else 1
            self.centre, self.value, self._misses = point, value, 0
            return True
        self._misses += 1
        if share < (_POORLY_PREDICTED if self._misses > 1 else _BADLY_PREDICTED):
            self.radius, self._misses = self.radius / 2, 0
        return False


class Descent:
    """Minimises over the linear relaxation of `limits`, which is the first stage or a part of it. Collective."""

    def __init__(
        self, parts: Decomposition, region: TrustRegion, gap: float, limits: Program | None = None
    ) -> None:
        self._parts, self._region, self._gap = parts, region, max(gap, _LEAST_GAP)
        self._is_part, self._limits = limits is not None, limits or parts.first_stage
        self._tried: set[bytes] = set()
        self.bound = -math.inf
        """Infinite if no point is feasible."""

    def step(self) -> bool:
        """Try one more point, unless the gap is closed or no point is left to learn from."""
        parts, region = self._parts, self._region
        proposal = self._propose() if self._tried else self._first_proposal()
        if proposal is None:
            return False
        self._tried.add(proposal.point.tobytes())
        moved = region.update(proposal.point, parts.evaluate(proposal.point)[0], proposal.value)
        if math.isfinite(parts.master.patience):
            # Keeping cuts ever longer while the centre stands still rules out going in circles.
            parts.master.patience = 0 if moved else parts.master.patience + 0.5
        if parts.sample.is_whole:
            self._prove()
        parts.end_iteration("cuts")
        return not self._is_closed(self.bound)

    def _first_proposal(self) -> Proposal | None:
        centre = self._region.centre
        inside = ((self._limits.lower <= centre) & (centre <= self._limits.upper)).all()
        if inside and len(self._parts.master.solve_linear(centre, centre, stabilised=True).point):
            return Proposal("optimal", centre, -math.inf, -math.inf)
        return self._propose()

    def _propose(self) -> Proposal | None:
        parts, region, refuted = self._parts, self._region, list[bytes]()
        while region.radius < _LARGEST_RADIUS:
            stop_if_due(parts.search)
            within = self._limits.within(np.arange(len(region.centre)), *region.box)
            proposal = parts.master.solve_linear(within.lower, within.upper, stabilised=True)
            point, key = proposal.point, proposal.point.tobytes()
            if not len(point) or key in self._tried or self._is_closed(proposal.value):
                self._prove()
                if self._is_closed(self.bound) or (len(point) and not region.holds_back(point)):
                    return None
                region.radius *= 2
                continue
            target = proposal.value + _REFUTED * (region.value - proposal.value)
            hopeless = key in refuted or len(refuted) >= _MOST_REFUTATIONS or not math.isfinite(target)
            if hopeless or not parts.refute(point, target):
                return proposal
            refuted.append(key)
        if not parts.sample.is_whole:
            raise UnboundedSampleError
        if region.value == math.inf or self.bound > -math.inf:
            return None
        if parts.search.solver.hindering_options:
            return None  # LPs that were cut short give no cuts, which looks the same
        raise InputError(
            "the problem seems unbounded: the objective still improves where shared variables are "
            f"{_LARGEST_RADIUS:g} times their likely size; bound them"
        )

    def _prove(self) -> None:
        """Without the box, the master's optimum is a bound."""
        parts = self._parts
        proposal = parts.master.solve_linear(self._limits.lower, self._limits.upper, stabilised=False)
        self.bound = max(self.bound, math.inf if proposal.status == "infeasible" else proposal.bound)
        if parts.sample.is_whole and not self._is_part and self.bound < math.inf:
            parts.search.incumbent.offer_total_bound(self.bound)

    def _is_closed(self, bound: float) -> bool:
        value, incumbent = self._region.value, self._parts.search.incumbent
        if self._is_part:
            value = min(value, incumbent.objective)
        if not math.isfinite(value):
            return bound == math.inf
        return value - bound <= max(self._gap * abs(value), incumbent.resolution)
