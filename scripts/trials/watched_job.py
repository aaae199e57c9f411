"""Starts a command and keeps track of all its processes, for faults.py and the tests of clusters."""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

_PATIENCE_SECONDS = 240.0


class WatchedJob:
    """As a context, it kills whatever is left of the job."""

    def __init__(self, command: Sequence[object], environment: Mapping[str, str] | None = None) -> None:
        self._logs = tempfile.TemporaryDirectory()
        with Path(self._logs.name, "out").open("wb") as out, Path(self._logs.name, "err").open("wb") as err:
            self.process = subprocess.Popen(
                list(map(str, command)),
                env={**os.environ, **(environment or {})},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
        self.top = psutil.Process(self.process.pid)
        self._family = {self.top}

    def __enter__(self) -> "WatchedJob":
        return self

    def __exit__(self, *error: object) -> None:
        for member in self.family():
            with suppress(psutil.Error):
                member.kill()
        self.process.wait()
        self._logs.cleanup()

    @property
    def output(self) -> str:
        return Path(self._logs.name, "out").read_text(errors="replace")

    @property
    def errors(self) -> str:
        return Path(self._logs.name, "err").read_text(errors="replace")

    def family(self) -> list[psutil.Process]:
        """Those still alive of all the processes seen so far, orphans included."""
        for member in list(self._family):
            with suppress(psutil.Error):
                self._family.update(member.children(recursive=True))
        return sorted(filter(_is_alive, self._family), key=lambda member: member.pid)

    def ranks(self) -> list[psutil.Process]:
        """In order. With no launcher, the one process."""
        found = {}
        for member in self.family():
            with suppress(psutil.Error):
                variables = member.environ()
                if (rank := variables.get("OMPI_COMM_WORLD_RANK", variables.get("PMI_RANK"))) is not None:
                    found.setdefault(int(rank), member)
        return [found[rank] for rank in sorted(found)] or [self.top]

    def launcher(self) -> psutil.Process:
        """With no launcher, the one process."""
        for member in self.family():
            with suppress(psutil.Error):
                if member.name().startswith(("mpiexec", "mpirun", "orterun", "prterun")):
                    return member
        return self.top

    def wait_for(self, event: Callable[[], object], pause: float = 0.02) -> None:
        def happened() -> bool:
            ended = self.process.poll() is not None
            if not (found := bool(event())) and ended:
                raise AssertionError(f"the job ended too soon:\n{self.output}\n{self.errors}")
            return found

        _wait(happened, pause, "the job did not get that far")

    def finish(self) -> int:
        """The exit code, once every process has ended."""
        _wait(lambda: not self.family(), 0.1, "processes were left behind")
        return self.process.wait()


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _wait(event: Callable[[], bool], pause: float, complaint: str) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not event():
        if time.monotonic() > deadline:
            raise AssertionError(complaint)
        time.sleep(pause)
