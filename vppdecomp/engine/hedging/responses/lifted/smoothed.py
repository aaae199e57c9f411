"""The slices with their corners rounded, so that what they buy changes gradually with the prices.

A part is bought in proportion as its worth goes from `width` below its price to `width` above, and two patterns mix
while their profits are within `blend`. This only proposes prices, so it is in single precision, on sixteen periods
at a time. Arrays have the periods as their last axis, padded to a whole number of such tiles.
"""

from typing import Any, NamedTuple

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.compiled.kernels import inlined_kernel, inner_kernel, kernel
from vppdecomp.engine.compiled.lanes import LANES, clip, load, maximum, minimum, splat, store
from vppdecomp.engine.hedging.responses.coupling import LEAST_SUPPLY, MOST_SUPPLY, PRICE, SHORTFALL, SURPLUS

_FLOW, _LENGTH, _WORTH, _BEND = range(4)
"""Of a piece of the supply curve: where it starts, its length, the worth of flow there, and half the slope of that."""
_START, _END, _PROFIT = range(3)
"""Of a pattern: the least and most flow that it pays to have, and the profit at the curve's start."""
_FIELDS = 4
_EXCLUDED = 1e3
"""Widths of price that a pattern pays for flow beyond a limit."""


class Smoothing(NamedTuple):
    limits: Floats
    """Of flow; finite."""
    least: Floats
    spans: Floats
    flexible: Ints
    """These three are the `Patterns`."""
    width: float
    blend: float


@kernel
def add_profits(
    terms: np.ndarray,
    prices: np.ndarray,
    nodes: Ints,
    scales: Floats,
    smoothing: Smoothing,
    levels: np.ndarray,
    sums: Floats,
) -> None:
    """Adds each scenario's profits at `levels[node, level]`, scaled and rounded, to `sums` of that shape."""
    _, least, _, flexible, _, blend = smoothing
    count, tiles, pieces = levels.shape[1], levels.shape[2] // LANES, 2 * len(flexible) + 1
    curves = np.empty((len(least), pieces + 2, _FIELDS, LANES), np.float32)
    own = np.empty((MOST_SUPPLY + 1, LANES), np.float32)
    profits = np.empty(count * tiles * LANES, np.float32)
    for s, node in enumerate(nodes):
        for tile in range(tiles):
            _trace(terms[s], prices[s], tile, smoothing, own, curves)
            for k in range(count):
                level = load(levels, (node * count + k) * tiles + tile)
                best = _profit(own, curves, 0, level)
                for pattern in range(1, len(least)):
                    best, _ = _blend(best, _profit(own, curves, pattern, level), blend)
                store(profits, k * tiles + tile, best + load(own, PRICE) * level)
        scale, total = scales[s], sums[node].reshape(len(profits))
        for cell in range(len(profits)):
            total[cell] += np.rint(scale * profits[cell])


@kernel
def find_purchases(
    terms: np.ndarray,
    prices: np.ndarray,
    nodes: Ints,
    smoothing: Smoothing,
    levels: np.ndarray,
    chances: np.ndarray,
    counts: Ints,
    bought: np.ndarray,
) -> None:
    """Adds to `bought` the mean parts when the first `counts[node, tile]` of the levels have these chances."""
    _, least, spans, flexible, width, blend = smoothing
    count, tiles, pieces = levels.shape[1], levels.shape[2] // LANES, 2 * len(flexible) + 1
    curves = np.empty((len(least), pieces + 2, _FIELDS, LANES), np.float32)
    own, shares = np.empty((MOST_SUPPLY + 1, LANES), np.float32), np.ones((len(least), LANES), np.float32)
    for s, node in enumerate(nodes):
        for tile in range(tiles):
            _trace(terms[s], prices[s], tile, smoothing, own, curves)
            for k in range(counts[node, tile]):
                cell = (node * count + k) * tiles + tile
                level, left = load(levels, cell), load(chances, cell)
                best = _profit(own, curves, 0, level)
                for pattern in range(1, len(least)):
                    best, share = _blend(best, _profit(own, curves, pattern, level), blend)
                    store(shares, pattern, share)
                for pattern in range(len(least) - 1, -1, -1):
                    chance, worth = left * load(shares, pattern), _worth(curves, pattern, level)
                    left = left - chance
                    for part in range(prices.shape[1]):
                        row = (s * prices.shape[1] + part) * tiles + tile
                        taken = splat(spans[pattern, part]) * _ramp(worth - load(prices, row), width)
                        store(bought, row, load(bought, row) + chance * (splat(least[pattern, part]) + taken))


