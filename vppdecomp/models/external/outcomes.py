"""From an SMPS distribution to a tree: all of its scenarios, or a seeded sample."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.problem.tree import Tree
from vppdecomp.errors import InputError
from vppdecomp.formats.limits import MAX_SCENARIOS, MAX_TREE_CELLS, check_limit, large_number

MAX_LISTED = 1_000_000
"""Combinations of independent outcomes that are solved without sampling."""
MAX_STAGE_OUTCOMES = 100_000
"""Those of one stage, all of which `sddp` solves for each cut."""


@dataclass(frozen=True, eq=False)
class SmpsScenarios:
    tree: Tree
    outcomes: Callable[[int], Ints]
    """The outcomes that occur in a leaf, one from each block."""


class Distribution:
    def __init__(self, outcomes: pd.DataFrame, periods: int) -> None:
        self._outcomes, self._periods = outcomes, periods
        self._depth = max(periods - 1, 1)
        self.is_tree = bool(outcomes["name"].iloc[0])
        self.probabilities: Floats = outcomes["probability"].to_numpy()
        self._stages: Ints = outcomes["stage"].to_numpy()
        possible = np.flatnonzero(self.probabilities > 0)
        blocks = np.split(possible, np.flatnonzero(np.diff(outcomes["block"].to_numpy()[possible])) + 1)
        self._blocks = sorted(blocks, key=lambda block: self._stages[block[0]])
        self.count = math.prod(map(len, blocks))

    @property
    def size(self) -> str:
        return large_number(self.count)

    def blocks_by_stage(self) -> list[list[Ints]]:
        found: list[list[Ints]] = [[] for _ in range(self._periods)]
        for block in self._blocks:
            found[self._stages[block[0]]].append(block)
        return found

    @property
    def widest_stage(self) -> int:
        """The most outcomes of independent blocks that one stage has."""
        return 1 if self.is_tree else max(math.prod(map(len, blocks)) for blocks in self.blocks_by_stage())

    @property
    def can_be_listed(self) -> bool:
        return self.is_tree or self.count <= MAX_LISTED

    @property
    def example_sample(self) -> str:
        """One that is small enough, and has its branches where they matter most, near the root."""
        if self._depth == 1:
            return "1000"
        early = [max(int(1000 ** (1 / self._depth) + 1e-9), 2)] * min(self._depth, 8)
        return str([*early, *[1] * (self._depth - len(early))]).replace(" ", "")

    def require_fit(self, branches: Sequence[int] | None, place: str, other_way: str = "") -> None:
        """Refuse a tree that is too large, or a sample of the wrong shape, before any of it is made."""
        example = self.example_sample
        if branches is None and not self.can_be_listed:
            raise InputError(
                f"{place}: the distribution has {self.size} scenarios, too many to list (the limit is "
                f"{MAX_LISTED:,}); {other_way}solve a sample of them, as in --set sample={example} --set seed=1"
            )
        if branches is not None and self._periods == 1:
            raise InputError(f"{place}: sample: the problem has no random data; leave sample out")
        if branches is not None and len(branches) != self._depth:
            raise InputError(
                f"{place}: sample: the problem has {self._periods} periods; give the number of branches "
                f"into each period after the first, as in --set sample={example}"
            )
        leaves = self.count if branches is None else math.prod(branches)
        width = self._depth + (0 if branches is None else len(self._blocks))
        check_limit(leaves, MAX_SCENARIOS, "scenarios", place, "set a smaller sample")
        check_limit(leaves * width, MAX_TREE_CELLS, "nodes and draws", place, "set a smaller sample")

    def listed(self) -> SmpsScenarios:
        return self._given_tree if self.is_tree else self._product()

    def sampled(self, branches: Sequence[int], seed: int) -> SmpsScenarios:
        """Each node draws its own children, given its past, so no decision sees the future."""
        random, leaves = np.random.default_rng(seed), math.prod(branches)
        counts = np.cumprod([1, *branches])
        nodes = np.arange(leaves) // (leaves // counts[:-1, None])
        draws = self._draw_paths(counts, random) if self.is_tree else self._draw_blocks(counts, random)
        return SmpsScenarios(
            Tree(nodes, np.full(leaves, 1 / leaves)), lambda leaf: draws[leaf].astype(np.int64)
        )

    def _draw_blocks(self, counts: Ints, random: np.random.Generator) -> np.ndarray:
        draws = np.empty((counts[-1], len(self._blocks)), dtype=np.int32)
        for place, block in enumerate(self._blocks):
            count, covered = counts[self._stages[block[0]]], np.cumsum(self.probabilities[block])
            picked = block[np.searchsorted(covered[:-1], random.random(count), side="right")]
            draws[:, place] = np.repeat(picked, counts[-1] // count)
        return draws

    def _draw_paths(self, counts: Ints, random: np.random.Generator) -> np.ndarray:
        """A node of the sample is a leaf of the whole tree, standing for its ancestor at that stage."""
        whole = self._given_tree
        covered = np.concatenate([[0.0], np.cumsum(whole.tree.probabilities)])
        leaves = np.zeros(1, dtype=np.int64)
        for stage in range(self._depth):
            nodes = np.repeat(whole.tree.nodes[stage, leaves], counts[stage + 1] // counts[stage])
            first, end = (whole.tree.first_leaves(stage)[nodes + step] for step in (0, 1))
            points = covered[first] + random.random(len(nodes)) * (covered[end] - covered[first])
            leaves = np.clip(np.searchsorted(covered, points, side="right") - 1, first, end - 1)
        return np.array([whole.outcomes(leaf) for leaf in range(whole.tree.leaves)])[leaves]

    def _product(self) -> SmpsScenarios:
        """A leaf's number, written with a digit for each block, says which outcomes occur."""
        sizes = np.array([len(block) for block in self._blocks])
        strides, starts = self.count // np.cumprod(sizes), np.cumsum(sizes) - sizes
        stages, members = self._stages[[block[0] for block in self._blocks]], np.concatenate(self._blocks)
        probabilities = np.ones(1)
        for block in self._blocks:
            if len(block) > 1:
                probabilities = np.outer(probabilities, self.probabilities[block]).ravel()
        nodes = np.stack(
            [np.arange(self.count) // sizes[stages > stage].prod() for stage in range(self._depth)]
        )
        # A product of rare outcomes can underflow, and a tree has no impossible leaves.
        tree = Tree(nodes, np.maximum(probabilities / probabilities.sum(), np.finfo(float).tiny))
        return SmpsScenarios(tree, lambda leaf: members[starts + leaf // strides % sizes])

    @cached_property
    def _given_tree(self) -> SmpsScenarios:
        # Each node is labelled by the scenario that first passes through it. The last row is the core's path.
        paths = np.full((len(self._outcomes) + 1, self._depth), -1)
        for scenario, (parent, stage) in enumerate(zip(self._outcomes["parent"], self._stages, strict=True)):
            paths[scenario] = paths[parent]
            paths[scenario, stage:] = scenario
        possible = self._blocks[0]
        order = possible[np.lexsort(paths[possible].T[::-1])]
        nodes = np.cumsum(np.diff(paths[order], axis=0, prepend=paths[order[:1]]) != 0, axis=0).T
        names = self._outcomes["name"].to_numpy()[order]
        tree = Tree(nodes, self.probabilities[order], lambda leaf: str(names[leaf]))
        return SmpsScenarios(tree, lambda leaf: order[leaf : leaf + 1])
