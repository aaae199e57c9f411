"""An SMPS problem as a policy graph: independent blocks stage by stage, or a listed tree node by node."""

import math
from collections.abc import Callable

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.graph import Chance, Graph, stages_in_use
from vppdecomp.engine.problem.numbers import Changes
from vppdecomp.engine.problem.risk import NestedRisk
from vppdecomp.models.base import Tables
from vppdecomp.models.external.outcomes import Distribution, SmpsScenarios
from vppdecomp.models.external.patching import Patcher


class SmpsStages:
    """A stage observes the random entries that first differ there. `first` has all entries' values in one scenario."""

    def __init__(self, inputs: Tables, distribution: Distribution, listed: SmpsScenarios | None) -> None:
        self._inputs, self._patcher = inputs, Patcher(inputs)
        self._column_stages = inputs["columns"]["stage"].to_numpy(dtype=np.int64)
        self._names = _entry_names(inputs)
        self.entries: list[Ints] = []
        self._chances: list[Chance] = []
        if listed is None:
            self._from_blocks(distribution)
        else:
            self._from_tree(listed)

    def graph(self, risk: NestedRisk | None) -> Graph:
        return Graph(self._patcher.with_entries(self.first), self._column_stages, self._chances, risk)

    def _from_blocks(self, distribution: Distribution) -> None:
        patcher, by_stage = self._patcher, distribution.blocks_by_stage()
        self.first = patcher.entries(np.array([block[0] for blocks in by_stage for block in blocks]))
        for blocks in by_stage:
            entries, values, probabilities = np.empty(0, dtype=np.int64), np.empty((1, 0)), np.ones(1)
            for block in blocks:
                own, table = patcher.table(block)
                varies = (table != table[0]).any(axis=0)
                entries = np.append(entries, own[varies])
                values = np.hstack(
                    [np.repeat(values, len(block), axis=0), np.tile(table[:, varies], (len(values), 1))]
                )
                probabilities = np.outer(probabilities, distribution.probabilities[block]).ravel()
            probabilities = np.maximum(probabilities / math.fsum(probabilities), np.finfo(float).tiny)
            self._chances.append(Chance.independent(*self._observing(entries, values), probabilities))

    def _from_tree(self, listed: SmpsScenarios) -> None:
        tree = listed.tree
        values = np.array([self._patcher.entries(listed.outcomes(leaf)) for leaf in range(tree.leaves)])
        self.first, nodes = values[0], np.vstack([tree.nodes[:1], tree.nodes, np.arange(tree.leaves)])
        known = sum((values != values[np.searchsorted(row, row)]).any(axis=0) for row in tree.nodes)
        random = np.flatnonzero(known)
        # A node knows its whole past, so an entry can wait to be observed until the stage that uses it.
        path, places = self._patcher.with_entries(self.first), self._patcher.places(random)
        used = stages_in_use(path, self._column_stages, places, np.asarray(known)[random])[1]
        stages = np.maximum(used, np.asarray(known)[random])
        for stage in range(tree.stages + 1):
            entries = random[stages == stage]
            observing = self._observing(entries, values[:, entries])
            self._chances.append(
                Chance.listed(*observing, (nodes[stage], nodes[stage + 1]), tree.probabilities)
            )

    def _observing(
        self, entries: Ints, values: Floats
    ) -> tuple[list[str], Floats, Callable[[Floats], Changes]]:
        self.entries.append(entries)
        return (
            [self._names[entry] for entry in entries.tolist()],
            values,
            self._patcher.changes(entries, self.first),
        )


def _entry_names(inputs: Tables) -> list[str]:
    """A right-hand side has its row's name. Other entries add what they are."""
    rows, columns, entries = (
        inputs["rows"]["name"].tolist(),
        inputs["columns"]["name"].tolist(),
        inputs["entries"],
    )
    forms = {"rhs": "{row}", "range": "{row} range", "coefficient": "{column} {row}"}
    return [
        forms.get(kind, "{column} {kind}").format(row=rows[row], column=columns[column], kind=kind)
        for kind, row, column in zip(
            *(entries[name].tolist() for name in ("kind", "row", "column")), strict=True
        )
    ]
