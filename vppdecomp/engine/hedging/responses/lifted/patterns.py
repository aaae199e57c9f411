"""The ways in which the switched blocks can be on and off in one period."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.responses import Block

_MOST_SWITCHES = 3
"""Each doubles the work."""


class Patterns(NamedTuple):
    """In each pattern, each part lies from `least[pattern, part]` to that plus its span. A block has two parts."""

    least: Floats
    spans: Floats
    flexible: Ints
    """The parts that have a span in some pattern."""

    @classmethod
    def of(cls, blocks: Sequence[Block]) -> "Patterns | None":
        """The largest switches are kept whole. None if the others, which may be partly on, would outweigh them."""
        jumps = np.array([abs(block.parts.first) * block.parts.is_switched for block in blocks])
        kept = [index for index in np.argsort(-jumps, kind="stable")[:_MOST_SWITCHES] if jumps[index] > 0]
        if not jumps[kept].sum() > jumps.sum() / 2:
            return None
        choices = [
            [[(0.0, 0.0), (0.0, 0.0)], [(first, 0.0), (0.0, second)]]
            if index in kept
            else [[(min(first, 0.0), abs(first)), (0.0, second)]]
            for index, (first, second, _) in enumerate(block.parts for block in blocks)
        ]
        table = np.array(list(product(*choices)), dtype=float).reshape(-1, 2 * len(blocks), 2)
        least, spans = table[:, :, 0].copy(), table[:, :, 1].copy()
        return cls(least, spans, np.flatnonzero(spans.any(axis=0)))
