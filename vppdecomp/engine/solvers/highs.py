"""HiGHS through highspy, with the matrix of a run of like programs kept loaded."""

import copyreg
import math
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.solvers.base import Effort, Outcome, Solver, Status, Watcher
from vppdecomp.engine.solvers.diving import quick_solution
from vppdecomp.engine.tuning import Tuning, as_text, bad_option
from vppdecomp.errors import VppdecompError, suggest

_Model = highspy.HighsModelStatus
_STATUS: dict[Any, Status] = {
    _Model.kOptimal: "optimal",
    _Model.kModelEmpty: "optimal",
    _Model.kInfeasible: "infeasible",
    _Model.kUnbounded: "unbounded",
    _Model.kTimeLimit: "stopped",
    _Model.kIterationLimit: "stopped",
    _Model.kSolutionLimit: "stopped",
    _Model.kObjectiveBound: "stopped",
    _Model.kObjectiveTarget: "stopped",
    _Model.kInterrupt: "stopped",
}
_LIGHT_OPTIONS = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
    "mip_find_analytic_centre": False,
    "mip_pscost_minreliable": 0,
}
# The simplex callback runs at every pivot, so only programs that may take seconds get it.
_SLOW_NONZEROS = 50_000
_NO_GAP = 1e-10
"""A dive that ends this near its bound, as a share, is optimal but for rounding."""
_REFUSED = "a coefficient, cost or limit is not finite, or is 1e15 times the size of others"


def _restore_basis(columns: list[int], rows: list[int]) -> Any:
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = (
        list(map(highspy.HighsBasisStatus, side)) for side in (columns, rows)
    )
    basis.valid, basis.alien = True, False
    return basis


# A basis moves with its subproblem from one rank to another.
copyreg.pickle(
    highspy.HighsBasis,
    lambda basis: (_restore_basis, (list(map(int, basis.col_status)), list(map(int, basis.row_status)))),
)


