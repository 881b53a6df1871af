"""The ways in which this package compiles a function.

In a kernel, prefer a plain loop to NumPy's sorting or to assigning one array to another: numba compiles
those anew for each install, with their error messages, and each takes seconds.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

from timepoint.compute.kernel_cache import ForgivingCache

Function = TypeVar("Function", bound=Callable[..., Any])

# No "ninf" or "nnan": a comparison must mean what it says.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}


def _compile(function: Function, **options: Any) -> Function:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    compiled._cache = ForgivingCache(function)
    return compiled


def kernel(function: Function) -> Function:
    """Compile with a disk cache and without the GIL."""
    return _compile(function)


def inner_kernel(function: Function) -> Function:
    """As `kernel`, for other kernels to call. It compiles sooner, and a call from Python would crash."""
    return _compile(function, no_cpython_wrapper=True)


def reducing_kernel(function: Function) -> Function:
    """As `kernel`, and sums may be reordered so that they vectorise."""
    return _compile(function, fastmath=_REORDER)


def inlined(function: Function) -> Function:
    """Compile a helper into its callers, so that vectors stay in registers across it."""
    return numba.njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True)(function)


def also_in_kernels(function: Function) -> Function:
    """Leave a function as plain Python, which costs no compiling, and let kernels call it too."""
    return register_jitable(error_model="numpy")(function)
