"""Fast-forward selection (Heitsch and Römisch, 2003), and forward tree construction on top of it.

The distance between two scenarios is Euclidean. Moving each dropped scenario's probability to the nearest one
that is kept attains the Kantorovich distance between the old distribution and the new.
"""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from vppdecomp.arrays import Floats, Ints
from vppdecomp.scenarios.trees import PathTree

_CACHE_BYTES = 850 * 10**6
_BLOCK_CELLS = 2**20
_MOST_COMPARED = 20_000
"""Selection compares every scenario with every other, so from more than this it works on a sample."""
_LEAST_SAMPLE, _SAMPLE_PER_PICK = 5_000, 4


@dataclass(frozen=True, eq=False)
class Reduction:
    kept: Ints
    """The scenarios that are kept, by group and then in their original order."""
    probabilities: Floats
    """Of those."""
    nearest: Ints
    """For each original scenario, the position in `kept` of the one that stands for it."""
    distance: float


def fast_forward(
    points: Floats, probabilities: Floats, count: int, groups: Ints | None = None, least: int = 1
) -> Reduction:
    """Keep `count` of the rows of `points`, or all the distinct ones if they are fewer.

    With `groups`, numbered from 0, a scenario can stand only for others in its group. Each group keeps at
    least `least`, and the other places go wherever they gain most.
    """
    if groups is None and count >= len(points) > _MOST_COMPARED:
        _, firsts, copies = np.unique(points, axis=0, return_index=True, return_inverse=True)
        distinct, places = np.unique(firsts[copies.ravel()], return_inverse=True)
        return Reduction(distinct, np.bincount(places, probabilities).astype(float), places, 0.0)
    groups = np.zeros(len(points), dtype=np.int64) if groups is None else groups
    order = np.argsort(groups, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
    cached_rows = _CACHE_BYTES // (8 * len(points))
    selections = [_picks(points[rows], probabilities[rows], count, cached_rows) for rows in members]
    kept: list[int] = []
    nearest, distance = np.empty(len(points), dtype=np.int64), 0.0
    for rows, picks in zip(members, _share_places(selections, count, least), strict=True):
        part = redistribute(points[rows], probabilities[rows], np.sort(picks))
        nearest[rows] = len(kept) + part.nearest
        kept += rows[part.kept].tolist()
        distance += part.distance
    return Reduction(np.array(kept), np.bincount(nearest, probabilities).astype(float), nearest, distance)


def redistribute(points: Floats, probabilities: Floats, kept: Ints) -> Reduction:
    """Move each scenario's probability to the nearest of `kept`, which are distinct."""
    nearest, gaps = np.empty(len(points), dtype=np.int64), np.empty(len(points))
    for block in _blocks(len(points), len(kept)):
        apart = cdist(points[block], points[kept])
        nearest[block], gaps[block] = apart.argmin(axis=1), apart.min(axis=1)
    return Reduction(
        kept, np.bincount(nearest, probabilities).astype(float), nearest, float((probabilities * gaps).sum())
    )


def construct_tree(stages: Sequence[Floats], probabilities: Floats, counts: Sequence[int]) -> PathTree:
    """Bundle scenarios into a tree with up to `counts` nodes in each stage.

    `stages[t]` has a row for each scenario. A node's children are selected among the scenarios in it.
    """
    groups = np.zeros(len(probabilities), dtype=np.int64)
    parents, reductions = [], []
    for points, count in zip(stages, counts, strict=True):
        reductions.append(fast_forward(points, probabilities, count, groups))
        parents.append(groups[reductions[-1].kept])
        groups = reductions[-1].nearest
    picks, distances = [r.kept for r in reductions], [r.distance for r in reductions]
    return PathTree.from_stages(parents, picks, reductions[-1].probabilities, distances)


def _picks(
    points: Floats, probabilities: Floats, count: int, cached_rows: int
) -> Iterator[tuple[float, int]]:
    if len(points) <= _MOST_COMPARED:
        return _Selection(points, probabilities, cached_rows).picks()
    rows, weights = _sample(points, probabilities, max(_LEAST_SAMPLE, _SAMPLE_PER_PICK * count))
    picks = _Selection(points[rows], weights, cached_rows * len(points) // len(rows)).picks()
    return ((gain, int(rows[pick])) for gain, pick in picks)


def _sample(points: Floats, probabilities: Floats, size: int) -> tuple[Ints, Floats]:
    """Distinct rows and their weights, by priority sampling, which is unbiased and keeps all the likely ones."""
    _, rows, copies = np.unique(points, axis=0, return_index=True, return_inverse=True)
    weights = np.bincount(copies.ravel(), probabilities)
    priorities = weights / (1 - np.random.default_rng(0).random(len(rows)))
    order = np.argsort(-priorities, kind="stable")
    threshold = priorities[order[size]] if size < len(rows) else 0.0
    return rows[order[:size]], np.maximum(weights[order[:size]], threshold)


def _share_places(selections: list[Iterator[tuple[float, int]]], count: int, least: int) -> list[list[int]]:
    chosen = [[next(selection)[1]] for selection in selections]
    offers: list[tuple[bool, float, int, int]] = []

    def ask(group: int) -> None:
        if (offer := next(selections[group], None)) is not None:
            heapq.heappush(offers, (len(chosen[group]) >= least, -offer[0], group, offer[1]))

    waiting = list(range(len(selections)))
    for _ in range(count - len(selections)):
        while waiting:
            ask(waiting.pop())
        if not offers:
            break
        *_, group, pick = heapq.heappop(offers)
        chosen[group].append(pick)
        waiting.append(group)
    return chosen


def _blocks(rows: int, columns: int) -> Iterator[slice]:
    height = max(_BLOCK_CELLS // columns, 1)
    return (slice(start, min(start + height, rows)) for start in range(0, rows, height))


class _Selection:
    """Keeps the first rows of the distance matrix, and works out the others whenever it needs them."""

    def __init__(self, points: Floats, probabilities: Floats, cached_rows: int) -> None:
        self._points, self._probabilities = points, probabilities
        rows = min(cached_rows, len(points))
        self._cache = np.empty((rows, len(points)))
        for block in _blocks(rows, len(points)):
            # The matrix is symmetric, so earlier blocks hold the start of these rows.
            self._cache[block, : block.start] = self._cache[: block.start, block].T
            self._cache[block, block.start :] = cdist(points[block], points[block.start :])

    def picks(self) -> Iterator[tuple[float, int]]:
        """The fall in distance and the scenario, for each step of the selection, until the distance is 0."""
        blocks = list(_blocks(len(self._points), len(self._points)))
        first = int(np.argmin(np.concatenate([self._weigh(self._rows(block)) for block in blocks])))
        yield np.inf, first
        gaps = self._rows(slice(first, first + 1))[0]
        gains = np.concatenate([self._gains(block, gaps) for block in blocks])
        # A scenario's gain never grows, so only the one on top of the heap needs a fresh look.
        heap = [(-gain, row, 0) for row, gain in enumerate(gains.tolist())]
        heapq.heapify(heap)
        step = 0
        while heap and heap[0][0] < 0:
            loss, row, seen = heapq.heappop(heap)
            if seen < step:
                heapq.heappush(heap, (-float(self._gains(slice(row, row + 1), gaps)[0]), row, step))
                continue
            yield -loss, row
            gaps = np.minimum(gaps, self._rows(slice(row, row + 1))[0])
            step += 1

    def _rows(self, block: slice) -> Floats:
        cached = block.stop <= len(self._cache)
        return self._cache[block] if cached else cdist(self._points[block], self._points)

    def _gains(self, block: slice, gaps: Floats) -> Floats:
        saved = gaps - self._rows(block)
        return self._weigh(np.maximum(saved, 0, out=saved))

    def _weigh(self, rows: Floats) -> Floats:
        # Not a matrix product, whose last bits depend on the number of threads and so on the launcher.
        return np.einsum("ij,j->i", rows, self._probabilities)
