"""The page of a plant's backtest."""

import numpy as np
import pandas as pd

from vppdecomp.report import drawing as d
from vppdecomp.report.content import Answer, Block, Card, Chart, Section
from vppdecomp.report.outcomes import breakdown, signed_parts
from vppdecomp.report.studies.backtest import by_day, draw_days
from vppdecomp.report.tables import frame_table
from vppdecomp.report.wording import amount, capital, counted, money_unit, percent, span, words
from vppdecomp.runs.study import Study

_COLOURS = {"stochastic": d.BLUE, "mean_forecast": d.RED, "perfect_foresight": d.GREY}


def plant_body(study: Study) -> tuple[Answer, list[Section]]:
    totals, currency = study.tables["summary"], study.summary["currency"]
    own = totals.set_index("strategy").loc["stochastic"]
    parts = signed_parts({key: own[key] for key in own.index if key.endswith(("_cost", "_revenue"))}, "max")
    profit: list[Block] = [
        _profit(study),
        frame_table("By strategy", totals[["strategy", "profit", "share_of_perfect", "worst_day"]], currency),
        breakdown(parts, "Profit of the stochastic bids", study.summary),
        frame_table("Parts of each strategy's profit", totals, currency, folded=True),
        frame_table("Each day", study.days, currency, folded=True),
    ]
    wear: list[Block] = [
        *_rainflow(study.rainflow),
        frame_table("Counted and modelled wear", study.cycles, currency),
    ]
    return _plant_answer(study), [
        Section("Profit", profit),
        Section("Batteries", wear if len(study.cycles) else []),
    ]


def _plant_answer(study: Study) -> Answer:
    figures, unit = study.figures, study.summary["currency"]
    gain, days = figures["daily_gain_over_mean_forecast"], figures["days"]
    cards = [
        Card(capital(words(name)), amount(total, unit), "profit") for name, total in figures["profit"].items()
    ]
    cards.append(Card("Largest gap", percent(figures["largest_gap"]), "of any solve; each plan was audited"))
    is_clear = None not in gain.values() and (gain["low"] > 0 or gain["high"] < 0)
    verdict = (
        f"Over {counted(days, 'day')} from {figures['first_day']}, stochastic bids earned "
        f"{amount(abs(gain['mean']), unit)} a day {'more' if gain['mean'] >= 0 else 'less'} than bids on the "
        f"mean forecast ({percent(figures['confidence'])} confidence interval of the gain: {span(gain, unit)})."
    )
    return Answer(verdict + " So few days do not tell the two apart." * (not is_clear), cards)


def _profit(study: Study) -> Chart:
    unit = d.label(money_unit(study.summary))
    profits = by_day(study.days, "profit")
    figure, (daily, ahead) = d.panels(2)
    draw_days(daily, profits, f"Profit a day ({unit})", _COLOURS)
    draw_days(
        ahead, profits.sub(profits["mean_forecast"], axis=0).cumsum(), f"Lead so far ({unit})", _COLOURS
    )
    d.legend(figure)
    caption = (
        "Settled on what happened. The lead is the running sum of profit less that of the mean forecast."
    )
    return Chart("daily-profit", "Profit day by day", caption, figure)


def _rainflow(counted_cycles: pd.DataFrame) -> list[Chart]:
    names, cut = d.first_few(list(counted_cycles["battery"].unique()), "batteries")
    if not names:
        return []
    figure, found = d.panels(len(names), height=2.6)
    bins, strategies = np.linspace(0, 100, 11), list(counted_cycles["strategy"].unique())
    width = 9 / len(strategies)
    for axes, name in zip(found, names, strict=True):
        for strategy, cycles in counted_cycles[counted_cycles["battery"] == name].groupby(
            "strategy", sort=False
        ):
            counts = np.histogram(100 * cycles["depth"].round(6), bins, weights=cycles["count"])[0]
            lefts = bins[:-1] + 0.5 + strategies.index(strategy) * width
            axes.bar(
                lefts, counts, width, align="edge", color=_COLOURS[strategy], label=capital(words(strategy))
            )
        axes.set(title=d.label(name), xlabel="Depth (% of rated energy)", ylabel="Cycles", xlim=(0, 100))
    d.legend(figure)
    return [Chart("rainflow", "Cycles by depth", f"Counted by rainflow over the whole period.{cut}", figure)]
