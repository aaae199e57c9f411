"""What a model provides: settings, inputs, a problem for the engine, tables, and an audit of those tables."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Literal, TypeVar

import pandas as pd

from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.formats.sources import Sources
from vppdecomp.formats.toml.schema import CaseSettings

Tables = Mapping[str, pd.DataFrame]
SettingsT = TypeVar("SettingsT", bound=CaseSettings)


@dataclass(frozen=True)
class Audit:
    """What the tables say when they are checked without the solver's matrices."""

    objective: float
    """In the model's sense, and the same on all ranks."""
    faults: list[str]
    """Those in this rank's rows."""
    figures: dict[str, Any] = field(default_factory=dict)
    """Numbers, or nested dictionaries of them, for summary.json and the closing summary. The same on all ranks."""
    facts: dict[str, Any] = field(default_factory=dict)
    """For summary.json: on what the objective was found, if not on the plan alone."""


class Model(ABC, Generic[SettingsT]):
    """Settings and inputs determine a model in full, so a run folder that stores them can rebuild it."""

    settings_type: ClassVar[type[CaseSettings]]
    sense: Literal["max", "min"]
    revision: ClassVar[int] = 0
    """Rises when a correction changes what some settings mean. See `as_solved`."""
    default_gap: ClassVar[float] = 1e-3
    storing_seconds: ClassVar[float] = 5e-4
    """For each scenario, to tabulate, store and audit it. A time limit leaves this much over."""
    why_no_stages: ClassVar[str] = "its decisions do not follow one another in stages. Leave out --method"
    whole_tables: ClassVar[tuple[str, ...]] = ()
    """Small tables that are complete on rank 0 and stored as CSV. Of the others each rank has its own rows."""

    def __init__(self, settings: SettingsT, inputs: Tables) -> None:
        self.settings = settings
        self.inputs = inputs

    @classmethod
    @abstractmethod
    def read_inputs(cls, settings: SettingsT, sources: Sources) -> Tables:
        """Everything that comes from files, cleaned, with text for column names. Raises all faults at once."""

    @classmethod
    def as_solved(cls, settings: SettingsT, revision: int) -> tuple[SettingsT, list[str]]:
        """Settings that mean today what stored ones meant at that revision, and a note for each correction since."""
        return settings, []

    def prepare(self, world: World, clock: Clock, note: Callable[[str], None]) -> None:
        """Collective, before `problem` in a solve: slow work that the ranks can share, and the clock can end."""

    @abstractmethod
    def problem(self) -> Problem:
        """To be minimised, so negated if the sense is `max`."""

    @abstractmethod
    def tabulate(self, plan: Plan, world: World) -> Tables:
        """Collective: this rank's part of the plan as tables. Every rank returns every table, if need be empty."""

    @abstractmethod
    def audit(self, tables: Tables, world: World) -> Audit:
        """Collective: check limits, balance and non-anticipativity, and recompute the objective.

        Every rank gets the whole tables, and its own rows of the others.
        """

    def tabulate_in_pieces(self, plan: Plan, world: World) -> Iterator[Tables]:
        """For plans too large to lay out at once. The first piece is collective, and only it has the whole tables."""
        yield self.tabulate(plan, world)

    def audit_pieces(self, pieces: Iterable[Tables], world: World) -> Audit:
        """Collective. Ranks may have different numbers of pieces."""
        (tables,) = pieces
        return self.audit(tables, world)

    def comparisons(self) -> Mapping[str, CaseSettings]:
        """Variants of the settings, by name, that are solved after the case so that its summary can show them."""
        return {}

    def proof_holds_for(self) -> str | None:
        """What was solved, if it only stands in for the whole problem: a sample, or a reduced tree."""
        return None

    def describe(self) -> dict[str, str]:
        """Facts for `vppdecomp check`."""
        return {}
