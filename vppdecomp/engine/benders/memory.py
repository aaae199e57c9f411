"""Tangents at a new point without solving any LP: the best that earlier dual solutions give."""

import hashlib
from collections import deque

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.benders.cuts import Tangents
from vppdecomp.engine.benders.stages import matrix_key
from vppdecomp.engine.benders.subproblems import SamplePass, Subproblems
from vppdecomp.engine.problem.magnitudes import NO_LIMIT
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.ranks.world import World

_MOST_PASSES = 10
_MOST_REMEMBERED_NUMBERS = 10_000_000
"""Of the scenarios' own tangents, on all ranks together."""
_MOST_DUALS = 3000
_MOST_POOL_NUMBERS = 1_000_000
"""With these two, searching the pool costs a scenario a few percent of an LP solve."""
_NEW_SHARE = 1 / 3
"""The most of the pool that one pass replaces."""
_BLOCK = 64
"""Scenarios whose scores fit in the processor's cache together."""


class Memory:
    """Each scenario's own recent tangents and, where scenarios can share duals, a pool of those."""

    def __init__(self, subproblems: Subproblems, scenarios: int, world: World) -> None:
        """Collective."""
        numbers = scenarios * len(subproblems.first_stage.cost)
        self._passes: deque[tuple[Ints, Tangents]] = deque(
            maxlen=min(max(_MOST_REMEMBERED_NUMBERS // numbers, 1), _MOST_PASSES)
        )
        kinds = set().union(*world.gather_all(_kinds(subproblems.programs)))
        self._pool = _DualPool(subproblems, world) if len(kinds) == 1 else None

    def keep(self, solved: SamplePass, sample_size: int) -> None:
        """Collective."""
        self._passes.append((solved.positions, solved.tangents))
        if self._pool is not None:
            self._pool.add(solved, sample_size)

    def recall(self, positions: Ints, point: Floats) -> Tangents:
        """Collective. `positions` holds those of every earlier pass."""
        best = Tangents(point, np.full(len(positions), -np.inf), np.zeros((len(positions), len(point))))
        best = best if self._pool is None else self._pool.best(positions, best)
        for solved, tangents in self._passes:
            rows, values = np.searchsorted(positions, solved), _moved(tangents, point)
            higher = values > best.values[rows]
            best.values[rows[higher]], best.slopes[rows[higher]] = values[higher], tangents.slopes[higher]
        return best


class _DualPool:
    """For scenarios that differ only in their limits. A dual solution of one is then feasible for all.

    Its value for another scenario differs by each limit's multiplier times the change in that limit.
    """

    def __init__(self, subproblems: Subproblems, world: World) -> None:
        self._subproblems, self._world = subproblems, world
        programs = subproblems.programs
        reference = world.broadcast(_finite_limits(programs[0]) if world.is_root else np.empty(0))
        spread = np.zeros(len(reference))
        for program in programs:
            np.maximum(spread, np.abs(_finite_limits(program) - reference), out=spread)
        spread = world.max(spread)
        self._random = np.flatnonzero(spread)
        self._spread = spread[self._random]
        changes = [(_finite_limits(program) - reference)[self._random] / self._spread for program in programs]
        self._changes = np.reshape(changes, (len(programs), len(self._random)))
        """From the first scenario's limits, in units of their largest change."""
        self._width = len(subproblems.first_stage.cost)
        self._duals = np.empty((0, 1 + self._width + len(self._random)))
        """A row for each: its value for the first scenario at zero, its slopes, and its multipliers."""
        self._capacity = min(_MOST_DUALS, _MOST_POOL_NUMBERS // self._duals.shape[1])
        self._last_used, self._passes = np.empty(0), 0

    def add(self, solved: SamplePass, sample_size: int) -> None:
        tangents, leaves = solved.tangents, self._subproblems.leaves[solved.positions]
        constants, room = _moved(tangents, np.zeros(self._width)), int(_NEW_SHARE * self._capacity)
        # A lottery that every rank draws alike, and that differs from pass to pass.
        tickets = ((leaves + self._passes * room) * (5**0.5 - 1) / 2) % 1
        rows = np.flatnonzero(np.isfinite(constants) & (tickets * sample_size < room))
        found = np.empty((len(rows), self._duals.shape[1]))
        for dual, row in zip(found, rows.tolist(), strict=True):
            position = solved.positions[row]
            multipliers = self._multipliers(position, solved.outcomes[row].row_duals)
            dual[0] = constants[row] - (multipliers * self._changes[position]).sum()
            dual[1:] = np.append(tangents.slopes[row], multipliers)
        owners, duals = map(np.concatenate, zip(*self._world.gather_all((leaves[rows], found)), strict=True))
        last_used = self._world.max(self._last_used)
        kept = np.argsort(-last_used, kind="stable")[: max(self._capacity - len(duals), 0)]
        self._passes += 1
        self._duals = np.vstack([duals[np.argsort(owners)], self._duals[kept]])
        self._last_used = np.append(np.full(len(duals), float(self._passes)), last_used[kept])

    def best(self, positions: Ints, otherwise: Tangents) -> Tangents:
        if not (len(self._duals) and len(positions)):
            return otherwise
        constants, slopes, multipliers = np.split(self._duals, [1, 1 + self._width], axis=1)
        levels, changes = constants[:, 0] + slopes @ otherwise.point, self._changes[positions]
        chosen = _best_scores(levels - levels.max(), multipliers, changes)
        self._last_used[chosen] = self._passes
        values = levels[chosen] + (multipliers[chosen] * changes).sum(axis=1)
        return Tangents(otherwise.point, values, slopes[chosen])

    def _multipliers(self, position: int, row_duals: Floats | None) -> Floats:
        assert row_duals is not None
        program = self._subproblems.programs[position]
        duals = np.append(row_duals, self._subproblems.reduced_costs(program, row_duals))
        sides = np.concatenate([np.maximum(duals, 0), np.minimum(duals, 0), [1.0]])
        return sides[self._random] * self._spread


def _moved(tangents: Tangents, point: Floats) -> Floats:
    return tangents.values + (tangents.slopes * (point - tangents.point)).sum(axis=1)


def _best_scores(levels: Floats, multipliers: Floats, changes: Floats) -> Ints:
    """Whole numbers add up exactly in any order, so ties fall the same way on any number of ranks."""
    if not multipliers.any():
        return np.full(len(changes), levels.argmax())
    unit = np.abs(multipliers).max() / 2**24
    whole_levels, whole_multipliers = np.rint(levels / unit * 2**16), np.rint(multipliers / unit).T
    blocks = np.split(np.rint(changes * 2**16), range(_BLOCK, len(changes), _BLOCK))
    return np.concatenate([(block @ whole_multipliers + whole_levels).argmax(axis=1) for block in blocks])


def _limits(program: Program) -> Floats:
    free = program.fixed(program.shared_columns, np.zeros(1))
    return np.concatenate([program.row_lower, free.lower, program.row_upper, free.upper, [program.offset]])


def _finite_limits(program: Program) -> Floats:
    limits = _limits(program)
    return np.where(np.abs(limits) < NO_LIMIT, limits, 0.0)


def _kinds(programs: list[Program]) -> set[bytes]:
    """Programs of one kind have the same dual feasible region. Only whether there are several matters."""
    if len({(id(program.matrix), id(program.cost)) for program in programs}) > 1:
        return {b"one", b"another"}
    patterns = {
        program.shared_columns.tobytes() + (np.abs(_limits(program)) < NO_LIMIT).tobytes()
        for program in programs
    }
    common = b"".join(matrix_key(program.matrix) + program.cost.tobytes() for program in programs[:1])
    return {hashlib.sha256(common + pattern).digest() for pattern in patterns}
