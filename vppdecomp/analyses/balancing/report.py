"""The figures of a `balancing` run."""

import numpy as np

from vppdecomp.report import drawing as d
from vppdecomp.report.content import Chart, Section
from vppdecomp.report.model_report import ModelReport
from vppdecomp.report.runs.scenarios import StoredSchedules
from vppdecomp.report.runs.tree import tree_chart
from vppdecomp.report.wording import money_unit
from vppdecomp.runs.result import Result


class BalancingReport(ModelReport):
    def sections(self, result: Result) -> list[Section]:
        settings = result.summary["settings"]
        schedules = StoredSchedules(result, settings["horizon"]["step_minutes"] / 60)
        limits = {
            battery["name"]: (battery["min_kwh"], battery["max_kwh"]) for battery in settings["battery"]
        }
        dispatch = [_mean_dispatch(schedules), _spread(schedules), *schedules.stored_energy("kWh", limits)]
        if "objective_error" in result.summary:
            return [
                Section("Dispatch", [*dispatch, *_shifts(schedules)]),
                Section("Paths", [_inputs(schedules)]),
            ]
        nodes = schedules.grid("node").T.astype(np.int64)
        tree = tree_chart(np.vstack([np.zeros_like(nodes[0]), nodes]), "Steps whose wind is known")
        return [
            Section("Dispatch", [*dispatch, *_shifts(schedules)]),
            Section("Scenarios", [_inputs(schedules), *([tree] if nodes.shape[1] > 1 else [])]),
        ]


def _inputs(schedules: StoredSchedules) -> Chart:
    result = schedules.result
    steps = result.case.inputs["steps"]
    shown = {
        "Mean wind speed (m/s)": steps["mean_speed"],
        "Speed deviation (m/s)": steps["speed_deviation"],
        "Forecast power (kW)": steps["forecast_kw"],
        "Expected error (kW)": schedules.mean("error_kw"),
        "Shiftable demand (kW)": steps["shiftable_kw"],
        f"Price ({d.label(money_unit(result.summary))}/MWh)": steps["price"],
    }
    figure, found = d.panels(len(shown), columns=2, height=2.2)
    for axes, (axis, values) in zip(found, shown.items(), strict=True):
        d.steps(axes, d.time_axis(axes, len(steps), schedules.step_hours), values, color=d.BLUE)
        axes.set_ylabel(axis)
    caption = (
        "The expected error is the tree's mean wind power less the forecast. The plan knows it in advance."
    )
    return Chart("inputs", "Wind, demand and price", caption, figure)


def _mean_dispatch(schedules: StoredSchedules) -> Chart:
    figure, (axes,) = d.panels(height=3.2)
    mean = schedules.mean
    layers = [
        ("Discharge", d.GREEN, mean("discharge_kw")),
        ("Postponed demand", d.BLUE, mean("postponed_kw")),
        ("Backup", d.RED, mean("backup_kw")),
        ("Charge", d.PURPLE, -mean("charge_kw")),
        ("Arriving demand", d.SKY, -mean("arriving_kw")),
        ("Spill", d.GREY, -mean("spill_kw")),
    ]
    d.stacked(axes, d.time_axis(axes, len(layers[0][2]), schedules.step_hours), layers)
    axes.set_ylabel("Power (kW)")
    d.legend(figure)
    caption = (
        "Means over scenarios. What covers a shortfall of wind is above zero, and what takes a surplus below."
    )
    return Chart("dispatch", "Expected dispatch", caption, figure)


def _spread(schedules: StoredSchedules) -> Chart:
    grid = schedules.grid
    flows = {
        "Wind: actual less forecast": grid("error_kw"),
        "Batteries: discharge less charge": grid("discharge_kw") - grid("charge_kw"),
        "Demand: postponed less arriving": grid("postponed_kw") - grid("arriving_kw"),
        "Backup less spill": grid("backup_kw") - grid("spill_kw"),
    }
    return Chart(
        "dispatch-bands", "Dispatch over scenarios", d.BANDS, schedules.band_panels(flows, "Power (kW)")
    )


def _shifts(schedules: StoredSchedules) -> list[Chart]:
    moved = schedules.result.expected_shifts
    if moved.empty:
        return []
    periods = schedules.result.schedules["period"].nunique()
    grid = np.full((periods, periods), np.nan)
    grid[moved["from_period"], moved["to_period"]] = moved["kw"]
    figure, (axes,) = d.panels(height=3.6)
    end = 60 * schedules.step_hours * periods
    extent = (0, end, 0, end)
    image = axes.imshow(
        grid, origin="lower", extent=extent, aspect="auto", cmap="Blues", interpolation="nearest"
    )
    axes.axline((0, 0), slope=1, color=d.GREY, lw=0.8)
    axes.set(xlabel="Moved to (min from the start)", ylabel="Moved from (min from the start)")
    figure.colorbar(image, label="Expected demand moved (kW)")
    return [Chart("shifts", "Where demand goes", "Demand to the right of the diagonal is postponed.", figure)]
