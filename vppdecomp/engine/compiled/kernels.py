"""How inner loops are compiled."""

from collections.abc import Callable
from typing import TypeVar

import numba

from vppdecomp.engine.compiled.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compiled by numba on first use, and kept on disk unless there is nowhere private to write."""
    return _compiled(function)


def vector_kernel(function: Function) -> Function:
    """Its loops become vector instructions, so its sums may be taken in any order. It must meet no NaN."""
    return _compiled(function, fastmath={"reassoc", "contract", "nsz", "nnan", "arcp"})


def inner_kernel(function: Function) -> Function:
    """It makes no arrays, so it need not count references, which can take as long as its own work."""
    return _compiled(function, _nrt=False)


def inlined_kernel(function: Function) -> Function:
    """A few instructions of an innermost loop, which a call would outweigh."""
    return _compiled(function, _nrt=False, forceinline=True)


def step_kernel(function: Function) -> Function:
    """Only kernels call it, and it takes so many arrays that a way in from Python would take long to compile."""
    return _step(function)


def inlined_step_kernel(function: Function) -> Function:
    """The same, for a function that is called in a few places only."""
    return _step(function, forceinline=True)


def _step(function: Function, **options: object) -> Function:
    return numba.njit(
        function,
        error_model="numpy",
        fastmath={"reassoc", "contract"},
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        _nrt=False,
        **options,
    )


def _compiled(function: Function, **options: object) -> Function:
    compiled = numba.njit(function, error_model="numpy", **options)
    compiled._cache = KernelCache(function)
    return compiled
