"""Sends SIGKILL or SIGTERM to a solve at seeded random moments, resumes it, and checks what it kept.

    .venv/bin/python scripts/trials/faults.py [--faults 30] [--seed 1] [--folder DIR]

Each fault hits a job of 1 to 3 ranks that goes on from the fault before; every sixth starts afresh.
"""

import argparse
import math
import random
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from watched_job import WatchedJob

import vppdecomp

CASE = Path(__file__).resolve().parents[2] / "instances" / "vpp"
# Dear fuel and risk aversion leave a gap that hedging narrows for hundreds of iterations, and never closes.
OVERRIDES = {"thermal.ctpp.fuel.price": 10, "risk.weight": 0.4}
MOMENTS = ("checkpoint", "solving", "storing", "checkpoint", "solving", "start-up")
TARGETS = ("command", "launcher", "one rank", "all")
_CHAIN = 6
_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Fault:
    moment: str
    signal: signal.Signals
    target: str
    ranks: int
    chance: float
    """From 0 to 1: how late in the moment, and which rank."""


@dataclass(frozen=True)
class Kept:
    """What a resumed run must at least have. The case maximises."""

    iteration: int = 0
    objective: float = -math.inf
    bound: float = math.inf


def draw(count: int, seed: int) -> Iterator[Fault]:
    chance = random.Random(seed)
    for first in range(0, count, len(MOMENTS)):
        moments = chance.sample(MOMENTS, len(MOMENTS))
        for moment in moments[: count - first]:
            number = chance.choice([signal.SIGKILL, signal.SIGTERM])
            yield Fault(moment, number, chance.choice(TARGETS), chance.randint(1, 3), chance.random())


def inflict(fault: Fault, folder: Path) -> int:
    """Returns the job's exit code, after all of its processes have ended."""
    command = [sys.executable, "-m", "vppdecomp", "solve", CASE, "--out", folder, "--resume", "--gap=0"]
    command += ["--bundle=1", "--checkpoint-interval=0.1", f"--ranks={fault.ranks}"]
    command += [f"--set={key}={value}" for key, value in OVERRIDES.items()]
    if fault.moment == "storing":
        command.append(f"--max-iterations={last_checkpoint(folder).iteration + 8}")
    before = _newest(folder)
    with WatchedJob(command) as job:
        _reach(fault, job, folder, before)
        ranks = job.ranks()
        victims = {
            "command": [job.top],
            "launcher": [job.launcher()],
            "one rank": [ranks[int(fault.chance * len(ranks))]],
            "all": job.family(),
        }
        _send(victims[fault.target], fault.signal)
        _send(ranks, signal.SIGCONT)
        code = job.finish()
        assert "Traceback" not in job.errors and job.errors.count("error: ") <= 1, job.errors
    return code


def _reach(fault: Fault, job: WatchedJob, folder: Path, before: int) -> None:
    """Ranks are frozen in the moments that are too short to hit otherwise."""
    if fault.moment == "start-up":
        time.sleep(0.1 + 2 * fault.chance)
        return
    job.wait_for(lambda: "Method ph" in job.output)
    ranks = job.ranks()
    if fault.moment == "storing":
        job.wait_for(lambda: any(folder.glob(".staging/*")), pause=0.001)
        _send(ranks, signal.SIGSTOP)
        return
    job.wait_for(lambda: _newest(folder) > before + 3 * fault.chance)
    if fault.moment == "solving":
        time.sleep(0.3 * fault.chance)
        return

    def is_torn() -> bool:
        return not (folder / "checkpoints" / f"{_newest(folder):06}" / "manifest.json").exists()

    while True:
        job.wait_for(is_torn, pause=0.001)
        _send(ranks, signal.SIGSTOP)
        if is_torn():
            return
        _send(ranks, signal.SIGCONT)


def _send(processes: list[psutil.Process], number: int) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


