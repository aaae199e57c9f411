"""Closes a duality gap by branching on shared variables (Carøe and Schultz, 1999), with hedging in each branch."""

import math
from dataclasses import replace

import numpy as np

from vppdecomp.engine.hedging.general.frank_wolfe import FrankWolfeRound
from vppdecomp.engine.hedging.general.primal import PrimalHeuristic
from vppdecomp.engine.hedging.general.programs import Programs
from vppdecomp.engine.hedging.layout import Bundles
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.search.state import Branch, Duals, Search
from vppdecomp.errors import InfeasibleError

_PATIENCE = 1
"""Pricings in a branch that may close less than a tenth of its gap. Splitting again is the better use of time."""
_AGREEMENT = 1e-6
"""Solutions that differ by less than this share of a variable's scale leave nothing to branch on."""


def branch_and_bound(search: Search, bundle: int) -> str | None:
    """Collective. Best bound first. None if no branch with a gap can be split."""
    incumbent, starts = search.incumbent, dict[Branch, Duals | None]()
    known = {branch.subtree for branch in search.branches}
    search.branches += [
        Branch(tree, bound) for tree, bound in enumerate(incumbent.bounds.tolist()) if tree not in known
    ]
    unsplit: set[tuple[int, tuple]] = set()
    while (status := search.stop_reason()) is None:
        allowed = 0.9 * incumbent.allowance(search.options.gap) * incumbent.weights
        excess = {
            branch: incumbent.costs[branch.subtree] - branch.bound - allowed[branch.subtree]
            for branch in search.branches
            if (branch.subtree, branch.limits) not in unsplit
        }
        if not excess or excess[branch := max(excess, key=excess.__getitem__)] <= 0:
            return None
        children, duals = _explore(search, branch, bundle, starts.pop(branch, None) or search.read_duals())
        if len(children) == 1:
            unsplit.add((branch.subtree, branch.limits))
        starts |= dict.fromkeys(children, duals)
        search.branches = [other for other in search.branches if other is not branch] + children
        bounds = incumbent.costs.copy()
        np.minimum.at(
            bounds, [each.subtree for each in search.branches], [each.bound for each in search.branches]
        )
        if np.isinf(bounds[branch.subtree]) and bounds[branch.subtree] > 0:
            raise InfeasibleError(
                "no values of the shared variables suit all scenarios, as branching on them has shown"
            )
        incumbent.offer_bounds(bounds)
        search.report("branch")
        if search.iteration >= (search.options.max_iterations or math.inf):
            return search.stop_reason() or "iteration_limit"
    return status


def _explore(
    search: Search, branch: Branch, bundle: int, start: Duals | None
) -> tuple[list[Branch], Duals | None]:
    """What replaces the branch: nothing if it is infeasible, itself with a better bound, or its two halves."""
    problem, tree = _restricted(search.problem, branch), branch.subtree
    gap = 0.9 * search.options.gap * search.incumbent.weights[tree]
    part = Search(problem, replace(search.options, gap=gap), search.world, search.clock)
    part.iteration, part.read_duals = search.iteration, lambda: start
    # The other subtrees count as closed, so that they get no work.
    part.incumbent.costs = np.where(np.isfinite(search.incumbent.costs), search.incumbent.costs, 0.0)
    part.incumbent.bounds = part.incumbent.costs.copy()
    part.incumbent.costs[tree], part.incumbent.bounds[tree] = search.incumbent.costs[tree], branch.bound
    try:
        programs = Programs(part, Bundles.of(problem, bundle))
        status = FrankWolfeRound(programs, PrimalHeuristic(programs), _PATIENCE, warm=True).run()
    except InfeasibleError:
        return [], None
    search.incumbent.offer_plan(part.incumbent.plan)
    search.iteration, search.residuals = part.iteration, part.residuals
    branch = replace(branch, bound=float(part.incumbent.bounds[tree]))
    split = None if status is not None else _split(programs, tree)
    if split is None:
        return [branch], None
    variable, below, above = split
    halves = ((variable, -math.inf, below), (variable, above, math.inf))
    return [replace(branch, limits=(*branch.limits, half)) for half in halves], programs.consensus.duals()


def _restricted(problem: Problem, branch: Branch) -> Problem:
    def program(leaf: int) -> Program:
        found, variables = problem.program(leaf), problem.variables(np.array([leaf]))[0]
        for variable, least, most in branch.limits:
            found = found.within(found.shared_columns[variables == variable], np.array(least), np.array(most))
        return found

    return replace(problem, program=program, price_response=None)


def _split(programs: Programs, tree: int) -> tuple[int, float, float] | None:
    """Collective. The variable on which the last responses disagree most, an integer if any, and where to cut it."""
    programs.take_priced_values()
    consensus = programs.consensus
    mean = consensus.mean(consensus.values)
    variance = consensus.mean((consensus.values - consensus.layout.spread(mean)) ** 2)
    variables = consensus.layout.bundles.variables
    is_open = (consensus.subtrees == tree) & (variables < programs.search.problem.stage_starts[-1])
    is_open &= variance > (_AGREEMENT * np.where(programs.integer, 1.0, consensus.scale)) ** 2
    if not is_open.any():
        return None
    is_open &= programs.integer | ~(is_open & programs.integer).any()
    slot = int(np.argmax(is_open * consensus.mass * consensus.rho * variance))
    at = float(mean[slot])
    below, above = (math.floor(at), math.floor(at) + 1.0) if programs.integer[slot] else (at, at)
    return int(variables[slot]), below, above
