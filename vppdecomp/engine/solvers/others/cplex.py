"""CPLEX through its Python package."""

import math
import re
from itertools import pairwise
from typing import Any

import cplex
import numpy as np
from cplex.callbacks import Context
from cplex.exceptions import CplexError, error_codes

from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.ranks.clock import Clock, request_stop
from vppdecomp.engine.solvers.base import Effort, Outcome, Status, Watcher
from vppdecomp.engine.solvers.others.common import OtherSolver, known_bound, licence_error, senses_and_sides
from vppdecomp.engine.tuning import Tuning, bad_option
from vppdecomp.errors import suggest

_ABORTED = ("abort_user", "MIP_abort_feasible", "MIP_abort_infeasible")
_STATUS: dict[str, Status] = {
    **dict.fromkeys(("optimal", "optimal_infeasible", "optimal_tolerance"), "optimal"),
    **dict.fromkeys(("MIP_optimal", "MIP_optimal_infeasible"), "optimal"),
    **dict.fromkeys(("infeasible", "MIP_infeasible"), "infeasible"),
    **dict.fromkeys(("unbounded", "infeasible_or_unbounded"), "unbounded"),
    **dict.fromkeys(("MIP_unbounded", "MIP_infeasible_or_unbounded"), "unbounded"),
    **dict.fromkeys(_ABORTED, "stopped"),
}


class CplexSolver(OtherSolver):
    name = "cplex"

    def __init__(self, clock: Clock, tuning: Tuning) -> None:
        super().__init__(clock, tuning)
        try:
            model = cplex.Cplex()
        except CplexError as error:
            raise licence_error("cplex", error) from None
        with model:
            self._tune(model)

    def _tune(self, model: Any) -> None:
        """An option is named by its path, such as `mip.strategy.search`."""
        known = {
            repr(parameter).removeprefix("parameters."): parameter
            for parameter, _ in model.parameters.get_all()
        }
        for key, value in self.tuning.options.items():
            if (parameter := known.get(re.sub("[_ ]", ".", key.lower()), known.get(key))) is None:
                raise bad_option("cplex", key, value, f"it has no such option. {suggest(key, known)}")
            try:
                parameter.set(value)
            except (CplexError, TypeError, ValueError) as error:
                raise bad_option("cplex", key, value, str(error)) from None

    def _run(self, program: Program, effort: Effort, start: Any, watcher: Watcher) -> Outcome:
        try:
            with cplex.Cplex() as model:
                if not self.tuning.log:
                    for stream in ("log", "results", "warning", "error"):
                        getattr(model, f"set_{stream}_stream")(None)
                _load(model, program, start)
                return self._optimise(model, program, effort, watcher)
        except CplexError as error:
            if error_codes.CPXERR_RESTRICTED_VERSION in error.args[2:]:
                raise licence_error("cplex", error, program) from None
            return Outcome("failed", detail=str(error).strip())

    def _optimise(self, model: Any, program: Program, effort: Effort, watcher: Watcher) -> Outcome:
        parameters, searching = model.parameters, program.integer.any()
        parameters.threads.set(effort.threads)
        parameters.mip.tolerances.mipgap.set(effort.gap)
        parameters.mip.tolerances.absmipgap.set(
            min(effort.absolute_gap, parameters.mip.tolerances.absmipgap.max())
        )
        parameters.timelimit.set(min(self.clock.remaining, parameters.timelimit.max()))
        if effort.nodes is not None:
            parameters.mip.limits.nodes.set(effort.nodes)
        if self.tuning.options:
            self._tune(model)
        if searching:
            model.set_callback(_Listener(watcher, self.clock), Context.id.global_progress)
        with cplex.Aborter() as aborter:
            model.use_aborter(aborter)
            with self._stopping(aborter.abort):
                model.solve()
        found = model.solution
        ending = found.status[found.get_status()]
        # A stop at a target for the objective has the same status.
        has_target = any("objstop" in key.lower() for key in self.tuning.options)
        if ending in _ABORTED and not (self.clock.expired or has_target):
            request_stop()  # CPLEX took a Ctrl-C for itself
        status = _STATUS.get(ending, "stopped" if "limit" in ending else "failed")
        if searching and status in ("optimal", "stopped"):
            solution = np.array(found.get_values()) if found.is_primal_feasible() else None
            return Outcome(status, solution, bound=known_bound(found.MIP.get_best_objective()))
        if status != "optimal":
            return Outcome(status, detail=ending)
        basis = found.basis.get_basis() if found.get_solution_type() == found.type.basic else None
        return Outcome(
            status, np.array(found.get_values()), basis=basis, row_duals=np.array(found.get_dual_values())
        )


def _load(model: Any, program: Program, start: Any) -> None:
    lower, upper = (
        np.clip(side, -cplex.infinity, cplex.infinity).tolist() for side in (program.lower, program.upper)
    )
    kinds = "".join(np.where(program.integer, "I", "C")) if program.integer.any() else ""
    model.variables.add(obj=program.cost.tolist(), lb=lower, ub=upper, types=kinds)
    model.objective.set_offset(program.offset)
    matrix, (senses, sides) = program.matrix, senses_and_sides(program)
    columns, values, starts = matrix.indices.tolist(), matrix.data.tolist(), matrix.indptr.tolist()
    terms = [[columns[a:b], values[a:b]] for a, b in pairwise(starts)]
    model.linear_constraints.add(lin_expr=terms, senses="".join(senses), rhs=sides.tolist())
    if start is not None and kinds:
        model.MIP_starts.add([list(range(len(start))), start.tolist()], model.MIP_starts.effort_level.auto)
    elif start is not None and tuple(map(len, start)) == (len(lower), len(senses)):
        model.start.set_start(*start, [], [], [], [])


class _Listener:
    def __init__(self, watcher: Watcher, clock: Clock) -> None:
        self._watcher, self._clock, self._best = watcher, clock, math.inf

    def invoke(self, context: Any) -> None:
        solution = None
        if context.get_int_info(Context.info.feasible) and context.get_incumbent_objective() < self._best:
            self._best, solution = context.get_incumbent_objective(), np.array(context.get_incumbent())
        self._watcher(solution, known_bound(context.get_double_info(Context.info.best_bound)))
        if self._clock.expired:
            context.abort()
