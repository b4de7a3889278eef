"""The compiled likelihoods of claims curves."""

import math

import numpy as np

from almer._core.jit import entry, inner, lean
from almer._core.labelled import Floats
from almer._core.packing import floats
from almer.models._loops import add_to, dot
from almer.models._priors import shaped
from almer.risk._aggregate.kernels.special import lower_gamma, upper_gamma

# A term's squared coefficient of variation is this plus its spread. Without a floor, a term could
# shrink onto tied amounts and make the likelihood infinite.
LEAST_SPREAD = 0.02
# This share of any threshold is added to each term's mean excess. A smaller term would stand for
# more unrecorded claims than a float can count.
LEAST_EXCESS = 0.002
_STEP = 1e-5

# Nearer to 1, a few draws would make up the predictive mean, and it would change with the seed.
LEAST_INDEX = 1.1
BLEND = 0.3  # The scale, in logs, on which the body's slope gives way to the tail's.
CALM = 0.65  # The share of a bend that the tail takes away.


@lean
def _in_tail(point: Floats, place: float) -> float:
    return 1 / (1 + math.exp((point[0] - place) / BLEND))


@entry
def bends_of(point: Floats, places: Floats) -> Floats:
    """The point holds the tail's start, the log of its index's excess, the slopes and the spikes.

    The `places` lie between the listed rungs, where the slopes are.
    """
    fall = -(places[1] - places[0]) * (LEAST_INDEX + math.exp(point[1]))
    bends = np.empty(len(places) - 1)
    for j in range(1, len(places)):
        tail = _in_tail(point, places[j])
        bends[j - 1] = (point[2 + j] - point[1 + j] - tail * (fall - point[1 + j])) / (
            1 - CALM * tail
        )
    return bends


@entry
def open_tail_density(point: Floats, gradient: Floats, data: Floats) -> float:
    """The log posterior, whose slopes are added to `gradient`.

    Packed in `data` are the form of the prior of each coordinate, which for a later slope is that
    of its bend, and the arrays of `_open_tail_likelihood`.
    """
    forms, places, smooth = floats(data, 0), floats(data, 1), floats(data, 2)
    atoms, passing, claims, slopes = floats(data, 3), floats(data, 4), floats(data, 5), len(places)
    bends, pulls, value = bends_of(point, places), np.empty(slopes - 1), 0.0
    for i in range(len(point)):
        form, is_bend = forms[4 * i :], 2 < i < 2 + slopes
        x = bends[i - 3] if is_bend else point[i]
        own, slope = shaped(x, form[0], form[1], form[2], form[3])
        value += own
        if is_bend:
            pulls[i - 3] = slope
        else:
            gradient[i] += slope
    found, rest = _open_tail_likelihood(point, bends, pulls, places, smooth, atoms, passing, claims)
    add_to(gradient, 1.0, rest)
    return value + found


@inner
def _open_tail_likelihood(
    point: Floats, bends: Floats, pulls: Floats, places: Floats, smooth: Floats, atoms: Floats,
    passing: Floats, claims: Floats,
) -> tuple[float, Floats]:  # fmt: skip
    """With the bends' Jacobian. The gradient includes the `pulls` of their prior.

    The tables `smooth` and `atoms` are laid out row after row.
    """
    count, slopes, step = len(passing), len(places), places[1] - places[0]
    gradient, weights = np.zeros(len(point)), np.zeros(count)
    fall, peak, value = -step * (LEAST_INDEX + math.exp(point[1])), 0.0, 0.0
    for j in range(1, slopes):
        tail = _in_tail(point, places[j])
        spread = 1 - CALM * tail
        value, pull = value - math.log(spread), pulls[j - 1] / spread
        by_tail = pull * (point[1 + j] - fall + CALM * bends[j - 1]) + CALM / spread
        gradient[0] -= by_tail * tail * (1 - tail) / BLEND
        gradient[1] -= pull * tail
        gradient[1 + j] -= pull * (1 - tail)
        gradient[2 + j] += pull
    for j in range(count - 1):
        weights[j + 1] = weights[j] + (point[2 + j] if j < slopes else fall)
        peak = max(peak, weights[j + 1])
    weights[-1] -= math.log(-math.expm1(fall))
    recorded, whole, odds = 0.0, 1.0, np.zeros(len(point) - 2 - slopes)
    for j in range(count):
        weights[j] = math.exp(weights[j] - peak)
        recorded += weights[j] * passing[j]
    for k in range(len(odds)):
        odds[k] = math.exp(point[2 + slopes + k])
        whole += odds[k]
    taken, smooth_claims, by_odds = np.zeros(count), 0.0, gradient[2 + slopes :]
    for i in range(len(claims)):
        row = smooth[i * count : (i + 1) * count]
        density = part = dot(row, weights) / recorded
        for k in range(len(odds)):
            density += atoms[i * len(odds) + k] * odds[k]
        value += claims[i] * math.log(density / whole)
        pull = claims[i] / density
        smooth_claims += pull * part
        add_to(taken, pull, row)
        for k in range(len(odds)):
            by_odds[k] += odds[k] * (pull * atoms[i * len(odds) + k] - claims[i] / whole)
    later = 0.0
    for j in range(count - 2, -1, -1):
        later += weights[j + 1] * (taken[j + 1] - smooth_claims * passing[j + 1]) / recorded
        gradient[2 + j if j < slopes else 1] += later
        gradient[1] += later / math.expm1(-fall) if j == count - 2 else 0.0
    gradient[1] *= -step * math.exp(point[1])
    return value, gradient