def _newest(folder: Path) -> int:
    return max((int(entry.name) for entry in folder.glob("checkpoints/*")), default=0)


def last_checkpoint(folder: Path) -> Kept:
    """Its iteration, and the best figures that the latest job had reported before that iteration."""
    manifests = sorted(folder.glob("checkpoints/*/manifest.json"))
    if not manifests:
        return Kept()
    with np.load(manifests[-1].with_name("part-00000.npz")) as part:
        iteration = int(part["iteration"])
    progress = pd.read_csv(folder / "progress.csv")
    endings = np.flatnonzero(progress.step[:-1] == "end")
    latest = progress[max(endings, default=0) :]
    earlier = latest[latest.iteration < iteration]
    return Kept(iteration, np.nanmax([-math.inf, *earlier.objective]), np.nanmin([math.inf, *earlier.bound]))


def check_stop(fault: Fault, code: int, folder: Path) -> Kept:
    """What the job's own ending must show. Returns what it stored."""
    if fault.signal == signal.SIGKILL:
        assert code != 0, "a killed job reported success"
    elif fault.moment in ("checkpoint", "solving"):
        assert code == 4, f"SIGTERM gave exit code {code}"
        assert vppdecomp.load_result(folder).status == "interrupted"
    if not (folder / "summary.json").exists():
        return Kept()
    stored = vppdecomp.load_result(folder)
    assert all(len(table) for table in stored.tables.values()), "summary.json stands beside broken tables"
    return Kept(stored.summary["iterations"], stored.objective or -math.inf, stored.bound or math.inf)


def resume(case: vppdecomp.Case, folder: Path, floors: list[Kept]) -> vppdecomp.Result:
    """One more iteration, which is too little to find again what was lost."""
    # Without its summary, the folder has only its checkpoints to go on from.
    (folder / "summary.json").unlink(missing_ok=True)
    result = vppdecomp.solve(case, gap=0, bundle=1, max_iterations=1, out=folder, resume=True)
    assert result.summary["audit"] == "passed" and result.objective <= result.bound
    slack = _TOLERANCE * abs(result.objective)
    for floor in floors:
        assert result.summary["iterations"] >= floor.iteration, f"iterations were lost: {floor}"
        assert result.objective >= floor.objective - slack, f"the plan got worse: {floor}, {result}"
        assert result.bound <= floor.bound + slack, f"the bound got worse: {floor}, {result}"
    return result


def run_faults(faults: list[Fault], scratch: Path) -> None:
    case = vppdecomp.load_case(CASE, OVERRIDES)
    results = [vppdecomp.solve(case, gap=0, bundle=1, max_iterations=40)]
    print(f"undisturbed, after 40 iterations: {results[0].objective:.2f} to {results[0].bound:.2f}")
    print("fault  signal   to        ranks  during      exit  checkpoint   objective      bound")
    for number, fault in enumerate(faults):
        folder = scratch / f"run-{number // _CHAIN}"
        code = inflict(fault, folder)
        saved, stored = last_checkpoint(folder), check_stop(fault, code, folder)
        result = resume(case, folder, [saved, stored])
        results.append(result)
        # Every plan is a feasible one and every bound a proven one, of the same problem.
        assert max(one.objective for one in results) <= min(one.bound for one in results), "brackets conflict"
        print(
            f"{number + 1:>5}  {fault.signal.name:<8} {fault.target:<9} {fault.ranks:>5}  {fault.moment:<10} "
            f"{code:>5} {saved.iteration:>11} {result.objective:>11.2f} {result.bound:>10.2f}",
            flush=True,
        )
    print(f"All {len(faults)} resumes ended with a valid bracket, and kept the work of their checkpoint.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--faults", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--folder", help="where to work; on several nodes, one that they share")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="vppdecomp-faults-", dir=arguments.folder) as scratch:
        run_faults(list(draw(arguments.faults, arguments.seed)), Path(scratch))


if __name__ == "__main__":
    main()
