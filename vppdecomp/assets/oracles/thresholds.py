"""The usual period of a battery at a single price: it charges toward one level, and discharges toward another.

Then the value of a level before the period is the value after it, pulled apart at those two thresholds. That takes
one pass, where the general step takes five. Functions are those of `piecewise`.
"""

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.assets.oracles.moves import DOWN, UP
from vppdecomp.assets.oracles.piecewise import NEAR, append, on_piece
from vppdecomp.engine.compiled.kernels import inner_kernel

_NEVER = -1e9
"""A gain below any slope of a value function, which is in units of the dearest price."""


@inner_kernel
def split_periods(periods: int, lengths: Floats, gains: Floats, worth: Floats, owners: Ints) -> int:
    """Turns the moves of the first rows into steps that end at the last row. Returns the row of the first step.

    A period with several prices becomes a step for each, unless it would then pay to charge in one and discharge in
    another. `owners` gets each step's period.
    """
    pieces, first, least_rate = lengths.shape[2], len(lengths), np.inf
    for band in range(len(worth) - 1):
        least_rate = min(least_rate, (len(worth) - 1) * (worth[band + 1, 1] - worth[band, 1]))
    for t in range(periods - 1, -1, -1):
        steps = max(_pack(lengths[t, UP], gains[t, UP]), _pack(lengths[t, DOWN], gains[t, DOWN]), 1)
        is_whole = gains[t, UP, 0] + gains[t, DOWN, 0] > least_rate
        for piece in range(0 if is_whole else steps - 1, -1, -1):
            first -= 1
            owners[first] = t
            for side in range(2):
                for k in range(pieces):
                    source = k if is_whole else piece
                    gains[first, side, k] = gains[t, side, source]
                    lengths[first, side, k] = lengths[t, side, source] if is_whole or k == 0 else 0.0
    return first


@inner_kernel
def _pack(lengths: Floats, gains: Floats) -> int:
    """Brings the pieces that have a length to the front, and counts them. The others get a gain that never pays."""
    count = 0
    for k in range(len(lengths)):
        if lengths[k] > NEAR:
            lengths[count], gains[count], count = lengths[k], gains[k], count + 1
    for k in range(count, len(lengths)):
        lengths[k], gains[k] = 0.0, _NEVER
    return count


@inner_kernel
def has_one_price(lengths: Floats) -> bool:
    return lengths.shape[1] == 1 or lengths[UP, 1] == lengths[DOWN, 1] == 0


@inner_kernel
def find_thresholds(
    after: Floats, count: int, up_gain: float, down_gain: float, worth: Floats
) -> tuple[float, float]:
    """The levels up to which charging pays, and down to which discharging does. Out of order if there are none."""
    bands, band = len(worth) - 1, 0
    fill_to, drain_to = 0.0, 0.0
    for i in range(count - 1):
        start, end, rise = after[i, 0], after[i + 1, 0], after[i + 1, 1] - after[i, 1]
        width = end - start
        if rise + up_gain * width > 0:
            if fill_to < start:
                return 1.0, 0.0
            fill_to = end
        while start < end:
            stop = end if band == bands - 1 else min(end, worth[band + 1, 0])
            if rise + (bands * (worth[band + 1, 1] - worth[band, 1]) - down_gain) * width >= 0:
                if drain_to < start:
                    return 1.0, 0.0
                drain_to = stop
            band += band < bands - 1 and stop == worth[band + 1, 0]
            start = stop
    return fill_to, drain_to


@inner_kernel
def charge_toward(after: Floats, fill_to: float, gain: float, reach: float, out: Floats) -> tuple[int, int]:
    """The value of the levels up to the threshold. Returns its rows, and the threshold's row in `after`."""
    i, start = 0, min(reach, fill_to)
    while after[i, 0] < start:
        i += 1
    count = append(out, 0, 0.0, (on_piece(after, i - 1, start) if i else after[0, 1]) + gain * start)
    while after[i, 0] < fill_to:
        count, i = append(out, count, after[i, 0] - reach, after[i, 1] + gain * reach), i + 1
    count = append(out, count, fill_to - start, after[i, 1] + gain * start)
    return append(out, count, fill_to, after[i, 1]), i


@inner_kernel
def discharge_toward(
    after: Floats,
    last: int,
    i: int,
    drain_to: float,
    gain: float,
    reach: float,
    worth: Floats,
    out: Floats,
    count: int,
) -> int:
    """Adds the value of the levels above row `i` of `after`, which stand still up to the threshold."""
    while i < last and after[i + 1, 0] <= drain_to:
        count, i = append(out, count, after[i + 1, 0], after[i + 1, 1]), i + 1
    if i == last:
        return count
    bands, low = len(worth) - 1, 0
    while low < bands - 1 and worth[low + 1, 0] <= drain_to:
        low += 1
    kept = on_piece(after, i, drain_to)
    count, kept = append(out, count, drain_to, kept), kept + _worth_at(worth, low, drain_to)
    high, level = low, drain_to
    while level < min(drain_to + reach, 1.0):
        level = min(drain_to + reach, worth[high + 1, 0])
        count = append(out, count, level, kept + gain * (level - drain_to) - _worth_at(worth, high, level))
        high += high < bands - 1 and level == worth[high + 1, 0]
    # From here on a discharge at full power, from band `high`, ends in band `low`.
    while level < 1.0:
        target = min(after[i + 1, 0], worth[low + 1, 0], worth[high + 1, 0] - reach)
        at_edge = worth[high + 1, 0] - reach <= target + NEAR
        level = worth[high + 1, 0] if at_edge else target + reach
        wear = _worth_at(worth, high, level) - _worth_at(worth, low, target)
        count = append(out, count, level, on_piece(after, i, target) + gain * reach - wear)
        i += i < last - 1 and after[i + 1, 0] <= target + NEAR
        low += low < bands - 1 and worth[low + 1, 0] <= target + NEAR
        high += at_edge
    return count


@inner_kernel
def _worth_at(worth: Floats, band: int, level: float) -> float:
    rate = (len(worth) - 1) * (worth[band + 1, 1] - worth[band, 1])
    return worth[band, 1] + rate * (level - worth[band, 0])
