"""Runs jobs across three hosts that it makes on this machine, with MPI over TCP between them.

    .venv/bin/python scripts/trials/nodes.py [TRIAL ...] [--open-mpi] [--faults 6]

It needs iproute2, and root or user namespaces. It sends nothing beyond its hosts, and leaves nothing behind.
"""

import argparse
import json
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from three_hosts import HOSTS, LOGIN, Site, is_inside, obstacle, run_inside
from watched_job import WatchedJob

ROOT = Path(__file__).resolve().parents[2]
FARMER, FARMER_OPTIMUM = ROOT / "instances" / "farmer", -108_390
COMMAND = (sys.executable, "-m", "vppdecomp")
# Dear fuel and risk aversion leave a gap that hedging never closes.
ENDLESS = [
    *COMMAND,
    "solve",
    ROOT / "instances" / "vpp",
    "--gap=0",
    "--bundle=1",
    "--checkpoint-interval=0.5",
]
ENDLESS += ["--set=thermal.ctpp.fuel.price=10", "--set=risk.weight=0.4", "--resume"]
_LINGER_SECONDS = 60


def finish(job: WatchedJob, code: int = 0) -> str:
    with job:
        assert job.finish() == code and "Traceback" not in job.errors, job.output + job.errors
        return job.output


def python(site: Site, host: str, lines: str, *arguments: object) -> WatchedJob:
    return site.start(host, sys.executable, "-c", f"import sys, vppdecomp\n{lines}", *arguments)


def summary(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "summary.json").read_text())


def checkpoints(folder: Path) -> int:
    return max((int(file.parent.name) for file in folder.glob("checkpoints/*/manifest.json")), default=0)


def await_no_ranks(site: Site) -> None:
    deadline = time.monotonic() + _LINGER_SECONDS
    while left := [
        line for host in HOSTS for line in site.processes(host) if line.startswith(sys.executable)
    ]:
        assert time.monotonic() < deadline, f"left behind: {left}"
        time.sleep(0.1)


def under_way(site: Site, host: str, out: Path, **variables: str) -> WatchedJob:
    before = checkpoints(out)
    job = site.start(host, *ENDLESS, "--ranks=3", "--out", out, environment=variables)
    job.wait_for(lambda: checkpoints(out) > before + 1)
    assert all(any("-m vppdecomp" in line for line in site.processes(one)) for one in HOSTS)
    return job


def solve(site: Site) -> None:
    """Python's solve with no shared folder, called on a host other than rank 0's."""
    lines = "r = vppdecomp.solve(sys.argv[1], method='ph', ranks=3); print(r.objective, len(r.scenarios))"
    objective, rows = finish(python(site, "birch", lines, FARMER)).split()
    assert abs(float(objective) / FARMER_OPTIMUM - 1) < 1e-3 and rows == "3"


def resume(site: Site) -> None:
    """A job is stopped from a host that runs no rank, and goes on with fewer hosts."""
    out = site.shared / "resumed"
    job = under_way(site, LOGIN, out)
    job.top.terminate()
    finish(job, 4)
    before = summary(out)
    assert (before["status"], before["audit"], before["ranks"]) == ("interrupted", "passed", 3)
    more = f"--max-iterations={before['iterations'] + 2}"
    assert "Resuming" in finish(site.start("cedar", *ENDLESS, "--ranks=2", more, "--out", out))
    after, slack = summary(out), 1e-7 * abs(before["objective"])
    assert before["objective"] - slack <= after["objective"] <= after["bound"] <= before["bound"] + slack


def sweep(site: Site) -> None:
    """Python's sweep, called on a host that runs no rank, finds what one process finds."""
    lines = (
        "case, axes = vppdecomp.load_case(sys.argv[1], {'sample': 2}), {'seed': [1, 2, 3]}\n"
        "there = vppdecomp.sweep(case, axes, gap=0, ranks=3, out=sys.argv[2])\n"
        "here = vppdecomp.sweep(case, axes, gap=0)\n"
        "assert there.summary['ranks'] == 3 and (there.points.objective - here.points.objective).abs().max() < 1e-3"
    )
    finish(python(site, LOGIN, lines, FARMER, site.shared / "swept"))
    assert not list((site.shared / "swept").glob(".vppdecomp*"))


def unshared(site: Site) -> None:
    """A folder that the hosts do not share is refused with one message."""
    for job, message in [
        (python(site, LOGIN, "vppdecomp.solve(sys.argv[1], ranks=2)", FARMER), "no rank can see"),
        (
            site.start("ash", *COMMAND, "solve", FARMER, "--ranks=2", "--out", site.local / "run"),
            "cannot see",
        ),
    ]:
        with job:
            assert job.finish() != 0 and job.errors.count(message) == 1, job.errors


def orphans(site: Site) -> None:
    """No rank outlives a caller that is killed on another host."""
    with under_way(site, LOGIN, site.shared / "orphans") as job:
        job.top.send_signal(signal.SIGKILL)
        await_no_ranks(site)


def cut(site: Site) -> None:
    """A host is cut off mid-run, first the last and then rank 0's. The job ends, and its work is kept."""
    out = site.shared / "cut"
    for lost in ("cedar", "ash"):
        with under_way(site, LOGIN, out, VPPDECOMP_NODE_TIMEOUT="5") as job:
            site.set_link(lost, "down")
            # Open MPI's daemon stays on the lost host, so only the command and the ranks are awaited.
            assert job.process.wait(_LINGER_SECONDS) == 1, job.errors
            assert f"no answer from {lost}" in job.errors, job.errors
            await_no_ranks(site)
        site.set_link(lost, "up")
    newest = f"Resuming from checkpoint {checkpoints(out):06}"
    assert newest in finish(site.start("birch", *ENDLESS, "--ranks=3", "--max-iterations=1", "--out", out))
    assert summary(out)["audit"] == "passed" and summary(out)["objective"] <= summary(out)["bound"]


def faults(site: Site, count: int) -> None:
    """scripts/trials/faults.py, with each rank on a host of its own."""
    script = ROOT / "scripts/trials/faults.py"
    with site.start("ash", sys.executable, script, f"--faults={count}", "--folder", site.shared) as job:
        code = job.process.wait()
        print(job.output, end="")
        assert code == 0, job.errors


TRIALS: dict[str, Callable[..., None]] = {
    trial.__name__: trial for trial in (solve, resume, sweep, unshared, orphans, cut, faults)
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("trials", nargs="*", metavar="TRIAL", help=f"of {', '.join(TRIALS)}; by default all")
    parser.add_argument("--open-mpi", action="store_true", help="Debian's, in place of the mpich wheel")
    parser.add_argument("--faults", type=int, default=6)
    parser.add_argument("--seconds", type=float, default=1800, help="after which everything is killed")
    arguments = parser.parse_args()
    if unknown := set(arguments.trials) - set(TRIALS):
        parser.error(f"there is no trial {min(unknown)}")
    if not is_inside():
        if reason := obstacle():
            parser.error(reason)
        return run_inside([sys.executable, *sys.argv], arguments.seconds)
    site = Site(arguments.open_mpi)
    for name in arguments.trials or TRIALS:
        print(f"{name}: {TRIALS[name].__doc__}", flush=True)
        TRIALS[name](site, *[arguments.faults] * (name == "faults"))
        await_no_ranks(site)
    print("All trials passed.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
