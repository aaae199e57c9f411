"""Values that hold over intervals, averaged onto a regular grid. Times are whole seconds."""

import numpy as np

STEPS = np.array([
    1, 2, 4, 5, 10, 15, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600, 7200, 10800, 14400, 21600, 43200, 86400
])  # fmt: skip
_JITTER = 0.02
_ROWS_THAT_PROVE_A_STEP = 12
_COARSEST_MIXED_STEP = 3600


def average(
    starts: np.ndarray, ends: np.ndarray, values: np.ndarray, origin: int, step: int, count: int
) -> np.ndarray:
    """The time-weighted mean of each column over `count` steps. NaN where any part of a step has no value."""
    edges = origin + step * np.arange(count + 1)
    first = np.searchsorted(ends, edges[:-1], side="right").clip(max=len(starts) - 1)
    if ((starts[first] <= edges[:-1]) & (edges[1:] <= ends[first])).all():
        return values[first]
    cuts = np.sort(np.concatenate([edges, starts, ends]).clip(origin, edges[-1]), kind="stable")
    cuts = cuts[np.diff(cuts, prepend=origin - 1) > 0]
    rows = np.searchsorted(starts, cuts[:-1], side="right") - 1
    weights = np.where((rows >= 0) & (cuts[:-1] < ends[rows]), np.diff(cuts) / step, np.nan)
    firsts = np.searchsorted(cuts, edges[:-1])
    pieces = values[rows]
    # Summing departures from the first piece keeps a constant exactly as it is.
    departures = pieces - np.repeat(pieces[firsts], np.diff(firsts, append=len(rows)), axis=0)
    return pieces[firsts] + np.add.reduceat(departures * weights[:, None], firsts)


def commonest(values: np.ndarray) -> int:
    different, counts = np.unique(values, return_counts=True)
    return int(different[np.argmax(counts)])


def rounded_to_steps(gaps: np.ndarray) -> np.ndarray:
    """Gaps that are within a hair of a usual step, as that step."""
    nearest = STEPS[np.searchsorted(STEPS * (1 + 2 * _JITTER), gaps).clip(max=len(STEPS) - 1)]
    return np.where(np.abs(gaps - nearest) <= 2 * _JITTER * nearest, nearest, gaps)


def snapped(times: np.ndarray, step: int) -> np.ndarray:
    """Stamps that a logger wrote a moment early or late, on their grid."""
    nearest = (times + step // 2) // step * step
    moved = np.where(np.abs(times - nearest) <= min(_JITTER * step, 60), nearest, times)
    return moved if (np.diff(moved) > 0).all() else times


def steps_in_force(gaps: np.ndarray, step: int) -> np.ndarray:
    """The step at each gap between stamps. A long run of another gap is a change of resolution, not holes."""
    firsts = np.flatnonzero(np.diff(gaps, prepend=-1))
    sizes = np.diff(firsts, append=len(gaps))
    is_usual = np.isin(gaps[firsts], STEPS) & (gaps[firsts] <= max(step, _COARSEST_MIXED_STEP))
    is_proof = np.repeat(is_usual & (sizes >= _ROWS_THAT_PROVE_A_STEP), sizes)
    if not is_proof.any():
        return np.full(len(gaps), step)
    proofs = np.flatnonzero(is_proof)
    after = np.searchsorted(proofs, np.arange(len(gaps)))
    following, preceding = proofs[after.clip(max=len(proofs) - 1)], proofs[(after - 1).clip(min=0)]
    # Between two resolutions the finer one holds, so that no hole is papered over.
    return np.where(is_proof, gaps, np.minimum(gaps[following], gaps[preceding]))
