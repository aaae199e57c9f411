"""Any solver that Pyomo can drive. Each solve builds a Pyomo model from the arrays, so it has no warm basis."""

import logging
import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.factory import SolverFactory as ModernSolvers
from pyomo.core.expr import LinearExpression
from scipy.sparse import csr_array

from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.violation import violation
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.solvers.base import Effort, Outcome, Status, Watcher
from vppdecomp.engine.solvers.others.common import OtherSolver, known_bound, licence_error
from vppdecomp.engine.tuning import Tuning, Value, bad_option
from vppdecomp.errors import InputError, suggest

_USUAL = ("highs", "cbc", "cplex", "glpk", "gurobi", "scip", "xpress")
# What Pyomo's older interfaces call the relative gap and the time limit. The first three serve where a solver's
# command is installed without its Python package.
_OLDER_OPTIONS = {
    "cplex": ("mip_tolerances_mipgap", "timelimit"),
    "gurobi": ("MIPGap", "TimeLimit"),
    "scip": ("limits/gap", "limits/time"),
    "xpress": ("miprelstop", "maxtime"),
}
_USUAL_GAP = 1e-4
"""Where solvers stop unless they are told otherwise."""
_GAP_MARGIN = 0.9
"""Asking for a little less keeps a bound that is made from the request within the gap."""
_OVERRUN_SECONDS = 10.0
_STATUS: dict[str, Status] = {
    "convergenceCriteriaSatisfied": "optimal",
    "optimal": "optimal",
    "provenInfeasible": "infeasible",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "infeasibleOrUnbounded": "unbounded",
    "feasible": "stopped",
    "maxTimeLimit": "stopped",
    "iterationLimit": "stopped",
    "maxIterations": "stopped",
    "maxEvaluations": "stopped",
    "objectiveLimit": "stopped",
    "minFunctionValue": "stopped",
    "interrupted": "stopped",
    "userInterrupt": "stopped",
    "resourceInterrupt": "stopped",
}


def to_pyomo(program: Program) -> Any:
    """A model with the columns as `x[0]`, `x[1]`, ..., the rows as `rows` and the objective as `cost`."""

    def finite(bound: Any) -> float | None:
        return float(bound) if math.isfinite(bound) else None

    def linear(columns: Any, coefficients: Any) -> Any:
        return LinearExpression(
            [a * x[j] for j, a in zip(columns.tolist(), coefficients.tolist(), strict=True)]
        )

    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(
        range(len(program.cost)),
        domain=lambda _, j: pyo.Integers if program.integer[j] else pyo.Reals,
        bounds=lambda _, j: (finite(program.lower[j]), finite(program.upper[j])),
    )
    model.rows = pyo.ConstraintList()
    matrix = program.matrix
    for row, (lower, upper) in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        if span.start < span.stop and (math.isfinite(lower) or math.isfinite(upper)):
            body = linear(matrix.indices[span], matrix.data[span])
            model.rows.add(body == float(lower) if lower == upper else (finite(lower), body, finite(upper)))
    priced = np.flatnonzero(program.cost)
    model.cost = pyo.Objective(expr=linear(priced, program.cost[priced]) + program.offset + 0 * x[0])
    return model


