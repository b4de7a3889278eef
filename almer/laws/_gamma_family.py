"""The formulas shared by the gamma law and the mixtures of gammas and of exponentials."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from almer._errors import InputError
from almer._labelled import Floats, Values, labelled, numbers
from almer.laws._law import COMPONENT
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
        weights, alpha, beta = p
        passed = rng.random((*shape, 1)) >= weights.cumsum(-1)[..., :-1]
        term = passed.sum(-1, keepdims=True)
        full = (*shape, weights.shape[-1])
        alpha, beta = (np.take_along_axis(np.broadcast_to(a, full), term, -1) for a in p[1:])
        return rng.gamma(alpha, 1 / beta)[..., 0]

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


def per_term(value: Values, name: str, domain: str, like: xr.DataArray | None) -> xr.DataArray:
    """Check a mixture's parameter. One without components is shared by all those of `like`."""
    if isinstance(value, xr.DataArray):
        array = labelled(value, name, domain)
    else:
        plain = numbers(value, name, domain)
        if plain.ndim > 1:
            raise InputError(
                f"{name} has {plain.ndim} axes. Pass a DataArray that names them, with the terms "
                f"of the mixture along {COMPONENT!r}."
            )
        array = xr.DataArray(plain, dims=[COMPONENT][: plain.ndim])
    if COMPONENT in array.dims:
        found = array.sizes[COMPONENT]
        if like is not None and found != like.sizes[COMPONENT]:
            raise InputError(f"There are {like.sizes[COMPONENT]} weights but {found} {name}.")
        return array
    if like is None or (array.ndim > 0 and name == "rates" and like.sizes[COMPONENT] > 1):
        raise InputError(f"{name} must be a list, or a DataArray with the dimension {COMPONENT!r}.")
    return array.expand_dims({COMPONENT: like.sizes[COMPONENT]}, axis=-1)


def mixture_weights(value: Values) -> xr.DataArray:
    """Check that weights sum to 1, and remove what rounding has left over."""
    weights = per_term(value, "weights", "between 0 and 1", None)
    total = weights.to_numpy().sum(weights.get_axis_num(COMPONENT), keepdims=True)
    if (off := np.abs(total - 1) > 1e-6).any():
        raise InputError(f"weights must sum to 1; found {total[off].flat[0]:.8g}.")
    exact = weights.to_numpy() / total
    exact.flags.writeable = False
    return weights.copy(deep=False, data=exact)
