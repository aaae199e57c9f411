"""The stages of progressive hedging on programs, against the extensive form and brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from vppdecomp.engine.hedging import stages
from vppdecomp.engine.hedging.general.first_order import FirstOrder
from vppdecomp.engine.hedging.general.programs import Programs
from vppdecomp.engine.hedging.general.whole import Whole
from vppdecomp.engine.hedging.layout import Bundles
from vppdecomp.engine.methods import run_method
from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.tree import Tree
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.state import Search
from vppdecomp.engine.solvers import Effort
from vppdecomp.errors import InputError
from vppdecomp.runs import plan_checkpoint


def problem_of(programs):
    return Problem(
        Tree.fan(np.full(len(programs), 1 / len(programs))),
        (len(programs[0].shared[0]),),
        programs.__getitem__,
    )


def started(problem, **options):
    return Search(problem, Options(**options), World.alone(), Clock())


def solved(problem, method="ph", **options):
    search = started(problem, **options)
    return run_method(search, method), search


def vendors(count, price=1.0):
    """Order, then buy what is missing at 4. Both the yield and the demand are random."""
    random = np.random.default_rng(5)
    yields, demands = random.uniform(0.5, 1.5, count), random.uniform(2, 9, count)
    programs = [
        Program(
            np.array([price, 4.0]), np.zeros(2), np.full(2, np.inf), np.zeros(2, dtype=bool),
            csr_array([[gain, 1.0]]), np.array([demand]), np.array([np.inf]), shared=(np.array([0]),),
        )
        for gain, demand in zip(yields, demands, strict=True)
    ]  # fmt: skip
    return problem_of(programs), yields, demands


def test_polishing_a_small_problem_finds_the_best_of_all_kinks():
    problem, yields, demands = vendors(12)
    programs = Programs(started(problem), Bundles.singles(problem))
    ordering_nothing = {row: np.array([0.0, demand]) for row, demand in enumerate(demands)}
    best = min(demands / yields, key=lambda order: order + 4 * (demands - yields * order).clip(0).mean())
    assert Whole(programs).polish(ordering_nothing).center == pytest.approx([best])


def test_a_crossover_finds_the_best_plan_among_the_disputed_integers():
    """Build capacity at 1, or outsource a whole demand for a fee. Every third scenario is content to outsource."""
    demands, fees = np.random.default_rng(2).uniform([[2], [10]], [[12], [25]], (2, 9))
    programs = [
        Program(
            np.array([1.0, fee]), np.zeros(2), np.array([20.0, 1.0]), np.array([False, True]),
            csr_array([[1.0, demand]]), np.array([demand]), np.array([np.inf]), shared=(np.array([0]),),
        )
        for demand, fee in zip(demands, fees, strict=True)
    ]  # fmt: skip
    problem, is_content = problem_of(programs), np.arange(9) % 3 == 0
    programs = Programs(started(problem), Bundles.singles(problem))
    for one, demand, content in zip(programs.all, demands, is_content, strict=True):
        one.priced, one.priced_whole = np.array([0.0, 1.0] if content else [demand, 0.0]), True
    found = Whole(programs).cross(dict.fromkeys(range(9), np.array([0.0, 1.0])), Effort(light=True))
    best = min([0, *demands], key=lambda built: built + (fees * (is_content | (demands > built))).mean())
    assert best > 0 and found.center == pytest.approx([best])
    assert [found.solutions[row][1] for row in range(9)] == (is_content | (demands > best)).tolist()


def test_first_order_steps_reach_the_proximal_point_that_calculus_gives():
    problem, yields, demands = vendors(21)
    programs = Programs(started(problem), Bundles.of(problem, 1))
    consensus = programs.consensus
    consensus.center[:], consensus.rho[:] = 5.0, 0.7
    consensus.multipliers[:, 0] = multipliers = np.linspace(-2, 2, 21)
    assert FirstOrder.suits(programs.all, programs.consensus.layout, programs.search.world)
    steps = FirstOrder(programs.all, programs.consensus.layout, programs.search.world, programs.search.clock)
    for _ in range(20):
        steps.step(consensus)
    expected = np.clip(
        demands / yields, 5 - (1 + multipliers) / 0.7, 5 - (1 + multipliers - 4 * yields) / 0.7
    )
    np.testing.assert_allclose(consensus.values[:, 0], expected.clip(min=0), atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("rho", [None, "1e-6x", "1e5x", 0.3])
def test_an_lp_closes_from_any_first_rho(rho):
    problem = vendors(40)[0]
    optimum = solved(problem, "ef")[1].incumbent.objective
    status, search = solved(problem, bundle=1, rho=rho)
    assert status == "gap_reached"
    assert search.incumbent.bound - 1e-7 <= optimum <= search.incumbent.objective + 1e-7


def test_a_held_rho_is_the_users_value_or_a_factor_on_the_problems_own():
    problem = replace(vendors(5)[0], rho=lambda leaf: np.array([0.25]))
    for given, expected in ((None, 0.25), ("4x", 1.0), (3, 3.0)):
        search = solved(problem, bundle=1, gap=0, rho=given, hold_rho=True, max_iterations=9)[1]
        assert search.residuals.rho == pytest.approx(expected)
    with pytest.raises(InputError, match="rho: give a value above 0"):
        Options(rho="twice")


def with_a_duality_gap(seed, width=3, count=4):
    """Each scenario has a table of costs for the binary choices, which it may pick from by `pick`."""
    tables = np.random.default_rng(seed).uniform(10, 30, (count, 2**width))
    bits = (np.arange(2**width) >> np.arange(width)[:, None]) & 1
    matrix = csr_array(np.block([[np.eye(width), -bits], [np.zeros(width), np.ones(2**width)]]))
    sides, size = np.append(np.zeros(width), 1.0), width + 2**width
    programs = [
        Program(
            np.append(np.zeros(width), table), np.zeros(size), np.ones(size), np.ones(size, dtype=bool),
            matrix, sides, sides, shared=(np.arange(width),),
        )
        for table in tables
    ]  # fmt: skip
    return problem_of(programs), tables.mean(axis=0).min()


@pytest.fixture
def no_bundles(monkeypatch):
    monkeypatch.setattr(stages, "_LARGEST_NONZEROS", 0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_branching_closes_a_gap_that_no_multipliers_do(seed, no_bundles):
    problem, optimum = with_a_duality_gap(seed)
    status, search = solved(problem, bundle=1)
    assert status == "stalled" and search.incumbent.bound < 0.99 * optimum
    status, search = solved(problem, gap=1e-6)
    assert status == "gap_reached" and len(search.branches) > 1
    assert (search.incumbent.objective, search.incumbent.bound) == pytest.approx((optimum, optimum))


def test_open_branches_survive_a_resume(no_bundles, tmp_path, monkeypatch):
    monkeypatch.setattr("vppdecomp.runs.checkpoint.stored_identity", lambda folder: "the same")
    problem, optimum = with_a_duality_gap(0)
    first = started(problem, gap=1e-6)
    first.on_progress = lambda _: setattr(
        first.clock, "stopped", "interrupted" if len(first.branches) > 1 else None
    )
    assert run_method(first, "ph") == "interrupted"
    plan_checkpoint.save_checkpoint(tmp_path, first)
    second = started(problem, gap=1e-6)
    plan_checkpoint.load_checkpoint(tmp_path, second)
    assert second.branches == first.branches
    assert run_method(second, "ph") == "gap_reached"
    assert second.incumbent.objective == pytest.approx(optimum)
