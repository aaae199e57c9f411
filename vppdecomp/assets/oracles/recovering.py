"""A battery that starts outside its limits: forced moves first, and then any battery's oracle."""

import numpy as np

from vppdecomp.arrays import Bools, Floats
from vppdecomp.assets.storage import Storage
from vppdecomp.assets.wear import Bands
from vppdecomp.engine.problem.responses import Block, PiecewiseBlock, Response, Revenue, split_at


def after_recovery(later: Block, storage: Storage, bands: Bands, hours: float) -> Block:
    """`later` schedules the periods after the recovery."""
    if not storage.recovery:
        return later
    kind = _RecoveringInPieces if isinstance(later, PiecewiseBlock) else _Recovering
    return kind(later, storage, bands, hours)


class _Recovering:
    def __init__(self, later: Block, storage: Storage, bands: Bands, hours: float) -> None:
        self._later, self._levels = later, np.array(storage.recovery)
        charge, discharge = storage.flows(self._levels, hours)
        self._output, self.parts = discharge - charge, later.parts
        self._cost = float(bands.cost(self._levels[None], storage.initial_mwh).sum())
        self.state_width, self.memory_width = len(self._levels) + later.state_width, later.memory_width

    def respond(
        self, revenue: Revenue, piece: Floats | None = None, memory: np.ndarray | None = None
    ) -> Response:
        own = None if piece is None else self._rest(piece)
        return self._whole(self._later.respond(Revenue(*map(self._rest, revenue)), own, memory))

    def respond_in_parts(self, prices: Floats, memory: np.ndarray) -> tuple[Floats, Floats]:
        parts, cost = self._later.respond_in_parts(prices[:, :, len(self._levels) :], memory)
        forced = split_at(0.0, np.tile(self._output, (len(cost), 1)))
        return np.concatenate([forced, parts], axis=2), self._cost + cost

    def follow(self, revenue: Revenue, state: Floats | None) -> Response:
        own = None if state is None else self._rest(state)
        return self._whole(self._later.follow(Revenue(*map(self._rest, revenue)), own))

    def settle(self, state: Floats) -> Response:
        return self._whole(self._later.settle(self._rest(state)))

    def _rest(self, values: Floats) -> Floats:
        return np.ascontiguousarray(values[:, len(self._levels) :])

    def _whole(self, rest: Response) -> Response:
        output, levels = (np.tile(forced, (len(rest.cost), 1)) for forced in (self._output, self._levels))
        return Response(
            np.hstack([output, rest.output]), self._cost + rest.cost, np.hstack([levels, rest.state])
        )


class _RecoveringInPieces(_Recovering):
    _later: PiecewiseBlock

    @property
    def output_range(self) -> float:
        return self._later.output_range

    def has_pieces(self, lowest_prices: Floats) -> Bools:
        return self._later.has_pieces(self._rest(lowest_prices))

    def is_other_piece(self, state: Floats, other: Floats, lowest_prices: Floats) -> Bools:
        return self._later.is_other_piece(*map(self._rest, (state, other, lowest_prices)))
