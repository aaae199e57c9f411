"""Fan charts of a policy's states, for models whose only table of decisions is `variables`."""

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from vppdecomp.report import drawing as d
from vppdecomp.report.content import Chart
from vppdecomp.runs.result import Result


def state_fans(result: Result) -> list[Chart]:
    if "variables" not in result.tables or result.states.empty:
        return []
    states = result.states[~result.states["name"].str.contains(r"@\d+$")].astype({"name": str})
    # A module's state keeps its name from stage to stage. In SMPS only its place does.
    keeps_names = states["name"].duplicated().any() or states["stage"].nunique() == 1
    states = states.assign(series=states["name"] if keeps_names else states.groupby("stage").cumcount())
    variables = result.variables[result.variables["variable"].isin(states["name"])].astype({"variable": str})
    rows = variables.merge(states, left_on=["stage", "variable"], right_on=["stage", "name"])
    grids = {
        _title(own["name"]): own.pivot(index="scenario", columns="stage", values="value")
        for _, own in rows.groupby("series", sort=False)
    }
    varying = [title for title, grid in grids.items() if np.ptp(grid.to_numpy()) > 0] or list(grids)
    titles, cut = d.first_few(varying, "states")
    figure, found = d.panels(len(titles), height=2.4)
    weights = result.scenarios.set_index("scenario")["probability"]
    for axes, title in zip(found, titles, strict=True):
        grid = grids[title]
        stages = np.append(0, grid.columns)
        d.bands(axes, stages, grid.to_numpy(), weights[grid.index].to_numpy(), d.GREEN, levels=True)
        axes.set(title=d.label(title), xlabel="Stage")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return [Chart("states", "States", f"What each stage hands on to the next. {d.BANDS}{cut}", figure)]


def _title(names: pd.Series) -> str:
    first, last = names.iloc[0], names.iloc[-1]
    return first if first == last else f"{first} to {last}"
