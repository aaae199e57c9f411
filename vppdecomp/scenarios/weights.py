"""Probabilities that a user gives, matched to the scenarios that they are for."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from vppdecomp.arrays import Floats
from vppdecomp.errors import Faults, InputError, suggest

Given = Sequence[float] | Mapping[str, float]
# Enough for thirds typed as 0.33, and too little to hide a missing scenario among a few dozen.
_ROUNDING = 0.0101


def match_weights(given: Given | None, names: pd.Index, place: str) -> Floats:
    """One probability for each name. They sum to 1, and may be 0."""
    if given is None:
        return np.full(len(names), 1 / len(names))
    weights = np.array(_by_name(given, names, place) if isinstance(given, Mapping) else given, dtype=float)
    if weights.shape != (len(names),):
        raise InputError(f"{place}: has {weights.size:,} weights for {len(names):,} scenarios; give one each")
    if len(wrong := np.flatnonzero(~(weights >= 0))):
        raise InputError(f"{place}: '{names[wrong[0]]}' has the weight {weights[wrong[0]]:g}; give 0 or more")
    total = math.fsum(weights)
    if abs(total - 1) > _ROUNDING:
        raise InputError(f"{place}: the weights sum to {total:.6g}; they are probabilities, so make that 1")
    return weights / total


def _by_name(given: Mapping[str, float], names: pd.Index, place: str) -> list[float]:
    faults = Faults()
    for name in [name for name in given if name not in names][:5]:
        faults.add(f"{place}: there is no scenario '{name}'. {suggest(str(name), map(str, names))}")
    if missing := [name for name in names if name not in given]:
        others = f" and {len(missing) - 1:,} more" if len(missing) > 1 else ""
        faults.add(f"{place}: no weight for '{missing[0]}'{others}; give each scenario one, or 0 to drop it")
    faults.raise_any()
    return [given[name] for name in names]
