"""Several arrays as one, which is all that a density called by its address can be handed."""

from typing import Any

import numpy as np

from almer._core.jit import inner
from almer._core.labelled import Floats


def packed(*arrays: Any) -> Floats:
    """A head with each array's place and size, and then their bytes. Only uint32 is not cast."""
    head, bodies, start = [], [], 2 * len(arrays)
    for array in map(np.ravel, arrays):
        is_index = array.dtype == np.uint32
        own = np.append(array, np.zeros(array.size % 2, np.uint32)) if is_index else array
        bodies.append(own.view(float) if is_index else own.astype(float))
        head += [start, array.size]
        start += len(bodies[-1])
    return np.concatenate([np.array(head, float), *bodies])


@inner
def floats(data: Floats, number: int) -> Floats:
    start = int(data[2 * number])
    return data[start : start + int(data[2 * number + 1])]


@inner
def indices(data: Floats, number: int) -> Any:
    start, size = int(data[2 * number]), int(data[2 * number + 1])
    return data[start : start + (size + 1) // 2].view(np.uint32)[:size]
