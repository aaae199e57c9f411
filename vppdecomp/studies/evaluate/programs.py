"""Evaluating the first-stage decision of any stochastic model, through its scenarios' programs."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.choice import agree_on_method
from vppdecomp.engine.methods import run_method
from vppdecomp.engine.options import Options
from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.problem.program import Program
from vppdecomp.engine.problem.risk import Risk
from vppdecomp.engine.problem.tree import Tree
from vppdecomp.engine.problem.violation import violation
from vppdecomp.engine.ranks.clock import Clock
from vppdecomp.engine.ranks.world import World
from vppdecomp.engine.search.incumbent import relative_gap
from vppdecomp.engine.search.state import Search
from vppdecomp.errors import InfeasibleError, InputError, VppdecompError
from vppdecomp.models.base import Tables
from vppdecomp.models.case import Case
from vppdecomp.studies.evaluate.mean_program import mean_program
from vppdecomp.studies.evaluate.subject import Batch, Subject
from vppdecomp.studies.points import Record
from vppdecomp.studies.solves import exactly, require_plan

_TOLERANCE = 1e-6
_NO_COLUMNS = np.empty(0, dtype=np.int64)
_TAIL_CONFIDENCE = 0.95


class ProgramSubject(Subject):
    @cached_property
    def problem(self) -> Problem:
        return self.case.model.problem()

    @property
    def probabilities(self) -> Floats:
        return self.problem.tree.probabilities

    @property
    def risk(self) -> Risk:
        return self.problem.risk or Risk(0.0, _TAIL_CONFIDENCE)

    def names(self) -> list[str]:
        return [self.problem.tree.name(leaf) for leaf in range(self.problem.tree.leaves)]

    def draws(self) -> list[Ints]:
        """Leaves under one node share a past, so the first branching holds the independent draws."""
        tree = self.problem.tree
        return [next((nodes for nodes in tree.nodes if nodes[-1] > 0), np.arange(tree.leaves))]

    def decision(self, tables: Tables) -> Any:
        names = self._first_stage_names()
        return tables["first_stage"].set_index("variable")["value"].loc[names].tolist() if names else []

    def moved_to(self, other: Case) -> "ProgramSubject":
        moved = ProgramSubject(other, self.options)
        if not self.problem.widths[0]:
            raise InputError(
                f"{self.case.name} decides nothing before the first branching, so there is no decision "
                "to carry to other scenarios; solve that case instead"
            )
        if self._first_stage_names() != moved._first_stage_names():
            raise InputError(
                f"{other.name} has other first-stage variables than the run; give the same problem "
                "with other scenarios"
            )
        if other.model.sense != self.case.model.sense:
            raise InputError(
                f"{other.name} and the run differ in the sense of their objective; make them agree"
            )
        return moved

    def settle(self, decision: Any, world: World) -> Record:
        problem, values = self.problem, np.array(decision, dtype=float)

        def program(leaf: int) -> Program:
            own = problem.program(leaf)
            return replace(_committed(own, values), shared=(_NO_COLUMNS, *own.shared[1:]))

        later = Problem(problem.tree, (0, *problem.widths[1:]), program)
        return self._outcomes(later, world, "going on from the first-stage decision")

    def wait_and_see(self, world: World) -> Record:
        problem = self.problem
        fan = Tree.fan(problem.tree.probabilities, problem.tree.name)
        apart = Problem(fan, (0,), lambda leaf: replace(problem.program(leaf), shared=(_NO_COLUMNS,)))
        return self._outcomes(apart, world, "planning with perfect information")

    def plan_for_mean(self, world: World) -> Record:
        if not self.problem.widths[0]:
            return {"reason": "the problem decides nothing before the first branching"}
        if (mean := mean_program(self.problem, world)) is None:
            return {"reason": "the scenarios differ in their variables or rows, so they have no mean"}
        single = Problem.single(replace(mean, shared=(_NO_COLUMNS,)))
        try:
            found, plan = self._solve(single, exactly(self.options), world, "planning for the mean scenario")
        except InfeasibleError:
            return {"reason": "no plan was found for the mean scenario"}
        (solution,) = (solution for part in world.gather_all(plan.solutions) for solution in part)
        return found | {"decision": solution[mean.shared[0]]}

    def best_for(self, batch: Batch, world: World) -> Record:
        problem, (leaves, weights) = self.problem, batch

        def program(position: int) -> Program:
            own = problem.program(int(leaves[position]))
            return replace(own, shared=own.shared[:1])

        tree = Tree.fan(weights, lambda position: problem.tree.name(int(leaves[position])))
        sample = Problem(tree, problem.widths[:1], program, problem.risk)
        search, _ = _search(sample, self.options, world)
        return self._proof(search.incumbent.objective, search.incumbent.bound)

    def why_no_batches(self) -> str | None:
        tree, widths = self.problem.tree, self.problem.widths
        if any(
            width and count < tree.leaves
            for width, count in zip(widths[1:], tree.node_counts[1:], strict=True)
        ):
            return "a batch of paths from a multistage tree would know the future"
        return None

    def _first_stage_names(self) -> list[str]:
        program = self.problem.program(0)
        columns = program.shared[0] if program.shared else _NO_COLUMNS
        return [program.column_names[column] for column in columns]

    def _outcomes(self, problem: Problem, world: World, purpose: str) -> Record:
        found, plan = self._solve(problem, self.options, world, purpose)
        costs = world.sum(np.bincount(plan.leaves, plan.costs, problem.tree.leaves).astype(float))
        return found | {"outcomes": {"value": self._sign * costs}}

    def _solve(self, problem: Problem, options: Options, world: World, purpose: str) -> tuple[Record, Plan]:
        try:
            search, status = _search(problem, options, world)
        except InfeasibleError as error:
            raise InfeasibleError(f"{purpose}: {error}") from None
        record = search.incumbent
        require_plan(
            status, record.objective if math.isfinite(record.objective) else None, "", purpose, world
        )
        plan = _checked(problem, record.plan, world)
        return self._proof(
            world.total(problem.tree.probabilities[plan.leaves] * plan.costs), record.bound
        ), plan

    @property
    def _sign(self) -> int:
        return -1 if self.case.model.sense == "max" else 1

    def _proof(self, cost: float, bound: float) -> Record:
        bound = min(bound, cost)
        return {"objective": self._sign * cost, "bound": self._sign * bound, "gap": relative_gap(cost, bound)}


def _committed(program: Program, values: Floats) -> Program:
    """With the first stage fixed. A value beyond the scenario's own limits leaves it no plan."""
    columns = program.shared[0] if program.shared else _NO_COLUMNS
    allowed = np.clip(values, program.lower[columns], program.upper[columns])
    breach = np.abs(allowed - values) > _TOLERANCE * (1 + np.abs(values))
    fixed = program.fixed(columns, allowed)
    fixed.lower[columns[breach]] = np.maximum(allowed, values)[breach]
    fixed.upper[columns[breach]] = np.minimum(allowed, values)[breach]
    return fixed


