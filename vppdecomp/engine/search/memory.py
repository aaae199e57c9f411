"""Whether a method fits in memory, and what to do if it does not."""

import math
from typing import NamedTuple

from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.size import PROCESS_BYTES, Size, machine_bytes, process_bytes
from vppdecomp.errors import InputError

_DOUBT = 2.0
"""An estimate for a decomposition may be off by this factor either way."""


class Placement(NamedTuple):
    ranks: int = 1
    neighbours: int = 1
    """The ranks that share this machine."""


class Need(NamedTuple):
    """Bytes, against the limit that is nearest."""

    needed: float
    available: float
    processes: int
    is_per_rank: bool
    """The limit holds for each process, so more ranks help even on one machine."""

    @property
    def for_scenarios(self) -> float:
        return self.needed - self.processes * PROCESS_BYTES

    def __str__(self) -> str:
        where = " a rank" if self.is_per_rank else ""
        return (
            f"needs about {self.needed / 1e9:,.1f} GB{where}, and {self.available / 1e9:,.1f} GB is available"
        )


def need(method: str, options: Options, size: Size, placement: Placement) -> Need:
    processes = placement.neighbours
    if method == "ph":
        each = size.hedging_bytes(placement.ranks, options.uses_oracles)
    elif method == "benders":
        each = size.benders_bytes(placement.ranks)
    else:
        each = size.extensive_bytes(method == "ef-split")
        processes = min(processes, size.subtrees) if method == "ef-split" else 1
    limits = Need(each * processes, machine_bytes(), processes, False), Need(each, process_bytes(), 1, True)
    return max(limits, key=lambda limit: limit.needed / limit.available)


def require_memory(method: str, options: Options, size: Size, placement: Placement) -> str:
    """Refuses a method that cannot fit. Returns a warning if it may not."""
    found = need(method, options, size, placement)
    if size.scenarios == 1 or found.needed <= found.available:
        return ""
    if method.startswith("ef"):
        if _may_fit(hedging := need("ph", options, size, placement)):
            advice = "Use --method ph, which needs far less."
        else:
            advice = f"Even --method ph {hedging}. {_cure(hedging, size, placement, ' with it')}"
        raise InputError(f"method {method}: the extensive form {found}. {advice}")
    shortage = f"method {method} {found}. {_cure(found, size, placement)}"
    if not _may_fit(found):
        raise InputError(f"{size.scenarios:,} scenarios: {shortage}")
    return f"Memory may run out: {shortage}" if found.for_scenarios > found.available else ""


def ways_to_fit(method: str) -> str:
    """For a method that has run out of memory after all."""
    if method.startswith("ef"):
        return "Use --method ph, fewer scenarios or more memory; `vppdecomp check` has estimates."
    return "Use fewer scenarios, ranks on more machines, or more memory; `vppdecomp check` has estimates."


def _may_fit(found: Need) -> bool:
    return found.for_scenarios <= _DOUBT * found.available


def _cure(found: Need, size: Size, placement: Placement, how: str = "") -> str:
    # Libraries take far more address space than memory.
    room = max(found.available - found.processes * PROCESS_BYTES * (4 if found.is_per_rank else 1), 0.0)
    share = max(room, 0.1 * found.available) / (_DOUBT * max(found.for_scenarios, 1.0))
    scenarios = max(int(share * size.scenarios), 1)
    scenarios -= scenarios % 10 ** max(len(str(scenarios)) - 2, 0)
    ranks = math.ceil(placement.ranks / share)
    spread = (
        f"{ranks:,} ranks"
        if found.is_per_rank
        else f"ranks on {math.ceil(ranks / placement.neighbours):,} such machines"
    )
    return f"Sample or reduce the case to at most {scenarios:,} scenarios{how}, or use {spread}."
