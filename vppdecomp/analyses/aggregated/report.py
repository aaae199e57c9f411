"""The figures of an `aggregated` run."""

from vppdecomp.report import drawing as d
from vppdecomp.report.content import Chart, Section
from vppdecomp.report.runs.robust import (
    RANGE_CAPTION,
    RobustReport,
    battery_axes,
    bid_table,
    energy_range,
    price_chart,
)
from vppdecomp.runs.result import Result


class AggregatedReport(RobustReport):
    meaning = "worst-case profit"

    def sections(self, result: Result) -> list[Section]:
        bids, hours = result.bids, result.summary["settings"]["horizon"]["step_hours"]
        figure, (axes,) = d.panels()
        edges = d.time_axis(axes, len(bids), hours)
        layers = [("Sale", d.BLUE, bids["sell_mw"]), ("Reserve", d.SKY, bids["reserve_mw"])]
        d.stacked(axes, edges, [*layers, ("Purchase", d.RED, -bids["buy_mw"])])
        d.steps(axes, edges, bids["net_mw"], "Net energy bid", color=d.INK)
        axes.set_ylabel("Power (MW)")
        d.legend(figure)
        chart = Chart("bids", "The portfolio's bids", "The sum over all assets.", figure)
        return [
            Section("Bids", [chart, *price_chart(result), bid_table(bids)]),
            Section("Dispatch", [*_reserve_batteries(result, hours), *_wind(result, hours)]),
        ]


def _reserve_batteries(result: Result, hours: float) -> list[Chart]:
    batteries, cut = d.first_few(result.summary["settings"]["battery"], "batteries")
    if not batteries:
        return []
    figure, found = d.panels(2 * len(batteries), height=2.5)
    for battery, power, energy in zip(batteries, found[::2], found[1::2], strict=True):
        rows = result.batteries[result.batteries["battery"] == battery["name"]]
        edges = battery_axes(power, energy, battery, len(rows), hours)
        layers = [
            ("Sale", d.BLUE, rows["sell_mw"]),
            ("Reserve while discharging", d.SKY, rows["discharging_reserve_mw"]),
            ("Purchase", d.RED, -rows["buy_mw"]),
            ("Reserve while charging", d.ORANGE, -rows["charging_reserve_mw"]),
        ]
        d.stacked(power, edges, layers)
        energy_range(energy, edges, rows, battery)
    d.legend(figure)
    return [Chart("schedule", "Dispatch and state of charge", RANGE_CAPTION + cut, figure)]


def _wind(result: Result, hours: float) -> list[Chart]:
    table = result.wind
    farms, cut = d.first_few(list(table["farm"].unique()), "farms")
    if not farms:
        return []
    figure, found = d.panels(len(farms), height=2.5)
    for axes, farm in zip(found, farms, strict=True):
        rows = table[table["farm"] == farm]
        expected = result.case.inputs["real_time"][f"wind {farm}"]
        steps = d.time_axis(axes, len(expected), hours * len(rows) / len(expected))
        d.steps(axes, steps, expected, "Expected output", color=d.GREY, lw=0.8)
        edges = d.time_axis(axes, len(rows), hours)
        d.stacked(axes, edges, [("Bid", d.BLUE, rows["bid_mw"]), ("Reserve", d.SKY, rows["reserve_mw"])])
        d.steps(axes, edges, rows["firm_mw"], "Firm output", color=d.INK, lw=1.2)
        axes.set(title=d.label(farm), ylabel="Power (MW)")
    d.legend(figure)
    caption = "Firm output is what a farm has all through a period, in every outcome."
    caption += (
        " Batteries back up any offer above it." if "backup" in result.tables else " It offers no more."
    )
    return [Chart("wind", "Wind", caption + cut, figure)]
