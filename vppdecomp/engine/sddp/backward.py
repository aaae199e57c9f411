"""The backward pass: a cut at each state that the forward pass visited, from the last stage to the first."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.elastic import elastic
from vppdecomp.engine.problem.graph import Branches
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.sddp.disjunction import disjunction
from vppdecomp.engine.sddp.policy import CutPolicy, Walk
from vppdecomp.engine.sddp.solver import Batch, Solved, StageSolver, with_cuts
from vppdecomp.engine.solvers.proof import DUAL_NOISE
from vppdecomp.errors import InfeasibleError

_LEAST_GAIN = 1e-10
_FRACTIONAL = 1e-6
_MOST_SPLITS = 2
"""Each integer in a disjunction doubles its LP."""


class Trials(NamedTuple):
    """States that come into one stage, with their nodes and the cost to go that the cuts gave them."""

    states: Floats
    nodes: Ints
    futures: Floats


class BackwardPass(NamedTuple):
    bound: float
    """In the problem's own unit of money."""
    gain: float
    """By how much the new cuts rose above the old ones at their states: the mean in each stage, summed."""
    cuts: int
    work: float


def gather_trials(walk: Walk, world: World) -> list[Trials]:
    """Collective: each stage's distinct states on all ranks."""
    own = [Trials(np.empty((1, 0)), np.zeros(1, dtype=np.int64), np.zeros(1))]
    for stage in range(1, len(walk.states)):
        reached = np.flatnonzero(walk.lasted >= stage)
        first = reached[np.unique(walk.histories[reached, stage - 1], return_index=True)[1]]
        own.append(
            Trials(walk.states[stage][first], walk.nodes[first, stage], walk.futures[first, stage - 1])
        )
    found = []
    for parts in zip(*world.gather_all(own), strict=True):
        states, nodes, futures = map(np.concatenate, zip(*parts, strict=True))
        keys = (states * np.sqrt(np.arange(2, states.shape[1] + 2))).sum(axis=1) + math.pi * nodes
        kept = np.unique(keys, return_index=True)[1]
        found.append(Trials(states[kept], nodes[kept], futures[kept]))
    return found


