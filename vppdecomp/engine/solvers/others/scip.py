"""SCIP through PySCIPOpt."""

import math
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMSETTING

from vppdecomp.arrays import Floats
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.solvers.base import Effort, Outcome, Status, Watcher
from vppdecomp.engine.solvers.others.common import OtherSolver, known_bound
from vppdecomp.engine.tuning import Tuning, bad_option
from vppdecomp.errors import suggest

_STATUS: dict[str, Status] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "unbounded",
    "userinterrupt": "stopped",
}
_NEWS = [SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.NODESOLVED, SCIP_EVENTTYPE.LPSOLVED]


class ScipSolver(OtherSolver):
    name = "scip"

    def __init__(self, clock: Clock, tuning: Tuning) -> None:
        super().__init__(clock, tuning)
        model = pyscipopt.Model()
        known = model.getParams()
        for key, value in tuning.options.items():
            if key not in known:
                raise bad_option("scip", key, value, f"it has no such option. {suggest(key, known)}")
            try:
                model.setParam(key, value)
            except (ValueError, TypeError) as error:
                raise bad_option("scip", key, value, str(error)) from None

    def _run(self, program: Program, effort: Effort, start: Any, watcher: Watcher) -> Outcome:
        model, searching = pyscipopt.Model(), program.integer.any()
        model.hideOutput(not self.tuning.log)
        x, rows = _load(model, program)

        def values(solution: Any) -> Floats:
            return np.array([model.getSolVal(solution, variable) for variable in x])

        def listen(_: Any, event: Any) -> None:
            better = event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND
            watcher(values(model.getBestSol()) if better else None, known_bound(model.getDualbound()))

        if searching:
            model.attachEventHandlerCallback(listen, _NEWS)
            model.setParams({"limits/gap": effort.gap, "limits/absgap": effort.absolute_gap})
            model.setParam("limits/nodes", effort.nodes or -1)
        else:
            # SCIP has duals only for rows that reach its LP solver untouched.
            model.setPresolve(SCIP_PARAMSETTING.OFF)
            model.setHeuristics(SCIP_PARAMSETTING.OFF)
            model.disablePropagation()
        if searching and start is not None:
            known = model.createSol()
            for variable, value in zip(x, start.tolist(), strict=True):
                model.setSolVal(known, variable, value)
            model.addSol(known)
        model.setParams(
            {"limits/time": min(self.clock.remaining, model.infinity()), "misc/catchctrlc": False}
        )
        model.setParams(dict(self.tuning.options))
        try:
            with self._stopping(model.interruptSolve):
                model.optimizeNogil()  # so that the other threads of this process go on
        except Exception as error:  # PySCIPOpt has no class of its own for them
            return Outcome("failed", detail=str(error))
        ending = model.getStatus()
        status = _STATUS.get(ending, "stopped" if ending.endswith("limit") else "failed")
        if searching and status in ("optimal", "stopped"):
            solution = values(model.getBestSol()) if model.getNSols() else None
            return Outcome(status, solution, bound=known_bound(model.getDualbound()))
        if status != "optimal":
            return Outcome(status, detail=ending)
        duals = np.array([model.getDualsolLinear(row) for row in rows], dtype=float)
        return Outcome(status, values(model.getBestSol()), row_duals=duals)


def _load(model: Any, program: Program) -> tuple[list[Any], list[Any]]:
    def finite(limit: float) -> float | None:
        return limit if math.isfinite(limit) else None

    columns = (part.tolist() for part in (program.cost, program.lower, program.upper, program.integer))
    x = [
        model.addVar(obj=cost, lb=finite(lower), ub=finite(upper), vtype="I" if whole else "C")
        for cost, lower, upper, whole in zip(*columns, strict=True)
    ]
    model.addObjoffset(program.offset)
    # A row with one term would become a bound and lose its dual, so in an LP it gets a second.
    matrix, rows = program.matrix, []
    zero = 0.0 if program.integer.any() else model.addVar(lb=0.0, ub=0.0)
    for row, limits in enumerate(zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True)):
        span = slice(*matrix.indptr[row : row + 2])
        terms = [
            a * x[j]
            for j, a in zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
            if a
        ]
        body = pyscipopt.quicksum(terms if len(terms) > 1 else [*terms, zero])
        rows.append(model.addCons(pyscipopt.ExprCons(body, *map(finite, limits))))
    return x, rows
