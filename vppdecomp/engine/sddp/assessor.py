"""How many paths a policy is assessed on, during a solve and at its end."""

import math
from dataclasses import replace

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.engine.problem.graph import Paths
from vppdecomp.engine.ranks.clock import signalled
from vppdecomp.engine.sddp.assessment import (
    MOST_VALUES,
    Estimate,
    can_run_every_path,
    estimate_on_paths,
    run_drawn_paths,
    run_every_path,
)
from vppdecomp.engine.sddp.cuts import StageCuts
from vppdecomp.engine.sddp.policy import Walk
from vppdecomp.engine.sddp.search import PolicySearch, Purpose

FEWEST_PATHS = 32
FINAL_SHARE = 0.08
"""Of the training's work or of the time limit, for the final estimate."""
FREE_WORK = 5e8
"""About half a second, which is spent on a narrower interval however short the training was."""
_FEWEST_TO_STOP = 200
"""A smaller sample can miss the rare paths that cost most, and so look better than it is."""
_MOST_PATHS = 5000


class Assessor:
    """Its methods are collective, and enter what they find in the search."""

    def __init__(self, search: PolicySearch) -> None:
        self._search, self._policy, self._world = search, search.policy, search.world
        graph = search.policy.graph
        self.is_exact = can_run_every_path(graph)
        branches = sum(chance.transitions.nnz / chance.transitions.shape[0] for chance in graph.chances)
        self.tree_paths = sum(graph.widths) / branches if self.is_exact else math.inf
        """The number of paths, with all outcomes solved at each stage, that equals one run of the whole tree."""
        self.path_work = self.path_seconds = 0.0
        self._has_sampled = False
        self._best: tuple[float, list[StageCuts], list[Floats]] | None = None

    def guess_cost(self, paths: int, work: float, seconds: float) -> None:
        """Until the first estimate, a path is taken to cost what it does in training."""
        if not self._has_sampled:
            self.path_work, self.path_seconds = work / paths, seconds / paths

    def watch(self, count: int) -> Walk:
        """An estimate that only shows the progress."""
        walk, samples = self._sample(self._draws(Purpose.WATCHING, count), keep=False)
        self._search.incumbent.estimate = Estimate.of(samples)
        self._search.report("estimate")
        return walk

    def sweep(self) -> Walk:
        """Of exact costs the best stands, with its cuts. Of estimates the latest does, as the best is the luckiest."""
        walk, _, _, found = run_every_path(self._policy, self._world, keep=False)
        if found.mean < (math.inf if self._best is None else self._best[0]):
            self._best = (found.mean, list(self._policy.cuts), list(self._policy.references))
        self._search.incumbent.estimate = found if self._best is None else Estimate(self._best[0])
        return walk

    def conclude(self, training_work: float, confirms: bool = False) -> Walk:
        """Assesses the policy on every path, or on fresh ones, and keeps them for the audit."""
        search, policy, bracket = self._search, self._policy, self._search.incumbent
        if self.is_exact:
            walk, leaves, probabilities, estimate = run_every_path(policy, self._world, keep=True)
            if self._best is not None and self._best[0] < estimate.mean:
                policy.cuts, policy.references = list(self._best[1]), list(self._best[2])
                walk, leaves, probabilities, estimate = run_every_path(policy, self._world, keep=True)
            search.paths, bracket.may_stop = (
                replace(policy.paths(walk, leaves, probabilities), is_whole=True),
                True,
            )
        else:
            budget = max(FINAL_SHARE * training_work, FREE_WORK)
            walk, samples, search.paths = self._fresh_paths(
                budget, _FEWEST_TO_STOP if confirms else FEWEST_PATHS
            )
            estimate, bracket.may_stop = Estimate.of(samples), len(samples) >= _FEWEST_TO_STOP
        bracket.estimate, bracket.is_final = estimate, True
        search.report("assess")
        return walk

    def _fresh_paths(self, budget: float, fewest: int) -> tuple[Walk, Floats, Paths]:
        """In rounds, so that a time limit or a signal can cut them short. What they cost has no say in their number."""
        policy, world, clock = self._policy, self._world, self._search.clock
        most = max(min(_MOST_PATHS, MOST_VALUES // 4 // len(policy.graph.path.cost)), fewest)
        draws, start, end = self._draws(Purpose.FINAL, 2 * most), 0, FEWEST_PATHS
        parts: list[Paths] = []
        samples: list[Floats] = []
        while start < end:
            walk, found = self._sample(draws[start:end], keep=True)
            parts.append(policy.paths(walk, start + world.stretch(end - start), np.ones(len(walk.lasted))))
            samples.append(found)
            wanted = int(min(max(budget / max(self.path_work, 1.0), fewest), most)) - end
            in_time = world.min(0.0 if signalled() else clock.remaining / self.path_seconds)
            more = int(min(wanted, 3 * end, 0.9 * in_time)) if np.isfinite(found).all() else 0
            start, end = end, end + more * (more >= FEWEST_PATHS / 4 or 0 < more == fewest - end)
        paths, estimates = Paths.join(parts), np.concatenate(samples)
        if policy.graph.risk is None:
            return walk, estimates, replace(paths, probabilities=paths.probabilities / end)
        # Those paths lean to the tail. The ones that are shown follow the true probabilities.
        own = world.stretch(end)
        plain = run_drawn_paths(policy, draws[most + own], keep=True)
        tilted = replace(paths, numbers=paths.numbers + end, probabilities=0 * paths.probabilities)
        paths = Paths.join([policy.paths(plain, own, np.full(len(own), 1 / end)), tilted])
        return walk, estimates + (math.inf if world.any(not plain.is_feasible) else 0.0), paths

    def _sample(self, draws: Floats, keep: bool) -> tuple[Walk, Floats]:
        """This rank's walk, and the estimates from all paths."""
        world, clock, started = self._world, self._search.clock, self._search.clock.elapsed
        walk, samples, work = estimate_on_paths(self._policy, draws[world.stretch(len(draws))], keep)
        samples, self.path_work = (
            np.concatenate(world.gather_all(samples)),
            world.sum(float(work)) / len(draws),
        )
        self.path_seconds, self._has_sampled = (clock.elapsed - started) / len(draws), True
        return walk, samples

    def _draws(self, purpose: Purpose, count: int) -> Floats:
        return self._search.random(purpose).random((count, len(self._policy.stages)))
