"""The source papers' studies, and whether a case's data shows what each paper found."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import pandas as pd

from vppdecomp.runs.study import Study
from vppdecomp.studies.statistics import Interval

SHOWN, NOT_SHOWN, UNDECIDED = "shown", "not shown", "undecided"
_NOISE = 1e-6
_LEAD, _NIMH, _HEAT = "battery.lead-acid.count", "battery.nimh.count", "wear.temperature_c"
_TEMPERATURES = [10, 20, 30, 40, 50]


class Verdict(NamedTuple):
    answer: str
    evidence: str


class Finding(NamedTuple):
    claim: str
    judge: Callable[[pd.DataFrame], Verdict]
    """Takes a sweep's table `points`, or a backtest's table `days` with each strategy's `total_cost`."""

    def verdict(self, study: Study) -> Verdict:
        if study.kind == "sweep":
            return self.judge(study.points)
        return self.judge(
            study.days.assign(total_cost=study.days["strategy"].map(study.figures["total_cost"]))
        )


@dataclass(frozen=True)
class Example:
    name: str
    model: str
    vary: dict[str, list[Any]]
    """Empty for a backtest."""
    findings: list[Finding]
    overrides: dict[str, Any] = field(default_factory=dict)


def objective_falls(points: pd.DataFrame) -> Verdict:
    """Down the rows, by what the bounds prove: no step rises, and the last optimum is below the first."""
    if points["objective"].isna().any():
        return Verdict(UNDECIDED, "a point has no plan")
    # An estimate counts from the end of its interval that is further from the bound.
    errors = points.get("objective_error", 0 * points["objective"]).fillna(0)
    worst = points["objective"] + errors.where(points["objective"] >= points["bound"], -errors)
    ends = pd.DataFrame({"objective": worst, "bound": points["bound"]})
    spans = [Interval(row.min(), row.max()) for _, row in ends.iterrows()]
    slack = _NOISE * (1 + points["objective"].abs().max())
    evidence = _listed(points["objective"])
    if ends["bound"].isna().any():
        return Verdict(UNDECIDED, f"{evidence}; a point has no bound")
    fall = spans[0].minus(spans[-1])
    if fall.high <= slack or any(after.minus(before).low > slack for before, after in pairwise(spans)):
        return Verdict(NOT_SHOWN, evidence)
    if fall.low <= slack:
        return Verdict(UNDECIDED, f"{evidence}; the difference is within the gaps, so lower --gap")
    return Verdict(SHOWN, evidence)


def _objective_rises(points: pd.DataFrame) -> Verdict:
    return objective_falls(points[::-1])._replace(evidence=_listed(points["objective"]))


def _never_rises(points: pd.DataFrame) -> Verdict:
    first, last = (points[["objective", "bound"]].iloc[at] for at in (0, -1))
    slack = _NOISE * (1 + first.abs().max())
    if first.isna().any() or last.isna().any():
        return Verdict(UNDECIDED, "a point has no plan or no bound")
    rise = Interval(last.min(), last.max()).minus(Interval(first.min(), first.max()))
    answer = SHOWN if rise.high <= slack else NOT_SHOWN if rise.low > slack else UNDECIDED
    return Verdict(answer, _listed(points["objective"]))


def _trades_profit_for_cvar(points: pd.DataFrame) -> Verdict:
    first, last = points.iloc[0], points.iloc[-1]
    given_up, gained = first["expected_profit"] - last["expected_profit"], last["cvar"] - first["cvar"]
    evidence = f"expected profit {_listed(points['expected_profit'])}; CVaR {_listed(points['cvar'])}"
    # Plans that are only within their gaps can differ by this much with no trade at all.
    doubt = sum(abs(point["bound"] - point["objective"]) for point in (first, last))
    if given_up > 0 and last["risk.weight"] * gained > doubt + _NOISE:
        return Verdict(SHOWN, evidence)
    return Verdict(NOT_SHOWN if doubt <= _NOISE else UNDECIDED, evidence)


def _cycling_falls(points: pd.DataFrame) -> Verdict:
    discharged = points.filter(regex=r"^batteries\..*\.discharged_mwh$").sum(axis=1)
    falls = discharged.iloc[-1] < discharged.iloc[0] - _NOISE
    return Verdict(SHOWN if falls else NOT_SHOWN, f"MWh discharged {_listed(discharged)}")


def _cheaper_fleet_cycles_more(points: pd.DataFrame) -> Verdict:
    worn = points.iloc[-1]
    names = [column.removesuffix(".full_cycles") for column in points.filter(regex=r"\.full_cycles$")]
    used = [name for name in names if worn[f"{name}.discharged_mwh"] > _NOISE]
    if len(used) < 2:
        return Verdict(UNDECIDED, "fewer than two fleets are used, so their wear cannot be compared")
    rates = {name: worn[f"{name}.wear_cost"] / worn[f"{name}.discharged_mwh"] for name in used}
    cycles = {name: worn[f"{name}.full_cycles"] for name in sorted(used, key=rates.__getitem__)}
    evidence = "; ".join(
        f"{name.removeprefix('batteries.')} {count:.2f} cycles at {rates[name]:.2f} a MWh"
        for name, count in cycles.items()
    )
    ordered = all(cheap > dear + _NOISE for cheap, dear in pairwise(cycles.values()))
    return Verdict(SHOWN if ordered else NOT_SHOWN, evidence)


