"""The figures of a `throughput` run."""

from vppdecomp.report import drawing as d
from vppdecomp.report.content import Chart, Section
from vppdecomp.report.runs.robust import RobustReport, battery_axes, bid_table, price_chart
from vppdecomp.runs.result import Result


class ThroughputReport(RobustReport):
    meaning = "worst-case present value over the life"

    def sections(self, result: Result) -> list[Section]:
        settings = result.summary["settings"]
        batteries, cut = d.first_few(settings["battery"], "batteries")
        figure, found = d.panels(2 * len(batteries), height=2.7)
        for battery, power, energy in zip(batteries, found[::2], found[1::2], strict=True):
            rows = result.schedule[result.schedule["battery"] == battery["name"]]
            edges = battery_axes(
                power, energy, battery, len(rows), settings["horizon"]["real_time_minutes"] / 60
            )
            layers = [
                ("Day-ahead sale", d.BLUE, rows["sell_mw"]),
                ("Regulation up", d.SKY, rows["up_mw"]),
                ("Day-ahead purchase", d.RED, -rows["buy_mw"]),
                ("Regulation down", d.ORANGE, -rows["down_mw"]),
            ]
            d.stacked(power, edges, layers)
            energy.plot(edges, [battery["initial_mwh"], *rows["energy_mwh"]], color=d.GREEN)
            d.limits(
                energy,
                battery["min_mwh"],
                result.summary["assets"][battery["name"]]["last_year_capacity_mwh"],
            )
        d.legend(figure)
        caption = f"Discharge is above zero. The upper limit is the capacity left in the last year.{cut}"
        schedule = Chart("schedule", "Dispatch and state of charge", caption, figure)
        return [Section("Schedule", [schedule, *price_chart(result), bid_table(result.bids)])]
