"""Reading a total from a damped Fourier series.

The series is that of exp(-cy) F(start + y) with the period 2W, where 2cW = DEPTH. Here amounts are
in units of W from the start. What wraps around from the right is exp(-DEPTH) times the cdf there,
which is taken off as if that were 1. So the error left is relative to the upper tail.
"""

import math

import numpy as np

from almer._core.complex_math import EPSILON, exp, over, square
from almer._core.jit import entry, lean
from almer._core.labelled import Floats, Integers
from almer.laws._counts.generating_function import Complexes, polya

DEPTH = 23.0
REACH = 0.85  # How much of the window is read. Further out, the undamping magnifies rounding.
WRAPPED = 1 / math.expm1(DEPTH)


@entry
def add_rows(
    excess: Complexes, mu: Floats, alpha: Floats, start: Floats, owner: Integers, sums: Complexes
) -> None:
    """Add each row's transform to its owner's. `excess` is by row, line and frequency."""
    for row in range(len(excess)):
        for k in range(excess.shape[2]):
            total = complex(DEPTH / 2, math.pi * k) * start[row]
            for line in range(excess.shape[1]):
                total += polya(mu[row, line], alpha[row, line], excess[row, line, k])
            if not total.real < -60:
                sums[owner[row], k] += exp(total)


@lean
def _read(
    terms: Complexes, tapers: Floats, y: float, power: int, noise: float
) -> tuple[float, float, float]:
    """The cdf (power 1) or its integral (2) with what wraps around, its error, and the density.

    A series that has died away is summed as it is. Any other is tapered, and judged by a shorter
    taper, whose own error is far larger.
    """
    phase, turn, count = complex(0.5), exp(complex(0, math.pi * y)), len(terms)
    plain, tapered, change, density, slope, last, size = 0.0, 0.0, 0j, 0.0, 0.0, 0.0, 0.0
    for k in range(count):
        s, wave = complex(DEPTH / 2, math.pi * k), terms[k] * phase
        term = over(wave, s if power == 1 else s * s)
        phase = phase * turn if k else turn
        plain, density = plain + term.real, density + wave.real
        tapered, slope = tapered + term.real * tapers[0, k], slope + wave.real * tapers[0, k]
        change += term * tapers[1, k]
        size += square(term) * (40 + noise * k) ** 2
        if 8 * k >= 7 * count:
            last = max(last, square(term))
    scale = math.exp(DEPTH / 2 * y)
    rounding, cut, smoothed = 4 * EPSILON * math.sqrt(size), count * math.sqrt(last), abs(change)
    if cut < smoothed:
        return plain * scale, (cut + rounding) * scale, density * scale
    return tapered * scale, (smoothed + rounding) * scale, slope * scale


@entry
def read_each(
    series: Complexes, tapers: Floats, noise: Floats, owner: Integers, y: Floats, power: int
) -> Floats:
    out = np.empty((2, len(y)))
    for i in range(len(y)):
        out[0, i], out[1, i], _ = _read(series[owner[i]], tapers, y[i], power, noise[owner[i]])
    return out


@entry
def roots(series: Complexes, tapers: Floats, noise: Floats, whole: Floats, tail: Floats) -> Floats:
    """Where `whole` less each series' sum falls to `tail`; the error of that sum; the density.

    Newton's method on the log of the smaller tail, within a bracket. A root out of reach is inf.
    """
    out = np.empty((3, len(series)))
    for i in range(len(series)):
        low, high, y, error, density = 0.0, math.inf, 0.6, math.inf, 0.0
        for _ in range(60):
            value, error, density = _read(series[i], tapers, y, 1, noise[i])
            gap = whole[i] - value - tail[i]
            low, high = (y, high) if gap > 0 else (low, y)
            side = whole[i] - value if tail[i] < 0.5 else -value
            step = math.log(side / (side - gap)) * side / density
            if not abs(gap) > error or abs(step) < 1e-10 * y or low >= REACH:
                error += abs(gap) if not abs(step) < 1e-10 * y else 0.0
                y += step if abs(step) < 1e-10 * y else 0.0
                break
            y = min(y + step, REACH) if low < y + step < high else min((low + high) / 2, REACH)
        else:
            error = math.inf
        out[0, i], out[1, i], out[2, i] = math.inf if low >= REACH else y, error, density
    return out
