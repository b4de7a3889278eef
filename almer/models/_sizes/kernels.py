"""The compiled likelihoods of claims curves."""

import math

import numpy as np

from almer._core.jit import entry, lean, summing
from almer._core.labelled import Floats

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
def open_tail_likelihood(
    point: Floats, bends: Floats, pulls: Floats, places: Floats, smooth: Floats, atoms: Floats,
    passing: Floats, claims: Floats,
) -> tuple[float, Floats]:  # fmt: skip
    """With the bends' Jacobian. The gradient includes the `pulls` of their prior."""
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
    recorded, whole, odds = 0.0, 1.0, np.zeros(atoms.shape[1])
    for j in range(count):
        weights[j] = math.exp(weights[j] - peak)
        recorded += weights[j] * passing[j]
    for k in range(len(odds)):
        odds[k] = math.exp(point[2 + slopes + k])
        whole += odds[k]
    taken, smooth_claims, by_odds = np.zeros(count), 0.0, gradient[2 + slopes :]
    for i in range(len(claims)):
        density = part = _dot(smooth[i], weights) / recorded
        for k in range(len(odds)):
            density += atoms[i, k] * odds[k]
        value += claims[i] * math.log(density / whole)
        pull = claims[i] / density
        smooth_claims += pull * part
        for j in range(count):
            taken[j] += pull * smooth[i, j]
        for k in range(len(odds)):
            by_odds[k] += odds[k] * (pull * atoms[i, k] - claims[i] / whole)
    later = 0.0
    for j in range(count - 2, -1, -1):
        later += weights[j + 1] * (taken[j + 1] - smooth_claims * passing[j + 1]) / recorded
        gradient[2 + j if j < slopes else 1] += later
        gradient[1] += later / math.expm1(-fall) if j == count - 2 else 0.0
    gradient[1] *= -step * math.exp(point[1])
    return value, gradient


@summing
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for j in range(len(first)):
        total += first[j] * second[j]
    return total
