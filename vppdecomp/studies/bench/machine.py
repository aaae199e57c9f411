"""The hardware and software behind a benchmark's figures."""

import os
import platform
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import psutil

from vppdecomp import __version__
from vppdecomp.studies.bench.process import usable_cores

_LIBRARIES = ("highspy", "mpi-sppy", "mpi4py", "mpich", "numba", "numpy", "pyomo")


def describe_machine() -> dict[str, Any]:
    return {
        "processor": _processor(),
        "cores": len(usable_cores()),
        "memory_gb": round(psutil.virtual_memory().total / 1e9),
        "system": f"{platform.system()} {platform.machine()}",
    }


def describe_software() -> dict[str, str]:
    found = {"vppdecomp": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def can_confine() -> bool:
    return hasattr(os, "sched_setaffinity")


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return " ".join(line.partition(":")[2].split())
    return platform.processor() or platform.machine()
