"""Checks a scenario's values against the entries of the SMPS files, with none of the solver's arrays."""

from collections.abc import Callable

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.models.base import Tables
from vppdecomp.models.external.tables import WRONG_VARIABLES, Verdict, breaches, variable_faults


class FileJudge:
    def __init__(self, inputs: Tables, outcomes: Callable[[int], Ints]) -> None:
        self._outcomes = outcomes
        self._rows, self._columns, self._stated, self._entries, self._changes = (
            {name: column.to_numpy() for name, column in inputs[table].items()}
            for table in ("rows", "columns", "coefficients", "entries", "changes")
        )
        self._names = inputs["columns"]["name"].tolist()
        self._kinds = self._rows["kind"].astype(str)
        self._entry_kinds = self._entries["kind"].astype(str)
        self._changes_of = inputs["changes"].groupby("outcome").indices
        stages = range(len(inputs["periods"]) - 1)
        self._shared = [np.flatnonzero(self._columns["stage"] == stage) for stage in stages]

    def __call__(self, leaf: int, names: list[str], values: Floats) -> Verdict:
        if names != self._names:
            return WRONG_VARIABLES
        drawn = self._drawn(leaf)
        activity, size = self._activity(drawn, values)
        rhs, ranges = (self._with(drawn, kind, self._rows, "row") for kind in ("rhs", "range"))
        lower, upper = (self._with(drawn, kind, self._columns, "column") for kind in ("lower", "upper"))
        faults = [
            *breaches("row", self._rows["name"].tolist(), activity, self._limits(rhs, ranges), size),
            *variable_faults(names, values, (lower, upper), self._columns["integer"]),
        ]
        objective = np.isin(self._kinds, ("min", "max"))
        shared = self._shared or [np.empty(0, dtype=np.int64)]
        return Verdict(float((activity - rhs)[objective][0]), shared, faults)

    def _drawn(self, leaf: int) -> Floats:
        """The value of each random entry."""
        drawn = self._entries["core"].copy()
        for outcome in self._outcomes(leaf).tolist():
            if (changes := self._changes_of.get(outcome)) is not None:
                drawn[self._changes["entry"][changes]] = self._changes["value"][changes]
        return drawn

    def _with(self, drawn: Floats, kind: str, core: dict, axis: str) -> Floats:
        values, random = core[kind].copy(), self._entry_kinds == kind
        values[self._entries[axis][random]] = drawn[random]
        return values

    def _activity(self, drawn: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Each row's sum, and the size of its terms. A random coefficient adds its change from the core."""
        random = self._entry_kinds == "coefficient"
        rows, columns = (
            np.concatenate([self._stated[axis], self._entries[axis][random]]) for axis in ("row", "column")
        )
        changes = drawn[random] - self._entries["core"][random]
        terms = np.concatenate([self._stated["value"], changes]) * values[columns]
        activity, size = (
            np.bincount(rows, part, len(self._kinds)).astype(float) for part in (terms, np.abs(terms))
        )
        return activity, size

    def _limits(self, rhs: Floats, ranges: Floats) -> tuple[Floats, Floats]:
        lower = np.where(np.isin(self._kinds, ("G", "E")), rhs, -np.inf)
        upper = np.where(np.isin(self._kinds, ("L", "E")), rhs, np.inf)
        for row in np.flatnonzero(~np.isnan(ranges) & np.isfinite(rhs)):
            kind = self._kinds[row]
            if kind == "G" or (kind == "E" and ranges[row] > 0):
                upper[row] = rhs[row] + abs(ranges[row])
            elif kind in ("L", "E"):
                lower[row] = rhs[row] - abs(ranges[row])
        return lower, upper
