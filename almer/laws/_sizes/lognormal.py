"""The lognormal law."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy
import xarray as xr
from scipy import special

from almer._core.labelled import Floats, Values
from almer.laws._law import parameter
from almer.laws._sizes.base import GammaTerms, SizeLaw, stand_in

_REACH = 8.5  # In standard deviations.
_BIN = 0.25  # The width in log sigma over which the weights are interpolated.
_NODES = 14
_LARGEST_SIGMA = 8


class LogNormal(SizeLaw):
    """The law of exp(Z) for a normal Z with mean `mu` and standard deviation `sigma`.

    The moment of order n is exp(n mu + n² sigma² / 2).

    Examples
    --------
    >>> round(float(LogNormal(mu=0, sigma=2).mean()), 4)
    7.3891
    """

    _names = ("mu", "sigma")
    mu: xr.DataArray
    sigma: xr.DataArray

    def __init__(self, mu: Values, sigma: Values) -> None:
        centre, spread = (
            parameter(mu, "mu", "finite"),
            parameter(sigma, "sigma", "positive and finite"),
        )
        self._freeze(centre, spread, mu=centre, sigma=spread)

    def _log_pdf(self, x: Floats, *p: Floats) -> Floats:
        z = _standard(np.where(x > 0, x, np.inf), *p)
        return np.asarray(-z * (z / 2 + p[1]) - p[0] - np.log(p[1] * np.sqrt(2 * np.pi)))

    def _cdf(self, x: Floats, *p: Floats) -> Floats:
        return np.asarray(special.ndtr(_standard(x, *p)))

    def _sf(self, x: Floats, *p: Floats) -> Floats:
        return np.asarray(special.ndtr(-_standard(x, *p)))

    def _quantile(self, below: Floats, above: Floats, *p: Floats) -> Floats:
        z = np.where(below <= above, special.ndtri(below), -special.ndtri(above))
        return np.asarray(np.exp(p[0] + p[1] * z))

    def _moment(self, order: int, limit: Floats, *p: Floats) -> Floats:
        z, shift = _standard(limit, *p), order * p[1]
        below = np.exp(order * p[0] + shift**2 / 2 + special.log_ndtr(z - shift))
        return np.asarray(below + special.ndtr(-z) * np.where(limit < np.inf, limit, 0) ** order)

    def _var(self, *p: Floats) -> Floats:
        return np.asarray(self._mean(*p) ** 2 * np.expm1(p[1] ** 2))

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        return rng.lognormal(p[0], p[1], shape)

    def _gamma_terms(self) -> GammaTerms | None:
        return self._terms

    @cached_property
    def _terms(self) -> GammaTerms | None:
        mu, sigma = self._flat(self._layout)
        if sigma.max() > _LARGEST_SIGMA:
            return None
        bins = np.floor(np.log(sigma) / _BIN)
        plans = {
            place: _plan(np.exp(place * _BIN), sigma[bins == place].max()) for place in set(bins)
        }
        count = max(terms for _, _, terms in plans.values())
        weights, shapes, rates = np.empty((3, len(sigma), count))
        for place, (shape, top, _) in plans.items():
            rows, z = bins == place, np.linspace(-_REACH, top, count)
            weights[rows], shapes[rows] = _interpolated(sigma[rows], shape, z), shape
            rates[rows] = shape * np.exp(-mu[rows, None] - sigma[rows, None] * z)
        return stand_in(self._layout, weights, shapes, rates, self._mean(mu, sigma))


def _standard(x: Floats, *p: Floats) -> Floats:
    return np.asarray((np.log(np.maximum(x, 0)) - p[0]) / p[1])


def _plan(least: float, most: float) -> tuple[float, float, int]:
    """For sigma in this range: the terms' shape, the highest z, and the number of terms.

    Exponentials are the quickest, but their weights would cancel for a narrow law. The spacing
    keeps the error of the trapezoid rule near 1e-14.
    """
    shape, frequency = (1.0, 21 + 3.2 / least**2) if least >= 1 else (2 / least**2, 10 + 17 / least)
    top = _REACH + most
    return shape, top, int((top + _REACH) * most * frequency / (2 * np.pi)) + 2


def _weights(sigma: Floats, shape: float, z: Floats) -> Floats:
    """The density of the mixing law at exp(sigma z), over the standard normal density at z.

    A lognormal is a gamma variable times an independent factor, whose Mellin transform is the
    quotient of theirs. Inverting that through the saddlepoint of the lognormal's transform leaves
    the mean over a normal variable of an entire function.
    """
    y = np.arange(0, 14, 0.45)
    s = (z[:, None] + 1j * y) / sigma[:, None, None]
    quotient = special.rgamma(1 + s) if shape == 1 else np.exp(-_log_moment(shape, s))
    return np.asarray(quotient.real @ (np.exp(-(y**2) / 2) * np.where(y > 0, 2, 1)))


def _log_moment(shape: float, s: Any) -> Any:
    """log E[G^s] for a gamma G of mean 1, by Stirling's series where log-gammas would cancel."""
    if shape < 300:
        return special.loggamma(shape + s + 1e-100j) - special.gammaln(shape) - s * np.log(shape)

    def remainder(a: Any) -> Any:
        return (1 / 12 - (1 / 360 - 1 / (1260 * a**2)) / a**2) / a

    return (
        (shape - 0.5 + s) * special.log1p(s / shape) - s + remainder(shape + s) - remainder(shape)
    )


def _interpolated(sigma: Floats, shape: float, z: Floats) -> Floats:
    """The weights, up to a factor. For many draws they are worked out at Chebyshev's points."""
    distinct, which = np.unique(sigma, return_inverse=True)
    if len(distinct) <= _NODES or np.ptp(distinct) < 1e-12 * distinct[0]:
        ratios = _weights(distinct, shape, z)
    else:
        nodes = distinct[0] + np.ptp(distinct) * (1 + np.polynomial.chebyshev.chebpts2(_NODES)) / 2
        signs = (-1.0) ** np.arange(_NODES) * np.r_[0.5, np.ones(_NODES - 2), 0.5]
        ratios = scipy.interpolate.BarycentricInterpolator(
            nodes, _weights(nodes, shape, z), wi=signs
        )(distinct)
    return np.asarray(ratios[which] * np.exp(-(z**2) / 2))
