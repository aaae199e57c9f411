"""Reduces the tree of independent, discrete stages to a given size, without ever listing it.

Every node of a stage faces the same few outcomes. So the best set of m children is found once for each m, by
trying all sets, and the stage's branches go to the nodes where they cut the Kantorovich distance most.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.scenarios.trees import PathTree, even_growth

_TIE = 1e-9


class _Outcomes(NamedTuple):
    """The distinct values of a stage, rising."""

    picks: Ints
    values: Floats
    probabilities: Floats


class _Splits(NamedTuple):
    """The nearest distributions on 1, 2, ... of a stage's outcomes."""

    distances: Floats
    shares: Floats
    """`shares[children - 1, side, outcome]`. The two sides differ where two sets are equally near."""


def reduce_stages(
    values: Floats, probabilities: Floats, leaves: int, random: np.random.Generator | None = None
) -> PathTree:
    """`values[stage, outcome]` occur with `probabilities[outcome]`. The full tree may have fewer `leaves`.

    The nearest value for an only child is the median, so most of a small tree would lose all spread. With
    `random`, only children instead take the values that complete their stage's distribution.
    """
    stages = [_distinct(row, probabilities) for row in values]
    splits = [_best_splits(stage) for stage in stages]
    counts = _node_counts(leaves, splits)
    weights, parents, picks, distances = np.ones(1), [], [], []
    for number, (stage, split, count) in enumerate(zip(stages, splits, counts, strict=True)):
        children = _allot(weights, split.distances, count)
        shares = split.shares[children - 1, _sides(weights, children, number)]
        gaps = split.distances[children - 1]
        if random is not None:
            only = random.permutation(np.flatnonzero(children == 1))
            taken = _complete(stage, weights[children > 1] @ shares[children > 1], weights[only])
            shares[only] = np.eye(len(stage.values))[taken]
            gaps[only] = (np.abs(stage.values - stage.values[:, None]) @ stage.probabilities)[taken]
        distances.append(float((weights * gaps).sum()))
        parent, outcome = np.nonzero(shares)
        weights = weights[parent] * shares[parent, outcome]
        parents.append(parent)
        picks.append(stage.picks[outcome])
    return PathTree.from_stages(parents, picks, weights, distances)


def _distinct(values: Floats, probabilities: Floats) -> _Outcomes:
    """Equal outcomes merge into the likeliest of them."""
    order = np.argsort(-probabilities, kind="stable")
    distinct, first, group = np.unique(values[order], return_index=True, return_inverse=True)
    return _Outcomes(order[first], distinct, np.bincount(group, probabilities[order]).astype(float))


def _best_splits(stage: _Outcomes) -> _Splits:
    size = len(stage.values)
    apart = np.abs(stage.values - stage.values[:, None])
    distances, shares = np.zeros(size), np.zeros((size, 2, size))
    tie = _TIE * apart.max()
    for count in range(1, size + 1):
        sets = np.array(list(combinations(range(size), count)))
        costs = apart[sets].min(axis=1) @ stage.probabilities
        distances[count - 1] = costs.min()
        for side, kept in enumerate(sets[costs <= costs.min() + tie][[0, -1]]):
            # An outcome halfway between two that are kept goes to both.
            nearest = apart[kept] <= apart[kept].min(axis=0) + tie
            shares[count - 1, side, kept] = (nearest / nearest.sum(axis=0)) @ stage.probabilities
    return _Splits(distances, shares)


def _node_counts(leaves: int, splits: list[_Splits]) -> list[int]:
    widths = [len(split.distances) for split in splits]
    counts = even_growth(leaves, np.array([split.distances[0] for split in splits])).tolist()
    for stage in range(len(counts) - 1, 0, -1):
        counts[stage - 1] = max(counts[stage - 1], -(-counts[stage] // widths[stage]))
    for stage, width in enumerate(widths):
        counts[stage] = min(counts[stage], width * (counts[stage - 1] if stage else 1))
    return counts


def _allot(weights: Floats, distances: Floats, count: int) -> Ints:
    """Each node's number of children. On a line each further child gains less, so greed is optimal."""
    gains = weights[:, None] * -np.diff(distances)
    best = np.argsort(-gains, axis=None, kind="stable")[: count - len(weights)]
    return 1 + np.bincount(best // max(gains.shape[1], 1), minlength=len(weights))


def _sides(weights: Floats, children: Ints, stage: int) -> Ints:
    """Equally near sets take turns, or a symmetric distribution would come out skewed."""
    sides = np.empty(len(weights), dtype=np.int64)
    sides[np.lexsort((-weights, children))] = (stage + np.arange(len(weights))) % 2
    return sides


def _complete(stage: _Outcomes, covered: Floats, weights: Floats) -> Ints:
    """Outcomes for nodes of these weights, laid end to end along the probability that is not yet covered."""
    missing = np.cumsum(np.maximum(stage.probabilities - covered, 0))
    middles = (np.cumsum(weights) - weights / 2) / (weights.sum() or 1)
    return np.minimum(np.searchsorted(missing, middles * missing[-1]), len(missing) - 1)