@lean
def _log_upper(shape: float, z: float) -> float:
    """The log of the regularised upper incomplete gamma function, for a finite z."""
    if shape == 1 or z <= 0:
        return -z
    front = shape * math.log(z) - z - math.lgamma(shape)
    if z < shape + 1:
        return math.log1p(-math.exp(front) * lower_gamma(shape, complex(z)).real)
    return front + math.log(upper_gamma(shape, complex(z)).real) if z < 1e100 else -z


@lean
def _term(log_mean: float, log_spread: float, threshold: float) -> tuple[float, float]:
    """The shape and the rate, as `mixtures._term_curves` has them. An exponential has no spread."""
    excess = math.exp(log_mean) + LEAST_EXCESS * threshold
    shape = 1.0 if math.isnan(log_spread) else 1 / (LEAST_SPREAD + math.exp(log_spread))
    return shape, 1 / excess + (shape - 1) / (threshold + excess)


@lean
def _log_class(shape: float, rate: float, low: float, high: float) -> float:
    start = _log_upper(shape, rate * low)
    if high == math.inf:
        return start
    return start + math.log(-math.expm1(min(_log_upper(shape, rate * high) - start, -1e-300)))


@entry
def mixture_likelihood(
    point: Floats, terms: int, threshold: float, concentration: float, rarity: float,
    points: Floats, logs: Floats, lower: Floats, upper: Floats, claims: Floats,
) -> tuple[float, float, Floats]:  # fmt: skip
    """The log likelihood; that with the prior of the shares; and the gradient of the latter.

    A term's own few numbers are differentiated by central differences, in its log mean and in any
    log spread. A point's log density is linear in them, so the points need only three sums.
    """
    is_gamma, gradient = len(point) > 2 * terms - 1, np.zeros(len(point))
    shares, moves = np.zeros(terms), 5 if is_gamma else 3
    own = np.empty((moves, terms, 3 + len(lower)))  # The constant, shape and rate, and each class.
    log_mean, total = point[0], 1.0
    for j in range(terms):
        if j:
            log_mean, shares[j] = log_mean + math.exp(point[j]), point[terms - 1 + j]
            total += math.exp(shares[j])
        for move in range(moves):
            step = 0.0 if move == 0 else _STEP if move % 2 else -_STEP
            spread = point[2 * terms - 1 + j] + step * (move > 2) if is_gamma else math.nan
            shape, rate = _term(log_mean + step * (move <= 2), spread, threshold)
            passing = _log_upper(shape, rate * threshold)
            own[move, j, 0] = shape * math.log(rate) - math.lgamma(shape) - passing
            own[move, j, 1], own[move, j, 2] = shape - 1, -rate
            for i in range(len(lower)):
                own[move, j, 3 + i] = _log_class(shape, rate, lower[i], upper[i]) - passing
    value, each, sums = 0.0, np.empty(terms), np.zeros((terms, 3 + len(lower)))
    taken, whole = np.zeros(terms), 0.0
    for i in range(len(claims)):
        peak, density, exact = -math.inf, 0.0, i < len(points)
        for j in range(terms):
            p = own[0, j]
            each[j] = p[0] + p[1] * logs[i] + p[2] * points[i] if exact else p[3 + i - len(points)]
            each[j] += shares[j]
            peak = max(peak, each[j])
        for j in range(terms):
            each[j] = math.exp(each[j] - peak) if each[j] > peak - 40 else 0.0
            density += each[j]
        value, whole = value + claims[i] * (peak + math.log(density / total)), whole + claims[i]
        for j in range(terms):
            part = each[j] * claims[i] / density
            taken[j] += part
            if exact:
                sums[j, 0] += part
                sums[j, 1] += part * logs[i]
                sums[j, 2] += part * points[i]
            else:
                sums[j, 3 + i - len(points)] += part
    prior, later, last = 0.0, 0.0, math.exp(shares[-1]) / total
    for j in range(terms - 1, -1, -1):
        share = math.exp(shares[j]) / total
        prior += concentration * (shares[j] - math.log(total))
        for k in range(sums.shape[1]):
            if sums[j, k] != 0:
                later += sums[j, k] * (own[1, j, k] - own[2, j, k]) / (2 * _STEP)
                if is_gamma:
                    change = (own[3, j, k] - own[4, j, k]) / (2 * _STEP)
                    gradient[2 * terms - 1 + j] += sums[j, k] * change
        gradient[j] = later * (math.exp(point[j]) if j else 1.0)
        if j:
            pull = taken[j] + concentration - (whole + terms * concentration) * share
            if rarity:
                pull -= rarity * last * ((j == terms - 1) - share) / (1 - last)
            gradient[terms - 1 + j] = pull
    return value, value + prior + (rarity * math.log1p(-last) if rarity else 0.0), gradient


@entry
def mixture_densities(
    many: Floats, terms: int, threshold: float, concentration: float, rarity: float,
    points: Floats, logs: Floats, lower: Floats, upper: Floats, claims: Floats,
) -> Floats:  # fmt: skip
    out = np.empty(len(many))
    for i in range(len(many)):
        out[i] = mixture_likelihood(
            many[i], terms, threshold, concentration, rarity, points, logs, lower, upper, claims
        )[1]
    return out
