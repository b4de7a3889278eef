"""Products of short vectors within kernels, where a call to BLAS would cost more than it saves."""

from almer._core.jit import summing
from almer._core.labelled import Floats


@summing
def dot(first: Floats, second: Floats) -> float:
    """Over the length of the second."""
    total = 0.0
    for i in range(len(second)):
        total += first[i] * second[i]
    return total


@summing
def add_to(target: Floats, factor: float, source: Floats) -> None:
    """Over the length of the target."""
    for i in range(len(target)):
        target[i] += factor * source[i]
