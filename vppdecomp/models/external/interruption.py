"""Lets the time limit and a signal end a user's code, which looks at neither."""

from contextlib import AbstractContextManager
from types import FrameType

from vppdecomp.engine.ranks.clock import Clock, Stopped
from vppdecomp.engine.ranks.polling import polling


def ended_by(clock: Clock) -> AbstractContextManager[None]:
    """Raises `Stopped` in the block once the clock has expired. Only the main thread can be reached so."""

    def poll(frame: FrameType | None) -> None:
        if clock.expired:
            raise Stopped

    return polling(poll)
