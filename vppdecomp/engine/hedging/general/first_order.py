"""Proximal steps on the relaxations by a first-order method, for subproblems whose matrices have one pattern.

It is reflected Halpern PDHG (Lu and Yang, 2024), sixteen subproblems at a time in single precision, with the exact
quadratic penalty in its primal step. A few dozen warm steps stand in for a simplex solve. They only propose
multipliers and a center; bounds and plans come from the solver.
"""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from vppdecomp.arrays import Bools, Floats, Ints
from vppdecomp.engine.compiled.kernels import kernel
from vppdecomp.engine.compiled.lanes import LANES, clip, load, multiply_add, splat, store
from vppdecomp.engine.hedging.consensus import Consensus
from vppdecomp.engine.hedging.layout import Layout
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.ranks.world import World

_STEPS = 40
"""In one proximal step. The next goes on from its point, so it need not be exact."""
_RUIZ_PASSES = 8
_COST, _LOWER, _UPPER = range(3)
_Sparse = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""Two starts a line, of the common entries and of those that vary; then for each entry its index, place and value."""


class FirstOrder:
    """Public methods are collective. The subproblems must stay on their ranks while it is in use."""

    def __init__(self, subproblems: np.ndarray, layout: Layout, world: World, clock: Clock) -> None:
        self._subproblems, self._world, self._clock = subproblems, world, clock
        matrix: Any = self._world.broadcast(subproblems[0].program.matrix if self._world.is_root else None)
        differs, sizes = np.zeros(matrix.nnz), np.abs(matrix.data)
        for one in subproblems:
            differs, sizes = (
                differs + (one.program.matrix.data != matrix.data),
                np.maximum(sizes, abs(one.program.matrix.data)),
            )
        varies, entries = self._world.max(differs) > 0, matrix.tocoo()
        rows, columns = _equilibrate(entries, self._world.max(sizes))
        factors = rows[entries.row] * columns[entries.col]
        self._by_rows, self._by_columns = _matrices(entries, entries.data * factors, varies)
        own = np.array([one.program.matrix.data[varies] for one in subproblems]).reshape(
            len(layout), varies.sum()
        )
        self._coefficients = _in_lanes(own * factors[varies])

        def gathered(field: str) -> Floats:
            width = len(rows) if field.startswith("row") else len(columns)
            return np.array([getattr(one.program, field) for one in subproblems]).reshape(len(layout), width)

        costs, limits = (
            gathered("cost") * columns,
            [gathered(name) * rows for name in ("row_lower", "row_upper")],
        )
        bounds = [gathered(name) / columns for name in ("lower", "upper")]
        amount, self._money = self._typical(np.hstack([*limits, *bounds])), self._typical(costs)
        self._columns = _in_lanes(costs / self._money, *(bound / amount for bound in bounds))
        self._rows = _in_lanes(*(limit / amount for limit in limits))
        self._primal = np.zeros((len(self._columns), len(columns), LANES), dtype=np.float32)
        self._dual = np.zeros((len(self._columns), len(rows), LANES), dtype=np.float32)
        self._shared_columns = np.full(layout.slots.shape, -1)
        for row, one in enumerate(subproblems):
            self._shared_columns[row, one.layout_columns] = one.columns
        self._column_units, self._amount = columns * amount, amount
        self._weight = 1.0
        """The primal weight: the dual step is this many times the primal one, squared."""
        self._marks = self._primal.copy(), self._dual.copy()

    @staticmethod
    def suits(subproblems: np.ndarray, layout: Layout, world: World) -> bool:
        if len(layout.bundles) < LANES or not layout.count:
            return False
        first = world.broadcast(subproblems[0].program.matrix if world.is_root else None)
        return not world.any(not all(_has_pattern(one.program.matrix, first) for one in subproblems))

    def _typical(self, values: Floats) -> float:
        """The geometric mean of their sizes, which a few huge limits or penalties do not sway."""
        logs = np.log(np.abs(values[np.isfinite(values) & (values != 0)]))
        return float(np.exp(self._world.total(logs) / max(self._world.sum(float(len(logs))), 1.0)))

    def step(self, consensus: Consensus) -> None:
        """Sets the consensus' values."""
        spread, units = consensus.layout.spread, self._column_units[self._shared_columns]
        per_money = units / (self._amount * self._money)
        pull = spread(consensus.rho) * per_money
        extra = consensus.multipliers * per_money - pull * spread(consensus.center)
        values = consensus.values / units
        for batch in range(len(self._primal)):
            if not self._clock.expired:
                some = slice(batch * LANES, (batch + 1) * LANES)
                state = (
                    self._coefficients[batch],
                    self._columns[batch],
                    self._rows[batch],
                    self._primal[batch],
                    self._dual[batch],
                )
                _iterate(
                    self._by_rows,
                    self._by_columns,
                    *state,
                    self._shared_columns[some],
                    extra[some],
                    (pull * units)[some],
                    self._weight,
                    values[some],
                )
        consensus.values = np.where(np.isfinite(values), values * units, consensus.values)

    def held_to(self, solutions: Mapping[int, Floats]) -> "FirstOrder":
        """Not collective. A copy in which these rows keep the integers of their solutions, and start from them."""
        other = copy.copy(self)
        other._columns, other._primal, other._dual = (
            self._columns.copy(),
            self._primal.copy(),
            self._dual.copy(),
        )
        for row, solution in solutions.items():
            batch, lane = divmod(row, LANES)
            other._primal[batch, :, lane] = start = solution / self._column_units
            integers = np.flatnonzero(self._subproblems[row].program.integer)
            for side in (_LOWER, _UPPER):
                other._columns[batch, 3 * integers + side, lane] = start[integers]
        return other

    def retune(self) -> None:
        """Move the weight halfway, on a logarithmic scale, to how far duals have lately moved beside primals."""
        count, moves = len(self._shared_columns), []
        for now, mark in zip((self._primal, self._dual), self._marks, strict=True):
            moves.append(self._world.total(np.square(now - mark, dtype=float).sum(axis=1).ravel()[:count]))
            mark[:] = now
        if min(moves) > 0 and np.isfinite(moves).all():
            self._weight = (self._weight * (moves[1] / moves[0]) ** 0.5) ** 0.5


