"""`backtest`: plan and settle day after day over history."""

import datetime
import os
from collections.abc import Callable
from typing import Any

from vppdecomp.api.keywords import takes_options
from vppdecomp.engine.options import STUDY_OPTIONS, Options
from vppdecomp.errors import InputError
from vppdecomp.models.case import Case
from vppdecomp.registry import MODELS
from vppdecomp.runs.analyses import has_part, model_part
from vppdecomp.runs.loading import load_case
from vppdecomp.runs.study import Study
from vppdecomp.studies.backtest import Backtest
from vppdecomp.studies.points import PointDone
from vppdecomp.studies.running import run_study


@takes_options(STUDY_OPTIONS)
def backtest(
    case: Case | str | os.PathLike[str],
    *,
    start: datetime.date | str | None = None,
    end: datetime.date | str | None = None,
    window: int | None = None,
    clearing: str = "linear",
    ranks: int | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[PointDone], None] | None = None,
    **options: Any,
) -> Study:
    """Trade each day from `start` to `end`, both included, with the options of `vppdecomp backtest`.

    The case's series must be dated histories. For `vpp`, a day's scenarios come from the `window` days before
    it: 28 by default, or a forecast's `error_days`. The gap and the limits hold for each solve.
    """
    case = case if isinstance(case, Case) else load_case(case)
    first, last = _date("start", start), _date("end", end)
    if first and last and last < first:
        raise InputError(f"end ({last}) is before start ({first}); swap them")
    chosen = Options.of(options, case.model.default_gap)
    kind = model_part(case.settings.model, "backtest", Backtest)
    if kind is None:
        able = " and ".join(name for name in MODELS if has_part(name, "backtest"))
        raise InputError(
            f"{case.name}: backtest is for {able} cases, not {case.settings.model}. "
            "To replay a plan on other data, use evaluate."
        )
    task = kind(case, first, last, window, clearing, chosen).task()
    return run_study(task, ranks=ranks, out=out, resume=resume, overwrite=overwrite, progress=progress)


def _date(name: str, given: datetime.date | str | None) -> datetime.date | None:
    if isinstance(given, datetime.datetime):
        return given.date()
    try:
        return datetime.date.fromisoformat(given) if isinstance(given, str) else given
    except ValueError:
        raise InputError(f"{name}: '{given}' is not a date; write it as in 2025-06-30") from None
