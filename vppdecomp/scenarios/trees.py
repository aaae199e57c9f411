"""A multistage tree as arrays, grown one stage at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vppdecomp.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class PathTree:
    """Leaves are in depth-first order."""

    nodes: Ints
    """`nodes[stage, leaf]`: the leaf's ancestor, counted from 0 in each stage. The root is not a stage."""
    picks: Ints
    """`picks[stage, leaf]`: which of the original outcomes or scenarios gives that ancestor its values."""
    probabilities: Floats
    """Of each leaf."""
    distances: Floats
    """For each stage, the mean distance from an original scenario to the node that stands for it."""

    @classmethod
    def from_stages(
        cls, parents: Sequence[Ints], picks: Sequence[Ints], probabilities: Floats, distances: Sequence[float]
    ) -> "PathTree":
        """For each stage: its nodes' parents, which never fall, and their picks."""
        ancestors = [np.arange(len(probabilities))]
        for parent in reversed(parents[1:]):
            ancestors.append(parent[ancestors[-1]])
        nodes = np.array(ancestors[::-1])
        chosen = np.array([pick[stage] for pick, stage in zip(picks, nodes, strict=True)])
        return cls(nodes, chosen, probabilities / probabilities.sum(), np.array(distances))


def even_growth(leaves: int, spreads: Floats) -> Ints:
    """Node counts that end at `leaves`, with new branches in proportion to each stage's spread."""
    if not spreads.any():
        return np.ones(len(spreads), dtype=np.int64)
    later = np.cumsum(spreads[::-1])[::-1] - spreads
    # Rounding what is still to come upwards saves a branch for the last uncertain stage.
    return leaves - np.ceil((leaves - 1) * later / spreads.sum() - 1e-9).astype(np.int64)
