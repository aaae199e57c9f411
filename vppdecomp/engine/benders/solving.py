"""The course of a solve: ever larger samples, then all scenarios, then the integers."""

import math
from contextlib import suppress

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.benders.decomposition import Decomposition, Finished, UnboundedSampleError, stop_if_due
from vppdecomp.engine.benders.integer import IntegerLShaped, search_with_linear_recourse
from vppdecomp.engine.benders.subproblems import Subproblems
from vppdecomp.engine.benders.suitability import (
    has_integer_recourse,
    recourse_obstacle,
    refuse,
    tree_obstacle,
)
from vppdecomp.engine.benders.trust_region import Descent, TrustRegion
from vppdecomp.engine.extensive.solving import solve_split
from vppdecomp.engine.problem.magnitudes import magnitudes
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.search.advice import stronger_way
from vppdecomp.engine.search.state import Search

_MOST_GROUPS = 100
"""More groups save passes over the scenarios, but only rank 0 works while the master is solved."""
_MOST_GROUPS_WITH_INTEGERS = 40
_GROUPS_FOR_ENUMERATION = 4
_MOST_ENUMERATED = 32
"""A master of this few variables, all whole, is solved at thousands of nodes, so it must have few rows."""
_LEAST_GROUPS = 10
_NUMBERS_IN_A_ROUND = 40_000
"""In the cuts from one pass. With many shared variables, this limits the groups."""
_STARTING_LEAVES = 8
_FIRST_RADIUS = 0.5
_RADIUS_KEPT = 0.25
"""From one sample to the next, whose optimum is near."""
_SAMPLE_GROWTH = 10
_LEAST_SAMPLE = 20
_ROUGH_GAP = 3e-3
"""For a sample or a relaxation, whose optimum only tells where to go on."""
_MOST_SAMPLE_STEPS = 60
_SAMPLE_TIME_SHARE = 1 / 3
"""Of a time limit. Samples give neither plan nor bound."""


def solve_by_benders(search: Search) -> str:
    refuse(tree_obstacle(search.problem))
    if not any(search.problem.widths):
        search.on_note("The scenarios share no decision, so there is no master: each is solved by itself.")
        return solve_split(search)
    try:
        _solve(search)
    except Finished as ending:
        search.report("end")
        return ending.status
    search.report("end")
    if (status := search.stop_reason()) is None:
        search.advice = search.solver.option_advice or stronger_way(search)
    return status or "stalled"


def _solve(search: Search) -> None:
    subproblems, leaves = Subproblems(search), search.problem.tree.leaves
    stop_if_due(search)
    first = subproblems.first_stage
    integer_recourse = search.world.any(any(map(has_integer_recourse, subproblems.programs)))
    if integer_recourse:
        found = next(filter(None, map(recourse_obstacle, subproblems.programs)), None)
        refuse(next(filter(None, search.world.gather_all(found)), None))
    branches = integer_recourse or bool(first.integer.any())
    order, groups = _scattered(leaves), _group_count(first)
    region = _first_region(search, subproblems, order[:_STARTING_LEAVES])
    parts = Decomposition(search, subproblems, region.sizes, integer_recourse)
    if (resumed := _planned_point(search)) is not None:
        region = TrustRegion(resumed, region.sizes, _RADIUS_KEPT * region.radius)
    else:
        with suppress(UnboundedSampleError):
            region = _learn_from_samples(parts, region, order, groups)
    parts.begin(np.arange(leaves), groups, region.centre)
    descent = Descent(parts, region, max(search.options.gap, _ROUGH_GAP * branches))
    while descent.step():
        pass
    if descent.bound == math.inf == search.incumbent.objective:
        parts.explain_infeasible()
    if branches:
        parts.master.drop_idle_cuts()
    if integer_recourse:
        IntegerLShaped(parts).run()
    elif branches:
        search_with_linear_recourse(parts, region)


def _group_count(first: Program) -> int:
    if first.integer.all() and len(first.cost) <= _MOST_ENUMERATED:
        return _GROUPS_FOR_ENUMERATION
    most = _MOST_GROUPS_WITH_INTEGERS if first.integer.any() else _MOST_GROUPS
    return min(max(_NUMBERS_IN_A_ROUND // len(first.cost), _LEAST_GROUPS), most)


def _scattered(count: int) -> Ints:
    """All leaves, in an order whose every beginning is spread evenly over the tree."""
    stride = round(count * (5**0.5 - 1) / 2)
    while math.gcd(stride, count) != 1:
        stride += 1
    return np.arange(count) * stride % count


def _first_region(search: Search, subproblems: Subproblems, leaves: Ints) -> TrustRegion:
    """Around the mean of what a few scenarios would choose, each knowing its future."""
    world, first, found = search.world, subproblems.first_stage, {}
    for leaf in leaves[leaves % world.size == world.rank].tolist():
        program = search.problem.program(leaf)
        solution, shared = search.solver.solve_linear(program).solution, program.shared_columns
        found[leaf] = (None if solution is None else solution[shared], magnitudes(program).columns[shared])
    everyone = {leaf: pair for part in world.gather_all(found) for leaf, pair in part.items()}
    choices, likely = zip(*(everyone[leaf] for leaf in leaves.tolist()), strict=True)
    points = [point for point in choices if point is not None] or [np.zeros(len(first.cost))]
    sizes = np.maximum(np.abs(points).mean(axis=0), np.exp2(np.mean(likely, axis=0)))
    span = first.upper - first.lower
    centre = np.clip(np.mean(points, axis=0), first.lower, first.upper)
    return TrustRegion(centre, np.where(span > 0, np.minimum(sizes, span), sizes), _FIRST_RADIUS)


def _planned_point(search: Search) -> Floats | None:
    """Collective: the shared variables of the plan that a resumed run brings."""
    problem, plan, held = search.problem, search.incumbent.plan, None
    if search.incumbent.objective == math.inf:
        return None
    if 0 in plan.leaves[:1]:
        held = problem.in_full(plan.take(np.arange(1))).solutions[0][problem.program(0).shared_columns]
    return next(point for point in search.world.gather_all(held) if point is not None)


def _learn_from_samples(parts: Decomposition, region: TrustRegion, order: Ints, groups: int) -> TrustRegion:
    """A tenth of the scenarios have their optimum near that of all, and find it at a tenth of the cost."""
    search, sizes = parts.search, [len(order)]
    while sizes[0] // _SAMPLE_GROWTH >= _LEAST_SAMPLE:
        sizes.insert(0, sizes[0] // _SAMPLE_GROWTH)
    ends = search.clock.elapsed + _SAMPLE_TIME_SHARE * search.clock.remaining
    for size in sizes[:-1]:
        parts.begin(np.sort(order[:size]), groups, region.centre)
        region = TrustRegion(region.centre, region.sizes, region.radius)
        descent = Descent(parts, region, max(search.options.gap, _ROUGH_GAP))
        for _ in range(_MOST_SAMPLE_STEPS):
            if search.world.any(search.clock.elapsed > ends) or not descent.step():
                break
        region = TrustRegion(region.centre, region.sizes, _RADIUS_KEPT * min(region.radius, _FIRST_RADIUS))
    return region
