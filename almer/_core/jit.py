"""How the kernels are compiled and cached."""

import sys
import zlib
from collections.abc import Callable
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types

from almer._core.errors import PACKAGE, InputError
from almer._core.linking import CALLEE

F = TypeVar("F", bound=Callable[..., Any])

# Numba renews a cached function only when its own file changes, not when a callee's does. A digest
# of all the kernels in the cache's name keeps an edit from leaving stale machine code behind.
_SOURCES = (path.read_bytes() for path in sorted(PACKAGE.rglob("*.py")))
_DIGEST = zlib.crc32(
    b"".join(source for source in _SOURCES if __name__.encode() in source)
    + Path(__file__).read_bytes()
)


def _callee(function: F, **options: Any) -> F:
    return cast(
        F, numba.extending.register_jitable(error_model="numpy", **options, **CALLEE)(function)
    )


def inner(function: F) -> F:
    """Compile a function that only other kernels call."""
    return _callee(function, _nrt=True)


def lean(function: F) -> F:
    """Compile a hot function without reference counting. Only its callees may allocate."""
    return _callee(function, _nrt=False, fastmath={"contract"})


def summing(function: F) -> F:
    """Compile a `lean` loop whose sums may be taken in any order, and so several at a time."""
    return _callee(function, _nrt=False, fastmath={"contract", "reassoc"})


def entry(function: F) -> F:
    """Compile a function that Python calls, free of the GIL and cached on disk."""
    if numba.config.DISABLE_JIT:
        return _uncompiled(function)
    return cast(F, _cached(partial(numba.njit, nogil=True), function))


def _cached(compiler: Callable[..., Any], function: Callable[..., Any]) -> Any:
    function.__qualname__ += f"_{_DIGEST:08x}"
    try:
        return compiler(error_model="numpy", cache=True)(function)
    except RuntimeError:  # No folder for the cache is writable.
        return compiler(error_model="numpy")(function)


def _uncompiled(function: F) -> F:
    """With NUMBA_DISABLE_JIT, kernels run as Python, which raises where machine code gives inf."""

    @wraps(function)
    def run(*arguments: Any) -> Any:
        try:
            with np.errstate(all="ignore"):
                return function(*arguments)
        except (ArithmeticError, ValueError) as error:
            raise InputError(
                f"This calculation needs compiled arithmetic ({error}), but NUMBA_DISABLE_JIT is "
                "set. Unset it, and start Python again."
            ) from error

    return cast(F, run)


def is_cached(kernel: Any) -> bool | None:
    """Whether an entry point is compiled, here or on disk. None if it has nowhere to be kept."""
    if numba.config.DISABLE_JIT or (folder := kernel.stats.cache_path) is None:
        return None
    name = f"*{kernel.py_func.__qualname__}-*.py{sys.version_info[0]}{sys.version_info[1]}*.nbi"
    return bool(kernel.signatures) or any(Path(folder).glob(name))


_VECTOR = types.float64[::1]
_PLUGIN = types.complex128(_VECTOR, types.complex128, types.int64)
# A log density, from the point, a gradient of zeros to fill in, and all its data.
_DENSITY = types.float64(_VECTOR, _VECTOR, _VECTOR)
_UNCOMPILED: list[Callable[..., complex]] = []  # Their addresses count from 1.


def _address(kernel: Any, signature: Any) -> int:
    kernel.compile(signature.args)
    result = kernel.overloads[signature.args]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def plugin(function: Callable[..., complex]) -> Callable[[], int]:
    """Make of a `_PLUGIN` function one that compiles it and gives its address."""
    compiled: Any = entry(function)

    @cache
    def address() -> int:
        if numba.config.DISABLE_JIT:
            _UNCOMPILED.append(function)
            return len(_UNCOMPILED)
        return _address(compiled, _PLUGIN)

    return address


def density_address(kernel: Callable[..., float]) -> int | None:
    """That of an entry point of the signature `_DENSITY`, unless nothing is compiled."""
    return None if numba.config.DISABLE_JIT else _address(kernel, _DENSITY)


def callback(function: Callable[..., int], signature: str) -> Any:
    """Compile a function for a library to call by C's conventions."""
    return _cached(partial(numba.cfunc, signature), function)


def _caller(signature: Any) -> Any:
    """Call a kernel from another. The address holds only within the process that obtained it."""
    result, taken = signature.return_type, signature.args

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        convention = context.call_conv
        kind = convention.get_function_type(result, taken).as_pointer()
        function = builder.inttoptr(arguments[0], kind)
        status, value = convention.call_function(builder, function, result, taken, arguments[1:])
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return value

    def call(_: Any, address: Any, first: Any, second: Any, third: Any) -> Any:
        return result(types.int64, *taken), generate

    return numba.extending.intrinsic(call)


def _call_uncompiled(address: int, *arguments: Any) -> complex:
    return _UNCOMPILED[address - 1](*arguments)


call_plugin: Any = _call_uncompiled if numba.config.DISABLE_JIT else _caller(_PLUGIN)
call_density: Any = _caller(_DENSITY)
