"""Numbers and names as a reader wants them."""

import math
import re
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from vppdecomp.formats.limits import large_number

_UNITS = {"mw": "MW", "mwh": "MWh", "kw": "kW", "kwh": "kWh", "c": "°C", "seconds": "s", "hours": "h"}
_UNITS |= {"years": "years", "minutes": "min"}
_WORDS = {"cvar": "CVaR", "evpi": "EVPI", "vss": "VSS", "pv": "PV", "rlabs": "RLABS", "startup": "start-up"}

_MONEY = {
    "profit",
    "cost",
    "revenue",
    "cvar",
    "objective",
    "bound",
    "value",
    "charge",
    "saving",
    "evpi",
    "vss",
    "bill",
}
_MONEY_NAMES = {"value_at_risk", "worst_day", "day_ahead", "real_time", "regulation", "total"}
_MONEY_NAMES |= {"wait_and_see", "mean_value_plan", "sampling_gap", "mean", "deviation", "worst", "best"}
_MONEY_NAMES |= {"promised", "nominal", "daily_gain_over_mean_forecast"}
MISSING = "–"


def number(value: Any) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    if isinstance(value, Integral):
        text = f"{value:,}"
    else:
        text = f"{value:,.2f}" if abs(value) >= 10 else f"{round(value, 9) + 0.0:.4g}"
    return text.replace("-", "−", int(value < 0))


def money(value: Any, currency: str) -> str:
    """To the cent. Without a currency the figure may be anything, so small ones keep their digits."""
    if not currency or value is None or not math.isfinite(value):
        return number(value)
    return f"{round(value, 2) + 0.0:,.2f}".replace("-", "−")


def amount(value: float | None, unit: str) -> str:
    return MISSING if value is None else f"{money(value, unit)}\N{NO-BREAK SPACE}{unit}".strip()


def percent(share: float | None) -> str:
    if share is None or not math.isfinite(share):
        return MISSING
    return f"{round(100 * share, 7):.3g}\N{NO-BREAK SPACE}%" if abs(share) < 9.9 else f"{100 * share:,.0f} %"


def counted(count: int, noun: str) -> str:
    return f"{large_number(int(count))} {noun}{'' if count == 1 else 's'}"


def is_interval(value: Any) -> bool:
    return isinstance(value, Mapping) and {"low", "high"} <= value.keys() <= {"low", "high", "mean"}


def span(interval: Mapping[str, float | None], currency: str = "") -> str:
    low, high = interval["low"], interval["high"]
    least, most = money(low, currency), money(high, currency)
    if low is None or high is None:
        return "unknown" if low is high else f"at most {most}" if low is None else f"at least {least}"
    return least if least == most else f"{least} to {most}"


def cell(value: Any, name: str = "", currency: str = "") -> str:
    """`name` tells money, and a gap, which reads as a percentage, from other numbers."""
    unit = currency if is_money(name) else ""
    if is_interval(value):
        return f"{money(value['mean'], unit)} ({span(value, unit)})" if "mean" in value else span(value, unit)
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Real):
        is_share = name in ("gap", "largest_gap", "share_of_perfect") or name.endswith("confidence")
        return percent(float(value)) if is_share else money(value, unit)
    if isinstance(value, list):
        return ", ".join(map(cell, value))
    if value is None or value is pd.NA:
        return MISSING
    return words(value) if name in ("status", "strategy", "item", "cheapest") else str(value)


def words(key: str) -> str:
    """One of our own keys, such as `wear_cost`, as words."""
    text = " ".join(_WORDS.get(word, word) for word in key.split("_"))
    return re.sub(r"(day ahead|real time|worst case(?= ))", lambda found: found[0].replace(" ", "-"), text)


def heading(key: str, currency: str = "") -> str:
    """With the unit that the key's ending names, or the currency if it is an amount of money."""
    stem, _, last = key.rpartition("_")
    if last in _UNITS:
        return f"{capital(words(stem or 'time'))} ({_UNITS[last]})"
    return capital(words(key)) + (f" ({currency})" if currency and is_money(key) else "")


def is_money(key: str) -> bool:
    return key.rpartition("_")[2] in _MONEY or key in _MONEY_NAMES


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def money_unit(summary: Mapping[str, Any]) -> str:
    """For an axis, which has a unit even if the case names none."""
    return summary["currency"] or "the case's units"
