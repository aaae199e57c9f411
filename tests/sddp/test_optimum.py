"""Nested cuts against the extensive form, a nested linear program, and published values."""

import numpy as np
import pytest
from scipy.optimize import linprog
from support import INSTANCES, ROOT, SHARED, needs_shared

from vppdecomp import export_case, load_case, solve
from vppdecomp.engine.options import Options
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.sddp.assessment import Estimate, estimate_on_paths, run_every_path
from vppdecomp.runs.policy import open_policy

SMPS = SHARED / "data/smps"
EVERYTHING = ["demand", "price", "decay", "capacity"]


def assert_matches_the_extensive_form(case, **options):
    found, whole = solve(case, method="sddp", gap=0, **options), solve(case, method="ef", gap=0)
    assert found.status == whole.status
    if whole.objective is not None:
        assert (found.objective, found.bound) == pytest.approx((whole.objective,) * 2, rel=1e-7)
        assert found.objective_error is None and found.summary["paths"] == whole.summary["scenarios"]
    return found


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["independent", "markov", "tree"])
@pytest.mark.parametrize("recourse", ["complete", "incomplete"])
def test_random_trees_of_every_kind(random_stages, kind, recourse):
    for seed, varies in enumerate([["demand"], ["price", "capacity"], EVERYTHING]):
        settings = {
            "kind": kind,
            "recourse": recourse,
            "varies": varies,
            "maximise": seed == 1,
            "first": 1 + seed % 2,
        }
        assert_matches_the_extensive_form(random_stages(seed, **settings))


@pytest.mark.slow
def test_incomplete_recourse_takes_feasibility_cuts_and_may_have_no_policy(random_stages):
    results = [
        assert_matches_the_extensive_form(random_stages(seed, recourse="incomplete", stages=5, width=2))
        for seed in range(4)
    ]
    assert any(result.objective and result.cuts["feasibility"].any() for result in results)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_the_unit_does_not_matter(random_stages, unit):
    plain, scaled = (solve(random_stages(3, varies=EVERYTHING, unit=size), gap=0) for size in (1.0, unit))
    assert (scaled.objective, scaled.bound) == pytest.approx((unit * plain.objective,) * 2, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["scip", "highs"])
def test_a_solver_can_stand_in_for_the_compiled_method(random_stages, solver):
    options = {"solver_options": {"presolve": "off"}} if solver == "highs" else {"solver": solver}
    case = random_stages(1, stages=3, kind="markov", recourse="incomplete", width=2, varies=EVERYTHING)
    assert_matches_the_extensive_form(case, **options)


@pytest.mark.slow
def test_with_integers_strong_cuts_pass_the_relaxation_and_bracket_the_optimum(random_stages):
    for seed in range(3):
        case = random_stages(seed, integers=True, stages=3)
        found, whole = solve(case, gap=0), solve(case, method="ef", gap=0)
        assert found.bound <= whole.objective + 1e-7 <= found.objective + 2e-7
        weak = found.progress[found.progress["step"] == "cuts"]["bound"].max()
        assert whole.objective - found.bound < 0.7 * (whole.objective - weak)


def test_a_tree_written_as_smps_scenarios(random_stages, tmp_path):
    case = random_stages(2, kind="tree", stages=3, varies=EVERYTHING)
    export_case(case, format="smps", out=tmp_path / "tree.smps")
    found = assert_matches_the_extensive_form(load_case(tmp_path / "tree.smps"))
    assert found.objective == pytest.approx(solve(case, gap=0).objective, rel=1e-7)


@pytest.mark.parametrize("overrides", [{}, {"sample": 7}])
def test_two_stages_in_smps(overrides):
    found = assert_matches_the_extensive_form(load_case(INSTANCES / "farmer", overrides))
    assert ("proof_holds_for" in found.summary) == bool(overrides)


