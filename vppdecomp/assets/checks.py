"""The comparisons that audits are made of."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

TOLERANCE = 1e-5


class Checks:
    """Collects faults. `locate` turns the position of a wrong value in its array into words."""

    def __init__(self, locate: Callable[[tuple[int, ...]], str] = lambda at: f"position {list(at)}") -> None:
        self.faults: list[str] = []
        self._locate = locate

    def at_most(self, what: str, values: ArrayLike, limit: ArrayLike) -> None:
        self._compare(what, "above", values, limit, np.subtract(values, limit, dtype=float))

    def at_least(self, what: str, values: ArrayLike, limit: ArrayLike) -> None:
        self._compare(what, "below", values, limit, np.subtract(limit, values, dtype=float))

    def between(self, what: str, values: ArrayLike, low: ArrayLike, high: ArrayLike) -> None:
        self.at_least(what, values, low)
        self.at_most(what, values, high)

    def equal(self, what: str, values: ArrayLike, expected: ArrayLike) -> None:
        self._compare(what, "not", values, expected, np.abs(np.subtract(values, expected, dtype=float)))

    def _compare(
        self, what: str, relation: str, values: ArrayLike, limit: ArrayLike, excess: np.ndarray
    ) -> None:
        found, allowed, excess = np.broadcast_arrays(values, limit, excess)
        # Written so that NaN fails.
        wrong = ~(excess <= TOLERANCE * (1 + 0.1 * np.abs(allowed)))
        if wrong.any():
            at = tuple(int(index) for index in np.argwhere(wrong)[0]) if wrong.ndim else ()
            place = f" at {self._locate(at)}" if at else ""
            others = f" (and {wrong.sum() - 1} more)" if wrong.sum() > 1 else ""
            self.faults.append(f"{what} is {found[at]:.8g}, {relation} {allowed[at]:.8g}{place}{others}")
