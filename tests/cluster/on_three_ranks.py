"""Run under mpiexec by test_ranks.py, as a user's script would be. Each rank writes down what it saw."""

import json
import signal
import sys
import time
from pathlib import Path

from threadpoolctl import threadpool_info

import vppdecomp
from vppdecomp.engine.methods import run_method
from vppdecomp.engine.options import Options
from vppdecomp.engine.ranks.world import World
from vppdecomp.runs import plan_solving
from vppdecomp.runs.runner import Output, run

folder, stored_run, bundled = map(Path, sys.argv[1:])
everyone = World.everyone()
tiny = vppdecomp.load_case(stored_run)
seen = {}


def on(count, case, options, output=None):
    group = everyone.comm.Split(everyone.rank < count)
    result = run(case, options, World(group), output) if everyone.rank < count else None
    return everyone.broadcast(result and [result.objective, result.bound, result.summary["iterations"]])


curves = vppdecomp.load_case(bundled, {"thermal.ctpp.fuel.price": 10, "market.bidding": "curve"})
for name, case, options in [
    ("oracles", curves, Options("ph", gap=0, bundle=1, max_iterations=4)),
    ("oracles and risk", tiny, Options("ph", gap=0, bundle=1, max_iterations=8)),
    ("programs", tiny, Options("ph", gap=0, bundle=1, max_iterations=6, oracles=False)),
]:
    seen[name] = [on(count, case, options) for count in (1, 2, 3)]

seen["resumed"] = []
for count, method, iterations in [(2, "ph", 4), (3, "ph", 5), (1, "ph", 6), (3, "ph", 7), (2, "ef", None)]:
    options = Options(method, gap=0, bundle=1, max_iterations=iterations)
    seen["resumed"].append(on(count, tiny, options, Output(folder / "resumed", resume=True)))
    if everyone.is_root:
        (folder / "resumed" / "summary.json").unlink()


def with_rank_2(action):
    """It does `action`, while the others are as if in a MILP that lasts until they are told to stop."""

    def after_a_long_solve(search, method):
        seen["threads"] = [library["num_threads"] for library in threadpool_info()]
        if everyone.rank == 2:
            action()
        while not search.clock.expired:
            time.sleep(0.01)
        return run_method(search, method)

    plan_solving.run_method = after_a_long_solve
    try:
        return vppdecomp.solve(tiny, method="ph", oracles=False, bundle=1).status
    except Exception as error:
        return str(error)
    finally:
        plan_solving.run_method = run_method


seen["signal"] = with_rank_2(lambda: signal.raise_signal(signal.SIGTERM))
seen["error"] = with_rank_2(lambda: 1 / 0)
seen["afterwards"] = vppdecomp.solve(tiny, method="ef").status
(folder / f"{everyone.rank}.json").write_text(json.dumps(seen))
