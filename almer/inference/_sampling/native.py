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
from almer._core.labelled import Floats

_HEAD = 2
_DIVERGENT = 3  # To nutpie, a positive status is a point to be rejected.


def packed(address: int, data: Floats, mode: Floats, root: Floats) -> Floats:
    """All that the callbacks need. The density is taken at `mode + root @ point`."""
    head = address, _HEAD + mode.size + root.size + data.size
    return np.concatenate([np.array(head, float), mode, root.ravel(), data])


def _density(width: int, at: Any, out: Any, value: Any, memory: Any) -> int:
    size, whole = np.int64(width), carray(memory, (int(memory[1]),))
    point, gradient, root = np.empty(size), np.zeros(size), _HEAD + size
    for i in range(size):
        point[i] = memory[_HEAD + i]
        for j in range(size):
            point[i] += memory[root + i * size + j] * at[j]
    value[0] = total = call_density(int(memory[0]), point, gradient, whole[root + size * size :])
    for j in range(size):
        out[j] = 0.0
    for i in range(size):
        total += gradient[i]
        for j in range(size):
            out[j] += gradient[i] * memory[root + i * size + j]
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
