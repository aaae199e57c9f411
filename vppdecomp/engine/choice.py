"""Chooses a method from the structure and size of a problem."""

import logging
import socket
from typing import NamedTuple

import numpy as np

from vppdecomp.engine.benders.suitability import has_integer_recourse, obstacle, refuse
from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.graph import Graph
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.size import Size
from vppdecomp.engine.search.memory import Placement, need, require_memory
from vppdecomp.engine.search.state import Search

# The crossovers that are described in docs/explanation/performance.md.
_SCENARIOS_FOR_ORACLES = 8
_NONZEROS_FOR_MILP = 30_000
_NONZEROS_FOR_LP = 2_000_000
_SCENARIOS_FOR_HEDGING_MILPS = 100
"""A search of the whole branches in every scenario, so from here on it is slow however small they are."""
# Those of Benders decomposition, as in docs/explanation/benders.md.
_SCENARIOS_FOR_CUTS = 5
_MOST_SHARED_FOR_CUTS = 500
_MOST_SHARED_INTEGERS_FOR_CUTS = 50
_NONZEROS_FOR_CUTS = 200_000
_NONZEROS_FOR_INTEGER_MASTER = 60_000
_NONZEROS_FOR_INTEGER_CUTS = 5_000
_SCENARIO_NONZEROS_FOR_CUTS = 500
"""A smaller LP takes longer to hand to the solver than to solve."""
_NONZEROS_FOR_NESTED_CUTS = 100_000


class Choice(NamedTuple):
    method: str
    reason: str


def agree_on_method(search: Search) -> Choice:
    """Collective. Refuses a method that would not fit in memory."""
    world, choice = search.world, None
    hosts = world.gather_all(socket.gethostname())
    if world.is_root:
        size, placement = Size.of(search.problem), Placement(world.size, hosts.count(hosts[0]))
        choice = choose_method(search.problem, search.options, size, placement)
        if warning := require_memory(choice.method, search.options, size, placement):
            logging.getLogger(__name__).warning(warning)
    agreed = world.broadcast(choice)
    assert agreed is not None
    return agreed


def choose_method(
    problem: Problem, options: Options, size: Size, placement: Placement | None = None
) -> Choice:
    """`auto` passes over an extensive form that would not fit in memory."""
    if options.method == "benders":
        refuse(obstacle(problem))
    if options.method != "auto":
        return Choice(options.method, "as asked")
    choice = _automatic(problem, options, size)
    if not choice.method.startswith("ef") or size.scenarios == 1:
        return choice
    found = need(choice.method, options, size, placement or Placement())
    if found.needed <= found.available:
        return choice
    return Choice("ph" if _cuts_suit(problem, size) is None else "benders", f"the extensive form {found}")


def nested_cuts_win(graph: Graph, options: Options) -> str | None:
    """Why `sddp` beats the methods that list this tree, if it does."""
    if _asks_for_hedging(options) or not graph.shares_cuts or graph.path.integer.any():
        return None
    sizes = np.bincount(graph.column_stages[graph.path.matrix.indices], minlength=len(graph.chances))
    if (
        sum(size * width for size, width in zip(sizes.tolist(), graph.widths, strict=True))
        <= _NONZEROS_FOR_NESTED_CUTS
    ):
        return None
    return f"{graph.leaves:,} scenarios are LPs whose {len(graph.chances)} stages can share cuts"


def _asks_for_hedging(options: Options) -> bool:
    return bool(options.bundle or options.max_iterations or options.layout != "flat")


def _automatic(problem: Problem, options: Options, size: Size) -> Choice:
    if size.scenarios == 1:
        return Choice("ef", "one scenario leaves nothing to decompose")
    if _asks_for_hedging(options):
        return Choice("ph", "settings of progressive hedging were given")
    if problem.price_response is not None and options.oracles and size.scenarios >= _SCENARIOS_FOR_ORACLES:
        return Choice(
            "ph", f"{size.scenarios:,} scenarios, and exact price responses stand in for their MILPs"
        )
    limit = _NONZEROS_FOR_MILP if size.integers else _NONZEROS_FOR_LP
    if problem.subtree_count > 1 and size.extensive_nonzeros * size.largest_subtree / size.scenarios <= limit:
        return Choice("ef-split", f"the tree falls into {problem.subtree_count:,} small independent subtrees")
    if (suit := _cuts_suit(problem, size)) is not None:
        # Other solvers are handed each LP afresh, so cuts pay later.
        limit = suit.least_nonzeros if options.solver == "highs" else max(suit.least_nonzeros, limit)
        if size.extensive_nonzeros > limit:
            whole = f"the extensive form has about {size.extensive_nonzeros:,.0f} nonzeros"
            return Choice("benders", f"{whole}, and {size.scenarios:,} scenarios {suit.structure}")
    if size.scenarios >= _SCENARIOS_FOR_HEDGING_MILPS and has_integer_recourse(problem.program(0)):
        return Choice("ph", f"each of {size.scenarios:,} scenarios has integer variables of its own")
    if size.extensive_nonzeros <= limit:
        return Choice(
            "ef", f"the extensive form is small, with about {size.extensive_nonzeros:,.0f} nonzeros"
        )
    return Choice("ph", f"the extensive form is large, with about {size.extensive_nonzeros:,.0f} nonzeros")


class _Suit(NamedTuple):
    structure: str
    least_nonzeros: int
    """Of the extensive form, for cuts to be the faster way."""


def _cuts_suit(problem: Problem, size: Size) -> _Suit | None:
    """Cuts describe a function of the shared variables, which takes few of them only if those are few."""
    shared = sum(problem.widths)
    if not 0 < shared <= _MOST_SHARED_FOR_CUTS or size.scenarios < _SCENARIOS_FOR_CUTS or obstacle(problem):
        return None
    program, variables = problem.program(0), "variable" + "s" * (shared > 1)
    if program.integer[program.shared_columns].sum() > _MOST_SHARED_INTEGERS_FOR_CUTS:
        return None
    if has_integer_recourse(program):
        return _Suit(f"share only {shared} binary {variables}", _NONZEROS_FOR_INTEGER_CUTS)
    least = _NONZEROS_FOR_CUTS if size.nonzeros >= _SCENARIO_NONZEROS_FOR_CUTS else _NONZEROS_FOR_LP
    return _Suit(
        f"are LPs that share only {shared} {variables}",
        _NONZEROS_FOR_INTEGER_MASTER if size.integers else least,
    )
