"""Schedules that differ by scenario, drawn as bands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vppdecomp.arrays import Floats
from vppdecomp.report import drawing as d
from vppdecomp.report.content import Chart
from vppdecomp.runs.result import Result


class NotKeptError(Exception):
    """The run was stored with `--keep brief`, and so has no schedules."""


@dataclass(frozen=True)
class StoredSchedules:
    result: Result
    step_hours: float
    clock: Sequence[str] = ()
    """The time of day at each edge of the periods, if it is known."""

    def time_axis(self, axes: Axes, periods: int) -> Floats:
        return d.time_axis(axes, periods, self.step_hours, self.clock)

    @property
    def are_kept(self) -> bool:
        return "schedules" in self.result.tables

    @property
    def weights(self) -> Floats:
        return self.result.scenarios.sort_values("scenario")["probability"].to_numpy(dtype=float)

    def grid(self, column: str, table: pd.DataFrame | None = None) -> Floats:
        """By scenario and period."""
        if not self.are_kept:
            raise NotKeptError
        rows = (self.result.schedules if table is None else table)[["scenario", "period", column]]
        values = rows.sort_values(["scenario", "period"])[column].to_numpy(dtype=float)
        return values.reshape(len(self.result.scenarios), -1)

    def mean(self, column: str) -> Floats:
        return self.weights @ self.grid(column)

    def band_panels(self, grids: Mapping[str, Floats], axis: str) -> Figure:
        """A panel for each title."""
        figure, found = d.panels(len(grids), height=2.4)
        for axes, (title, grid), colour in zip(found, grids.items(), d.COLOURS, strict=False):
            d.bands(axes, self.time_axis(axes, grid.shape[1]), grid, self.weights, colour)
            axes.set(title=title, ylabel=axis)
        return figure

    def stored_energy(self, unit: str, limits: Mapping[str, tuple[float, float]]) -> list[Chart]:
        table = self.result.batteries
        names, cut = d.first_few(list(table["battery"].unique()), "batteries")
        if not names:
            return []
        figure, found = d.panels(len(names), height=2.6)
        for axes, name in zip(found, names, strict=True):
            grid = self.grid(f"energy_{unit.lower()}", table[table["battery"] == name])
            edges = self.time_axis(axes, grid.shape[1])
            d.bands(axes, edges, grid, self.weights, d.GREEN, levels=True)
            d.limits(axes, *limits[name])
            axes.set(title=d.label(name), ylabel=f"Stored energy ({unit})")
        return [
            Chart("state-of-charge", "State of charge", f"{d.BANDS} Dashed lines are limits.{cut}", figure)
        ]
