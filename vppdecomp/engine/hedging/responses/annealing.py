"""The primal heuristic: settle each block's convex piece gradually, and let the shared variables move with them.

Rounding the hull at once leaves the center where it suited mixtures. So each block first follows a revenue whose kink
is widened, as if the center and the other blocks could still give way by that much. Hedging within the chosen
pieces, where there is no duality gap, then lets them do so, and the width shrinks.
"""

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.hedging.responses.candidates import MILD_PENALTY, round_mix
from vppdecomp.engine.hedging.responses.coupling import soften
from vppdecomp.engine.hedging.responses.hull import Hull
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.problem.responses import PiecewiseBlock, Response

_NARROWEST = 0.03
"""Where the width ends, as a share of a block's range."""
_PRICINGS_TO_POLISH = 10
_BALANCE = 2.0
"""As for the bound, but a plan needs agreement more than it needs good multipliers."""


class Annealing:
    """Attempts on a copy of the relaxation. Public methods are collective."""

    def __init__(self, relaxation: Hull) -> None:
        self._scenarios, self._coupling = relaxation.scenarios, relaxation.scenarios.coupling
        self._hull, self._rows, self._tolerance = relaxation.fork(), self._scenarios.all, 0.0

    def anneal(self, rows: Ints, tolerance: float, width: float, shrinking: float) -> Plan:
        scenarios, self._rows, self._tolerance = self._scenarios, rows, tolerance
        while width >= _NARROWEST and scenarios.search.stop_reason() is None:
            for batch in scenarios.batches(self._rows):
                self._choose_pieces(batch, width)
            self._hedge(pricings=1)
            width *= shrinking
        return round_mix(self._hull, self._rows, self._tolerance)

    def polish(self, plan: Plan) -> Plan:
        """Better shared values for the pieces of a plan of the rows last annealed, then better pieces for those."""
        hull, scenarios, schedules, done = (
            self._hull,
            self._scenarios,
            plan.matrix(self._scenarios.schedule_width),
            0,
        )
        center = np.full(hull.center.shape, -np.inf)
        center[scenarios.nodes[self._rows]] = schedules[:, : scenarios.width]
        center = scenarios.world.max(center)
        hull.center = scenarios.nearest(np.where(np.isfinite(center), center, hull.center), hull.rho)
        for batch in scenarios.batches(self._rows):
            states = scenarios.states(schedules[done : (done := done + len(batch))])
            prices = self._coupling.prices(batch, hull.multipliers, hull.congestion)[0]
            for index, (block, state) in enumerate(zip(scenarios.blocks, states, strict=True)):
                self._hold(batch, index, block.settle(state), prices)
        self._hedge(_PRICINGS_TO_POLISH)
        return round_mix(hull, self._rows, self._tolerance)

    def _choose_pieces(self, batch: Ints, width: float) -> None:
        hull, coupling, penalty = self._hull, self._coupling, MILD_PENALTY * self._scenarios.dearest_price
        outputs = hull.columns.mean_outputs(batch)
        total, prices = outputs.sum(axis=0), coupling.prices(batch, hull.multipliers, hull.congestion)[0]
        for index, block in enumerate(self._scenarios.blocks):
            if (
                isinstance(block, PiecewiseBlock)
                and (matters := block.has_pieces(coupling.lowest_prices(batch))).any()
            ):
                some, others = batch[matters], (total - outputs[index])[matters]
                revenue = coupling.revenue(some, hull.center, others, penalty)
                response = block.follow(soften(revenue, prices[matters], width * block.output_range), None)
                self._hold(some, index, response, prices[matters])
                total[matters] = others + response.output

    def _hold(self, rows: Ints, index: int, response: Response, prices: Floats) -> None:
        """Keep a block to the piece of this response. Columns from another piece go."""
        hull, block = self._hull, self._scenarios.blocks[index]
        if isinstance(block, PiecewiseBlock):
            if (piece := hull.pieces[index]) is None:
                piece = hull.pieces[index] = np.full((len(self._scenarios.leaves), block.state_width), np.nan)
            lowest = self._coupling.lowest_prices(rows)
            hull.columns.clear(
                rows[block.has_pieces(lowest) & block.is_other_piece(piece[rows], response.state, lowest)],
                index,
            )
            piece[rows] = response.state
        hull.columns.add(rows, index, response.output, response.cost, prices)

    def _hedge(self, pricings: int) -> None:
        for _ in range(pricings):
            if self._scenarios.search.stop_reason() is None:
                self._hull.tune(self._hull.iterate(self._rows, self._tolerance)[1], _BALANCE)
        self._hull.step(self._rows, self._tolerance)
