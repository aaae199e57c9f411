"""How large a problem is, and how much memory it would take."""

import math
import os
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np
import psutil

from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.program import Program

POLICY_BYTES = 1e9
"""For a rank of `sddp`, whose cuts and kept paths do not grow with the tree."""
# Peak memory of HiGHS for each nonzero, measured on extensive forms of the bundled models.
_MILP_BYTES = 1500
_LP_BYTES = 400
PROCESS_BYTES = 300e6
_HEDGING_BYTES_PER_COLUMN = 120
_BENDERS_BYTES_PER_SCENARIO = 3000
_BENDERS_BYTES_PER_LINE = 50
"""For each row and column of a scenario: its limits, its basis, its duals and two solutions."""
_RESPONSE_BYTES_PER_ROW = 170
"""For each block and coupling row of a scenario: two hulls of columns, and the plans being compared."""


class Size:
    """Counts for one scenario, taken from the first, and estimates for the whole tree.

    That scenario's program is built only when a count is asked for.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self.scenarios = problem, problem.tree.leaves
        self.subtrees = problem.subtree_count
        self.largest_subtree = int(np.bincount(problem.subtrees).max())

    @classmethod
    def of(cls, problem: Problem) -> "Size":
        return cls(problem)

    @cached_property
    def _program(self) -> Program:
        return self._problem.program(0)

    @property
    def columns(self) -> int:
        return len(self._program.cost)

    @property
    def integers(self) -> int:
        return int(self._program.integer.sum())

    @property
    def rows(self) -> int:
        return len(self._program.row_lower)

    @property
    def nonzeros(self) -> int:
        return int(self._program.matrix.nnz)

    @property
    def copies(self) -> float:
        """The extensive form's size in scenarios; below their number, since nodes are shared."""
        problem = self._problem
        return (
            (self.columns - sum(problem.widths)) * self.scenarios + int(problem.stage_starts[-1])
        ) / self.columns

    @property
    def extensive_nonzeros(self) -> float:
        return self.nonzeros * self.copies

    def extensive_bytes(self, split: bool = False) -> float:
        share = self.largest_subtree / self.scenarios if split else 1.0
        return PROCESS_BYTES + share * self.extensive_nonzeros * (_MILP_BYTES if self.integers else _LP_BYTES)

    def hedging_bytes(self, ranks: int, oracles: bool = True) -> float:
        """On each rank."""
        problem = self._problem
        if problem.price_response is None or not oracles:
            each = self.columns * _HEDGING_BYTES_PER_COLUMN
        else:
            each = problem.widths[-1] * (len(problem.price_response().blocks) + 1) * _RESPONSE_BYTES_PER_ROW
        return PROCESS_BYTES + -(-self.scenarios // ranks) * each

    def benders_bytes(self, ranks: int) -> float:
        """On each rank."""
        each = _BENDERS_BYTES_PER_SCENARIO + (self.columns + self.rows) * _BENDERS_BYTES_PER_LINE
        return PROCESS_BYTES + -(-self.scenarios // ranks) * each


def available_bytes() -> float:
    return min(machine_bytes(), process_bytes())


def process_bytes() -> float:
    """The least of the limits that the shell has set for each process."""
    kinds = [getattr(psutil, name) for name in ("RLIMIT_AS", "RLIMIT_DATA") if hasattr(psutil, name)]
    return min((limit for kind in kinds if (limit := psutil.Process().rlimit(kind)[0]) > 0), default=math.inf)


def machine_bytes() -> float:
    """For all ranks on this machine: the least of free memory and the limits set by a container and Slurm."""
    limits = [float(psutil.virtual_memory().available), *_control_group_limits()]
    node, cpu, cpus = (
        _whole(os.environ.get(f"SLURM_{name}", ""))
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    limits += [megabytes * 2**20 for megabytes in (node, cpu * cpus) if megabytes]
    return min(limits)


def _whole(text: str) -> int:
    return int(text) if text.isdigit() else 0


def _control_group_limits(root: Path = Path("/")) -> list[float]:
    """Of this process's groups and all above them, in version 2 of the interface and in version 1."""
    limits = []
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            top, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):
                    limits.append(float((root / "sys/fs/cgroup" / top / folder / name).read_text()))
    return limits
