"""What a stress test needs to know of a model: its uncertain series, and what a realisation of them does."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from vppdecomp.arrays import Floats
from vppdecomp.assets.storage import Storage
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.solvers import Effort, make_solver
from vppdecomp.errors import VppdecompError
from vppdecomp.formats.sources import Quantity
from vppdecomp.models.budgets import BudgetSet

Realisation = Mapping[str, Floats]
"""A value of every uncertain series for each of its intervals; maybe several samples for each."""


class Limit(NamedTuple):
    asset: str
    limit: str
    unit: str


@dataclass(frozen=True, eq=False)
class Replay:
    value: float
    margins: dict[Limit, float]
    """How far each limit is from being passed; negative if it is."""
    energy: dict[str, Floats]
    """Of each battery, at the end of each step."""


class OwnSeriesSpec(NamedTuple):
    """How to read a user's series, and which of the uncertain ones it stands for."""

    stands_for: tuple[str, ...]
    quantity: Quantity
    values: int


class Target(ABC):
    """A stored schedule in a case whose sets may differ from those that it was made for."""

    sets: dict[str, BudgetSet]
    known: Collection[str] = ()
    """Series that the model takes as certain. They can be replayed, but no guarantee speaks of them."""
    storages: dict[str, Storage]
    hours: float
    """Of the whole horizon."""

    @property
    def nominal(self) -> dict[str, Floats]:
        return {name: found.nominal for name, found in self.sets.items()}

    @abstractmethod
    def replay(self, realisation: Realisation) -> Replay: ...

    @abstractmethod
    def extreme_value(self, *, worst: bool) -> Realisation:
        """The worst or best realisation for the objective, among those that the objective is robust to."""

    @abstractmethod
    def extreme_levels(self) -> Iterator[tuple[str, Realisation]]:
        """Named realisations, among which is the worst for every physical limit at every time."""

    @abstractmethod
    def readable(self) -> dict[str, OwnSeriesSpec]:
        """The series that a user may give, by name."""

    @abstractmethod
    def series_of(self, model: Any) -> Realisation:
        """What another case of the same model holds for the uncertain series."""

    def with_swings(self, realisation: Realisation) -> Iterator[tuple[str, Realisation]]:
        """Finer signals with the same means, if the sets leave any open."""
        return iter(())

    def notes(self) -> Iterator[str]:
        return iter(())


def energy_margins(name: str, storage: Storage, energy: Floats) -> dict[Limit, float]:
    return {
        Limit(name, "least energy", "MWh"): float(energy.min()) - storage.min_mwh,
        Limit(name, "most energy", "MWh"): storage.max_mwh - float(energy.max()),
    }


def maximiser(found: BudgetSet, weights: Floats) -> Floats:
    """The member with the largest `weights @ x`, from a linear program in the running sums."""
    size = len(found)
    rows = np.concatenate([np.arange(size), np.arange(1, size)])
    columns = np.concatenate([np.arange(size), np.arange(size - 1)])
    differences = csr_array((np.where(rows == columns, 1.0, -1.0), (rows, columns)), shape=(size, size))
    program = Program(
        # Equal weights leave differences that are only rounding, which must not set the unit of money.
        cost=np.round(-differences.T @ weights / max(np.abs(weights).max(), 1e-12), 12),
        lower=found.budget_lower,
        upper=found.budget_upper,
        integer=np.zeros(size, dtype=bool),
        matrix=differences,
        row_lower=found.lower,
        row_upper=found.upper,
    )
    return np.clip(differences @ solution_of(program), found.lower, found.upper)


def solution_of(program: Program) -> Floats:
    outcome = make_solver().solve(program, Effort(absolute_gap=1e-9, light=True))
    if outcome.solution is None or outcome.status != "optimal":
        raise VppdecompError(f"the search for the worst case ended without one ({outcome.status})")
    return outcome.solution
