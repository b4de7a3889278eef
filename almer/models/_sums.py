"""The sums over cells in a tariff's likelihood, compiled. Nearly all of the sampling is here.

`places` has a row for each cell, with the coefficient of each of its levels. Place 0, which is the
intercept's, stands for a base level: it multiplies by 1 and gathers nothing. The term with the most
levels is kept out of `places`. Each row there has a run of entries that stops at its number in
`ends`, and `inner` has each entry's coefficient in that term.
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
def fitted_margins(
    places: Places, ends: Places, inner: Places, coefficients: Floats, volumes: Floats
) -> Floats:
    """The sum of volume times rate over the entries of each level, and first over all of them."""
    factors, margins, total = np.exp(coefficients), np.zeros(len(coefficients)), 0.0
    base, factors[0], start = factors[0], 1.0, np.uint32(0)
    for cell in range(len(places)):
        rate, value = cell_rate(places, cell, factors, base), 0.0
        for k in range(start, ends[cell]):
            part = rate * volumes[k] * factors[inner[k]]
            margins[inner[k]] += part
            value += part
        start = ends[cell]
        _gather(places, cell, margins, value)
        total += value
    margins[0] = total
    return margins


@entry
def polya_margins(
    places: Places, ends: Places, inner: Places, coefficients: Floats, alpha: float, groups: Floats
) -> tuple[Floats, float, float]:
    """The negative binomial's counterpart of `fitted_margins`, and two sums of logarithms.

    An entry is a group of like rows: their expected claims at a rate of 1, their number, and their
    claims. The sums are of log(1 + expected / alpha), weighted by rows and by claims.
    """
    factors, margins, total = np.exp(coefficients), np.zeros(len(coefficients)), 0.0
    base, factors[0], start = factors[0] / alpha, 1.0, np.uint32(0)
    by_rows, by_claims, lone, once = 0.0, 0.0, 0.0, 0.0
    for cell in range(len(places)):
        rate, value = cell_rate(places, cell, factors, base), 0.0
        for k in range(start, ends[cell]):
            ratio = rate * groups[k, 0] * factors[inner[k]]
            rows, claims = groups[k, 1], groups[k, 2]
            part = (alpha * rows + claims) * ratio / (1 + ratio)
            margins[inner[k]] += part
            value += part
            if rows == 1 and claims <= 1:
                # Most policies are like this. Their product, less 1, shares one logarithm.
                lone = lone * (1 + ratio) + ratio
                once = once * (1 + claims * ratio) + claims * ratio
                if lone > 1e100:
                    by_rows, by_claims = by_rows + math.log1p(lone), by_claims + math.log1p(once)
                    lone = once = 0.0
            else:
                log = math.log1p(ratio)
                by_rows, by_claims = by_rows + rows * log, by_claims + claims * log
        start = ends[cell]
        _gather(places, cell, margins, value)
        total += value
    margins[0] = total
    return margins, by_rows + math.log1p(lone), by_claims + math.log1p(once)
