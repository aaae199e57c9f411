"""One solve from start to end, on the ranks of a world: case, problem, engine, audit, run folder."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from vppdecomp.engine.options import Options
from vppdecomp.engine.ranks.clock import Clock, catch_signals, signalled
from vppdecomp.engine.ranks.stopwatch import Stopwatch
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.failure import describe, explained
from vppdecomp.engine.search.state import BaseSearch, Progress
from vppdecomp.errors import InfeasibleError, InputError
from vppdecomp.formats.files import remove
from vppdecomp.models.base import Audit, Tables
from vppdecomp.models.case import Case
from vppdecomp.runs.checkpoint import POLICY_FORMAT, newest_manifest
from vppdecomp.runs.folder import RunFolder, open_run
from vppdecomp.runs.history import ProgressFile
from vppdecomp.runs.result import Result, load_result
from vppdecomp.runs.solving import Solving, WarmStart
from vppdecomp.runs.starting import start_solving
from vppdecomp.runs.stored_tables import Manifest, StoredTables, TableWriter
from vppdecomp.runs.summary import summarise


@dataclass(frozen=True)
class Output:
    folder: Path
    resume: bool = False
    overwrite: bool = False

    def __post_init__(self) -> None:
        if self.resume and self.overwrite:
            raise InputError("--resume and --overwrite contradict each other; give one")


@dataclass(frozen=True)
class Listener:
    """Hears of a solve on rank 0. Figures are in the model's sense."""

    progress: Callable[[Progress], None] = lambda progress: None
    note: Callable[[str], None] = lambda text: None


def run(
    case: Case,
    options: Options,
    world: World,
    output: Output | None = None,
    listener: Listener | None = None,
    *,
    spent: float = 0.0,
    warm: WarmStart | None = None,
) -> Result:
    """Collective. `spent` is the time that the process has used so far, which counts against the limit.

    With no `output`, the result holds this rank's rows of the per-scenario tables.
    """
    listener = listener if listener is not None and world.is_root else Listener()
    world.stopwatch = Stopwatch()
    with catch_signals(), ExitStack() as held, world.together():
        clock = Clock(options.time_limit, spent)
        with world.stopwatch.phase("build"):
            case.model.prepare(world, clock, listener.note)
        solving = _prepare(case, options, world, clock, output)
        search, choice = solving.search, solving.choice
        folder = None
        if output is not None:
            claim = open_run(output.folder, case, world, resume=output.resume, overwrite=output.overwrite)
            folder = held.enter_context(claim)
            if output.resume and (finished := _finished(folder, options, world)) is not None:
                listener.note(f"{folder.path} has already reached this gap; nothing to do.")
                return finished
        raised: list[Exception] = []
        history = _connect(solving, case, listener, folder, raised)
        listener.note(f"Method {choice.method}: {choice.reason}.")
        if folder is not None and output is not None and output.resume:
            solving.resume(folder.checkpoints)
        status, message, failure = _search(solving, warm or WarmStart())
        with world.stopwatch.phase("store"), _after(failure, search):
            tables, manifest, audit = _store(case, solving, folder, status)
        summary = summarise(case, search, choice, status, message, audit, manifest)
        if failure is not None:
            summary["failure"] = message
        elif audit is not None:
            _add_comparisons(summary, case, search, listener)
        if world.is_root:
            history.add(_closing(summary), search.residuals)
        if folder is not None:
            folder.publish(summary)
            if options.keep == "brief" and summary["status"] == "gap_reached" and world.is_root:
                remove(folder.checkpoints)  # they hold every schedule
            tables = StoredTables(folder.path.absolute(), summary["tables"])
        if failure is not None:
            _pass_on(failure, message, raised, world)
        return Result(summary, tables, history.frame(), None if folder is None else folder.path, lambda: case)


def _prepare(case: Case, options: Options, world: World, clock: Clock, output: Output | None) -> Solving:
    resumes_policy = None
    if output is not None and output.resume:
        manifest = world.broadcast(newest_manifest(output.folder / "checkpoints") if world.is_root else {})
        resumes_policy = manifest["format"] == POLICY_FORMAT if manifest else None
    with world.stopwatch.phase("build"):
        solving = start_solving(case.model, options, world, clock, resumes_policy)
    if options.time_limit is not None:
        storing = 0.5 + solving.storing_seconds + min(0.03 * options.time_limit, 30.0)
        clock.limit = options.time_limit - min(storing, 0.3 * options.time_limit)
    return solving


def _finished(folder: RunFolder, options: Options, world: World) -> Result | None:
    if not world.broadcast((folder.path / "summary.json").exists()):
        return None
    result = load_result(folder.path)
    earlier = result.summary["options"]
    reached = result.status == "gap_reached" and options.gap >= earlier["gap"]
    return result if reached and earlier.get("keep", "all") in ("all", options.keep) else None


