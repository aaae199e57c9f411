"""The loop of forward and backward passes, and when it ends."""

import math
from typing import NamedTuple

import numpy as np

from vppdecomp.engine.sddp.assessment import Estimate, estimate_on_paths, run_drawn_paths
from vppdecomp.engine.sddp.assessor import FEWEST_PATHS, FINAL_SHARE, FREE_WORK, Assessor
from vppdecomp.engine.sddp.backward import Backward, BackwardPass, Trials, gather_trials
from vppdecomp.engine.sddp.policy import Walk
from vppdecomp.engine.sddp.search import PolicySearch, Purpose
from vppdecomp.engine.search.incumbent import RELATIVE_TOLERANCE

_TRAINING_PER_ESTIMATE = 8
_IDLE_SHARE = 0.15
"""A cut is dropped once it has not bound for this share of the iterations."""
_WEAK_SHARE = 0.2
"""The relaxation's cuts are spent once they rise by less than this share of the gap."""
_STALLING_SHARE = 0.03
"""A solve has stalled when the second half of its paths closed less than this share of its gap."""
_LEAVES_FOR_THE_MONOLITH = 1000


class _Mark(NamedTuple):
    """The state of the solve at one estimate."""

    work: float
    iteration: int
    bound: float
    estimate: Estimate
    feasibility_cuts: int


def solve_by_cuts(search: PolicySearch) -> str:
    """Collective. Returns the status, and leaves the policy assessed on `search.paths`."""
    return _Training(search).run()


