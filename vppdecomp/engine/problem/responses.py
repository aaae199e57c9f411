"""The optional structure that lets the engine do without a MILP solver: blocks that respond to prices."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from vppdecomp.arrays import Bools, Floats, Ints
from vppdecomp.engine.problem.plan import Plan


class Revenue(NamedTuple):
    """What a block's output earns: `prices[scenario, row, k]` between `kinks[scenario, row, k - 1]` and the next."""

    kinks: Floats
    prices: Floats
    """Never rising."""

    @classmethod
    def linear(cls, prices: Floats) -> "Revenue":
        return cls(np.empty((*prices.shape, 0)), np.ascontiguousarray(prices).reshape(*prices.shape, 1))

    @classmethod
    def bent(cls, kink: float, prices: Floats) -> "Revenue":
        """With `prices[scenario, 0, row]` below the kink and `prices[scenario, 1, row]` above it."""
        count, _, rows = prices.shape
        return cls(np.full((count, rows, 1), kink), np.ascontiguousarray(prices.transpose(0, 2, 1)))


def split_at(kink: float, output: Floats) -> Floats:
    """Into what lies below the kink and above it, by scenario, part and row."""
    return np.stack([np.minimum(output, kink), np.maximum(output - kink, 0.0)], axis=1)


class Response(NamedTuple):
    """One schedule of a block for each scenario: a row for each scenario, a column for each coupling row."""

    output: Floats
    cost: Floats
    """The block's own cost, one number a scenario."""
    state: Floats
    """Whatever fixes the schedule. It is always feasible."""


class OutputSplit(NamedTuple):
    """A block's output in any one row, as the sum of two parts that may be given prices of their own.

    The first lies between 0 and `first`, which may be negative, and the second between 0 and `second`.
    """

    first: float
    second: float
    is_switched: bool = False
    """Either both parts are 0, or the first is all of `first`."""


class Block(Protocol):
    """A part of a scenario's program that meets the other parts only through its output."""

    parts: OutputSplit
    state_width: int
    memory_width: int
    """Bytes that the engine keeps for each scenario from one linear response to the next, at first all zero."""

    def respond(
        self, revenue: Revenue, piece: Floats | None = None, memory: np.ndarray | None = None
    ) -> Response:
        """For a linear revenue, an output and a cost whose profit no schedule exceeds. Bounds rest on that.

        With `piece`, states of earlier responses, a `PiecewiseBlock` keeps to the convex piece of each.
        """

    def respond_in_parts(self, prices: Floats, memory: np.ndarray) -> tuple[Floats, Floats]:
        """The same for `prices[scenario, part, row]`: the parts, in that shape, and the cost."""

    def follow(self, revenue: Revenue, state: Floats | None) -> Response:
        """A settled schedule that earns at least as much as `state`."""

    def settle(self, state: Floats) -> Response:
        """The true output and cost of states."""


@runtime_checkable
class PiecewiseBlock(Block, Protocol):
    """A block with on-off choices, so that a mix of its responses can be far from any schedule.

    The choices divide its schedules into convex pieces, among which the primal heuristic decides.
    """

    output_range: float
    """Between its least and its most output."""

    def has_pieces(self, lowest_prices: Floats) -> Bools:
        """For each scenario, whether the choices matter while its prices are no lower than these."""

    def is_other_piece(self, state: Floats, other: Floats, lowest_prices: Floats) -> Bools:
        """For each scenario. A state of NaN lies in no piece."""


class Terms(NamedTuple):
    """The data of the coupling rows: a row for each scenario, a column for each coupling row."""

    price: Floats
    """Earned by each unit of the shared variable."""
    surplus_price: Floats
    shortfall_price: Floats
    least_supply: Floats
    most_supply: Floats
    """Free supply may be chosen anywhere from `least_supply` to this."""


class PriceResponse(Protocol):
    """Each shared variable has one coupling row, and nothing else links the blocks:

        flow = sum of the blocks' output + supply = shared + surplus - shortfall

    All shared variables are at the last stage. It must describe the same problem as the programs. A *schedule* is
    a scenario's solution in short: its shared variables, its supply, and then each block's state.
    """

    @property
    def blocks(self) -> Sequence[Block]: ...

    @property
    def flow_limits(self) -> tuple[float, float]:
        """Either may be infinite."""

    def terms(self, leaves: Ints) -> Terms: ...

    def shared_bounds(self) -> tuple[Floats, Floats]:
        """Finite, with a row for each node of the last stage."""

    def expand(self, leaves: Ints, schedules: Floats) -> Floats:
        """Schedules as solutions of the scenarios' programs."""

    def shorten(self, leaves: Ints, solutions: Floats) -> Floats:
        """Solutions as schedules that cost no more."""

    def fallback(self, leaves: Ints) -> Plan:
        """A plain plan in schedules, made with no kernel, for a run whose time ran out before it had any."""

    def signature(self) -> str:
        """Changes whenever the meaning or the cost of a schedule does."""