def load(program: Program, *, relax: bool = False, threads: int = 1) -> Any:
    """A quiet HiGHS object that holds the program."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    matrix = program.matrix
    status = highs.passModel(
        *(matrix.shape[1], matrix.shape[0], matrix.nnz),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), program.offset),
        *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
        (program.integer & (not relax)).astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise VppdecompError(f"HiGHS refused a program: {_REFUSED}")
    return highs


def run(highs: Any) -> Status:
    if highs.run() == highspy.HighsStatus.kError:
        # HiGHS fixes a thread's worker count at its first solve, and refuses any other until this reset.
        highspy.Highs.resetGlobalScheduler(True)
        if highs.run() == highspy.HighsStatus.kError:
            return "failed"  # whatever the model status still shows
    if highs.getModelStatus() == _Model.kUnboundedOrInfeasible:
        return _unbounded_or_infeasible(highs)
    return _STATUS.get(highs.getModelStatus(), "failed")


def _unbounded_or_infeasible(highs: Any) -> Status:
    probe = highspy.Highs()
    probe.passOptions(highs.getOptions())
    probe.passModel(highs.getLp())
    width = probe.getNumCol()
    probe.changeColsCost(width, np.arange(width, dtype=np.int32), np.zeros(width))
    probe.run()
    status = _STATUS.get(probe.getModelStatus(), "failed")
    return "unbounded" if status == "optimal" else status


def _change(highs: Any, before: Program, program: Program) -> bool:
    answers = []
    for change, fields in (
        (highs.changeColsCost, ("cost",)),
        (highs.changeColsBounds, ("lower", "upper")),
        (highs.changeRowsBounds, ("row_lower", "row_upper")),
    ):
        old, new = ([getattr(one, field) for field in fields] for one in (before, program))
        if old[0] is not new[0] or old[-1] is not new[-1]:
            at = np.flatnonzero((old[0] != new[0]) | (old[-1] != new[-1])).astype(np.int32)
            answers.append(change(len(at), at, *(values[at] for values in new)))
    return highspy.HighsStatus.kError not in answers


def _check_options(tuning: Tuning) -> None:
    for key, value in tuning.options.items():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        if highs.getOptionType(key)[0] == highspy.HighsStatus.kError:
            known = [name for name in dir(highspy.HighsOptions) if not name.startswith("_")]
            raise bad_option("highs", key, value, f"it has no such option. {suggest(key, known)}")
        default = highs.getOptionValue(key)[1]
        if highs.setOptionValue(key, as_text(value)) == highspy.HighsStatus.kError:
            raise bad_option("highs", key, value, f"it is no valid value. The default is {as_text(default)}.")


class HighsSolver(Solver):
    """LPs go to the dual simplex method, which beat HiGHS's other algorithms on every extensive form measured."""

    name = "highs"

    def __init__(self, clock: Clock, tuning: Tuning | None = None) -> None:
        super().__init__(clock, tuning)
        _check_options(self.tuning)
        self._highs: Any = None
        self._loaded: Program | None = None
        self._last_basis: Any = None

    def _solve_relaxation(self, program: Program, basis: Any, hot: bool) -> Outcome:
        highs = self._hold(program)
        if highs is None:
            return Outcome("failed", detail=_REFUSED)
        goes_on = basis is not None and basis is self._last_basis
        # For an LP the limit counts the object's whole life.
        highs.setOptionValue("time_limit", highs.getRunTime() + self.clock.remaining)
        # Starting from the given basis alone makes the answer independent of what this rank solved before.
        if not (goes_on and hot):
            highs.clearSolver()
            if basis is not None:
                highs.setBasis(basis)
        self._last_basis = None
        status = run(highs)
        if status == "failed" and basis is not None:
            return self._solve_relaxation(program, None, False)
        if status != "optimal":
            return Outcome(status, detail=highs.modelStatusToString(highs.getModelStatus()))
        found, final = highs.getSolution(), highs.getBasis()
        self._last_basis = final if final.valid else None
        solution, duals = (np.array(values, dtype=float) for values in (found.col_value, found.row_dual))
        return Outcome(status, solution, basis=self._last_basis, row_duals=duals)

    def widen_basis(self, basis: Any, program: Program) -> Any:
        if basis is None:
            return None
        columns, rows = basis.col_status, basis.row_status
        more_rows, more_columns = np.subtract(program.matrix.shape, (len(rows), len(columns)))
        wider, status = highspy.HighsBasis(), highspy.HighsBasisStatus
        wider.col_status, wider.row_status = (
            columns + [status.kLower] * more_columns,
            rows + [status.kBasic] * more_rows,
        )
        wider.valid, wider.alien = True, False
        return wider

    def solve(
        self,
        program: Program,
        effort: Effort | None = None,
        start: Floats | None = None,
        watcher: Watcher | None = None,
    ) -> Outcome:
        """Dives first. On large programs HiGHS' own search can take ten times as long to find any solution."""
        effort, program = effort or Effort(), program.with_whole_bounds()
        if effort.light or not program.integer.any():
            return super().solve(program, effort, start, watcher)
        relaxed = self.solve_linear(program)
        if relaxed.status == "infeasible":
            return relaxed
        if relaxed.solution is not None:
            watcher = watcher or (lambda solution, bound: None)
            watcher(None, relaxed.bound)
            near = max(
                effort.absolute_gap, max(effort.gap, _NO_GAP) * abs(relaxed.objective) / (1 + effort.gap)
            )
            known = [
                found for found in (start, quick_solution(self, program, relaxed, near)) if found is not None
            ]
            if (start := min(known, key=program.value, default=None)) is not None:
                watcher(start, relaxed.bound)
                if program.value(start) - relaxed.bound <= near:
                    return Outcome("optimal", start, program.value(start), relaxed.bound)
        self._highs = self._loaded = None  # the search needs the memory
        outcome = super().solve(program, effort, start, watcher)
        if outcome.status == "stopped" and outcome.solution is None and start is not None:
            outcome = replace(outcome, solution=start, objective=program.value(start))
        return replace(outcome, bound=max(outcome.bound, relaxed.bound))

    def _hold(self, program: Program) -> Any:
        """None if HiGHS refuses the changes, after which it would solve the program before."""
        before, self._loaded = self._loaded, None
        if before is None or before.matrix is not program.matrix:
            self._highs, self._last_basis = load(program, relax=True), None
            self._tune(self._highs, {})
            if program.matrix.nnz > _SLOW_NONZEROS:
                self._highs.cbSimplexInterrupt.subscribe(self._interrupt_if_expired)
                self._highs.cbIpmInterrupt.subscribe(self._interrupt_if_expired)
        elif not _change(self._highs, before, program):
            return None
        self._loaded = program
        return self._highs

    def _solve_integer(
        self, program: Program, effort: Effort, start: Floats | None, watcher: Watcher | None
    ) -> Outcome:
        if self.clock.expired:
            return Outcome("stopped")
        highs = load(program, threads=effort.threads)
        self._tune(highs, self._options(effort))
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        highs.cbMipInterrupt.subscribe(self._interrupt_if_expired)
        if watcher is not None:
            highs.cbMipInterrupt.subscribe(lambda event: watcher(None, event.data_out.mip_dual_bound))
            highs.cbMipImprovingSolution.subscribe(
                lambda event: watcher(np.array(event.data_out.mip_solution), -math.inf)
            )
        outcome = Outcome(run(highs), detail=highs.modelStatusToString(highs.getModelStatus()))
        if outcome.status not in ("optimal", "stopped"):
            return outcome
        info = highs.getInfo()
        # A solve that stops before its first node may still show the initial bound of 0.
        proven = outcome.status == "optimal" or info.simplex_iteration_count > 0 or info.mip_node_count > 0
        outcome = replace(outcome, bound=info.mip_dual_bound if proven else -math.inf)
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return outcome
        return replace(outcome, solution=np.array(highs.getSolution().col_value))

    def _tune(self, highs: Any, options: dict[str, Any]) -> None:
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.setOptionValue("output_flag", self.tuning.log)
        for name, value in self.tuning.options.items():
            highs.setOptionValue(name, as_text(value))

    def _options(self, effort: Effort) -> dict[str, Any]:
        options: dict[str, Any] = {
            "time_limit": self.clock.remaining,
            "mip_rel_gap": effort.gap,
            "mip_abs_gap": effort.absolute_gap,
        }
        if effort.nodes is not None:
            options["mip_max_nodes"] = effort.nodes
        if not effort.presolve:
            options["presolve"] = "off"
        if effort.threads > 1:
            options["parallel"] = "on"
        return options | (_LIGHT_OPTIONS if effort.light else {})

    def _interrupt_if_expired(self, event: Any) -> None:
        event.interrupt(self.clock.expired)
