"""Gurobi through gurobipy."""

import math
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.ranks.clock import Clock, request_stop
from vppdecomp.engine.solvers.base import Effort, Outcome, Status, Watcher
from vppdecomp.engine.solvers.others.common import OtherSolver, known_bound, licence_error, senses_and_sides
from vppdecomp.engine.tuning import Tuning, bad_option

_STATUS: dict[int, Status] = {
    GRB.OPTIMAL: "optimal",
    GRB.INFEASIBLE: "infeasible",
    GRB.INF_OR_UNBD: "unbounded",
    GRB.UNBOUNDED: "unbounded",
    GRB.ITERATION_LIMIT: "stopped",
    GRB.NODE_LIMIT: "stopped",
    GRB.TIME_LIMIT: "stopped",
    GRB.SOLUTION_LIMIT: "stopped",
    GRB.INTERRUPTED: "stopped",
    GRB.WORK_LIMIT: "stopped",
    GRB.USER_OBJ_LIMIT: "stopped",
    GRB.MEM_LIMIT: "stopped",
}
_SENSES = {"E": GRB.EQUAL, "G": GRB.GREATER_EQUAL, "L": GRB.LESS_EQUAL}


class GurobiSolver(OtherSolver):
    name = "gurobi"

    def __init__(self, clock: Clock, tuning: Tuning) -> None:
        super().__init__(clock, tuning)
        self._environment = gurobipy.Env(empty=True)
        self._environment.setParam("OutputFlag", int(tuning.log))
        # Set before the start, since a licence server is named by options too.
        for key, value in tuning.options.items():
            try:
                self._environment.setParam(key, value)
            except (gurobipy.GurobiError, TypeError, ValueError) as error:
                raise bad_option("gurobi", key, value, str(error)) from None
        try:
            self._environment.start()
        except gurobipy.GurobiError as error:
            raise licence_error("gurobi", error) from None

    def _run(self, program: Program, effort: Effort, start: Any, watcher: Watcher) -> Outcome:
        try:
            with gurobipy.Model(env=self._environment) as model:
                return self._optimise(model, program, effort, start, watcher)
        except gurobipy.GurobiError as error:
            if error.errno in (GRB.Error.SIZE_LIMIT_EXCEEDED, GRB.Error.NO_LICENSE):
                raise licence_error("gurobi", error, program) from None
            return Outcome("failed", detail=str(error))

    def _optimise(
        self, model: Any, program: Program, effort: Effort, start: Any, watcher: Watcher
    ) -> Outcome:
        kinds, (senses, sides) = (
            np.where(program.integer, GRB.INTEGER, GRB.CONTINUOUS),
            senses_and_sides(program),
        )
        x = model.addMVar(len(kinds), lb=program.lower, ub=program.upper, obj=program.cost, vtype=kinds)
        rows = model.addMConstr(program.matrix, x, np.array([_SENSES[s] for s in senses], dtype="U1"), sides)
        model.ObjCon, searching = program.offset, program.integer.any()
        model.update()
        if searching and start is not None:
            x.Start = start
        elif start is not None and tuple(map(len, start)) == (len(kinds), len(sides)):
            x.VBasis, rows.CBasis = start
        given = {key.lower() for key in self.tuning.options}
        for key, value in self._parameters(effort).items():
            if key.lower() not in given:
                model.setParam(key, value)

        def listen(model: Any, where: int) -> None:
            if where == GRB.Callback.MIPSOL:
                watcher(np.array(model.cbGetSolution(x)), -math.inf)
            elif where == GRB.Callback.MIP:
                watcher(None, known_bound(model.cbGet(GRB.Callback.MIP_OBJBND)))
            if self.clock.expired:
                model.terminate()

        model.optimize(listen)
        if model.Status == GRB.INTERRUPTED and not self.clock.expired:
            request_stop()  # Gurobi took a Ctrl-C for itself
        status, detail = _STATUS.get(model.Status, "failed"), f"Gurobi's status {model.Status}"
        if searching and status in ("optimal", "stopped"):
            solution = np.array(x.X) if model.SolCount else None
            return Outcome(status, solution, bound=known_bound(getattr(model, "ObjBound", -math.inf)))
        if status != "optimal":
            return Outcome(status, detail=detail)
        return Outcome(status, np.array(x.X), basis=_basis(x, rows), row_duals=np.array(rows.Pi))

    def _parameters(self, effort: Effort) -> dict[str, float]:
        return {
            "TimeLimit": self.clock.remaining,
            "MIPGap": effort.gap,
            "MIPGapAbs": effort.absolute_gap,
            "NodeLimit": math.inf if effort.nodes is None else effort.nodes,
            "Threads": effort.threads,
        }


def _basis(x: Any, rows: Any) -> Any:
    try:
        return x.VBasis, rows.CBasis
    except (gurobipy.GurobiError, AttributeError):
        return None  # after an interior point with no crossover
