"""From the `[scenarios]` table of a case to tables of series and the leaves that combine them."""

import numpy as np
import pandas as pd

from vppdecomp.cases.sources import Sources
from vppdecomp.errors import Faults
from vppdecomp.scenarios.settings import ScenarioSettings

SERIES = ("price", "wind", "pv")


def build_scenarios(
    settings: ScenarioSettings, sources: Sources, periods: int | None, step_hours: float
) -> dict[str, pd.DataFrame]:
    """Tables `price`, `wind` and `pv` (periods by named columns), and `leaves`.

    `leaves` has a row for each scenario, sorted by `price`: the column positions `price`, `wind` and `pv`, and a
    positive `probability`. Every price column has a leaf. An absent source is one column of zeros named `none`.
    """
    faults, tables = Faults(), {}
    for name in SERIES:
        if (source := getattr(settings, name)) is not None:
            with faults.collect():
                quantity = "price" if name == "price" else "power"
                tables[name] = sources.scenario_table(
                    source, f"scenarios.{name}", quantity, step_minutes=60 * step_hours, periods=periods
                )
                periods = len(tables[name])
    faults.raise_any()
    tables = {name: tables.get(name, pd.DataFrame({"none": np.zeros(periods)})) for name in SERIES}
    positions = np.indices([table.shape[1] for table in tables.values()]).reshape(3, -1)
    leaves = pd.DataFrame(dict(zip(SERIES, positions, strict=True)))
    probability = np.ones(len(leaves))
    for name in SERIES:
        if (weights := getattr(settings.weights, name)) is not None:
            listed = [weights[column] for column in tables[name]] if isinstance(weights, dict) else weights
            probability *= np.array(listed)[leaves[name]]
    return tables | {"leaves": leaves.assign(probability=probability / probability.sum())}
