"""The convex hull of a stage over the values of a few integers, as one LP (Balas's formulation).

Each choice of those values has its own copy of all columns, scaled by its weight, and the copies' incoming states
add up to the real one. So the LP's value is the convex envelope of the stage's cost over the state, and its duals
give the Lagrangian cut in one solve.
"""

from itertools import product

import numpy as np
from scipy.sparse import csr_array

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.numbers import numbers_of, spans_of, with_numbers
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.sddp.stages import Form


def disjunction(form: Form, columns: Ints, thresholds: Floats) -> Form:
    """Each of these integer columns is either at most its threshold, or at least one more."""
    program, spans = form.program, spans_of(form.program)
    numbers = np.tile(numbers_of(program), (len(form.values), 1))
    numbers[:, form.places] = form.values
    lower, upper = numbers[:, spans["lower"]], numbers[:, spans["upper"]]
    width, held, weight = len(program.cost), len(form.incoming), form.cut_columns[0, -2]
    sides = list(product((False, True), repeat=len(columns)))
    rows, costs, lowers, uppers = _Rows(len(numbers)), [], [], []
    for copy, is_above in enumerate(map(np.array, sides)):
        first, least, most = held + copy * width, lower.copy(), upper.copy()
        least[:, columns[is_above]] = np.maximum(least[:, columns[is_above]], thresholds[is_above] + 1)
        most[:, columns[~is_above]] = np.minimum(most[:, columns[~is_above]], thresholds[~is_above])
        entry_rows = np.repeat(np.arange(len(program.row_lower)), np.diff(program.matrix.indptr))
        own = (entry_rows, first + program.matrix.indices, numbers[:, spans["matrix"]])
        rows.add_weighted(own, numbers[:, spans["row_lower"]], numbers[:, spans["row_upper"]], first + weight)
        lowers.append(np.minimum(least, 0))
        uppers.append(np.maximum(most, 0))
        # A bound of 0 is the same at any weight, and needs no row.
        least[:, ~least.any(axis=0)], most[:, ~most.any(axis=0)] = -np.inf, np.inf
        least[:, weight], most[:, weight] = -np.inf, np.inf
        each = (np.arange(width), first + np.arange(width), np.ones((len(numbers), width)))
        rows.add_weighted(each, least, most, first + weight)
        costs.append(numbers[:, spans["cost"]].copy())
        costs[-1][:, weight] = numbers[:, -1]
    firsts = held + width * np.arange(len(sides))
    rows.add_sums(np.column_stack([np.arange(held), form.incoming[:, None] + firsts]), first_sign=-1, level=0)
    rows.add_sums(firsts[None] + weight, first_sign=1, level=1)
    state = np.zeros((len(numbers), held))
    pattern, row_lower, row_upper, coefficients = rows.finished(held + width * len(sides))
    fields = [state, *costs, state, *lowers, state, *uppers, row_lower, row_upper, coefficients]
    found = np.hstack([*fields, np.zeros((len(numbers), 1))])
    zeros, limits = np.zeros(pattern.shape[1]), np.zeros(pattern.shape[0])
    blank = Program(zeros, zeros, zeros, zeros > 0, pattern, limits, limits)
    places = np.flatnonzero((found != found[0]).any(axis=0))
    cut_columns = firsts[:, None] + form.cut_columns
    return Form(with_numbers(blank, found[0].copy()), np.arange(held), cut_columns, places, found[:, places])


class _Rows:
    """Collects rows whose coefficients differ by outcome."""

    def __init__(self, outcomes: int) -> None:
        self._outcomes, self._count = outcomes, 0
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._limits: list[Floats] = []

    def add_weighted(
        self, entries: tuple[Ints, Ints, Floats], lower: Floats, upper: Floats, weight: int
    ) -> None:
        """Each row between its limits times the column `weight`. A limit that some outcome lacks is left out."""
        rows, columns, values = entries
        is_equal = (lower == upper).all(axis=0)
        for limits, is_wanted, allowed in (
            (lower, is_equal, (0.0, 0.0)),
            (lower, ~is_equal, (0.0, np.inf)),
            (upper, ~is_equal, (-np.inf, 0.0)),
        ):
            chosen = is_wanted & np.isfinite(limits).all(axis=0)
            numbers, kept = self._count + np.cumsum(chosen) - 1, chosen[rows]
            self._entries.append((numbers[rows[kept]], columns[kept], values[:, kept]))
            weighted = chosen & limits.any(axis=0)
            self._entries.append((numbers[weighted], np.full(weighted.sum(), weight), -limits[:, weighted]))
            self._close(int(chosen.sum()), allowed)

    def add_sums(self, columns: Ints, first_sign: int, level: float) -> None:
        count, length = columns.shape
        signs = np.tile([first_sign, *[1.0] * (length - 1)], (self._outcomes, count))
        self._entries.append((self._count + np.repeat(np.arange(count), length), columns.ravel(), signs))
        self._close(count, (level, level))

    def finished(self, width: int) -> tuple[csr_array, Floats, Floats, Floats]:
        """The matrix's pattern, and by outcome its rows' limits and its coefficients."""
        rows, columns, values = (np.concatenate(parts, axis=-1) for parts in zip(*self._entries, strict=True))
        order = np.lexsort((columns, rows))
        starts = np.searchsorted(rows[order], np.arange(self._count + 1))
        pattern = csr_array((np.zeros(len(order)), columns[order], starts), shape=(self._count, width))
        lower, upper = (np.tile(limits, (self._outcomes, 1)) for limits in np.vstack(self._limits).T)
        return pattern, lower, upper, values[:, order]

    def _close(self, count: int, limits: tuple[float, float]) -> None:
        self._limits.append(np.tile(limits, (count, 1)))
        self._count += count
