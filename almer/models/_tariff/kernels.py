"""The sums over cells in a tariff's likelihood, compiled. Nearly all of the sampling is here.

`places` has a row for each cell, with the coefficient of each of its levels. Place 0, which is the
intercept's, stands for a base level: it multiplies by 1 and gathers nothing. The term with the most
levels is kept out of `places`. Each row there has a run of entries that stops at its number in
`ends`, and `inner` has each entry's coefficient in that term.
"""

import math

import numpy as np
from numpy.typing import NDArray

from almer._core.jit import entry, lean, summing
from almer._core.labelled import Floats

Places = NDArray[np.uint32]
_SMALL = 0.45  # Below this, ten terms give log(1 + ratio) to rounding.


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


@summing
def _polya_terms(
    ratios: Floats, rows: Floats, claims: Floats, alpha: float, parts: Floats
) -> tuple[float, float]:
    """Fill in `parts`, and sum the logarithms of the small ratios, by a series that vectorises."""
    by_rows, by_claims = 0.0, 0.0
    for k in range(len(ratios)):
        ratio = ratios[k]
        shared = ratio / (1 + ratio) / (2 + ratio)
        parts[k] = (alpha * rows[k] + claims[k]) * shared * (2 + ratio)
        y = shared * (1 + ratio) if ratio < _SMALL else 0.0
        x = y * y
        far = 1 / 11 + x * (1 / 13 + x * (1 / 15 + x * (1 / 17 + x * (1 / 19))))
        log = 2 * y * (1 + x * (1 / 3 + x * (1 / 5 + x * (1 / 7 + x * (1 / 9 + x * far)))))
        by_rows += rows[k] * log
        by_claims += claims[k] * log
    return by_rows, by_claims


@entry
def polya_margins(
    places: Places, ends: Places, inner: Places, coefficients: Floats, alpha: float, groups: Floats
) -> tuple[Floats, float, float]:
    """The negative binomial's counterpart of `fitted_margins`, and two sums of logarithms.

    An entry is a group of like rows. The rows of `groups` are their expected claims at a rate of 1,
    their number, and their claims. The sums are of log(1 + expected / alpha), weighted by rows and
    by claims.
    """
    factors, margins, total = np.exp(coefficients), np.zeros(len(coefficients)), 0.0
    base, factors[0], start = factors[0] / alpha, 1.0, np.uint32(0)
    volumes, rows, claims = groups[0], groups[1], groups[2]
    ratios, parts = np.empty(len(inner)), np.empty(len(inner))
    for cell in range(len(places)):
        rate = cell_rate(places, cell, factors, base)
        for k in range(start, ends[cell]):
            ratios[k] = rate * volumes[k] * factors[inner[k]]
        start = ends[cell]
    (by_rows, by_claims), start = _polya_terms(ratios, rows, claims, alpha, parts), np.uint32(0)
    for cell in range(len(places)):
        value = 0.0
        for k in range(start, ends[cell]):
            margins[inner[k]] += parts[k]
            value += parts[k]
            if not ratios[k] < _SMALL:
                log = math.log1p(ratios[k])
                by_rows, by_claims = by_rows + rows[k] * log, by_claims + claims[k] * log
        start = ends[cell]
        _gather(places, cell, margins, value)
        total += value
    margins[0] = total
    return margins, by_rows, by_claims
