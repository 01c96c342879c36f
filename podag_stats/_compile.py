"""The decorators that compile inner loops with numba.

Compiled code allocates no arrays: Python makes them and passes them in. That lets numba's reference counting
be turned off, which would cost more than the arithmetic of a small test and double the time to compile.

Numba renews a cached kernel only when the kernel's own file changes. After editing an inner function that a
kernel in another file calls, delete the ``__pycache__`` folders.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},  # sums may vectorise, but NaN, which marks a failed test, keeps its meaning
}
INNER_OPTIONS: Any = _OPTIONS | {"no_cpython_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function on first use, cache it on disk, and release the GIL while it runs."""
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder can be written to
        return cast(_Function, numba.njit(**_OPTIONS)(function))


def inner(function: _Function) -> _Function:
    """Compile a function that only compiled code calls."""
    return cast(_Function, numba.njit(**INNER_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """Like `inner`, for a function with one caller. Each layer of calls recompiles all below it; this adds none."""
    return cast(_Function, numba.njit(inline="always", **INNER_OPTIONS)(function))


def either_way(function: _Function) -> _Function:
    """Like `inner`, but called from Python the function runs as plain Python."""
    return cast(_Function, register_jitable(**INNER_OPTIONS)(function))
