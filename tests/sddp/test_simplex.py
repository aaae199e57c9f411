"""The compiled simplex method and the disjunction, against SciPy's solvers on random programs."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from vppdecomp.engine.problem.numbers import numbers_of, spans_of
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.sddp.cuts import StageCuts
from vppdecomp.engine.sddp.disjunction import disjunction
from vppdecomp.engine.sddp.solver import Batch, StageSolver, with_cuts
from vppdecomp.engine.sddp.stages import Form
from vppdecomp.engine.solvers import make_solver

pytestmark = pytest.mark.slow

HELD, OWN, ROWS, CASES = 2, 9, 6, 8


class Unused:
    """Stands in for the solver where the compiled method must manage alone."""

    def proposing(self):
        raise AssertionError("the compiled method gave up")


def random_stage(seed, varying=("row_lower", "row_upper"), integers=0):
    """Small whole numbers make many of them degenerate, and some infeasible."""
    random, width = np.random.default_rng(seed), HELD + OWN
    matrix = random.integers(-3, 4, (ROWS, width)) * (random.random((ROWS, width)) < 0.5)
    middle, slack = matrix @ random.integers(0, 2, width), random.choice([0, 1, 3, np.inf], (2, ROWS))
    lower = np.append([0] * (HELD + 2), random.choice([0, -2], OWN - 2))
    upper = np.append([1] * (HELD + 2), random.choice([1, 4, np.inf], OWN - 2))
    cost = random.integers(-3, 4, width)
    program = Program(
        np.append(np.where(upper == np.inf, abs(cost), cost), [0.0, 1]),
        np.append(lower, [1, -np.inf]),
        np.append(upper, [1, np.inf]),
        np.isin(np.arange(width + 2), HELD + np.arange(integers)),
        csr_array(np.hstack([matrix, np.zeros((ROWS, 2))])),
        middle - slack[0],
        middle + slack[1],
        offset=1.5,
    )
    spans, numbers = spans_of(program), numbers_of(program)
    places = np.concatenate([np.arange(len(numbers))[spans[name]][:3] for name in varying])
    values = numbers[places] + np.tile(random.uniform(-0.5, 0.5, (CASES, 3)), len(varying))
    outgoing = HELD + np.flatnonzero(upper[HELD:] < np.inf)[:3]
    form = Form(program, np.arange(HELD), np.append(outgoing, [width, width + 1])[None], places, values)
    rows = np.column_stack([random.normal(size=(60, len(outgoing) + 1)), -np.ones(60)])
    cuts = StageCuts.none(len(outgoing), 1).added(rows, np.zeros(60, dtype=np.int64), 0)
    each = np.arange(CASES)
    return form, cuts, Batch(random.random((CASES, HELD)), each, values, each, 0 * each)


def compiled(form):
    solver = StageSolver(form, make_solver())
    solver.solver = Unused()
    return solver


def optimum(program):
    rows = LinearConstraint(program.matrix, program.row_lower, program.row_upper)
    bounds = Bounds(program.lower, program.upper)
    found = milp(
        program.cost, constraints=rows, integrality=program.integer, bounds=bounds, options={"mip_rel_gap": 0}
    )
    assert found.status in (0, 2)
    return found.fun + program.offset if found.status == 0 else np.inf


def optima(form, cuts, states, values):
    whole = with_cuts(form, cuts.terms)
    return np.array([optimum(whole.program_at(*case)) for case in zip(states, values, strict=True)])


@pytest.mark.parametrize("varying", [("row_lower", "row_upper"), ("cost",), ("matrix",)])
def test_values_bounds_and_cuts_are_those_of_another_solver(varying):
    infeasible = 0
    for seed in range(15):
        form, cuts, batch = random_stage(seed, varying)
        found, expected = compiled(form).solve(cuts, batch), optima(form, cuts, batch.states, batch.values)
        assert found.objectives == pytest.approx(expected, abs=1e-7)
        assert found.bounds == pytest.approx(expected, abs=1e-7)
        elsewhere = optima(form, cuts, batch.states[::-1], batch.values)
        tangents = found.bounds + (found.slopes * (batch.states[::-1] - batch.states)).sum(axis=1)
        assert (tangents <= elsewhere + 1e-7)[expected < np.inf].all()
        infeasible += np.isinf(expected).sum()
    assert 0 < infeasible < 15 * CASES / 2


def test_branching_finds_the_optimum_and_a_decision_depends_on_no_other():
    for seed in range(12):
        form, cuts, batch = random_stage(seed, integers=5)
        found = compiled(form).decide(cuts, batch, np.full(HELD, 0.5))
        assert found.objectives == pytest.approx(optima(form, cuts, batch.states, batch.values), abs=1e-5)
        last = Batch(batch.states, batch.points[-1:], batch.values, batch.outcomes[-1:], batch.nodes[-1:])
        alone = compiled(form).decide(cuts, last, np.full(HELD, 0.5))
        assert (alone.solutions[0] == found.solutions[-1]).all()


def test_with_no_cut_there_is_a_decision_but_no_bound():
    form, cuts, batch = random_stage(0)
    found = compiled(form).solve(StageCuts.none(len(cuts.terms) - 2, 1), batch)
    assert np.isfinite(found.objectives).any()
    assert (found.bounds[np.isfinite(found.objectives)] == -np.inf).all()


def test_the_disjunction_gives_the_lagrangian_cut():
    """At its slopes, the Lagrangian function is as high as the cut. That proves the cut, which no relaxation beats."""
    raised = 0
    for seed in range(20):
        form, cuts, batch = random_stage(seed, integers=2)
        hull = disjunction(form, HELD + np.arange(2), np.zeros(2))
        relaxed = compiled(form).solve(cuts, batch)
        strong = StageSolver(hull, make_solver()).solve(cuts, batch._replace(values=hull.values))
        whole = with_cuts(form, cuts.terms)
        for case in np.flatnonzero(np.isfinite(strong.bounds))[:3]:
            program = whole.program_at(batch.states[case], batch.values[case])
            free = replace(program, lower=form.program.lower, upper=form.program.upper)
            priced = free.with_extra_cost(form.incoming, -strong.slopes[case])
            modes = [
                optimum(priced.fixed(HELD + np.arange(2), mode).relaxed())
                for mode in product((0, 1), repeat=2)
            ]
            assert min(modes) + strong.slopes[case] @ batch.states[case] == pytest.approx(
                strong.bounds[case], abs=1e-6
            )
            assert strong.bounds[case] >= relaxed.bounds[case] - 1e-7
            raised += strong.bounds[case] > relaxed.bounds[case] + 1e-3
    assert raised > 5