def _has_pattern(matrix: csr_array, other: csr_array) -> bool:
    return matrix.shape == other.shape and all(
        np.array_equal(getattr(matrix, part), getattr(other, part)) for part in ("indptr", "indices")
    )


def _equilibrate(entries: coo_array, largest: Floats) -> tuple[Floats, Floats]:
    """Factors for rows and columns by Ruiz, then by Pock and Chambolle, after which every norm is at most 1."""
    factors = [np.ones(length) for length in entries.shape]
    for combine in [np.maximum] * _RUIZ_PASSES + [np.add]:
        sizes = largest * factors[0][entries.row] * factors[1][entries.col]
        for factor, places in zip(factors, (entries.row, entries.col), strict=True):
            norms = np.zeros(len(factor))
            combine.at(norms, places, sizes)
            factor /= np.sqrt(np.where(norms > 0, norms, 1.0))
    return factors[0], factors[1]


def _matrices(entries: coo_array, values: Floats, varies: Bools) -> list[_Sparse]:
    """By rows and by columns. An entry that varies has its place among the lanes' own coefficients."""
    found = []
    for major, minor, count in (
        (entries.row, entries.col, entries.shape[0]),
        (entries.col, entries.row, entries.shape[1]),
    ):
        keys = 2 * major.astype(np.int64) + varies
        order = np.argsort(keys, kind="stable")
        whole = (
            np.searchsorted(keys[order], np.arange(2 * count + 1)),
            minor[order],
            (np.cumsum(varies) - varies)[order],
        )
        starts, others, places = (each.astype(np.uint32) for each in whole)
        found.append((starts, others, places, values[order].astype(np.float32)))
    return found


