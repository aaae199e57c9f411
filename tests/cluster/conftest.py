import os
import shutil

import pytest
from cluster_cases import OPEN_MPI_LAUNCHER, STORED_RUN, needs_mpich, needs_open_mpi

import vppdecomp


@pytest.fixture(scope="session")
def open_mpi(tmp_path_factory):
    """Variables that put Debian's Open MPI before the mpich wheel."""
    folder = tmp_path_factory.mktemp("open-mpi")
    (folder / "mpiexec").symlink_to(OPEN_MPI_LAUNCHER)
    return {"MPI4PY_LIBMPI": "libmpi.so.40", "PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}


@pytest.fixture(
    params=[pytest.param("MPICH", marks=needs_mpich), pytest.param("Open MPI", marks=needs_open_mpi)]
)
def mpi(request):
    return {} if request.param == "MPICH" else request.getfixturevalue("open_mpi")


@pytest.fixture(scope="session")
def tiny():
    """Four scenarios of six hours, whose gap hedging does not close in a few iterations."""
    return vppdecomp.load_case(STORED_RUN)


@pytest.fixture(scope="session")
def _begun(tiny, tmp_path_factory):
    folder = tmp_path_factory.mktemp("begun") / "run"
    for iterations in (1, 12):
        vppdecomp.solve(tiny, gap=0, bundle=1, max_iterations=iterations, out=folder, resume=True)
    # The first plan had a checkpoint too, which has gone since.
    for number, kept in enumerate(sorted((folder / "checkpoints").iterdir()), 1):
        kept.rename(kept.with_name(f"{number:06}"))
    return folder


@pytest.fixture
def begun(_begun, tmp_path):
    """A run of the tiny case, with checkpoints 1 and 2 from iterations 1 and 12."""
    return shutil.copytree(_begun, tmp_path / "run")