class _Training:
    def __init__(self, search: PolicySearch) -> None:
        self._search, self._policy, self._world = search, search.policy, search.world
        self._graph, self._bracket = search.policy.graph, search.incumbent
        self._backward, self._assessor = Backward(self._policy, self._world, search.clock), Assessor(search)
        self._marks: list[_Mark] = []
        self._work = self._iteration_seconds = 0.0
        self._lesson: Walk | None = None
        """Paths on which the policy was assessed and fell short. The next iteration cuts at their states."""

    def run(self) -> str:
        search, status = self._search, None
        while status is None:
            status = search.stop_reason() or self._limit() or self._iterate()
        if not self._bracket.is_final:
            self._assessor.conclude(self._work)
        if status == "stalled":
            search.advice = self._advice()
        return "gap_reached" if search.gap_reached else status

    def _limit(self) -> str | None:
        search, clock, assessor = self._search, self._search.clock, self._assessor
        if search.iteration >= (search.options.max_iterations or math.inf):
            return "iteration_limit"
        if clock.limit == math.inf or not self._work:
            return None
        reserve = assessor.path_seconds * (assessor.tree_paths if assessor.is_exact else FEWEST_PATHS)
        reserve = min(max(reserve, FINAL_SHARE * clock.limit * (not assessor.is_exact)), clock.limit / 2)
        return "time_limit" if self._world.any(clock.remaining < reserve + self._iteration_seconds) else None

    def _iterate(self) -> str | None:
        search, bracket, assessor = self._search, self._bracket, self._assessor
        if not self._work:
            # The first solve loads compiled code, which must not count as the time that a path takes.
            run_drawn_paths(self._policy, np.zeros((1, len(self._graph.chances))))
        started = search.clock.elapsed
        search.iteration += 1
        # Early cuts gain most from one another, and later ones can be made side by side.
        count = search.iteration + search.iteration % 2
        sweeps = assessor.is_exact and (assessor.tree_paths <= 4 * count or not self._graph.shares_cuts)
        bracket.is_final, search.paths = False, None
        walk, work = self._forward(count, sweeps)
        trials = gather_trials(walk, self._world)
        if search.iteration.bit_count() == 1:
            self._move_references(trials)
        oldest = search.iteration - max(3, math.ceil(_IDLE_SHARE * search.iteration))
        found = self._backward.run(trials, search.iteration, oldest, search.is_strong)
        bracket.bound = max(bracket.bound, found.bound)
        self._work += self._world.sum(float(work)) + found.work
        self._iteration_seconds = search.clock.elapsed - started
        assessor.guess_cost(max(len(trial.nodes) for trial in trials), found.work, self._iteration_seconds)
        search.report("strong" if search.is_strong else "cuts")
        return self._review(found, sweeps) if sweeps or self._estimate_if_due(found) else None

    def _forward(self, count: int, sweeps: bool) -> tuple[Walk, int]:
        """This rank's walk and work."""
        lesson, self._lesson = self._lesson, None
        if lesson is not None:
            return lesson, 0
        if sweeps:
            walk = self._assessor.sweep()
            return walk, walk.work
        random = self._search.random(Purpose.TRAINING)
        # One path in each stratum of each stage, so that a few paths see all kinds of outcome.
        strata = random.permuted(np.tile(np.arange(count), (len(self._graph.chances), 1)), axis=1).T
        draws = ((strata + random.random(strata.shape)) / count)[self._world.stretch(count)]
        if self._graph.risk is not None and self._search.iteration % 2 == 0:
            walk, _, work = estimate_on_paths(
                self._policy, draws
            )  # these lean to the tail, which counts most
            return walk, work
        walk = run_drawn_paths(self._policy, draws)
        return walk, walk.work

    def _move_references(self, trials: list[Trials]) -> None:
        """Seldom, since it changes how ties are settled, and cuts must find the states that the policy goes to."""
        self._policy.references = [
            trial.states.mean(axis=0) if len(trial.nodes) else old
            for trial, old in zip(trials, self._policy.references, strict=True)
        ]

    @property
    def _wanted(self) -> float:
        return max(self._search.options.gap, RELATIVE_TOLERANCE)

    def _estimate_if_due(self, found: BackwardPass) -> bool:
        count = max(FEWEST_PATHS, self._search.iteration**2 // 60)
        since = self._work - (self._marks[-1].work if self._marks else 0.0)
        is_promising = found.gain <= self._wanted * abs(self._bracket.bound) < math.inf
        if since < count * self._assessor.path_work * (1 if is_promising else _TRAINING_PER_ESTIMATE):
            return False
        if self._world.any(self._search.clock.expired):
            return False
        walk = self._assessor.watch(count)
        self._lesson = walk if self._bracket.objective == math.inf else None
        return True

    def _review(self, found: BackwardPass, sweeps: bool) -> str | None:
        """Confirms on fresh paths an estimate that closes the gap, and turns to strong cuts or gives up if it must."""
        search, bracket = self._search, self._bracket
        walls = sum(int((cuts.terms[-1] == 0).sum()) for cuts in self._policy.cuts)
        self._marks.append(_Mark(self._work, search.iteration, bracket.bound, bracket.estimate, walls))
        if bracket.gap <= self._wanted:
            self._lesson = self._assessor.conclude(self._work, confirms=True)
            return "gap_reached" if search.gap_reached else None
        is_spent, is_slow = sweeps and not found.cuts and found.gain < math.inf, self._is_slow()
        if self._graph.path.integer.any() and not search.is_strong:
            distance = bracket.objective - bracket.bound
            search.is_strong = is_spent or is_slow or found.gain < _WEAK_SHARE * distance < math.inf
            self._marks = self._marks[-1:] if search.is_strong else self._marks
            return None
        return "stalled" if is_spent or (is_slow and search.options.time_limit is None) else None

    def _is_slow(self) -> bool:
        now = self._marks[-1]
        earlier = [mark for mark in self._marks[:-3] if 2 * mark.iteration**2 <= now.iteration**2]
        if not earlier or earlier[-1].feasibility_cuts < now.feasibility_cuts:
            return False
        before = earlier[-1]
        if now.bound == -math.inf:
            # Cuts reach back one stage in each iteration at the least.
            return now.iteration > 4 * len(self._graph.chances) + FEWEST_PATHS
        distance = min(now.estimate.mean - now.bound, abs(now.bound) or math.inf)
        saved = before.estimate.mean - (before.estimate.error or 0.0) - now.estimate.worst
        gained = now.bound - before.bound + (saved if saved > 0 else 0.0)
        return now.work > FREE_WORK and gained < _STALLING_SHARE * distance

    def _advice(self) -> str:
        if self._bracket.bound == -math.inf:
            return (
                "The problem may be unbounded; give finite bounds to the variables that can grow at a profit."
            )
        if not self._graph.path.integer.any():
            return "To go on, add --resume with a --time-limit, which it will then use in full."
        can_list = self._graph.leaves <= _LEAVES_FOR_THE_MONOLITH and self._graph.risk is None
        cause = "The rest is likely to be due to the integers, since cuts are convex in the state."
        return cause + " The tree is small enough for --method ef, with another --out." * can_list
