"""Lets any rank of the wheel cut short the solves of all the others."""

import threading
import time
from typing import Any

from vppdecomp.engine.ranks.alarm import Alarm
from vppdecomp.engine.ranks.clock import Clock

_WINK_SECONDS = 0.0005
"""A rank that reads the window of a sleeping one keeps its core busy, so no sleep is longer than this."""
_WINKS = 10


class WheelClock(Clock):
    """The run's clock, which also expires once a rank has called the spin off."""

    def __init__(self, run: Clock, comm: Any) -> None:
        super().__init__(run.limit, run.elapsed)
        self._run, self._comm, self._alarm = run, comm, Alarm(comm)
        self._called_off = False

    def call_off(self) -> None:
        self._called_off = True
        self._alarm.ring()

    def _pass_on_stop(self) -> None:
        """A signal may have come to this rank alone."""
        if self._run.expired:
            self.call_off()

    @property
    def expired(self) -> bool:
        if threading.current_thread() is threading.main_thread():
            # MPICH serves the readers of this rank's window only during a call to MPI, and solvers ask often.
            self._comm.Iprobe()
            self._pass_on_stop()
        return self._called_off or self._alarm.heard() or self._run.expired

    def nap(self) -> None:
        """For an idle rank, where mpi-sppy and MPI would poll without a pause."""
        self._pass_on_stop()
        for _ in range(_WINKS):
            time.sleep(_WINK_SECONDS)
            self._comm.Iprobe()

    def wait_for_all(self) -> None:
        request = self._comm.Ibarrier()
        while not request.Test():
            self.nap()

    def reset(self) -> None:
        """Collective: make ready for another spin."""
        self._alarm.reset()
        self._called_off = False
