"""Stacks scenarios' programs into one: the extensive form of the tree, a subtree or a bundle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, vstack

from vppdecomp.arrays import Bools, Floats, Ints
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.problem.program import Program


@dataclass(frozen=True, eq=False)
class Stack:
    """The program of some leaves, weighted by their probability given that one of them occurs."""

    program: Program
    leaves: Ints
    members: Sequence[Program]
    columns: Sequence[Ints]
    """Where each member's columns went."""
    variables: Ints
    """The tree-wide numbers of the shared variables, ascending. A risk threshold comes after all others."""
    variable_columns: Ints

    def columns_of(self, variables: Ints) -> Ints:
        return self.variable_columns[np.searchsorted(self.variables, variables)]

    def plan(self, solution: Floats) -> Plan:
        solutions = [solution[columns] for columns in self.columns]
        costs = [member.value(values) for member, values in zip(self.members, solutions, strict=True)]
        return Plan(self.leaves, solutions, np.array(costs))

    def start(self, solutions: Sequence[Floats]) -> Floats:
        """One solution from the members' own, as a starting point for a solver."""
        merged = np.zeros(len(self.program.cost))
        for columns, solution in zip(self.columns, solutions, strict=True):
            merged[columns] = solution
        excess = np.arange(max(int(columns.max()) for columns in self.columns) + 2, len(merged))
        if len(excess):
            # The best threshold is one of the members' costs.
            costs, threshold = self.plan(merged).costs, excess[0] - 1
            beyond = np.maximum(costs - costs[:, None], 0)
            best = np.argmin(self.program.cost[threshold] * costs + beyond @ self.program.cost[excess])
            merged[threshold], merged[excess] = costs[best], beyond[best]
        return merged


def stack(problem: Problem, leaves: Ints, *, named: bool = False) -> Stack:
    """One copy of each node's variables and rows, and of each leaf's own. Names cost time, so ask for them."""
    members = [problem.program(int(leaf)).with_whole_bounds() for leaf in leaves]
    weights = problem.tree.probabilities[leaves] / problem.tree.probabilities[leaves].sum()
    variables = problem.variables(leaves)
    if len(leaves) == 1:
        only = members[0]
        stacked = Stack(only, leaves, members, [np.arange(len(only.cost))], variables[0], only.shared_columns)
    else:
        stacked = _add_monotone_rows(_merge(problem, leaves, members, weights, named), problem)
    return stacked if problem.risk is None else _add_risk(stacked, problem, weights)


def _merge(problem: Problem, leaves: Ints, members: list[Program], weights: Floats, named: bool) -> Stack:
    variables, places = np.unique(problem.variables(leaves), return_inverse=True)
    width = len(variables)
    columns = []
    for member, place in zip(members, places.reshape(len(leaves), -1), strict=True):
        mapped = np.full(len(member.cost), -1)
        mapped[member.shared_columns] = place
        own = np.flatnonzero(mapped < 0)
        mapped[own] = width + np.arange(len(own))
        width += len(own)
        columns.append(mapped)

    def joined(field: str) -> np.ndarray:
        return np.concatenate([getattr(member, field) for member in members])

    target = np.concatenate(columns)
    lower, upper, integer = np.full(width, -np.inf), np.full(width, np.inf), np.zeros(width, dtype=bool)
    np.maximum.at(lower, target, joined("lower"))
    np.minimum.at(upper, target, joined("upper"))
    integer[target[joined("integer")]] = True
    cost = np.bincount(
        target, np.repeat(weights, [len(mapped) for mapped in columns]) * joined("cost"), width
    )
    matrix = _stack_rows(members, columns, width)
    row_lower, row_upper = joined("row_lower"), joined("row_upper")
    kept = _distinct_rows(matrix, row_lower, row_upper, len(variables))
    offset = float(weights @ [member.offset for member in members])
    program = Program(
        cost.astype(float), lower, upper, integer, matrix[kept], row_lower[kept], row_upper[kept], offset
    )
    if named:
        labels = [problem.tree.name(int(leaf)) for leaf in leaves]
        program = _named(program, labels, members, target, kept)
    return Stack(program, leaves, members, columns, variables, np.arange(len(variables)))


def _stack_rows(members: list[Program], columns: list[Ints], width: int) -> csr_array:
    matrices = [member.matrix for member in members]
    lengths = np.concatenate([np.diff(matrix.indptr) for matrix in matrices])
    indices = np.concatenate([mapped[m.indices] for mapped, m in zip(columns, matrices, strict=True)])
    values = np.concatenate([matrix.data for matrix in matrices])
    return csr_array(
        (values, indices, np.concatenate([[0], np.cumsum(lengths)])), shape=(len(lengths), width)
    )


