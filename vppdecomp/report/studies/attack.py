"""The page of `evaluate` for a robust run, which attacks the plan."""

import numpy as np
import pandas as pd

from vppdecomp.report import drawing as d
from vppdecomp.report.content import Answer, Block, Card, Chart, Section
from vppdecomp.report.tables import figure_tables, frame_table
from vppdecomp.report.wording import capital, cell, heading, money_unit, outcome_name, words
from vppdecomp.results.study import Study

_MOST_CARDS = 4


def body(study: Study) -> tuple[Answer, list[Section]]:
    margins, currency = study.tables["summary"], study.summary["currency"]
    figures = {key: value for key, value in study.figures.items() if not isinstance(value, dict | list)}
    cards = [Card(heading(key, currency), cell(value, key)) for key, value in figures.items()]
    is_breached = bool((margins.select_dtypes("number") < -1e-5).any(axis=None))
    verdict = next(
        iter(study.summary["notes"]), "The plan was attacked with its worst case and with samples."
    )
    limits: list[Block] = [frame_table("Room left under each limit; below zero is a breach", margins)]
    outcomes: list[Block] = [*_outcomes(study), *figure_tables(study.figures, currency)]
    outcomes.append(frame_table("Each outcome", study.outcomes, currency, folded=True))
    answer = Answer(verdict, cards[:_MOST_CARDS], "caution" if is_breached else "good")
    return answer, [Section("Limits", [*limits, *_energy(study.energy)]), Section("Outcomes", outcomes)]


def _energy(table: pd.DataFrame) -> list[Chart]:
    names, cut = d.first_few(list(table["asset"].unique()), "batteries")
    if not names:
        return []
    figure, found = d.panels(len(names), height=2.8)
    for axes, name in zip(found, names, strict=True):
        rows = table[table["asset"] == name]
        hours = rows["hour"]
        d.time_axis(axes, int(np.ceil(max(hours.max(), 5))), 1.0)
        axes.fill_between(
            hours,
            rows["lowest_mwh"],
            rows["highest_mwh"],
            color=d.GREEN,
            alpha=0.25,
            lw=0,
            label="Worst cases",
        )
        axes.plot(hours, rows["nominal_mwh"], color=d.GREEN, label="Nominal")
        if "replay_mwh" in rows:
            axes.plot(hours, rows["replay_mwh"], color=d.RED, lw=1.2, label="Replay")
        d.limits(axes, rows["min_mwh"].iloc[0], rows["max_mwh"].iloc[0])
        axes.set(title=d.label(name), ylabel="Stored energy (MWh)")
    d.legend(figure)
    return [
        Chart("state-of-charge", "State of charge", f"The band holds every outcome in the set.{cut}", figure)
    ]


def _outcomes(study: Study) -> list[Chart]:
    """A kind with many outcomes is a histogram, and one with few is a line for each."""
    figure, (axes,) = d.panels()
    outcomes = study.outcomes.dropna(subset="value")
    many = outcomes.groupby("kind")["value"].transform("size") > len(d.COLOURS) - 1
    if many.any():
        values = outcomes["value"][many].round(6)
        counts, bins = np.histogram(values, 30)
        axes.stairs(counts, bins, fill=True, color=d.BLUE, alpha=0.45, label="Samples")
    for row, colour in zip(outcomes[~many].itertuples(), d.COLOURS[1:], strict=False):
        axes.axvline(row.value, color=colour, label=f"{d.label(capital(words(row.name)))} {cell(row.value)}")
    name = outcome_name(study.summary)
    axes.set(xlabel=f"{capital(name)} ({d.label(money_unit(study.summary))})", ylabel="Samples")
    d.legend(figure)
    caption = "No outcome inside the uncertainty set may be worse than the worst case."
    return [Chart("outcomes", f"{capital(name)} under attack", caption, figure)]
