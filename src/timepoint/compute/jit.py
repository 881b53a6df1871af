"""The ways in which this package compiles a function.

In a kernel, prefer a plain loop to NumPy's sorting or to assigning one array to another: numba compiles
those anew for each install, with their error messages, and each takes seconds.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# No "ninf" or "nnan": a comparison must mean what it says.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}


class _Notice(event.Listener):
    """Explains the one long pause that users meet."""

    is_given = False

    def on_start(self, happening: Any) -> None:
        if not self.is_given and happening.data["dispatcher"].py_func.__module__.startswith("timepoint."):
            self.is_given = True
            if sys.stderr is not None:
                print("timepoint: compiling for this machine; later runs reuse the result", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def _compile(function: Function, **options: Any) -> Function:
    options |= {"no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    except RuntimeError:  # neither the install folder nor the user's cache folder is writable
        return numba.njit(nogil=True, error_model="numpy", **options)(function)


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
