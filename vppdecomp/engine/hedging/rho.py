"""Choosing the penalty rho, and adapting it. It is the same for all scenarios of a node, as the bound needs."""

import numpy as np

from vppdecomp.arrays import Floats
from vppdecomp.engine.hedging.consensus import Consensus
from vppdecomp.engine.risk import Risk

_STRENGTH = 0.4
_IMBALANCE = 10.0
_STEP = 1.2
_RANGE = 100.0


def initial_rho(consensus: Consensus, stakes: Floats, objective: float, risk: Risk | None) -> Floats:
    """A typical disagreement should move a multiplier by a good part of what is at stake in its variable.

    `stakes` is the cost of a unit of each variable. The consensus must hold the first, unpenalised, average.
    """
    count = len(stakes) - (risk is not None)
    scatter, mass, stakes = consensus.scatter[:count], consensus.mass[:count], stakes[:count]
    span = (consensus.region.upper - consensus.region.lower)[:count]
    mass = mass * (span > 0)
    typical = float(np.sqrt(mass @ scatter**2 / mass.sum())) if mass.any() else 0.0
    reach = np.maximum(scatter, np.minimum(typical or 1.0, np.where(span > 0, span / 2, np.inf)))
    money = stakes * reach * (span > 0)
    # A variable with no cost of its own still matters through the rows that it is in.
    usual = (
        money[money > 0].mean() if money.any() else max(abs(objective), 1.0) / (100 * max(mass.sum(), 1.0))
    )
    rho = _STRENGTH * np.maximum(money, 0.1 * usual) / reach**2
    if risk is None:
        return rho
    return np.append(rho, _STRENGTH * risk.tail_weight / max(consensus.scatter[-1], usual))


def adapted_rho(consensus: Consensus, initial: Floats) -> Floats:
    """Residual balancing in each subtree: raise rho while scenarios keep disagreeing, lower it if the center crawls."""
    weights = consensus.mass * consensus.rho
    scatter, movement = (
        np.sqrt(np.bincount(consensus.subtrees, weights * residual**2))
        for residual in (consensus.scatter, consensus.movement)
    )
    noise = 1e-9 * np.sqrt(np.bincount(consensus.subtrees, weights * (1 + consensus.center**2)))
    factor = np.where(scatter > _IMBALANCE * movement + noise, _STEP, 1.0)
    factor[movement > _IMBALANCE * scatter + noise] = 1 / _STEP
    return np.clip(consensus.rho * factor[consensus.subtrees], initial / _RANGE, initial * _RANGE)
