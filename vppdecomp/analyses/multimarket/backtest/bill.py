"""The bill of each strategy over the backtest's days, and what a reader needs to know about it."""

import datetime
from collections.abc import Iterator

import pandas as pd

from vppdecomp.analyses.multimarket.backtest.settling import STRATEGIES
from vppdecomp.models.case import Case
from vppdecomp.models.multimarket.history import MarketHistory
from vppdecomp.models.multimarket.sections import UNCERTAIN
from vppdecomp.studies.running import Findings

_ROWS = ("total_cost", "energy_charge", "demand_charge", "ancillary_revenue", "wear_cost")


def monthly_bill(case: Case, daily: pd.DataFrame, periods: pd.DataFrame) -> Findings:
    tariff, by_strategy = case.settings.tariff, daily.groupby("strategy")
    robust = daily[daily["strategy"] == "rlabs"]
    rate = tariff.demand * len(robust) if tariff.monthly_demand is None else tariff.monthly_demand
    bill = by_strategy[["energy_charge", "ancillary_revenue", "wear_cost"]].sum()
    bill["demand_charge"] = rate * by_strategy["peak_mw"].max()
    bill["total_cost"] = (
        bill["energy_charge"] + bill["demand_charge"] - bill["ancillary_revenue"] + bill["wear_cost"]
    )
    table = bill.loc[list(STRATEGIES), list(_ROWS)].T.rename_axis(index="item", columns=None).reset_index()
    figures = {
        "days": len(robust),
        "first_day": robust["day"].iloc[0],
        "last_day": robust["day"].iloc[-1],
        "cheapest": bill["total_cost"].idxmin(),
        "total_cost": {strategy: bill.loc[strategy, "total_cost"] for strategy in STRATEGIES},
        "peak_mw": {strategy: by_strategy["peak_mw"].max()[strategy] for strategy in STRATEGIES},
        "rlabs": {
            "lowest_mwh": robust["lowest_mwh"].min(),
            "highest_mwh": robust["highest_mwh"].max(),
            "days_with_a_breach": int((robust["unserved_mwh"] > 0).sum()),
            "unserved_mwh": robust["unserved_mwh"].sum(),
            "wear_cost_of_means": robust["wear_cost_of_means"].sum(),
            "days_inside_set": {name: int(robust[f"{name}_inside"].sum()) for name in UNCERTAIN},
        },
    }
    notes = [*_on_limits(case, daily, robust), *_on_data(case, list(robust["day"]))]
    return Findings(figures, {"summary": table, "days": daily, "periods": periods}, notes)


def _on_limits(case: Case, daily: pd.DataFrame, robust: pd.DataFrame) -> Iterator[str]:
    breached = robust[robust["unserved_mwh"] > 0]
    outside = int(
        (~(breached["signal_inside"].astype(bool) & breached["reserve_use_inside"].astype(bool))).sum()
    )
    if breached.empty:
        yield "RLABS kept the battery within its limits at every step of the signal."
    else:
        yield (
            f"RLABS ran into a limit on {len(breached)} of {len(robust)} days, and left "
            f"{breached['unserved_mwh'].sum():.3g} MWh unserved; the offers of those periods are not paid."
        )
    if outside:
        yield f"On {outside} of those days a signal left its set: raise uncertainty.width."
    if len(breached) > outside and not case.settings.market.cover_swings:
        yield (
            f"On {len(breached) - outside} the means lay inside the sets, and swings within a period did it: "
            "market.cover_swings = true rules that out."
        )
    for row in daily[daily["call_shortfall_mwh"] > 0].itertuples():
        yield f"{row.strategy} was {row.call_shortfall_mwh:.3g} MWh short of full at the call on {row.day}."


def _on_data(case: Case, days: list[str]) -> Iterator[str]:
    history = MarketHistory(case.settings, case.inputs)
    if history.has_recording:
        yield (
            "The signal is a single recording, so each day is put together from period-long pieces of it, "
            "drawn with history.seed: from its first half for the days that plans are fitted to, and from "
            "its second half for settlement."
        )
    if "reserve_use" not in history and case.settings.market.reserve:
        yield "There is no series.reserve_use, so reserve is settled at its nominal use."
    first, last = map(datetime.date.fromisoformat, (days[0], days[-1]))
    if missing := (last - first).days + 1 - len(days):
        yield f"{missing} day(s) from {first} to {last} are left out, since a series lacks them."