def _trade_leaves_regulation(points: pd.DataFrame) -> Verdict:
    shares = points.get("participation.regulation_share")
    if shares is None or shares.isna().any():
        return Verdict(UNDECIDED, "a point has no share of trade in regulation")
    falls = shares.iloc[-1] < shares.iloc[0] - _NOISE
    return Verdict(SHOWN if falls else NOT_SHOWN, f"regulation's share of traded energy {_listed(shares)}")


def _robust_costs_least(days: pd.DataFrame) -> Verdict:
    return _robust_is_least(days.groupby("strategy")["total_cost"].first())


def _robust_wears_least(days: pd.DataFrame) -> Verdict:
    """By the periods' means, as the paper counts wear."""
    return _robust_is_least(days.groupby("strategy")["wear_cost_of_means"].sum())


def _robust_is_least(by_strategy: pd.Series) -> Verdict:
    costs = by_strategy.sort_values()
    evidence = ", ".join(f"{strategy} {cost:,.0f}" for strategy, cost in costs.items())
    return Verdict(SHOWN if costs["rlabs"] < costs.drop("rlabs").min() else NOT_SHOWN, evidence)


def _robust_keeps_limits(days: pd.DataFrame) -> Verdict:
    unserved = days.loc[days["strategy"] == "rlabs", "unserved_mwh"]
    evidence = f"it ran into a limit on {(unserved > 0).sum()} of {len(unserved)} days"
    return Verdict(NOT_SHOWN if unserved.any() else SHOWN, evidence)


def _listed(values: Iterable[float]) -> str:
    return " -> ".join(f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}" for value in values)


def _heat(chemistry: str, fleets: dict[str, int]) -> Example:
    finding = Finding(f"Heat lowers the profit of a plant with {chemistry} batteries", objective_falls)
    return Example(f"temperature-{chemistry}", "vpp", {_HEAT: _TEMPERATURES}, [finding], fleets)


EXAMPLES = (
    Example(
        "frontier",
        "vpp",
        {"risk.weight": [0, 0.1, 0.2, 0.5, 1, 2]},
        [Finding("A higher risk weight gives up expected profit for CVaR", _trades_profit_for_cvar)],
    ),
    _heat("lead-acid", {_LEAD: 1000, _NIMH: 0}),
    _heat("nimh", {_LEAD: 0, _NIMH: 1000}),
    Example(
        "wear",
        "vpp",
        {"wear.model": ["none", "depth"]},
        [
            Finding("Pricing wear lowers profit", objective_falls),
            Finding("Pricing wear lowers cycling", _cycling_falls),
            Finding("The fleet that wears more cheaply is cycled more", _cheaper_fleet_cycles_more),
        ],
    ),
    Example(
        "throughput-cap",
        "throughput",
        {"lifetime.throughput_mwh": [12_000, 24_000, 36_000, 48_000, 60_000]},
        [Finding("A battery's value rises with its lifetime throughput", _objective_rises)],
    ),
    Example(
        "regulation",
        "throughput",
        {"market.regulation": [False, True]},
        [Finding("The regulation market raises a battery's value", _objective_rises)],
    ),
    Example(
        "price-uncertainty",
        "throughput",
        {"uncertainty.real_time": [0, 0.1, 0.2, 0.3, 0.4]},
        [
            Finding("Wider price intervals lower the guaranteed value", objective_falls),
            Finding("They move trade from regulation to the day-ahead market", _trade_leaves_regulation),
        ],
        {"market.regulation": True},
    ),
    Example(
        "reserve",
        "aggregated",
        {"market.deployment": ["none", "directional"]},
        [Finding("Selling reserve beside energy raises profit", _objective_rises)],
    ),
    Example(
        "deployment-uncertainty",
        "aggregated",
        {"uncertainty.deployment": [0, 0.1, 0.3, 0.5]},
        [Finding("Less certain deployment lowers the guaranteed profit", objective_falls)],
    ),
    Example(
        "wind-uncertainty",
        "aggregated",
        {"uncertainty.wind": [0, 0.1, 0.3, 0.5]},
        [Finding("Less certain wind lowers the guaranteed profit", objective_falls)],
    ),
    Example(
        "wind-backup",
        "aggregated",
        {"market.wind_backup": [False, True]},
        [Finding("Batteries that back up the wind raise the guaranteed profit", _objective_rises)],
    ),
    Example(
        "shiftable-demand",
        "balancing",
        {"demand.enabled": [False, True]},
        [Finding("Shiftable demand lowers the cost of balancing", objective_falls)],
        {"demand.compare": False},
    ),
    Example(
        "unsupplied-arrivals",
        "balancing",
        {"demand.enabled": [False, True]},
        [Finding("Shiftable demand lowers the cost if its arrivals need no supply", objective_falls)],
        {"demand.compare": False, "demand.arrivals_in_balance": False},
    ),
    Example(
        "backward-shifts",
        "balancing",
        {"demand.backward": [False, True]},
        [Finding("Forbidding shifts to earlier steps never lowers the cost", _never_rises)],
        # One scenario at the mean speed has no error to cover unless the forecast lags.
        {"demand.compare": False, "tree.leaves": 1, "wind.persistence": True},
    ),
    Example(
        "microgrid-month",
        "multimarket",
        {},
        [
            Finding("The robust schedule has the lowest monthly bill", _robust_costs_least),
            Finding("The robust schedule keeps the battery within its energy limits", _robust_keeps_limits),
            Finding("By period means, the robust schedule wears the battery least", _robust_wears_least),
        ],
    ),
)
