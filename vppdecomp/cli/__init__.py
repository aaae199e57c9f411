"""The command line: thin commands over the public functions."""

import gc
import os
import signal
import sys
import threading
import traceback
from contextlib import suppress
from typing import NoReturn

from vppdecomp.cli.start_up import INTERRUPTED, flag_value, print_notices
from vppdecomp.cluster.launch import become_job, launched_rank, limit_threads, needs_launch
from vppdecomp.cluster.supervisor import attach, report_ending
from vppdecomp.engine.ranks.clock import STOP_SIGNALS, hold_signals
from vppdecomp.errors import InputError, VppdecompError, explain

_TYPER_INTERRUPTED = 130


def main() -> NoReturn:
    # A solve that is told to stop while it starts still leaves a run folder.
    if sys.argv[1:2] == ["solve"]:
        hold_signals()
    attach()
    limit_threads()
    print_notices()
    code = _run()
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)  # the work is done, and its exit code stands
    # Open MPI would add paragraphs of its own to any code but 0, so the supervisor gets ours directly.
    if launched_rank() == 0 and "mpi4py.MPI" in sys.modules and report_ending(code):
        code = 0
    if any(thread.name == "vppdecomp-milp" for thread in threading.enumerate()):
        _leave_solver_behind(code)
    gc.freeze()  # collecting all that was imported would add to every run, after its time limit
    sys.exit(code)


def _run() -> int:
    try:
        code = _dispatch()
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        return _complain(error)
    if launched_rank() > 0:
        return 0  # launchers combine the ranks' codes in different ways, so rank 0 gives the job's
    return INTERRUPTED if code == _TYPER_INTERRUPTED else code


def _dispatch() -> int:
    _launch_early(sys.argv[1:])
    from vppdecomp.cli.app import build_app

    try:
        # Out of standalone mode, typer raises its usage errors instead of printing them on every rank.
        code = build_app()(prog_name="vppdecomp", standalone_mode=launched_rank() == 0)
    except SystemExit as ending:
        code = ending.code
    return code if isinstance(code, int) else int(code is not None)


def _launch_early(arguments: list[str]) -> None:
    """The ranks will check the arguments, so the plain form of `solve --ranks N` need not wait for the parser."""
    if arguments[:1] == ["solve"] and "--help" not in arguments:
        ranks = flag_value("--ranks") or ""
        if ranks.isdecimal() and needs_launch(int(ranks)):
            become_job(int(ranks), [sys.executable, "-m", "vppdecomp", *arguments])


def _complain(error: Exception) -> int:
    if os.environ.get("VPPDECOMP_TRACEBACK"):
        traceback.print_exc()
    # All ranks meet the same bad input. If another ended badly, the launcher might kill rank 0 as it speaks.
    bad_input = isinstance(error, InputError) or getattr(error, "exit_code", None) == InputError.exit_code
    if bad_input and launched_rank() > 0:
        return 0
    print(f"error: {explain(error)}", file=sys.stderr, flush=True)
    return error.exit_code if isinstance(error, VppdecompError) else 1


def _leave_solver_behind(code: int) -> NoReturn:
    """End without Python's usual clean-up, which would wait for a solve that is still running."""
    with suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()
    if (mpi := sys.modules.get("mpi4py.MPI")) is not None:
        mpi.Finalize()
    os._exit(code)
