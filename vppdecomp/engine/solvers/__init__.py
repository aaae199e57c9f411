"""Solvers of single programs: HiGHS and five others directly, and any other through Pyomo."""

import shutil
from collections.abc import Callable
from importlib.util import find_spec

from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.solvers.base import Effort, Outcome, Solver
from vppdecomp.engine.solvers.distrusted import DistrustedSolver
from vppdecomp.engine.tuning import Tuning
from vppdecomp.registry import SOLVERS, load

__all__ = ["Effort", "Outcome", "Solver", "Tuning", "make_solver"]


def make_solver(
    name: str = "highs",
    clock: Clock | None = None,
    on_doubt: Callable[[str], None] | None = None,
    tuning: Tuning | None = None,
) -> Solver:
    clock, tuning = clock or Clock(), tuning or Tuning()
    solver = _driven(name, clock, tuning)
    if unknown := [key for key in tuning.options if key not in solver.harmless_options]:
        solver = DistrustedSolver(solver, _driven(name, clock, tuning.without(unknown)), unknown)
    if on_doubt is not None:
        solver.on_doubt = on_doubt
    return solver


def _driven(name: str, clock: Clock, tuning: Tuning) -> Solver:
    # Pyomo's names for its interfaces to a package lead to our own.
    driver, advice = SOLVERS.get(name.removesuffix("_direct").removesuffix("_persistent")), ""
    if driver is not None:
        if find_spec(driver.package) if driver.package else shutil.which(driver.command):
            return load(driver.entry)(clock, tuning)
        advice = (
            f"pip install {driver.package}"
            if driver.package
            else f"put the command {driver.command} on the PATH"
        )
    from vppdecomp.engine.solvers.through_pyomo import PyomoSolver

    return PyomoSolver(name, clock, tuning, advice)
