"""Keeps start-up short. A small solve takes less time than its imports."""

import gc
import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_SELDOM_USED = ("scipy.stats", "scipy.integrate", "scipy.spatial")


def collect_garbage_seldom() -> None:
    """Imports make millions of objects and no garbage, and the default threshold scans them again and again."""
    gc.set_threshold(200_000, 10, 10)


def import_pyomo_lightly() -> None:
    """Pyomo imports most of SciPy in case it is wanted. Give it stand-ins that import each part when it is used."""
    if "pyomo.common.dependencies" in sys.modules:
        return
    import_module("scipy")
    stand_ins = {name: _StandIn(name) for name in _SELDOM_USED if name not in sys.modules}
    sys.modules.update(stand_ins)
    try:
        import_module("pyomo.common.dependencies")
    finally:
        for name in stand_ins:
            del sys.modules[name]


class _StandIn(ModuleType):
    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        return getattr(import_module(self.__name__), attribute)
