"""The tables and figures of a backtest, from its days."""

from typing import Any

import numpy as np
import pandas as pd

from vppdecomp.analyses.vpp.backtest.cycles import count_cycles, describe_cycles
from vppdecomp.analyses.vpp.backtest.days import STRATEGIES
from vppdecomp.models.vpp.plant import PROFIT_PARTS
from vppdecomp.models.vpp.settings import VppSettings
from vppdecomp.studies.points import Record
from vppdecomp.studies.running import Findings
from vppdecomp.studies.statistics import margin_of_mean

Ledger = dict[tuple[str, str], Record]
"""By day and strategy, in the order of the days."""

_CONFIDENCE = 0.95


def account(settings: VppSettings, ledger: Ledger, notes: list[str]) -> Findings:
    days = pd.DataFrame([_day_row(*key, record) for key, record in ledger.items()]).astype({"gap": float})
    cycles, counted = _cycles(settings, ledger)
    tables = {
        "summary": _summary(days),
        "days": days,
        "schedules": _stacked({key: _schedule(record) for key, record in ledger.items()}),
        "bids": _stacked({key: pd.DataFrame(record["bids"]) for key, record in ledger.items()}),
        "cycles": cycles,
        "rainflow": counted,
    }
    return Findings(_figures(days), tables, [*notes, *_notes(ledger)])


def _day_row(day: str, strategy: str, record: Record) -> dict[str, Any]:
    row = {"day": day, "strategy": strategy, "profit": record["objective"]}
    row |= {name: record[name] for name in ("expected_profit", "gap")}
    return row | {name: record["parts"][name] for name in PROFIT_PARTS}


def _schedule(record: Record) -> pd.DataFrame:
    schedule = pd.DataFrame(record["schedule"])
    return schedule.assign(stored_mwh=sum(map(np.array, record["energy"].values()), np.zeros(len(schedule))))


def _stacked(parts: dict[tuple[str, str], pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts, names=["day", "strategy"]).reset_index(["day", "strategy"]).reset_index(drop=True)


def _summary(days: pd.DataFrame) -> pd.DataFrame:
    by_strategy = days.groupby("strategy", sort=False)
    summary = by_strategy[["profit", *PROFIT_PARTS]].sum()
    perfect = summary["profit"]["perfect_foresight"]
    summary.insert(1, "share_of_perfect", summary["profit"] / perfect if perfect > 0 else np.nan)
    summary.insert(2, "worst_day", by_strategy["profit"].min())
    return summary.reset_index()


def _figures(days: pd.DataFrame) -> dict[str, Any]:
    profits = days.pivot(index="day", columns="strategy", values="profit")
    gains = (profits["stochastic"] - profits["mean_forecast"]).to_numpy()
    count, mean = len(gains), gains.mean()
    margin = margin_of_mean(gains, np.full(count, 1 / count), [np.arange(count)], _CONFIDENCE)
    return {
        "days": count,
        "first_day": profits.index[0],
        "last_day": profits.index[-1],
        "profit": {strategy: profits[strategy].sum() for strategy in STRATEGIES},
        "daily_gain_over_mean_forecast": {"mean": mean, "low": mean - margin, "high": mean + margin},
        "days_ahead_of_mean_forecast": int((gains > 1e-6).sum()),
        "confidence": _CONFIDENCE,
        "largest_gap": days["gap"].max(skipna=False),
    }


def _cycles(settings: VppSettings, ledger: Ledger) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows, counts = [], []
    for strategy in STRATEGIES:
        records = [record for (_, own), record in ledger.items() if own == strategy]
        for fleet in (fleet for fleet in settings.battery if fleet.count):
            cycles = count_cycles(fleet, np.concatenate([record["energy"][fleet.name] for record in records]))
            figures = describe_cycles(fleet, cycles, settings.wear.temperature_c)
            rows.append(
                (strategy, fleet.name, *figures.values(), sum(r["wear"][fleet.name] for r in records))
            )
            counts += [(strategy, fleet.name, *cycle) for cycle in cycles.itertuples(index=False)]
    names = [
        "rainflow_cycles",
        "equivalent_full_cycles",
        "mean_depth",
        "rainflow_wear_cost",
        "modelled_wear_cost",
    ]
    return (
        pd.DataFrame(rows, columns=["strategy", "battery", *names]),
        pd.DataFrame(counts, columns=["strategy", "battery", "depth", "count"]),
    )


def _notes(ledger: Ledger) -> list[str]:
    notes = []
    if mended := sum(record["mended"] > 0 for record in ledger.values()):
        notes.append(
            f"On {mended} days some bids fell as the price rose, which no exchange accepts, so the nearest "
            'curve was cleared. market.bidding = "curve" finds the best one.'
        )
    if short := len({day for (day, _), record in ledger.items() if not record["reached"]}):
        notes.append(
            f"On {short} days a solve stopped short of the gap. The profits are still those of audited plans."
        )
    return notes
