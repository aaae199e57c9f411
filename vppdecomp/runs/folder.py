"""Opening a run folder for a solve, and putting the results in place."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from vppdecomp import __version__
from vppdecomp.cluster.lock import LOCK_FILE, Hold, locked, share_hold, unusable
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.incumbent import relative_gap
from vppdecomp.errors import InputError
from vppdecomp.formats.files import read_json, remove, storing, sync_folder, write_json
from vppdecomp.models.case import Case
from vppdecomp.runs.checkpoint import MANIFEST, newest_manifest
from vppdecomp.runs.result import RUN_FORMAT
from vppdecomp.runs.stored_case import differences, write_case
from vppdecomp.runs.study import REQUEST_FILE

_SUMMARY = "summary.json"
# Removed in this order, so that a crash on the way never leaves work without its case.
_OWN_NAMES = (_SUMMARY, "progress.csv", "report.html", "checkpoints", ".staging", "inputs")
_ROUNDING = 1e-12


class RunFolder:
    def __init__(self, path: Path, world: World, hold: Hold) -> None:
        self.path, self._world, self.hold = path, world, hold
        self.checkpoints = path / "checkpoints"
        self.progress = path / "progress.csv"
        self.staging = path / ".staging"
        self._formulation = newest_manifest(self.checkpoints).get("formulation") if world.is_root else None

    def stage(self) -> Path:
        """Collective: an empty folder for new tables, so that earlier ones stay until these pass audit."""
        if self._world.is_root:
            self.hold.confirm()
            with storing(self.staging):
                remove(self.staging)
                self.staging.mkdir()
        self._world.barrier()
        return self.staging

    def publish(self, summary: dict[str, Any]) -> None:
        """Collective. Where the folder's results are better, they stay, and `summary` is changed to match.

        That happens when the checkpoint which they came from was damaged or removed.
        """
        self._world.barrier()
        kept = self._world.broadcast(self._better_than(summary) if self._world.is_root else {})
        summary |= kept
        if self._world.is_root:
            self.hold.confirm()
            with storing(self.path):
                self._replace(summary, {} if "tables" in kept else summary["tables"])
        self._world.barrier()

    def _replace(self, summary: dict[str, Any], tables: dict[str, Any]) -> None:
        """A folder with a summary.json is whole, so that file goes first and comes back last."""
        write_json(self.staging / _SUMMARY, summary)
        remove(self.path / "report.html")
        if tables:
            # A brief run replaces only some tables, and the others would describe a plan that is gone.
            for name in (_SUMMARY, *(_table_files(self.path) or ())):
                remove(self.path / name)
        for entry in tables.values():
            remove(self.path / entry["file"])
            (self.staging / entry["file"]).rename(self.path / entry["file"])
        (self.staging / _SUMMARY).replace(self.path / _SUMMARY)
        sync_folder(self.path)
        remove(self.staging)

    def _better_than(self, summary: dict[str, Any]) -> dict[str, Any]:
        if not (self.path / _SUMMARY).exists() or summary["status"] == "infeasible":
            return {}
        earlier = read_json(self.path / _SUMMARY, RUN_FORMAT)
        same_programs = self._formulation in (None, newest_manifest(self.checkpoints).get("formulation"))
        if not same_programs or earlier["versions"]["vppdecomp"] != __version__:
            return {}
        (old_cost, old_bound), (cost, bound) = _bracket(earlier), _bracket(summary)
        old_error, error = (found.get("objective_error", 0.0) for found in (earlier, summary))
        kept = {}
        # Of two estimates that overlap, the better one may only be the luckier.
        if old_cost + old_error + _ROUNDING * abs(old_cost) < cost - error:
            keys = (
                "objective",
                "audit",
                "message",
                "tables",
                "figures",
                "paths",
                "objective_error",
                *earlier["figures"],
            )
            kept, cost, error = {key: earlier[key] for key in keys if key in earlier}, old_cost, old_error
        if kept or old_bound > bound:
            bound = min(max(old_bound, bound), cost + error)
            sign, gap = -1 if summary["sense"] == "max" else 1, relative_gap(cost + error, bound)
            kept["bound"] = sign * bound if math.isfinite(bound) else None
            kept["gap"] = gap if math.isfinite(gap) else None
        return kept


def _bracket(summary: dict[str, Any]) -> tuple[float, float]:
    """Objective and bound as costs."""
    sign = -1 if summary["sense"] == "max" else 1
    objective, bound = summary["objective"], summary["bound"]
    return math.inf if objective is None else sign * objective, -math.inf if bound is None else sign * bound


@contextmanager
def open_run(path: Path, case: Case, world: World, *, resume: bool, overwrite: bool) -> Iterator[RunFolder]:
    """Collective: claim the folder, or refuse it before any solving is done."""
    with ExitStack() as stack:
        hold = None
        if world.is_root:
            try:
                _refuse_foreign(path, overwrite)
                hold = stack.enter_context(locked(path))
                # The lock file may be writable when its folder is not.
                tempfile.TemporaryFile(dir=path).close()
                _prepare(path, case, resume, overwrite)
            except OSError as error:
                raise unusable(path, error) from None
        yield RunFolder(path, world, share_hold(hold, path, world))


def _refuse_foreign(path: Path, overwrite: bool) -> None:
    is_study = (path / REQUEST_FILE).exists()
    is_run = (path / LOCK_FILE).exists() or (path / "inputs" / "case.json").exists()
    if not path.is_dir() or (is_run and not is_study):
        return
    # Other files may stay, such as a batch job's log, unless a run would replace them.
    clashes = [
        entry.name
        for entry in path.iterdir()
        if entry.name in (*_OWN_NAMES, REQUEST_FILE) or entry.suffix in (".csv", ".parquet")
    ]
    if clashes:
        also = " --overwrite replaces only runs." if overwrite else ""
        raise InputError(
            f"{path} holds {min(clashes)} and is not a run folder. Choose another with --out.{also}"
        )


def _prepare(path: Path, case: Case, resume: bool, overwrite: bool) -> None:
    has_work = (path / _SUMMARY).exists() or any(path.glob(f"checkpoints/*/{MANIFEST}"))
    if has_work and resume:
        if found := differences(path / "inputs", case):
            raise InputError(
                f"{path} holds a run of a different case, so it cannot be resumed: {'; '.join(found)}"
            )
        if (path / _SUMMARY).exists() and not _is_whole(path):
            (path / _SUMMARY).replace(path / f"{_SUMMARY}.damaged")
        return
    if has_work and not overwrite:
        raise InputError(f"{path} already holds a run. Choose another --out, or add --resume or --overwrite.")
    # What an earlier run wrote, and nothing else.
    for name in (*_OWN_NAMES, *(_table_files(path) or ())):
        remove(path / name)
    write_case(path / "inputs", case)


def _is_whole(path: Path) -> bool:
    files = _table_files(path)
    return files is not None and all((path / name).exists() for name in files)


def _table_files(path: Path) -> list[str] | None:
    """Those that summary.json lists, or None if it is missing or damaged. A later release's is refused."""
    try:
        summary = read_json(path / _SUMMARY, newest_format=2**31)
    except InputError:
        return None
    read_json(path / _SUMMARY, RUN_FORMAT)
    names = (Path(entry["file"]) for entry in summary.get("tables", {}).values())
    return [name.name for name in names if name.suffix in (".csv", ".parquet")]