class PyomoSolver(OtherSolver):
    def __init__(self, name: str, clock: Clock, tuning: Tuning, install: str = "") -> None:
        super().__init__(clock, tuning)
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            names = (name, f"{name}_direct")
            modern = [n for n in names if n in ModernSolvers and ModernSolvers(n).available()]
            older = not modern and name in pyo.SolverFactory and pyo.SolverFactory(name).available(False)
        if not (modern or older):
            known = install or any(n in pyo.SolverFactory or n in ModernSolvers for n in names)
            fix = (
                f"Install it{install and f' ({install})'}, or use highs." if known else suggest(name, _USUAL)
            )
            raise InputError(f"solver: there is no solver '{name}' on this machine. {fix}")
        self._modern = bool(modern)
        self._name = modern[0] if modern else name
        self.name = self._name.removeprefix("appsi_").split("_")[0]
        self._check_options()

    def _check_options(self) -> None:
        """Pyomo knows no solver's options, so each is tried on a program that cannot fail."""
        given, one = self.tuning, np.ones(1)
        trivial = Program(one, 0 * one, 2 * one, one > 0, csr_array(one[None]), one, one * np.inf, 0.0)

        def tried(options: dict[str, Value]) -> Outcome:
            self.tuning = Tuning(options)
            return self._run(trivial, Effort(), None, lambda solution, bound: None)

        # Options may need each other, as those of a licence do.
        if given.options and tried(dict(given.options)).status == "failed" and tried({}).status != "failed":
            for key, value in given.options.items():
                if (outcome := tried({key: value})).status == "failed":
                    raise bad_option(self._name, key, value, f"it fails with it ({outcome.detail}).")
        self.tuning = given

    @property
    def harmless_options(self) -> list[str]:
        """An older interface's bound is made from the gap that we asked for, which a stopping rule may overrule."""
        return [key for key in super().harmless_options if self._modern or key not in self.hindering_options]

    @property
    def stopping_seconds(self) -> float:  # type: ignore[override]
        """Pyomo passes on a time limit, but cannot stop a solve."""
        return _OVERRUN_SECONDS if self.clock.remaining < _OVERRUN_SECONDS else 0.0

    def _run(self, program: Program, effort: Effort, start: Any, watcher: Watcher) -> Outcome:
        model = to_pyomo(program)
        if self.clock.expired:
            return Outcome("stopped")
        try:
            with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
                run = self._run_modern if self._modern else self._run_older
                ending, found, bound, duals = run(model, effort, not program.integer.any())
        except InputError:
            raise
        except Exception as error:  # each solver's package has its own classes
            if re.search("licen[cs]e", str(error), re.IGNORECASE):
                raise licence_error(self._name, error, program) from None
            return Outcome("failed", detail=" ".join(str(error).split()))
        outcome = Outcome(_STATUS.get(ending, "failed"), detail=ending)
        if outcome.status not in ("optimal", "stopped"):
            return outcome
        # A variable in no row is left out of the solve, and may take any value within its bounds.
        solution = np.clip(
            [variable.value or 0.0 for variable in model.x.values()], program.lower, program.upper
        )
        if not found or violation(program, solution) > 1e-5:
            return replace(outcome, status="stopped", bound=bound)
        objective = program.value(solution)
        if not self._modern and not -math.inf < bound < objective:
            # These interfaces may report the incumbent as the bound, so only the gap that was asked for is sure.
            asked = _GAP_MARGIN * effort.gap / (1 + effort.gap) if self.name in _OLDER_OPTIONS else _USUAL_GAP
            bound = (
                objective - asked * abs(objective) / (1 - asked) if outcome.status == "optimal" else -math.inf
            )
        row_duals = np.array([duals.get(row, 0.0) for row in model.rows.values()], dtype=float)
        return replace(outcome, solution=solution, bound=bound, row_duals=row_duals)

    def _run_modern(self, model: Any, effort: Effort, linear: bool) -> tuple[str, bool, float, Any]:
        results = ModernSolvers(self._name).solve(
            model,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            time_limit=self.clock.remaining if math.isfinite(self.clock.remaining) else None,
            rel_gap=effort.gap,
            abs_gap=effort.absolute_gap,
            threads=effort.threads,
            tee=self.tuning.log,
            solver_options=dict(self.tuning.options),
        )
        found = results.solution_status.name in ("optimal", "feasible")
        if found:
            results.solution_loader.load_vars()
        duals = (
            results.solution_loader.get_duals()
            if linear and results.solution_status.name == "optimal"
            else {}
        )
        bound = -math.inf if results.objective_bound is None else known_bound(results.objective_bound)
        return results.termination_condition.name, found, bound, duals

    def _run_older(self, model: Any, effort: Effort, linear: bool) -> tuple[str, bool, float, Any]:
        solver = pyo.SolverFactory(self._name)
        if linear:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        if hasattr(solver, "set_instance"):
            solver.set_instance(model)
        if self.name in _OLDER_OPTIONS:
            gap_option, time_option = _OLDER_OPTIONS[self.name]
            solver.options[gap_option] = _GAP_MARGIN * effort.gap / (1 + effort.gap)
            if math.isfinite(self.clock.remaining):
                solver.options[time_option] = max(1, int(self.clock.remaining))
        for key, value in self.tuning.options.items():
            solver.options[key] = value
        results = solver.solve(model, load_solutions=False, tee=self.tuning.log)
        ending = results.solver.termination_condition.name
        found = len(results.solution) > 0 and _STATUS.get(ending) in ("optimal", "stopped")
        if found:
            model.solutions.load_from(results)
        bound = results.problem.lower_bound
        bound = known_bound(bound) if isinstance(bound, float) and found else -math.inf
        return ending, found, bound, model.dual if linear else {}
