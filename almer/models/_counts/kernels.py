"""The likelihood of mixed Poisson claim numbers, compiled. A test holds it against the laws.

Every family is a case of one form: a share of policies without risk, which may be negative, and
classes that each have a weight and a mean rate, within which the rate may vary with shape alpha. A
row of `natural` parameters holds alpha, that share, the weights, and the means.
"""

import math

import numpy as np

from almer._core.jit import entry, inner, lean
from almer._core.labelled import Floats, Integers

ALPHA, IDLE, CLASSES = 0, 1, 2


@lean
def _log_zero(mean: float, alpha: float, inverse_gaussian: bool) -> float:
    if inverse_gaussian:
        return -2 * mean / (1 + math.sqrt(1 + 2 * mean / alpha))
    return -mean if alpha == math.inf else -alpha * math.log1p(mean / alpha)


@lean
def _next(
    j: int, mean: float, alpha: float, inverse_gaussian: bool, bessel: float
) -> tuple[float, float]:
    """P(j + 1) / P(j), and the ratio of Bessel functions that is carried to the next step."""
    if not inverse_gaussian:
        return mean * (1 + j / alpha) / ((1 + mean / alpha) * (j + 1)), bessel
    root = math.sqrt(1 + 2 * mean / alpha)
    return mean * bessel / (root * (j + 1)), 1 / bessel + (2 * j + 1) / (alpha * root)


@lean
def _log_mass(k: int, mean: float, alpha: float, inverse_gaussian: bool) -> float:
    value = _log_zero(mean, alpha, inverse_gaussian)
    if k > 40 and not inverse_gaussian:
        value += k * math.log(mean / (1 + mean / alpha)) - math.lgamma(k + 1)
        if alpha < 1000:
            return value + math.lgamma(alpha + k) - math.lgamma(alpha) - k * math.log(alpha)
        if alpha < math.inf:  # Stirling's series, where log-gammas would cancel.
            value += (alpha - 0.5 + k) * math.log1p(k / alpha) - k - k / (12 * alpha * (alpha + k))
        return value
    product, bessel = 1.0, 1.0
    for j in range(k):
        ratio, bessel = _next(j, mean, alpha, inverse_gaussian, bessel)
        product *= ratio
        if not 1e-100 < product < 1e100:
            value, product = value + math.log(product), 1.0
    return value + math.log(product) if k else value


@lean
def _log_tail(k: int, mean: float, alpha: float, inverse_gaussian: bool) -> float:
    """log P(N >= k): by the complement while that keeps its digits, and else term by term."""
    value, below, bessel = _log_zero(mean, alpha, inverse_gaussian), 0.0, 1.0
    for j in range(k):
        below += math.exp(value)
        ratio, bessel = _next(j, mean, alpha, inverse_gaussian, bessel)
        value += math.log(ratio)
    if below < 0.999:
        return math.log1p(-below)
    total, term = 1.0, 1.0
    for j in range(k, 3 * k + 3000):
        ratio, bessel = _next(j, mean, alpha, inverse_gaussian, bessel)
        term *= ratio
        total += term
        if term < 1e-15 * total:
            return value + math.log(total)
    return max(value + math.log(total), math.log(max(1 - below, 1e-300)))


@lean
def _log_probability(
    natural: Floats, inverse_gaussian: bool, k: int, is_open: int, exposure: float
) -> float:
    classes, alpha, idle = (len(natural) - CLASSES) // 2, natural[ALPHA], natural[IDLE]
    peak, total = -math.inf, 0.0
    for i in range(classes):
        weight, mean = natural[CLASSES + i], exposure * natural[CLASSES + classes + i]
        if is_open:
            value = _log_tail(k, mean, alpha, inverse_gaussian)
        else:
            value = _log_mass(k, mean, alpha, inverse_gaussian)
        if value > peak:
            peak, total = value, weight + (total * math.exp(peak - value) if i else 0.0)
        elif value > -math.inf:
            total += weight * math.exp(value - peak)
    value = peak + math.log(total) if classes > 1 else peak
    if idle == 0:
        return value
    return value + math.log1p(-idle) if k else math.log1p((1 - idle) * math.expm1(value))


@entry
def log_probabilities(
    natural: Floats, inverse_gaussian: bool, count: Floats, is_open: Integers, exposure: Floats
) -> Floats:
    """For each set of parameters and each row, the log probability of its count, or of more."""
    out = np.empty((len(natural), len(count)))
    for draw in range(len(natural)):
        for i in range(len(count)):
            out[draw, i] = _log_probability(
                natural[draw], inverse_gaussian, int(count[i]), is_open[i], exposure[i]
            )
    return out


@inner
def _classes(ratios: Floats, out: Floats) -> None:
    """The weights and means, of mean 1, whose Stieltjes continued fraction has these ratios.

    The first ratio is 1 and the second the variance, and each later one sets one more moment. The
    means are the eigenvalues of the Jacobi matrix, so they come in rising order.
    """
    size = len(out) // 2
    jacobi = np.zeros((size, size))
    jacobi[0, 0] = 1.0
    for j in range(1, size):
        jacobi[j, j] = ratios[2 * j - 1] + ratios[2 * j]
        jacobi[j, j - 1] = jacobi[j - 1, j] = math.sqrt(ratios[2 * j - 2] * ratios[2 * j - 1])
    means, vectors = np.linalg.eigh(jacobi)
    for j in range(size):
        out[j], out[size + j] = vectors[0, j] ** 2, max(means[j], 1e-100)


@entry
def unfold(
    points: Floats, classes: int, varies: bool, modified: bool, unit: float, longest: float
) -> Floats:
    """The natural parameters at points in the order and on the scale of the priors.

    The rate `varies` within the classes or not, and zeros are `modified` or not. `unit` is the
    mean exposure, and `longest` the exposure at which the chance of no claim is a parameter.
    """
    natural, ratios = np.zeros((len(points), CLASSES + 2 * classes)), np.ones(2 * classes)
    for i in range(len(points)):
        point, out = points[i], natural[i]
        rate = math.exp(point[0]) / unit
        within = between = math.exp(2 * _tame(point[1])) if varies or classes > 1 else 0.0
        if varies and classes > 1:
            whole, odds = math.log1p(within), math.exp(_tame(point[2 * classes - 1]))
            within, between = math.expm1(whole / (1 + odds)), math.expm1(whole * odds / (1 + odds))
        out[ALPHA], out[CLASSES], out[CLASSES + 1] = 1 / within if varies else math.inf, 1.0, 1.0
        if classes > 1:
            ratios[1] = between
            for j in range(2, 2 * classes - 1):
                ratios[j] = math.exp(_tame(point[j]))
            _classes(ratios, out[CLASSES:])
        for j in range(CLASSES + classes, len(out)):
            out[j] *= rate
        if modified:
            any_claim = -math.expm1(_log_zero(rate * longest, out[ALPHA], False))
            out[IDLE] = 1 - 1 / ((1 + math.exp(point[-1])) * any_claim)
    return natural


@lean
def _tame(coordinate: float) -> float:
    """Keep a wild step of the sampler from giving the eigenvalue routine a NaN or an infinity."""
    return coordinate if abs(coordinate) < 60 else math.copysign(60, coordinate)
