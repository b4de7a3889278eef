"""Averaging over a claim rate that has a gamma law."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from almer._core.labelled import Floats, Integers
from almer.laws._special import gamma_cdf, gamma_sf

_EDGES = np.array([-8.5, -3, 0, 3, 8.5, 30])  # In normal scores.
_MOST_HALVINGS = 45


@cache
def _rules() -> tuple[Floats, Floats]:
    """Clenshaw and Curtis's 17 nodes on (0, 1), their weights, and those less the 9-point rule's.

    The ends are among the nodes, so a step of a rising function cannot hide beside them.
    """

    def weights(nodes: Floats) -> Floats:
        moments = np.eye(len(nodes))[0]
        return np.linalg.solve(np.polynomial.legendre.legvander(nodes, len(nodes) - 1).T, moments)

    nodes = np.polynomial.chebyshev.chebpts2(17)
    fine, coarse = weights(nodes), np.zeros(17)
    coarse[::2] = weights(nodes[::2])
    return (1 + nodes) / 2, np.array([fine, fine - coarse]).T


@np.errstate(divide="ignore", invalid="ignore")
def over_rates(
    function: Callable[[Integers, Floats, Floats], Floats],
    alpha: Floats,
    corner: Floats,
    aim: float,
    negligible: Floats,
) -> Floats:
    """For each case, the mean of a function of a gamma factor with mean 1, and its error.

    `function` takes cases, factors, and errors that would not matter, and returns values and
    errors. It may turn sharply at the factor `corner`. Panels are halved until they are resolved.
    """
    (nodes, weights), count = _rules(), len(alpha)
    above = gamma_sf(alpha, alpha * corner)
    turn = np.where(
        above < 0.5, -special.ndtri(above), special.ndtri(gamma_cdf(alpha, alpha * corner))
    )
    edges = np.sort(np.c_[np.tile(_EDGES, (count, 1)), turn.clip(_EDGES[0], _EDGES[-1])], 1)
    wide = np.diff(edges) > 0
    own, low, high = np.nonzero(wide)[0], edges[:, :-1][wide], edges[:, 1:][wide]
    values, errors, size = np.zeros(count), np.zeros(count), np.zeros(count)
    for halvings in range(_MOST_HALVINGS + 1):
        score, shape = low[:, None] + (high - low)[:, None] * nodes, alpha[own, None]
        tail, density = special.ndtr(-np.abs(score)), np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
        factor = np.where(
            score < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail)
        )
        slight = np.maximum(negligible, aim * size)[own, None] / np.maximum(density * 100, 1)
        found = function(own.repeat(len(nodes)), (factor / shape).ravel(), slight.ravel())
        found = found.reshape(2, *score.shape) * density * (high - low)[:, None]
        (part, change), doubt = (found[0] @ weights).T, found[1] @ weights[:, 0]
        size = values + np.bincount(own, part, count)
        enough = np.maximum(np.maximum(3 * aim * size, negligible)[own], 3 * doubt)
        done = ~(np.abs(change) > enough) | (halvings == _MOST_HALVINGS)
        values += np.bincount(own[done], part[done], count)
        errors += np.bincount(own[done], (np.abs(change) / 3 + doubt)[done], count)
        if done.all():
            break
        own, low, high = own[~done], low[~done], high[~done]
        middle = (low + high) / 2
        own, low, high = np.tile(own, 2), np.r_[low, middle], np.r_[middle, high]
    return np.array([values, errors])
