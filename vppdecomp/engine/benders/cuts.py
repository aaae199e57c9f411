"""Cuts, and how those of single scenarios add up to those of groups."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.risk import tail_shares
from vppdecomp.engine.ranks.world import World

FEASIBILITY = -1
"""The owner of a cut that must be at most zero."""

_LEAST_REMAINDER = 1e-3
"""A last group with less than this share of a full one's probability would be lost in the master's tolerance."""


class Tangents(NamedTuple):
    """For each of some scenarios, a plane below its recourse cost. A value of minus infinity stands for none."""

    point: Floats
    values: Floats
    slopes: Floats


class Cuts(NamedTuple):
    """Each says: the master's estimate `owner` is at least `constant + slopes @ shared - tail * threshold`."""

    owners: Ints
    constants: Floats
    slopes: Floats
    tails: Floats

    @classmethod
    def feasibility(cls, constants: Floats, slopes: Floats) -> "Cuts":
        return cls(np.full(len(constants), FEASIBILITY), constants, slopes, np.zeros(len(constants)))

    @classmethod
    def none(cls, width: int) -> "Cuts":
        return cls.feasibility(np.empty(0), np.empty((0, width)))

    @classmethod
    def join(cls, parts: Sequence["Cuts"]) -> "Cuts":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: np.ndarray) -> "Cuts":
        return Cuts(*(part[rows] for part in self))

    def at(self, point: Floats, threshold: float = 0.0) -> Floats:
        return self.constants + self.slopes @ point - self.tails * threshold


class Sample:
    """Some or all of the leaves, weighted as if there were no others, in groups of about equal probability.

    The master's estimates are each group's mean cost and then, with a risk term, its mean excess over a threshold.
    """

    def __init__(self, problem: Problem, leaves: Ints, most_groups: int, world: World) -> None:
        self.risk, self._world = problem.risk, world
        self.size, self.is_whole = len(leaves), len(leaves) == problem.tree.leaves
        self._weights = problem.tree.probabilities[leaves] / problem.tree.probabilities[leaves].sum()
        groups = _group(self._weights, most_groups)
        self.group_weights = np.bincount(groups, self._weights)
        self._mine = np.flatnonzero(leaves % world.size == world.rank)
        self.positions = leaves[self._mine] // world.size
        """Where this rank's part of the sample lies among its subproblems."""
        self._groups = groups[self._mine]
        self._shares = self._weights[self._mine] / self.group_weights[self._groups]

    def measure(self, values: Floats) -> float:
        """Collective: the mean of the scenarios' values, plus the risk term."""
        everyone = self._gathered(values)
        if not np.isfinite(everyone).all():
            return math.inf if (everyone == math.inf).any() else -math.inf
        factors = 1.0 if self.risk is None else 1 + self.risk.tail_weight * self._in_tail(everyone)
        return math.fsum(self._weights * factors * everyone)

    def cuts(self, tangents: Tangents) -> Cuts:
        """Collective: a cut for each estimate whose scenarios all have a tangent."""
        count, known = len(self.group_weights), np.isfinite(tangents.values)
        terms = np.column_stack([np.where(known, tangents.values, 0.0), tangents.slopes, ~known])
        means, owners, tails = self._means(terms), np.arange(count), np.zeros(count)
        if self.risk is not None:
            # Weights that add up to the tail's probability make the cuts exact here at any threshold.
            inside = self._in_tail(self._gathered(tangents.values))[self._mine, None]
            excess = self._means(np.hstack([inside * terms, inside, 1 - inside]))
            split = np.flatnonzero((excess[:, -2:] > 0).all(axis=1))  # the master knows the other cases
            means = np.vstack([means, excess[split, :-2]])
            owners, tails = np.append(owners, count + split), np.append(tails, excess[split, -2])
        slopes = means[:, 1:-1]
        return Cuts(owners, means[:, 0] - slopes @ tangents.point, slopes, tails).take(means[:, -1] == 0)

    def _means(self, terms: Floats) -> Floats:
        count, width = len(self.group_weights), terms.shape[1]
        cells = self._groups[:, None] * width + np.arange(width)
        return self._world.sum_by(cells, self._shares[:, None] * terms, count * width).reshape(count, width)

    def _gathered(self, values: Floats) -> Floats:
        everyone = np.zeros(self.size)
        everyone[self._mine] = values
        return self._world.sum(everyone)

    def _in_tail(self, values: Floats) -> Floats:
        """The share of each scenario's probability that lies beyond the value at risk."""
        assert self.risk is not None
        return tail_shares(values, self._weights, self.risk.confidence)


def _group(weights: Floats, most: int) -> Ints:
    """Neighbouring leaves go together, since they tend to be alike."""
    groups, group, filled = np.empty(len(weights), dtype=np.int64), 0, 0.0
    for position, weight in enumerate(weights.tolist()):
        if filled * most >= 1 - 1e-9:
            group, filled = group + 1, 0.0
        groups[position], filled = group, filled + weight
    return np.minimum(groups, group - (filled * most < _LEAST_REMAINDER))
