import shlex
from pathlib import Path
from typing import Annotated

import typer

from vppdecomp.runs.bundled import new_case


def command(
    model: Annotated[
        str,
        typer.Argument(
            metavar="MODEL",
            help="vpp-forecast, site, fleet, vpp, vpp-history, balancing, hydro, throughput, aggregated, ...",
        ),
    ],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
) -> None:
    """Copy a bundled, commented case to start from."""
    target = new_case(model, folder)
    print(f"Edit {target / 'case.toml'}, then run: vppdecomp solve {shlex.quote(str(target))}")
