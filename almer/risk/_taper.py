"""The taper under which a Fourier series is summed."""

import math

import numpy as np

from almer._core.jit import entry, lean
from almer._core.labelled import Floats

STEEPNESS = 10.5


@lean
def taper(position: float, steepness: float) -> float:
    """A smooth step from 1 to 0, under which a cut series converges fast wherever it is smooth."""
    return 0.5 * math.erfc(steepness * (position - 0.5)) if position < 1 else 0.0


@entry
def taper_at(positions: Floats, steepness: float) -> Floats:
    found = np.empty(len(positions))
    for i in range(len(positions)):
        found[i] = taper(positions[i], steepness)
    return found
