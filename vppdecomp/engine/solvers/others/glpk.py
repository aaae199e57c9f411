"""GLPK, as the command `glpsol`."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.solvers.base import Effort, Outcome, Watcher
from vppdecomp.engine.solvers.others.command import MODEL_FILE, CommandSolver, last_line, printed_range
from vppdecomp.errors import InputError

_FIRST_SECONDS = 2
_GROWTH = 4
"""Each search may take this many times as long as the one before, so the earlier ones add a third to it at most."""
_LOG_DIGITS = 10
_PROGRESS = re.compile(r"^\+ *\d+: (?:mip =|>>>>>) .* >= +(-?\d\.\d+e[-+]\d+)", re.MULTILINE)
_INFEASIBLE = re.compile(r"HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION")
_UNBOUNDED = re.compile(r"HAS UNBOUNDED (PRIMAL )?SOLUTION|HAS NO DUAL FEASIBLE SOLUTION")


class GlpkSolver(CommandSolver):
    name, command = "glpk", "glpsol"
    stopping_seconds = 1.0

    def _solve_in(
        self, folder: Path, program: Program, effort: Effort, start: Any, watcher: Watcher
    ) -> Outcome:
        """A signal ends glpsol with no word of its plan. So it searches for ever longer, and reports each time."""
        if not program.integer.any():
            return self._search(folder, program, effort, math.inf)
        best, seconds = Outcome("stopped"), _FIRST_SECONDS
        while not self.clock.expired:
            last = self.clock.remaining < (1 + _GROWTH) * seconds
            # It counts whole seconds, and needs a moment to write.
            limit = max(math.floor(self.clock.remaining - 0.2), 1) if last else seconds
            outcome = self._search(folder, program, effort, limit)
            if outcome.status not in ("optimal", "stopped"):
                return outcome
            best = replace(
                min(best, outcome, key=lambda one: one.objective), bound=max(best.bound, outcome.bound)
            )
            watcher(best.solution, best.bound)
            if outcome.status == "optimal" or last or "tmlim" in self.tuning.options:
                return replace(best, status=outcome.status)
            seconds *= _GROWTH
        return best

    def _search(self, folder: Path, program: Program, effort: Effort, seconds: float) -> Outcome:
        answer = folder / "answer.txt"
        answer.unlink(missing_ok=True)
        words = ["--freemps", MODEL_FILE, "--write", answer.name, "--mipgap", str(effort.gap)]
        words += ["--tmlim", str(seconds)] if math.isfinite(seconds) else []
        for key, value in self.tuning.options.items():
            words += [f"--{key}"] * value if isinstance(value, bool) else [f"--{key}", str(value)]
        log = self._call(folder, words)
        if self.tuning.options and not answer.exists() and "Reading problem data" not in log and log:
            raise InputError(f"solver option: glpsol says: {last_line(log)}. Correct it, or leave it out.")
        if _INFEASIBLE.search(log) or _UNBOUNDED.search(log):
            return Outcome("infeasible" if _INFEASIBLE.search(log) else "unbounded")
        bound = max(
            (printed_range(text, _LOG_DIGITS)[0] for text in _PROGRESS.findall(log)), default=-math.inf
        )
        lines = (
            [line.split() for line in answer.read_text(encoding="ascii").splitlines()]
            if answer.exists()
            else []
        )
        if not lines or lines[-1][:1] != ["e"]:
            return Outcome("stopped" if self.clock.expired else "failed", bound=bound, detail=last_line(log))
        return _read(lines, program, bound, log)


def _read(lines: list[list[str]], program: Program, bound: float, log: str) -> Outcome:
    """A MILP's lines end in the value. An LP's end in the value and the dual."""
    head = next(line for line in lines if line[0] == "s")
    rows, columns = ([line for line in lines if line[0] == kind] for kind in "ij")
    columns, unfinished = columns[: len(program.cost)], "TIME LIMIT EXCEEDED" in log
    if not program.integer.any():
        if head[4:-1] not in (["f", "f"], ["o"]):
            return Outcome("stopped" if unfinished else "failed", detail=last_line(log))
        solution, duals = [float(line[-2]) for line in columns], [float(line[-1]) for line in rows]
        return Outcome("optimal", np.array(solution), row_duals=np.array(duals))
    if head[1] != "mip" or head[4] not in "of":
        return Outcome("stopped" if unfinished else "failed", bound=bound, detail=last_line(log))
    values = np.array([float(line[-1]) for line in columns])
    objective = program.value(values)
    return Outcome(
        "stopped" if unfinished else "optimal", values, objective, objective if head[4] == "o" else bound
    )
