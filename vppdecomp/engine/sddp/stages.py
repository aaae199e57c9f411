"""Cuts a path's program into stages, finds the state between them, and restates them in units near 1."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.graph import Chance, Graph, stages_in_use
from vppdecomp.engine.problem.magnitudes import NO_LIMIT, magnitudes
from vppdecomp.engine.problem.numbers import numbers_of, owners, spans_of, with_numbers
from vppdecomp.engine.problem.program import Program


@dataclass(frozen=True, eq=False)
class Form:
    """A program to which cuts apply, and the numbers that outcomes change in it."""

    program: Program
    incoming: Ints
    """Columns that are fixed at the state. Until then, their bounds hold for any state that can come in."""
    cut_columns: Ints
    """For each copy of the outgoing state: its columns, one that weighs a cut's constant, and the cost to go."""
    places: Ints
    values: Floats
    """By outcome and place."""

    def program_at(self, state: Floats, values: Floats) -> Program:
        numbers = numbers_of(self.program)
        numbers[self.places] = values
        return with_numbers(self.program, numbers).fixed(self.incoming, state)


@dataclass(frozen=True, eq=False)
class Stage:
    chance: Chance
    form: Form
    columns: Ints
    """The path's column for each of the form's, but for the last two, which are there for the cuts."""
    units: Floats
    """Of those columns."""
    paid: Floats
    """For each place, the part of its number that an earlier stage pays."""
    factors: Floats
    """For each place, from the path's units to the form's."""

    @property
    def outgoing(self) -> Ints:
        return self.form.cut_columns[0, :-2]

    @cached_property
    def own(self) -> slice:
        """The columns that are decided here."""
        return slice(len(self.form.incoming), len(self.columns))

    def values_for(self, observed: Floats) -> Floats:
        return _restated(self.chance.changes(observed).values - self.paid, self.factors)


def split(graph: Graph) -> tuple[list[Stage], float]:
    """The stages, and their unit of money."""
    splitter = _Splitter(graph)
    return [splitter.stage(number) for number in range(len(graph.chances))], splitter.money


class _Splitter:
    """The state is the columns of earlier stages that a later row or cost uses."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._path = graph, graph.path.with_whole_bounds()
        path, (places, known) = self._path, graph.random_places
        self._spans, self._numbers = spans_of(path), numbers_of(path)
        self._row_stages = stages_in_use(path, graph.column_stages, places, known)[0]
        rows, columns = owners(path)
        self._last_use, entries = graph.column_stages.copy(), self._spans["matrix"]
        np.maximum.at(self._last_use, columns[entries], self._row_stages[rows[entries]])
        np.maximum.at(self._last_use, places[places < len(path.cost)], known[places < len(path.cost)])
        typical, least, most = (self._numbers.copy() for _ in range(3))
        for changed, values in (chance.outcome_changes for chance in graph.chances):
            typical[changed] = values[np.abs(values).argmax(axis=0), np.arange(len(changed))]
            least[changed], most[changed] = values.min(axis=0), values.max(axis=0)
        self._domain = least[self._spans["lower"]], most[self._spans["upper"]]
        program = with_numbers(path, typical)
        self._units, row_units = (np.exp2(np.round(sizes)) for sizes in magnitudes(program))
        self._units[path.integer] = 1.0
        terms = np.abs(program.cost * self._units)
        self.money = float(np.exp2(np.round(np.log2(np.median(terms[terms > 0]))))) if terms.any() else 1.0
        per_unit = self._units[columns[entries]] / row_units[rows[entries]]
        self._factors = np.concatenate(
            [
                self._units / self.money,
                *[1 / self._units] * 2,
                *[1 / row_units] * 2,
                per_unit,
                [1 / self.money],
            ]
        )

    def stage(self, number: int) -> Stage:
        path, stages, spans, chance = (
            self._path,
            self._graph.column_stages,
            self._spans,
            self._graph.chances[number],
        )
        incoming = np.flatnonzero((stages < number) & (self._last_use >= number))
        columns = np.concatenate([incoming, np.flatnonzero(stages == number)])
        rows = np.flatnonzero(self._row_stages == number)
        starts, width, held = path.matrix.indptr, len(columns), len(incoming)
        lengths = starts[rows + 1] - starts[rows]
        entries = np.repeat(starts[rows] - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
        # Each number of the stage, as a place in the path's. The two columns for the cuts are set below.
        padded = np.append(columns, [0, 0])
        parts = (padded, padded, padded, rows, rows, entries, np.zeros(1, dtype=np.int64))
        sources = np.concatenate(
            [span.start + part for span, part in zip(spans.values(), parts, strict=True)]
        )
        local = _positions(columns, path.matrix.indices[entries])
        matrix = csr_array(
            (np.zeros(len(local)), local, np.append(0, np.cumsum(lengths))), (len(rows), width + 2)
        )
        integer = np.concatenate([np.zeros(held, dtype=bool), path.integer[columns[held:]], [False, False]])
        blank = Program(*[np.zeros(width + 2)] * 3, integer, matrix, *[np.zeros(len(rows))] * 2)  # type: ignore[call-arg,arg-type]
        numbers, paid = self._numbers[sources], np.zeros(len(sources))
        paid[:held], paid[-1] = numbers[:held], numbers[-1] * (number > 0)
        for name, limits in zip(("lower", "upper"), self._domain, strict=True):
            numbers[spans_of(blank)[name]][:held] = limits[incoming]
        program = with_numbers(blank, _restated(numbers - paid, self._factors[sources]))
        future = 0.0 if number == len(self._graph.chances) - 1 else np.inf
        program.cost[width:], program.lower[width:], program.upper[width:] = (0, 1), (1, -future), (1, future)
        for start in range(0, 3 * (width + 2), width + 2):
            sources[start + width : start + width + 2] = -1
        places = _positions(sources, chance.outcome_changes.places)
        outgoing = _positions(columns, np.sort(columns[self._last_use[columns] > number]))
        factors = self._factors[sources[places]]
        values = _restated(chance.outcome_changes.values - paid[places], factors)
        named = replace(program, column_names=[path.column_names[column] for column in columns.tolist()])
        form = Form(named, np.arange(held), np.append(outgoing, [width, width + 1])[None], places, values)
        return Stage(chance, form, columns, self._units[columns], paid[places], factors)


def _restated(numbers: Floats, factors: Floats) -> Floats:
    return np.where(np.abs(numbers) < NO_LIMIT, numbers * factors, np.copysign(np.inf, numbers))


def _positions(members: Ints, wanted: Ints) -> Ints:
    order = np.argsort(members)
    return order[np.searchsorted(members[order], wanted)]
