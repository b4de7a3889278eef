"""The likelihood of mixed Poisson claim numbers, compiled. A test holds it against the laws.

Every family is a case of one form: a share of policies without risk, which may be negative, and
classes that each have a weight and a mean rate, within which the rate may vary with shape alpha. A
row of `natural` parameters holds alpha, that share, the weights, and the means.

How the rate varies is told by functions that are passed in, and compiled into the caller.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from almer._core.jit import entry, inner, lean
from almer._core.labelled import Floats, Integers

ALPHA, IDLE, CLASSES = 0, 1, 2
# From a count k, the mean and alpha: the log probability of k, or of k or more.
LogChance: TypeAlias = Callable[[int, float, float], float]
# From j, the mean, alpha and a number that starts at 1: P(j + 1) / P(j), and that number anew.
Step: TypeAlias = Callable[[int, float, float, float], tuple[float, float]]


@lean
def log_mass_by_steps(step: Step, log_zero: float, k: int, mean: float, alpha: float) -> float:
    value, product, carried = log_zero, 1.0, 1.0
    for j in range(k):
        ratio, carried = step(j, mean, alpha, carried)
        product *= ratio
        if not 1e-100 < product < 1e100:
            value, product = value + math.log(product), 1.0
    return value + math.log(product) if k else value


@lean
def log_tail_by_steps(step: Step, log_zero: float, k: int, mean: float, alpha: float) -> float:
    """log P(N >= k): by the complement while that keeps its digits, and else term by term."""
    value, below, carried = log_zero, 0.0, 1.0
    for j in range(k):
        below += math.exp(value)
        ratio, carried = step(j, mean, alpha, carried)
        value += math.log(ratio)
    if below < 0.999:
        return math.log1p(-below)
    total, term = 1.0, 1.0
    for j in range(k, 3 * k + 3000):
        ratio, carried = step(j, mean, alpha, carried)
        term *= ratio
        total += term
        if term < 1e-15 * total:
            return value + math.log(total)
    return max(value + math.log(total), math.log(max(1 - below, 1e-300)))


@lean
def _log_probability(
    log_mass: LogChance, log_tail: LogChance, natural: Floats, k: int, is_open: int, exposure: float
) -> float:
    classes, alpha, idle = (len(natural) - CLASSES) // 2, natural[ALPHA], natural[IDLE]
    peak, total = -math.inf, 0.0
    for i in range(classes):
        weight, mean = natural[CLASSES + i], exposure * natural[CLASSES + classes + i]
        value = log_tail(k, mean, alpha) if is_open else log_mass(k, mean, alpha)
        if value > peak:
            peak, total = value, weight + (total * math.exp(peak - value) if i else 0.0)
        elif value > -math.inf:
            total += weight * math.exp(value - peak)
    value = peak + math.log(total) if classes > 1 else peak
    if idle == 0:
        return value
    return value + math.log1p(-idle) if k else math.log1p((1 - idle) * math.expm1(value))


@inner
def log_probabilities(
    log_mass: LogChance,
    log_tail: LogChance,
    natural: Floats,
    count: Floats,
    is_open: Integers,
    exposure: Floats,
) -> Floats:
    """For each set of parameters and each row, the log probability of its count, or of more."""
    out = np.empty((len(natural), len(count)))
    for draw in range(len(natural)):
        for i in range(len(count)):
            out[draw, i] = _log_probability(
                log_mass, log_tail, natural[draw], int(count[i]), is_open[i], exposure[i]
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
def unfold(points: Floats, classes: int, varies: bool, unit: float) -> Floats:
    """The natural parameters, with no idle share, at points on the scale of the priors.

    The rate `varies` within the classes or not. `unit` is the mean exposure.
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
    return natural


@entry
def set_idle(natural: Floats, log_zero: Floats, points: Floats) -> None:
    """The share without risk that turns each chance of no claim into the one of its point."""
    for i in range(len(points)):
        natural[i, IDLE] = 1 + 1 / ((1 + math.exp(points[i, -1])) * math.expm1(log_zero[i, 0]))


@lean
def _tame(coordinate: float) -> float:
    """Keep a wild step of the sampler from giving the eigenvalue routine a NaN or an infinity."""
    return coordinate if abs(coordinate) < 60 else math.copysign(60, coordinate)
