"""What the pages of robust models share. Each has one schedule that must hold in every outcome."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from vppdecomp.arrays import Floats
from vppdecomp.report import drawing as d
from vppdecomp.report.content import Chart, ReportTable
from vppdecomp.report.model_report import ModelReport
from vppdecomp.report.tables import frame_table
from vppdecomp.report.wording import money_unit, words
from vppdecomp.runs.result import Result

_MARKETS = ("day_ahead", "real_time", "regulation")
RANGE_CAPTION = "Whatever happens inside the uncertainty set, the stored energy stays in the band."


class RobustReport(ModelReport):
    has_scenarios = False

    def parts(self, summary: Mapping[str, Any]) -> dict[str, float]:
        found = self.items(summary)
        is_whole = abs(sum(found.values()) - summary["objective"]) <= 1e-6 * (1 + abs(summary["objective"]))
        return found if is_whole else {}

    def items(self, summary: Mapping[str, Any]) -> dict[str, float]:
        """By default, each asset's profit by market."""
        return {
            f"{name}: {words(market)}": figures[market]
            for name, figures in summary.get("assets", {}).items()
            for market in _MARKETS
            if figures.get(market)
        }


def battery_axes(power: Axes, energy: Axes, battery: Mapping[str, Any], periods: int, hours: float) -> Floats:
    power.set(title=d.label(battery["name"]), ylabel="Power (MW)")
    energy.set_ylabel("Stored energy (MWh)")
    d.time_axis(power, periods, hours)
    return d.time_axis(energy, periods, hours)


def energy_range(axes: Axes, edges: Floats, rows: pd.DataFrame, battery: Mapping[str, Any]) -> None:
    low, high = ([battery["initial_mwh"], *rows[column]] for column in ("lowest_mwh", "highest_mwh"))
    axes.fill_between(
        edges, low, high, facecolor=(d.GREEN, 0.25), edgecolor=d.GREEN, lw=0.8, label="Energy range"
    )
    d.limits(axes, battery["min_mwh"], battery["max_mwh"])


def price_chart(result: Result) -> list[Chart]:
    inputs, horizon = result.case.inputs, result.summary["settings"]["horizon"]
    figure, (axes,) = d.panels(height=2.4)
    periods = len(inputs["day_ahead"])
    for grid, width in (("real_time", 0.8), ("day_ahead", 1.6)):
        table = inputs.get(grid, pd.DataFrame())
        for name in (name for name in table if not name.startswith("wind")):
            edges = d.time_axis(axes, len(table), horizon["step_hours"] * periods / len(table))
            d.steps(axes, edges, table[name], words(name), lw=width)
    axes.set_ylabel(f"Price ({d.label(money_unit(result.summary))}/MWh)")
    d.legend(figure)
    return [Chart("prices", "Prices", "Nominal values. A price of capacity is for each MW and hour.", figure)]


def bid_table(bids: pd.DataFrame) -> ReportTable:
    return frame_table("The bids, as in bids.csv", bids, folded=True)
