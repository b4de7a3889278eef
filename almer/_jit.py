"""How the kernels are compiled and cached."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Numba renews a cached function only when its own file changes, not when a callee's does. A digest
# of all the kernels in the cache's name keeps an edit from leaving stale machine code behind.
_SOURCES = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
_DIGEST = zlib.crc32(b"".join(source for source in _SOURCES if b"almer._jit" in source))


def inner(function: F) -> F:
    """Compile a function that only other kernels call."""
    return cast(F, numba.extending.register_jitable(error_model="numpy", _nrt=True)(function))


def lean(function: F) -> F:
    """Compile a hot function without reference counting. Only its callees may allocate."""
    options = {"error_model": "numpy", "_nrt": False, "fastmath": {"contract"}}
    return cast(F, numba.extending.register_jitable(**options)(function))


def entry(function: F) -> F:
    """Compile a function that Python calls, free of the GIL and cached on disk."""
    function.__qualname__ += f"_{_DIGEST:08x}"
    try:
        return cast(F, numba.njit(function, nogil=True, error_model="numpy", cache=True))
    except RuntimeError:  # No folder for the cache is writable.
        return cast(F, numba.njit(function, nogil=True, error_model="numpy"))
