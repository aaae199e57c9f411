"""The program of each SMPS scenario, as a patch of the core."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.numbers import Changes, spans_of
from vppdecomp.engine.problem.program import Program
from vppdecomp.models.base import Tables

_FIELD_OF = {"constant": "offset", "rhs": "row_lower", "range": "row_lower"}


class Patcher:
    """Arrays that hold nothing random are shared by all scenarios, so a solver can keep them loaded."""

    def __init__(self, inputs: Tables) -> None:
        rows, columns, changes = inputs["rows"], inputs["columns"], inputs["changes"]
        kinds = rows["kind"].to_numpy(dtype=str)
        self._objective = int(np.flatnonzero(np.isin(kinds, ("min", "max")))[0])
        self._sign = -1.0 if kinds[self._objective] == "max" else 1.0
        self._kinds = np.delete(kinds, self._objective)
        self._width = len(columns)
        self._keys, cost, values = self._split_coefficients(inputs)
        self._core: dict[str, Floats] = {
            "cost": cost,
            "matrix": values,
            "constant": rows["rhs"].to_numpy()[[self._objective]],
            **{kind: np.delete(rows[kind].to_numpy(), self._objective) for kind in ("rhs", "range")},
            **{kind: columns[kind].to_numpy(copy=True) for kind in ("lower", "upper")},
        }
        self._base = self._core_program(inputs)
        self._places = self._locate(inputs)
        self._defaults = inputs["entries"]["core"].to_numpy()
        self._entries, self._values = changes["entry"].to_numpy(), changes["value"].to_numpy()
        self._starts = np.searchsorted(changes["outcome"].to_numpy(), np.arange(len(inputs["outcomes"]) + 1))

    def program(self, outcomes: Ints) -> Program:
        return self.with_entries(self.entries(outcomes))

    def entries(self, outcomes: Ints) -> Floats:
        """The value of each random entry when these outcomes occur."""
        changes, values = self._changes_of(outcomes)[0], self._defaults.copy()
        values[self._entries[changes]] = self._values[changes]
        return values

    def table(self, outcomes: Ints) -> tuple[Ints, Floats]:
        """The entries that any of these outcomes sets, and their values in each."""
        changes, lengths = self._changes_of(outcomes)
        entries, columns = np.unique(self._entries[changes], return_inverse=True)
        values = np.tile(self._defaults[entries], (len(outcomes), 1))
        values[np.repeat(np.arange(len(outcomes)), lengths), columns] = self._values[changes]
        return entries, values

    def with_entries(self, values: Floats) -> Program:
        return replace(self._base, **self._fields(self._patched(values)))

    def places(self, entries: Ints) -> Ints:
        """Among the program's numbers. That of a right-hand side or a range is its row's lower limit."""
        spans, found = spans_of(self._base), np.zeros(len(self._defaults), dtype=np.int64)
        for kind, (its, places) in self._places.items():
            found[its] = spans[_FIELD_OF.get(kind, kind)].start + places
        return found[entries]

    def changes(self, entries: Ints, others: Floats) -> Callable[[Floats], Changes]:
        """What rows of values of these entries do to the program, while all other entries are as in `others`."""
        spans, places = spans_of(self._base), self.places(entries)
        in_row = (places >= spans["row_lower"].start) & (places < spans["row_lower"].stop)
        rows, position = np.unique(places[in_row] - spans["row_lower"].start, return_inverse=True)
        is_range = np.isin(entries[in_row], self._places.get("range", [[]])[0])
        signs = np.select(
            [places < spans["cost"].stop, places == spans["offset"].start], [self._sign, -self._sign], 1
        )
        stated = self._core | self._patched(others)
        limits = stated["rhs"][rows], stated["range"][rows]
        all_places = np.concatenate(
            [places[~in_row], rows + spans["row_lower"].start, rows + spans["row_upper"].start]
        )

        def change(values: Floats) -> Changes:
            rhs, ranges = (np.tile(part, (len(values), 1)) for part in limits)
            for target, its in ((rhs, ~is_range), (ranges, is_range)):
                target[:, position[its]] = values[:, in_row][:, its]
            return Changes(
                all_places,
                np.hstack([(signs * values)[:, ~in_row], *_row_limits(self._kinds[rows], rhs, ranges)]),
            )

        return change

    def _changes_of(self, outcomes: Ints) -> tuple[Ints, Ints]:
        starts = self._starts[outcomes]
        lengths = self._starts[outcomes + 1] - starts
        return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum()), lengths

    def _patched(self, values: Floats) -> dict[str, Floats]:
        patched = {kind: self._core[kind].copy() for kind in self._places}
        for kind, (entries, places) in self._places.items():
            patched[kind][places] = values[entries]
        return patched

    def _fields(self, data: dict[str, Floats]) -> dict[str, Any]:
        fields: dict[str, Any] = {kind: data[kind] for kind in ("lower", "upper") if kind in data}
        if "cost" in data:
            fields["cost"] = self._sign * data["cost"]
        if "constant" in data:
            fields["offset"] = float(-self._sign * data["constant"][0])
        if "matrix" in data:
            fields["matrix"] = csr_array((data["matrix"], *self._pattern), (len(self._kinds), self._width))
        if "rhs" in data or "range" in data:
            merged = self._core | data
            fields["row_lower"], fields["row_upper"] = _row_limits(
                self._kinds, merged["rhs"], merged["range"]
            )
        return fields

    def _key(self, rows: Ints, columns: Ints) -> Ints:
        return (rows - (rows > self._objective)) * self._width + columns

    def _split_coefficients(self, inputs: Tables) -> tuple[Ints, Floats, Floats]:
        """The matrix's places in row order, which include random ones that the core omits; costs; values."""
        stated, entries = inputs["coefficients"], inputs["entries"]
        rows, columns, values = (stated[name].to_numpy() for name in ("row", "column", "value"))
        priced = rows == self._objective
        random = entries[(entries["kind"] == "coefficient") & (entries["row"] != self._objective)]
        own = self._key(rows[~priced], columns[~priced])
        keys = np.union1d(own, self._key(random["row"].to_numpy(), random["column"].to_numpy()))
        cost, matrix = np.zeros(self._width), np.zeros(len(keys))
        cost[columns[priced]], matrix[np.searchsorted(keys, own)] = values[priced], values[~priced]
        return keys, cost, matrix

    def _core_program(self, inputs: Tables) -> Program:
        columns, row_names = inputs["columns"], inputs["rows"]["name"].tolist()
        del row_names[self._objective]
        starts = np.searchsorted(self._keys, self._width * np.arange(len(row_names) + 1))
        self._pattern = ((self._keys % self._width).astype(np.int32), starts.astype(np.int32))
        stages = range(len(inputs["periods"]) - 1)
        shared = tuple(np.flatnonzero(columns["stage"] == stage) for stage in stages)
        return Program(
            **self._fields(self._core),
            integer=columns["integer"].to_numpy(copy=True),
            shared=shared or (np.empty(0, dtype=np.int64),),
            column_names=columns["name"].tolist(),
            row_names=row_names,
        )

    def _locate(self, inputs: Tables) -> dict[str, tuple[Ints, Ints]]:
        """For each array with random values: which entries go there, and where."""
        kinds = inputs["entries"]["kind"].to_numpy(dtype=str)
        rows, columns = (inputs["entries"][name].to_numpy() for name in ("row", "column"))
        priced, constraints = rows == self._objective, rows - (rows > self._objective)
        choices = {
            "cost": ((kinds == "coefficient") & priced, columns),
            "matrix": (
                (kinds == "coefficient") & ~priced,
                np.searchsorted(self._keys, self._key(rows, columns)),
            ),
            "constant": ((kinds == "rhs") & priced, np.zeros_like(rows)),
            **{kind: ((kinds == kind) & ~priced, constraints) for kind in ("rhs", "range")},
            **{kind: (kinds == kind, columns) for kind in ("lower", "upper")},
        }
        return {
            kind: (np.flatnonzero(its), places[its]) for kind, (its, places) in choices.items() if its.any()
        }


def _row_limits(kinds: np.ndarray, rhs: Floats, ranges: Floats) -> tuple[Floats, Floats]:
    """A range widens an inequality on its open side, and an equation on the side of its sign."""
    equal, stated = kinds == "E", ~np.isnan(ranges) & np.isfinite(rhs)
    reach = np.where(stated, np.abs(ranges), np.where(equal, 0.0, np.inf))
    below = np.where((kinds == "L") | (equal & (ranges < 0)), reach, 0.0)
    above = np.where((kinds == "G") | (equal & (ranges > 0)), reach, 0.0)
    free = (kinds == "N") | np.isinf(rhs)
    level = np.where(free, 0.0, rhs)
    return np.where(free, -np.inf, level - below), np.where(free, np.inf, level + above)
