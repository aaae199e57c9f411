"""The content of summary.json."""

import math
import resource
import sys
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from vppdecomp import __version__
from vppdecomp.engine.choice import Choice
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.state import BaseSearch
from vppdecomp.formats.files import plain
from vppdecomp.models.base import Audit
from vppdecomp.models.case import Case
from vppdecomp.runs.result import RUN_FORMAT
from vppdecomp.runs.soundness import settled_gap
from vppdecomp.runs.stored_tables import Manifest

_LIBRARIES = ("highspy", "mpi-sppy", "mpi4py", "numba", "numpy", "pandas", "pyomo")
_PHASES = ("build", "solve", "communicate", "wait", "store")


def summarise(
    case: Case,
    search: BaseSearch[Any],
    choice: Choice,
    status: str,
    message: str,
    audit: Audit | None,
    tables: Manifest,
) -> dict[str, Any]:
    """Collective."""
    sign = -1 if case.model.sense == "max" else 1
    cost = math.inf if audit is None else sign * audit.objective
    facts = {} if audit is None else audit.facts
    worst = cost + facts.get("objective_error", 0.0)
    # Rounding can leave a tight bound a hair beyond the plan; a weaker bound is still proven.
    bound = -math.inf if status == "infeasible" else min(search.incumbent.bound, worst)
    status, message, gap = settled_gap(search, status, message, worst, bound)
    settings = case.settings.model_dump(mode="json")
    summary = {
        "format": RUN_FORMAT,
        "model": case.settings.model,
        "case": case.name,
        "method": choice.method,
        "method_reason": choice.reason,
        "sense": case.model.sense,
        "status": status,
        "message": message,
        "objective": sign * cost,
        "bound": sign * bound,
        "gap": gap,
        **facts,
        **({} if (part := case.model.proof_holds_for()) is None else {"proof_holds_for": part}),
        "currency": case.settings.currency,
        "scenarios": search.scenarios,
        "ranks": search.world.size,
        "seconds": search.world.max(search.clock.elapsed),
        "iterations": search.iteration,
        "audit": None if audit is None else "passed",
        **({} if audit is None else audit.figures),
        "figures": [] if audit is None else list(audit.figures),
        "tables": tables,
        "usage": _usage(search.world),
        "options": asdict(search.options),
        "seed": _find_seed(settings),
        "settings": settings,
        "input_hashes": {reading.file: reading.sha256 for reading in case.readings},
        "warnings": [*case.warnings, *filter(None, [search.solver.caveat])],
        "versions": search.world.broadcast(_versions() if search.world.is_root else {}),
    }
    return plain(summary)


def _usage(world: World) -> dict[str, Any]:
    stopwatch = world.stopwatch
    seconds = np.array([max(stopwatch.seconds[phase], 0.0) for phase in _PHASES])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {
        "mean_seconds": dict(zip(_PHASES, world.sum(seconds) / world.size, strict=True)),
        "peak_rank_bytes": int(world.max(float(peak))),
        "collective_calls": stopwatch.messages,
        "reduced_bytes": stopwatch.message_bytes,
    }


def _find_seed(settings: Any) -> int | None:
    """That of sampled scenarios. The paths that `sddp` draws always come from the same seeds."""
    if not isinstance(settings, dict):
        return None
    seeds = [settings.get("seed"), *map(_find_seed, settings.values())]
    return next((seed for seed in seeds if seed is not None), None)


def _versions() -> dict[str, str]:
    return {"vppdecomp": __version__, "python": sys.version.split()[0]} | {
        name: version(name) for name in _LIBRARIES
    }
