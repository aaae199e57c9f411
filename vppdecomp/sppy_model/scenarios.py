"""A problem in the form that mpi-sppy takes: a Pyomo model for each scenario, with its list of nodes."""

from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from mpisppy.scenario_tree import ScenarioNode

from vppdecomp.arrays import Floats
from vppdecomp.engine.hedging.spokes.nodes import NamedTree
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.stack import stack
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.solvers import make_solver
from vppdecomp.engine.solvers.through_pyomo import to_pyomo
from vppdecomp.errors import InputError

_SAMPLE = 16


class PyomoScenarios:
    """mpi-sppy has no rows across nodes, so a monotone stage goes to the root, as does a risk threshold."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._curve_stage = None if problem.monotone is None else problem.monotone.stage
        agreed = [stage for stage, width in enumerate(problem.widths) if width and stage != self._curve_stage]
        self.stages = max(agreed, default=0) + 1
        self.names = [f"scenario{leaf}" for leaf in range(problem.tree.leaves)]
        self._tree = NamedTree(problem.tree.nodes[: self.stages], problem.tree.probabilities)
        self.node_names = self._tree.node_names
        self._node_costs = cache(self._costs_of_node)
        self._node_bounds = cache(self._bounds_of_node)
        self._cost_range = None if problem.risk is None else _cost_range(problem)

    @property
    def shares_integers(self) -> bool:
        program = self.problem.program(0)
        return bool(program.integer[program.shared_columns].any())

    def create(self, name: str) -> Any:
        leaf, tree = int(name.removeprefix("scenario")), self.problem.tree
        stacked = stack(self.problem, np.array([leaf]))
        model = to_pyomo(stacked.program)
        shared = [[model.x[column] for column in stage.tolist()] for stage in stacked.members[0].shared]
        nodes = tree.nodes[:, leaf].tolist()
        costs = [list(self._node_costs(stage, node)) for stage, node in enumerate(nodes)]
        if (stage := self._curve_stage) is not None:
            own, shared[stage], costs[stage] = shared[stage], [], []
            shared[0] += self._add_curve(model, stage, nodes[stage], own)
            for node in range(tree.node_counts[stage]):
                costs[0] += list(self._node_costs(stage, node))
        if self.problem.risk is not None and self._cost_range is not None:
            least, most = self._cost_range
            threshold, margin = model.x[int(stacked.variable_columns[-1])], abs(least) + abs(most) + 1
            # A free threshold leaves the Lagrangian subproblems unbounded.
            threshold.bounds = (least - margin, most + margin)
            shared[0].append(threshold)
            costs[0].append(self.problem.risk.weight)
        model._mpisppy_probability = float(tree.probabilities[leaf])
        model._mpisppy_node_list = [
            ScenarioNode(
                node.name, node.probability, stage + 1, 0.0, shared[stage], model, parent_name=node.parent
            )
            for stage, node in enumerate(self._tree.path(leaf))
        ]
        model._column_names = stacked.program.column_names
        model._shared_costs = costs
        return model

    def _add_curve(self, model: Any, stage: int, node: int, own: list[Any]) -> list[Any]:
        assert self.problem.monotone is not None
        keys = self.problem.monotone.keys
        model.curve = pyo.Var(
            range(len(keys)), range(len(own)), bounds=lambda _, row, j: self._node_bounds(stage, row)[j]
        )
        for j, variable in enumerate(own):
            model.rows.add(model.curve[node, j] == variable)
            order = np.argsort(keys[:, j], kind="stable").tolist()
            for low, high in pairwise(order):
                rise = model.curve[high, j] - model.curve[low, j]
                model.rows.add(rise == 0 if keys[high, j] == keys[low, j] else rise >= 0)
        return list(model.curve.values())

    def _bounds_of_node(self, stage: int, node: int) -> list[tuple[float, float]]:
        program = self.problem.program(int(self.problem.tree.first_leaves(stage)[node]))
        return [(float(program.lower[j]), float(program.upper[j])) for j in program.shared[stage]]

    def _costs_of_node(self, stage: int, node: int) -> Floats:
        """The scale of rho, which must be the same in all of a node's scenarios, or the bound is void."""
        first, end = self.problem.tree.first_leaves(stage)[[node, node + 1]]
        programs = [self.problem.program(leaf) for leaf in _spread(first, end)]
        costs = np.mean([np.abs(program.cost[program.shared[stage]]) for program in programs], axis=0)
        priced = np.abs(programs[0].cost[programs[0].cost != 0])
        typical = float(np.median(priced)) if len(priced) else 1.0
        return np.where(costs > 0, np.maximum(costs, 0.02 * typical), typical)


def _spread(first: int, end: int) -> list[int]:
    return np.unique(np.linspace(first, end - 1, _SAMPLE).astype(int)).tolist()


def _cost_range(problem: Problem) -> tuple[float, float]:
    solver = make_solver("highs", Clock())
    outcomes = [
        solver.solve_linear(problem.program(leaf).relaxed()) for leaf in _spread(0, problem.tree.leaves)
    ]
    if any(outcome.status != "optimal" for outcome in outcomes):
        raise InputError("a scenario has no optimum by itself, so the risk threshold cannot be bounded")
    costs = [outcome.objective for outcome in outcomes]
    return min(costs), max(costs)
