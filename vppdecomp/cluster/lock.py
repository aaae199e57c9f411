"""Keeps two jobs out of one folder.

A file lock does it where there is one. Cluster file systems may have none, or locks that hold within a node
only, so the holder also keeps rewriting the lock file, and empties it when it leaves. To sign that file, a job
must first create a claim file, which only one of several jobs can do on any file system.
"""

import errno
import fcntl
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from vppdecomp.cluster import heartbeat
from vppdecomp.engine.ranks.clock import STOP_SIGNALS, signalled
from vppdecomp.errors import InputError, VppdecompError

if TYPE_CHECKING:
    from vppdecomp.engine.ranks.world import World

LOCK_FILE = ".lock"
_BEAT_SECONDS = 2.0
_SILENT_BEATS = 8
"""After which a holder counts as dead."""


@dataclass(frozen=True)
class Hold:
    """A job's hold on its folder, which any of its ranks can check."""

    folder: Path
    name: str

    @property
    def stands(self) -> bool:
        with suppress(OSError):
            return heartbeat.signer(_read(self.folder)) == self.name
        return False

    def confirm(self) -> None:
        """Before writing. A job that was suspended or cut off may have been taken for dead."""
        with suppress(OSError):
            if heartbeat.signer(_read(self.folder)) != self.name:
                raise VppdecompError(
                    f"another job took {self.folder} over while this one was suspended or cut off, so this "
                    "one writes no more there"
                )


@contextmanager
def locked(folder: Path) -> Iterator[Hold]:
    """Make the folder and hold it. A crash leaves no lock that anyone has to remove."""
    hold = Hold(folder.absolute(), f"process {os.getpid()} on {socket.gethostname()}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder / LOCK_FILE, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise unusable(folder, error) from None
    try:
        _take(descriptor, folder, hold.name)
        try:
            with _beating(hold):
                yield hold
        finally:
            if hold.stands:
                with suppress(OSError):
                    os.ftruncate(descriptor, 0)
    finally:
        os.close(descriptor)


def share_hold(hold: Hold | None, folder: Path, world: "World") -> Hold:
    """Collective: rank 0's hold, once every rank has seen it, and not a folder of that name on its own node."""
    shared = Hold(folder.absolute(), world.broadcast(hold.name if hold else ""))
    if not shared.stands:
        raise InputError(
            f"rank {world.rank} cannot see {folder} as rank 0 does. Choose a folder that all nodes share "
            "with --out."
        )
    world.barrier()
    return shared


def unusable(folder: Path, error: OSError) -> InputError:
    cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
    return InputError(f"cannot use {folder} for output: {cause}. Choose another folder with --out.")


def _take(descriptor: int, folder: Path, name: str) -> None:
    try:
        if _lock(descriptor, folder):
            with suppress(PermissionError):
                return _sign(folder, name, has_lock=True)
            # On SMB a lock bars every other descriptor, and so the heartbeat. That must do by itself there.
            fcntl.flock(descriptor, fcntl.LOCK_UN)
        return _sign(folder, name, has_lock=False)
    except OSError as error:
        raise unusable(folder, error) from None


def _sign(folder: Path, name: str, has_lock: bool) -> None:
    holder = _read(folder)
    was_here = has_lock and heartbeat.signer(holder).endswith(f" on {socket.gethostname()}")
    if holder and not was_here:
        holder = _outwait(folder, holder)
    with _claim(folder, holder):
        if (now := _read(folder)) not in (holder, ""):
            raise _in_use(folder, now)
        heartbeat.sign(str(folder / LOCK_FILE), name, 0)


def _lock(descriptor: int, folder: Path) -> bool:
    """False if the file system has no locks."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            holder = ""
            with suppress(PermissionError):
                holder = _read(folder)
            raise _in_use(folder, holder) from None
        return False
    return True


def _outwait(folder: Path, holder: str) -> str:
    """The lock file's content, once its holder has left or has been silent for long enough."""
    # Watching for a change needs no agreement between the clocks of two machines.
    for _ in range(_SILENT_BEATS):
        _pause(folder)
        if not (now := _read(folder)):
            return now
        if now != holder:
            raise _in_use(folder, now)
    return holder


@contextmanager
def _claim(folder: Path, holder: str) -> Iterator[None]:
    """A claim that a crash left behind is passed over, since removing it could remove a live one."""
    number = silent = 0
    while True:
        try:
            (folder / f"{LOCK_FILE}-{number}").touch(exist_ok=False)
            break
        except FileExistsError:
            _pause(folder)
        if (now := _read(folder)) not in (holder, ""):
            raise _in_use(folder, now)
        silent += 1
        number = silent // _SILENT_BEATS
    try:
        yield
    finally:
        for claimed in range(number + 1):
            (folder / f"{LOCK_FILE}-{claimed}").unlink(missing_ok=True)


def _pause(folder: Path) -> None:
    time.sleep(_BEAT_SECONDS)
    if signalled():
        error = VppdecompError(f"interrupted while waiting to see whether another job still uses {folder}")
        error.exit_code = 4
        raise error


@contextmanager
def _beating(hold: Hold) -> Iterator[None]:
    arguments = [hold.folder / LOCK_FILE, hold.name, _BEAT_SECONDS, os.getpid()]
    # It inherits the mask. Slurm signals every process of a job, and the heart must beat until all is stored.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        heart = subprocess.Popen(
            [sys.executable, "-I", "-S", heartbeat.__file__, *map(str, arguments)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-Z must not give the folder away
        )
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    with heart:
        try:
            yield
        finally:
            heart.kill()


def _read(folder: Path) -> str:
    return heartbeat.read(str(folder / LOCK_FILE))


def _in_use(folder: Path, holder: str) -> InputError:
    name = heartbeat.signer(holder) or "just starting"
    return InputError(f"{folder} is in use by another job ({name}). Wait, or choose another --out.")
