"""Holds the audited tables against what the search claims for them."""

import math
from typing import TYPE_CHECKING, Any

from vppdecomp.engine.problem.graph import Paths
from vppdecomp.engine.search.incumbent import relative_gap
from vppdecomp.engine.search.state import BaseSearch, Search
from vppdecomp.errors import VppdecompError
from vppdecomp.models.base import Audit

if TYPE_CHECKING:
    from vppdecomp.engine.sddp.search import PolicySearch

_ERRORS = 4
"""No chance puts an estimate this many of its half-intervals below a true bound."""
_AGREEMENT = 1e-6
"""Between the solver's objective and the audit's, as a share."""
_RESOLUTIONS = 1e4
"""The same near an objective of zero, in the least amounts that count."""


def require_sound(audit: Audit, search: Search, sign: int) -> None:
    plan, incumbent = search.incumbent.plan, search.incumbent
    turnover = search.world.total(search.problem.tree.probabilities[plan.leaves] * abs(plan.costs))
    _require(audit, search, sign, incumbent.objective, sign * audit.objective, turnover)


def require_sound_paths(audit: Audit, paths: Paths, search: "PolicySearch", sign: int) -> float:
    """Returns the mean cost on the paths, by the solver."""
    world, estimate = search.world, search.incumbent.estimate
    mean = world.total(paths.probabilities * paths.costs.sum(axis=1))
    turnover = world.total(paths.probabilities * abs(paths.costs).sum(axis=1))
    _require(audit, search, sign, mean, estimate.mean + _ERRORS * (estimate.error or 0.0), turnover)
    return mean


def _require(
    audit: Audit, search: BaseSearch[Any], sign: int, claimed: float, most: float, turnover: float
) -> None:
    """The audited cost is no more than `claimed`, and the bound is no more than `most`."""
    faults = [fault for found in search.world.gather_all(audit.faults[:3]) for fault in found]
    bound, slack = search.incumbent.bound, _AGREEMENT * turnover + _RESOLUTIONS * search.incumbent.resolution
    # The tables may be worth more than the solver said, since it can leave slack in cost variables.
    if not sign * audit.objective <= claimed + slack:
        faults.append(f"the tables are worth {audit.objective:.10g}, not {sign * claimed:.10g}")
    if most < bound - slack:
        faults.append(f"the tables are worth {sign * most:.10g}, beyond the bound {sign * bound:.10g}")
    if faults:
        raise VppdecompError(
            f"the plan failed its audit and was not stored: {'; '.join(faults[:5])}. "
            "Either the case's numbers differ too much in size for the solver, or this is a bug."
        )


def settled_gap(
    search: BaseSearch[Any], status: str, message: str, cost: float, bound: float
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
