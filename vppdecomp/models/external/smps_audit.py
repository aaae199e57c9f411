"""Checks a scenario's values against the entries of the SMPS files, with none of the solver's arrays."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from vppdecomp.arrays import Floats, Ints
from vppdecomp.models.base import Tables
from vppdecomp.models.external.tables import (
    WRONG_VARIABLES,
    ScenarioCheck,
    first_breach,
    first_variable_faults,
)


class FileJudge:
    def __init__(self, inputs: Tables) -> None:
        self._rows, self._columns, stated, self._entries, self._changes = (
            {name: column.to_numpy() for name, column in inputs[table].items()}
            for table in ("rows", "columns", "coefficients", "entries", "changes")
        )
        self._names = inputs["columns"]["name"].tolist()
        self._kinds = self._rows["kind"].astype(str)
        self._entry_kinds = self._entries["kind"].astype(str)
        self._inputs, self._random = inputs, self._entry_kinds == "coefficient"
        shape, random_rows = (len(self._kinds), len(self._names)), self._entries["row"][self._random]
        self._stated = csr_array((stated["value"], (stated["row"], stated["column"])), shape=shape)
        count = len(random_rows)
        self._rows_of_random = csr_array(
            (np.ones(count), (random_rows, np.arange(count))), shape=(shape[0], count)
        )
        stages = range(len(inputs["periods"]) - 1)
        self._shared = [np.flatnonzero(self._columns["stage"] == stage) for stage in stages]

    def verdict(
        self, outcomes: Callable[[int], Ints], leaf: int, names: list[str], values: Floats
    ) -> ScenarioCheck:
        if names != self._names:
            return WRONG_VARIABLES
        objectives, faults = self.judge(self._drawn(outcomes(leaf))[None], values[None])
        shared = self._shared or [np.empty(0, dtype=np.int64)]
        return ScenarioCheck(float(objectives[0]), shared, [fault for _, fault in faults])

    def judge(self, drawn: Floats, values: Floats) -> tuple[Floats, list[tuple[int, str]]]:
        """Both have a row for each scenario. Returns their objectives, and the first faults with their scenarios."""
        activity, size = self._activity(drawn, values)
        rhs, ranges = (self._with(drawn, kind, self._rows, "row") for kind in ("rhs", "range"))
        lower, upper = (self._with(drawn, kind, self._columns, "column") for kind in ("lower", "upper"))
        faults = [
            *first_breach("row", self._rows["name"], activity, self._limits(rhs, ranges), size),
            *first_variable_faults(self._names, values, (lower, upper), self._columns["integer"]),
        ]
        objective = np.flatnonzero(np.isin(self._kinds, ("min", "max")))[0]
        return activity[:, objective] - rhs[:, objective], faults

    @cached_property
    def _changes_of(self) -> dict[int, Ints]:
        return self._inputs["changes"].groupby("outcome").indices

    def _drawn(self, outcomes: Ints) -> Floats:
        """The value of each random entry."""
        drawn = self._entries["core"].copy()
        for outcome in outcomes.tolist():
            if (changes := self._changes_of.get(outcome)) is not None:
                drawn[self._changes["entry"][changes]] = self._changes["value"][changes]
        return drawn

    def _with(self, drawn: Floats, kind: str, core: dict, axis: str) -> Floats:
        random = self._entry_kinds == kind
        if not random.any():
            return core[kind][None]
        values = np.tile(core[kind], (len(drawn), 1))
        values[:, self._entries[axis][random]] = drawn[:, random]
        return values

    def _activity(self, drawn: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Each row's sum, and the size of its terms. A random coefficient adds its change from the core."""
        random, by_column = self._random, np.ascontiguousarray(values.T)
        terms = (drawn[:, random] - self._entries["core"][random]).T * by_column[
            self._entries["column"][random]
        ]
        activity = self._stated @ by_column + self._rows_of_random @ terms
        return activity.T, (abs(self._stated) @ np.abs(by_column) + self._rows_of_random @ np.abs(terms)).T

    def _limits(self, rhs: Floats, ranges: Floats) -> tuple[Floats, Floats]:
        kinds, stated = self._kinds, ~np.isnan(ranges) & np.isfinite(rhs)
        rises = stated & ((kinds == "G") | ((kinds == "E") & (ranges > 0)))
        falls = stated & ~rises & np.isin(kinds, ("L", "E"))
        with np.errstate(invalid="ignore"):
            lower = np.where(falls, rhs - np.abs(ranges), np.where(np.isin(kinds, ("G", "E")), rhs, -np.inf))
            upper = np.where(rises, rhs + np.abs(ranges), np.where(np.isin(kinds, ("L", "E")), rhs, np.inf))
        return lower, upper
