"""Pareto-smoothed importance sampling, for many sets of weights at a time.

It follows Vehtari, Simpson, Gelman, Yao and Gabry, with Zhang and Stephens' fit of the tail. A test
holds it against ArviZ, which takes one observation at a time and is too slow for a portfolio.
"""

import numpy as np
from scipy import special

from almer._core.labelled import Floats

MOST_K = 0.7


@np.errstate(all="ignore")
def leave_one_out(logs: Floats) -> Floats:
    """For log likelihoods by draw and row: each row's elpd, Pareto k and effective parameters."""
    least = logs.min(0)
    body, tail, smoothed, k = _smoothed(np.ascontiguousarray((least - logs).T))
    weights = np.exp(body).sum(1) + np.exp(smoothed).sum(1)
    gain = np.logaddexp(np.log(body.shape[1]), special.logsumexp(smoothed - tail, axis=1))
    elpd = least + gain - np.log(weights)
    most = logs.max(0)
    fitted = most + np.log(np.exp(logs - most).mean(0))
    elpd = np.where(least == -np.inf, -np.inf, elpd)
    return np.array([elpd, k, fitted - elpd])


@np.errstate(all="ignore")
def weight_quality(logs: Floats) -> tuple[float, float]:
    """The Pareto k of these log weights, and the share of the draws that they leave effective."""
    ratios, k = np.nan_to_num(logs - logs.max(), nan=-700).clip(-700), np.full(1, np.inf)
    if len(ratios) >= 100:
        body, _, smoothed, k = _smoothed(ratios[None])
        ratios = np.r_[body[0], smoothed[0]]
    weights = np.exp(ratios - ratios.max())
    return float(k[0]), float(weights.mean() ** 2 / (weights**2).mean())


def _smoothed(ratios: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """For rows of log ratios of at most 0: the body, the tail before and after smoothing, and k."""
    count = ratios.shape[1]
    size = int(min(3 * count**0.5, count / 5))
    ratios.partition(count - size - 1, axis=1)
    top = np.sort(ratios[:, -size - 1 :], axis=1)
    cutoff, tail = np.exp(top[:, :1]), top[:, 1:]
    k, scale = _pareto(np.exp(tail) - cutoff)
    depth = -np.log1p(-(np.arange(size) + 0.5) / size)
    quantiles = np.log(cutoff + scale[:, None] * depth * special.exprel(k[:, None] * depth))
    smoothed = np.where(np.isfinite(quantiles), np.minimum(quantiles, 0), tail)
    # A certain outcome has no tail to fit. An impossible one has no reliable score.
    k = np.where(tail[:, -1] - top[:, 0] < 1e-9, 0, np.nan_to_num(k, nan=np.inf))
    return ratios[:, :-size], tail, smoothed, k


def _pareto(excesses: Floats) -> tuple[Floats, Floats]:
    """The shape and scale of a generalised Pareto law for each row of rising excesses."""
    size = excesses.shape[1]
    points = 30 + int(size**0.5)
    steps = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    grid = steps / (3 * excesses[:, int(size / 4 + 0.5) - 1, None]) + 1 / excesses[:, -1:]
    shapes = np.log1p(-grid[..., None] * excesses[:, None]).mean(2)
    chances = special.softmax(size * (np.log(-grid / shapes) - shapes - 1), axis=1)
    slope = (grid * chances).sum(1)
    shape = np.log1p(-slope[:, None] * excesses).mean(1)
    return (size * shape + 5) / (size + 10), -shape / slope  # A weak prior draws it toward 0.5.
