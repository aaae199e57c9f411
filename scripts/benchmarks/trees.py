"""Times `sddp` on whole trees, as whole processes on two ranks. Run it with nothing else on the machine."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd

HERE = Path(__file__).resolve().parent
BALANCING = ("--set", "tree.leaves=all", "--set", "demand.compare=false")
AGAINST_TEXTBOOK = [(12, 500, 0), (120, 100, 0), (24, 200, 4), (60, 100, 8)]
"""Stages, the textbook's iterations, and the first month. The last two had no part in the tuning."""


def solve(case: Path, *flags: Any, ranks: int = 2) -> tuple[dict[str, Any], pd.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "vppdecomp",
            "solve",
            case,
            *flags,
            "--ranks",
            ranks,
            "--quiet",
            "--out",
            folder,
        ]
        start = time.perf_counter()
        subprocess.run(list(map(str, command)), check=False)
        seconds, summary = time.perf_counter() - start, json.loads(Path(folder, "summary.json").read_text())
        shown = {
            key: summary.get(key)
            for key in ("method", "status", "objective", "objective_error", "bound", "gap")
        }
        shown |= {"seconds": round(seconds, 1), "megabytes": summary["usage"]["peak_rank_bytes"] // 10**6}
        return shown, pd.read_csv(Path(folder, "progress.csv"))


def show(name: str, **figures: Any) -> None:
    print(json.dumps({"problem": name, **figures}), flush=True)


def against_textbook(asked: argparse.Namespace) -> None:
    for stages, iterations, month in AGAINST_TEXTBOOK:
        command = [sys.executable, asked.textbook, stages, iterations, 0, month]
        start = time.perf_counter()
        theirs = json.loads(subprocess.run(list(map(str, command)), capture_output=True, check=True).stdout)
        seconds = time.perf_counter() - start
        case, flags = asked.smps / f"hydro-{stages}.cor", ["--gap", 0]
        if month:
            case = HERE / "brazil.py"
            flags += [
                f"--set=stages={stages}",
                f"--set=first_month={month}",
                f"--set=data={asked.hydro_data.resolve()}",
            ]
        # The first run finds the iteration that passes the textbook's bound, and the second stops there.
        progress = solve(case, *flags, "--time-limit", seconds / 4)[1]
        enough = progress["iteration"][progress["bound"] >= theirs["bound"]].min()
        ours = solve(
            case, *flags, "--max-iterations", progress["iteration"].max() if pd.isna(enough) else enough
        )[0]
        textbook = {"textbook_bound": theirs["bound"], "textbook_seconds": round(seconds, 1)}
        show(
            f"hydro, {stages} stages from month {month}",
            **ours,
            **textbook,
            ratio=round(seconds / ours["seconds"], 1),
        )


def against_monolith(asked: argparse.Namespace) -> None:
    for name in ("pltexpa-4-16", "pltexpa-6-6"):
        case, flags = asked.smps / f"{name}.cor", ("--gap", "0.1%", "--set", "probabilities=as-written")
        ours, whole = solve(case, *flags)[0], solve(case, *flags, "--method=ef", "--threads=2", ranks=1)[0]
        show(name, **ours, ef=whole, ratio=round(whole["seconds"] / ours["seconds"], 1))


def to_a_gap(asked: argparse.Namespace) -> None:
    show("hydro-12", **solve(asked.smps / "hydro-12.cor", "--gap", "2%")[0])
    show("pltexpa-7-16", **solve(asked.smps / "pltexpa-7-16.cor", "--gap", "1%")[0])
    for case in (HERE.parents[1] / "instances/balancing", *asked.balancing):
        show(case.name, **solve(case, *BALANCING, "--gap", "5%", "--time-limit", 300)[0])


def on_ranks(asked: argparse.Namespace) -> None:
    one, two = (
        solve(asked.smps / "hydro-120.cor", "--max-iterations", 50, ranks=ranks)[0] for ranks in (1, 2)
    )
    show("hydro-120, 50 iterations", **two, one_rank=one, ratio=round(one["seconds"] / two["seconds"], 2))


PARTS = {part.__name__: part for part in (to_a_gap, against_monolith, against_textbook, on_ranks)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("smps", type=Path, help="a folder with the problems hydro-* and pltexpa-*")
    parser.add_argument(
        "--textbook",
        type=Path,
        help="a script that takes STAGES ITERATIONS 0 MONTH and prints its bound as JSON",
    )
    parser.add_argument("--hydro-data", type=Path, help="the data folder of brazil.py")
    parser.add_argument("--balancing", type=Path, nargs="*", default=[], help="more balancing cases")
    parser.add_argument("--parts", nargs="*", choices=PARTS, default=list(PARTS))
    asked = parser.parse_args()
    for part in asked.parts:
        if part != "against_textbook" or (asked.textbook and asked.hydro_data):
            PARTS[part](asked)
