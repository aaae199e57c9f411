"""Runs the source papers' studies, and says for each finding whether the data shows it.

Each study runs on a bundled case, whose series are synthetic, or on a case that you name.
"""

import argparse
import shlex
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
from findings import EXAMPLES, Example

from vppdecomp.api.backtest import backtest
from vppdecomp.api.sweep import sweep
from vppdecomp.cli.study_display import print_point
from vppdecomp.cluster.launch import launched_rank
from vppdecomp.errors import VppdecompError
from vppdecomp.formats.files import write_csv
from vppdecomp.runs.bundled import bundled_cases
from vppdecomp.runs.loading import load_case
from vppdecomp.runs.study import Study
from vppdecomp.studies.sweep.grid import show_value

NAMES = [example.name for example in EXAMPLES]


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/paper-studies", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="STUDY", help=f"default: all of {', '.join(NAMES)}")
    for model in dict.fromkeys(example.model for example in EXAMPLES):
        parser.add_argument(
            f"--{model}",
            type=Path,
            metavar="CASE",
            default=bundled_cases()[model],
            help="in place of the bundled case",
        )
    parser.add_argument("--out", type=Path, metavar="DIR", help="the output folder; work in it is resumed")
    parser.add_argument(
        "--gap", type=float, help="for each solve; default: 0.001, or the model's if that is wider"
    )
    parser.add_argument("--time-limit", type=float, default=60.0, metavar="SECONDS", help="for each solve")
    parser.add_argument("--list", action="store_true", help="only print each study's command")
    asked = parser.parse_args(arguments)
    if unknown := [name for name in asked.names if name not in NAMES]:
        parser.error(f"there is no study '{unknown[0]}'; choose from {', '.join(NAMES)}")
    return asked


def command_line(example: Example, case: Path) -> str:
    words = ["vppdecomp", "sweep" if example.vary else "backtest", str(case)]
    for key, value in example.overrides.items():
        words += ["--set", f"{key}={show_value(value)}"]
    for key, values in example.vary.items():
        words += ["--vary", f"{key}={','.join(map(show_value, values))}"]
    return shlex.join(words)


def judge(example: Example, asked: argparse.Namespace, out: Path) -> list[tuple[str, ...]]:
    run: Callable[..., Study] = partial(sweep, vary=example.vary) if example.vary else backtest
    case = load_case(getattr(asked, example.model), example.overrides)
    study = run(
        case,
        gap=max(1e-3, case.model.default_gap) if asked.gap is None else asked.gap,
        time_limit=asked.time_limit,
        out=out / example.name,
        resume=True,
        progress=print_point,
    )
    return [
        (example.model, example.name, finding.claim, *finding.verdict(study)) for finding in example.findings
    ]


def main(arguments: list[str]) -> int:
    asked, speaks, rows = parse(arguments), launched_rank() == 0, []
    out = asked.out or Path("runs", f"paper-studies-{time.strftime('%Y%m%d-%H%M%S')}")
    for example in (example for example in EXAMPLES if example.name in (asked.names or NAMES)):
        if speaks:
            print(f"{example.name}: {command_line(example, getattr(asked, example.model))}", flush=True)
        rows += [] if asked.list else judge(example, asked, out)
    if speaks and rows:
        print()
        for model, _, claim, answer, evidence in rows:
            print(f"{answer:<10} {model}: {claim}\n{'':<10}   {evidence}")
        table = pd.DataFrame(rows, columns=["model", "study", "finding", "verdict", "evidence"])
        write_csv(out / "findings.csv", table)
        print(f"\nStored in {out}")
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except VppdecompError as error:
        if launched_rank() == 0:
            print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