def _search(problem: Problem, options: Options, world: World) -> tuple[Search, str]:
    search = Search(problem, options, world, Clock(options.time_limit))
    method = agree_on_method(search).method
    return search, run_method(search, method)


def _checked(problem: Problem, plan: Plan, world: World) -> Plan:
    """Collective: the plan with fresh costs, once it has met every row and shown no foresight."""
    costs, worst = np.empty(len(plan.leaves)), 0.0
    lowest, highest = (np.full(problem.stage_starts[-1], end) for end in (np.inf, -np.inf))
    for position, (leaf, solution) in enumerate(zip(plan.leaves, plan.solutions, strict=True)):
        program = problem.program(int(leaf))
        costs[position], worst = program.value(solution), max(worst, violation(program, solution))
        variables, shared = problem.variables(np.array([leaf]))[0], solution[program.shared_columns]
        np.minimum.at(lowest, variables, shared)
        np.maximum.at(highest, variables, shared)
    lowest, highest = world.min(lowest), world.max(highest)
    worst = max(world.max(worst), float(np.max((highest - lowest) / (1 + np.abs(highest)), initial=0.0)))
    if not worst <= 10 * _TOLERANCE:
        raise VppdecompError(
            f"a plan breaks its limits by {worst:.3g}, so it was not used. Either the case's numbers "
            "differ too much in size for the solver, or this is a bug."
        )
    return Plan(plan.leaves, plan.solutions, costs)
