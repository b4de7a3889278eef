"""A tariff's log likelihoods, compiled. Nearly all of the sampling is here.

Each takes the coefficients followed by the nuisance, a gradient of zeros to fill in, and its packed
data, which begin with `places`, `ends`, `inner` and the claims of each level.

`places` has a row for each cell, with the coefficient of each of its levels. Place 0, which is the
intercept's, stands for a base level: it multiplies by 1 and gathers nothing. The term with the most
levels is kept out of `places`. Each row there has a run of entries that stops at its number in
`ends`, and `inner` has each entry's coefficient in that term.
"""

import math

import numpy as np
from numpy.typing import NDArray

from almer._core.jit import entry, inner, lean, summing
from almer._core.labelled import Floats
from almer._core.packing import floats, indices
from almer.models._loops import add_to, dot
from almer.models._priors import shaped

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


@inner
def _layout(point: Floats, data: Floats, sign: float) -> tuple[Places, Places, Places, Floats]:
    """The first three of the data, and the factor of each coefficient to the power `sign`."""
    places, ends, factors = indices(data, 0), indices(data, 1), np.empty(len(point) - 1)
    for i in range(len(factors)):
        factors[i] = math.exp(sign * point[i])
    return places.reshape((len(ends), len(places) // len(ends))), ends, indices(data, 2), factors


@entry
def poisson(point: Floats, gradient: Floats, data: Floats) -> float:
    """Its further data are each entry's expected claims at a rate of 1."""
    return _linear(point, gradient, data, 1.0)


@inner
def _linear(point: Floats, gradient: Floats, data: Floats, sign: float) -> float:
    """Poisson's log likelihood, or with a `sign` of -1 that of a gamma's means at a shape of 1."""
    places, ends, last, factors = _layout(point, data, sign)
    claims, volumes, total = floats(data, 3), floats(data, 4), 0.0
    base, factors[0], start = factors[0], 1.0, np.uint32(0)
    for cell in range(len(places)):
        rate, value = cell_rate(places, cell, factors, base), 0.0
        for k in range(start, ends[cell]):
            part = rate * volumes[k] * factors[last[k]]
            gradient[last[k]] += part
            value += part
        start = ends[cell]
        _gather(places, cell, gradient, value)
        total += value
    gradient[0] = total
    for i in range(len(claims)):
        gradient[i] = sign * (claims[i] - gradient[i])
    return sign * dot(point, claims) - total


@lean
def _gammas(x: float) -> tuple[float, float]:
    """Stirling's remainders: log Γ(x) - (x - ½) log x + x - ½ log 2π, and x times its slope."""
    y, value, slope = x, 0.0, 0.0
    while y < 12:
        log = math.log1p(1 / y)
        value, slope = value + (y + 0.5) * log - 1, slope + log - (y + 0.5) / (y * (y + 1))
        y += 1
    r = 1 / (y * y)
    value += (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / y
    slope -= r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return value, x * slope


@entry
def gamma(point: Floats, gradient: Floats, data: Floats) -> float:
    """The nuisance is the log of the shape. The further data are each entry's amount and the prior.

    Next come, for a gamma law, the rows' distinct claim numbers, how often each occurs, and the
    sum over the claims of the log of their row's mean claim. For quasi-gamma there are no such
    numbers, and the last data are the dispersion and half of its degrees of freedom.
    """
    kernel, log = _linear(point, gradient, data, -1.0), point[-1]
    prior, counts, times, facts = floats(data, 5), floats(data, 6), floats(data, 7), floats(data, 8)
    value, slope = shaped(log, prior[0], prior[1], prior[2], prior[3])
    scale = math.exp(log)
    if len(counts):
        linear = scale * (kernel + facts[0] + floats(data, 3)[0])
        value, slope = value + linear, slope + linear
        for i in range(len(counts)):
            rest, rest_slope = _gammas(scale * counts[i])
            value, slope = (
                value + times[i] * (log / 2 - rest),
                slope + times[i] * (0.5 - rest_slope),
            )
    else:
        ratio, scale = scale * facts[0], 1 / facts[0]
        value, slope = (
            value + scale * kernel + facts[1] * (log - ratio),
            slope + facts[1] * (1 - ratio),
        )
    for i in range(len(gradient) - 1):
        gradient[i] *= scale
    gradient[-1] = slope
    return float(value)


@summing
def _polya_terms(
    ratios: Floats, rows: Floats, claims: Floats, alpha: float, parts: Floats
) -> tuple[float, float]:
    """Fill in `parts`, and sum the logarithms of the small ratios, by a series that vectorises."""
    by_rows, by_claims = 0.0, 0.0
    for k in range(len(ratios)):
        ratio = ratios[k]
        shared = ratio / ((1 + ratio) * (2 + ratio))
        parts[k] = (alpha * rows[k] + claims[k]) * shared * (2 + ratio)
        y = shared * (1 + ratio) if ratio < _SMALL else 0.0
        x = y * y
        far = 1 / 11 + x * (1 / 13 + x * (1 / 15 + x * (1 / 17 + x * (1 / 19))))
        log = 2 * y * (1 + x * (1 / 3 + x * (1 / 5 + x * (1 / 7 + x * (1 / 9 + x * far)))))
        by_rows += rows[k] * log
        by_claims += claims[k] * log
    return by_rows, by_claims


@entry
def polya(point: Floats, gradient: Floats, data: Floats) -> float:
    """The negative binomial's, in which an entry is a group of like rows.

    Its further data are each entry's expected claims at a rate of 1, its rows and its claims; the
    prior; and the rows' distinct claim numbers, their risks, and how often each pair occurs.
    """
    places, ends, last, factors = _layout(point, data, 1.0)
    volumes, rows, claims = floats(data, 4), floats(data, 5), floats(data, 6)
    alpha, total = math.exp(-2 * point[-1]), 0.0
    base, factors[0], start = factors[0] / alpha, 1.0, np.uint32(0)
    ratios, parts = np.empty(len(last)), np.empty(len(last))
    for cell in range(len(places)):
        rate = cell_rate(places, cell, factors, base)
        for k in range(start, ends[cell]):
            ratios[k] = rate * volumes[k] * factors[last[k]]
        start = ends[cell]
    (by_rows, by_claims), start = _polya_terms(ratios, rows, claims, alpha, parts), np.uint32(0)
    for cell in range(len(places)):
        value = 0.0
        for k in range(start, ends[cell]):
            gradient[last[k]] -= parts[k]
            value -= parts[k]
            if not ratios[k] < _SMALL:
                log = math.log1p(ratios[k])
                by_rows, by_claims = by_rows + rows[k] * log, by_claims + claims[k] * log
        start = ends[cell]
        _gather(places, cell, gradient, value)
        total += value
    gradient[0], margins, prior = total, floats(data, 3), floats(data, 7)
    add_to(gradient[:-1], 1.0, margins)
    value, slope = _rising(floats(data, 8), floats(data, 9), floats(data, 10), alpha)
    own, gradient[-1] = shaped(point[-1], prior[0], prior[1], prior[2], prior[3])
    gradient[-1] -= 2 * (slope - alpha * by_rows - total)
    return float(own + value + dot(point, margins) - alpha * by_rows - by_claims)


@lean
def _rising(counts: Floats, risks: Floats, times: Floats, alpha: float) -> tuple[float, float]:
    """The sum of log(Γ(a + k) / (Γ(a) a^k)) with a = alpha * risks, and its slope in log alpha."""
    value, slope, shape, below = 0.0, 0.0, -1.0, (0.0, 0.0)
    for i in range(len(counts)):
        if alpha * risks[i] != shape:
            shape = alpha * risks[i]
            below = _gammas(shape)
        k = counts[i]
        log, share, above = math.log1p(k / shape), shape / (shape + k), _gammas(shape + k)
        value += times[i] * ((shape - 0.5 + k) * log - k + above[0] - below[0])
        slope += times[i] * (shape * log - k + (1 - share) / 2 + share * above[1] - below[1])
    return value, slope
