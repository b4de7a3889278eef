"""The formulas shared by the gamma law and the mixtures of gammas and of exponentials."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from almer._labelled import Floats
from almer.laws._mixing import chosen_terms
from almer.laws._size import GammaTerms, SizeLaw
from almer.laws._special import gamma_cdf, gamma_sf


class GammaFamily(SizeLaw):
    """A law whose kernels take weights, shapes and rates, with the terms on the last axis."""

    def _pdf(self, x: Floats, *p: Floats) -> Floats:
        weights, alpha, beta = p
        z = beta * np.clip(x, 0, None)[..., None]
        z = np.minimum(z, np.finfo(float).max)
        terms = beta * np.exp(special.xlogy(alpha - 1, z) - z - special.gammaln(alpha))
        return np.where(x < 0, 0.0, (weights * np.where(weights > 0, terms, 0)).sum(-1))

    def _cdf(self, x: Floats, *p: Floats) -> Floats:
        weights, alpha, beta = p
        terms = gamma_cdf(alpha, beta * np.clip(x, 0, None)[..., None])
        return np.asarray((weights * terms).sum(-1) / weights.sum(-1))

    def _sf(self, x: Floats, *p: Floats) -> Floats:
        weights, alpha, beta = p
        terms = gamma_sf(alpha, beta * np.clip(x, 0, None)[..., None])
        return np.asarray((weights * terms).sum(-1) / weights.sum(-1))

    def _quantile(self, below: Floats, above: Floats, *p: Floats) -> Floats:
        _, alpha, beta = p
        lower = below <= above
        each = np.where(
            lower[..., None],
            special.gammaincinv(alpha, below[..., None]),
            special.gammainccinv(alpha, above[..., None]),
        )
        # The mixture's quantile lies among its terms'. Positive floats sort as their bits do, so
        # bisecting the bits ends at the exact answer within 64 steps, whatever the scale.
        each = np.broadcast_arrays(each / beta, p[0])[0]
        low, high = np.array(each.min(-1)).view(np.int64), np.array(each.max(-1)).view(np.int64)
        while (high - low > 1).any():
            middle = np.array(low + (high - low) // 2)
            x = middle.view(np.float64)
            reached = np.where(lower, self._cdf(x, *p) >= below, self._sf(x, *p) <= above)
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high.view(np.float64)

    def _moment(self, order: int, limit: Floats, *p: Floats) -> Floats:
        return limited_moment(order, limit, *p)

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        alpha, beta = chosen_terms(rng, shape, *p)
        return rng.gamma(alpha, 1 / beta)

    def _gamma_terms(self) -> GammaTerms:
        weights, alpha, beta = self._arrays
        return GammaTerms(weights, alpha, beta, xr.DataArray(np.inf))


def limited_moment(order: int, limit: Floats, *p: Floats) -> Floats:
    """E[min(X, limit)^order] for the mixture of gammas with these weights, shapes and rates."""
    weights, alpha, beta = p
    terms = weights
    for step in range(order):
        terms = terms * (alpha + step) / beta
    if np.isfinite(limit).any():
        z = beta * limit[..., None]
        beyond = gamma_sf(alpha, z)
        at_limit = weights * beyond * np.where(beyond > 0, limit[..., None], 0) ** order
        terms = terms * gamma_cdf(alpha + order, z) + at_limit
    return np.asarray(np.einsum("...j->...", terms))
