"""One compiled pass over a portfolio's cells for each draw, which sorts them by mean claim.

A class is at most 6.25% wide and is replaced by the two points that keep its first three moments.
That leaves a few hundred points, however many cells there were.
"""

import math

import numpy as np

from almer._core.jit import entry
from almer._core.labelled import Floats, Integers
from almer.models._tariff.kernels import Places, cell_rate

# A float's exponent and first four binary digits make a class. These cover 2^±20 times the base.
_SHIFT = 48
CLASSES = 640
_FIRST = int(np.float64(2.0**-20).view(np.int64) >> _SHIFT)
_EDGES = ((_FIRST + np.arange(CLASSES, dtype=np.int64)) << _SHIFT).view(np.float64)


@entry
def classify(
    places: Places,
    ends: Integers,
    volumes: Floats,
    frequency: Floats,
    severity: Floats,
    points: Floats,
    pooling: Floats,
) -> int:
    """Fill in `points` and `pooling` for each draw and line, and return the most points used.

    A line's cells stop at its entry in `ends`. For each cell `volumes` holds its exposure, and the
    sum and the sum of squares of its rows' exposures times the share retained. `points` gets mean
    claims and their expected numbers; `pooling` gets the number of equal rows that would have
    the line's overdispersion.
    """
    most = 0
    sums = np.empty((CLASSES, 4))
    for draw in range(len(frequency)):
        rates, means = np.exp(frequency[draw]), np.exp(severity[draw])
        base_rate, base_mean, rates[0], means[0] = rates[0], means[0], 1.0, 1.0
        for line in range(len(ends)):
            sums.fill(0.0)
            linear, square = 0.0, 0.0
            for cell in range(ends[line - 1] if line else 0, ends[line]):
                rate, mean = (
                    cell_rate(places, cell, rates, base_rate),
                    cell_rate(places, cell, means, 1.0),
                )
                linear += rate * mean * volumes[cell, 1]
                square += (rate * mean) ** 2 * volumes[cell, 2]
                k = min(
                    max(int(np.float64(mean).view(np.int64) >> _SHIFT) - _FIRST, 0), CLASSES - 1
                )
                term = rate * volumes[cell, 0]
                for power in range(4):
                    sums[k, power] += term
                    term *= mean - _EDGES[k]
            pooling[draw, line] = linear**2 / square
            used = 0
            for k in range(CLASSES):
                claims = sums[k, 0]
                if claims == 0:
                    continue
                first, second = sums[k, 1] / claims, sums[k, 2] / claims
                variance, low, high = second - first**2, 0.0, 0.0
                if variance > 1e-9 * second:
                    lean = (sums[k, 3] / claims - 3 * first * variance - first**3) / (2 * variance)
                    half = math.sqrt(lean**2 + variance)
                    low, high = lean - half, lean + half
                share = high / (high - low) if high > low else 1.0
                for offset, weight in ((low, share), (high, 1 - share)):
                    if weight > 0 and used < points.shape[3]:
                        points[0, draw, line, used] = base_mean * (_EDGES[k] + first + offset)
                        points[1, draw, line, used] = claims * weight
                        used += 1
            # Unused points keep no weight, but need a value within the range of the others.
            for i in range(used, points.shape[3]):
                points[0, draw, line, i] = points[0, draw, line, 0]
            most = max(most, used)
    return most
