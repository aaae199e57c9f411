"""Keeps mpi-sppy's banner, timer and log files out of the user's terminal and folder, without altering it."""

import contextlib
import io
import sys
import tempfile
from collections.abc import Iterator
from importlib import import_module
from typing import Any

from vppdecomp.engine.ranks.world import load_mpi

CYLINDERS = 3
"""The hub, the spoke for bounds and the spoke for plans. Rank `r` belongs to cylinder `r % 3`."""


@contextlib.contextmanager
def importing_quietly() -> Iterator[None]:
    """For imports of mpi-sppy, which print a banner and empty any `hub.log` in the working folder."""
    load_mpi()
    with (
        tempfile.TemporaryDirectory(prefix="vppdecomp-", ignore_cleanup_errors=True) as scratch,
        contextlib.chdir(scratch),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        yield


def import_quietly(name: str) -> Any:
    if name not in sys.modules:
        with importing_quietly():
            import_module(name)
    return sys.modules[name]


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """In the block, mpi-sppy's timer has no stream to write its lines to."""
    timer = import_quietly("mpisppy").tt_timer
    stream, timer.ostream = timer.ostream, None
    try:
        yield
    finally:
        timer.ostream = stream
