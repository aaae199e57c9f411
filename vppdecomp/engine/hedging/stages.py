"""The stages of `ph`, each stronger and dearer than the last: responses or relaxations, MILPs, bundles, branches."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from vppdecomp.engine.compiled.stopping import run_compiled
from vppdecomp.engine.hedging.layout import Bundles
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.problem.size import Size
from vppdecomp.engine.search.advice import stronger_way
from vppdecomp.engine.search.state import Progress, Search

_GROWTH = 2.5
"""Of the bundles, from one stage to the next."""
_LARGEST_NONZEROS = 50_000
"""Of a bundle. A larger MILP takes too long to solve again and again."""
_WORTHWHILE = 0.1
"""The share of the gap that must close for the dear stages to go on."""
_PATIENCE_SECONDS = 15.0
"""With no time limit, the least time that they get for that."""
_FEW_SHARED_VALUES = 1000
"""Scenarios times shared variables. With more, MILPs take too long beside price responses to be tried unasked."""
_FALLBACK_LEAVES = 1000
"""At a time, to keep its memory small."""


def solve_by_hedging(search: Search) -> str:
    """Collective. Returns the status."""
    status, structure = run_compiled(search, lambda: _solve(search)), search.problem.price_response
    if status == "time_limit" and structure is not None and math.isinf(search.incumbent.objective):
        leaves = search.world.share(search.problem.tree.leaves)
        pieces = np.array_split(leaves, len(leaves) // _FALLBACK_LEAVES + 1)
        if np.isfinite(search.incumbent.offer_plan(Plan.join([*map(structure().fallback, pieces)]))).all():
            search.on_note(
                "Time ran out before the first plan, so a plain one stands in for it. --resume goes on."
            )
    return status


def _solve(search: Search) -> str:
    problem, options, size = search.problem, search.options, Size.of(search.problem)
    if problem.price_response and options.uses_oracles:
        from vppdecomp.engine.hedging.responses.schedule import hedge_responses

        status, bundle = hedge_responses(search, problem.price_response()), 1
        if status is None and size.scenarios * sum(problem.widths) > _FEW_SHARED_VALUES:
            search.advice = f"{search.advice} {stronger_way(search)}".strip()
            return "stalled"
    else:
        bundle = options.bundle or first_bundle(size, problem.tree.stages)
        status = None
        if options.layout == "spokes":
            from vppdecomp.engine.hedging.spokes import hedge_with_spokes

            status = hedge_with_spokes(search)
        if status is None and (options.bundle or not search.branches):
            status = _hedge_programs(search, Bundles.of(problem, bundle), first=True)
    has_given_up = False
    if status is None and options.bundle is None:
        with _while_the_gap_closes(search):
            status = _close_duality_gap(search, size, bundle)
        has_given_up = status == "time_limit"
        status = search.stop_reason() or (status if status == "iteration_limit" else None)
    if status is None:
        search.advice = search.solver.option_advice or _advice(search, bundle, has_given_up)
    return status or "stalled"


def _advice(search: Search, bundle: int, has_given_up: bool) -> str:
    """Collective."""
    if math.isinf(search.incumbent.bound):
        return "The problem may be unbounded; bound its shared variables."
    return stronger_way(search, bundle, has_given_up)


def first_bundle(size: Size, stages: int) -> int:
    """Tiny programs cost more to call than to solve. In a deep tree, bundles also leave far fewer nodes to hedge."""
    nonzeros, least_count = (80_000, 6) if stages > 2 else (1_000, 16) if size.integers else (4_000, 16)
    fitting = int(nonzeros * size.scenarios / max(size.extensive_nonzeros, 1))
    return max(min(fitting, size.scenarios // least_count), 1)


def _close_duality_gap(search: Search, size: Size, bundle: int) -> str | None:
    from vppdecomp.engine.hedging.general.branching import branch_and_bound

    problem, incumbent, status = search.problem, search.incumbent, None
    bundles, is_paying = Bundles.of(problem, bundle), not search.branches
    while status is None and is_paying:
        distance, count, larger = incumbent.distance, len(bundles), bundle
        while len(bundles) == count and larger < size.largest_subtree:
            larger = max(int(larger * _GROWTH), 2)
            bundles = Bundles.of(problem, larger)
        largest = np.diff(bundles.starts).max()
        if len(bundles) == count or size.extensive_nonzeros * largest / size.scenarios > _LARGEST_NONZEROS:
            break
        search.on_note(
            f"The gap has stopped closing. Going on with bundles of up to {largest} scenarios, which is slower."
        )
        status, bundle = _hedge_programs(search, bundles, first=False), larger
        is_paying = not incumbent.distance > (1 - _WORTHWHILE) * distance
    # A box would cut a monotone rule's region into one that the center's projection does not know.
    if status is None and size.integers and problem.monotone is None and math.isfinite(incumbent.bound):
        search.on_note("Going on by branching on shared variables.")
        status = branch_and_bound(search, bundle)
    return status


@contextmanager
def _while_the_gap_closes(search: Search) -> Iterator[None]:
    """Without a time limit of the user's, the clock expires when the gap has not closed for as long as it ever did."""
    clock, listener, mark = search.clock, search.on_progress, search.incumbent.distance
    if math.isfinite(clock.limit):
        yield
        return

    def extend(progress: Progress) -> None:
        nonlocal mark
        listener(progress)
        if search.incumbent.distance < (1 - _WORTHWHILE) * mark:
            mark, clock.limit = (
                search.incumbent.distance,
                clock.elapsed + max(clock.elapsed, _PATIENCE_SECONDS),
            )

    search.on_progress, clock.limit = extend, clock.elapsed + max(clock.elapsed, _PATIENCE_SECONDS)
    try:
        yield
    finally:
        search.on_progress, clock.limit = listener, math.inf
        clock.stopped = None if clock.stopped == "time_limit" else clock.stopped


def _hedge_programs(search: Search, bundles: Bundles, first: bool) -> str | None:
    from vppdecomp.engine.hedging.general.frank_wolfe import FrankWolfeRound
    from vppdecomp.engine.hedging.general.primal import PrimalHeuristic
    from vppdecomp.engine.hedging.general.programs import Programs
    from vppdecomp.engine.hedging.general.relaxation import RelaxationRound

    programs = Programs(search, bundles)
    heuristic = PrimalHeuristic(programs)
    if first or not programs.has_integers or not programs.consensus.started:
        status = RelaxationRound(programs, heuristic).run()
        if status is not None or not programs.has_integers:
            return status
    return FrankWolfeRound(programs, heuristic, patience=8 if first else 0, warm=not first).run()