class Backward:
    """The outcomes of all of a stage's trial states are dealt to the ranks, which then all add the same cuts."""

    def __init__(self, policy: CutPolicy, world: World, clock: Clock) -> None:
        self._policy, self._world, self._clock = policy, world, clock
        self._disjunctions: dict[int, tuple[bytes, StageSolver]] = {}

    def run(self, trials: Sequence[Trials], iteration: int, oldest: int, strong: bool) -> BackwardPass:
        """Collective. Cuts that have not bound since iteration `oldest` are dropped."""
        policy, gain, added, work = self._policy, 0.0, 0, 0.0
        for stage in reversed(range(len(trials))):
            if not len(trials[stage].nodes):
                continue
            points = self._with_unseen_nodes(stage, trials[stage])
            values, slopes, failed, spent, is_late = self._expectations(stage, points, strong)
            work += spent
            walls, nodes = self._feasibility_cuts(stage, points, failed)
            if stage == 0:
                return BackwardPass(policy.money * values[0], policy.money * gain, added, work)
            # Rounding error would make every cut dense, and mislead a solver's scaling.
            slopes[np.abs(slopes) <= DUAL_NOISE * np.abs(slopes).max(axis=1, initial=1.0)[:, None]] = 0.0
            rises = values - points.futures
            new = np.flatnonzero(rises > _LEAST_GAIN * (1 + np.abs(values)))
            constants = values[new] - (slopes[new] * points.states[new]).sum(axis=1)
            rows = np.vstack([np.column_stack([slopes[new], constants, -np.ones(len(new))]), walls])
            cuts = policy.cuts[stage - 1]
            policy.cuts[stage - 1] = cuts.added(rows, np.append(points.nodes[new], nodes), iteration, oldest)
            gain, added = gain + rises[new].sum() / len(rises), added + len(rows)
            if is_late:
                break
        return BackwardPass(-math.inf, math.inf, added, work)

    def _with_unseen_nodes(self, stage: int, trials: Trials) -> Trials:
        """A node with no cut leaves its parents without one too, and a cut at any state will do."""
        if stage == 0 or self._policy.cuts[stage - 1].is_bounded.all():
            return trials
        is_bounded = self._policy.cuts[stage - 1].is_bounded
        unseen = np.setdiff1d(np.flatnonzero(~is_bounded), trials.nodes)
        states = np.vstack([trials.states, np.repeat(trials.states[:1], len(unseen), axis=0)])
        nodes = np.append(trials.nodes, unseen)
        futures = np.append(trials.futures, np.zeros(len(unseen)))
        return Trials(states, nodes, np.where(is_bounded[nodes], futures, -1e30))

    def _expectations(
        self, stage: int, points: Trials, strong: bool
    ) -> tuple[Floats, Floats, Branches, float, bool]:
        """Each state's proven value, or minus infinity, and slopes; an infeasible branch of each state that has one."""
        policy, world, count = self._policy, self._world, len(points.nodes)
        chance, cuts = policy.graph.chances[stage], policy.cuts[stage]
        branches = chance.branches(points.nodes)
        # Like states take a like time, so they are dealt in turn, each with its outcomes as far as possible.
        dealt = np.argsort(branches.parents % world.size, kind="stable")
        mine = np.sort(dealt[world.stretch(len(dealt))])
        parents, outcomes, weights = branches.take(mine)
        batch = Batch(
            points.states, parents, policy.stages[stage].form.values, outcomes, chance.nodes[outcomes]
        )
        solved = self._solve(stage, batch, strong)
        cuts.note(solved.binding)
        is_proven = np.isfinite(solved.bounds)
        bounds = np.where(is_proven, solved.bounds, 0.0)
        if policy.graph.risk is not None:
            everyone = np.zeros(len(branches.parents))
            everyone[mine] = bounds
            weights = policy.graph.risk.weigh(world.sum(everyone), branches.probabilities, branches.parents)[
                0
            ][mine]
        is_infeasible = solved.bounds == math.inf
        terms = np.column_stack([np.where(is_proven[:, None], solved.slopes, 0.0), bounds]) * weights[:, None]
        starts = np.searchsorted(parents, np.arange(count + 1))
        by_point = csr_array((np.ones(len(mine)), np.arange(len(mine)), starts), shape=(count, len(mine)))
        sums = by_point @ np.column_stack([terms, ~is_proven])
        facts = [solved.work, self._clock.expired, is_infeasible.any()]
        # The last stage's cuts are sifted next, so all ranks must know which of them have bound on any.
        earlier = policy.cuts[stage - 1].bound_lately
        total = world.sum(np.concatenate([sums.ravel(), earlier, facts]))
        sums, (work, is_late, any_infeasible) = total[: sums.size].reshape(sums.shape), total[-3:]
        earlier[:] = total[sums.size : -3] > 0
        failed = mine[:0]
        if any_infeasible:
            failed = np.concatenate(world.gather_all(mine[is_infeasible]))
            failed = failed[np.unique(branches.parents[failed], return_index=True)[1]]
        values = np.where(sums[:, -1] == 0, sums[:, -2], -math.inf)
        return values, sums[:, :-2], branches.take(failed), work, is_late > 0

    def _solve(self, stage: int, batch: Batch, strong: bool) -> Solved:
        solver, cuts = self._policy.solvers[stage], self._policy.cuts[stage]
        integers = np.flatnonzero(solver.form.program.integer)
        if stage == 0 or not (strong and len(integers)):
            return solver.solve(cuts, batch, whole=stage == 0)
        relaxed = solver.solve(cuts, batch, keep=True)
        values = relaxed.solutions[:, integers]
        fractions = np.abs(values - np.round(values))
        chosen = np.sort(np.argsort(-fractions.sum(axis=0), kind="stable")[:_MOST_SPLITS])
        # Where the relaxation is whole, its own cut is as high as any.
        again = np.flatnonzero((fractions[:, chosen] > _FRACTIONAL).any(axis=1) & np.isfinite(relaxed.bounds))
        if not len(again):
            return relaxed
        highest = solver.form.program.upper[integers[chosen]] - 1
        thresholds = np.minimum(
            np.floor(values[fractions.argmax(axis=0)[chosen], chosen] + _FRACTIONAL), highest
        )
        hull = self._disjunction(stage, integers[chosen], thresholds)
        cases = Batch(
            batch.states, batch.points[again], hull.form.values, batch.outcomes[again], batch.nodes[again]
        )
        found = hull.solve(cuts, cases)
        is_higher = (found.bounds > relaxed.bounds[again]) & (found.bounds < math.inf)
        relaxed.bounds[again[is_higher]], relaxed.slopes[again[is_higher]] = (
            found.bounds[is_higher],
            found.slopes[is_higher],
        )
        return relaxed._replace(binding=relaxed.binding | found.binding, work=relaxed.work + found.work)

    def _disjunction(self, stage: int, columns: Ints, thresholds: Floats) -> StageSolver:
        key, solver = columns.tobytes() + thresholds.tobytes(), self._policy.solvers[stage]
        if stage not in self._disjunctions or self._disjunctions[stage][0] != key:
            self._disjunctions[stage] = (
                key,
                StageSolver(disjunction(solver.form, columns, thresholds), solver.solver),
            )
        return self._disjunctions[stage][1]

    def _feasibility_cuts(self, stage: int, points: Trials, failed: Branches) -> tuple[Floats, Ints]:
        """Collective: for the last stage, cuts that keep out the states at which these branches have no solution."""
        policy, width = self._policy, points.states.shape[1]
        if not len(failed.parents):
            return np.empty((0, width + 2)), failed.parents
        if stage == 0:
            cause = "the first stage's own limits contradict each other"
            if (policy.cuts[0].terms[-1] == 0).any():
                cause = "no decision of the first stage keeps its own limits and those of every later outcome"
            raise InfeasibleError(f"no policy is feasible: {cause}")
        rows, cuts = np.zeros((len(failed.parents), width + 2)), policy.cuts[stage]
        for place in self._world.share(len(rows)).tolist():
            state, outcome = points.states[failed.parents[place]], failed.outcomes[place]
            own = (cuts.nodes == policy.graph.chances[stage].nodes[outcome]) & (cuts.terms[-1] == 0)
            form = with_cuts(policy.stages[stage].form, cuts.terms[:, own])
            program = elastic(form.program_at(state, form.values[outcome]))
            found = policy.solvers[stage].solver.solve_linear(program)
            if found.row_duals is not None and found.bound > 0:
                slopes = -(program.matrix.T @ found.row_duals)[form.incoming]
                rows[place, :-1] = *slopes, found.bound - slopes @ state
            elif found.status == "infeasible":
                rows[place, -2] = 1.0  # the outcome's own bounds cross, and no state will do
        rows = self._world.sum(rows)
        nodes = points.nodes[failed.parents]
        kept = np.unique(np.column_stack([rows.round(12), nodes]), axis=0, return_index=True)[1]
        kept = kept[rows[kept].any(axis=1)]
        return rows[kept], nodes[kept]
