"""A change of the unit of money or of quantity changes a bracket by that factor, and by nothing else."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from vppdecomp.engine.methods import run_method
from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.risk import Risk
from vppdecomp.engine.problem.tree import Tree
from vppdecomp.engine.problem.violation import violation
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.incumbent import relative_gap
from vppdecomp.engine.search.state import Search
from vppdecomp.engine.solvers import Outcome, make_solver
from vppdecomp.engine.solvers.highs import HighsSolver
from vppdecomp.errors import InfeasibleError
from vppdecomp.registry import METHODS

AHEAD, LATER, SALVAGE, SETUP, MOST = 3.0, 8.0, 1.0, 6.0, 12.0
GAP = 1e-3
factors = st.floats(-9, 9).map(lambda exponent: 10.0**exponent)
seeded = settings(derandomize=True, deadline=None, database=None)


def program_of(cost, lower, upper, rows, row_lower, row_upper, integer=()):
    cost, lower, upper, rows, row_lower, row_upper = (
        np.array(part, dtype=float) for part in (cost, lower, upper, rows, row_lower, row_upper)
    )
    whole = np.isin(np.arange(len(cost)), integer)
    return Program(cost, lower, upper, whole, csr_array(rows), row_lower, row_upper)


class Vendor:
    """Buy ahead, perhaps at a set-up cost; then top up, or sell what is left. Brute force finds the optimum."""

    def __init__(self, scenarios, setup=False, risk=None):
        random = np.random.default_rng(scenarios)
        self.needs = random.integers(4, 40, scenarios) / 4
        self.probabilities = random.dirichlet(np.full(scenarios, 5.0))
        self.setup, self.risk = setup, risk

    def problem(self, money, quantity):
        price = money / quantity
        first = program_of(
            [AHEAD * price, SETUP * money * self.setup, LATER * price, -SALVAGE * price],
            [0, 0, 0, 0],
            [MOST * quantity, 1, np.inf, np.inf],
            [[1, 0, 1, -1], [1, -MOST * quantity, 0, 0]],
            [0, -np.inf],
            [0, 0],
            integer=[1] * self.setup,
        )

        def program(leaf):
            need = self.needs[leaf] * quantity
            limits = {"row_lower": np.array([need, -np.inf]), "row_upper": np.array([need, 0])}
            return replace(first, shared=(np.arange(2),), **limits)

        return Problem(Tree.fan(self.probabilities), (2,), program, self.risk)

    def cost(self, ahead):
        short = self.needs - ahead
        costs = AHEAD * ahead + SETUP * self.setup * (ahead > 0) + np.maximum(LATER * short, SALVAGE * short)
        if self.risk is None:
            return self.probabilities @ costs
        tail = min(
            t + self.probabilities @ np.maximum(costs - t, 0) / (1 - self.risk.confidence) for t in costs
        )
        return self.probabilities @ costs + self.risk.weight * tail

    @property
    def optimum(self):
        # With a risk term, the best order may lie where two scenarios' costs cross.
        return min(map(self.cost, np.arange(0, MOST, 1 / 28 if self.risk else 1 / 4)))


VENDORS = {"linear": Vendor(7), "set-up": Vendor(6, setup=True), "risk": Vendor(5, risk=Risk(0.5, 0.7))}


def solved(problem, method, **options):
    search = Search(problem, Options(**options), World.alone(), Clock(20))
    return run_method(search, method), search.incumbent


def assert_bracket(vendor, method, money, quantity, closes=True, **options):
    problem, optimum = vendor.problem(money, quantity), vendor.optimum
    status, incumbent = solved(problem, method, gap=GAP, **options)
    assert -np.inf < incumbent.bound / money <= optimum * (1 + 1e-8)
    assert incumbent.objective / money >= optimum * (1 - 1e-7)
    assert incumbent.objective / money >= vendor.cost(incumbent.plan.solutions[0][0] / quantity) * (1 - 1e-6)
    if closes:
        assert status == "gap_reached"
        assert (incumbent.objective - incumbent.bound) / money <= 1.01 * GAP * optimum


@pytest.mark.slow
@pytest.mark.parametrize("kind", VENDORS)
@pytest.mark.parametrize("method", [method for method in METHODS if method != "sddp"])
@settings(seeded, max_examples=6)
@given(money=factors, quantity=factors)
@example(money=1e-9, quantity=1e9)
@example(money=1e9, quantity=1e-9)
@example(money=1e-9, quantity=1e-9)
@example(money=1e9, quantity=1e9)
def test_a_change_of_units_changes_the_bracket_only_by_that_factor(method, kind, money, quantity):
    assert_bracket(VENDORS[kind], method, money, quantity)


@pytest.mark.slow
@pytest.mark.parametrize(("money", "quantity"), [(1e-9, 1e9), (1e-6, 1e-9)])
def test_ten_thousand_small_probabilities_hide_no_cost(money, quantity):
    assert_bracket(Vendor(10_000), "ef", money, quantity)


@pytest.mark.slow
def test_nor_do_they_in_cuts():
    assert_bracket(Vendor(10_000), "benders", 1e-9, 1e9)


@pytest.mark.slow
def test_nor_do_they_in_bundles():
    assert_bracket(Vendor(10_000), "ph", 1e-9, 1e9, closes=False, bundle=2500, max_iterations=1)


@cache
def random_program(seed):
    """Feasible and bounded, with rows of all kinds and variables with no upper limit."""
    random = np.random.default_rng(seed)
    rows = random.uniform(0.2, 3, (8, 12)) * random.choice([0, 0, 1, 1, -1], (8, 12))
    activity = rows @ random.integers(0, 5, 12)
    below, above = (random.choice([0, 1, np.inf], 8) for _ in range(2))
    upper = random.choice([6, np.inf], 12)
    cost = random.uniform(0.5, 5, 12) * np.where(np.isinf(upper), 1, random.choice([-1, 1], 12))
    return program_of(cost, np.zeros(12), upper, rows, activity - below, activity + above, integer=[0, 1, 2])


def in_units(program, money, columns, rows):
    matrix = csr_array(program.matrix.toarray() * rows[:, None] / columns)
    limits = (program.lower * columns, program.upper * columns)
    return Program(
        program.cost * money / columns,
        *limits,
        program.integer,
        matrix,
        program.row_lower * rows,
        program.row_upper * rows,
    )


@pytest.mark.slow
@settings(seeded, max_examples=60)
@given(st.integers(0, 10**6), factors)
def test_each_row_and_column_may_have_a_unit_of_its_own(seed, money):
    program, random = random_program(seed), np.random.default_rng(seed)
    columns = np.where(program.integer, 1, 10 ** random.uniform(-9, 9, 12))
    rows = 10 ** random.uniform(-9, 9, 8)
    restated, solver = in_units(program, money, columns, rows), make_solver()
    for solve in (solver.solve_linear, solver.solve):
        plain, found = solve(program), solve(restated)
        assert found.status == "optimal"
        assert (found.objective / money, found.bound / money) == pytest.approx(
            [plain.objective] * 2, abs=1e-5
        )
        assert violation(program.relaxed(), found.solution / columns) < 1e-6
    # The duals are in the program's own units, so they prove the same bound for the plain program.
    duals = solver.solve_linear(restated).row_duals * rows / money
    reduced = np.round(program.cost - duals @ program.matrix, 9)
    proven = sum(
        prices[prices != 0] @ np.where(prices > 0, lower, upper)[prices != 0]
        for prices, lower, upper in (
            (duals, program.row_lower, program.row_upper),
            (reduced, program.lower, program.upper),
        )
    )
    assert proven == pytest.approx(solver.solve_linear(program).objective, abs=1e-6)


@settings(seeded, max_examples=20)
@given(st.integers(0, 10**6), factors, st.sampled_from([1e6, 1e9, 1e30]))
def test_a_huge_number_that_stands_for_no_limit_changes_nothing(seed, money, huge):
    program = random_program(seed)
    limits = {name: getattr(program, name).clip(-huge, huge) for name in ("upper", "row_lower", "row_upper")}
    found = make_solver().solve(replace(program, cost=money * program.cost, **limits))
    optimum = make_solver().solve(program).objective
    assert (found.objective / money, found.bound / money) == pytest.approx([optimum] * 2, abs=1e-5)


@settings(seeded, max_examples=20)
@given(st.integers(0, 10**6), st.floats(-13, -7))
def test_a_trifling_demand_does_not_set_the_units(seed, exponent):
    program = random_program(seed)
    rows = np.vstack([program.matrix.toarray(), np.ones(12)])
    cost, caps = np.where(program.upper < np.inf, -abs(program.cost), program.cost), abs(program.row_upper)
    without, found = (
        make_solver().solve(
            program_of(
                cost, program.lower, program.upper, rows, [*[-np.inf] * 8, least], [*caps, np.inf], [0, 1, 2]
            )
        )
        for least in (0, 10**exponent)
    )
    assert (found.objective, found.bound) == pytest.approx([without.objective] * 2, abs=1e-4)


@pytest.mark.slow
@seeded
@given(factors)
def test_a_violation_is_free_of_units(quantity):
    program = VENDORS["set-up"].problem(1, quantity).program(0)
    plain, need = VENDORS["set-up"].problem(1, 1).program(0), VENDORS["set-up"].needs[0]
    units = np.array([quantity, 1, quantity, quantity])
    for breach in ([need - 0.01, 1, 0, 0], [need + 0.01, 1, -0.01, 0], [0.01, 0, need - 0.01, 0]):
        assert violation(program, units * breach) == pytest.approx(
            violation(plain, np.array(breach)), rel=1e-3
        )
        assert violation(program, units * breach) > 1e-4
    assert violation(program, units * [1e-15, 0, need, -1e-15]) < 1e-12


def test_a_gap_is_free_of_units():
    for money in (1e-12, 1, 1e12):
        assert relative_gap(5 * money, 4 * money) == pytest.approx(0.2)
        assert relative_gap(5 * money, (5 - 1e-11) * money) == 0
        assert relative_gap(0, -money) == 1


@pytest.mark.parametrize("quantity", [1e-9, 1e9])
def test_a_conflict_is_found_and_named_in_any_unit(quantity):
    program = program_of([1, 1], [0, 0], [quantity] * 2, [[1, 1]], [2.01 * quantity], [np.inf])
    with pytest.raises(InfeasibleError, match="cover; the bounds of x; the bounds of y"):
        solved(Problem.single(replace(program, column_names="xy", row_names=["cover"])), "ef")


def test_a_warm_solver_follows_limits_of_any_size():
    solver, basis = make_solver(), None
    program = program_of([1, 2], [0, 0], [1, np.inf], [[1, 1]], [3], [np.inf])
    for size in (1, 1e-12, 1e12, 1e-3):
        outcome = solver.solve_linear(
            replace(program, upper=program.upper * size, row_lower=program.row_lower * size), basis
        )
        basis = outcome.basis
        assert (outcome.objective / size, outcome.bound / size) == pytest.approx((5, 5))


@pytest.mark.parametrize("integer", [(), (0,)])
@pytest.mark.parametrize("penalty", [1e6, 1e9, 1e12])
def test_huge_penalties_do_not_hide_the_real_costs(penalty, integer):
    rows = [[1, 1, 1, -1, 0], [1, -1, 0, 0, 1]]
    program = program_of(
        [3, 2, *[penalty] * 3], [0] * 5, [9, 9, *[np.inf] * 3], rows, [6, 0], [6, np.inf], integer
    )
    outcome = make_solver().solve(program)
    assert (outcome.objective, outcome.bound) == pytest.approx((15, 15))


def test_a_wrong_optimum_gets_only_the_bound_of_its_duals(monkeypatch):
    def wrong(self, program, *_):
        return Outcome("optimal", np.array([0.0, 3.0]), row_duals=program.cost[1:])

    monkeypatch.setattr(HighsSolver, "_solve_relaxation", wrong)
    program = program_of([1, 2], [0, 0], [2, 9], [[1, 1]], [3], [np.inf])
    outcome = make_solver().solve(program)
    assert (outcome.objective, outcome.bound) == (6, 4)

    notes = []
    search = Search(
        Problem.single(replace(program, upper=np.full(2, np.inf))), Options(), World.alone(), Clock()
    )
    search.on_note = notes.append
    assert (run_method(search, "ef"), search.incumbent.objective) == ("stalled", 6)
    assert search.incumbent.bound == -np.inf
    assert len(notes) == 1 and "too far apart" in notes[0]


def test_a_cost_that_no_unit_makes_visible_leaves_a_milp_only_its_relaxation():
    rows = [[2, 2, 1, 0], [1, -1, 0, 0], [0, 0, 1, 1]]
    program = program_of(
        [1, 1, 1e30, 1e30], [0] * 4, [5, 5, 1, 1], rows, [3, -1, 0], [9, 1, 1], integer=[0, 1]
    )
    reasons = []
    solver = make_solver(on_doubt=reasons.append)
    with solver.proposing():
        assert solver.solve(program).doubt and not reasons
    outcome = solver.solve(replace(program, column_names="wxyz"))
    assert outcome.bound <= 2 <= outcome.objective
    assert outcome.status == "stopped" and len(reasons) == 1 and "too far apart" in reasons[0]
