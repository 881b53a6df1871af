"""The two ways in which this package compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# No "ninf" or "nnan": a comparison must mean what it says.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}


def _compile(function: Function, **options: Any) -> Function:
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    except RuntimeError:  # neither the install folder nor the user's cache folder is writable
        return numba.njit(nogil=True, error_model="numpy", **options)(function)


def kernel(function: Function) -> Function:
    """Compile with a disk cache and without the GIL."""
    return _compile(function)


def reducing_kernel(function: Function) -> Function:
    """As `kernel`, and sums may be reordered so that they vectorise."""
    return _compile(function, fastmath=_REORDER)


def inlined(function: Function) -> Function:
    """Compile a helper into its callers, so that vectors stay in registers across it."""
    return numba.njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True)(function)
