"""Run under mpiexec by test_ranks.py. Rank 0 prints what happened as JSON."""

import json
import logging
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

from plants import small_case

import vppdecomp
from vppdecomp.engine.hedging.general import migration
from vppdecomp.engine.hedging.general.programs import Programs
from vppdecomp.engine.ranks.world import World
from vppdecomp.models.vpp.formulation import PlantFormulation

world = World.everyone()
built, moves = set(), []


def spy(owner, name, before):
    real = getattr(owner, name)

    def wrapper(*arguments, **options):
        before(*arguments)
        return real(*arguments, **options)

    setattr(owner, name, wrapper)


def outcome(case, **options):
    built.clear()
    moves.clear()
    result = vppdecomp.solve(case, **{"method": "ph", "bundle": 1} | options)
    rows = world.gather_all(len(result.scenarios))
    figures = {key: result.summary[key] for key in ("objective", "bound", "status", "message")}
    return figures | {"built": world.gather_all(sorted(built)), "rows": rows, "moves": len(moves)}


spy(PlantFormulation, "program", lambda _, leaf: built.add(leaf))
spy(migration.Migration, "__init__", lambda *_: moves.append(1))
uneven = small_case(8, 3, (2, 5, 1), market={"bidding": "curve"}, risk={"weight": 0.3, "confidence": 0.7})
few = small_case(9, 4, (2, 1, 1))
found = {f"few {method}": outcome(few, method=method) for method in ("ph", "ef", "ef-split")}
found["few general"] = outcome(few, oracles=False)

migration._TOLERATED_SECONDS = 1e9
found["own"] = outcome(uneven, oracles=False, gap=0, max_iterations=12)
# Rank 0 turns slow, and any imbalance now counts.
migration._TOLERATED_SECONDS = 0.0
spy(Programs, "solve_linear", lambda *_: time.sleep(0.003 * world.is_root))
found["oracles"] = outcome(uneven, gap=0, max_iterations=15)
found["moved general"] = outcome(uneven, oracles=False, gap=0, max_iterations=12)


def fail_on_the_last_rank(programs, *_):
    if programs.search.iteration == 2 and world.rank == world.size - 1:
        raise MemoryError


logging.disable()
spy(Programs, "each", fail_on_the_last_rank)
found["failed"] = outcome(uneven, oracles=False, gap=0)
if world.is_root:
    print(json.dumps(found))
