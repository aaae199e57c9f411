"""Solvers of single programs: HiGHS and five others directly, and any other through Pyomo."""

import shutil
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.solvers.base import Effort, Outcome, Solver
from vppdecomp.engine.solvers.distrusted import DistrustedSolver
from vppdecomp.engine.tuning import Tuning

__all__ = ["Effort", "Outcome", "Solver", "Tuning", "make_solver"]


class _Driver(NamedTuple):
    home: str
    needs: str
    """A Python package, or a command."""
    find: Callable[[str], object]
    install: str


_DRIVERS = {
    "highs": _Driver("highs:HighsSolver", "highspy", find_spec, "pip install highspy"),
    "gurobi": _Driver("others.gurobi:GurobiSolver", "gurobipy", find_spec, "pip install gurobipy"),
    "cplex": _Driver("others.cplex:CplexSolver", "cplex", find_spec, "pip install cplex"),
    "scip": _Driver("others.scip:ScipSolver", "pyscipopt", find_spec, "pip install pyscipopt"),
    "cbc": _Driver("others.cbc:CbcSolver", "cbc", shutil.which, "put the command cbc on the PATH"),
    "glpk": _Driver("others.glpk:GlpkSolver", "glpsol", shutil.which, "put the command glpsol on the PATH"),
}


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
    driver = _DRIVERS.get(name.removesuffix("_direct").removesuffix("_persistent"))
    if driver is not None and driver.find(driver.needs):
        module, _, kind = driver.home.partition(":")
        return getattr(import_module(f"{__name__}.{module}"), kind)(clock, tuning)
    from vppdecomp.engine.solvers.through_pyomo import PyomoSolver

    return PyomoSolver(name, clock, tuning, driver.install if driver else "")
