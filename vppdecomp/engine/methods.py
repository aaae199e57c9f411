"""Runs a method of the registry."""

from typing import Any

from vppdecomp.engine.search.state import BaseSearch
from vppdecomp.registry import METHODS, load


def run_method(search: BaseSearch[Any], method: str) -> str:
    """Collective. Returns the status and leaves plan and bound in `search.incumbent`, or raises `InfeasibleError`."""
    with search.world.stopwatch.phase("solve"):
        return load(METHODS[method])(search)