def _connect(
    solving: Solving, case: Case, listener: Listener, folder: RunFolder | None, raised: list[Exception]
) -> ProgressFile:
    """What the listener raises is added to `raised`."""
    search = solving.search
    history = ProgressFile(folder.progress if folder is not None and search.world.is_root else None)
    sign = -1 if case.model.sense == "max" else 1

    def pass_on(progress: Progress) -> None:
        bound = min(progress.bound, progress.objective)
        signed = progress._replace(objective=sign * progress.objective + 0.0, bound=sign * bound + 0.0)
        history.add(signed, search.residuals)
        try:
            listener.progress(signed)
        except Exception as error:
            raised.append(error)
            raise

    search.on_progress, search.on_note = pass_on, listener.note
    if folder is not None:
        search.on_checkpoint = lambda _: _save(folder, solving)
    return history


def _save(folder: RunFolder, solving: Solving) -> None:
    if solving.search.world.is_root:
        folder.hold.confirm()
    solving.save(folder.checkpoints)


def _search(solving: Solving, warm: WarmStart) -> tuple[str, str, Exception | None]:
    """The status, a message, and the error that ended a method which already had a plan."""
    search, method = solving.search, solving.choice.method
    search.world.barrier()  # a rank that failed earlier will not come to the calls below
    try:
        with search.world.together():
            status = solving.run(warm)
    except InfeasibleError as error:
        return "infeasible", str(error), None
    except BaseException as error:
        # The other ranks hear of a second Ctrl-C as an ordinary error.
        if search.world.any(not isinstance(error, Exception)) or not isinstance(error, Exception):
            raise
        failure = explained(error, method)
        if not solving.salvage(error):
            raise failure from failure.__cause__
        status = "gap_reached" if search.gap_reached else "stalled"
        return status, search.world.broadcast(describe(failure, method)), failure
    if search.options.keep == "all" or status != "gap_reached":
        search.save()
    solving.release(warm)
    if not math.isfinite(search.incumbent.objective):
        no_plan = f"no feasible plan was found before the run ended ({status})"
        return status, ". ".join(filter(None, (no_plan, search.solver.option_advice))), None
    return status, _what_is_left(search) if status == "stalled" else "", None


@contextmanager
def _after(failure: Exception | None, search: BaseSearch[Any]) -> Iterator[None]:
    """Around the audit. A failed method's plan is saved only if it passes; otherwise that failure is the news."""
    if failure is None:
        yield
        return
    try:
        with search.world.together():
            yield
            search.save()
    except Exception as error:
        raise failure from error


def _pass_on(failure: Exception, message: str, raised: list[Exception], world: World) -> None:
    """The plan is stored by now. Bad input and the caller's own errors are still the caller's to handle."""
    if world.any(isinstance(failure, InputError) or bool(raised)):
        raise failure
    if world.is_root:
        logging.getLogger(__name__).error(message)


def _what_is_left(search: BaseSearch[Any]) -> str:
    gap = search.incumbent.gap
    if not math.isfinite(gap):
        return f"No bound could be proven. {search.advice}".strip()
    step = 10.0 ** (math.floor(math.log10(gap)) - 1)
    # A run that aims at that gap takes another path, and may end a little worse.
    enough = 100 * math.ceil(1.03 * gap / step) * step
    accepting = f", which --gap {enough:.2g}% accepts" if enough < 99.5 else ""
    return f"The gap stopped closing at {100 * gap:.3g} %{accepting}. {search.advice}".strip()


def _store(
    case: Case, solving: Solving, folder: RunFolder | None, status: str
) -> tuple[Tables, Manifest, Audit | None]:
    search, staging = solving.search, None if folder is None else folder.stage()
    if status == "infeasible" or not math.isfinite(search.incumbent.objective):
        return {}, {}, None
    writer = TableWriter(staging, case.model.whole_tables, search.world, brief=search.options.keep == "brief")
    audit = solving.store(writer)
    return writer.tables, writer.manifest, audit


def _add_comparisons(
    summary: dict[str, Any], case: Case, search: BaseSearch[Any], listener: Listener
) -> None:
    """They get whatever time the case itself has left over."""
    world = search.world
    for name, settings in case.model.comparisons().items():
        left = world.min(search.clock.remaining)
        if world.any(signalled()) or summary["status"] in ("interrupted", "time_limit") or left <= 0:
            listener.note(f"No time is left to solve the case {name.replace('_', ' ')}.")
            continue
        listener.note(f"Solving the case {name.replace('_', ' ')}, for comparison.")
        options = replace(search.options, time_limit=left if math.isfinite(left) else None)
        other = run(Case(case.name, settings, case.inputs), options, world).summary
        summary[name] = {
            key: other[key]
            for key in ("status", "objective", "objective_error", "bound", *other["figures"])
            if key in other
        }
        summary["figures"].append(name)


def _closing(summary: dict[str, Any]) -> Progress:
    figures = (math.inf if summary[key] is None else summary[key] for key in ("objective", "bound", "gap"))
    return Progress(summary["seconds"], summary["iterations"], "end", *figures)
