"""The page of a microgrid's backtest."""

from vppdecomp.report import drawing as d
from vppdecomp.report.content import Answer, Card, Chart, Section
from vppdecomp.report.studies.backtest import by_day, draw_days
from vppdecomp.report.tables import figure_tables, frame_table
from vppdecomp.report.wording import amount, capital, counted, money_unit, words
from vppdecomp.runs.study import Study

_COLOURS = {"rlabs": d.BLUE, "deterministic": d.RED, "rule": d.GREY}


def microgrid_body(study: Study) -> tuple[Answer, list[Section]]:
    days, currency = study.days, study.summary["currency"]
    bill = study.tables["summary"]
    figures, totals = study.figures, study.figures["total_cost"]
    cards = [
        Card(capital(words(name)), amount(total, currency), "total bill") for name, total in totals.items()
    ]
    verdict = (
        f"Over {counted(figures['days'], 'day')} from {figures['first_day']}, the cheapest strategy was "
        f"{words(figures['cheapest'])}, with a bill of {amount(totals[figures['cheapest']], currency)}."
    )
    cards.append(Card("RLABS hit a limit on", counted(figures["rlabs"]["days_with_a_breach"], "day")))
    limits = figure_tables(figures["rlabs"], currency, "RLABS and the battery's limits")
    unit = d.label(money_unit(study.summary))
    figure, found = d.panels(4, height=2.4)
    shown = {
        "energy_charge": f"Energy charge ({unit})",
        "ancillary_revenue": f"Ancillary revenue ({unit})",
        "peak_mw": "Peak import (MW)",
        "lowest_mwh": "Lowest stored energy (MWh)",
    }
    for axes, (column, axis) in zip(found, shown.items(), strict=True):
        draw_days(axes, by_day(days, column), axis, _COLOURS)
    d.legend(figure)
    daily = Chart("days", "Day by day", "Each schedule is settled on that day's signals.", figure)
    return Answer(verdict, cards), [
        Section(
            "The bill",
            [frame_table(f"By strategy, in {unit}", bill), *limits],
        ),
        Section("Days", [daily, frame_table("Each day", days, currency, folded=True)]),
    ]
