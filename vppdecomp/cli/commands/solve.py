import shlex
import sys
from typing import Any

import typer

from vppdecomp.cli import INTERRUPTED
from vppdecomp.cli import arguments as a
from vppdecomp.cli.display import ProgressLog, print_summary, warn
from vppdecomp.cli.flags import takes_flags
from vppdecomp.cluster.launch import NO_MPI, seconds_since_start
from vppdecomp.engine.options import SOLVE_OPTIONS, Options
from vppdecomp.errors import InfeasibleError, InputError


@takes_flags(SOLVE_OPTIONS)
def command(
    path: a.CasePath,
    ranks: a.Ranks = None,
    overrides: a.Overrides = None,
    out: a.Out = None,
    resume: a.Resume = False,
    overwrite: a.Overwrite = False,
    quiet: a.Quiet = False,
    **options: Any,
) -> None:
    """Solve a case, and store the plan with the proof of its gap."""
    if resume and out is None:
        raise InputError("--resume needs the run folder to go on with; give it with --out")
    with a.job(ranks) as world:
        with ProgressLog().running() as log:
            from vppdecomp.runs.runner import Listener, Output, run

            case = a.read_case(path, overrides)
            chosen = Options.of(options, case.model.default_gap)
            speaks = world.is_root and not quiet
            for warning in [*case.warnings, *[NO_MPI] * (world.comm is None)] if speaks else ():
                warn(warning)
            output = Output(out or a.new_folder(case.name, world), resume, overwrite)
            listener = Listener(log.progress, log.note) if speaks else None
            result = run(case, chosen, world, output, listener, spent=seconds_since_start())
        if speaks:
            print_summary(result.summary)
            print(f"\nStored in {result.folder}", flush=True)
            if (
                result.status == "stalled"
                and result.objective is not None
                and "failure" not in result.summary
            ):
                print(result.summary["message"], flush=True)
            if result.status in ("interrupted", "time_limit"):
                again = f"--out {shlex.quote(str(result.folder))} --resume"
                print(f"To go on, give the same command with {again}", flush=True)
        if world.is_root and result.objective is None:
            print(f"error: {result.summary['message']}", file=sys.stderr, flush=True)
    if result.status == "interrupted":
        raise typer.Exit(INTERRUPTED)
    if result.objective is None:
        raise typer.Exit(InfeasibleError.exit_code)
