"""Letting nutpie call a compiled density directly.

A call into Python costs more than a small density does, and holds the GIL. Without it the chains
also run side by side.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numba import carray

from almer._core.jit import call_density, callback
from almer._core.packing import floats
from almer.models._loops import add_to, dot

_DIVERGENT = 3  # To nutpie, a positive status is a point to be rejected.


def _density(width: int, at: Any, out: Any, value: Any, memory: Any) -> int:
    """Packed in `memory` are the density's address, any mode and root, and the density's data."""
    size, whole = np.int64(width), carray(memory, (int(memory[6] + memory[7]),))
    address, mode, root = int(floats(whole, 0)[0]), floats(whole, 1), floats(whole, 2)
    point, gradient = np.empty(size), np.zeros(size)
    for i in range(size):
        point[i], out[i] = at[i], 0.0
    for i in range(len(mode)):
        point[i] = mode[i] + dot(root[i * size :], carray(at, (size,)))
    value[0] = total = call_density(address, point, gradient, floats(whole, 3))
    for i in range(size):
        total += gradient[i]
        if len(mode):
            add_to(carray(out, (size,)), gradient[i], root[i * size :])
        else:
            out[i] = gradient[i]
    return 0 if math.isfinite(total) else _DIVERGENT


def _keep(size: int, _: int, at: Any, out: Any, __: Any) -> int:
    for i in range(size):
        out[i] = at[i]
    return 0


@cache
def callbacks() -> tuple[Any, Any]:
    """That for the density, and that which turns a point into a draw."""
    arrays = ["CPointer(float64)"] * 4
    return (
        callback(_density, f"int64(uint64, {', '.join(arrays)})"),
        callback(_keep, f"int64(uint64, uint64, {', '.join(arrays[1:])})"),
    )
