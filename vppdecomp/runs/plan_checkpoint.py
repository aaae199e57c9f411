"""What a checkpoint holds of the search for a plan."""

import json
from dataclasses import asdict, astuple, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from vppdecomp.engine.problem.interfaces import Problem
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.search.state import Branch, Duals, Search
from vppdecomp.engine.solvers import make_solver
from vppdecomp.errors import InputError
from vppdecomp.runs.checkpoint import PLAN_FORMAT, Arrays, read_checkpoint, write_checkpoint
from vppdecomp.runs.formulation import ColumnNames, carry_plan, fingerprint, schedule_fingerprint


def save_checkpoint(folder: Path, search: Search) -> None:
    """Collective."""
    problem, facts = search.problem, {}
    if search.world.is_root:
        facts = {
            "format": PLAN_FORMAT,
            "formulation": _signature(problem),
            "short": problem.price_response is not None,
        }
    write_checkpoint(folder, search.world, _arrays(search), facts)


def load_checkpoint(folder: Path, search: Search) -> bool:
    """Collective: enter the newest sound checkpoint in `search`."""
    if (found := read_checkpoint(folder, search)) is None:
        return False
    _restore(search, found.parts, found.manifest, found.path)
    search.on_note(f"Resuming from checkpoint {found.path.name}, at iteration {search.iteration}.")
    return True


def _signature(problem: Problem) -> str:
    return _described(problem)[0] if problem.price_response is None else schedule_fingerprint(problem)


@lru_cache(maxsize=1)
def _described(problem: Problem) -> tuple[str, ColumnNames]:
    return fingerprint(problem), ColumnNames.of(problem)


def _arrays(search: Search) -> dict[str, Any]:
    plan, duals = search.incumbent.plan, search.read_duals()
    arrays: dict[str, Any] = {
        "plan_leaves": plan.leaves,
        "plan_costs": plan.costs,
    }
    if isinstance(plan.solutions, np.ndarray):
        arrays |= {"plan_lengths": np.full(*plan.solutions.shape), "plan_values": plan.solutions.ravel()}
    else:
        arrays |= {
            "plan_lengths": np.array([len(solution) for solution in plan.solutions], dtype=np.int64),
            "plan_values": np.concatenate([np.empty(0), *plan.solutions]),
        }
    if duals is not None:
        arrays |= {"leaves": duals.leaves, "multipliers": duals.multipliers}
    if search.world.is_root:
        arrays |= {
            "iteration": search.iteration,
            "bounds": search.incumbent.bounds,
            "bound": search.incumbent.bound,
            "branches": np.bytes_(json.dumps([astuple(branch) for branch in search.branches])),
        }
        if search.problem.price_response is None:
            arrays["columns"] = np.bytes_(json.dumps(asdict(_described(search.problem)[1])))
        if duals is not None:
            arrays |= {"variables": duals.variables, "center": duals.center, "rho": duals.rho}
    return arrays


def _restore(search: Search, parts: list[Arrays], manifest: dict[str, Any], source: Path) -> None:
    world, incumbent = search.world, search.incumbent
    first = parts[0] if world.is_root else {}
    names = ("iteration", "bounds", "bound", "branches", "columns", "variables", "center", "rho")
    common = world.broadcast({name: first[name] for name in names if name in first})
    problem, is_short = search.problem, manifest.get("short", False)
    now = world.broadcast(
        (_signature(problem) if is_short else _described(problem)[0]) if world.is_root else ""
    )
    plan = Plan.join([_plan(part, is_short) for part in parts])
    if manifest["formulation"] == now:
        incumbent.offer_bounds(common["bounds"])
        incumbent.offer_total_bound(float(common["bound"]))
        branches = json.loads(common["branches"].item()) if "branches" in common else []
        search.branches = [Branch(tree, bound, tuple(map(tuple, limits))) for tree, bound, limits in branches]
    else:
        columns = None if is_short else ColumnNames(**json.loads(common["columns"].item()))
        plan = _carried(search, plan, columns, f"{source}, written by vppdecomp {manifest['version']},")
    incumbent.offer_plan(plan)
    search.iteration = int(common["iteration"])
    if "rho" in common:
        width = world.broadcast(first["multipliers"].shape[1] if world.is_root else 0)
        leaves = np.concatenate([np.empty(0, dtype=np.int64), *(part["leaves"] for part in parts)])
        multipliers = np.vstack([np.empty((0, width)), *(part["multipliers"] for part in parts)])
        duals = Duals(leaves, multipliers, common["variables"], common["center"], common["rho"])
        search.read_duals = lambda: duals


def _carried(search: Search, plan: Plan, before: ColumnNames | None, source: str) -> Plan:
    """Collective. A plan with no columns is in schedules.

    The solver has no clock, since a plan that was half carried over would be lost.
    """
    problem, carried = search.problem, None
    now = search.world.broadcast(_described(problem)[1] if search.world.is_root else ColumnNames([], [], 0))
    if before is None and problem.price_response is not None:
        blocks = problem.price_response().blocks
        width = 2 * problem.widths[-1] + sum(block.state_width for block in blocks)
        if all(len(schedule) == width for schedule in plan.solutions[:1]):
            plan, before = problem.in_full(plan), now
    if before is not None and replace(before, names=now.names) == now:
        carried = carry_plan(plan, before, problem, make_solver(search.options.solver))
    if search.world.any(carried is None):
        raise InputError(
            f"{source} is for another formulation of this model, and its plan does not fit today's. "
            "Resume it with the software that wrote it, or solve afresh with another --out."
        )
    search.on_note(
        f"{source} is for another formulation of this model. Its plan and multipliers are carried over, "
        "and the bound will be proven again."
    )
    assert carried is not None
    return carried


def _plan(part: Arrays, is_short: bool) -> Plan:
    if is_short and (count := len(part["plan_leaves"])):
        return Plan(
            part["plan_leaves"], part["plan_values"].reshape(count, -1), part["plan_costs"], is_short=True
        )
    solutions = np.split(part["plan_values"], np.cumsum(part["plan_lengths"]))[:-1]
    return Plan(part["plan_leaves"], solutions, part["plan_costs"])
