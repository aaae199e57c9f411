"""Frank-Wolfe progressive hedging (Boland et al., 2018) over the convex hull of each block's responses.

With the shared variable free, its multiplier sets a price for the blocks' output. Their exact responses to that
price give the bound, and become the columns over which the proximal steps are taken.
"""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.hedging.columns import Columns
from vppdecomp.engine.hedging.responses.coupling import LEAST_SUPPLY, MOST_SUPPLY, PRICE, SHORTFALL, SURPLUS
from vppdecomp.engine.hedging.responses.scenarios import LocalScenarios
from vppdecomp.engine.hedging.responses.tail import TailWeights
from vppdecomp.engine.problem.responses import Revenue
from vppdecomp.engine.search.state import Duals, Residuals

_SWEEPS = 8
"""Of the blocks in one proximal step. The next step goes on from its mix, so it need not be exact."""
_FIRST_STRENGTH = 0.1
"""The share of the spread by which a typical disagreement moves a multiplier. Tuning soon forgets it."""
_RHO_STEP, _RHO_RANGE = 1.15, (1e-3, 30.0)
"""Small enough for the errors to follow it; and how far it may go from its first value."""
_DOUBLINGS = 6
"""Of rho, before a plan is made. By then the mix hardly moves."""
_FEWEST_STEPS, _MOST_STEPS = 2, 6
"""Between pricings. Beyond the most, the steps would cost more than a pricing."""


class Errors(NamedTuple):
    """In each subtree, the two parts of the distance between the hull's own plan and its bound, in money."""

    pricing: Floats
    """What the new responses gain on the mix. It grows with rho, which makes prices jump."""
    consensus: Floats
    """What it costs the mix to meet the center. It falls with rho."""


