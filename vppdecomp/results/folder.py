"""Opening a run folder for a solve, and putting the results in place."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from vppdecomp.case import Case
from vppdecomp.engine.world import World
from vppdecomp.errors import InputError
from vppdecomp.results.files import cannot_write, read_json, write_json
from vppdecomp.results.lock import LOCK_FILE, locked
from vppdecomp.results.result import RUN_FORMAT
from vppdecomp.results.stored_case import differences, write_case

_OWN_NAMES = ("summary.json", "progress.csv", "report.html", "checkpoints", ".staging", "inputs")


class RunFolder:
    def __init__(self, path: Path, world: World) -> None:
        self.path, self._world = path, world
        self.checkpoints = path / "checkpoints"
        self.progress = path / "progress.csv"
        self.staging = path / ".staging"

    def stage(self) -> Path:
        """Collective: an empty folder for new tables, so that earlier ones stay until these have passed the audit."""
        if self._world.is_root:
            _remove(self.staging)
            self.staging.mkdir()
        self._world.barrier()
        return self.staging

    def publish(self, summary: dict[str, Any]) -> None:
        """Collective. A folder with a summary.json is whole, so that file goes first and comes back last."""
        self._world.barrier()
        if self._world.is_root:
            write_json(self.staging / "summary.json", summary)
            for name in ("summary.json", "report.html"):
                _remove(self.path / name)
            for entry in summary["tables"].values():
                _remove(self.path / entry["file"])
                (self.staging / entry["file"]).rename(self.path / entry["file"])
            (self.staging / "summary.json").rename(self.path / "summary.json")
            _remove(self.staging)
        self._world.barrier()


@contextmanager
def open_run(path: Path, case: Case, world: World, *, resume: bool, overwrite: bool) -> Iterator[RunFolder]:
    """Collective: claim the folder, or refuse it before any solving is done."""
    with ExitStack() as stack:
        if world.is_root:
            _refuse_foreign(path, overwrite)
            stack.enter_context(locked(path))
            _prepare(path, case, resume, overwrite)
        world.barrier()
        if not (path / "inputs").is_dir():
            raise InputError(
                f"rank {world.rank} cannot see {path}. Choose a folder that all nodes share with --out."
            )
        try:
            yield RunFolder(path, world)
        except OSError as error:
            raise cannot_write(Path(error.filename or path), error) from None


def _refuse_foreign(path: Path, overwrite: bool) -> None:
    if not path.is_dir() or (path / LOCK_FILE).exists() or (path / "inputs" / "case.json").exists():
        return
    # Other files may stay, such as a batch job's log, unless a run would replace them.
    clashes = [
        entry.name
        for entry in path.iterdir()
        if entry.name in _OWN_NAMES or entry.suffix in (".csv", ".parquet")
    ]
    if clashes:
        also = " --overwrite replaces only runs." if overwrite else ""
        raise InputError(
            f"{path} holds {clashes[0]} and is not a run folder. Choose another with --out.{also}"
        )


def _prepare(path: Path, case: Case, resume: bool, overwrite: bool) -> None:
    started = (path / "inputs" / "case.json").is_file()
    has_work = (path / "summary.json").exists() or any(path.glob("checkpoints/*/manifest.json"))
    if resume and started:
        if found := differences(path / "inputs", case):
            raise InputError(
                f"{path} holds a run of a different case, so it cannot be resumed: {'; '.join(found)}"
            )
        return
    if has_work and not overwrite:
        raise InputError(f"{path} already holds a run. Choose another --out, or add --resume or --overwrite.")
    try:
        _clear(path)
        write_case(path / "inputs", case)
    except OSError as error:
        raise cannot_write(path, error) from None


def _clear(path: Path) -> None:
    """Remove what an earlier run wrote, and nothing else."""
    summary = path / "summary.json"
    tables = read_json(summary, RUN_FORMAT)["tables"].values() if summary.exists() else ()
    for name in (*_OWN_NAMES, *(Path(entry["file"]).name for entry in tables)):
        _remove(path / name)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
