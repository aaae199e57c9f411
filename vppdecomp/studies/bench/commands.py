"""The command line that each method is run with."""

import math
import sys
from pathlib import Path

from vppdecomp.cluster.launch import launch_line
from vppdecomp.engine.sppy import CYLINDERS
from vppdecomp.formats.toml.inline import inline_toml
from vppdecomp.studies.bench.trials import Trial, TrialTerms

RUN_FOLDER = "run"


def solve_command(case: Path, *flags: str) -> list[str]:
    return [sys.executable, "-m", "vppdecomp", "solve", str(case), "--quiet", f"--out={RUN_FOLDER}", *flags]


def trial_command(trial: Trial, case: Path, terms: TrialTerms, cores: int) -> list[str]:
    common = [f"--gap={terms.gap}", f"--time-limit={terms.time_limit}", f"--solver={terms.solver}"]
    common += [f"--set={key}={inline_toml(value)}" for key, value in trial.subject.overrides.items()]
    if trial.method == "mpi-sppy":
        module = "vppdecomp.studies.bench.stock"
        command = [sys.executable, "-m", module, str(case), f"--rho={terms.sppy_rho}", *common]
        return launch_line(processes(trial), command)
    flags = {
        "ph": ["--method=ph", f"--ranks={trial.ranks}"],
        "ph-general": ["--method=ph", "--no-oracles", f"--ranks={trial.ranks}"],
        "spokes": ["--method=ph", "--layout=spokes", f"--ranks={processes(trial)}"],
        "ef": ["--method=ef", f"--threads={cores}"],
    }
    return solve_command(
        case, *flags.get(trial.method, [f"--method={trial.method}", f"--ranks={trial.ranks}"]), *common
    )


def processes(trial: Trial) -> int:
    if trial.method in ("mpi-sppy", "spokes"):
        return CYLINDERS * ranks_a_cylinder(trial.ranks, trial.subject.facts["scenarios"])
    return 1 if trial.method == "ef" else trial.ranks


def ranks_a_cylinder(cores: int, scenarios: int) -> int:
    """Enough to leave no core idle, but not a count on which mpi-sppy's rounding loses the last scenario."""
    wanted = min(math.ceil(cores / CYLINDERS), scenarios)
    counts = range(wanted, scenarios + 1)
    return next(count for count in counts if int(count * (scenarios / count)) == scenarios)
