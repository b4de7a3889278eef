"""The formulas shared by the gamma law and the mixtures of gammas and of exponentials."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from almer._core.labelled import Floats
from almer.laws._mixing import chosen_terms
from almer.laws._sizes.base import GammaTerms, SizeLaw
from almer.laws._sizes.outline import Outline, joined, levels, of_quantiles, outline
from almer.laws._special import gamma_cdf, gamma_sf


class GammaFamily(SizeLaw):
    """A law whose kernels take weights, shapes and rates, with the terms on the last axis."""

    def _log_pdf(self, x: Floats, *p: Floats) -> Floats:
        weights, alpha, beta = p
        z = np.minimum(beta * np.clip(x, 0, None)[..., None], np.finfo(float).max)
        terms = np.where(weights > 0, special.xlogy(alpha - 1, z) - z - special.gammaln(alpha), 0)
        logs = np.logaddexp.reduce(np.log(weights) + np.log(beta) + terms, -1)
        return np.where((x < 0) | (x == np.inf), -np.inf, logs)

    def _cdf(self, x: Floats, *p: Floats) -> Floats:
        weights, alpha, beta = p
        terms = gamma_cdf(alpha, beta * np.clip(x, 0, None)[..., None])
        return np.asarray((weights * terms).sum(-1) / weights.sum(-1))

    def _sf(self, x: Floats, *p: Floats) -> Floats:
        weights, alpha, beta = p
        terms = gamma_sf(alpha, beta * np.clip(x, 0, None)[..., None])
        return np.asarray((weights * terms).sum(-1) / weights.sum(-1))

    def _quantile(self, below: Floats, above: Floats, *p: Floats) -> Floats:
        each = _term_quantiles(below, above, *p)
        return self._bisected(below, above, each.min(-1), each.max(-1), *p)

    def _is_light(self) -> bool:
        return True

    def _outline(self, *p: Floats) -> Outline:
        if (p[1] <= 2).all():
            return outline(self._shape(*p))
        each = _term_quantiles(*levels(self._shape(*p)), *p)
        return joined([of_quantiles(term) for term in np.moveaxis(each, -1, 0)])

    def _moment(self, order: int, limit: Floats, *p: Floats) -> Floats:
        return limited_moment(order, limit, *p)

    def _band(self, order: int, low: Floats, high: Floats, *p: Floats) -> Floats:
        weights, alpha, beta = p
        if (alpha != 1).any() and np.any(low):
            return super()._band(order, low, high, *p)
        # What exceeds an amount under an exponential term has the same law again.
        passing = weights * np.exp(-beta * np.expand_dims(low, -1))
        shape = np.broadcast_shapes(passing.shape[:-1], np.shape(high), alpha.shape[:-1])
        found = limited_moment(order, np.asarray(high - low), passing, alpha, beta)
        return found + np.zeros(shape)

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        alpha, beta = chosen_terms(rng, shape, *p)
        return rng.gamma(alpha, 1 / beta)

    def _gamma_terms(self) -> GammaTerms:
        weights, alpha, beta = self._arrays
        return GammaTerms(weights, alpha, beta, xr.DataArray(np.inf))


def _term_quantiles(below: Floats, above: Floats, *p: Floats) -> Floats:
    weights, alpha, beta = p
    each = np.where(
        (below <= above)[..., None],
        special.gammaincinv(alpha, below[..., None]),
        special.gammainccinv(alpha, above[..., None]),
    )
    return np.asarray(np.broadcast_arrays(each / beta, weights)[0])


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
