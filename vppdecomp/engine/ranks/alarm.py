"""Lets a rank that must stop call the others out of their long solves."""

import threading
import time
from typing import Any

import numpy as np

_TAG = 32001
_PROBE_SECONDS = 0.1


class Alarm:
    """Only the main thread uses MPI, so any thread level of the library will do."""

    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self._requests: list[Any] = []
        self._heard = False
        self._probed_at = 0.0

    def ring(self) -> None:
        """Tell every other rank, unless one has already."""
        if not self._requests and not self.heard():
            others = set(range(self._comm.Get_size())) - {self._comm.Get_rank()}
            self._requests = [self._comm.Isend(b"!", rank, _TAG) for rank in others]

    def heard(self) -> bool:
        due = time.monotonic() - self._probed_at > _PROBE_SECONDS
        if due and not self._heard and threading.current_thread() is threading.main_thread():
            self._probed_at = time.monotonic()
            self._heard = self._comm.Iprobe(tag=_TAG)
        return self._heard

    def reset(self) -> None:
        """Collective: take in all messages, so that none stops a later solve."""
        rang = np.zeros(self._comm.Get_size(), dtype=np.uint8)
        self._comm.Allgather(np.array([bool(self._requests)], dtype=np.uint8), rang)
        # Between nodes, MPICH 5.0 can wait for ever for a message from any source that has already come.
        for rank in set(np.flatnonzero(rang).tolist()) - {self._comm.Get_rank()}:
            self._comm.Recv(bytearray(1), rank, _TAG)
        for request in self._requests:
            request.Wait()
        self._requests, self._heard = [], False
