"""What the robust models share: each is one program, and all of its tables are small."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vppdecomp.arrays import Floats
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.problem.template import Template
from vppdecomp.engine.ranks.world import World
from vppdecomp.errors import InputError
from vppdecomp.models.base import Model, SettingsT, Tables

# Published signals overshoot by a rounding error.
_OVERSHOOT = 0.01

Values = Callable[[Any], Floats]
"""Gives the solved values of a Pyomo variable, in the order of its index."""


class RobustModel(Model[SettingsT]):
    # A cent in a million.
    default_gap = 1e-9

    @abstractmethod
    def formulate(self) -> Any:
        """The Pyomo model."""

    @abstractmethod
    def lay_out(self, model: Any, values: Values) -> Tables:
        """The solution as tables."""

    @cached_property
    def _compiled(self) -> tuple[Any, Template]:
        model = self.formulate()
        return model, Template(model)

    def problem(self) -> Problem:
        return Problem.single(self._compiled[1].program(), light=True)

    def tabulate(self, plan: Plan, world: World) -> Tables:
        model, template = self._compiled
        (solution,) = (found for held in world.gather_all(list(plan.solutions)) for found in held)
        # Rounding drops the solver's noise, and adding zero its negative zeros.
        return self.lay_out(model, lambda variable: solution[template.columns(variable)].round(12) + 0.0)


def columns_by(table: pd.DataFrame, index: str, length: int, names: Sequence[str]) -> Floats:
    """A row for each named column, in the order of `index`. A missing row gives NaN, which fails audits."""
    ordered = table.drop_duplicates(index, keep=False).set_index(index).reindex(np.arange(length))
    return ordered[list(names)].to_numpy(dtype=float).T


def checked_share(values: Floats, least: float, place: str) -> Floats:
    if values.min() < least - _OVERSHOOT or values.max() > 1 + _OVERSHOOT:
        raise InputError(
            f"{place}: runs from {values.min():.4g} to {values.max():.4g}, but must be a share from "
            f"{least:g} to 1; rescale it, or choose another column"
        )
    return values.clip(least, 1)