def _distinct_rows(matrix: csr_array, lower: Floats, upper: Floats, shared_width: int) -> Bools:
    """Leave out the copies of a node's rows, which each of its leaves brings along."""
    own_columns = (np.arange(matrix.shape[1]) >= shared_width).astype(float)
    kept = abs(matrix) @ own_columns > 0
    candidates = np.flatnonzero(~kept)
    # Equal rows have equal products with any vector, and unequal rows all but never do with two random ones.
    probes = np.random.default_rng(0).uniform(1, 2, (matrix.shape[1], 2))
    prints = np.column_stack([matrix[candidates] @ probes, lower[candidates], upper[candidates]])
    order = np.lexsort(prints.T)
    first = np.concatenate([[True], (prints[order[1:]] != prints[order[:-1]]).any(axis=1)])[: len(order)]
    kept[candidates[order[first]]] = True
    return kept


def _named(program: Program, labels: list[str], members: list[Program], target: Ints, kept: Bools) -> Program:
    def labelled(field: str) -> np.ndarray:
        pairs = zip(labels, members, strict=True)
        return np.array([f"{name}@{label}" for label, m in pairs for name in getattr(m, field)], dtype=object)

    first_copies = np.unique(target, return_index=True)[1]
    column_names, row_names = labelled("column_names")[first_copies], labelled("row_names")[kept]
    return replace(program, column_names=column_names.tolist(), row_names=row_names.tolist())


def _with_rows(program: Program, rows: csr_array, lower: Floats, upper: Floats, name: str) -> Program:
    names = (
        [*program.row_names, *(f"{name}[{row}]" for row in range(len(lower)))] if program.column_names else ()
    )
    return replace(
        program,
        matrix=vstack([program.matrix, rows], format="csr"),
        row_lower=np.concatenate([program.row_lower, lower]),
        row_upper=np.concatenate([program.row_upper, upper]),
        row_names=names,
    )


def _add_monotone_rows(stacked: Stack, problem: Problem) -> Stack:
    if problem.monotone is None:
        return stacked
    stage = problem.monotone.stage
    nodes, width = np.unique(problem.tree.nodes[stage, stacked.leaves]), problem.widths[stage]
    order = np.argsort(problem.monotone.keys[nodes], axis=0, kind="stable")
    keys = np.take_along_axis(problem.monotone.keys[nodes], order, axis=0)
    variables = problem.stage_starts[stage] + nodes[order] * width + np.arange(width)
    columns = stacked.columns_of(variables)
    pairs = np.column_stack([columns[:-1].ravel(), columns[1:].ravel()])
    count = len(pairs)
    rises = csr_array(
        (np.tile([-1.0, 1.0], count), pairs.ravel(), 2 * np.arange(count + 1)),
        shape=(count, len(stacked.program.cost)),
    )
    upper = np.where(keys[1:] == keys[:-1], 0.0, np.inf).ravel()
    return replace(stacked, program=_with_rows(stacked.program, rises, np.zeros(count), upper, "monotone"))


def _add_risk(stacked: Stack, problem: Problem, weights: Floats) -> Stack:
    """Rockafellar and Uryasev's rows: each member's excess is at least its cost less the threshold."""
    assert problem.risk is not None
    program, count = stacked.program, len(weights)
    threshold, width = len(program.cost), len(program.cost) + 1 + count
    names = ["risk_threshold", *(f"risk_excess[{member}]" for member in range(count))]
    matrix = program.matrix
    widened = replace(
        program,
        cost=np.concatenate([program.cost, [problem.risk.weight], problem.risk.tail_weight * weights]),
        lower=np.concatenate([program.lower, [-np.inf], np.zeros(count)]),
        upper=np.concatenate([program.upper, np.full(1 + count, np.inf)]),
        integer=np.concatenate([program.integer, np.zeros(1 + count, dtype=bool)]),
        matrix=csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], width)),
        column_names=[*program.column_names, *names] if program.column_names else (),
    )
    indices, values = [], []
    for place, (member, columns) in enumerate(zip(stacked.members, stacked.columns, strict=True)):
        priced = np.flatnonzero(member.cost)
        indices.append(np.concatenate([columns[priced], [threshold, threshold + 1 + place]]))
        values.append(np.concatenate([-member.cost[priced], [1.0, 1.0]]))
    starts = np.cumsum([0, *map(len, values)])
    rows = csr_array((np.concatenate(values), np.concatenate(indices), starts), shape=(count, width))
    offsets = np.array([member.offset for member in stacked.members])
    return replace(
        stacked,
        program=_with_rows(widened, rows, offsets, np.full(count, np.inf), "risk_tail"),
        variables=np.append(stacked.variables, problem.stage_starts[-1]),
        variable_columns=np.append(stacked.variable_columns, threshold),
    )
