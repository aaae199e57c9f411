"""The command line: thin commands over the public functions."""

import os
import sys
import threading
import traceback
from typing import NoReturn

from vppdecomp.errors import VppdecompError
from vppdecomp.launch import launched_rank, limit_threads

INTERRUPTED = 4


def main() -> NoReturn:
    limit_threads()
    code = _run()
    if any(thread.name == "vppdecomp-milp" for thread in threading.enumerate()):
        _leave_solver_behind(code)
    sys.exit(code)


def _run() -> int:
    from vppdecomp.cli.app import build_app

    try:
        build_app()(prog_name="vppdecomp")
    except SystemExit as ending:
        return ending.code if isinstance(ending.code, int) else int(ending.code is not None)
    except VppdecompError as error:
        _complain(str(error))
        return error.exit_code
    except MemoryError:
        _complain(
            "out of memory. Use --method ph, more ranks or more memory; `vppdecomp check` has estimates."
        )
        return 1
    except Exception as error:
        _complain(f"{type(error).__name__}: {error}. This is a bug; VPPDECOMP_TRACEBACK=1 shows where it is.")
        return 1
    return 0


def _complain(message: str) -> None:
    if os.environ.get("VPPDECOMP_TRACEBACK"):
        traceback.print_exc()
    # Ranks agree on an error before they get here, so one of them speaks for all.
    if launched_rank() == 0:
        print(f"error: {message}", file=sys.stderr, flush=True)


def _leave_solver_behind(code: int) -> NoReturn:
    """End without Python's usual clean-up, which would pull memory from under a solve that is still running."""
    sys.stdout.flush()
    sys.stderr.flush()
    if (mpi := sys.modules.get("mpi4py.MPI")) is not None:
        mpi.Finalize()
    os._exit(code)
