"""How kernels are compiled: on first use, cached on disk, on one thread and without the GIL.

Kernels check no bounds, so one that reads a payload must check every position itself. They use no
fast-math either: sums keep their order, which makes the bytes the same on every CPU.
"""

from collections.abc import Callable
from typing import Any

import numba

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_BARE: dict[str, Any] = {"_nrt": False}


def kernel(function: Callable[..., Any], **more: Any) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True, **_OPTIONS, **more)(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return numba.njit(**_OPTIONS, **more)(function)


def bare_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that allocates nothing, and so can pass arrays on without counting references."""
    return kernel(function, **_BARE)


def inlined_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A bare kernel that is called too often to be handed its many arrays each time."""
    return numba.njit(forceinline=True, **_BARE, **_OPTIONS)(function)
