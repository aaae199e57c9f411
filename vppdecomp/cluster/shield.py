"""Runs a command with SIGTERM held back. It is run by its path, and imports nothing of the package.

Slurm ends a job by sending SIGTERM to the launcher and its daemons too. Those of Open MPI then kill the
ranks before they can store their work, and in Open MPI 5 no setting delays that.
"""

import os
import signal
import sys

COMMAND = (sys.executable, "-I", "-S", __file__)

if __name__ == "__main__":
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores them, which the command would inherit
        signal.signal(number, signal.SIG_DFL)
    os.execvp(sys.argv[1], sys.argv[1:])
