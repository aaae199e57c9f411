"""Extensive forms: the whole tree as one MILP, or each independent subtree as its own.

The solver works in a second thread. The main thread meets the other ranks many times a second, so progress,
checkpoints and signals never wait for a MILP.
"""

import atexit
import math
import os
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.problem.stack import Stack, stack
from vppdecomp.engine.ranks.clock import Turn
from vppdecomp.engine.search.conflicts import UNBOUNDED, explain_infeasible
from vppdecomp.engine.search.state import Search
from vppdecomp.engine.solvers import Effort, Outcome, make_solver
from vppdecomp.errors import InputError, VppdecompError

_BEAT_SECONDS = 0.1
_EARLY_SECONDS = 2.0
"""A solver that counts whole seconds stops up to this long before the time limit."""
_GRACE_SECONDS = {"time_limit": 0.2, "interrupted": 0.5, "gap_reached": 1.5}
"""How long the solver gets to hand in its last word. Most tell of each plan as they find it."""
_SOLVER_TOLERANCE = 1e-6
"""The relative gap that a solver may leave when it is asked for none."""
_THREAD_NAME = "vppdecomp-milp"
_TIGHTENINGS = 6
_TURN_SECONDS = 300.0
"""With no time limit, how long a subtree may hold up those that have no plan yet."""


def solve_whole(search: Search) -> str:
    return _solve(search, split=False)


def solve_split(search: Search) -> str:
    return _solve(search, split=True)


def _solve(search: Search, split: bool) -> str:
    parts = search.problem.subtrees if split else search.problem.tree.nodes[0]
    leaves = np.split(np.arange(len(parts)), np.flatnonzero(np.diff(parts)) + 1)
    gap, pending = search.options.gap, list(range(len(leaves)))
    threads = _threads(search, len(leaves))
    search.advice = search.solver.option_advice
    impasses: list[str] = []  # why solving again would not help
    for _ in range(_TIGHTENINGS):
        status = _solve_parts(
            search,
            [leaves[part] for part in pending],
            Effort(gap=gap, threads=threads, light=search.problem.light),
            impasses.append,
        )
        if status is not None:
            return status
        if search.world.any(bool(impasses)):
            reason = next(found[0] for found in search.world.gather_all(impasses[:1]) if found)
            search.on_note(reason)
            search.advice = f"{reason} {search.advice}".strip()
            return "stalled"
        if gap == 0:
            break
        # Subtrees of mixed sign can each meet the gap while their sum does not.
        gap /= 10
        pending = (
            np.flatnonzero(search.incumbent.open_subtrees(search.options.gap)).tolist() if split else pending
        )
    return "gap_reached" if search.incumbent.within(_SOLVER_TOLERANCE) else "stalled"


