import subprocess
import sys
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.stats import wasserstein_distance
from support import ROOT

from vppdecomp.engine.problem.tree import Tree
from vppdecomp.scenarios import reduction
from vppdecomp.scenarios.branching import reduce_stages
from vppdecomp.scenarios.reduction import construct_tree, fast_forward

seeds = st.integers(0, 10**6)


def scenarios(seed, count, width=3):
    random = np.random.default_rng(seed)
    return random.normal(size=(count, width)), random.dirichlet(np.ones(count))


def distances(points):
    return np.linalg.norm(points[:, None] - points, axis=2)


def given_up(points, probabilities, kept):
    return distances(points)[list(kept)].min(axis=0) @ probabilities


@given(seeds, st.integers(1, 12))
@settings(max_examples=30)
def test_each_pick_is_the_best_of_all_that_could_be_added(seed, count):
    points, probabilities = scenarios(seed, 25)
    kept = []
    for _ in range(count):
        kept.append(min(range(25), key=lambda row: given_up(points, probabilities, [*kept, row])))
    reduced = fast_forward(points, probabilities, count)
    assert reduced.kept.tolist() == sorted(kept)
    assert reduced.distance == pytest.approx(given_up(points, probabilities, kept))


@pytest.mark.parametrize("seed", range(4))
def test_distance_is_the_optimum_of_the_transport_problem(seed):
    points, probabilities = scenarios(seed, 12)
    reduced = fast_forward(points, probabilities, 4)
    sums = np.vstack([np.kron(np.eye(12), np.ones(4)), np.kron(np.ones(12), np.eye(4))])
    costs = distances(points)[:, reduced.kept].ravel()
    transport = linprog(costs, A_eq=sums, b_eq=np.concatenate([probabilities, reduced.probabilities]))
    assert reduced.distance == pytest.approx(transport.fun)


def test_against_all_subsets_one_is_exact_and_more_are_close():
    ratios = np.empty((20, 4))
    for seed, count in product(range(20), range(1, 5)):
        points, probabilities = scenarios(seed, 9)
        best = min(given_up(points, probabilities, kept) for kept in combinations(range(9), count))
        ratios[seed, count - 1] = fast_forward(points, probabilities, count).distance / best
    np.testing.assert_allclose(ratios[:, 0], 1)
    assert ratios.min() > 1 - 1e-12
    assert ratios.mean() < 1.05


def test_equal_scenarios_merge_at_no_loss():
    reduced = fast_forward(np.array([[1.0], [5], [1], [5], [5]]), np.full(5, 0.2), 4)
    assert (reduced.kept.tolist(), reduced.distance) == ([0, 1], 0)
    np.testing.assert_allclose(reduced.probabilities, [0.4, 0.6])


@pytest.mark.parametrize("cached_rows", [0, 130, 300])
def test_result_does_not_depend_on_how_much_is_held_in_memory(monkeypatch, cached_rows):
    points, probabilities = scenarios(0, 300)
    whole = fast_forward(points, probabilities, 20)
    monkeypatch.setattr(reduction, "_CACHE_BYTES", 8 * 300 * cached_rows)
    monkeypatch.setattr(reduction, "_BLOCK_CELLS", 300 * 17)
    assert fast_forward(points, probabilities, 20).kept.tolist() == whole.kept.tolist()


@pytest.mark.slow
def test_ten_thousand_scenarios_are_reduced_in_under_two_gigabytes():
    command = [sys.executable, ROOT / "scripts/benchmarks/reduction.py", "--values", "4"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert lines[0] == "10,000 scenarios of 4 values reduced to 100"
    assert float(lines[2].split()[2]) < 2


def test_groups_keep_their_probability_and_their_least_number():
    points, probabilities = scenarios(1, 40)
    groups = np.arange(40) % 4
    points[groups == 0] *= 100
    reduced = fast_forward(points, probabilities, 10, groups, least=2)
    assert np.bincount(groups[reduced.kept]).tolist() == [4, 2, 2, 2]
    np.testing.assert_allclose(
        np.bincount(groups[reduced.kept], reduced.probabilities), np.bincount(groups, probabilities)
    )


def test_construction_recovers_the_tree_behind_shuffled_paths():
    paths = np.array([[0, 1, 2], [0, 1, 3], [0, 4, 5], [9, 6, 7], [9, 6, 8]], dtype=float)[[3, 0, 2, 4, 1]]
    probabilities = np.array([0.1, 0.15, 0.2, 0.25, 0.3])
    tree = construct_tree(list(paths.T[:, :, None]), probabilities, [2, 3, 5])
    rebuilt = np.take_along_axis(paths.T, tree.picks, axis=1).T
    assert dict(zip(map(tuple, rebuilt), tree.probabilities, strict=True)) == pytest.approx(
        dict(zip(map(tuple, paths), probabilities, strict=True))
    )
    assert (tree.nodes[:, -1] + 1).tolist() == [2, 3, 5]
    assert not tree.distances.any()


VALUES, CHANCES = np.array([-3.0, -1, 0, 0.5, 4]), np.array([0.1, 0.2, 0.35, 0.25, 0.1])


@pytest.mark.slow
@given(seeds, st.integers(1, 8), st.integers(1, 300), st.booleans())
@settings(max_examples=40)
def test_reduced_stages_form_a_tree_whose_distance_is_as_reported(seed, stages, leaves, keep_spread):
    random = np.random.default_rng(seed)
    values = VALUES * random.choice([0, 0.1, 1, 2], (stages, 1))
    tree = reduce_stages(values, CHANCES, leaves, random if keep_spread else None)
    Tree(np.vstack([0 * tree.nodes[:1], tree.nodes]), tree.probabilities)
    assert len(tree.probabilities) == min(leaves, 5 ** int(values.any(axis=1).sum()))
    stage, parents = stages - 1, tree.nodes[-2] if stages > 1 else 0 * tree.nodes[0]
    taken, expected = values[stage, tree.picks[stage]], 0.0
    for parent in np.unique(parents):
        weights = tree.probabilities[parents == parent]
        expected += weights.sum() * wasserstein_distance(
            taken[parents == parent], values[stage], weights, CHANCES
        )
    assert tree.distances[stage] == pytest.approx(expected, abs=1e-12)


def test_a_stage_gets_the_best_of_all_ways_to_share_its_branches():
    tree = reduce_stages(np.array([VALUES, VALUES]), CHANCES, 7)
    weights = np.bincount(tree.nodes[0], tree.probabilities)
    best = [
        min(given_up(VALUES[:, None], CHANCES, s) for s in combinations(range(5), n)) for n in range(1, 6)
    ]
    shares = [counts for counts in product(range(1, 6), repeat=len(weights)) if sum(counts) == 7]
    assert tree.distances[1] == pytest.approx(min(weights @ np.take(best, np.array(s) - 1) for s in shares))


def test_the_full_size_gives_the_full_tree():
    tree = reduce_stages(np.array([VALUES] * 3), CHANCES, 125, np.random.default_rng(0))
    assert tree.picks.T.tolist() == [list(path) for path in product(range(5), repeat=3)]
    np.testing.assert_allclose(tree.probabilities, CHANCES[tree.picks].prod(axis=0))
