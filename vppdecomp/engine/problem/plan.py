"""What the engine hands back to a model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vppdecomp.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Plan:
    """The part of a feasible, non-anticipative plan that one rank holds. It may be empty."""

    leaves: Ints
    solutions: Sequence[Floats] | Floats
    """A value for each column of each leaf's program, or if `is_short`, each leaf's schedule."""
    costs: Floats
    is_short: bool = False

    @classmethod
    def empty(cls) -> "Plan":
        return cls(np.empty(0, dtype=np.int64), [], np.empty(0))

    @classmethod
    def join(cls, parts: Sequence["Plan"]) -> "Plan":
        """The parts, which must all be short or all in full, as one plan in the order of the leaves."""
        parts = [part for part in parts if len(part.leaves)] or [cls.empty()]
        joined = parts[0]
        if len(parts) > 1:
            solutions = (
                np.concatenate([part.solutions for part in parts])
                if joined.is_short
                else [solution for part in parts for solution in part.solutions]
            )
            leaves, costs = (
                np.concatenate([getattr(part, name) for part in parts]) for name in ("leaves", "costs")
            )
            joined = cls(leaves, solutions, costs, joined.is_short)
        return joined if (np.diff(joined.leaves) > 0).all() else joined.take(np.argsort(joined.leaves))

    def take(self, positions: Ints) -> "Plan":
        held = self.solutions
        solutions = held[positions] if isinstance(held, np.ndarray) else [held[i] for i in positions]
        return Plan(self.leaves[positions], solutions, self.costs[positions], self.is_short)

    def matrix(self, columns: int) -> Floats:
        """The solutions as rows, if they all have this many columns."""
        return np.asarray(self.solutions, dtype=float).reshape(len(self.leaves), columns)
