"""How a solve with oracles divides its work between the bound and plans."""

import subprocess
import sys

import pytest
from plants import small_case
from support import INSTANCES

import vppdecomp
from vppdecomp.engine.hedging.responses.hull import Hull
from vppdecomp.engine.hedging.responses.schedule import hedge_responses
from vppdecomp.engine.options import Options
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.state import Search


def steps_of(case, clock, **options):
    problem, steps = case.model.problem(), []
    search = Search(problem, Options(**options), World.alone(), clock)
    search.on_progress = steps.append
    return hedge_responses(search, problem.price_response()), steps


def test_no_annealing_is_spent_while_the_bound_still_climbs_fast():
    status, steps = steps_of(vppdecomp.load_case(INSTANCES / "vpp"), Clock(), gap=0.002)
    plans = [step.iteration for step in steps if step.step == "plan"]
    assert status == "gap_reached"
    assert len(plans) == len(set(plans)) <= 3


def test_a_plan_is_made_just_before_a_time_limit(monkeypatch):
    real, passed = Hull.iterate, [0.0]

    def a_minute_long(hull, *arguments):
        passed[0] += 60
        return real(hull, *arguments)

    monkeypatch.setattr(Hull, "iterate", a_minute_long)
    monkeypatch.setattr(Clock, "elapsed", property(lambda clock: passed[0]))
    status, steps = steps_of(small_case(1, 24, (3, 5, 4)), Clock(150), gap=0)
    plans = [step for step in steps if step.step == "plan"]
    assert status == "time_limit"
    assert [plan.iteration for plan in plans] == [0, 1]


@pytest.mark.slow
def test_a_solve_with_stored_kernels_loads_no_modelling_or_matrix_library():
    solve = f"import sys, vppdecomp as v; v.solve({str(INSTANCES / 'vpp')!r}, gap=0.01)"
    vppdecomp.solve(INSTANCES / "vpp", gap=0.01)
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"{solve}; print(*sys.modules)"], text=True
    ).split()
    assert not {"pyomo", "scipy.sparse", "scipy.linalg"} & set(loaded)
