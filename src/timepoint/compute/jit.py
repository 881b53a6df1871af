"""The ways in which this package compiles a function.

In a kernel, prefer a plain loop to NumPy's sorting or to assigning one array to another: numba compiles
those anew for each install, with their error messages, and each takes seconds.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache, NullCache

Function = TypeVar("Function", bound=Callable[..., Any])

# No "ninf" or "nnan": a comparison must mean what it says.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}


@cache
def _explain_the_pause() -> None:
    if sys.stderr is not None:
        print("timepoint: compiling for this machine; later runs reuse the result", file=sys.stderr)


class _ForgivingCache(NullCache):
    """numba's disk cache, as only a speed-up: if it is damaged, full or read-only, kernels compile."""

    def __init__(self, function: Callable[..., Any]) -> None:
        try:
            self._disk = FunctionCache(function)
        except (RuntimeError, OSError):  # neither the install folder nor the user's cache folder is writable
            self._disk = NullCache()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = self._disk.load_overload(signature, context)
        except Exception:
            found = None
            with suppress(Exception):
                self._disk.flush()  # a new index, so that the next run finds the kernel
        if found is None:
            _explain_the_pause()
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            self._disk.save_overload(signature, compiled)
        except Exception:
            with suppress(Exception):
                self._disk.flush()  # or the index might name an older kernel's file


def _compile(function: Function, **options: Any) -> Function:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    compiled._cache = _ForgivingCache(function)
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
