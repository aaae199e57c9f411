"""A multistage problem as a policy graph, whose tree is never listed."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.numbers import Changes, digest, numbers_of, owners, spans_of
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.risk import NestedRisk

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Chance:
    """What may be observed at the start of a stage.

    Each outcome leads to a node, which holds all that the past says about later outcomes. Independent stages have
    one node each, a Markov chain has one for each regime, and a listed tree one for each outcome.
    """

    observed: Sequence[str]
    outcomes: Floats
    """By outcome and observed name."""
    changes: Callable[[Floats], Changes]
    """To the path's program, for rows like those of `outcomes`. The places are always the same."""
    transitions: "csr_array"
    """Probabilities by the last stage's node and outcome. Its entries are positive, and each row sums to 1."""
    nodes: Ints
    """Of each outcome."""
    node_names: Sequence[str] = ()
    """If users know the nodes by name."""

    @classmethod
    def independent(
        cls,
        observed: Sequence[str],
        outcomes: Floats,
        changes: Callable[[Floats], Changes],
        probabilities: Floats,
    ) -> "Chance":
        zeros = np.zeros(len(outcomes), dtype=np.int64)
        return cls(
            observed, outcomes, changes, transitions(zeros, np.arange(len(outcomes)), probabilities), zeros
        )

    @classmethod
    def listed(
        cls,
        observed: Sequence[str],
        by_leaf: Floats,
        changes: Callable[[Floats], Changes],
        nodes: tuple[Ints, Ints],
        probabilities: Floats,
    ) -> "Chance":
        """From what each leaf of a tree observes, its nodes in the last stage and in this one, and its probability."""
        before, now = nodes
        first = np.unique(now, return_index=True)[1]
        given = np.bincount(now, probabilities) / np.bincount(before, probabilities)[before[first]]
        own = np.arange(len(first))
        return cls(observed, by_leaf[first], changes, transitions(before[first], own, given), own)

    @cached_property
    def node_count(self) -> int:
        return int(self.nodes.max()) + 1

    @cached_property
    def outcome_changes(self) -> Changes:
        return self.changes(self.outcomes)

    def branches(self, nodes: Ints) -> "Branches":
        """All that can follow each of these nodes of the last stage."""
        starts = self.transitions.indptr
        counts = starts[nodes + 1] - starts[nodes]
        parents = np.repeat(np.arange(len(nodes)), counts)
        entries = (starts[nodes] - np.cumsum(counts) + counts)[parents] + np.arange(len(parents))
        return Branches(
            parents, self.transitions.indices[entries].astype(np.int64), self.transitions.data[entries]
        )


def transitions(nodes: Ints, outcomes: Ints, probabilities: Floats) -> "csr_array":
    from scipy.sparse import csr_array

    return csr_array((probabilities, (nodes, outcomes)))


class Branches(NamedTuple):
    """Outcomes, in the order of their parents."""

    parents: Ints
    outcomes: Ints
    probabilities: Floats
    """Given the parent."""

    def take(self, rows: Ints) -> "Branches":
        return Branches(self.parents[rows], self.outcomes[rows], self.probabilities[rows])

    def pick(self, draws: Floats) -> Ints:
        """A branch for each parent, by its draw from 0 up to 1."""
        covered, parents = np.cumsum(self.probabilities), np.arange(len(draws))
        first, end = (np.searchsorted(self.parents, parents, side) for side in ("left", "right"))  # type: ignore[call-overload]
        start = covered[first] - self.probabilities[first]
        return np.clip(np.searchsorted(covered, start + draws, side="right"), first, end - 1)


