"""The engine on trees that have nothing to do with energy, against brute force."""

from itertools import product

import numpy as np
import pyomo.core as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import isotonic_regression, linprog

from vppdecomp.engine.hedging.general.migration import choose_destinations
from vppdecomp.engine.hedging.layout import Bundles
from vppdecomp.engine.hedging.region import Region
from vppdecomp.engine.methods import run_method
from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.interfaces import Monotone, Problem
from vppdecomp.engine.problem.risk import tail_mean
from vppdecomp.engine.problem.template import Template
from vppdecomp.engine.problem.tree import Tree
from vppdecomp.engine.problem.violation import violation
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.state import Search
from vppdecomp.errors import InfeasibleError

seeds = st.integers(0, 10**6).map(np.random.default_rng)
MOST_ORDER, MOST_STOCK = 6, 7


def random_tree(random, stages):
    """Unbalanced, with unequal probabilities. Also returns each leaf's path of child numbers."""
    paths = [()]
    for _ in range(stages):
        paths = [(*path, child) for path in paths for child in range(random.integers(1 + (not path), 4))]
    nodes = [
        np.unique([str(path[:stage]) for path in paths], return_inverse=True)[1] for stage in range(stages)
    ]
    return Tree(np.array(nodes), random.dirichlet(np.full(len(paths), 3.0))), paths


def stock_problem(random, stages=3):
    """Order before demand is known, at a set-up cost. Stock must never run out, so recourse is incomplete."""
    tree, paths = random_tree(random, stages)
    demand = {path[: stage + 1]: int(random.integers(0, 5)) for path in paths for stage in range(stages)}
    model, steps = pyo.ConcreteModel(), range(stages)
    model.demand = pyo.Param(steps, initialize=0.0, mutable=True)
    model.order, model.setup = pyo.Var(steps, bounds=(0, MOST_ORDER)), pyo.Var(steps, domain=pyo.Binary)
    model.stock = pyo.Var(steps, bounds=(0, MOST_STOCK))
    model.needs_setup = pyo.Constraint(steps, rule=lambda m, t: m.order[t] <= MOST_ORDER * m.setup[t])
    model.keep_stock = pyo.Constraint(
        steps, rule=lambda m, t: m.stock[t] == (m.stock[t - 1] if t else 0) + m.order[t] - m.demand[t]
    )
    model.cost = pyo.Objective(
        expr=sum(2 * model.order[t] + 5 * model.setup[t] + model.stock[t] for t in steps)
    )
    template = Template(model, [[model.order[t], model.setup[t]] for t in steps], {"demand": model.demand})

    def best(node, stock):
        if len(node) == stages:
            return 0.0
        children = {path[: len(node) + 1] for path in paths if path[: len(node)] == node}
        mass = {
            child: sum(
                p for path, p in zip(paths, tree.probabilities, strict=True) if path[: len(child)] == child
            )
            for child in children
        }
        costs = [np.inf]
        for order in range(MOST_ORDER + 1):
            left = {child: stock + order - demand[child] for child in children}
            if all(0 <= level <= MOST_STOCK for level in left.values()):
                costs.append(
                    sum(
                        mass[c] * (2 * order + 5 * (order > 0) + left[c]) + best(c, left[c]) for c in children
                    )
                )
        return min(costs)

    def program(leaf):
        return template.program(demand=[demand[paths[leaf][: t + 1]] for t in steps])

    return Problem(tree, (2,) * stages, program), best((), 0)


def run(problem, method, **options):
    search = Search(problem, Options(**options), World.alone(), Clock())
    return run_method(search, method), search.incumbent


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "bundle"), list(product(range(3), (1, 3))))
def test_multistage_plans_are_feasible_and_non_anticipative(seed, bundle):
    problem, optimum = stock_problem(np.random.default_rng(seed))
    assert run(problem, "ef", gap=0)[1].objective == pytest.approx(optimum)
    incumbent = run(problem, "ph", bundle=bundle, max_iterations=60)[1]
    assert incumbent.bound - 1e-6 <= optimum <= incumbent.objective + 1e-6
    assert incumbent.objective <= 1.15 * optimum
    decided = {}
    for leaf, solution in zip(incumbent.plan.leaves, incumbent.plan.solutions, strict=True):
        program = problem.program(leaf)
        assert violation(program, solution) < 1e-6
        for variable, value in zip(
            problem.variables(np.array([leaf]))[0], solution[program.shared_columns], strict=True
        ):
            assert decided.setdefault(variable, value) == pytest.approx(value, abs=1e-7)


