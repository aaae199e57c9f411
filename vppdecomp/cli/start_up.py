"""What a command needs before, or apart from, its parser: a few flags, its notices, and a way out of reading."""

import logging
import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

from vppdecomp.cluster.launch import on_terminal, seconds_since_start
from vppdecomp.engine.ranks.clock import Stopped, signalled
from vppdecomp.engine.ranks.polling import POLL_SECONDS, polling
from vppdecomp.errors import InfeasibleError, VppdecompError

INTERRUPTED = 4
_GRACE_SECONDS = 2.0
"""Most cases are read within it, and then the stopped run still leaves a whole folder."""
_IMPORT_GRACE_SECONDS = 30.0
"""Libraries load slowly from a busy file system, and some do not take well to being cut short."""


def flag_value(flag: str) -> str | None:
    """As the parser will read it: the last one counts."""
    found = None
    for word, following in zip(sys.argv[1:], [*sys.argv[2:], None], strict=False):
        if word == flag or word.startswith(f"{flag}="):
            found = following if word == flag else word.partition("=")[2]
    return found


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        is_error = record.levelno >= logging.ERROR
        if is_error or not {"--quiet", "-q"} & set(sys.argv):
            with suppress(OSError):
                text = "\r\x1b[K" * on_terminal() + record.getMessage()
                print(text, file=sys.stderr if is_error else sys.stdout, flush=True)


def print_notices() -> None:
    """What the package logs goes with the command's other output."""
    logger = logging.getLogger("vppdecomp")
    logger.addHandler(_Notices())
    logger.propagate = False


class _ReadingDeadline:
    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._due_at: float | None = None
        self._worked = 0.0
        self.fired = False

    def poll(self, frame: FrameType | None) -> None:
        if not signalled() and seconds_since_start() < self._limit:
            return
        self._due_at = self._due_at or time.monotonic()
        self._worked += 0 if _is_importing(frame) else POLL_SECONDS
        if self._worked > _GRACE_SECONDS or time.monotonic() - self._due_at > _IMPORT_GRACE_SECONDS:
            self.fired, self._worked = True, 0.0
            raise Stopped


@contextmanager
def stoppable_reading() -> Iterator[None]:
    """Let a signal, or the time limit of `solve`, end the block. It must hold no collective call."""
    limit = math.inf
    with suppress(ValueError):
        limit = float(flag_value("--time-limit") or "") if sys.argv[1:2] == ["solve"] else limit
    deadline = _ReadingDeadline(limit if limit > 0 else math.inf)
    try:
        with polling(deadline.poll):
            yield
    except BaseException:
        # Whatever the block made of being stopped, this is what happened.
        if not deadline.fired:
            raise
        cause = "interrupted" if signalled() else f"the time limit of {limit:g} s ran out"
        error = VppdecompError(f"{cause} while the case was being read, so nothing was solved or stored")
        error.exit_code = INTERRUPTED if signalled() else InfeasibleError.exit_code
        raise error from None


def _is_importing(frame: FrameType | None) -> bool:
    while frame is not None and frame.f_code.co_name != "_find_and_load":
        frame = frame.f_back
    return frame is not None