@dataclass(frozen=True, eq=False)
class Graph:
    """Minimise the expected cost of a path, or with `risk`, the nested measure of its stages' costs."""

    path: Program
    """The program of one whole path, but for the numbers that its outcomes change."""
    column_stages: Ints
    chances: Sequence[Chance]
    """One for each stage."""
    risk: NestedRisk | None = None

    @cached_property
    def random_places(self) -> tuple[Ints, Ints]:
        """The path's numbers that outcomes change, and the stage that changes each."""
        places = [chance.outcome_changes.places for chance in self.chances]
        return np.concatenate(places), np.repeat(np.arange(len(places)), list(map(len, places)))

    @cached_property
    def fingerprint(self) -> str:
        """While it is the same, stored cuts stay proven."""
        path, risk = self.path, self.risk
        numbers = [
            numbers_of(path),
            path.integer,
            path.matrix.indices,
            path.matrix.indptr,
            self.column_stages,
        ]
        for chance in self.chances:
            table = chance.transitions
            numbers += [*chance.outcome_changes, chance.nodes, table.data, table.indices, table.indptr]
        return digest("\n".join(path.column_names), [*numbers, () if risk is None else astuple(risk)])

    def misplaced(self) -> str | None:
        """Tells of a random number that is used in another stage than the one that observes it."""
        places, known = self.random_places
        used = stages_in_use(self.path, self.column_stages, places, known)[1]
        for at in np.flatnonzero(used != known)[:1].tolist():
            row, column = (int(found[places[at]]) for found in owners(self.path))
            name = self.path.row_names[row] if row >= 0 else self.path.column_names[column]
            return (
                f"{name} belongs to stage {used[at] + 1}, but holds what is observed in stage {known[at] + 1}"
            )
        return None

    @cached_property
    def widths(self) -> list[int]:
        """The number of histories up to each stage. These may pass any machine integer."""
        arriving, widths = [1], []
        for chance in self.chances:
            branches, after = chance.branches(np.arange(len(arriving))), [0] * chance.node_count
            links = np.unique(
                branches.parents * len(after) + chance.nodes[branches.outcomes], return_counts=True
            )
            for link, count in zip(*(part.tolist() for part in links), strict=True):
                after[link % len(after)] += count * arriving[link // len(after)]
            arriving = after
            widths.append(sum(after))
        return widths

    @property
    def leaves(self) -> int:
        return self.widths[-1]

    @property
    def shares_cuts(self) -> bool:
        """Whether any two histories meet in one node before the last stage."""
        return self.widths[:-1] != [chance.node_count for chance in self.chances[:-1]]

    @cached_property
    def levels(self) -> list[Branches]:
        """The histories up to each stage, depth first. Only for a tree that is small enough to list."""
        nodes, levels = np.zeros(1, dtype=np.int64), []
        for chance in self.chances:
            levels.append(chance.branches(nodes))
            nodes = chance.nodes[levels[-1].outcomes]
        return levels

    def histories(self, leaves: Ints) -> Ints:
        """Positions in `levels`, by stage and leaf."""
        found = [leaves]
        for level in self.levels[:0:-1]:
            found.append(level.parents[found[-1]])
        return np.array(found[::-1])

    def listed(self, leaves: Ints) -> tuple[Ints, Floats]:
        """The outcomes by stage and leaf, and each leaf's probability."""
        steps = list(zip(self.levels, self.histories(leaves), strict=True))
        outcomes = np.array([level.outcomes[at] for level, at in steps])
        return outcomes, np.prod([level.probabilities[at] for level, at in steps], axis=0)


@dataclass(frozen=True, eq=False)
class Paths:
    """What a policy did on the paths that one rank holds."""

    numbers: Ints
    probabilities: Floats
    observed: Sequence[Floats]
    """For each stage, by path and name."""
    solutions: Floats
    """By path and column of the path's program."""
    costs: Floats
    """By path and stage."""
    is_whole: bool = False
    """Whether the numbers are those of the graph's leaves, and all ranks together hold them all."""

    @classmethod
    def join(cls, parts: Sequence["Paths"]) -> "Paths":
        return cls(
            np.concatenate([part.numbers for part in parts]),
            np.concatenate([part.probabilities for part in parts]),
            [np.vstack(stage) for stage in zip(*(part.observed for part in parts), strict=True)],
            np.vstack([part.solutions for part in parts]),
            np.vstack([part.costs for part in parts]),
        )

    def take(self, rows: Ints | slice) -> "Paths":
        observed = [values[rows] for values in self.observed]
        return Paths(
            self.numbers[rows],
            self.probabilities[rows],
            observed,
            self.solutions[rows],
            self.costs[rows],
        )


def stages_in_use(path: Program, column_stages: Ints, places: Ints, known: Ints) -> tuple[Ints, Ints]:
    """The stage of each row, and that in which each of these numbers is used, given when it is first known."""
    rows, columns = owners(path)
    row_stages, in_matrix = np.zeros(path.matrix.shape[0] + 1, dtype=np.int64), spans_of(path)["matrix"]
    np.maximum.at(row_stages, rows[in_matrix], column_stages[columns[in_matrix]])
    np.maximum.at(row_stages, rows[places], known)
    of_column = np.append(column_stages, 0)[columns[places]]
    is_bound = (rows[places] < 0) & (columns[places] >= 0) & (places >= len(path.cost))
    used = np.where(rows[places] >= 0, row_stages[rows[places]], np.maximum(known, of_column))
    return row_stages[:-1], np.where(is_bound, of_column, used)