@pytest.mark.parametrize("method", ["ef", "ph"])
def test_scenarios_that_no_shared_decision_suits_are_infeasible(method):
    model = pyo.ConcreteModel()
    model.demand, model.order = pyo.Param(initialize=0.0, mutable=True), pyo.Var(bounds=(0, 9))
    model.meet_demand = pyo.Constraint(expr=model.order == model.demand)
    model.cost = pyo.Objective(expr=model.order)
    template = Template(model, [[model.order]], {"demand": model.demand})
    problem = Problem(Tree.fan(np.full(2, 0.5)), (1,), lambda leaf: template.program(demand=[leaf + 1]))
    with pytest.raises(InfeasibleError, match=r"no shared decision suits them all.*meet_demand"):
        run(problem, method)


@pytest.mark.slow
@given(seeds, st.integers(1, 4), st.integers(1, 30))
def test_bundles_cover_the_leaves_and_share_only_their_common_path(random, stages, size):
    tree = random_tree(random, stages)[0]
    bundles = Bundles.of(Problem(tree, (1,) * stages, None), size)
    assert (bundles.starts[0], bundles.starts[-1]) == (0, tree.leaves)
    for bundle, depth in enumerate(bundles.depths):
        inside = np.isin(np.arange(tree.leaves), bundles.leaves(bundle))
        assert 1 <= inside.sum() <= size
        for stage, nodes in enumerate(tree.nodes):
            assert len(np.intersect1d(nodes[inside], nodes[~inside])) == (stage < depth)


@settings(max_examples=30)
@given(seeds, st.integers(2, 6))
def test_a_monotone_region_projects_and_prices_like_a_general_solver(random, count):
    keys = random.integers(0, 4, (count, 1)).astype(float)
    tree = Tree(np.array([[0] * count, range(count)]), np.full(count, 1 / count))
    problem = Problem(tree, (0, 1), None, monotone=Monotone(1, keys))
    region = Region(problem, Bundles.singles(problem).variables, np.full(count, -2.0), np.full(count, 3.0))
    values, weights = random.normal(0, 2, count), random.uniform(0.1, 1, count)
    rises = [
        np.eye(count)[a] - np.eye(count)[b] for a in range(count) for b in range(count) if keys[a] <= keys[b]
    ]
    assert region.least_costs(values).sum() == pytest.approx(
        linprog(values, rises, [0] * len(rises), bounds=(-2, 3)).fun
    )
    ranks = np.unique(keys[:, 0], return_inverse=True)[1]
    pooled = np.bincount(ranks, weights)
    expected = isotonic_regression(np.bincount(ranks, weights * values) / pooled, weights=pooled).x[ranks]
    assert region.nearest(values, weights) == pytest.approx(np.clip(expected, -2, 3))


@given(seeds, st.integers(1, 20), st.sampled_from([0.0, 0.5, 0.75, 0.99]))
def test_the_tail_mean_is_the_least_over_thresholds(random, count, confidence):
    costs, probabilities = random.integers(-5, 5, count) * 100.0, random.dirichlet(np.ones(count))
    expected = min(t + probabilities @ np.maximum(costs - t, 0) / (1 - confidence) for t in costs)
    assert tail_mean(costs, probabilities, confidence, World.alone()) == pytest.approx(expected, abs=1e-7)


@given(seeds)
def test_sums_do_not_depend_on_the_order_of_their_terms(random):
    terms = random.normal(size=200) * 10.0 ** random.integers(-8, 8, 200)
    assert (
        World.alone().total(terms)
        == World.alone().total(random.permutation(terms))
        == pytest.approx(terms.sum())
    )


@given(seeds, st.integers(2, 6))
def test_moves_even_out_the_load(random, ranks):
    seconds = [random.uniform(0.5, 1, 40) * random.uniform(0.1, 1) for _ in range(ranks)]
    loads = np.array([times.sum() for times in seconds])
    moves = [choose_destinations(times, loads - loads.mean(), rank) for rank, times in enumerate(seconds)]
    assert np.bincount(np.concatenate(moves), np.concatenate(seconds)).max() <= loads.mean() + 1
