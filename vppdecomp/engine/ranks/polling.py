"""Has the main thread call a function now and then, even inside code that knows nothing of it."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

POLL_SECONDS = 0.25
_POLL_SIGNAL = signal.SIGURG
"""Unlike the alarm signal, callers leave it alone, and one that comes late is ignored."""


@contextmanager
def polling(poll: Callable[[FrameType | None], None]) -> Iterator[None]:
    """What `poll` raises is raised in the block. In any other thread than the main one it is never called."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    ended, main = threading.Event(), threading.get_ident()

    def prompt() -> None:
        while not ended.wait(POLL_SECONDS):
            signal.pthread_kill(main, _POLL_SIGNAL)

    earlier = signal.signal(_POLL_SIGNAL, lambda _, frame: None if ended.is_set() else poll(frame))
    try:
        signal.siginterrupt(_POLL_SIGNAL, False)  # so that a library's system call goes on
        threading.Thread(target=prompt, daemon=True).start()
        yield
    finally:
        ended.set()
        signal.signal(_POLL_SIGNAL, earlier or signal.SIG_DFL)
