"""The ranks of a job, and the few ways in which they talk."""

import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.ranks.alarm import Alarm
from vppdecomp.engine.ranks.clock import Stopped, listening, signalled
from vppdecomp.engine.ranks.inherited import forget_inherited
from vppdecomp.engine.ranks.stopwatch import Stopwatch
from vppdecomp.errors import OutOfMemoryError, VppdecompError

T = TypeVar("T")
Number = TypeVar("Number", float, Floats)

_SPIN_SECONDS = 0.1
"""Shorter waits only yield the core. A virtual core that goes idle can take milliseconds to come back."""
_NAP_SECONDS = 5e-3
_ALARM_SECONDS = 0.3
_PATIENCE_SECONDS = 10.0


@cache
def load_mpi() -> Any:
    """mpi4py's `MPI`, started, or None if this machine has no MPI library."""
    forget_inherited()
    try:
        with warnings.catch_warnings():
            # `join_job` makes the same check, and speaks once for all ranks.
            warnings.filterwarnings("ignore", "suspicious MPI execution environment")
            from mpi4py import MPI
    except (ImportError, RuntimeError):
        # mpi-sppy falls back to one rank only on an ImportError, which this entry provokes.
        sys.modules["mpi4py.MPI"] = None  # type: ignore[assignment]
        return None
    return MPI


