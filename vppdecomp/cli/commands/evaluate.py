from pathlib import Path
from typing import Annotated, Any

import typer

from vppdecomp.cli import arguments as a
from vppdecomp.cli import study_arguments as s
from vppdecomp.cli.flags import takes_flags
from vppdecomp.cli.study_display import print_point, print_study
from vppdecomp.engine.options import STUDY_OPTIONS
from vppdecomp.errors import InputError

ScenarioFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="vpp: new scenarios from a file, in place of --on.")
]


@takes_flags(STUDY_OPTIONS)
def command(
    path: a.RunPath,
    on: Annotated[
        Path | None, typer.Option(metavar="CASE", help="Settle the plan on this case's scenarios or signals.")
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Change a setting of the --on case, or a robust run's uncertainty.",
        ),
    ] = None,
    price: ScenarioFile = None,
    wind: ScenarioFile = None,
    pv: ScenarioFile = None,
    demand: ScenarioFile = None,
    series: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=FILE", help="Run a policy or a robust plan on a recorded series. May be repeated."
        ),
    ] = None,
    clearing: s.Clearing = "linear",
    no_values: Annotated[bool, typer.Option("--no-values", help="Leave out EVPI and VSS.")] = False,
    replications: Annotated[
        int, typer.Option(metavar="N", help="Bound the sampling gap with N batches of the new scenarios.")
    ] = 0,
    samples: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Scenarios in a batch [default: as in the run]; for a policy or a robust run, random paths.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="For the random draws.")] = 0,
    confidence: Annotated[float, typer.Option(help="Of the confidence intervals.")] = 0.95,
    ranks: a.Ranks = None,
    out: a.Out = None,
    resume: a.Resume = False,
    overwrite: a.Overwrite = False,
    quiet: a.Quiet = False,
    **options: Any,
) -> None:
    """Replay a run on other scenarios or signals; find EVPI, VSS and the sampling gap."""
    given = {"price": price, "wind": wind, "pv": pv, "demand": demand}
    files = {name: file for name, file in given.items() if file is not None}
    if on is not None and files:
        raise InputError(f"--on and --{next(iter(files))} both name the new scenarios; give one")
    with a.job(ranks) as world:
        from vppdecomp.api.evaluate import evaluate, open_result
        from vppdecomp.formats.toml.document import parse_override

        result = open_result(path)
        study = evaluate(
            result,
            (files or None) if on is None else a.read_case(on, overrides),
            overrides=dict(map(parse_override, overrides or [])) if on is None else None,
            series=dict(map(parse_override, series or [])),
            values=not no_values,
            replications=replications,
            samples=samples,
            seed=seed,
            confidence=confidence,
            clearing=clearing,
            out=s.study_folder(out, resume, f"{result.summary['case']}-evaluate", world),
            resume=resume,
            overwrite=overwrite,
            progress=None if quiet else print_point,
            **options,
        )
        if world.is_root and not quiet:
            print_study(study, study.tables.get("summary"))
