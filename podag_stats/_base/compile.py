"""The decorators that compile inner loops with numba.

Compiled code allocates no arrays: Python makes them and passes them in. That lets numba's reference counting
be turned off, which would cost more than the arithmetic of a small test and double the time to compile.
"""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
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


@functools.cache
def _sources_digest() -> str:
    """Hash the modules that hold compiled code, or constants that it reads."""
    sources = ((path.name, path.read_bytes()) for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    constants = ("blocks.py", "knowledge.py", "_version.py")
    relevant = (text for name, text in sources if b"_base.compile import" in text or name in constants)
    return hashlib.sha256(b"".join(relevant)).hexdigest()[:12]


def kernel(function: _Function) -> _Function:
    """Compile a function on first use, cache it on disk, and release the GIL while it runs."""
    # Numba renews a cached kernel only when its own file changes, and the cache outlives an upgrade. A name
    # that depends on all compiled sources keeps it from running an old version of a function that it calls.
    function.__qualname__ += f"_{_sources_digest()}"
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