def _in_lanes(*fields: Floats) -> np.ndarray:
    """From arrays by subproblem and place to one by batch, place and field together, and lane. Spare lanes are 0."""
    (count, width), batches = fields[0].shape, -(-len(fields[0]) // LANES)
    padded = np.zeros((batches * LANES, width * len(fields)), dtype=np.float32)
    padded[:count] = np.stack(fields, axis=2).reshape(count, width * len(fields))
    return np.ascontiguousarray(padded.reshape(batches, LANES, width * len(fields)).transpose(0, 2, 1))


@kernel
def _iterate(
    by_rows: _Sparse,
    by_columns: _Sparse,
    coefficients: np.ndarray,
    columns: np.ndarray,
    rows: np.ndarray,
    primal: np.ndarray,
    dual: np.ndarray,
    places: Ints,
    extra: Floats,
    rho: Floats,
    weight: float,
    values: Floats,
) -> None:
    """One batch. `terms` holds each column's cost, damping and anchor."""
    width, height, tau = len(primal), len(dual), 0.998 / weight
    terms, leading, anchors = np.empty((3 * width, LANES), np.float32), np.empty_like(primal), dual.copy()
    row_starts, row_columns, row_places, row_values = by_rows
    column_starts, column_rows, column_places, column_values = by_columns
    zero, one, two, minus = splat(0), splat(1), splat(2), splat(-1)
    for j in range(width):
        store(terms, 3 * j, load(columns, 3 * j + _COST))
        store(terms, 3 * j + 1, one)
        store(terms, 3 * j + 2, load(primal, j))
    for lane in range(len(places)):
        for place in range(places.shape[1]):
            column = places[lane, place]
            if column >= 0:
                terms[3 * column, lane] += extra[lane, place]
                terms[3 * column + 1, lane] = 1 / (1 + tau * rho[lane, place])
    for step in range(_STEPS):
        # The next point is a mean of the reflected step and the anchor; the last is the plain step.
        share = (step + 1) / (step + 2)
        new, old, anchored = (2 * share, -share, 1 - share) if step < _STEPS - 1 else (1.0, 0.0, 0.0)
        of_new, of_old, of_anchor = splat(new), splat(old), splat(anchored)
        for j in range(width):
            reduced, x = load(terms, 3 * j), load(primal, j)
            for entry in range(column_starts[2 * j], column_starts[2 * j + 1]):
                reduced = multiply_add(splat(column_values[entry]), load(dual, column_rows[entry]), reduced)
            for entry in range(column_starts[2 * j + 1], column_starts[2 * j + 2]):
                reduced = multiply_add(
                    load(coefficients, column_places[entry]), load(dual, column_rows[entry]), reduced
                )
            moved = multiply_add(multiply_add(splat(-tau), reduced, x), load(terms, 3 * j + 1), zero)
            moved = clip(moved, load(columns, 3 * j + _LOWER), load(columns, 3 * j + _UPPER))
            store(leading, j, multiply_add(two, moved, multiply_add(minus, x, zero)))
            mean = multiply_add(of_old, x, multiply_add(of_anchor, load(terms, 3 * j + 2), zero))
            store(primal, j, multiply_add(of_new, moved, mean))
        for i in range(height):
            y = load(dual, i)
            wanted = multiply_add(splat(1 / (0.998 * weight)), y, zero)
            for entry in range(row_starts[2 * i], row_starts[2 * i + 1]):
                wanted = multiply_add(splat(row_values[entry]), load(leading, row_columns[entry]), wanted)
            for entry in range(row_starts[2 * i + 1], row_starts[2 * i + 2]):
                wanted = multiply_add(
                    load(coefficients, row_places[entry]), load(leading, row_columns[entry]), wanted
                )
            beyond = multiply_add(minus, clip(wanted, load(rows, 2 * i), load(rows, 2 * i + 1)), wanted)
            mean = multiply_add(of_old, y, multiply_add(of_anchor, load(anchors, i), zero))
            store(dual, i, multiply_add(splat(new * 0.998 * weight), beyond, mean))
    for lane in range(len(places)):
        for place in range(places.shape[1]):
            if places[lane, place] >= 0:
                values[lane, place] = primal[places[lane, place], lane]
