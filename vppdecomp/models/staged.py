"""What a model adds so that `sddp` can solve it: a policy graph, and the tables of a policy's paths."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.graph import Graph, Paths
from vppdecomp.engine.ranks.world import World
from vppdecomp.models.base import Audit, Model, SettingsT, Tables


class StagedModel(Model[SettingsT], ABC):
    """Its settings have `nested_risk`. Its `problem` raises an `InputError` if the tree is too large to list."""

    step_minutes: float | None = None
    """The length of a stage, if it has one, so that dated records can be fitted to the stages."""

    @property
    @abstractmethod
    def graph(self) -> Graph:
        """Only if there is no `obstacle_to_cuts`."""

    def obstacle_to_cuts(self) -> str | None:
        """Why `sddp` does not suit this case, and what to do about it."""
        return None

    @abstractmethod
    def reason_for_cuts(self, options: Options) -> str | None:
        """Why `auto` takes `sddp`, if it does."""

    @cached_property
    def labels(self) -> tuple[list[str], Floats]:
        """What users call each column of a path within its stage, and the size of its unit in theirs."""
        return list(self.graph.path.column_names), np.ones(len(self.graph.path.cost))

    @abstractmethod
    def tabulate_paths(self, paths: Paths, world: World) -> Iterator[Tables]:
        """Like `tabulate_in_pieces`."""

    @abstractmethod
    def audit_paths(self, pieces: Iterable[Tables], world: World, is_whole: bool) -> Audit:
        """Collective. Its objective is the mean over the paths. If `is_whole`, they are the graph's leaves."""