class World:
    """A group of ranks. Every method that takes or returns data is collective.

    Inside `together()`, an error on one rank is raised on all ranks at their next collective call. A rank
    that fails or gets a signal also cuts short the solves of the others, so that they come to that call.
    """

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self.stopwatch = Stopwatch()
        self.before_abort: Callable[[int], object] = lambda code: None
        self._alarm = Alarm(comm)
        self._agreed_error: BaseException | None = None

    @classmethod
    def alone(cls) -> "World":
        """This process by itself, whatever job it belongs to."""
        return cls()

    @classmethod
    def everyone(cls) -> "World":
        mpi = load_mpi()
        return cls(None if mpi is None else mpi.COMM_WORLD)

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def share(self, count: int) -> Ints:
        """This rank's items out of `count`. They are dealt in turn, so that hard stretches spread evenly."""
        return np.arange(self.rank, count, self.size)

    def stretch(self, count: int) -> Ints:
        """This rank's items out of `count`, where neighbours are best kept together."""
        return np.arange(self.rank * count // self.size, (self.rank + 1) * count // self.size)

    def barrier(self) -> None:
        if self.size > 1:
            self._meet(None)

    def sum(self, values: Number) -> Number:
        return self._reduce(values, "SUM")

    def max(self, values: Number) -> Number:
        return self._reduce(values, "MAX")

    def min(self, values: Number) -> Number:
        return self._reduce(values, "MIN")

    def any(self, flag: bool) -> bool:
        return self.max(float(flag)) > 0

    def total(self, terms: Floats) -> float:
        """The sum of all ranks' terms, the same however they are spread."""
        return float(self.sum_by(np.zeros(len(terms), dtype=np.int64), terms, 1)[0])

    def sum_by(self, groups: Ints, terms: Floats, count: int) -> Floats:
        """The sum of all ranks' terms in each of `count` groups, to the last bit the same on any rank count.

        Terms are rounded to a grid on which adding is exact, so the order of adding has no effect.
        """
        groups, terms = groups.ravel(), terms.ravel()
        finite = np.isfinite(terms)
        size = self.sum(np.bincount(groups, np.where(finite, np.abs(terms), 0.0), count).astype(np.float64))
        # The odd factor keeps round totals, such as probabilities' 1, off the edge between two grids.
        grid = np.ldexp(1.0, np.maximum(np.frexp(size * 1.2345678)[1], -900) - 52)[groups]
        return self.sum(np.bincount(groups, np.rint(terms / grid) * grid, count).astype(np.float64) + 0.0)

    def broadcast(self, value: T, root: int = 0) -> T:
        if self.size == 1:
            return value
        with self._talking(0):
            return self._objects.bcast(value, root=root)

    def gather_all(self, value: T) -> list[T]:
        """Each rank's value, on every rank."""
        if self.size == 1:
            return [value]
        with self._talking(0):
            # pkl5's own allgather sends messages between every pair of ranks.
            return self._objects.bcast(self._objects.gather(value))

    def exchange(self, parcels: Sequence[T]) -> list[T]:
        """Send parcel `i` to rank `i`; return what each rank sent here."""
        if self.size == 1:
            return list(parcels)
        with self._talking(0):
            return self._objects.alltoall(list(parcels))

    @contextmanager
    def together(self) -> Iterator[None]:
        """Make the block fail on all ranks with the same error, or on none."""
        if self.size == 1:
            yield
            return
        try:
            with listening(self._alarm.heard):
                yield
        except BaseException as error:
            if error is not self._agreed_error:
                self._meet(error)
            raise
        self.barrier()
        self._alarm.reset()

    @cached_property
    def _objects(self) -> Any:
        """The communicator for Python objects. The plain one stops at 2 GiB with libraries of MPI 3."""
        from mpi4py.util import pkl5

        return pkl5.Intracomm(self.comm)

    def _reduce(self, values: Number, operation: str) -> Number:
        if self.size == 1:
            return values
        result = np.array(values, dtype=float, order="C")
        with self._talking(result.nbytes):
            self.comm.Allreduce(load_mpi().IN_PLACE, result, op=getattr(load_mpi(), operation))
        return result if isinstance(values, np.ndarray) else float(result)

    @contextmanager
    def _talking(self, size: int) -> Iterator[None]:
        self._meet(None)
        self.stopwatch.count_message(size)
        with self.stopwatch.phase("communicate"):
            yield

    def _meet(self, error: BaseException | None) -> None:
        """Open a collective call. A rank that failed joins whichever the others are at, and tells them."""
        first_failed = np.array([self.size if error is None else self.rank], dtype=np.int64)
        with self.stopwatch.phase("wait"):
            self._wait(self.comm.Iallreduce(load_mpi().IN_PLACE, first_failed, op=load_mpi().MIN), error)
        culprit = int(first_failed[0])
        if culprit < self.size:
            told = self._objects.bcast(None if error is None else self.portable(error), root=culprit)
            agreed = error if error is not None and culprit == self.rank else told
            self._agreed_error = agreed
            self._alarm.reset()
            raise agreed

    def _wait(self, request: Any, error: BaseException | None) -> None:
        # MPI libraries spin while they wait, which would take a core from ranks that have work.
        start = time.perf_counter()
        while not request.Test():
            waited = time.perf_counter() - start
            if waited > _SPIN_SECONDS:
                time.sleep(_NAP_SECONDS)
            else:
                os.sched_yield()
            # Staggered, so that of several such ranks only the first speaks.
            turn = waited / (1 + self.rank / self.size)
            if turn > _ALARM_SECONDS and (error is not None or signalled()):
                self._alarm.ring()
            # A rank that was only stopped waits for the others, so that the work can still be stored.
            if turn > _PATIENCE_SECONDS and error is not None and not isinstance(error, Stopped):
                self._abort(self.portable(error))

    def _abort(self, error: VppdecompError) -> None:
        """The others are in a call that cannot be cut short."""
        try:
            print(f"error: {error}", file=sys.stderr, flush=True)
            self.before_abort(error.exit_code)
        finally:
            self.comm.Abort(error.exit_code)

    def portable(self, error: BaseException) -> VppdecompError:
        """The error as another process can be told of it."""
        if isinstance(error, VppdecompError):
            return error
        if isinstance(error, MemoryError):
            return OutOfMemoryError(f"rank {self.rank} ran out of memory")
        told = VppdecompError(f"rank {self.rank} failed: {type(error).__name__}: {error}")
        told.exit_code = getattr(error, "exit_code", told.exit_code)
        return told
