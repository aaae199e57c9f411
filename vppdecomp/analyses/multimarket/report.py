"""The figures of a `multimarket` run."""

from collections.abc import Mapping
from typing import Any

from vppdecomp.analyses.multimarket.backtest.page import microgrid_body
from vppdecomp.report import drawing as d
from vppdecomp.report.content import Answer, Chart, Section
from vppdecomp.report.outcomes import signed_parts
from vppdecomp.report.runs.robust import (
    RANGE_CAPTION,
    RobustReport,
    battery_axes,
    energy_range,
)
from vppdecomp.report.tables import frame_table
from vppdecomp.runs.result import Result
from vppdecomp.runs.study import Study

_BILL = ("energy_charge", "demand_charge", "wear_cost", "ancillary_revenue")


class MultimarketReport(RobustReport):
    meaning = "the day's cost at the worst load and PV"

    def sections(self, result: Result) -> list[Section]:
        settings, rows = result.summary["settings"], result.schedule
        battery = settings["battery"][0]
        figure, (power, energy) = d.panels(2)
        edges = battery_axes(power, energy, battery, len(rows), settings["horizon"]["step_hours"])
        setpoint = rows["setpoint_mw"]
        offers = (
            ("Regulation", d.SKY, setpoint - rows["regulation_mw"], setpoint + rows["regulation_mw"]),
            ("Reserve", d.ORANGE, setpoint - rows["reserve_mw"], setpoint),
        )
        for name, colour, low, high in offers:
            power.fill_between(
                edges, d.held(low), d.held(high), step="post", color=colour, alpha=0.6, lw=0, label=name
            )
        d.steps(power, edges, setpoint, "Set-point", color=d.INK)
        energy_range(energy, edges, rows, battery)
        energy.plot(
            edges, [battery["initial_mwh"], *rows["energy_mwh"]], color=d.GREEN, label="Nominal energy"
        )
        d.legend(figure)
        schedule = Chart(
            "schedule", "Dispatch and state of charge", f"Charging is above zero. {RANGE_CAPTION}", figure
        )
        figure, (axes,) = d.panels(height=2.4)
        edges = d.time_axis(axes, len(rows), settings["horizon"]["step_hours"])
        d.steps(axes, edges, rows["import_mw"] - rows["power_mw"], "Without the battery", color=d.GREY)
        d.steps(axes, edges, rows["import_mw"], "With it", color=d.BLUE)
        axes.set_ylabel("Import (MW)")
        d.legend(figure)
        imports = Chart(
            "import", "Import from the grid", "With load, PV and signals at their nominal values.", figure
        )
        tables = [
            frame_table("The schedule", rows, folded=True),
            frame_table("Uncertainty sets", result.sets, folded=True),
        ]
        return [Section("Schedule", [schedule, imports, *tables])]

    def items(self, summary: Mapping[str, Any]) -> dict[str, float]:
        return signed_parts({item: summary[item] for item in _BILL if item in summary}, summary["sense"])

    def backtest_body(self, study: Study) -> tuple[Answer, list[Section]]:
        return microgrid_body(study)
