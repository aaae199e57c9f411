"""A tree in mpi-sppy's terms: nodes with names such as ROOT_2_0, and conditional probabilities."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Floats, Ints


class Node(NamedTuple):
    name: str
    parent: str | None
    probability: float
    """Given the parent. mpi-sppy averages with it, and never checks it against the scenarios' own."""


class NamedTree:
    """`nodes[stage, scenario]` numbers each scenario's ancestors in depth-first order, from the root."""

    def __init__(self, nodes: Ints, probabilities: Floats) -> None:
        self.nodes = nodes
        self._masses = [np.bincount(stage, probabilities)[stage] for stage in nodes]
        self._names = [["ROOT"] * len(probabilities)]
        for parents, children in pairwise([*nodes, np.arange(len(probabilities))]):
            places = children - children[np.searchsorted(parents, parents)]
            self._names.append(
                [f"{name}_{place}" for name, place in zip(self._names[-1], places, strict=True)]
            )

    @property
    def node_names(self) -> list[str] | None:
        """With the leaves; None for two stages, as mpi-sppy expects."""
        return None if len(self.nodes) == 1 else [n for stage in self._names for n in dict.fromkeys(stage)]

    def path(self, scenario: int) -> list[Node]:
        """From the root, without the leaf."""
        steps = pairwise(zip(self._names, self._masses, strict=False))
        return [Node("ROOT", None, 1.0)] + [
            Node(names[scenario], parents[scenario], float(masses[scenario] / above[scenario]))
            for (parents, above), (names, masses) in steps
        ]
