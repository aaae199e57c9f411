"""The table of outcomes that a module gives for one stage."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.graph import transitions
from vppdecomp.errors import InputError, suggest
from vppdecomp.formats.limits import check_limit
from vppdecomp.models.external.outcomes import MAX_STAGE_OUTCOMES

_OWN_COLUMNS = ("probability", "node", "after")
_ROUNDING = 1e-6


class Outcomes(NamedTuple):
    observed: list[str]
    values: Floats
    transitions: Any
    nodes: Ints
    node_names: list[str]


def read_outcomes(given: Any, earlier_nodes: Sequence[str]) -> Outcomes:
    """A row has a value for each parameter, and may have a `probability`, a `node` and the node it comes `after`."""
    rows = (
        [{}]
        if given is None
        else [given]
        if isinstance(given, Mapping) and np.ndim([*given.values()]) < 2
        else given
    )
    table = pd.DataFrame(rows).rename(columns=str).reset_index(drop=True)
    if not len(table):
        raise InputError("returned no outcomes; return None for a stage in which nothing is observed")
    check_limit(len(table), 10 * MAX_STAGE_OUTCOMES, "outcomes", "its table", "give fewer")
    numbers = (
        table.drop(columns=["node", "after"], errors="ignore")
        .apply(pd.to_numeric, errors="coerce")
        .astype(float)
    )
    for row, column in np.argwhere(~np.isfinite(numbers.to_numpy()))[:1]:
        name = numbers.columns[column]
        if pd.isna(table[name][row]):
            held = ", ".join(table.columns[table.iloc[row].notna()]) or "nothing"
            raise InputError(
                f"outcome {row + 1} has {held}, but no {name}; give every outcome the same names"
            )
        raise InputError(f"outcome {row + 1}: {name} is '{table[name][row]}'; give a finite number")
    observed = sorted(name for name in table if name not in _OWN_COLUMNS)
    rows, before = _with_earlier_nodes(table, earlier_nodes)
    weights = (
        numbers["probability"].to_numpy()[rows] if "probability" in table else 1 / np.bincount(before)[before]
    )
    totals = np.bincount(before, weights, max(len(earlier_nodes), 1))
    for node in np.flatnonzero((np.abs(totals - 1) > _ROUNDING) | (weights.min() < 0))[:1]:
        place = f" after node '{earlier_nodes[node]}'" if earlier_nodes else ""
        raise InputError(
            f"the probabilities{place} sum to {totals[node]:.9g}; give ones from 0 up that sum to 1"
        )
    possible = weights > 0
    rows, before, weights = rows[possible], before[possible], (weights / totals[before])[possible]
    nodes, names = (
        pd.factorize(table["node"].astype(str).iloc[rows], sort=True) if "node" in table else (0 * rows, [])
    )
    # Outcomes that follow several nodes are solved once.
    distinct, outcomes = np.unique(
        np.column_stack([nodes, numbers[observed].to_numpy()[rows]]), axis=0, return_inverse=True
    )
    chances = transitions(before, outcomes.ravel(), weights)
    return Outcomes(observed, distinct[:, 1:], chances, distinct[:, 0].astype(np.int64), list(names))


def _with_earlier_nodes(table: pd.DataFrame, names: Sequence[str]) -> tuple[Ints, Ints]:
    """Each row with the node that it follows. Without `after`, it follows them all."""
    count, rows = max(len(names), 1), np.arange(len(table))
    if "after" not in table:
        return np.tile(rows, count), np.repeat(np.arange(count), len(table))
    if not names:
        raise InputError("has a column 'after', but the stage before names no node; leave it out there")
    before = pd.Index(names).get_indexer(table["after"].astype(str))
    # A node that cannot be reached, since its probability is 0, may still have its rows.
    if (before < 0).any() and len(np.unique(before[before >= 0])) < count:
        unknown = str(table["after"][before < 0].iloc[0])
        raise InputError(f"after: the stage before has no node '{unknown}'. {suggest(unknown, names)}")
    return rows[before >= 0], before[before >= 0]
