"""Spins the wheel, and after each spin brings what its cylinders hold into the search, where it can be stored."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from vppdecomp.engine.hedging.layout import Bundles
from vppdecomp.engine.hedging.spokes.bounds import Bounder
from vppdecomp.engine.hedging.spokes.clock import WheelClock
from vppdecomp.engine.hedging.spokes.cylinders import spin
from vppdecomp.engine.hedging.spokes.hub import Hedger
from vppdecomp.engine.hedging.spokes.plans import PlanFinder
from vppdecomp.engine.hedging.spokes.share import Share
from vppdecomp.engine.problem.plan import Plan
from vppdecomp.engine.problem.size import Size
from vppdecomp.engine.ranks.world import World, load_mpi
from vppdecomp.engine.search.conflicts import explain_infeasible
from vppdecomp.engine.search.state import Duals, Search
from vppdecomp.engine.sppy import CYLINDERS

_SHALLOW_BUNDLE_NONZEROS = 1_000
"""A smaller program costs more to call than to solve."""
_DEEP_BUNDLE_NONZEROS = 80_000
"""In a tree of more than three stages, large bundles leave far fewer nodes to agree on."""
_LEAST_BUNDLES = 6
"""Fewer would be little else than the extensive form."""


def spin_until_done(search: Search) -> str | None:
    """Collective. mpi-sppy has no checkpoints, so the wheel stops for each, and starts again warm."""
    world, bundles = search.world, _bundles(search)
    if not len(bundles.variables):
        search.on_note("The subproblems share no variable, which leaves the hub and spokes nothing to do.")
        return None
    search.incumbent.offer_plan(Plan.empty())  # which settles the least amount that counts
    width = min(world.size // CYLINDERS, len(bundles))  # mpi-sppy refuses a rank that has no scenario
    with ExitStack() as made:
        wheel = _split(world, 0 if world.rank < width * CYLINDERS else None, made)
        cylinder = _split(world, None if wheel is None else world.rank % CYLINDERS, made)
        duals, share = _duals_for_hub(search, width), None
        if wheel is not None:
            share = _build_share(search, bundles, wheel, World(cylinder), duals)
        region = None if share is None else share.consensus.region
        if world.any(region is not None and bool((region.lower > region.upper + 1e-9).any())):
            return None  # the scenarios' bounds contradict each other, which the flat layout explains
        status, verdict = search.stop_reason(), None
        while status is None and verdict is None:
            if share is not None:
                with share.world.together():
                    spin(share, wheel)
                    share.clock.reset()
            _collect(search, share)
            status = search.stop_reason()
            verdict = world.broadcast(share.verdict if isinstance(share, Hedger) else None)
    if status is None and verdict == "stalled":
        search.on_note("The hub and spokes have stopped closing the gap. Going on in the flat layout.")
        return None
    return status or verdict


def _bundles(search: Search) -> Bundles:
    problem, size = search.problem, Size.of(search.problem)
    nonzeros = _DEEP_BUNDLE_NONZEROS if problem.tree.stages > 2 else _SHALLOW_BUNDLE_NONZEROS
    fitting = int(nonzeros * size.scenarios / max(size.extensive_nonzeros, 1))
    return Bundles.of(
        problem, search.options.bundle or max(min(fitting, size.scenarios // _LEAST_BUNDLES), 1)
    )


def _split(world: World, group: int | None, made: ExitStack) -> Any:
    """Collective: the communicator of this rank's group, if it has one."""
    world.barrier()
    comm = world.comm.Split(load_mpi().UNDEFINED if group is None else group, world.rank)
    if group is None:
        return None
    made.callback(comm.Free)
    return comm


def _build_share(search: Search, bundles: Bundles, wheel: Any, cylinder: World, duals: Duals | None) -> Share:
    cylinder.stopwatch, cylinder.before_abort = search.world.stopwatch, search.world.before_abort
    role = (Hedger, Bounder, PlanFinder)[search.world.rank % CYLINDERS]
    with cylinder.together(), cylinder.stopwatch.phase("build"):
        share = role(search, bundles, cylinder, WheelClock(search.clock, wheel))
        # The first call may compile, which a signal ends by an error that the wheel could not survive.
        share.consensus.region.nearest(share.consensus.center, share.consensus.mass)
        if role is Hedger:
            share.consensus.adopt(duals)
    return share


def _duals_for_hub(search: Search, width: int) -> Duals | None:
    """Collective: a resumed run has its multipliers on all ranks, and the hub's ranks need them."""
    world, duals = search.world, search.read_duals()
    if duals is None:
        return None
    target = world.rank // CYLINDERS % width * CYLINDERS
    held = [slice(None if rank == target else 0) for rank in range(world.size)]
    parcels = world.exchange([(duals.leaves[rows], duals.multipliers[rows]) for rows in held])
    leaves, multipliers = map(np.concatenate, zip(*parcels, strict=True))
    return replace(duals, leaves=leaves, multipliers=multipliers)


def _collect(search: Search, share: Share | None) -> None:
    """Collective. Each plan and multiplier stays on the rank that has it."""
    world, incumbent = search.world, search.incumbent
    if share is not None and share.error is not None:
        raise share.error
    suspects = None if share is None else share.infeasible
    if world.any(suspects is not None):
        explain_infeasible(search, suspects)
    incumbent.offer_plan(Plan.empty() if share is None else share.incumbent.plan)
    incumbent.offer_bounds(world.max(incumbent.bounds if share is None else share.incumbent.bounds))
    search.iteration = world.broadcast(search.iteration)
    own = share.consensus.duals() if isinstance(share, Hedger) and share.consensus.started else None
    common = world.broadcast(own and replace(own, leaves=own.leaves[:0], multipliers=own.multipliers[:0]))
    if common is not None:
        search.read_duals = lambda: own or common
