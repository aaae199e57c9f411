"""The outcome of a solve, fresh or opened from its run folder."""

import os
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from vppdecomp.errors import InputError
from vppdecomp.formats.files import read_csv, read_json
from vppdecomp.formats.notebook import notebook_card, percentage
from vppdecomp.models.base import Tables
from vppdecomp.models.case import Case
from vppdecomp.runs.stored_case import read_case
from vppdecomp.runs.stored_tables import StoredTables, table_attribute
from vppdecomp.runs.study import REQUEST_FILE, STUDY_FILE

if TYPE_CHECKING:
    from vppdecomp.runs.policy import Policy

RUN_FORMAT = 1


class Result:
    """What a solve found. Get one from `solve` or `load_result`."""

    summary: dict[str, Any]
    """The content of summary.json."""
    tables: Tables
    """The plan, as frames by name. Each is also an attribute, as in `result.bids`."""
    progress: pd.DataFrame
    """Objective, bound and gap at each step of the solve."""
    folder: Path | None
    """The run folder, if there is one."""

    def __init__(
        self,
        summary: dict[str, Any],
        tables: Tables,
        progress: pd.DataFrame,
        folder: Path | None,
        get_case: Callable[[], Case],
    ) -> None:
        self.summary = summary
        self.tables = tables
        self.progress = progress
        self.folder = folder
        self._get_case = get_case

    @cached_property
    def case(self) -> Case:
        """The case as it was solved."""
        return self._get_case()

    @property
    def status(self) -> str:
        """`gap_reached`, `time_limit`, `iteration_limit`, `stalled`, `interrupted` or `infeasible`."""
        return self.summary["status"]

    @property
    def objective(self) -> float | None:
        """Of the audited plan or policy, or None if there is none."""
        return self.summary["objective"]

    @property
    def bound(self) -> float | None:
        """Proven, or None."""
        return self.summary["bound"]

    @property
    def gap(self) -> float | None:
        """The distance between objective and bound, as a share of the objective."""
        return self.summary["gap"]

    @property
    def objective_error(self) -> float | None:
        """Half the 95 % interval of an objective that is a policy's mean on fresh paths. None if it is exact."""
        return self.summary.get("objective_error")

    @cached_property
    def policy(self) -> "Policy":
        """That of a run by `sddp`."""
        from vppdecomp.runs.policy import Policy

        return Policy(self)

    def __getattr__(self, name: str) -> pd.DataFrame:
        return table_attribute(self, "a result", name)

    def __repr__(self) -> str:
        shown = ", ".join(
            f"{key}={self.summary[key]!r}" for key in ("model", "status", "objective", "bound", "gap")
        )
        return f"Result({shown}, tables={list(self.tables)})"

    def _repr_html_(self) -> str:
        summary = self.summary
        facts = {
            key: summary[key] for key in ("model", "method", "scenarios", "status", "objective", "bound")
        }
        facts |= {key: summary[key] for key in ("objective_error", "proof_holds_for") if key in summary}
        facts |= {"gap": percentage(self.gap), "currency": summary["currency"], "audit": summary["audit"]}
        facts |= {"folder": self.folder or "", "tables": list(self.tables)}
        figures = {key: summary[key] for key in summary["figures"]}
        notes = [summary["message"], *summary["warnings"]]
        return notebook_card(f"Result of {summary['case']}", facts, notes, {"Figures": figures})


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open a run folder. Tables are read when they are first used."""
    folder = Path(folder)
    if not (folder / "summary.json").is_file():
        if (folder / REQUEST_FILE).is_file() or (folder / STUDY_FILE).is_file():
            raise InputError(f"{folder} holds a study, not a run; open it with load_study")
        unfinished = (folder / "inputs").is_dir()
        fix = (
            "Its run has not finished; go on with `solve --resume`."
            if unfinished
            else "Give a folder made by solve."
        )
        raise InputError(f"{folder} has no summary.json. {fix}")
    summary = read_json(folder / "summary.json", RUN_FORMAT)
    history = folder / "progress.csv"
    progress = read_csv(history, ["step"]) if history.is_file() else pd.DataFrame()
    tables = StoredTables(folder.absolute(), summary["tables"])
    inputs = folder.absolute() / "inputs"
    return Result(summary, tables, progress, folder, lambda: read_case(inputs))
