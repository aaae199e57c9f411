"""A method that fails: what can be kept of its work, and what to say."""

import os
import traceback
from contextlib import suppress

from vppdecomp.engine.search.memory import ways_to_fit
from vppdecomp.engine.search.state import Search
from vppdecomp.errors import OutOfMemoryError, VppdecompError, explain


def salvage(search: Search, error: Exception) -> bool:
    """Collective: make the ranks agree again, wherever each one left off. Returns whether there is a plan."""
    world, incumbent, duals = search.world, search.incumbent, None
    if world.is_root and os.environ.get("VPPDECOMP_TRACEBACK"):
        traceback.print_exception(error)
    with suppress(Exception):
        duals = search.read_duals()
    search.read_duals = lambda: duals
    if world.any(duals is None or not duals.is_finite):
        duals = None
    # The frames hold the method's data, and storing needs that memory.
    cause: BaseException | None = error
    while cause is not None:
        traceback.clear_frames(cause.__traceback__)
        cause = cause.__context__
    search.branches = []  # the one that was being explored is missing from them
    search.iteration = int(world.max(float(search.iteration)))
    incumbent.agree()
    return search.has_plan


def explained(error: Exception, method: str) -> Exception:
    """A lack of memory gets advice that suits the method."""
    if not isinstance(error, MemoryError):
        return error
    where = str(error) if isinstance(error, VppdecompError) else "out of memory"
    return OutOfMemoryError(f"{where} in method {method}. {ways_to_fit(method)}")


def describe(error: Exception, method: str) -> str:
    return f"Method {method} failed, and its best plan so far stands: {explain(error)}"
