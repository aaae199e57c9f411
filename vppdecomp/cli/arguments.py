"""Arguments that several commands take, and what every command does first."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vppdecomp.launch import become_job, join_job, needs_launch

if TYPE_CHECKING:
    from vppdecomp.case import Case
    from vppdecomp.engine.world import World

CasePath = Annotated[
    Path,
    typer.Argument(
        metavar="CASE", help="A folder with case.toml, that file, an SMPS file or a Python model module."
    ),
]
RunPath = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder made by solve.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a setting, as in risk.weight=0.4. May be repeated."
    ),
]
Method = Annotated[
    str, typer.Option(metavar="auto|ph|ef|ef-split", help="Decomposition, or an extensive form.")
]
Gap = Annotated[
    float | None,
    typer.Option(help="Stop at this relative gap. [default: 0.001; robust models are solved to optimality]"),
]
TimeLimit = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="For the whole run, storing included.")
]
Ranks = Annotated[int | None, typer.Option(metavar="N", help="Start N MPI ranks. Leave it out under mpirun.")]
SolverName = Annotated[
    str, typer.Option(metavar="NAME", help="HiGHS, or another solver that Pyomo can drive.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The output folder. [default: a new one in runs/]")
]
Resume = Annotated[
    bool, typer.Option("--resume", help="Go on with the work in the --out folder, if it has any.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the work in the --out folder.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print errors only.")]


@contextmanager
def job(ranks: int | None) -> Iterator["World"]:
    """Run the block on the ranks of this job, starting the command again under a launcher if need be."""
    if needs_launch(ranks):
        become_job(ranks or 1, [sys.executable, "-m", "vppdecomp", *sys.argv[1:]])
    world = join_job(ranks)
    with world.together():
        yield world


def read_case(path: Path, overrides: list[str] | None) -> "Case":
    from vppdecomp.case import load_case
    from vppdecomp.cases.document import parse_override

    return load_case(path, dict(map(parse_override, overrides or [])))


def new_folder(name: str, world: "World") -> Path:
    """Collective: a folder in runs/ that no earlier command has used."""
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    candidates = (Path("runs", stem + (f"-{number}" if number > 1 else "")) for number in count(1))
    return world.broadcast(next(folder for folder in candidates if not folder.exists()))