def _threads(search: Search, parts: int) -> int:
    """Collective: the solver threads of this rank, within its share of the cores of its machine."""
    world, asked = search.world, search.options.threads
    if asked == 1:
        return 1
    host = socket.gethostname()
    mine = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    sharing = sum(
        other == host and not mine.isdisjoint(cores) for other, cores in world.gather_all((host, mine))
    )
    share = max(len(mine) // min(sharing, parts), 1)
    if share < asked:
        search.on_note(
            f"A rank has cores for {share} of the {asked} solver threads asked for, and uses no more."
        )
    return min(asked, share)


def _solve_parts(
    search: Search, parts: Sequence[Ints], effort: Effort, on_impasse: Callable[[str], None]
) -> str | None:
    """A plan needs every subtree, so until each has one, hard ones give way and get a second turn."""
    worker = _Worker(search, effort, on_impasse, giving_way=not math.isfinite(search.incumbent.objective))
    try:
        if (status := _deal_parts(search, parts, worker)) is not None:
            return status
        cut = {leaf for leaves in search.world.gather_all(worker.gave_way) for leaf in leaves}
        again = [leaves for leaves in parts if leaves[0] in cut]
        return (
            _deal_parts(search, again, _Worker(search, effort, on_impasse, giving_way=False))
            if again
            else None
        )
    except BaseException:
        search.clock.stopped = "interrupted"  # so that no solve runs on behind a caller who catches this
        raise


def _deal_parts(search: Search, parts: Sequence[Ints], worker: "_Worker") -> str | None:
    world = search.world
    starts = _Starts(search)
    waiting = deque(parts)
    status = search.stop_reason()
    while status is None:
        idle = world.gather_all(worker.idle)
        if all(idle) and not waiting:
            break
        for rank in np.flatnonzero(idle).tolist():
            batch = [waiting.popleft() for _ in range(math.ceil(len(waiting) / (4 * world.size)))]
            mine = starts.send(batch, rank)
            if rank == world.rank and batch:
                worker.begin(batch, mine, later=len(waiting) / world.size)
        worker.wait(_BEAT_SECONDS if not worker.idle else _BEAT_SECONDS / 10)
        _collect(search, worker)
        status = search.stop_reason()
    if status == "gap_reached":
        search.clock.stopped = status  # ends solves that are no longer needed
    worker.wait(_GRACE_SECONDS[status] + worker.stopping_seconds if status else 0.0)
    _collect(search, worker)
    return search.stop_reason()


class _Starts:
    """The plan of a resumed run, brought to the rank that will solve each part."""

    def __init__(self, search: Search) -> None:
        self._world = search.world
        self._plan = search.problem.in_full(search.incumbent.plan)
        self._exists = bool(np.isfinite(search.incumbent.costs).any())

    def send(self, batch: Sequence[Ints], rank: int) -> Plan:
        if not (self._exists and batch):
            return Plan.empty()
        held = self._plan.take(np.flatnonzero(np.isin(self._plan.leaves, np.concatenate(batch))))
        return Plan.join(
            self._world.exchange([held if r == rank else Plan.empty() for r in range(self._world.size)])
        )


def _collect(search: Search, worker: "_Worker") -> None:
    """Collective: enter what the workers found in the incumbent."""
    plans, bounds, infeasible = worker.take_news()
    incumbent, before = search.incumbent, (search.incumbent.objective, search.incumbent.bound)
    found_plan, found_conflict = search.world.max(
        np.array([bool(plans), infeasible is not None], dtype=float)
    )
    if found_conflict:
        explain_infeasible(search, infeasible)
    if found_plan:
        incumbent.offer_plan(Plan.join(plans))
    incumbent.offer_bounds(search.world.max(bounds))
    incumbent.offer_total_bound(search.world.max(worker.total_bound))
    if before != (incumbent.objective, incumbent.bound):
        search.report("branch")


@atexit.register
def _await_solvers() -> None:
    """Python's shutdown would crash a solver that was told to stop and has not yet noticed."""
    for thread in threading.enumerate():
        if thread.name == _THREAD_NAME:
            thread.join()


class _Worker:
    """Solves batches of parts in a thread, and keeps the news until the main thread takes it."""

    def __init__(
        self, search: Search, effort: Effort, on_impasse: Callable[[str], None], giving_way: bool
    ) -> None:
        self._search, self._on_impasse, self._giving_way = search, on_impasse, giving_way
        self._turn = Turn(search.clock)
        self._solver = make_solver(search.options.solver, self._turn, on_impasse, search.options.tuning)
        self.gave_way: list[int] = []
        """The first leaf of each part whose turn ended before its solve."""
        self._effort = effort
        self._thread: threading.Thread | None = None
        self._lock = threading.Lock()
        self._plans: dict[int, Plan] = {}
        self._bounds = np.full(search.problem.subtree_count, -math.inf)
        self._infeasible: Ints | None = None
        self._error: BaseException | None = None
        self.total_bound = -math.inf

    @property
    def idle(self) -> bool:
        """Not with an error that has yet to be raised."""
        return (self._thread is None or not self._thread.is_alive()) and self._error is None

    @property
    def stopping_seconds(self) -> float:
        return self._solver.stopping_seconds

    def begin(self, batch: Sequence[Ints], starts: Plan, later: float) -> None:
        """`later` is how many more parts this rank can expect after the batch."""
        # A daemon, since HiGHS can go minutes without looking up from a large root relaxation.
        self._thread = threading.Thread(
            target=self._work, args=(batch, starts, later), daemon=True, name=_THREAD_NAME
        )
        self._thread.start()

    def wait(self, seconds: float) -> None:
        if self._thread is not None and not self.idle:
            self._thread.join(seconds)
        elif self._search.world.size > 1:
            with self._search.world.stopwatch.phase("wait"):
                time.sleep(min(seconds, _BEAT_SECONDS / 10))

    def take_news(self) -> tuple[list[Plan], Floats, Ints | None]:
        """An error waits until the plans that were found before it have been taken."""
        error = self._error
        with self._lock:
            plans, self._plans = list(self._plans.values()), {}
            if error is not None and not plans:
                raise error
            return plans, self._bounds.copy(), self._infeasible

    def _work(self, batch: Sequence[Ints], starts: Plan, later: float) -> None:
        try:
            for done, leaves in enumerate(batch):
                self._start_turn(len(batch) - done + later)
                if not self._search.clock.expired and self._infeasible is None:
                    self._solve(leaves, starts.take(np.flatnonzero(np.isin(starts.leaves, leaves))))
        except BaseException as error:
            self._error = error

    def _start_turn(self, parts_left: float) -> None:
        turn = self._turn
        share = turn.remaining / parts_left if math.isfinite(turn.remaining) else _TURN_SECONDS
        turn.ends = turn.elapsed + share if self._giving_way and parts_left > 1 else math.inf
        turn.has_plan = False

    def _solve(self, leaves: Ints, start: Plan) -> None:
        began = time.perf_counter()
        stacked = stack(self._search.problem, leaves)
        self._search.world.stopwatch.move("solve", "build", time.perf_counter() - began)
        outcome = self._solver.solve(
            stacked.program,
            self._effort,
            stacked.start(list(start.solutions)) if len(start.leaves) == len(leaves) else None,
            lambda solution, bound: self._hear(stacked, solution, bound),
        )
        self._check(outcome, leaves)
        if outcome.status == "stopped" and not outcome.doubt:
            if self._turn.expired or self._turn.remaining < _EARLY_SECONDS:
                self.gave_way.append(int(leaves[0]))
            else:
                self._on_impasse("The solver stopped short of the gap, at a limit of its own.")
        self._hear(stacked, outcome.solution, outcome.bound)

    def _check(self, outcome: Outcome, leaves: Ints) -> None:
        if outcome.status == "infeasible":
            self._infeasible = leaves
        elif outcome.status == "unbounded":
            raise InputError(UNBOUNDED)
        elif outcome.status == "failed":
            cause = self._solver.likely_cause(
                "Likely causes are too little memory or coefficients of very different sizes; try --method ph."
            )
            raise VppdecompError(f"the solver failed on the extensive form ({outcome.detail}). {cause}")

    def _hear(self, stacked: Stack, solution: Floats | None, bound: float) -> None:
        program, problem = stacked.program, self._search.problem
        first, last = problem.subtrees[stacked.leaves[[0, -1]]]
        plan = (
            None
            if solution is None
            else stacked.plan(np.where(program.integer, np.round(solution), solution))
        )
        with self._lock:
            if plan is not None:
                self._plans[first], self._turn.has_plan = plan, True
            if first == last:
                self._bounds[first] = max(self._bounds[first], bound * self._search.incumbent.weights[first])
            else:
                self.total_bound = max(self.total_bound, bound)
