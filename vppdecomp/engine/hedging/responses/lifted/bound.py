"""The lifted bound: blocks sell the parts of their output to the periods, each at prices of its own.

The hull's bound lets a scenario meet its shared values with a unit that is partly on. Here each period must choose
its shared values and whole on-off patterns together, while each block still keeps its rules over time. Any prices
give a bound. They move by accelerated proximal gradient steps: along what the smoothed periods buy, and against the
blocks' columns.
"""

import socket

import numpy as np
import psutil

from vppdecomp.arrays import Floats
from vppdecomp.engine.hedging.columns import Columns, linear_demand
from vppdecomp.engine.hedging.responses.hull import Hull
from vppdecomp.engine.hedging.responses.lifted.patterns import Patterns
from vppdecomp.engine.hedging.responses.lifted.periods import PeriodProblems, padded
from vppdecomp.engine.problem.size import available_bytes

_FIRST_WIDTH, _SHRINKING = 1.6, 0.987
"""Of the smoothing. At first, a width times a typical part is this multiple of the gap in each period."""
_MOMENTUM = 0.9
"""The most. With more, the columns lag too far behind the prices."""
_NEWEST_SHARE = 0.2
"""In the running mean of the prices, at which the bound is taken."""
_STEPS_PER_PRICING, _PLACES, _SWEEPS = 2, 20, 8
_BYTES_PER_CELL = 8 * _PLACES + 64
"""For each scenario, block and period: columns, then prices and terms."""


class LiftedBound:
    """It starts from the hull's prices and keeps its weights on the scenarios. Methods are collective."""

    def __init__(self, hull: Hull, patterns: Patterns) -> None:
        scenarios = self._scenarios = hull.scenarios
        self._weights, self._periods = (
            hull.priced_weights,
            PeriodProblems(scenarios, patterns, hull.priced_weights),
        )
        start = padded(scenarios.coupling.prices(scenarios.all, hull.priced, hull.congestion)[0])
        self._prices = np.repeat(start[:, None], 2 * len(scenarios.blocks), axis=1)
        self._ahead, self._mean = self._prices.copy(), self._prices.copy()
        self._columns = Columns.empty(len(start) * len(scenarios.blocks), 1, _PLACES, 2 * start.shape[1])
        sizes = np.abs([block.parts[:2] for block in scenarios.blocks])
        self._sizes = np.maximum(sizes, 0.1 * sizes.max(axis=1, keepdims=True)).clip(min=1e-6 * sizes.max())
        self._steps, self._width = 0, 1e-5 * scenarios.dearest_price

    @staticmethod
    def fits(hull: Hull) -> bool:
        """In the memory of every machine, beside what its ranks already hold."""
        scenarios, host = hull.scenarios, socket.gethostname()
        cells = len(scenarios.leaves) * len(scenarios.blocks) * padded(hull.center[0]).size
        needs = scenarios.world.gather_all(
            (host, _BYTES_PER_CELL * cells + psutil.Process().memory_info().rss)
        )
        return not scenarios.world.any(
            sum(need for where, need in needs if where == host) > available_bytes()
        )

    def prove(self) -> Floats:
        """The bound of each subtree. The first call must come before any step, and after a plan."""
        scenarios, least = self._scenarios, np.zeros(len(self._weights))
        for rows in scenarios.stretches():
            least[rows] = self._respond(rows, self._mean[rows])
        bounds = scenarios.subtree_sums(scenarios.all, self._weights, least)[0]
        bounds -= self._periods.most_profits(self._mean)
        if scenarios.world.any(scenarios.search.clock.expired):
            return np.full(len(bounds), -np.inf)
        if not self._steps:
            gap = (scenarios.search.incumbent.objective - bounds.sum()) / self._periods.masses.sum()
            wanted = _FIRST_WIDTH * gap / scenarios.width / self._sizes.mean()
            self._width = max(float(wanted), self._width)
        return bounds

    def step(self, tolerance: float) -> None:
        blocks, momentum = len(self._sizes), min(_MOMENTUM, self._steps / (self._steps + 3))
        slopes = padded(np.repeat(self._width / self._sizes.reshape(-1, 1), self._mean.shape[2], axis=1))
        for rows, bought in self._periods.purchases(self._ahead, self._width, float(self._sizes.mean())):
            if self._steps and self._steps % _STEPS_PER_PRICING == 0:
                self._respond(rows, self._ahead[rows])
            new, sellers = (
                self._ahead[rows] + slopes * bought,
                np.arange(rows.start * blocks, rows.stop * blocks),
            )
            tiled = np.tile(slopes.reshape(blocks, -1), (len(new), 1))
            sold, _ = self._columns.mix(
                sellers, linear_demand(new.reshape(tiled.shape), tiled), tolerance, _SWEEPS
            )
            new -= slopes * sold.reshape(new.shape)
            self._ahead[rows] = new + momentum * (new - self._prices[rows])
            self._mean[rows] += _NEWEST_SHARE * (new - self._mean[rows])
            self._prices[rows] = new
        self._steps, self._width = self._steps + 1, self._width * _SHRINKING

    def _respond(self, rows: slice, prices: np.ndarray) -> Floats:
        """The blocks' least cost less revenue. Their responses become columns."""
        scenarios, least, flat = self._scenarios, np.zeros(len(prices)), (len(prices), -1)
        for index, block in enumerate(scenarios.blocks):
            own = prices[:, 2 * index : 2 * index + 2]
            exact = own[:, :, : scenarios.width].astype(float)
            parts, cost = block.respond_in_parts(exact, scenarios.memories[index][rows])
            least += cost - np.einsum("spt,spt->s", exact, parts)
            sellers = scenarios.all[rows] * len(scenarios.blocks) + index
            self._columns.add(sellers, 0, padded(parts).reshape(flat), cost, own.reshape(flat))
        return least
