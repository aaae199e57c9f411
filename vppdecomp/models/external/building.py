"""Creates each scenario of a user's module once, on one rank, and keeps all that is needed of it."""

import gc
import hashlib
import os
import random
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import psutil

from vppdecomp.arrays import Floats
from vppdecomp.engine.problem.magnitudes import NO_LIMIT
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.size import available_bytes
from vppdecomp.engine.ranks.clock import Clock, Stopped, signalled
from vppdecomp.engine.ranks.world import World
from vppdecomp.errors import InfeasibleError, InputError, VppdecompError
from vppdecomp.models.external.creator import Creator
from vppdecomp.models.external.interruption import ended_by
from vppdecomp.models.external.pyomo_scenario import Place, PyomoScenario
from vppdecomp.models.external.tables import WRONG_VARIABLES, Entry, ScenarioCheck

OTHER_NAMES = "names its scenarios differently each time; keep to one order"

_NOTE_SECONDS = 2.0
_INTERRUPTED = 4
"""The exit code of a command that was told to stop."""
_MODELS_MEMORY_SHARE = 1 / 8
_MOST_MODEL_BYTES = 2e9
"""Pyomo's models are large. Those beyond these two limits are let go, and created again for the audit."""
_MOST_SHARED_NUMBERS = 5_000_000
"""Programs that are this small together go to every rank, since bundles and extensive forms need others' leaves."""


class _Facts(NamedTuple):
    """What every rank learns of every scenario."""

    name: str
    place: Place
    totals: list[float]


class _Compiled(NamedTuple):
    program: Program
    rho: Floats | None
    rank: int | None = None
    """Where it was created, if not here."""


class ModuleScenarios:
    """By their position in the module's list of names. One that is asked for and missing is created here."""

    def __init__(self, creator: Creator) -> None:
        self.creator = creator
        self._facts: dict[int, _Facts] = {}
        self._compiled: dict[int, _Compiled] = {}
        self._models: dict[int, PyomoScenario] = {}
        self._rho_fault = ""
        self._ranks, self._process = 1, psutil.Process()
        self._memory_limit: float | None = None

    @property
    def all_known(self) -> bool:
        return len(self._facts) == len(self.creator.names)

    @property
    def sets_rho(self) -> bool:
        return self.creator.rho_setter is not None and not self._rho_fault

    def place(self, position: int) -> Place:
        if position not in self._facts:
            self._build(position)
        return self._facts[position].place

    def digest(self, position: int) -> str:
        ordered = np.concatenate([np.sort(part) for part in _numbers(self.program(position))])
        return hashlib.sha256(ordered.tobytes()).hexdigest()

    def program(self, position: int) -> Program:
        return self._held(position).program

    def rho(self, position: int) -> Floats:
        program, rho, _ = self._held(position)
        return np.full(len(program.shared_columns), np.nan) if rho is None else rho

    def build_all(self, world: World, clock: Clock, note: Callable[[str], None]) -> None:
        """Collective: each rank creates its share, and all learn where each scenario lies in the tree."""
        if not world.any(not self.all_known):
            return
        count, self._ranks = len(self.creator.names), world.size
        mine, done, noted_at = world.share(count).tolist(), 0, clock.elapsed
        note(f"Building {count:,} scenario{'s' * (count > 1)}.")
        with suppress(Stopped), ended_by(clock):
            while done < len(mine) and not clock.expired:
                with _collecting_afterwards():
                    self._held(mine[done])
                done += 1
                if clock.elapsed - noted_at >= _NOTE_SECONDS and done < len(mine):
                    noted_at = clock.elapsed
                    note(f"Building scenarios: {100 * done // len(mine)} % after {noted_at:.0f} s.")
        if (built := int(world.sum(float(done)))) < count:
            raise _stopped(world.any(signalled()), built, count)
        self._share(mine, world)
        self._rho_fault = next(filter(None, world.gather_all(self._rho_fault)), "")
        if self._rho_fault:
            note(f"The module's _rho_setter failed, and is left out: {self._rho_fault}")

    def judge(self, entries: Iterable[Entry], world: World) -> list[ScenarioCheck]:
        """Collective: each scenario's variables and values go to the rank that created it, and has its model."""
        parcels: list[dict[int, tuple[int, Floats]]] = [{} for _ in range(world.size)]
        verdicts: list[ScenarioCheck] = []
        for number, (position, names, values) in enumerate(entries):
            program, _, rank = self._held(position)
            verdicts.append(WRONG_VARIABLES)
            if names == program.column_names:
                parcels[world.rank if rank is None or world.size != self._ranks else rank][number] = (
                    position,
                    values,
                )
        answers = [
            {number: self._judge(*entry) for number, entry in parcel.items()}
            for parcel in world.exchange(parcels)
        ]
        for part in world.exchange(answers):
            for number, verdict in part.items():
                verdicts[number] = verdict
        return verdicts

    def _judge(self, position: int, values: Floats) -> ScenarioCheck:
        scenario = self._models.get(position) or PyomoScenario(self.creator, position)
        return scenario.judge(list(self.program(position).column_names), values)

    def _held(self, position: int) -> _Compiled:
        if position not in self._compiled:
            self._build(position)
        return self._compiled[position]

    def _build(self, position: int) -> None:
        before = _random_state() if position == 0 else None
        scenario = PyomoScenario(self.creator, position)
        program = scenario.compile()
        facts = _Facts(str(self.creator.names[position]), scenario.place, _totals(program))
        # Only a module that draws from a generator which all scenarios share is worth a second look.
        if before is not None and before != _random_state():
            self._require_same(
                facts._replace(totals=_totals(PyomoScenario(self.creator, 0).compile())), facts
            )
        self._require_same(facts, self._facts.setdefault(position, facts))
        self._keep(position, _Compiled(program, self._rho(scenario)))
        if self._has_room():
            self._models[position] = scenario

    def _require_same(self, found: _Facts, earlier: _Facts) -> None:
        if found is not earlier and not np.allclose(found.totals, earlier.totals, rtol=1e-9, atol=0):
            raise InputError(
                f"{self.creator.path}: scenario {found.name} differs each time it is created; "
                "seed its random numbers from its name"
            )

    def _rho(self, scenario: PyomoScenario) -> Floats | None:
        """A setter may count on what mpi-sppy's own hub attaches to a model, and a solve can do without it."""
        try:
            return None if self._rho_fault else scenario.rho(self.creator.rho_setter)
        except InputError as error:
            self._rho_fault = str(error)
            return None

    def _keep(self, position: int, compiled: _Compiled) -> None:
        like = next(iter(self._compiled.values()), compiled).program
        self._compiled.setdefault(position, compiled._replace(program=_sharing(compiled.program, like)))

    def _has_room(self) -> bool:
        used = self._process.memory_info().rss
        if self._memory_limit is None:
            share = _MODELS_MEMORY_SHARE * available_bytes() / min(self._ranks, os.cpu_count() or 1)
            self._memory_limit = used + min(share, _MOST_MODEL_BYTES)
        return used < self._memory_limit

    def _share(self, mine: list[int], world: World) -> None:
        for part in world.gather_all({position: self._facts[position] for position in mine}):
            for position, facts in part.items():
                if facts.name != str(self.creator.names[position]):
                    raise InputError(f"{self.creator.path}: {OTHER_NAMES}")
                self._require_same(facts, self._facts.setdefault(position, facts))
        own = {position: self._compiled[position]._replace(rank=world.rank) for position in mine}
        numbers = sum(program.matrix.nnz + 3 * sum(program.matrix.shape) for program, _, _ in own.values())
        if world.size > 1 and world.sum(float(numbers)) <= _MOST_SHARED_NUMBERS:
            for programs in world.gather_all(own):
                for position in programs.keys() - self._compiled.keys():
                    self._keep(position, programs[position])


