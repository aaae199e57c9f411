"""The averages, multipliers and penalties of progressive hedging, as arrays. Most methods are collective."""

import copy
from collections.abc import Callable

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.hedging.layout import Layout
from vppdecomp.engine.hedging.region import Region
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.state import Duals

_EXTREME_RHO = 1e100


class Consensus:
    """`values` and `multipliers` have this rank's rows. `center` and `rho` cover all variables, on every rank."""

    def __init__(self, layout: Layout, world: World, lower: Floats, upper: Floats) -> None:
        self.layout, self._world = layout, world
        self.mass = self.total(np.ones(layout.slots.shape))
        self.region = Region(
            layout.bundles.problem, layout.bundles.variables, self.greatest(lower), -self.greatest(-upper)
        )
        self.values = np.zeros(layout.slots.shape)
        self.multipliers = np.zeros(layout.slots.shape)
        self.center = np.zeros(layout.count)
        self.marks = self.center, self.multipliers.copy()
        """Where they stood when rho was last tuned."""
        self._rho = np.ones(layout.count)
        self.started = False
        """Whether center and rho mean anything yet."""
        self.movement = np.zeros(layout.count)
        """How far the last average moved the center."""
        self.scatter = np.zeros(layout.count)
        """The root mean square distance of the last values from the center."""
        self.scale = np.ones(layout.count)
        """The scale on which scenarios disagree when nothing draws them together."""
        self.subtrees = self.greatest(np.broadcast_to(layout.subtrees[:, None], layout.slots.shape)).astype(
            np.int64
        )

    @property
    def rho(self) -> Floats:
        """Steps divide by it, so it keeps its last value wherever a new one would vanish or overflow."""
        return self._rho

    @rho.setter
    def rho(self, values: Floats) -> None:
        self._rho = np.where((values > 1 / _EXTREME_RHO) & (values < _EXTREME_RHO), values, self._rho)

    def total(self, terms: Floats) -> Floats:
        """For each variable, the sum of probability times term over the bundles that share it."""
        layout = self.layout
        return self._world.sum_by(layout.slots, layout.probabilities[:, None] * terms, layout.count + 1)[:-1]

    def mean(self, terms: Floats) -> Floats:
        return self.total(terms) / self.mass

    def greatest(self, terms: Floats) -> Floats:
        found = np.full(self.layout.count + 1, -np.inf)
        np.maximum.at(found, self.layout.slots.ravel(), np.asarray(terms, dtype=float).ravel())
        return self._world.max(found[:-1])

    def average(self) -> None:
        """Move the center to the point of the region nearest the values. With no rule or bound, to their mean."""
        pulled = self.mean(self.values + self.multipliers / self.layout.spread(self.rho, 1.0))
        center = self.region.nearest(pulled, self.mass * self.rho)
        self.movement, self.center = np.abs(center - self.center), center
        self.scatter = np.sqrt(self.mean(self._deviations() ** 2))

    def update_multipliers(self, rows: Ints) -> None:
        self.multipliers[rows] += (self.layout.spread(self.rho) * self._deviations())[rows]

    def _deviations(self) -> Floats:
        return (self.values - self.layout.spread(self.center)) * self.layout.shared

    def confined(self, multipliers: Floats, low: Floats, high: Floats) -> Floats:
        """The multipliers within finite limits, with each variable's weighted sum kept if the limits allow."""
        clipped = np.clip(multipliers, low, high)
        lost = self.total(multipliers - clipped)
        room = np.where(self.layout.spread(lost) > 0, high - clipped, low - clipped)
        available = self.total(room)
        share = np.divide(lost, available, out=np.zeros_like(lost), where=available != 0)
        return clipped + room * self.layout.spread(np.minimum(share, 1.0))

    def balanced(self, multipliers: Floats) -> Floats:
        """The multipliers with a weighted sum of zero wherever no rule or bound can take up the rest."""
        region, mean = self.region, self.mean(multipliers)
        # A sum of the wrong sign would be charged at the far bound, which may be infinite.
        held = region.chained | np.where(mean < 0, self.center <= region.lower, self.center >= region.upper)
        centered = multipliers - self.layout.spread(np.where(held, 0.0, mean))
        # Where that leaves only rounding, its sum is as large as its terms, and would be charged too.
        is_noise = self.mean(np.abs(centered)) <= 1e-4 * np.abs(mean)
        return np.where(self.layout.spread(is_noise.astype(float)) > 0, 0.0, centered)

    def bounds(self, multipliers: Floats, minima: Floats) -> Floats:
        """The Lagrangian bound of each subtree, from a lower bound on each bundle's cost plus multipliers.

        It holds for any multipliers: what their sums leave over is charged at its worst in the region. One
        missing minimum (-inf) leaves its subtree with no bound.
        """
        layout, count = self.layout, self.layout.bundles.problem.subtree_count
        left_over = self.total(multipliers)
        unbounded = ~np.isfinite(self.region.lower) | ~np.isfinite(self.region.upper)
        if unbounded.any():
            left_over[unbounded & (np.abs(left_over) <= 1e-11 * self.total(np.abs(multipliers)))] = 0.0
        charges = np.bincount(self.subtrees, self.region.least_costs(-left_over), count)
        return self._world.sum_by(layout.subtrees, layout.probabilities * minima, count) + charges

    def fork(self) -> "Consensus":
        """A copy to iterate on without disturbing this one. Not collective."""
        other = copy.copy(self)
        other.values, other.multipliers = self.values.copy(), self.multipliers.copy()
        return other

    def migrate(self, layout: Layout, move: Callable[[Floats], Floats]) -> None:
        self.layout, self.values, self.multipliers = layout, move(self.values), move(self.multipliers)
        self.marks = self.marks[0], move(self.marks[1])

    def duals(self) -> Duals:
        """Not collective."""
        bundles, owned = self.layout.bundles, self.layout.owned
        sizes = bundles.starts[owned + 1] - bundles.starts[owned]
        leaves = bundles.order[
            np.repeat(bundles.starts[owned] - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
        ]
        return Duals(
            leaves, np.repeat(self.multipliers, sizes, axis=0), bundles.variables, self.center, self.rho
        )

    def adopt(self, duals: Duals | None) -> None:
        """Go on from a state made with any ranks and bundles, unless it lacks some of these variables.

        Bundles must be dealt as `World.share` deals them.
        """
        layout, world = self.layout, self._world
        bundles = layout.bundles
        if duals is None or not np.isin(bundles.variables, duals.variables).all():
            return
        if world.any(not duals.is_finite):
            return
        known = np.searchsorted(duals.variables, bundles.variables)
        self.center = np.clip(duals.center[known], self.region.lower, self.region.upper)
        owners = bundles.holding(duals.leaves) % world.size
        parcels = world.exchange(
            [(duals.leaves[owners == r], duals.multipliers[owners == r]) for r in range(world.size)]
        )
        leaves, multipliers = (np.concatenate(parts) for parts in zip(*parcels, strict=True))
        order = np.argsort(leaves)
        weighted = bundles.problem.tree.probabilities[leaves[order], None] * multipliers[order]
        sums = np.zeros(layout.slots.shape)
        np.add.at(sums, np.searchsorted(layout.owned, bundles.holding(leaves[order])), weighted)
        self.multipliers = sums / layout.probabilities[:, None] * layout.shared
        self.values = layout.spread(self.center)
        # A risk threshold is an amount of money, and says nothing of the others' size.
        sizes, plain = np.abs(self.center), bundles.variables < bundles.problem.stage_starts[-1]
        typical = sizes[plain].mean() if sizes[plain].any() else 1.0
        self.scale = 0.1 * np.where(plain, sizes + typical, np.where(sizes > 0, sizes, 1.0))
        # Price responses have no rho for the threshold until their scenarios' costs have differed.
        self.rho = np.where(duals.rho[known] > 0, duals.rho[known], 1 / self.scale)
        self.started = True
