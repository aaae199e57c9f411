"""`sweep`: one case, solved over values of its settings."""

import hashlib
import json
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from vppdecomp.api.keywords import takes_options
from vppdecomp.engine.options import STUDY_OPTIONS, Options
from vppdecomp.engine.ranks.world import World
from vppdecomp.errors import Faults, InputError
from vppdecomp.formats.limits import table_count
from vppdecomp.models.case import Case
from vppdecomp.runs.loading import load_case
from vppdecomp.runs.runner import Output, WarmStart, run
from vppdecomp.runs.starting import choose_cuts
from vppdecomp.runs.study import Study
from vppdecomp.runs.study_folder import POINT_RUNS
from vppdecomp.studies.points import PointDone, Points, Record
from vppdecomp.studies.running import Findings, Task, run_study
from vppdecomp.studies.solves import proof, terms
from vppdecomp.studies.sweep.grid import checked_axes, grid_points, name_point, show_value

# With this many scenarios for each rank, sharing one solve wastes little and spares each rank's memory.
_SCENARIOS_TO_SHARE = 250
_FAULTS_SHOWN = 20


@takes_options(STUDY_OPTIONS)
def sweep(
    case: Case | str | os.PathLike[str],
    vary: Mapping[str, Iterable[Any]],
    *,
    warm_start: bool = True,
    keep_runs: bool = False,
    ranks: int | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[PointDone], None] | None = None,
    **options: Any,
) -> Study:
    """Solve a case at every combination of the values in `vary`, such as `{"risk.weight": [0, 0.5, 1]}`.

    The table `points` has a row for each. Gap and limits hold for each solve. Resuming may add values.
    """
    case = case if isinstance(case, Case) else load_case(case)
    chosen = Options.of(options, case.model.default_gap)
    if keep_runs and out is None:
        raise InputError("keep_runs needs a folder to keep them in; give it as out")
    axes = checked_axes(vary)
    work = _Sweep(case, grid_points(axes), chosen, warm_start, keep_runs).work
    extent = {"vary": json.loads(json.dumps(axes, default=str))}
    task = Task("sweep", case, terms(chosen) | {"keep_runs": keep_runs}, work, extent)
    return run_study(task, ranks=ranks, out=out, resume=resume, overwrite=overwrite, progress=progress)


@dataclass
class _Sweep:
    case: Case
    grid: list[dict[str, Any]]
    options: Options
    warm_start: bool
    keep_runs: bool

    def __post_init__(self) -> None:
        """Reads every point's case, so that no fault waits for hours of solving."""
        self.keys = [name_point(point) for point in self.grid]
        self.data: list[str] = []
        self.warnings: dict[str, None] = {}
        self.warm = ("", WarmStart())
        faults = Faults()
        for point in self.grid:
            with faults.collect():
                variant = self.case.with_overrides(point)
                self.data.append(_digest(json.dumps(variant.input_hashes, sort_keys=True)))
                self.warnings |= dict.fromkeys(variant.warnings)
            if len(faults.found) >= _FAULTS_SHOWN:
                break
        faults.raise_any()

    def work(self, points: Points) -> Findings:
        self._refuse_changed_data(points)
        points.expected = len(self.keys)
        solve = partial(self._solve, points.folder)
        if self._is_large(points.world):
            records = [points.together(key, partial(solve, index)) for index, key in enumerate(self.keys)]
        else:
            records = points.spread(self.keys, solve)
        return Findings(_figures(records), {"points": self._table(records)}, self._notes(records))

    def _is_large(self, world: World) -> bool:
        if choose_cuts(self.case.model, self.options) is not None:
            return False
        return world.size > 1 and self.case.model.problem().tree.leaves >= _SCENARIOS_TO_SHARE * world.size

    def _refuse_changed_data(self, points: Points) -> None:
        for key, data, record in zip(self.keys, self.data, points.kept(self.keys), strict=True):
            if record is not None and record["data"] != data:
                raise InputError(
                    f"{points.folder} holds a different study, so it cannot be resumed: "
                    f"the data at {key} differs"
                )

    def _solve(self, folder: Path | None, index: int, world: World) -> Record:
        # Multipliers say something only about the scenarios that they were found for.
        if not self.warm_start or self.warm[0] != self.data[index]:
            self.warm = (self.data[index], WarmStart())
        kept = Path(POINT_RUNS, _folder_name(self.keys[index]))
        output = Output(folder / kept, resume=True) if self.keep_runs and folder is not None else None
        case = self.case.with_overrides(self.grid[index])
        result = run(case, self.options, world, output, warm=self.warm[1])
        summary = result.summary
        row: dict[str, Any] = {
            name: summary[name] for name in ("seconds", "iterations", "objective_error") if name in summary
        }
        row["scenarios"] = table_count(summary["scenarios"])
        row |= _flatten({name: summary[name] for name in summary["figures"]})
        row |= {} if output is None else {"run": kept.as_posix()}
        return proof(result) | {"row": row, "message": summary["message"], "data": self.data[index]}

    def _table(self, records: list[Record]) -> pd.DataFrame:
        answers = pd.DataFrame(records)[["status", "objective", "bound", "gap"]]
        answers = answers.astype(dict.fromkeys(("objective", "bound", "gap"), float))
        details = pd.DataFrame([record["row"] for record in records])
        settings = pd.DataFrame({key: _column([point[key] for point in self.grid]) for key in self.grid[0]})
        # A setting keeps its name even if a figure has the same one.
        details = details.rename(columns={key: f"result.{key}" for key in settings})
        table = pd.concat([settings, answers, details], axis=1)
        table.insert(0, "point", range(len(table)))
        return table

    def _notes(self, records: list[Record]) -> list[str]:
        failed = [
            f"No plan at {key}: {record['message']}"
            for key, record in zip(self.keys, records, strict=True)
            if record["objective"] is None
        ]
        short = sum(
            record["objective"] is not None and record["status"] != "gap_reached" for record in records
        )
        late = f"{short} of {len(records)} points stopped short of the gap; each row gives the gap it proved."
        fresh = [warning for warning in self.warnings if warning not in self.case.warnings]
        return [*failed[:_FAULTS_SHOWN], *[late] * bool(short), *fresh[:_FAULTS_SHOWN]]


def _figures(records: list[Record]) -> dict[str, Any]:
    gaps = [record["gap"] for record in records if record["objective"] is not None]
    return {
        "points": len(records),
        "with_a_plan": len(gaps),
        "largest_gap": None if None in gaps else max(gaps, default=None),
    }


def _column(values: list[Any]) -> list[Any]:
    kinds = set(map(type, values))
    return values if kinds <= {int, float} or kinds == {bool} else [show_value(value) for value in values]


def _flatten(figures: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in figures.items():
        if isinstance(value, Mapping):
            flat |= _flatten(value, f"{prefix}{name}.")
        elif not isinstance(value, list):
            flat[prefix + name] = value
    return flat


def _folder_name(key: str) -> str:
    return f"{re.sub(r'[^A-Za-z0-9.=-]+', '_', key)[:80].lstrip('.=-')}-{_digest(key)[:8]}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
