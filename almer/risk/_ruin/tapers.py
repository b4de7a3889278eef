"""What the Fourier series for ruin share: their nodes, their tapers, and when they stop."""

import math
from functools import cache

import numpy as np

from almer._core.jit import lean
from almer._core.labelled import Floats
from almer.risk._taper import STEEPNESS, taper_at

LEAST_TERMS, MOST_TERMS = 6, 6 * 2**15
MOST_WORK = 2e7  # Terms times panels.


@cache
def tapers() -> Floats:
    """The taper of each length n that is used, in the places from n to 2n."""
    table = np.zeros(2 * MOST_TERMS)
    for n in LEAST_TERMS * 2 ** np.arange(16):
        steepness = min(STEEPNESS, 1.75 * n**0.5)
        table[n : 2 * n] = taper_at((np.arange(n) + 0.5) / n, float(steepness))
    return table


@lean
def node(tilt: float, period: float, k: int) -> complex:
    return complex(tilt, 2 * math.pi * (k + 0.5) / period)


@lean
def extrapolated(sums: Floats, error: float, on_kink: bool) -> tuple[float, float]:
    """The best of the sums under a whole, a half and a quarter taper, with its error.

    On a kink the error falls as 1 / n, which Richardson's step removes. Just beside one that step
    misleads, by about the geometric mean of the two changes.
    """
    change, bend = sums[0] - sums[1], abs(2 * sums[0] - 3 * sums[1] + sums[2])
    doubt = 2 * (bend if on_kink else math.sqrt(bend * max(abs(change), bend)))
    better = doubt < error / 10 and error < 4 * abs(change)
    return (sums[0] + change, doubt) if better else (sums[0], error)


@lean
def eased(aim: float, work: float) -> float:
    """The aim is far inside the tolerance, and is given up in part where it would cost much."""
    return aim * min(30.0, max(1.0, work / 1e5)) if aim < 1e-6 else aim
