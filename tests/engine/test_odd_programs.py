"""Two-stage problems with awkward bounds, small enough to solve by eye."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from vppdecomp.engine.methods import run_method
from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.tree import Tree
from vppdecomp.engine.problem.violation import violation
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.state import Search
from vppdecomp.errors import InfeasibleError, InputError


def covering(cost, demand, lower=(0, 0), upper=(9, 9), integer=(0, 0), row=(1, 1), shared=(0,)):
    """Two variables and one row, `row @ x >= demand`."""
    cost, lower, upper, demand, top = (
        np.array(a, dtype=float) for a in (cost, lower, upper, [demand], [np.inf])
    )
    matrix, columns = csr_array(np.array([row], dtype=float)), np.array(shared, dtype=np.int64)
    return Program(
        cost,
        lower,
        upper,
        np.array(integer, dtype=bool),
        matrix,
        demand,
        top,
        0.0,
        (columns,),
        "xy",
        ["cover"],
    )


def search_of(programs, **options):
    tree = Tree.fan(np.full(len(programs), 1 / len(programs)))
    problem = Problem(tree, (len(programs[0].shared[0]),), programs.__getitem__)
    return Search(problem, Options(**options), World.alone(), Clock())


SOLVABLE = {
    "an integer with a fractional bound": (
        [covering((-1, 1), d, upper=(2.7, 9), integer=(1, 0)) for d in (1, 2)],
        -2,
    ),
    "a bound that only one scenario has": (
        [covering((1, 0), demand, upper=(9, top), shared=(0, 1)) for demand, top in ((6, 9), (0, 9), (0, 2))],
        4,
    ),
    "no coefficients": ([covering((cost, 1), 0, row=(0, 0)) for cost in (-1, 3)], 0),
    "nothing shared": (
        [
            covering((1, 1), 2 * d + 1, upper=(99, 99), integer=(1, 1), row=(2, 2), shared=())
            for d in range(40)
        ],
        20.5,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ef", "ph"])
@pytest.mark.parametrize("name", SOLVABLE)
def test_the_plan_is_feasible_and_optimal(name, method):
    programs, optimum = SOLVABLE[name]
    search = search_of(programs)
    assert run_method(search, method) == "gap_reached"
    assert search.incumbent.bound - 1e-9 <= optimum == pytest.approx(search.incumbent.objective, abs=5e-3)
    assert (search.incumbent.bounds <= search.incumbent.costs + 1e-9).all()
    for leaf, solution in zip(search.incumbent.plan.leaves, search.incumbent.plan.solutions, strict=True):
        assert violation(programs[leaf], solution) < 1e-9


@pytest.mark.parametrize("method", ["ef", "ph"])
def test_bounds_that_contradict_each_other_are_infeasible(method):
    programs = [covering((1, 1), 1, lower=(low, 0), upper=(low + 1, 9)) for low in (0, 2)]
    with pytest.raises(InfeasibleError, match="bounds of x"):
        run_method(search_of(programs), method)


@pytest.mark.parametrize("method", ["ef", "ph"])
def test_an_unbounded_problem_is_called_so(method):
    with pytest.raises(InputError, match="unbounded"):
        run_method(search_of([covering((1, -1), demand, upper=(9, np.inf)) for demand in (1, 2)]), method)
