"""Builds each uncertainty set from history and from the limits that the case states."""

from dataclasses import replace

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.assets.storage import AMPLE
from vppdecomp.errors import InputError
from vppdecomp.models.budgets import BudgetSet
from vppdecomp.models.multimarket.history import RANGES
from vppdecomp.models.multimarket.sections import SetLimits
from vppdecomp.models.multimarket.settings import MultimarketSettings


def fit_set(settings: MultimarketSettings, name: str, days: Floats | None) -> tuple[BudgetSet, BudgetSet]:
    """The set twice: with the limits that it can reach, and with those that were stated or fitted.

    `days` has a row of period means for each day of history.
    """
    limits, periods = getattr(settings.uncertainty, name), settings.horizon.length
    stated = _stated(name, limits, periods)
    found = replace(_envelope(name, days, stated, periods), **stated)
    as_stated, found = found, _without_stand_ins(found)
    _require_shares(name, as_stated, stated)
    _require_members(name, found, stated)
    if "nominal" not in stated:
        found = replace(found, nominal=found.clamp(found.nominal))
    elif (departure := found.departure(found.nominal)) is not None:
        raise InputError(
            f"uncertainty.{name}.nominal lies outside the set that {_named(name, stated)} leave: "
            f"{departure}; move it inside, or widen the limits"
        )
    width = settings.uncertainty.width if limits.width is None else limits.width
    # Stretching creates no impossible shares, and no negative load or PV.
    least, most = RANGES.get(name, (np.minimum(found.lower, 0), np.inf))
    reachable, as_given = (
        replace(wide, lower=np.maximum(wide.lower, least), upper=np.minimum(wide.upper, most))
        for wide in (
            found.tight.scaled(width),
            _with_finite_budgets(replace(as_stated, nominal=found.nominal)).scaled(width),
        )
    )
    return reachable.tight, as_given


def _without_stand_ins(found: BudgetSet) -> BudgetSet:
    """The same set, with no limit so far beyond what the others imply that it would drown them in a sum."""

    def ceiling(upper: Floats, implied: Floats) -> Floats:
        return np.minimum(upper, AMPLE * (np.abs(implied) + 1))

    most = ceiling(found.budget_upper, np.cumsum(found.upper))
    least = -ceiling(-found.budget_lower, np.cumsum(found.lower))
    upper = ceiling(found.upper, most - np.append(0, least[:-1]))
    lower = -ceiling(-found.lower, least - np.append(0, most[:-1]))
    return BudgetSet(found.nominal, lower, upper, least, most)


def _with_finite_budgets(found: BudgetSet) -> BudgetSet:
    """Where there is no budget, the sum of the bounds stands for it."""
    return replace(
        found,
        budget_lower=np.where(np.isinf(found.budget_lower), np.cumsum(found.lower), found.budget_lower),
        budget_upper=np.where(np.isinf(found.budget_upper), np.cumsum(found.upper), found.budget_upper),
    )


def _stated(name: str, limits: SetLimits, periods: int) -> dict[str, Floats]:
    given = {key: value for key, value in limits if value is not None and key != "width"}
    faults = [
        f"uncertainty.{name}.{key}: has {len(value)} values; give one, or one for each of {periods} periods"
        for key, value in given.items()
        if isinstance(value, tuple) and len(value) != periods
    ]
    if faults:
        raise InputError(*faults)
    return {key: np.full(periods, value, dtype=float) for key, value in given.items()}


def _envelope(name: str, days: Floats | None, stated: dict[str, Floats], periods: int) -> BudgetSet:
    """The smallest set that holds every day and the nominal series. Shares have the same bounds all day."""
    if days is None:
        given = [stated[key] for key in ("lower", "upper") if key in stated]
        guess = np.mean(given, axis=0) if given and name not in RANGES else np.zeros(periods)
        days = stated.get("nominal", guess)[None]
    axis = None if name in RANGES else 0
    nominal = stated.get("nominal", np.broadcast_to(days.mean(axis=axis), periods))
    members = np.vstack([days, nominal])
    lower, upper = (np.broadcast_to(end(members, axis=axis), periods) for end in (np.min, np.max))
    if len(days) == 1 and stated:
        # One day shows no range of sums, so stated bounds are left free of budgets.
        return BudgetSet(nominal, lower, upper, np.full(periods, -np.inf), np.full(periods, np.inf))
    sums = members.cumsum(axis=1)
    return BudgetSet(nominal, lower, upper, sums.min(axis=0), sums.max(axis=0))


def _require_shares(name: str, found: BudgetSet, stated: dict[str, Floats]) -> None:
    least, most = RANGES.get(name, (-np.inf, np.inf))
    if found.lower.min() < least or found.upper.max() > most:
        raise InputError(f"{_named(name, stated)}: {name} is a share; keep it from {least:g} to {most:g}")


def _require_members(name: str, found: BudgetSet, stated: dict[str, Floats]) -> None:
    if (t := found.first_conflict()) is None:
        return
    if found.lower[t] > found.upper[t]:
        reason = f"lower ({found.lower[t]:g}) is above upper ({found.upper[t]:g})"
    else:
        reason = (
            f"lower and budget_lower need a running sum of at least {found.reach[0][t]:g}, while upper and "
            f"budget_upper allow at most {found.reach[1][t]:g}"
        )
    raise InputError(
        f"uncertainty.{name}: the set is empty: in period {t}, {reason}. Widen or remove "
        f"{_named(name, stated)}; the limits that are not stated come from history"
    )


def _named(name: str, stated: dict[str, Floats]) -> str:
    return ", ".join(f"uncertainty.{name}.{key}" for key in stated)
