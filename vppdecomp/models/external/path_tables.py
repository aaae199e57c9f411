"""The tables of a policy's paths for a problem known only as variables and rows, and the common part of their audit."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from vppdecomp.arrays import Floats, Ints
from vppdecomp.assets.checks import TOLERANCE, Checks
from vppdecomp.engine.problem.graph import Graph, Paths
from vppdecomp.engine.ranks.world import World
from vppdecomp.models.base import Audit, Tables
from vppdecomp.models.external.tables import WRONG_VARIABLES, breaches

_VALUES_IN_A_PIECE = 1_000_000

PathJudge = Callable[[Floats, Floats], tuple[Floats, list[tuple[int, str]]]]
"""From all that some paths observed and their variables' values: their objectives, and faults by path."""


def tabulate_paths(
    graph: Graph, names: Sequence[str], sense: str, paths: Paths, name_of: Callable[[int], str], world: World
) -> Iterator[Tables]:
    """Stages count from 1. `first_stage` is empty if that stage has several outcomes."""
    decided = np.flatnonzero((graph.column_stages == 0) & (len(graph.chances[0].outcomes) == 1))
    first = next(found for found in world.gather_all(paths.solutions[:1, decided]) if len(found))[0]
    variables, observed, size = _codes(names), _observed(graph), max(_VALUES_IN_A_PIECE // len(names), 1)
    tables = {
        "first_stage": pd.DataFrame(
            {"variable": pd.array(np.array(names)[decided], "string"), "value": first + 0.0}
        )
    }
    for start in range(0, max(len(paths.numbers), 1), size):
        part = paths.take(slice(start, start + size))
        scenarios = {
            "scenario": part.numbers,
            "name": pd.array([name_of(number) for number in part.numbers.tolist()], "string"),
            "probability": part.probabilities,
            "objective": (-1 if sense == "max" else 1) * part.costs.sum(axis=1) + 0.0,
        }
        yield tables | {
            "scenarios": pd.DataFrame(scenarios),
            "variables": _long(part.numbers, graph.column_stages, "variable", variables, part.solutions),
            "observations": _long(part.numbers, observed[0], "name", observed[1], np.hstack(part.observed)),
        }
        tables = {}


def audit_paths(
    graph: Graph,
    names: Sequence[str],
    judge: PathJudge,
    pieces: Iterable[Tables],
    world: World,
    is_whole: bool,
) -> Audit:
    faults, terms, weights, first = [], [np.empty(0)], [np.empty(0)], None
    agreement, variables, observed = _Agreement(graph, is_whole), _codes(names), _observed(graph)[1]
    for tables in pieces:
        first, scenarios = tables.get("first_stage", first), tables["scenarios"]
        numbers, probabilities = scenarios["scenario"].to_numpy(), scenarios["probability"].to_numpy()
        values = _grid(tables["variables"], numbers, "variable", variables)
        seen = _grid(tables["observations"], numbers, "name", observed)
        if values is None or seen is None:
            faults += WRONG_VARIABLES.faults
            continue
        objectives, found = judge(seen, values)
        checks = Checks(lambda at, numbers=numbers: f"scenario {numbers[at[0]]}")  # type: ignore[misc]
        checks.equal("the objective", scenarios["objective"].to_numpy(), objectives)
        if is_whole:
            outcomes, expected = graph.listed(numbers)
            checks.equal("the probability", probabilities, expected)
            drawn = np.hstack(
                [chance.outcomes[own] for chance, own in zip(graph.chances, outcomes, strict=True)]
            )
            checks.at_most("an observation that is not the tree's", seen != drawn, 0)
        if first is not None and len(first) and len(values):
            decided = values[0, graph.column_stages == 0]
            stated = first["value"].to_numpy(dtype=float)
            faults += breaches(
                "in first_stage,", first["variable"].tolist(), stated, (decided, decided), np.abs(decided)
            )
        faults += [*(f"scenario {numbers[path]}: {fault}" for path, fault in found), *checks.faults]
        if is_whole or first is not None:
            agreement.add(numbers, values)
        terms.append(probabilities * objectives)
        weights.append(probabilities)
    if abs(world.total(np.concatenate(weights)) - 1) > 1e-9:
        faults.append("the probabilities of the paths do not sum to 1")
    return Audit(world.total(np.concatenate(terms)), faults + agreement.faults(names, world))


class _Agreement:
    """Paths with one history must take the same decisions. In a sample, only the first stage is sure to be shared."""

    def __init__(self, graph: Graph, is_whole: bool) -> None:
        self._graph, self._is_whole = graph, is_whole
        widths = graph.widths[:-1] if is_whole else [1] * (graph.widths[0] == 1)
        self._columns = [np.flatnonzero(graph.column_stages == stage) for stage in range(len(widths))]
        self._extremes = [
            np.full((2, width, len(own)), -np.inf) for width, own in zip(widths, self._columns, strict=True)
        ]

    def add(self, numbers: Ints, values: Floats) -> None:
        histories = self._graph.histories(numbers) if self._is_whole else 0 * numbers[None]
        for nodes, columns, extremes in zip(histories, self._columns, self._extremes, strict=False):
            starts = np.flatnonzero(np.diff(nodes, prepend=-1))
            for side, signed in zip(extremes, (values[:, columns], -values[:, columns]), strict=True):
                np.maximum.at(
                    side, nodes[starts], np.maximum.reduceat(signed, starts) if len(starts) else signed
                )

    def faults(self, names: Sequence[str], world: World) -> list[str]:
        found = []
        for stage, (columns, extremes) in enumerate(zip(self._columns, self._extremes, strict=True)):
            highest, negated_lowest = world.max(extremes)
            spread = highest + negated_lowest
            for node, column in np.argwhere(spread > TOLERANCE * (1 + 0.1 * np.abs(highest)))[:1]:
                name = names[columns[column]]
                found.append(
                    f"{name} differs by {spread[node, column]:.3g} among scenarios that share stage {stage + 1}"
                )
        return found


def _observed(graph: Graph) -> tuple[Ints, pd.Categorical]:
    counts = [len(chance.observed) for chance in graph.chances]
    names = [name for chance in graph.chances for name in chance.observed]
    return np.repeat(np.arange(len(counts)), counts), _codes(names)


def _codes(names: Sequence[str]) -> pd.Categorical:
    """Millions of rows repeat these names."""
    codes, distinct = pd.factorize(np.array(names, dtype=object))
    return pd.Categorical.from_codes(codes, pd.Index(distinct, dtype=str))


def _long(numbers: Ints, stages: Ints, label: str, names: pd.Categorical, values: Floats) -> pd.DataFrame:
    columns = {
        "scenario": np.repeat(numbers, len(stages)),
        "stage": np.tile(stages + 1, len(numbers)),
        label: pd.Categorical.from_codes(
            np.tile(names.codes, len(numbers)), dtype=names.dtype, validate=False
        ),
        "value": values.ravel() + 0.0,
    }
    return pd.DataFrame(columns, copy=False)


def _grid(table: pd.DataFrame, numbers: Ints, label: str, names: pd.Categorical) -> Floats | None:
    """The values by path and name, or None if the table does not hold just those."""
    shape = (len(numbers), len(names))
    if len(table) != shape[0] * shape[1]:
        return None
    codes = table[label].astype("category").cat.set_categories(names.categories).cat.codes.to_numpy()
    fits = (codes.reshape(shape) == names.codes).all() and (
        table["scenario"].to_numpy().reshape(shape) == numbers[:, None]
    ).all()
    return table["value"].to_numpy().reshape(shape) if fits else None
