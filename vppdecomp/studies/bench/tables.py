"""The records of a benchmark as tidy tables, and the check of the methods against each other."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vppdecomp.studies.bench.measuring import PHASES
from vppdecomp.studies.points import Record

LEVELS = (0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 1e-4)
PHASE_COLUMNS = [f"{phase}_seconds" for phase in ("start", *PHASES)]
_RUN = ["case", "method", "ranks", "repeat"]
_ROW = ["case", "method", "ranks"]
_FACTS = ["model", "sense", "scenarios", "shared_variables", "processes"]
_FIGURES = ["seconds", "objective", "bound", "gap", "iterations", "peak_rank_bytes", *PHASE_COLUMNS]
_FIGURES += ["collective_calls", "reduced_bytes", "other_load", "objective_error"]
_TOLERANCE = 2e-6
_SAME_LOAD = 0.1


def run_table(records: Sequence[Record]) -> pd.DataFrame:
    runs = pd.DataFrame(list(records), columns=[*_RUN, *_FACTS, "status", *_FIGURES, "audited", "note"])
    return runs.astype(dict.fromkeys(_FIGURES, float)).assign(audited=runs["audited"].eq(True))


def progress_table(records: Sequence[Record]) -> pd.DataFrame:
    rows = [[*(record[key] for key in _RUN), *step] for record in records for step in record["progress"]]
    figures = ["time", "objective", "bound", "gap"]
    return pd.DataFrame(rows, columns=[*_RUN, *figures]).astype(dict.fromkeys(figures, float))


def level_table(records: Sequence[Record], gap: float) -> pd.DataFrame:
    """Seconds from the start of the process until each gap was proven; empty if it never was."""
    levels = [*(level for level in LEVELS if level > gap), gap]
    rows = [
        [*(record[key] for key in _RUN), level, _first_within(record["progress"], level)]
        for record in records
        for level in levels
    ]
    return pd.DataFrame(rows, columns=[*_RUN, "gap", "seconds"]).astype({"seconds": float})


def _first_within(progress: Sequence[Sequence[float | None]], level: float) -> float | None:
    return next((time for time, *_, gap in progress if gap is not None and gap <= max(level, 1e-9)), None)


def summary_table(runs: pd.DataFrame, levels: pd.DataFrame) -> pd.DataFrame:
    """For each case, method and rank count, the median run, with the range of times and the ratios."""
    one_percent = levels[levels["gap"] == 0.01].set_index(_RUN)["seconds"].rename("seconds_to_1_percent")
    timed = runs.join(one_percent, on=_RUN)
    summary = pd.DataFrame([_median_run(group) for _, group in timed.groupby(_ROW, sort=False)])
    reached = summary["seconds"].where(summary["status"] == "gap_reached")
    ef = _matching(summary, summary["method"] == "ef", ["case", "ranks"])
    # A monolith that ran out of time would have needed longer, so the ratio is then a lower bound.
    summary["speedup_over_ef"] = (
        ef["seconds"].where(ef["status"].isin(["gap_reached", "time_limit"])) / reached
    )
    summary["speedup_is_lower_bound"] = ef["status"].eq("time_limit") & reached.notna()
    alone = _matching(summary, summary["ranks"] == 1, ["case", "method"])
    summary["speedup_over_one_rank"] = alone["seconds"].where(alone["status"] == "gap_reached") / reached
    return summary


def _median_run(repeats: pd.DataFrame) -> dict[str, object]:
    """A run that missed the gap counts as slower than any that met it; of two middle runs, the slower."""
    missed = repeats["status"] != "gap_reached"
    ordered = repeats.assign(missed=missed).sort_values(["missed", "seconds"]).drop(columns="missed")
    seconds = repeats["seconds"]
    spread = {"repeats": len(repeats), "repeats_missed": int(missed.sum())}
    return (
        ordered.iloc[len(ordered) // 2].to_dict()
        | spread
        | {
            "fastest_seconds": seconds.min(),
            "slowest_seconds": seconds.max(),
        }
    )


def _matching(summary: pd.DataFrame, chosen: pd.Series, keys: list[str]) -> pd.DataFrame:
    """For each row, the chosen row that has the same keys."""
    return summary[keys].merge(summary[chosen][[*keys, "status", "seconds"]], on=keys, how="left")


def scaling_table(summary: pd.DataFrame) -> pd.DataFrame:
    """Strong: one case on more ranks. Weak: as many scenarios a rank, within a tenth, on more ranks."""
    done = summary[summary["status"] == "gap_reached"].sort_values("ranks", kind="stable")
    series = [("strong", case, group) for (case, _), group in done.groupby(["case", "method"], sort=False)]
    for _, group in done.groupby(["model", "method"], sort=False):
        load = group["scenarios"] / group["ranks"]
        for first in group.index[group["ranks"] == group["ranks"].min()]:
            alike = group[
                (abs(load / load[first] - 1) <= _SAME_LOAD) & (group["ranks"] > group["ranks"].min())
            ]
            own = pd.concat([group.loc[[first]], alike.drop_duplicates("ranks")])
            series.append(("weak", f"{load[first]:,.0f} scenarios a rank", own))
    rows = []
    for kind, name, group in series:
        base = group.iloc[0]
        for run in group.itertuples() if len(group) > 1 else ():
            speedup = base["seconds"] / run.seconds * (run.scenarios / base["scenarios"])
            efficiency = speedup * base["ranks"] / run.ranks
            rows.append(
                [kind, name, run.method, run.case, run.scenarios, run.ranks, run.seconds, speedup, efficiency]
            )
    names = ["kind", "series", "method", "case", "scenarios", "ranks", "seconds", "speedup", "efficiency"]
    return pd.DataFrame(rows, columns=names)


def contradictions(runs: pd.DataFrame) -> list[str]:
    """Cases in which a plan is better than a bound allows, or exists though a method found none can."""
    found = []
    for case, group in runs.groupby("case", sort=False):
        sign = -1 if group["sense"].iloc[0] == "max" else 1
        # An estimate contradicts a bound only if it lies far outside its interval.
        costs = sign * group["objective"] + 2 * group["objective_error"].fillna(0)
        bounds = (sign * group["bound"]).mask(group["status"] == "infeasible", np.inf)
        if costs.isna().all() or bounds.isna().all():
            continue
        plan, proof = group.loc[costs.idxmin()], group.loc[bounds.idxmax()]
        size = max(
            costs.abs().max(),
            bounds[np.isfinite(bounds)].abs().median() if np.isfinite(bounds).any() else 0.0,
        )
        if costs.min() < bounds.max() - _TOLERANCE * size:
            claim = (
                "found it infeasible" if np.isinf(bounds.max()) else f"gave the bound {proof['bound']:.10g}"
            )
            found.append(
                f"{case}: {_name(plan)} has a plan worth {plan['objective']:.10g}, but {_name(proof)} {claim}"
            )
    return found


def is_cross_checked(runs: pd.DataFrame) -> bool:
    """Whether on some case one method has a plan and another has a bound."""
    plans, bounds = (runs.loc[runs[figure].notna(), ["case", "method"]] for figure in ("objective", "bound"))
    pairs = plans.merge(bounds, on="case")
    return bool((pairs["method_x"] != pairs["method_y"]).any())


def _name(run: pd.Series) -> str:
    return f"{run['method']} (ranks {run['ranks']}, run {run['repeat']})"
