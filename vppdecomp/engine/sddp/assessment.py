"""What a policy costs: exactly, on every path of a small tree, or else with an interval, on fresh paths."""

import math
from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.graph import Branches, Graph
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.sddp.policy import CutPolicy, Step, Walk
from vppdecomp.engine.sddp.solver import Batch

MOST_VALUES = 20_000_000
"""Paths times columns, for all paths that are kept for the audit."""
_MOST_HISTORIES = 200_000
_CONFIDENCE = 0.95
_UNTILTED = 0.05
"""Under a risk measure, this share of the draws follows the true probabilities, so that no outcome is left out."""


class Estimate(NamedTuple):
    mean: float = math.inf
    error: float | None = None
    """Half its 95 % interval, or None if it is exact."""

    @classmethod
    def of(cls, samples: Floats) -> "Estimate":
        from scipy.special import stdtrit

        if not np.isfinite(samples).all():
            return cls()
        factor = stdtrit(len(samples) - 1, (1 + _CONFIDENCE) / 2)
        return cls(float(samples.mean()), float(factor * samples.std(ddof=1) / math.sqrt(len(samples))))

    @property
    def worst(self) -> float:
        return self.mean + (self.error or 0.0)


def can_run_every_path(graph: Graph) -> bool:
    is_small = graph.leaves * len(graph.path.cost) <= MOST_VALUES and sum(graph.widths) <= _MOST_HISTORIES
    return is_small or not graph.shares_cuts


def run_every_path(policy: CutPolicy, world: World, keep: bool) -> tuple[Walk, Ints, Floats, Estimate]:
    """Collective: this rank's walk, with its leaves and their probabilities, and the policy's exact cost."""
    graph = policy.graph
    leaves = world.stretch(graph.leaves)
    outcomes, probabilities = graph.listed(leaves)
    walk = policy.walk(
        len(leaves), lambda stage, paths, *_: policy.in_tree(stage, outcomes[stage, paths]), keep
    )
    if world.any(not walk.is_feasible):
        return walk, leaves, probabilities, Estimate()
    if graph.risk is None:
        return (
            walk,
            leaves,
            probabilities,
            Estimate(policy.money * world.total(probabilities * walk.costs.sum(axis=1))),
        )
    costs = np.vstack(world.gather_all(walk.costs))
    histories = graph.histories(np.arange(graph.leaves))
    to_come: np.ndarray = np.zeros(graph.leaves)
    for stage, level in reversed(list(enumerate(graph.levels))):
        values = costs[np.unique(histories[stage], return_index=True)[1], stage] + to_come
        to_come = np.bincount(
            level.parents, graph.risk.weigh(values, level.probabilities, level.parents)[0] * values
        )
    return walk, leaves, probabilities, Estimate(policy.money * float(to_come[0]))


def run_drawn_paths(policy: CutPolicy, draws: Floats, keep: bool = False) -> Walk:
    """`draws` are by path and stage, from 0 up to 1."""

    def observe(stage: int, paths: Ints, nodes: Ints, states: Floats) -> Step:
        branches = policy.graph.chances[stage].branches(nodes)
        return policy.in_tree(stage, branches.outcomes[branches.pick(draws[paths, stage])])

    return policy.walk(len(draws), observe, keep)


def estimate_on_paths(policy: CutPolicy, draws: Floats, keep: bool = False) -> tuple[Walk, Floats, int]:
    """The walk, an estimate of the policy's cost from each path, and the work done.

    At each state that a path visits, all outcomes are solved. The luck of the path's own outcome, by the cuts, has a
    mean of exactly zero, and is taken off its cost. What is left varies about as much as the gap is wide.

    Under a nested risk measure, paths are drawn mostly by its weights. The mean is then at least the policy's measure,
    by Jensen's inequality, and comes down to it as the cuts become exact.
    """
    count, length = draws.shape
    risk, work = policy.graph.risk, [0]
    means, own, thresholds, ratios = (np.zeros((count, length)) for _ in range(4))

    def observe(stage: int, paths: Ints, nodes: Ints, states: Floats) -> Step:
        chance, form = policy.graph.chances[stage], policy.stages[stage].form
        branches = chance.branches(nodes)
        parents, outcomes, weights = branches
        batch = Batch(states, parents, form.values, outcomes, chance.nodes[outcomes])
        solved = policy.solvers[stage].solve(policy.cuts[stage], batch, whole=True)
        policy.cuts[stage].note(solved.binding)
        work[0] += solved.work
        fails = np.bincount(parents, solved.objectives == math.inf, len(paths)) > 0
        values, drawn_by = np.where(fails[parents], 0.0, solved.objectives), weights
        if risk is not None and len(paths):
            weights, thresholds[paths, stage] = risk.weigh(values, branches.probabilities, parents)
            drawn_by = (1 - _UNTILTED) * weights + _UNTILTED * branches.probabilities
        picked = Branches(parents, outcomes, drawn_by).pick(draws[paths, stage])
        means[paths, stage] = np.where(fails, math.inf, np.bincount(parents, weights * values, len(paths)))
        own[paths, stage], ratios[paths, stage] = values[picked], (branches.probabilities / drawn_by)[picked]
        return policy.in_tree(stage, outcomes[picked])

    walk = policy.walk(count, observe, keep)
    to_come = np.where(walk.lasted == length, 0.0, math.inf)
    for stage in reversed(range(length)):
        real, foreseen = walk.costs[:, stage] + to_come, own[:, stage]
        if risk is not None:
            with np.errstate(invalid="ignore"):
                real, foreseen = (risk.loss(costs, thresholds[:, stage]) for costs in (real, foreseen))
        to_come = means[:, stage] + np.where(
            np.isfinite(real), ratios[:, stage] * (np.nan_to_num(real) - foreseen), math.inf
        )
    return walk, policy.money * to_come, work[0] + walk.work
