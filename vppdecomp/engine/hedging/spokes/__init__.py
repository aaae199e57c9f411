"""Progressive hedging by mpi-sppy's hub and spokes, with our subproblem solver and rho plugged in.

spinning     runs the wheel, and brings its plan, bound and multipliers into the search
cylinders    mpi-sppy's classes with our work plugged in; all use of its private names
hub, bounds, plans    our work in each of the three cylinders, on a rank's `share` of the scenarios
"""

from typing import TYPE_CHECKING

from vppdecomp.engine.sppy import CYLINDERS, importing_quietly, silenced
from vppdecomp.errors import InputError

if TYPE_CHECKING:
    from vppdecomp.engine.search.state import Search


def hedge_with_spokes(search: "Search") -> str | None:
    """Collective. The status that ends the solve, or None if the gap has stopped closing.

    Plan, bound and multipliers are left in `search` either way.
    """
    if search.world.size % CYLINDERS:
        raise InputError(f"layout spokes needs a multiple of 3 ranks, not {search.world.size}; change either")
    with importing_quietly():
        from vppdecomp.engine.hedging.spokes.spinning import spin_until_done
    with silenced():
        return spin_until_done(search)