class Hull:
    """Arrays have a row for each of this rank's scenarios, or `center` and `rho` one for each node.

    Multipliers are for a unit of a scenario's weight. Methods that take `rows` are collective.
    """

    def __init__(self, scenarios: LocalScenarios) -> None:
        self.scenarios, self._coupling = scenarios, scenarios.coupling
        count, width = len(scenarios.leaves), scenarios.width
        # An optimum mixes more columns the more rows there are, but merging the lightest loses little.
        self.columns = Columns.empty(count, len(scenarios.blocks), int(np.clip(2 * width**0.5, 8, 24)), width)
        self.multipliers = np.zeros((count, width))
        self.congestion = np.zeros((count, width * self._coupling.is_limited))
        self.tail = TailWeights(scenarios)
        self.center, self.rho = (
            np.zeros((scenarios.node_count, width)),
            np.ones((scenarios.node_count, width)),
        )
        self.pieces: list[Floats | None] = [None] * len(scenarios.blocks)
        """For each block, states whose convex pieces it must keep to. Then the bounds prove nothing."""
        self.steps = _FEWEST_STEPS
        self.residuals = Residuals()
        self._first_rho, self._scatter, self._movement = self.rho, np.zeros(count), 0.0
        self._at_center = np.zeros(count)
        """Each scenario's cost at the center, as its multipliers foresee it."""
        self._output, self._cost = np.zeros((count, width), dtype=np.float32), np.zeros(count)
        self.priced, self.priced_weights = self.multipliers.copy(), self.tail.weights
        """Pricing at a running mean of the multipliers gives better bounds and columns (Wentges, 1997)."""

    def start(self, rows: Ints, resumed: bool) -> None:
        """After the first pricing: rho, and unless it was resumed, the center, from what each scenario would like."""
        scenarios, weights, liked = self.scenarios, self.tail.weights, np.zeros(self.multipliers.shape)
        terms, mass = self._coupling.terms, scenarios.node_masses(rows, weights)
        for batch in scenarios.batches(rows):
            supply = np.where(terms[batch, PRICE] >= 0, terms[batch, MOST_SUPPLY], terms[batch, LEAST_SUPPLY])
            liked[batch] = self.columns.mean_outputs(batch).sum(axis=0) + supply
        mean = scenarios.node_sums(rows, weights, liked) / mass
        liked -= mean[scenarios.nodes]
        variance = scenarios.node_sums(rows, weights, np.square(liked, out=liked)) / mass
        spread = (
            scenarios.node_sums(rows, weights, np.subtract(terms[:, SHORTFALL], terms[:, SURPLUS], out=liked))
            / mass
        )
        # Scenarios that agree, or a spread of zero, say nothing about scale.
        size = float(np.sqrt(np.mean(mean**2))) or float(np.abs(scenarios.region.upper).max()) or 1.0
        typical = max(float(np.sqrt((mass * variance).mean() * len(mass) / mass.sum())), 0.02 * size)
        ranges = np.maximum(spread, 0.1 * (spread.mean() or scenarios.dearest_price or 1.0))
        self._first_rho = _FIRST_STRENGTH * ranges / np.maximum(np.sqrt(variance), typical)
        if not resumed:
            self.rho, self.center = self._first_rho, scenarios.nearest(mean, mass * self._first_rho)
        if scenarios.search.options.rho is not None:
            self.rho = self._first_rho = scenarios.search.options.rho_from(self._first_rho)

    def iterate(self, rows: Ints, tolerance: float) -> tuple[Floats, Errors]:
        """Proximal steps, then a pricing."""
        for _ in range(self.steps):
            self.step(rows, tolerance)
        return self.price(rows)

    def step(self, rows: Ints, tolerance: float) -> None:
        scenarios, weights = self.scenarios, self.tail.weights
        state, scatter = (self.multipliers, self.congestion, self.center, self.rho), np.zeros(len(weights))
        for batch in scenarios.batches(rows):
            output, self._cost[batch] = self.columns.mix(
                batch, self._coupling.demand(batch, *state), tolerance, _SWEEPS
            )
            self._output[batch] = output
            scatter[batch] = self._coupling.update(batch, output, *state)
        sums = scenarios.node_masses(rows, weights)
        mass = np.where(sums > 0, sums, 1.0)
        pulled = self.center + scenarios.node_sums(
            rows, weights, self.multipliers, scenarios.largest_multiplier
        ) / (mass * self.rho)
        moved = np.where(sums > 0, scenarios.nearest(pulled, mass * self.rho) - self.center, 0.0)
        self._coupling.shift(rows, self.multipliers, self.rho * moved)
        self.center = self.center + moved
        self._scatter, self._movement = scatter, float(np.sqrt(np.mean((self.rho * moved) ** 2)))

    def price(self, rows: Ints) -> tuple[Floats, Errors]:
        """The Lagrangian bound of each subtree, which holds for any multipliers within the spread."""
        scenarios, coupling = self.scenarios, self._coupling
        before, weights = self.priced_weights, (self.priced_weights + self.tail.weights) / 2
        scenarios.average_and_confine(rows, self.priced, before / 2, self.multipliers, self.tail.weights / 2)
        minima, mixed, settled, at_center = np.zeros((4, len(weights)))
        minima[:], self.priced_weights = -np.inf, weights
        for batch in scenarios.batches(rows):
            output, cost = self._output[batch].astype(float), self._cost[batch]
            prices, least = coupling.prices(batch, self.priced, self.congestion)
            mixed[batch] = least + cost - _dots(prices, output)
            at_center[batch] = mixed[batch] - _dots(self.priced[batch], self.center[scenarios.nodes[batch]])
            _, imbalance, overflow = coupling.settle(batch, self.center, output)
            settled[batch] = cost + imbalance + overflow * scenarios.dearest_price
            minima[batch] = least + self._respond(batch, prices)
        left_over = scenarios.node_sums(rows, weights, self.priced, scenarios.largest_multiplier)
        charges = scenarios.region.least_costs(-left_over.ravel()).reshape(left_over.shape).sum(axis=1)
        charged = np.bincount(scenarios.node_subtrees, charges)
        least, mix, plan, mass = scenarios.subtree_sums(
            rows, weights, minima, mixed, settled, np.ones(len(weights))
        )
        self._at_center = at_center
        with np.errstate(invalid="ignore"):
            return np.where(mass > 0, least + charged, -np.inf), Errors(mix - least, plan - mix - charged)

    def _respond(self, batch: Ints, prices: Floats) -> Floats:
        """The blocks' least cost less revenue. Their responses become columns."""
        revenue, least = Revenue.linear(prices), np.zeros(len(batch))
        for index, (block, piece) in enumerate(zip(self.scenarios.blocks, self.pieces, strict=True)):
            memory = self.scenarios.memories[index][batch]
            response = block.respond(revenue, None if piece is None else piece[batch], memory)
            self.scenarios.memories[index][batch] = memory
            least += response.cost - _dots(prices, response.output)
            self.columns.add(batch, index, response.output, response.cost, prices)
        return least

    def tune(self, errors: Errors, balance: float) -> None:
        """Collective. Aim at a consensus error of `balance` times the pricing error, and move the tail's weights.

        Where the pricing error is small the columns suffice, and more steps between pricings are the cheaper cure.
        """
        scenarios = self.scenarios
        pricing, consensus = (np.nan_to_num(error, posinf=0.0).clip(min=0) for error in errors)
        self.steps = int(
            np.clip(_ratio(consensus.sum(), balance * pricing.sum()), _FEWEST_STEPS, _MOST_STEPS)
        )
        if not scenarios.search.options.hold_rho:
            factor = np.clip(_ratio(consensus, balance * pricing) ** 0.25, 1 / _RHO_STEP, _RHO_STEP)
            rho = self.rho * factor[scenarios.node_subtrees, None]
            self.rho = np.clip(rho, *(limit * self._first_rho for limit in _RHO_RANGE))
        self.tail.update(self._at_center)
        disagreement = scenarios.world.total(scenarios.probabilities * self._scatter) / scenarios.width
        self.residuals = Residuals(disagreement**0.5, self._movement, float(self.rho.mean()))

    @contextmanager
    def agreeing(self, rows: Ints, tolerance: float) -> Iterator[None]:
        """In the block, the mix and the center are the best plan that these columns allow, or near it.

        The rho that suits the bound leaves scenarios far from the center, so it is raised for a few steps.
        """
        kept = (
            self.rho,
            self.center,
            self.multipliers.copy(),
            self.congestion.copy(),
            self.columns.weights.copy(),
        )
        for _ in range(_DOUBLINGS):
            self.rho = 2 * self.rho
            for _ in range(_FEWEST_STEPS):
                self.step(rows, tolerance)
        yield
        self.rho, self.center, self.multipliers, self.congestion, self.columns.weights[:] = kept

    def fork(self) -> "Hull":
        """A copy to iterate on without disturbing this one."""
        other = copy.copy(self)
        other.columns, other.tail, other.pieces = (
            Columns(*map(np.copy, self.columns)),
            copy.copy(self.tail),
            [*self.pieces],
        )
        for name in ("multipliers", "congestion", "_output", "_cost", "priced"):
            setattr(other, name, getattr(self, name).copy())
        return other

    def duals(self) -> Duals:
        """As any other round of progressive hedging would state them."""
        multipliers, center, rho = self.priced, self.center.ravel(), self.rho.ravel()
        if (risk := self.scenarios.search.problem.risk) is not None:
            adjusted = (self.priced_weights / self.scenarios.probabilities)[:, None]
            multipliers = np.hstack([adjusted * multipliers, adjusted - 1 - risk.weight])
            center, rho = (
                np.append(center, self.tail.threshold),
                np.append(rho * (1 + risk.weight), self.tail.step),
            )
        return Duals(self.scenarios.leaves, multipliers, np.arange(len(center)), center, rho)

    def adopt(self, duals: Duals | None) -> bool:
        """Collective. Go on from a state made on any ranks. False if there is none, or it lacks some variables."""
        scenarios, risk, size = self.scenarios, self.scenarios.search.problem.risk, self.center.size
        if duals is None or len(duals.variables) != size + (risk is not None):
            return False
        if scenarios.world.any(not duals.is_finite or not duals.rho[:size].all()):
            return False
        multipliers = scenarios.collect(duals.leaves, duals.multipliers)
        self.center = scenarios.nearest(
            duals.center[:size].reshape(self.center.shape), np.ones(self.center.shape)
        )
        self.rho = duals.rho[:size].reshape(self.center.shape)
        if risk is not None:
            self.tail.adopt(1 + risk.weight + multipliers[:, -1])
            multipliers = multipliers[:, :-1] * (scenarios.probabilities / self.tail.weights)[:, None]
            self.rho = self.rho / (1 + risk.weight)
        self.multipliers, self.priced, self.priced_weights = (
            multipliers,
            multipliers.copy(),
            self.tail.weights,
        )
        return True


def _ratio(top: Floats, bottom: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(np.divide(top, bottom), nan=1.0)


def _dots(left: Floats, right: Floats) -> Floats:
    return np.einsum("st,st->s", left, right)
