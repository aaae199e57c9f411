"""Sends objects of more than 2 GiB between two ranks, which plain mpi4py cannot with a library of MPI 3.

    MPI4PY_LIBMPI=libmpi.so.40 .venv/bin/python scripts/trials/large_messages.py

That names Debian's Open MPI, which is such a library. It needs 6 GiB of memory.
"""

import sys

import numpy as np

from vppdecomp.cluster.launch import become_job, join_job, needs_launch

SIZE = 2**31 + 7


def main() -> None:
    if needs_launch(2):
        become_job(2, [sys.executable, __file__])
    world = join_job(2)
    sent = np.zeros(1 if world.is_root else SIZE, dtype=np.uint8)  # untouched pages take no memory
    sent[-1] = 42
    ways = {
        "broadcast": lambda: world.broadcast(sent, root=1),
        "exchange": lambda: world.exchange([sent, sent[:0]])[1],
        "gather_all": lambda: world.gather_all(sent)[1],
    }
    with world.together():
        for name, send in ways.items():
            received = send()
            if world.is_root:
                assert (len(received), received[-1]) == (SIZE, 42), name
                print(f"{name} carried {SIZE:,} bytes.")
            del received


if __name__ == "__main__":
    main()
