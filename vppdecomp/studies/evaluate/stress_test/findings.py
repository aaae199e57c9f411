"""A stress test's trials as tables, figures and a verdict."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vppdecomp.models.case import Case
from vppdecomp.studies.evaluate.stress_test.target import Limit, Realisation, Replay, Target
from vppdecomp.studies.running import Findings

TOLERANCE = 1e-6
_IN_SET = ("nominal", "worst", "best", "optimised", "extreme", "random")
_KINDS_OF_COLUMN = {
    "worst_margin": _IN_SET,
    "sampled_margin": ("extreme", "random"),
    "swing_margin": ("swing",),
    "replay_margin": ("replay",),
}


class StressTrial(NamedTuple):
    kind: str
    name: str
    replay: Replay

    @property
    def least_margin(self) -> float:
        return _tidy(min(self.replay.margins.values()))


def findings(
    case: Case,
    target: Target,
    promised: float,
    trials: Sequence[StressTrial],
    worst: Realisation,
    departures: Mapping[str, str | None],
) -> Findings:
    """`departures` says for each of the user's series where it left its set."""
    margins, inside = _margins(trials), not any(departures.values())
    outcomes = pd.DataFrame(
        [(t.kind, t.name, t.replay.value, t.least_margin, inside or t.kind != "replay") for t in trials],
        columns=["kind", "name", "value", "least_margin", "inside_set"],
    )
    figures = _figures(case, promised, outcomes)
    if "replay" in figures:
        figures["replay"]["series_inside_set"] = {name: place is None for name, place in departures.items()}
    uncertain = {
        name: values
        for name, values in worst.items()
        if np.any(target.sets[name].lower < target.sets[name].upper)
    }
    rows = [(name, step, value) for name, values in uncertain.items() for step, value in enumerate(values)]
    tables = {
        "summary": margins,
        "outcomes": outcomes,
        "energy": _energy(target, trials),
        "worst_case": pd.DataFrame(rows, columns=["series", "step", "value"]),
    }
    return Findings(figures, tables, list(_verdict(case, figures, margins, departures)))


def _tidy(margin: float) -> float:
    """A limit that binds shows as 0, whichever side the rounding errors fell."""
    return 0.0 if abs(margin) <= TOLERANCE else float(margin)


def _margins(trials: Sequence[StressTrial]) -> pd.DataFrame:
    limits = list(trials[0].replay.margins)
    table = pd.DataFrame(limits, columns=list(Limit._fields))
    for column, kinds in _KINDS_OF_COLUMN.items():
        if chosen := [trial.replay.margins for trial in trials if trial.kind in kinds]:
            table[column] = [_tidy(min(margins[limit] for margins in chosen)) for limit in limits]
    return table


def _figures(case: Case, promised: float, outcomes: pd.DataFrame) -> dict[str, Any]:
    first = outcomes.drop_duplicates("kind").set_index("kind")
    sampled = outcomes[outcomes["kind"].isin(_KINDS_OF_COLUMN["sampled_margin"])]
    worst = float(first.loc["worst", "value"])
    slack = worst - promised if case.model.sense == "max" else promised - worst
    kept = slack >= -1e-7 * (1 + abs(promised))
    within = bool((outcomes.loc[outcomes["kind"].isin(_IN_SET), "least_margin"] >= 0).all())
    figures: dict[str, Any] = {
        "guarantee_holds": kept and within,
        "limits_hold": within,
        "promise_holds": kept,
        "promised": promised,
        "worst": worst,
        "nominal": first.loc["nominal", "value"],
        "best": first.loc["best", "value"],
        "sampled": {
            "count": len(sampled),
            "breaches": int((sampled["least_margin"] < 0).sum()),
            "low": sampled["value"].min(),
            "mean": sampled["value"].mean(),
            "high": sampled["value"].max(),
        },
    }
    if "replay" in first.index:
        value, margin, inside = first.loc["replay", ["value", "least_margin", "inside_set"]]
        figures["replay"] = {"value": value, "limits_hold": bool(margin >= 0), "inside_set": bool(inside)}
    return figures


def _energy(target: Target, trials: Sequence[StressTrial]) -> pd.DataFrame:
    parts = []
    for name, storage in target.storages.items():
        paths = np.array([trial.replay.energy[name] for trial in trials if trial.kind in _IN_SET])
        steps = paths.shape[1]
        columns = {
            "asset": name,
            "hour": np.arange(1, steps + 1) * target.hours / steps,
            "min_mwh": storage.min_mwh,
            "max_mwh": storage.max_mwh,
            "nominal_mwh": paths[0],
            "lowest_mwh": paths.min(axis=0),
            "highest_mwh": paths.max(axis=0),
        }
        if trials[-1].kind == "replay":
            columns["replay_mwh"] = trials[-1].replay.energy[name]
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["asset", "hour"])


def _breaches(margins: pd.DataFrame, column: str) -> str:
    passed = margins[margins[column] < 0]
    return ", ".join(
        f"{row['limit']} of {row['asset']} by {-row[column]:.4g} {row['unit']}"
        for _, row in passed.iterrows()
    )


def _verdict(
    case: Case, figures: Mapping[str, Any], margins: pd.DataFrame, departures: Mapping[str, str | None]
) -> Iterator[str]:
    if figures["limits_hold"]:
        yield "Every limit holds for every realisation in the set."
    else:
        yield f"Realisations in the set break limits: {_breaches(margins, 'worst_margin')}."
    worst, promised = f"{figures['worst']:,.2f}", f"{figures['promised']:,.2f}"
    relation = (
        "equals" if worst == promised else "is better than" if figures["promise_holds"] else "is worse than"
    )
    yield f"The worst value found, {worst}, {relation} the run's objective, {promised}."
    if "swing_margin" in margins and (swung := _breaches(margins, "swing_margin")):
        fix = (
            ""
            if case.settings.market.cover_swings
            else " Solve with market.cover_swings = true to rule that out."
        )
        yield f"A signal that swings inside periods, with its means in the set, can pass {swung}.{fix}"
    if "replay" not in figures:
        return
    passed = _breaches(margins, "replay_margin")
    yield f"Your series pass {passed}." if passed else "Your series break no limit."
    if inside := [name for name, place in departures.items() if place is None]:
        yield f"Inside the set: {', '.join(inside)}."
    yield from (f"Your series {name} leaves the set: {place}." for name, place in departures.items() if place)