@inner_kernel
def _trace(
    terms: np.ndarray,
    prices: np.ndarray,
    tile: int,
    smoothing: Smoothing,
    own: np.ndarray,
    curves: np.ndarray,
) -> None:
    """Each pattern's supply curve: its pieces, then its end, then its own fields."""
    limits, least, spans, flexible, width, _ = smoothing
    tiles, rows, zero = prices.shape[1] // LANES, curves.shape[1], splat(0.0)
    for term in range(MOST_SUPPLY + 1):
        store(own, term, load(terms, term * tiles + tile))
    for knot in range(rows - 1):
        price = load(prices, flexible[knot // 2] * tiles + tile) if knot // 2 < len(flexible) else zero
        price = price + splat(width if knot % 2 else -width)
        for lower in range(knot):
            other = load(curves, lower * _FIELDS + _WORTH)
            store(curves, lower * _FIELDS + _WORTH, minimum(other, price))
            price = maximum(other, price)
        store(curves, knot * _FIELDS + _WORTH, price)
    spill, floor, ceiling = (
        load(own, MOST_SUPPLY) - load(own, LEAST_SUPPLY),
        splat(limits[0]),
        splat(limits[1]),
    )
    for pattern in range(len(least)):
        first, profit, base = pattern * rows * _FIELDS, zero, load(own, LEAST_SUPPLY)
        for part in range(least.shape[1]):
            base = base + splat(least[pattern, part])
            profit = profit - splat(least[pattern, part]) * load(prices, part * tiles + tile)
        flow = start = end = base
        for knot in range(rows + 1):
            worth = (
                load(curves, knot * _FIELDS + _WORTH)
                if knot < rows - 1
                else load(own, SURPLUS + knot - rows + 1)
            )
            found = base + spill * _ramp(worth, width)
            for part in flexible:
                found = found + splat(spans[pattern, part]) * _ramp(
                    worth - load(prices, part * tiles + tile), width
                )
            start, end = end, found
            if knot < rows - 1:
                here, length = first + knot * _FIELDS, maximum(found - flow, splat(1e-20))
                store(curves, here + _FLOW, found)
                store(curves, here + _WORTH, worth)
                if knot:
                    store(curves, here - _FIELDS + _LENGTH, length)
                    rise = worth - load(curves, here - _FIELDS + _WORTH)
                    store(curves, here - _FIELDS + _BEND, splat(0.5) * rise / length)
                flow = found
        beyond, last = maximum(maximum(base - ceiling, floor - flow), zero), first + (rows - 1) * _FIELDS
        store(curves, last + _START, clip(clip(start, floor, ceiling), base, flow))
        store(curves, last + _END, clip(clip(end, floor, ceiling), base, flow))
        store(curves, last + _PROFIT, profit - splat(_EXCLUDED * width) * beyond)


@inlined_kernel
def _profit(own: np.ndarray, curves: np.ndarray, pattern: int, level: Any) -> Any:
    """Without what the level itself earns."""
    first, last = pattern * curves.shape[1] * _FIELDS, ((pattern + 1) * curves.shape[1] - 1) * _FIELDS
    flow = clip(level, load(curves, last + _START), load(curves, last + _END))
    imbalance = minimum(load(own, SURPLUS) * (flow - level), load(own, SHORTFALL) * (flow - level))
    profit = load(curves, last + _PROFIT) + imbalance
    for piece in range(first, last - _FIELDS, _FIELDS):
        taken = clip(flow - load(curves, piece + _FLOW), splat(0.0), load(curves, piece + _LENGTH))
        profit = profit - taken * (load(curves, piece + _WORTH) + taken * load(curves, piece + _BEND))
    return profit


@inlined_kernel
def _worth(curves: np.ndarray, pattern: int, level: Any) -> Any:
    """The price at which the supply curve gives the best flow for this level."""
    first, last = pattern * curves.shape[1] * _FIELDS, ((pattern + 1) * curves.shape[1] - 1) * _FIELDS
    flow = clip(level, load(curves, last + _START), load(curves, last + _END))
    worth = load(curves, first + _WORTH)
    for piece in range(first, last - _FIELDS, _FIELDS):
        reached = splat(2.0) * load(curves, piece + _BEND) * (flow - load(curves, piece + _FLOW))
        rise = load(curves, piece + _FIELDS + _WORTH) - load(curves, piece + _WORTH)
        worth = worth + clip(reached, splat(0.0), rise)
    return worth


@inlined_kernel
def _blend(best: Any, other: Any, blend: float) -> tuple[Any, Any]:
    """The smooth maximum, and the share that the other has in it."""
    share = _ramp(other - best, blend)
    return best + share * (other - best + splat(blend) * (splat(1.0) - share)), share


@inlined_kernel
def _ramp(gain: Any, width: float) -> Any:
    return clip(splat(0.5) + gain * splat(0.5 / width), splat(0.0), splat(1.0))
