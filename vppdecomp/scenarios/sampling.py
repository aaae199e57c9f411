"""Draws new scenarios from a Gaussian copula fitted to old ones.

Each column, a period of one series, keeps its own empirical distribution. The copula keeps the correlation of
the columns' normal scores, over time and between series alike.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from vppdecomp.arrays import Floats

_BLOCK_CELLS = 2**22


def sample_rows(observed: Floats, probabilities: Floats, count: int, random: np.random.Generator) -> Floats:
    """`count` rows like those of `observed`. A larger count starts with the same rows."""
    loadings = np.column_stack([_loading(column, probabilities) for column in observed.T])
    drawn = np.empty((count, observed.shape[1]))
    height = max(_BLOCK_CELLS // len(observed), 1)
    for start in range(0, count, height):
        # A random mix of the observed scores has their correlation, even where that matrix is singular.
        noise = random.standard_normal((min(height, count - start), len(observed)))
        # Not a matrix product, whose last bits depend on the number of threads and so on the launcher.
        drawn[start : start + height] = np.einsum("ij,jk->ik", noise, loadings)
    for place, column in enumerate(observed.T):
        drawn[:, place] = _quantiles(column, probabilities, ndtr(drawn[:, place]))
    return drawn


def _quantiles(column: Floats, probabilities: Floats, levels: Floats) -> Floats:
    """The empirical quantiles, with each jump sloped evenly to both sides, which keeps the mean."""
    order = np.argsort(column, kind="stable")
    values, weights = column[order], probabilities[order]
    jumps, reach = np.cumsum(weights)[:-1], np.minimum(weights[:-1], weights[1:]) / 2
    corners = np.maximum.accumulate(np.column_stack([jumps - reach, jumps + reach]).ravel())
    return np.interp(levels, corners, np.repeat(values, 2)[1:-1])


def _loading(column: Floats, probabilities: Floats) -> Floats:
    """Centred normal scores, weighted and scaled to length 1. Equal values get equal scores."""
    level = np.unique(column, return_inverse=True)[1]
    weights = np.bincount(level, probabilities)
    scores = ndtri(np.clip(np.cumsum(weights) - weights / 2, 1e-12, 1 - 1e-12))[level]
    loading = np.sqrt(probabilities) * (scores - (probabilities * scores).sum())
    return loading / (np.sqrt((loading**2).sum()) or 1.0)
