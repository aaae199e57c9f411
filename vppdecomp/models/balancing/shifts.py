"""From a solution's backlog and bookings to the from/to table of moved demand."""

import numpy as np

from vppdecomp.arrays import Bools, Floats

_NOISE = 1e-9


def trace_shifts(postponed: Floats, released: Floats, booked: Floats, may_wait: Bools) -> Floats:
    """`shifts[from, to]` of one path; the backlog is served first in, first out.

    The steps up to a fork have the same leaves under them, so all those leaves get the same rows.
    """
    shifts, first = np.zeros_like(booked), 0
    for last in np.flatnonzero(~may_wait).tolist():
        run = slice(first, last + 1)
        if last == first:
            shifts[last] = booked[last]
        else:
            served = booked[last].copy()
            served[run] = released[run]
            left, came = np.cumsum(postponed[run])[:, None], np.cumsum(served)
            overlap = np.minimum(left, came) - np.maximum(left - postponed[run, None], came - served)
            shifts[run] = np.triu(overlap, first + 1)
        first = last + 1
    return np.where(shifts > _NOISE, shifts, 0.0)
