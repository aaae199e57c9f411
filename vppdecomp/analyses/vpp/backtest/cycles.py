"""A battery's cycles, counted by rainflow (ASTM E1049), beside the wear that the model charged."""

import math

import numpy as np
import pandas as pd
import rainflow

from vppdecomp.arrays import Floats
from vppdecomp.assets.fleet import Fleet

# Solver noise is no cycle.
_LEAST_DEPTH = 1e-6


def count_cycles(fleet: Fleet, energy_mwh: Floats) -> pd.DataFrame:
    """The `count` of cycles at each `depth`, a share of the rated energy. Half cycles count 0.5."""
    levels = np.round(
        1000 * np.append(fleet.storage.initial_mwh, energy_mwh) / (fleet.count * fleet.rated_kwh), 6
    )
    # The library misses the last half cycle of a series that has only two points.
    counted = rainflow.count_cycles([*levels, levels[-1]], ndigits=6)
    table = pd.DataFrame(counted, columns=["depth", "count"], dtype=float)
    return table[table["depth"] > _LEAST_DEPTH].reset_index(drop=True)


def describe_cycles(fleet: Fleet, cycles: pd.DataFrame, celsius: float) -> dict[str, float]:
    """Each cycle is priced by its own depth."""
    depth, count = cycles["depth"].to_numpy(), cycles["count"].to_numpy()
    cycled_mwh = count * depth * fleet.count * fleet.rated_kwh / 1000
    priced = not fleet.missing_for_wear() and fleet.temperature_factor(celsius) > 0
    return {
        "rainflow_cycles": count.sum(),
        "equivalent_full_cycles": cycled_mwh.sum() / (fleet.storage.max_mwh - fleet.storage.min_mwh),
        "mean_depth": count @ depth / count.sum() if len(count) else math.nan,
        "rainflow_wear_cost": fleet.count * count @ fleet.cycle_cost(depth, celsius) if priced else math.nan,
    }
