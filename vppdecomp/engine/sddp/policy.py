"""A policy: the cuts that price the future, and the decisions that follow from them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.graph import Graph, Paths
from vppdecomp.engine.sddp.cuts import StageCuts
from vppdecomp.engine.sddp.solver import Batch, StageSolver
from vppdecomp.engine.sddp.stages import Stage, split
from vppdecomp.engine.solvers import Solver


class Step(NamedTuple):
    """What some paths observe in one stage."""

    observed: Floats
    values: Floats
    """What that means for the stage's form."""
    rows: Ints
    """Of those two, for each path."""
    nodes: Ints


Observer = Callable[[int, Ints, Ints, Floats], Step]
"""Takes the stage, the paths that are still feasible, and their nodes and states."""


@dataclass(frozen=True, eq=False)
class Walk:
    """A policy's course along some paths, in the stages' units. Arrays are by path and stage."""

    states: list[Floats]
    """Those that come into each stage."""
    nodes: Ints
    """Likewise."""
    observed: list[Floats]
    histories: Ints
    costs: Floats
    futures: Floats
    """The cost to go after each stage, by the cuts."""
    lasted: Ints
    """The number of stages in which each path had a decision."""
    solutions: Floats | None
    """In the path's own columns and units."""
    work: int

    @property
    def is_feasible(self) -> bool:
        return bool((self.lasted == len(self.states)).all())


class PortableCuts(NamedTuple):
    """A stage's part of a policy, in the path's own units."""

    rows: Floats
    """Slopes, a constant, and -1; or 0 for a feasibility cut."""
    nodes: Ints
    last_bound: Ints
    reference: Floats


class CutPolicy:
    """A decision depends only on the state, on what is observed, and on `cuts` and `references`."""

    def __init__(self, graph: Graph, solver: Solver) -> None:
        self.graph = graph
        self.stages, self.money = split(graph)
        self.solvers = [StageSolver(stage.form, solver) for stage in self.stages]
        self.cuts = [StageCuts.none(len(stage.outgoing), stage.chance.node_count) for stage in self.stages]
        self.references = [np.zeros(len(stage.form.incoming)) for stage in self.stages]
        """A typical state for each stage. Decisions start from its basis, which settles ties between them."""

    def portable(self) -> list[PortableCuts]:
        found = []
        for stage, cuts, reference in zip(self.stages, self.cuts, self.references, strict=True):
            rows = cuts.terms.T / self._term_units(stage)
            rows /= np.where(rows[:, -1:] < 0, -rows[:, -1:], 1.0)
            found.append(
                PortableCuts(rows, cuts.nodes, cuts.last_bound, reference * stage.units[: len(reference)])
            )
        return found

    def take_up(self, portable: Sequence[PortableCuts]) -> None:
        for at, (stage, (rows, nodes, last_bound, reference)) in enumerate(
            zip(self.stages, portable, strict=True)
        ):
            cuts = StageCuts.none(len(stage.outgoing), stage.chance.node_count)
            self.cuts[at] = replace(
                cuts.added(rows * self._term_units(stage), nodes, 0), last_bound=last_bound
            )
            self.references[at] = reference / stage.units[: len(reference)]

    def _term_units(self, stage: Stage) -> Floats:
        return np.append(stage.units[stage.outgoing], [1.0, self.money])

    def in_tree(self, stage: int, outcomes: Ints) -> Step:
        chance = self.graph.chances[stage]
        return Step(chance.outcomes, self.stages[stage].form.values, outcomes, chance.nodes[outcomes])

    def in_life(self, stage: int, observed: Floats, before: Ints) -> Step:
        """Values that need not be in the tree. They lead to the node of the nearest outcome after `before`."""
        chance, nodes = self.graph.chances[stage], np.zeros(len(before), dtype=np.int64)
        if chance.node_count > 1:
            branches, spread = chance.branches(before), chance.outcomes.std(axis=0)
            apart = (chance.outcomes[branches.outcomes] - observed[branches.parents]) / np.where(
                spread > 0, spread, 1
            )
            order = np.lexsort((-branches.probabilities, (apart**2).sum(axis=1), branches.parents))
            nodes = chance.nodes[
                branches.outcomes[order[np.searchsorted(branches.parents, np.arange(len(before)))]]
            ]
        return Step(observed, self.stages[stage].values_for(observed), np.arange(len(before)), nodes)

    def decide(self, stage: int, batch: Batch) -> tuple[Floats, Floats, int]:
        """Solutions, objectives that are infinite where there is none, and the work done."""
        solved = self.solvers[stage].decide(self.cuts[stage], batch, self.references[stage])
        self.cuts[stage].note(solved.binding)
        return solved.solutions, solved.objectives, solved.work

    def walk(self, count: int, observe: Observer, keep: bool = False) -> Walk:
        """Paths that have observed the same so far are solved once."""
        length, work = len(self.stages), 0
        nodes, histories = (np.zeros((count, length + 1), dtype=np.int64) for _ in range(2))
        costs, futures, lasted = (
            np.zeros((count, length)),
            np.zeros((count, length)),
            np.zeros(count, np.int64),
        )
        states, observed, going = [np.empty((count, 0))], [], np.arange(count)
        solutions = np.full((count, len(self.graph.path.cost)), np.nan) if keep else None
        for number, stage in enumerate(self.stages):
            step = observe(number, going, nodes[going, number], states[-1][going])
            keys = histories[going, number] * len(step.values) + step.rows
            _, first, twin = np.unique(keys, return_index=True, return_inverse=True)
            batch = Batch(states[-1], going[first], step.values, step.rows[first], step.nodes[first])
            found, objectives, spent = self.decide(number, batch)
            work += spent
            observed.append(np.full((count, step.observed.shape[1]), np.nan))
            observed[-1][going], nodes[going, number + 1] = step.observed[step.rows], step.nodes
            is_solved = objectives[twin] < math.inf
            going, twin = going[is_solved], twin[is_solved]
            histories[going, number + 1], lasted[going] = twin, number + 1
            futures[going, number] = found[twin, -1]
            costs[going, number] = objectives[twin] - found[twin, -1]
            states.append(np.zeros((count, len(stage.outgoing))))
            states[-1][going] = self.states_after(number, found)[twin]
            if solutions is not None:
                solutions[going[:, None], stage.columns[stage.own]] = (
                    found[:, stage.own] * stage.units[stage.own]
                )[twin]
        return Walk(
            states[:-1], nodes[:, :-1], observed, histories[:, 1:], costs, futures, lasted, solutions, work
        )

    def states_after(self, stage: int, solutions: Floats) -> Floats:
        """Within their bounds, which a solution may pass by a solver's tolerance."""
        states = solutions[:, self.stages[stage].outgoing]
        if stage + 1 == len(self.stages):
            return states
        program, held = self.stages[stage + 1].form.program, states.shape[1]
        wider = 1e-6 * (1 + np.abs(states))
        nearest = np.clip(states, program.lower[:held], program.upper[:held])
        # Values that are not in the tree can move a bound, and such a state must stay as it is.
        return np.where(np.abs(nearest - states) <= wider, nearest, states)

    def paths(self, walk: Walk, numbers: Ints, probabilities: Floats) -> Paths:
        assert walk.solutions is not None
        return Paths(numbers, probabilities, walk.observed, walk.solutions, self.money * walk.costs)
