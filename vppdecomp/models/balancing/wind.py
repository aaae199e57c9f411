"""The tree of wind speeds, and the fit of their distribution to measurements."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from vppdecomp.arrays import Floats
from vppdecomp.assets.turbine import Turbine
from vppdecomp.models.balancing.settings import TreeSize
from vppdecomp.scenarios.branching import reduce_stages
from vppdecomp.scenarios.trees import PathTree, even_growth

SIGMAS = np.arange(-3.0, 4.0)
CHANCES = np.diff([0, *((1 + math.erf((k + 0.5) / math.sqrt(2))) / 2 for k in SIGMAS[:-1]), 1])
"""Of each of `SIGMAS`: the normal distribution, split at the half-sigmas."""


class WindLaw(NamedTuple):
    """The wind before reduction."""

    speeds: Floats
    """By step and outcome."""
    probabilities: Floats
    mean: Floats
    deviation: Floats
    independent: bool
    """Whether each step draws its outcome anew. If not, an outcome is a whole path."""

    @classmethod
    def normal(cls, mean: Floats, deviation: Floats) -> "WindLaw":
        speeds = np.maximum(mean[:, None] + deviation[:, None] * SIGMAS, 0)
        return cls(speeds, CHANCES, mean, deviation, independent=True)

    @classmethod
    def of_paths(cls, speeds: Floats) -> "WindLaw":
        equal = np.full(speeds.shape[1], 1 / speeds.shape[1])
        return cls(speeds, equal, speeds.mean(axis=1), speeds.std(axis=1), independent=False)

    def outcomes(self, step: int, turbine: Turbine) -> tuple[Floats, Floats]:
        """An independent step's speeds and their probabilities. One speed stands for all that give the same power."""
        _, first, alike = np.unique(
            turbine.power_kw(self.speeds[step]), return_index=True, return_inverse=True
        )
        return self.speeds[step, first], np.bincount(alike, self.probabilities).astype(float)

    def reduce(self, turbine: Turbine, size: TreeSize) -> PathTree:
        """Distances are in power, so no branch is spent on speeds that give the same output."""
        power = turbine.power_kw(self.speeds)
        leaves = len(self.probabilities) if size.leaves == "all" else size.leaves
        if self.independent:
            random = np.random.default_rng(size.seed) if size.keep_spread else None
            return reduce_stages(power, self.probabilities, leaves, random)
        from vppdecomp.scenarios.reduction import construct_tree

        if leaves < len(self.probabilities):
            counts = even_growth(leaves, np.ptp(power, axis=1)).tolist()
        else:
            counts = [leaves] * len(power)
        return construct_tree(list(power[:, :, None]), self.probabilities, counts)


def fit_speeds(measured: Floats, minutes: Floats, wanted: Floats, window: int) -> tuple[Floats, Floats]:
    """The moving mean of `window` readings, and their moving scatter about it, at the `wanted` times."""
    speed = pd.Series(measured)
    mean = speed.rolling(window, center=True, min_periods=1).mean()
    scatter = ((speed - mean) ** 2).rolling(window, center=True, min_periods=1).mean().clip(lower=0)
    # A reading is part of the mean that it is compared with, as in a sample variance.
    deviation = np.sqrt(scatter * window / (window - 1))
    return np.interp(wanted, minutes, mean), np.interp(wanted, minutes, deviation)
