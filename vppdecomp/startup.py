"""Keeps start-up short. A small solve takes a tenth of the time of its imports."""

import gc
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any

_STARTING_SECONDS = 3.0


def postpone_garbage_collection() -> None:
    """Imports make millions of objects and no garbage, and the collector would scan them again and again."""

    def resume() -> None:
        gc.freeze()
        gc.enable()

    gc.disable()
    timer = threading.Timer(_STARTING_SECONDS, resume)
    timer.daemon = True
    timer.start()


def import_sparse_lightly() -> None:
    """SciPy copies all of NumPy's names, which would load its Fortran wrapper and its test tools."""
    numpy, names = import_module("numpy"), ("f2py", "testing", "polynomial")
    stand_ins = {name: _StandIn(f"numpy.{name}", ()) for name in names if name not in vars(numpy)}
    vars(numpy).update(stand_ins)
    try:
        import_module("scipy.sparse")
    finally:
        for name, stand_in in stand_ins.items():
            if vars(numpy).get(name) is stand_in:
                delattr(numpy, name)


def import_pyomo_lightly() -> None:
    """Pyomo imports most of SciPy in case it is wanted."""
    if "pyomo.common.dependencies" not in sys.modules:
        import_module("scipy")
        with deferring("scipy.stats", "scipy.integrate", "scipy.spatial"):
            import_module("pyomo.common.dependencies")


@contextmanager
def deferring(*names: str, first: Sequence[str] = ()) -> Iterator[None]:
    """Code that imports these modules in the block gets stand-ins, which import them when they are used.

    A name that one of the modules in `first` has too is taken from there.
    """
    stand_ins = {name: _StandIn(name, first) for name in names if name not in sys.modules}
    sys.modules.update(stand_ins)
    try:
        yield
    finally:
        for stand_in in stand_ins.values():
            stand_in.withdraw()


class _StandIn(ModuleType):
    def __init__(self, name: str, first: Sequence[str]) -> None:
        super().__init__(name)
        self._first = first

    def withdraw(self) -> None:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        for lighter in map(import_module, self._first):
            if hasattr(lighter, attribute):
                return getattr(lighter, attribute)
        self.withdraw()
        return getattr(import_module(self.__name__), attribute)
