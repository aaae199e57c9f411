"""Cases and MPI installations for the tests of clusters."""

import shutil
import sys
from pathlib import Path

import pytest
from support import INSTANCES, ROOT

import vppdecomp

sys.path.append(str(ROOT / "scripts/trials"))
from watched_job import WatchedJob

STORED_RUN = ROOT / "tests" / "cluster" / "run-format-1"
HARD = {"thermal.ctpp.fuel.price": 10, "risk.weight": 0.4}
HARD_ARGUMENTS = [INSTANCES / "vpp", "--gap=0", *(f"--set={key}={value}" for key, value in HARD.items())]
OPEN_MPI_LAUNCHER = shutil.which("mpiexec.openmpi")
MPICH_LAUNCHER = Path(sys.executable).with_name("mpiexec")

needs_mpich = pytest.mark.skipif(not MPICH_LAUNCHER.exists(), reason="the mpich wheel is not installed")
needs_open_mpi = pytest.mark.skipif(OPEN_MPI_LAUNCHER is None, reason="Debian's openmpi-bin is not installed")


def hard_case():
    """No method closes its gap in less than minutes."""
    return vppdecomp.load_case(INSTANCES / "vpp", HARD)


def start(*arguments, environment=None):
    return WatchedJob([sys.executable, "-m", "vppdecomp", *arguments], environment)


def assert_no_worse(later, earlier):
    assert later.objective >= earlier.objective - 1e-7
    assert later.objective <= later.bound <= earlier.bound + 1e-7
