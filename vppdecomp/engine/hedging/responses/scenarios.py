"""One rank's scenarios, in batches, and their sums over the nodes of the last stage."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.compiled.kernels import kernel
from vppdecomp.engine.hedging.region import Region
from vppdecomp.engine.hedging.responses.coupling import PRICE, SHORTFALL, SURPLUS, Coupling
from vppdecomp.engine.problem.responses import PriceResponse
from vppdecomp.engine.search.state import Search

_BATCH_CELLS = 24_000
"""Scenarios times coupling rows in a batch, which keeps its arrays in a core's cache."""


class LocalScenarios:
    """What does not change during a solve. Methods that return a row for each node are collective."""

    def __init__(self, search: Search, structure: PriceResponse) -> None:
        problem, world = search.problem, search.world
        self.search, self.world, self.structure, self.blocks = search, world, structure, structure.blocks
        self.leaves = world.share(problem.tree.leaves)
        self.nodes, self.subtrees = problem.tree.nodes[-1, self.leaves], problem.subtrees[self.leaves]
        self.probabilities = problem.tree.probabilities[self.leaves]
        self.node_subtrees = problem.subtrees[problem.tree.first_leaves(problem.tree.stages - 1)[:-1]]
        lower, upper = structure.shared_bounds()
        self.node_count, self.width = lower.shape
        self.region = Region(problem, np.arange(lower.size), lower.ravel(), upper.ravel())
        self.all = np.arange(len(self.leaves))
        self.coupling = Coupling(structure, self.leaves, self.nodes, self._split(self.all), self.width)
        self.memories = [
            np.zeros((len(self.leaves), block.memory_width), dtype=np.int8) for block in self.blocks
        ]
        terms = self.coupling.terms
        dearest = max(terms[:, SHORTFALL].max(initial=0.0), -terms[:, SURPLUS].min(initial=0.0))
        self.dearest_price = world.max(float(dearest)) or 1.0
        self.largest_multiplier = 16 * self.dearest_price
        """The spread is at most twice that price, and a move of the center takes them a little beyond it."""
        self._largest_factor = 1 + (problem.risk.tail_weight if problem.risk else 0.0)
        self._node_probabilities = np.bincount(problem.tree.nodes[-1], problem.tree.probabilities)
        self._own_node_probabilities = self._node_probabilities[self.nodes]
        self._state_starts = 2 * self.width + np.cumsum([0, *(block.state_width for block in self.blocks)])
        self.schedule_width = int(self._state_starts[-1])

    def states(self, schedules: Floats) -> list[Floats]:
        """Of each block."""
        return [np.ascontiguousarray(schedules[:, start:end]) for start, end in pairwise(self._state_starts)]

    def collect(self, leaves: Ints, values: Floats) -> Floats:
        """Collective: rows for some leaves, held on any ranks, as this rank's rows. Others are zero."""
        world = self.world
        if not world.any(not np.array_equal(leaves, self.leaves)):
            return values
        found, owners = np.zeros((len(self.leaves), values.shape[1])), leaves % world.size
        for sent, rows in world.exchange(
            [(leaves[owners == r], values[owners == r]) for r in range(world.size)]
        ):
            found[sent // world.size] = rows
        return found

    def _split(self, rows: Ints) -> list[Ints]:
        size = max(_BATCH_CELLS // self.width, 1)
        return [rows[start : start + size] for start in range(0, len(rows), size)]

    def batches(self, rows: Ints) -> Iterator[Ints]:
        """They end early when the clock expires."""
        for batch in self._split(rows):
            if not self.search.clock.expired:
                yield batch

    def stretches(self) -> Iterator[slice]:
        """The batches of all rows, as slices."""
        return (slice(batch[0], batch[-1] + 1) for batch in self.batches(self.all))

    def open_rows(self) -> Ints:
        """Those in subtrees that still need work."""
        return np.flatnonzero(self.search.incumbent.open_subtrees(self.search.options.gap)[self.subtrees])

    def node_sums(self, rows: Ints, weights: Floats, values: Floats, largest: float | None = None) -> Floats:
        """Of weight times value. Terms are rounded to a grid on which adding is exact, so ranks make no difference.

        Knowing about how large the values are spares a message.
        """
        if largest is None:
            largest = self.world.max(float(max(values.max(initial=0.0), -values.min(initial=0.0))))
        sums = np.zeros((self.node_count, values.shape[1]))
        _add_rounded(
            rows, self.nodes, weights / self._own_node_probabilities, values, self._grid(largest), sums
        )
        return self.world.sum(sums) * self._node_probabilities[:, None]

    def rounding(self, weights: Floats, largest: float) -> tuple[Floats, Floats]:
        """For exact sums of one's own: each row's factor before rounding to a whole number, and each node's after."""
        grid = self._grid(largest)
        return weights / self._own_node_probabilities / grid, grid * self._node_probabilities.astype(float)

    def node_masses(self, rows: Ints, weights: Floats) -> Floats:
        """As a column."""
        return self.node_sums(rows, weights, np.ones((len(weights), 1)), 1.0)

    def _grid(self, largest: float) -> float:
        return float(np.ldexp(1.0, max(np.frexp(largest * self._largest_factor)[1], -900) - 51))

    def subtree_sums(self, rows: Ints, weights: Floats, *values: Floats) -> Floats:
        """Collective: of weight times value, with a row for each array of values."""
        count = self.search.problem.subtree_count
        groups = self.subtrees[rows] + count * np.arange(len(values))[:, None]
        terms = weights[rows] * np.stack([each[rows] for each in values])
        return self.world.sum_by(groups, terms, count * len(values)).reshape(len(values), count)

    def nearest(self, values: Floats, weights: Floats) -> Floats:
        return self.region.nearest(values.ravel(), weights.ravel()).reshape(values.shape)

    def average_and_confine(
        self, rows: Ints, multipliers: Floats, own: Floats, others: Floats, theirs: Floats
    ) -> None:
        """Collective. Sets `multipliers` to their weighted mean with the `others`, brought within the spread.

        Each node's weighted sum is kept as far as the spread allows, since the bound is charged for any change.
        """
        terms, weights = self.coupling.terms, own + theirs
        _move_toward(rows, multipliers, others, theirs / weights)
        sums, grid = np.zeros((self.node_count, 3, self.width)), self._grid(self.largest_multiplier)
        _measure_room(
            terms, rows, self.nodes, weights / self._own_node_probabilities, multipliers, grid, sums
        )
        lost, above, below = self.world.sum(sums).transpose(1, 0, 2)
        room = np.where(lost > 0, above, below)
        shares = np.clip(np.divide(lost, room, out=np.zeros(lost.shape), where=room > 0), -1, 1)
        _spread_loss(terms, rows, self.nodes, multipliers, shares)


@kernel
def _add_rounded(rows: Ints, nodes: Ints, weights: Floats, values: Floats, grid: float, sums: Floats) -> None:
    for row in rows:
        node, scale = nodes[row], weights[row] / grid
        for t in range(values.shape[1]):
            sums[node, t] += np.rint(scale * values[row, t]) * grid


@kernel
def _move_toward(rows: Ints, values: Floats, targets: Floats, shares: Floats) -> None:
    for row in rows:
        for t in range(values.shape[1]):
            values[row, t] += shares[row] * (targets[row, t] - values[row, t])


@kernel
def _measure_room(
    terms: Floats, rows: Ints, nodes: Ints, weights: Floats, multipliers: Floats, grid: float, sums: Floats
) -> None:
    """What clipping would lose, and the room that is then left above and below."""
    for row in rows:
        node, scale = nodes[row], weights[row] / grid
        for t in range(multipliers.shape[1]):
            low, high = (
                terms[row, PRICE, t] - terms[row, SHORTFALL, t],
                terms[row, PRICE, t] - terms[row, SURPLUS, t],
            )
            clipped = min(max(multipliers[row, t], low), high)
            sums[node, 0, t] += np.rint(scale * (multipliers[row, t] - clipped)) * grid
            sums[node, 1, t] += np.rint(scale * (high - clipped)) * grid
            sums[node, 2, t] += np.rint(scale * (clipped - low)) * grid


@kernel
def _spread_loss(terms: Floats, rows: Ints, nodes: Ints, multipliers: Floats, shares: Floats) -> None:
    for row in rows:
        node = nodes[row]
        for t in range(multipliers.shape[1]):
            low, high = (
                terms[row, PRICE, t] - terms[row, SHORTFALL, t],
                terms[row, PRICE, t] - terms[row, SURPLUS, t],
            )
            clipped, share = min(max(multipliers[row, t], low), high), shares[node, t]
            multipliers[row, t] = clipped + share * (high - clipped if share > 0 else clipped - low)
