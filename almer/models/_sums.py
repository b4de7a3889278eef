"""The sums over cells in a tariff's likelihood, compiled. Nearly all of the sampling is here.

`places` has a row for each cell, with the coefficient of each of its levels. Place 0, which is the
intercept's, stands for a base level: it multiplies by 1 and gathers nothing.
"""

import math

import numpy as np
from numpy.typing import NDArray

from almer._jit import entry, lean
from almer._labelled import Floats

Places = NDArray[np.uint32]


@lean
def cell_rate(places: Places, cell: int, factors: Floats, base: float) -> float:
    for i in range(places.shape[1]):
        base *= factors[places[cell, i]]
    return base


@lean
def _gather(places: Places, cell: int, margins: Floats, value: float) -> None:
    for i in range(places.shape[1]):
        margins[places[cell, i]] += value


@entry
def fitted_margins(places: Places, coefficients: Floats, volumes: Floats) -> Floats:
    """The sum of volume times rate over the cells of each level, and first over all cells."""
    factors, margins, total = np.exp(coefficients), np.zeros(len(coefficients)), 0.0
    base, factors[0] = factors[0], 1.0
    for cell in range(len(places)):
        value = volumes[cell] * cell_rate(places, cell, factors, base)
        _gather(places, cell, margins, value)
        total += value
    margins[0] = total
    return margins


@entry
def polya_margins(
    places: Places, coefficients: Floats, alpha: float, ends: Places, groups: Floats
) -> tuple[Floats, float, float]:
    """The negative binomial's counterpart of `fitted_margins`, and two sums of logarithms.

    `groups` holds the expected claims at a rate of 1, the rows and the claims of each group of
    like rows, and a cell's groups stop at its entry in `ends`. The sums are of
    log(1 + expected / alpha), weighted by rows and by claims.
    """
    factors, margins, total = np.exp(coefficients), np.zeros(len(coefficients)), 0.0
    base, factors[0] = factors[0] / alpha, 1.0
    by_rows, by_claims, pending, start = 0.0, 0.0, 0.0, 0
    for cell in range(len(places)):
        rate, value = cell_rate(places, cell, factors, base), 0.0
        for group in range(start, ends[cell]):
            ratio, rows, claims = rate * groups[group, 0], groups[group, 1], groups[group, 2]
            value += (alpha * rows + claims) * ratio / (1 + ratio)
            if rows == 1 and claims == 0:
                # Most policies are like this. Their product, less 1, shares one logarithm.
                pending = pending * (1 + ratio) + ratio
                if pending > 1e100:
                    by_rows, pending = by_rows + math.log1p(pending), 0.0
            else:
                log = math.log1p(ratio)
                by_rows, by_claims = by_rows + rows * log, by_claims + claims * log
        start = ends[cell]
        _gather(places, cell, margins, value)
        total += value
    margins[0] = total
    return margins, by_rows + math.log1p(pending), by_claims
