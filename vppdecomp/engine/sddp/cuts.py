"""The cuts of one stage, and which of them are kept."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vppdecomp.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class StageCuts:
    """Each says that `terms` times the state, 1 and the cost to go is at most 0. They are sorted by node."""

    terms: Floats
    """By term and cut. The last term is 0 in a feasibility cut, and negative in any other."""
    nodes: Ints
    last_bound: Ints
    """The iteration in which each last held up a solution."""
    node_count: int

    @classmethod
    def none(cls, width: int, node_count: int) -> "StageCuts":
        return cls(
            np.empty((width + 2, 0)), np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64), node_count
        )

    @cached_property
    def starts(self) -> Ints:
        return np.searchsorted(self.nodes, np.arange(self.node_count + 1))

    @cached_property
    def is_bounded(self) -> Bools:
        """Whether each node has a cut on its cost to go."""
        return np.bincount(self.nodes[self.terms[-1] < 0], minlength=self.node_count) > 0

    @cached_property
    def bound_lately(self) -> Bools:
        """Those that have held up a solution since the last cuts were added."""
        return np.zeros(len(self.nodes), dtype=bool)

    def note(self, binding: Bools) -> None:
        self.bound_lately[binding] = True

    def added(self, rows: Floats, nodes: Ints, iteration: int, oldest: int = 0) -> "StageCuts":
        """With these cuts, and without those on the cost to go that have not bound since iteration `oldest`.

        A node that was not solved for so long keeps the cuts that bound last.
        """
        last_bound = np.where(self.bound_lately, iteration, self.last_bound)
        latest = np.zeros(self.node_count, dtype=np.int64)
        np.maximum.at(latest, self.nodes, last_bound * (self.terms[-1] < 0))
        kept = (last_bound >= np.minimum(oldest, latest[self.nodes])) | (self.terms[-1] == 0)
        # Powers of two, so that a stored cut comes back to the last bit.
        sizes = np.abs(np.delete(rows, -2, axis=1)).max(axis=1, initial=0.0)
        rows = np.ldexp(rows, 1 - np.frexp(sizes)[1][:, None])
        terms = np.concatenate([self.terms.compress(kept, axis=1), rows.T], axis=1)
        last_bound = np.append(last_bound[kept], np.full(len(rows), iteration))
        nodes = np.append(self.nodes[kept], nodes)
        if self.node_count > 1:
            order = np.argsort(nodes, kind="stable")
            terms, nodes, last_bound = terms[:, order], nodes[order], last_bound[order]
        return StageCuts(np.ascontiguousarray(terms), nodes, last_bound, self.node_count)
