"""Run under mpiexec by test_wheel.py: first as two jobs of three ranks, then as one. Prints JSON."""

import json
import os
import signal
import sys
from pathlib import Path
from unittest.mock import patch

sys.path.insert(0, str(Path(__file__).parent.parent))

from wheel_problems import PROBLEMS, curved_case, no_whole_solution

from vppdecomp.engine.hedging.spokes import hedge_with_spokes, hub
from vppdecomp.engine.hedging.spokes.bounds import Bounder
from vppdecomp.engine.hedging.spokes.plans import PlanFinder
from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.violation import violation
from vppdecomp.engine.ranks.clock import Clock, catch_signals
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.state import Search
from vppdecomp.engine.solvers import Outcome
from vppdecomp.runs.runner import Output, run

everyone = World.everyone()
half = World(everyone.comm.Split(everyone.rank // 3, everyone.rank))


def hedged(problem, world=half, clock=None, **options):
    """By the wheel alone, with no flat rounds after it."""
    problem = PROBLEMS[problem]() if isinstance(problem, str) else problem
    search = Search(problem, Options(**{"gap": 0.02, "bundle": 1} | options), world, clock or Clock())
    try:
        with catch_signals(), world.together():
            status = hedge_with_spokes(search)
    except Exception as error:
        return {"errors": world.gather_all(str(error))}
    plan, duals = search.incumbent.plan, search.read_duals()
    breaches = [
        violation(problem.program(leaf), x) for leaf, x in zip(plan.leaves, plan.solutions, strict=True)
    ]
    shared = [
        (problem.variables(leaf[None])[0].tolist(), x[problem.program(leaf).shared_columns].tolist())
        for leaf, x in zip(plan.leaves, problem.in_full(plan).solutions, strict=True)
    ]
    return {
        "status": status,
        "bracket": [search.incumbent.objective, search.incumbent.bound],
        "iterations": search.iteration,
        "breach": world.max(max(breaches, default=0.0)),
        "shared": [pair for part in world.gather_all(shared) for pair in part],
        "rho": duals and duals.rho.tolist(),
    }


def losing_solves():
    """After its first, the Lagrangian spoke never finishes a solve of one scenario."""
    real = Bounder.solve_linear

    def solve(share, row, *rest):
        return Outcome("stopped") if row == 0 and "price" in share._bases else real(share, row, *rest)

    with patch.object(Bounder, "solve_linear", solve):
        return hedged("linear", gap=0, max_iterations=10)


def after_first_plan(action, clock=None):
    """On the rank of the spoke for plans only."""
    real = PlanFinder.keep_plan

    def keep(share):
        objective = real(share)
        action(share)
        return objective

    with patch.object(PlanFinder, "keep_plan", keep):
        return hedged("linear", clock=clock, gap=0)


def fail(*arguments):
    raise ValueError("out of order")


def failing():
    with patch.object(PlanFinder, "complete", fail):
        return hedged("linear", everyone, gap=0)


def stalling():
    with patch.dict(hub._PATIENCE, iteration=2, bound=1, plan=1):
        return hedged("linked storage", gap=0)


def stored(world, resume, **options):
    options = Options(layout="spokes", **options)
    return run(curved_case(), options, world, Output(Path("run"), resume=resume)).summary


found = {}
if everyone.rank < 3:
    found["linear"], found["integer"] = hedged("linear"), hedged("integer", gap=0.05)
    found["uneven rho"] = hedged("uneven rho", gap=0, hold_rho=True, max_iterations=6)
    found["agreeing"] = hedged("linear", gap=0, rho=1e6, hold_rho=True, max_iterations=8)
    found["losing solves"], found["infeasible"] = losing_solves(), hedged(no_whole_solution())
else:
    found["risk"], found["stalling"] = hedged("risk"), stalling()
    found["signal"] = after_first_plan(lambda share: os.kill(os.getpid(), signal.SIGTERM))
    found["late"] = after_first_plan(lambda share: setattr(share.search.clock, "limit", 0.0))
    found["first"] = stored(half, False, gap=0, max_iterations=3, checkpoint_interval=0)
    found["checkpoint"] = max(int(entry.name) for entry in Path("run/checkpoints").iterdir())
everyone.barrier()
found["resumed"] = stored(everyone, True, gap=0, max_iterations=6)
found["linked storage"] = hedged("linked storage", everyone, gap=0, max_iterations=12)
found["idle ranks"] = hedged("risk", everyone, bundle=5)
found["failing"] = failing()
parts = everyone.gather_all(found)
if everyone.is_root:
    print(json.dumps(parts[3] | parts[0]))