def nested_optimum(case):
    """One LP, with a threshold for each node and an excess and a value for each branch (Rockafellar and Uryasev)."""
    graph, risk = case.model.graph, case.settings.nested_risk
    problem, stages = case.model.problem(), graph.column_stages
    columns, equal, at_most = {}, [], []
    bounds = {}

    def column(*key, limits=(None, None)):
        bounds.setdefault(key, limits)
        return columns.setdefault(key, len(columns))

    histories = graph.histories(np.arange(graph.leaves))
    costs = {}
    for leaf in range(graph.leaves):
        program = problem.program(leaf)
        limits = zip(program.lower, program.upper, strict=True)
        own = [column("x", at, histories[stages[at], leaf], limits=pair) for at, pair in enumerate(limits)]
        for row, low, high in zip(
            program.matrix.toarray(), program.row_lower, program.row_upper, strict=True
        ):
            at_most += [
                (dict(zip(own, side * row, strict=True)), side * limit)
                for side, limit in ((1, high), (-1, low))
                if np.isfinite(limit)
            ]
        # A measure is translation equivariant, so all of a path's cost may be counted at its leaf.
        costs[leaf] = dict(zip(own, program.cost, strict=True)), program.offset
    for leaf, (terms, offset) in costs.items():
        equal.append((terms | {column("value", len(graph.levels) - 1, leaf): -1}, -offset))
    for stage, level in enumerate(graph.levels):
        for parent in np.unique(level.parents):
            threshold = column("threshold", stage, parent)
            terms = {column("value", stage - 1, parent): -1, threshold: risk.weight}
            for child in np.flatnonzero(level.parents == parent):
                value, excess = (
                    column("value", stage, child),
                    column("excess", stage, child, limits=(0, None)),
                )
                chance = level.probabilities[child]
                terms |= {
                    value: (1 - risk.weight) * chance,
                    excess: risk.weight * chance / (1 - risk.confidence),
                }
                at_most.append(({value: 1, threshold: -1, excess: -1}, 0))
            equal.append((terms, 0))

    def dense(rows):
        matrix = np.zeros((len(rows), len(columns)))
        for place, (terms, _) in enumerate(rows):
            matrix[place, list(terms)] = list(terms.values())
        return matrix, [limit for _, limit in rows]

    cost = np.arange(len(columns)) == column("value", -1, 0)
    return linprog(cost, *dense(at_most), *dense(equal), bounds=[bounds[key] for key in columns]).fun


@pytest.mark.parametrize(("kind", "weight"), [("independent", 0.5), ("markov", 1.0), ("tree", 0.3)])
def test_nested_cvar_matches_one_nested_linear_program(random_stages, kind, weight):
    risk = {"weight": weight, "confidence": 0.7}
    case = random_stages(4, kind=kind, stages=3, first=2, varies=["demand", "price"], nested_risk=risk)
    found = solve(case, gap=0)
    assert (found.objective, found.bound) == pytest.approx((nested_optimum(case),) * 2, rel=1e-7)
    assert found.objective > found.summary["mean_on_paths"]


@pytest.mark.slow
@pytest.mark.parametrize("weight", [0.0, 0.6])
def test_the_estimate_of_an_unfinished_policy_covers_its_exact_value(random_stages, weight):
    case = random_stages(5, stages=6, width=4, nested_risk={"weight": weight, "confidence": 0.7})
    policy = open_policy(solve(case, gap=0, max_iterations=14))[1]
    exact = run_every_path(policy, World.alone(), keep=False)[3].mean
    walk, samples, _ = estimate_on_paths(policy, np.random.default_rng(0).random((8000, 6)))
    estimates = [Estimate.of(part) for part in samples.reshape(40, -1)]
    assert sum(exact <= estimate.worst for estimate in estimates) >= 36
    if not weight:
        assert sum(abs(estimate.mean - exact) <= estimate.error for estimate in estimates) >= 35
        assert samples.std() < 0.5 * policy.money * walk.costs.sum(axis=1).std()
    assert samples.mean() == pytest.approx(exact, rel=0.03 if weight else 1e-3)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("hydro-3", 782_309.19),
        ("pltexpa-4-16", -18.849337),
        ("pltexpa-6-6", -28.134408),
        ("fxm3_6", 18616.03616),
        ("wati-10", -2158.751929),
    ],
)
def test_published_optima(name, published):
    case = load_case(SMPS / f"{name}.cor", {"probabilities": "as-written"})
    found = solve(case, method="sddp", gap=1e-7, keep="brief")
    assert found.status == "gap_reached" and found.objective_error is None
    assert (found.objective, found.bound) == pytest.approx((published,) * 2, rel=3e-7)


@needs_shared
def test_auto_takes_cuts_for_deep_trees_and_leaves_small_ones():
    from vppdecomp.runs.starting import choose_cuts

    picked = {
        name: choose_cuts(load_case(SMPS / f"{name}.cor").model, Options())
        for name in ("hydro-12", "pltexpa-4-16", "fxm3_6", "lands2")
    }
    assert [name for name, choice in picked.items() if choice] == ["hydro-12", "pltexpa-4-16"]


@needs_shared
def test_the_hydro_thermal_module_of_the_benchmark_has_the_published_optimum():
    case = load_case(
        ROOT / "scripts/benchmarks/brazil.py", {"stages": 2, "data": str(SHARED / "data/hydro-thermal")}
    )
    assert solve(case, gap=0).objective == pytest.approx(490_099.3279, rel=1e-9)
