"""Feasible plans from a hull: with the shared variables at its center, each block in turn follows the others."""

from contextlib import nullcontext

import numpy as np

from vppdecomp.arrays import Floats, Ints
from vppdecomp.engine.hedging.responses.hull import Hull
from vppdecomp.engine.hedging.responses.scenarios import LocalScenarios
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.search.conflicts import explain_infeasible
from vppdecomp.engine.solvers import Effort

MILD_PENALTY = 4.0
"""On flow beyond a limit, in dearest prices, while other blocks may still mend it more cheaply."""
_FIRM_PENALTY, _FIRM_PASSES = 1e6, 2
_OVERFLOW = 1e-9
"""What rounding may leave beyond a limit, as a share of the flow's range."""


def round_mix(hull: Hull, rows: Ints, tolerance: float | None) -> Plan:
    """Collective. With a `tolerance` the hull is first brought to agree. Rows that time ran out for are left out."""
    with hull.agreeing(rows, tolerance) if tolerance is not None else nullcontext():
        return _round(hull, rows)


def _round(hull: Hull, rows: Ints) -> Plan:
    """Until its turn, a block counts with its mix of columns."""
    scenarios, done = hull.scenarios, 0
    schedules, costs = np.empty((len(rows), scenarios.schedule_width)), np.empty(len(rows))
    for batch in scenarios.batches(rows):
        part = slice(done, done := done + len(batch))
        states = [None if piece is None else piece[batch] for piece in hull.pieces]
        outputs = hull.columns.mean_outputs(batch)
        schedules[part], costs[part] = _follow(scenarios, batch, hull.center, outputs, states, MILD_PENALTY)
        for _ in range(_FIRM_PASSES):
            if len(over := np.flatnonzero(np.isinf(costs[part]))):
                states, left = [*scenarios.states(schedules[part][over])], outputs[:, over].copy()
                found = _follow(scenarios, batch[over], hull.center, left, states, _FIRM_PENALTY)
                (schedules[part][over], costs[part][over]), outputs[:, over] = found, left
    plan = Plan(scenarios.leaves[rows[:done]], schedules[:done], costs[:done], is_short=True)
    return _solve_overflowing(scenarios, plan) if scenarios.coupling.is_limited else plan


def _follow(
    scenarios: LocalScenarios,
    rows: Ints,
    center: Floats,
    outputs: Floats,
    states: list[Floats | None],
    penalty: float,
) -> tuple[Floats, Floats]:
    """A pass of block coordinate descent. Returns the schedules and their costs, infinite beyond a flow limit."""
    coupling, total, costs = scenarios.coupling, outputs.sum(axis=0), np.zeros(outputs.shape[:2])
    for index, block in enumerate(scenarios.blocks):
        others = total - outputs[index]
        revenue = coupling.revenue(rows, center, others, penalty * scenarios.dearest_price)
        outputs[index], costs[index], states[index] = block.follow(revenue, states[index])
        total = others + outputs[index]
    supply, cost, overflow = coupling.settle(rows, center, outputs.sum(axis=0))
    is_within = overflow <= _OVERFLOW * (np.abs(outputs).sum(axis=0) + np.abs(supply)).max(axis=1)
    schedules = np.hstack(
        [center[scenarios.nodes[rows]], supply, *(state for state in states if state is not None)]
    )
    return schedules, np.where(is_within, cost + costs.sum(axis=0), np.inf)


def _solve_overflowing(scenarios: LocalScenarios, plan: Plan) -> Plan:
    """Collective. Some limits can be met only by moving several blocks at once, or not at all; the MILP says which."""
    search, conflict, schedules = scenarios.search, None, np.asarray(plan.solutions)
    for place in np.flatnonzero(np.isinf(plan.costs)):
        leaves = plan.leaves[[place]]
        program = search.problem.program(int(leaves[0]))
        fixed = program.fixed(program.shared_columns, schedules[place, : scenarios.width])
        outcome = search.solver.solve(fixed, Effort(gap=search.options.gap))
        if outcome.solution is None:
            conflict = leaves if outcome.status == "infeasible" else None
            break
        schedules[place], plan.costs[place] = (
            scenarios.structure.shorten(leaves, outcome.solution[None]),
            outcome.objective,
        )
    if search.world.any(conflict is not None):
        explain_infeasible(search, conflict)
    return plan if np.isfinite(plan.costs).all() else plan.take(np.flatnonzero(np.isfinite(plan.costs)))
