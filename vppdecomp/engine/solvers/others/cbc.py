"""CBC, as the command `cbc`."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.violation import violation
from vppdecomp.engine.solvers.base import Effort, Outcome, Status, Watcher
from vppdecomp.engine.solvers.others.command import MODEL_FILE, CommandSolver, last_line, printed_range
from vppdecomp.engine.solvers.others.common import known_bound
from vppdecomp.engine.tuning import as_text
from vppdecomp.errors import InputError

_STATUS: dict[str, Status] = {
    "Optimal": "optimal",
    "Infeasible": "infeasible",
    "Integer infeasible": "infeasible",
    "Unbounded": "unbounded",
}
_NUMBER = r"(-?\d+\.?\d*(?:e[-+]\d+)?)"
_LOG_DIGITS = 8
_COMPLAINT = re.compile(
    r"^(No match for|Short match for|Multiple matches for|.* was provided for .* valid range"
    r"|<Possible options for|String of .* is illegal).*",
    re.MULTILINE,
)
_INCREMENT = 1e-9
"""By default CBC skips solutions that are better by less than 1e-5, which its bound does not allow for."""


class CbcSolver(CommandSolver):
    name = command = "cbc"
    stopping_seconds = 10.0

    def _solve_in(
        self, folder: Path, program: Program, effort: Effort, start: Any, watcher: Watcher
    ) -> Outcome:
        searching = bool(program.integer.any())
        # CBC measures its gap from the larger of objective and bound.
        settings: dict[str, Any] = {
            "ratioGap": effort.gap / (1 + effort.gap),
            "allowableGap": effort.absolute_gap,
        }
        settings |= {"increment": _INCREMENT, "timeMode": "elapsed"}
        if math.isfinite(self.clock.remaining):
            settings["seconds"] = self.clock.remaining
        if effort.nodes is not None:
            settings["maxNodes"] = effort.nodes
        if effort.threads > 1:
            settings["threads"] = effort.threads
        if searching and start is not None:
            lines = (f"{at} c{at} {round(start[at])}\n" for at in np.flatnonzero(program.integer).tolist())
            (folder / "start.txt").write_text("".join(lines), encoding="ascii")
            settings["mipStart"] = "start.txt"
        pairs = [*settings.items(), *self.tuning.options.items()]
        words = [word for key, value in pairs for word in (f"-{key}", as_text(value, "on", "off"))]
        ending = [
            "-solve" if searching else "-initialSolve",
            "-solution",
            "words.txt",
            "-saveSolution",
            "values",
        ]
        log = self._call(folder, [MODEL_FILE, *words, *ending])
        if self.tuning.options and (complaint := _COMPLAINT.search(log)):
            raise InputError(f"solver option: cbc says: {complaint[0]}. Correct it, or leave it out.")
        if not (folder / "values").exists() or not re.search("^Total time", log, re.MULTILINE):
            return Outcome("stopped" if self.clock.expired else "failed", detail=last_line(log))
        return self._read(folder, program, log)

    def _read(self, folder: Path, program: Program, log: str) -> Outcome:
        with (folder / "words.txt").open(encoding="ascii", errors="replace") as file:
            said = file.readline().partition(" - ")[0].strip()
        status = _STATUS.get(said.partition(" (")[0], "stopped" if said.startswith("Stopped") else "failed")
        # Cut short in its preprocessing, CBC calls a program infeasible.
        if status == "infeasible" and self.clock.expired:
            return Outcome("stopped")
        if status != "optimal" and not (status == "stopped" and program.integer.any()):
            return Outcome(status, detail=said)
        # Two counts, the objective, the rows' activities and duals, then the columns' values: all at full precision.
        rows, columns = program.matrix.shape
        numbers = np.fromfile(folder / "values", offset=16)
        duals, solution = numbers[rows : 2 * rows], numbers[2 * rows : 2 * rows + columns]
        if not program.integer.any():
            return Outcome(status, solution, row_duals=duals)
        found = "no integer solution" not in said and violation(program, solution) <= 1e-5
        objective = program.value(solution) if found else math.inf
        bound = _bound(log, objective, finished=said == "Optimal" and found)
        return Outcome(status if found else "stopped", solution if found else None, bound=bound)


def _bound(log: str, objective: float, finished: bool) -> float:
    """From the last word of the main search. Earlier ones may come from a heuristic's smaller search."""
    gaps = re.findall(rf"^Cbc0011I Exiting as integer gap of {_NUMBER}", log, re.MULTILINE)
    if finished and not gaps:
        return objective - _INCREMENT
    finals = re.findall(rf"^Lower bound: +{_NUMBER}", log, re.MULTILINE)
    if not finals:
        return objective - printed_range(gaps[-1], _LOG_DIGITS)[1] if finished else -math.inf
    least, most = printed_range(finals[-1])
    # That line has three decimals. Others have more digits, and are believed where they agree with it.
    finer = [objective - printed_range(gap, _LOG_DIGITS)[1] for gap in gaps[-1:]]
    partial = re.findall(rf"^Cbc0005I Partial search .*best possible {_NUMBER}", log, re.MULTILINE)
    finer += [printed_range(bound, _LOG_DIGITS)[0] for bound in partial[-1:]]
    return known_bound(max([least, *(bound for bound in finer if bound <= most)]))
