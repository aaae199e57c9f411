"""When does shiftable demand lower the cost of balancing? Solves many variants of the bundled case with and without it.

The variants are fresh draws of its series or, with --record, three hours from each day of a measured wind record.
"""

import argparse
import datetime
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "instances"))

from balancing import draw_series

from vppdecomp import Case, Result, load_case, solve
from vppdecomp.errors import VppdecompError
from vppdecomp.formats.files import write_csv
from vppdecomp.runs.bundled import bundled_cases
from vppdecomp.studies.statistics import Interval

GAPS = (0.1, 0.005)
"""The first is cheap and settles most cases. The second is tried where it leaves the saving's sign open."""
RECORD_TURBINE = {"rated_kw": 12.0, "cut_in_speed": 3.0, "rated_speed": 13.0, "cut_out_speed": 25.0}
"""The bundled turbine stops above 8 m/s, so a record gets one of the same size with a usual power curve."""
HORIZON_HOURS = 3
ARRIVALS = {"supplied": True, "unsupplied": False}


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="the CSV file to write, with a row for each case and balance")
    parser.add_argument("--cases", type=int, default=20, help="seeds from 0 up, or days of the record")
    parser.add_argument("--leaves", default="all", help="of each tree: all, or a number")
    parser.add_argument(
        "--scatter", type=float, default=0.1, help="the speed's deviation over its mean, in draws"
    )
    parser.add_argument("--record", type=Path, help="a dated file of wind speeds in m/s")
    parser.add_argument("--column", help="the record's column of speeds")
    parser.add_argument("--start", type=datetime.date.fromisoformat, help="the record's first day to use")
    parser.add_argument("--time-limit", type=float, default=20.0, metavar="SECONDS", help="for each solve")
    asked = parser.parse_args(arguments)
    if asked.record is not None and asked.start is None:
        parser.error("--record needs --start, such as --start 2018-02-01")
    if asked.cases < 1:
        parser.error("--cases must be 1 or more")
    if asked.out.exists() or not asked.out.parent.is_dir():
        parser.error(f"{asked.out} exists, or its folder doesn't; choose another name")
    return asked


def variant(asked: argparse.Namespace, seed: int) -> Case:
    series = draw_series(seed, asked.scatter)
    overrides: dict[str, Any] = {
        "tree": {"leaves": int(asked.leaves) if asked.leaves.isdigit() else asked.leaves, "seed": seed},
        "wind": {name: series[name] for name in ("mean_speed", "speed_deviation")},
        "market.price": {"file": series["price"], "unit": "/kWh"},
        "demand.shiftable": {"file": series["shiftable_kw"], "unit": "kW"},
        "demand.compare": False,
    }
    if asked.record is not None:
        # Each day's hours follow on from those of the day before, so that all times of day are met.
        start = datetime.datetime.combine(asked.start, datetime.time(HORIZON_HOURS * seed % 24))
        overrides |= {
            "horizon.start": start + datetime.timedelta(days=seed),
            "wind": {"measured_speed": {"file": asked.record.resolve(), "column": asked.column}},
            "turbine": RECORD_TURBINE,
        }
    return load_case(bundled_cases()["balancing"], overrides)


def optimum(result: Result) -> Interval:
    if result.objective is None or result.bound is None:
        raise VppdecompError(f"a solve ended with no plan or no bound ({result.status}); raise --time-limit")
    return Interval(result.bound, result.objective + (result.objective_error or 0.0))


def compare(case: Case, time_limit: float) -> Iterator[dict[str, Any]]:
    """For each balance, the range of the cost without shiftable demand less the cost with it."""

    @cache
    def solved(key: str, value: bool, gap: float) -> Result:
        return solve(case.with_overrides({key: value}), gap=gap, time_limit=time_limit)

    for arrivals, supplied in ARRIVALS.items():
        for gap in GAPS:
            without = solved("demand.enabled", False, gap)
            shifting = solved("demand.arrivals_in_balance", supplied, gap)
            saving = optimum(without).minus(optimum(shifting))
            if saving.low > 0 or saving.high < 0:
                break
        yield {
            "arrivals": arrivals,
            "absolute_error_kw": case.inputs["steps"]["absolute_error_kw"].mean(),
            "cost_without": without.objective,
            "capacity_cost": shifting.summary["cost_parts"]["capacity_cost"],
            "saving_low": saving.low,
            "saving_high": saving.high,
            "cost_is": "lower" if saving.low > 0 else "higher" if saving.high < 0 else "undecided",
        }


def main(arguments: list[str]) -> int:
    asked, rows = parse(arguments), []
    for seed in range(asked.cases):
        rows += [{"seed": seed} | row for row in compare(variant(asked, seed), asked.time_limit)]
        write_csv(asked.out, pd.DataFrame(rows))
    table = pd.DataFrame(rows).drop(columns="seed")
    counts = pd.crosstab(table["arrivals"], table["cost_is"])
    means = table.groupby("arrivals").mean(numeric_only=True).add_prefix("mean ").round(3)
    print(counts.reindex(columns=["lower", "higher", "undecided"], fill_value=0).join(means).T.to_string())
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except VppdecompError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
