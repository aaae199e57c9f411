"""Watching over an MPI job that we started.

Launchers differ in what they do with a signal: Open MPI's kills the ranks at once, and MPICH's passes it to
ranks that may not be ready. So the launcher never gets ours, nor anyone's SIGTERM. A named pipe carries the
request to stop, and its closing tells the ranks that their supervisor has died. Rank 0 on another machine gets
the same through its standard input, which the launcher passes on.
"""

import io
import math
import os
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO

from vppdecomp.cluster import shield
from vppdecomp.cluster.lifeline import LOST_NODE
from vppdecomp.engine.ranks.clock import catch_signals, request_stop, signalled
from vppdecomp.errors import VppdecompError

SUPERVISOR_VARIABLE = "VPPDECOMP_SUPERVISOR"
_LOOK_SECONDS = 0.01
_PARTING_SECONDS = 3.0
"""For the launcher to end by itself, and again once it is told to."""
_GREETING, _STOP = b".", b"!"
_OUR_CODES = (0, 2, 3, 4)


class JobDied(VppdecompError):
    """The ranks ended without saying why."""


def supervise(line: Sequence[str], environment: Mapping[str, str], errors: IO[bytes] | None = None) -> int:
    """Run a launcher to its end, and return the exit code of its ranks."""
    with catch_signals(), tempfile.TemporaryDirectory(prefix="vppdecomp-job-") as folder:
        os.mkfifo(Path(folder, "stop"))
        with Path(folder, "stop").open("r+b", buffering=0) as pipe:
            launcher = subprocess.Popen(
                [*shield.COMMAND, *line],
                env={**environment, SUPERVISOR_VARIABLE: f"{socket.gethostname()} {folder}"},
                stdin=subprocess.PIPE,
                bufsize=0,
                stderr=subprocess.PIPE,
                start_new_session=True,  # out of reach of the terminal's Ctrl-C
            )
            assert launcher.stderr is not None
            relay = _Relay(launcher.stderr, errors)
            relay.start()
            try:
                _watch(launcher, pipe, relay)
            finally:
                _dismiss(launcher)
        relay.join(_PARTING_SECONDS)
        if relay.lost_at < math.inf:
            return VppdecompError.exit_code
        with suppress(OSError, ValueError):
            return int(Path(folder, "code").read_text())
    if launcher.returncode in _OUR_CODES:
        return launcher.returncode
    raise JobDied(
        f"the MPI job ended abruptly ({Path(line[0]).name} gave exit code {launcher.returncode}). Unless the "
        "launcher says otherwise, a process was killed, as a rule for lack of memory. The same command with "
        "--resume and its --out folder goes on from the last checkpoint."
    )


class _Relay(threading.Thread):
    """Passes the job's standard error on, and notices a lost node, for which a launcher may wait for ever."""

    def __init__(self, source: IO[bytes], target: IO[bytes] | None) -> None:
        super().__init__(daemon=True)
        self._source, self._errors = source, target
        self.lost_at = math.inf

    def run(self) -> None:
        with io.BufferedReader(self._source) as lines:  # type: ignore[type-var]
            for line in lines:
                # What follows is the launcher's account of being ended.
                if self.lost_at == math.inf:
                    with suppress(OSError):
                        os.write(2 if self._errors is None else self._errors.fileno(), line)
                    if line.startswith(b"error: ") and LOST_NODE.encode() in line:
                        self.lost_at = time.monotonic()


def _watch(launcher: "subprocess.Popen[bytes]", pipe: IO[bytes], relay: _Relay) -> None:
    _tell_rank_0(launcher, _GREETING)
    told = False
    while not _ended(launcher, _LOOK_SECONDS) and time.monotonic() < relay.lost_at + _PARTING_SECONDS:
        if not told and (signalled() or _sigterm_waits_at(launcher)):
            told = True
            pipe.write(_STOP)
            _tell_rank_0(launcher, _STOP)


def _sigterm_waits_at(launcher: "subprocess.Popen[bytes]") -> bool:
    """One that was sent to the launcher alone still stops the job. Only Linux shows it."""
    with suppress(OSError):
        if pending := re.search(rb"ShdPnd:\s*(\w+)", Path(f"/proc/{launcher.pid}/status").read_bytes()):
            return bool(int(pending[1], 16) & 1 << (signal.SIGTERM - 1))
    return False


def _tell_rank_0(launcher: "subprocess.Popen[bytes]", message: bytes) -> None:
    assert launcher.stdin is not None
    with suppress(BrokenPipeError):
        launcher.stdin.write(message)


def _dismiss(launcher: "subprocess.Popen[bytes]") -> None:
    assert launcher.stdin is not None
    launcher.stdin.close()
    if launcher.poll() is None:
        launcher.send_signal(signal.SIGHUP)
        _ended(launcher, _PARTING_SECONDS)
        with suppress(ProcessLookupError):
            os.killpg(launcher.pid, signal.SIGKILL)
        launcher.wait()


def _ended(launcher: "subprocess.Popen[bytes]", within: float) -> bool:
    with suppress(subprocess.TimeoutExpired):
        launcher.wait(within)
    return launcher.returncode is not None


@cache
def attach() -> None:
    """On a rank: stop when the supervisor asks, and die with it, so that no process is left behind."""
    if not _supervisor():
        return
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])  # MPICH's launcher passes its shield on
    folder, pipe = _folder(), None
    if folder is not None:
        with suppress(FileNotFoundError):  # this rank may have a temporary folder of its own
            pipe = os.open(folder / "stop", os.O_RDONLY | os.O_NONBLOCK)
            os.set_blocking(pipe, True)
    target, arguments = (_listen_from_afar, ()) if pipe is None else (_listen, (pipe, folder))
    threading.Thread(target=target, args=arguments, daemon=True).start()


def _listen_from_afar() -> None:
    # Only rank 0 is greeted. For the others, the end of their input means nothing.
    with suppress(OSError):
        if os.read(0, 1) == _GREETING:
            _listen(0, None)


def _listen(pipe: int, folder: Path | None) -> None:
    while os.read(pipe, 1):
        request_stop()
    if folder is not None:
        shutil.rmtree(folder, ignore_errors=True)
    os.kill(os.getpid(), signal.SIGKILL)


def report_ending(code: int) -> bool:
    """On the rank that speaks for the job: hand over the exit code. False if nobody is there to take it."""
    if (folder := _folder()) is None:
        return False
    try:
        (folder / "code").write_text(str(code))
    except OSError:
        return False
    return True


def _folder() -> Path | None:
    host, _, folder = _supervisor().partition(" ")
    return Path(folder) if host == socket.gethostname() else None


@cache
def _supervisor() -> str:
    # Removed, so that a command which this rank starts does not take itself for one of the job.
    return os.environ.pop(SUPERVISOR_VARIABLE, "")
