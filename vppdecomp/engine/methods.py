"""The methods. A new one is a folder with a function from a `Search` to its status, and a line here."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vppdecomp.engine.search.state import BaseSearch

METHODS = {
    "ph": "hedging:solve_by_hedging",
    "benders": "benders.solving:solve_by_benders",
    "sddp": "sddp.training:solve_by_cuts",
    "ef": "extensive.solving:solve_whole",
    "ef-split": "extensive.solving:solve_split",
}


def run_method(search: "BaseSearch[Any]", method: str) -> str:
    """Collective. Returns the status and leaves plan and bound in `search.incumbent`, or raises `InfeasibleError`."""
    module, _, function = METHODS[method].partition(":")
    with search.world.stopwatch.phase("solve"):
        return getattr(import_module(f"vppdecomp.engine.{module}"), function)(search)