@contextmanager
def _collecting_afterwards() -> Iterator[None]:
    """Python would search a growing model for garbage again and again, which can take a third of its creation."""
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
        gc.collect(1)  # the new objects alone, which hold any model that was let go
    finally:
        gc.enable()


def _stopped(interrupted: bool, built: int, count: int) -> VppdecompError:
    cause = "interrupted" if interrupted else "the time limit ran out"
    fix = "" if interrupted else "; allow more time, or use more ranks"
    error = VppdecompError(f"{cause} with {built:,} of {count:,} scenarios built, so nothing was solved{fix}")
    error.exit_code = _INTERRUPTED if interrupted else InfeasibleError.exit_code
    return error


def _random_state() -> str:
    """Of the generators behind the functions of `random` and `numpy.random`."""
    keys, position = np.random.get_state()[1:3]  # type: ignore[index]  # noqa: NPY002
    return str((random.getstate(), keys.tobytes(), position))


def _numbers(program: Program) -> list[Floats]:
    limits = (program.lower, program.upper, program.row_lower, program.row_upper)
    return [program.cost, program.matrix.data, *limits, np.array([program.offset])]


def _totals(program: Program) -> list[float]:
    """They tell other data, but not the other order in which a loop over a set may go in another process."""
    return [float(np.abs(part[np.abs(part) < NO_LIMIT]).sum()) for part in _numbers(program)]


def _sharing(program: Program, like: Program) -> Program:
    """Use one matrix where two are equal, since a solver keeps it loaded, and one copy of equal names."""
    ours, theirs = program.matrix, like.matrix
    same: dict[str, Any] = {
        field: getattr(like, field)
        for field in ("column_names", "row_names")
        if getattr(program, field) == getattr(like, field)
    }
    if ours.shape == theirs.shape and all(
        np.array_equal(getattr(ours, part), getattr(theirs, part)) for part in ("indptr", "indices", "data")
    ):
        same["matrix"] = theirs
    return replace(program, **same)
