"""The two reasons to stop early: the time limit and a signal."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

STOP_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)
)

_INSISTING_SECONDS = 2.0

_requests: list[tuple[int, float]] = []
"""Each signal and when it came. A list, since a handler must take no lock."""
_alarms: list[Callable[[], bool]] = []


class Stopped(BaseException):
    """Leaves code that never looks at the clock. It is no `Exception`, which that code might catch."""


def signalled() -> bool:
    """Whether this process was told to stop, by a signal or by another rank."""
    return bool(_requests) or any(heard() for heard in _alarms)


def request_stop() -> None:
    """As if a signal had come."""
    _requests.append((signal.SIGTERM, time.monotonic()))


def _note_signal(number: int, frame: object) -> None:
    now = time.monotonic()
    # One Ctrl-C can arrive twice, from the terminal and from a parent; a later one means "now".
    if any(earlier == number == signal.SIGINT and now - at > _INSISTING_SECONDS for earlier, at in _requests):
        raise KeyboardInterrupt
    _requests.append((number, now))


def hold_signals() -> None:
    """`catch_signals` for the rest of the process."""
    for number in STOP_SIGNALS:
        signal.signal(number, _note_signal)


@contextmanager
def listening(heard: Callable[[], bool]) -> Iterator[None]:
    """In the block, `heard` counts as a signal."""
    _alarms.append(heard)
    try:
        yield
    finally:
        _alarms.remove(heard)


@contextmanager
def catch_signals() -> Iterator[None]:
    """Turn the stop signals into a flag, so that a run can store its work before it ends."""
    nested = signal.getsignal(signal.SIGTERM) is _note_signal
    if nested or threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {number: signal.signal(number, _note_signal) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _requests.clear()


class Clock:
    """One rank's view. Ranks agree on it in `Search.stop_reason`."""

    def __init__(self, limit: float | None = None, spent: float = 0.0) -> None:
        self._start = time.monotonic() - spent
        self.limit = math.inf if limit is None else limit
        self.stopped: str | None = None
        """The reason that the ranks agreed on."""

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        return max(self.limit - self.elapsed, 0.0)

    @property
    def expired(self) -> bool:
        return self.stopped is not None or signalled() or self.remaining <= 0


class Unlimited(Clock):
    """For short solves that must finish even after a signal."""

    @property
    def expired(self) -> bool:
        return False


class Turn(Clock):
    """The run's clock, for one of several solves in a row. With a plan, it also expires at `ends`."""

    def __init__(self, run: Clock) -> None:
        super().__init__(run.limit, run.elapsed)
        self._run = run
        self.ends = math.inf
        self.has_plan = False

    @property
    def expired(self) -> bool:
        return self._run.expired or (self.has_plan and self.elapsed > self.ends)
