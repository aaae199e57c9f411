"""Holds the audited tables against what the search claims for them."""

import math

from vppdecomp.engine.search.incumbent import relative_gap
from vppdecomp.engine.search.state import Search
from vppdecomp.errors import VppdecompError
from vppdecomp.models.base import Audit

_AGREEMENT = 1e-6
"""Between the solver's objective and the audit's, as a share."""
_RESOLUTIONS = 1e4
"""The same near an objective of zero, in the least amounts that count."""


def require_sound(audit: Audit, search: Search, sign: int) -> None:
    faults = [fault for found in search.world.gather_all(audit.faults[:3]) for fault in found]
    cost, incumbent = sign * audit.objective, search.incumbent
    turnover = search.world.total(
        search.problem.tree.probabilities[incumbent.plan.leaves] * abs(incumbent.plan.costs)
    )
    slack = _AGREEMENT * turnover + _RESOLUTIONS * incumbent.resolution
    # The tables may be worth more than the solver said, since it can leave slack in cost variables.
    if not cost <= incumbent.objective + slack:
        faults.append(f"the tables are worth {audit.objective:.10g}, not {sign * incumbent.objective:.10g}")
    if cost < incumbent.bound - slack:
        faults.append(
            f"the tables are worth {audit.objective:.10g}, beyond the bound {sign * incumbent.bound:.10g}"
        )
    if faults:
        raise VppdecompError(
            f"the plan failed its audit and was not stored: {'; '.join(faults[:5])}. "
            "Either the case's numbers differ too much in size for the solver, or this is a bug."
        )


def settled_gap(
    search: Search, status: str, message: str, cost: float, bound: float
) -> tuple[str, str, float]:
    """The status, message and gap that the figures to be stored bear out."""
    asked, resolution = search.options.gap, search.incumbent.resolution
    gap = relative_gap(cost, bound, resolution)
    if status != "gap_reached" or gap <= asked:
        return status, message, gap
    if not math.isfinite(gap):
        return "stalled", f"No bound could be proven. {search.advice}".strip(), gap
    if cost - bound <= (asked + _AGREEMENT) * abs(cost) + _RESOLUTIONS * resolution:
        return status, message, asked
    return (
        "stalled",
        f"The search took the gap for reached, but the audited plan leaves {100 * gap:.3g} %. "
        "The case's numbers may differ too much in size; lower any limit that stands for none.",
        gap,
    )
