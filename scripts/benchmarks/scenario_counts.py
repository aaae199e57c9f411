"""Backtests a `vpp` case with forecasts at several scenario counts, beside its forecast and perfect foresight.

It is `vppdecomp backtest --set scenarios.sample=N` for each N, with the two yardsticks traded only once.
"""

import argparse
import datetime
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from vppdecomp.analyses.vpp.backtest.days import State, trade
from vppdecomp.analyses.vpp.backtest.deliveries import Deliveries
from vppdecomp.cli.study_display import print_point, print_study
from vppdecomp.engine.options import Options, read_gap
from vppdecomp.errors import VppdecompError
from vppdecomp.models.case import Case
from vppdecomp.runs.loading import load_case
from vppdecomp.studies.points import Points
from vppdecomp.studies.running import Findings, Task, run_study
from vppdecomp.studies.statistics import margin_of_mean

CONFIDENCE = 0.95


def work(case: Case, asked: argparse.Namespace, points: Points) -> Findings:
    traders = {name: (name, case) for name in ("perfect_foresight", "mean_forecast")}
    traders |= {str(n): ("stochastic", case.with_overrides({"scenarios.sample": n})) for n in asked.counts}
    rows = []
    for name, (strategy, variant) in traders.items():
        history = Deliveries(variant, case.settings.scenarios.forecast.error_days, asked.end)
        state: State = {}
        for day in history.trading_days(asked.start, asked.end):
            trading = partial(trade, history.day(day), strategy, state, Options(gap=asked.gap), "linear")
            record = points.together(f"{day} {name}", trading)
            rows.append((day, name, record["objective"], record["expected_profit"], record["gap"]))
            state = record["state"]
    days = pd.DataFrame(rows, columns=["day", "bids", "profit", "expected_profit", "gap"])
    return Findings({"days": days["day"].nunique()}, {"summary": summarise(days), "days": days})


def summarise(days: pd.DataFrame) -> pd.DataFrame:
    """Weather lasts for days, so each calendar week counts as one draw in the intervals."""
    profits = days.pivot(index="day", columns="bids", values="profit")
    weeks = [pd.factorize(pd.to_datetime(profits.index).to_period("W"))[0]]
    weights, perfect = np.full(len(profits), 1 / len(profits)), profits["perfect_foresight"].to_numpy()
    rows = []
    for name, own in days.groupby("bids", sort=False):
        profit = profits[name].to_numpy()
        gain, share = profit - profits["mean_forecast"].to_numpy(), profit.sum() / perfect.sum()
        share_margin = margin_of_mean(profit - share * perfect, weights, weeks, CONFIDENCE) / perfect.mean()
        rows.append(
            {
                "bids": name,
                "profit": profit.mean(),
                "expected": own["expected_profit"].mean(),
                "percent_of_perfect": 100 * share,
                "percent_margin": 100 * share_margin,
                "gain": gain.mean(),
                "gain_margin": margin_of_mean(gain, weights, weeks, CONFIDENCE),
                "days_ahead": int((gain > 0).sum()),
                "gap": own["gap"].max(),
            }
        )
    return pd.DataFrame(rows)


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("--start", type=datetime.date.fromisoformat)
    parser.add_argument("--end", type=datetime.date.fromisoformat)
    parser.add_argument("--counts", type=int, nargs="+", default=[25, 100, 400, 1600])
    parser.add_argument("--gap", type=read_gap, default=0.005)
    parser.add_argument("--out", type=Path, required=True, help="work in this folder is resumed")
    asked = parser.parse_args(arguments)
    case = load_case(asked.case)
    if case.settings.model != "vpp" or case.settings.scenarios.forecast is None:
        parser.error(f"{asked.case} is not a vpp case with scenarios.forecast")
    task = Task(
        "scenario-counts", case, {"gap": asked.gap, "start": str(asked.start)}, partial(work, case, asked)
    )
    study = run_study(task, out=asked.out, resume=True, progress=print_point)
    print_study(study, study.tables["summary"])


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except VppdecompError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
