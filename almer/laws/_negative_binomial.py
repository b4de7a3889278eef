"""The negative binomial (Pólya) law."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from almer._labelled import Floats, Values
from almer.laws._count import CountLaw
from almer.laws._law import parameter


class NegativeBinomial(CountLaw):
    """Poisson claims whose rate is gamma distributed with mean `mu` and shape `alpha`.

    P(N = k) = Γ(k + alpha) / (k! Γ(alpha)) · (1 - q)^alpha q^k on k = 0, 1, …, with
    q = mu / (mu + alpha). The variance is mu + mu² / alpha.

    Parameters
    ----------
    mu
        The expected number of claims, zero or more.
    alpha
        The shape of the gamma law. The larger it is, the nearer the law is to Poisson.

    Examples
    --------
    >>> float(NegativeBinomial(mu=500, alpha=20).var())
    13000.0
    """

    _names = ("mu", "alpha")
    mu: xr.DataArray
    alpha: xr.DataArray

    def __init__(self, mu: Values, alpha: Values) -> None:
        mean = parameter(mu, "mu", "finite and zero or more")
        shape = parameter(alpha, "alpha", "positive and finite")
        self._freeze(mean, shape, mu=mean, alpha=shape)

    def _mass(self, k: Floats, *p: Floats) -> Floats:
        mu, alpha = p
        poisson_like = special.xlogy(k, mu) - special.gammaln(k + 1)
        rest = log_rising(k, alpha) - (k + alpha) * np.log1p(mu / alpha)
        return np.asarray(np.exp(poisson_like + rest))

    def _tail(self, k: Floats, upper: bool, *p: Floats) -> Floats:
        mu, alpha = p
        # Of q and 1 - q, only the smaller is known to full precision.
        own, other = special.betainc, special.betaincc
        if not upper:
            own, other = other, own
        small, large = mu / (mu + alpha), alpha / (mu + alpha)
        return np.where(mu < alpha, own(k + 1, alpha, small), other(alpha, k + 1, large))

    def _mean(self, *p: Floats) -> Floats:
        return p[0].copy()

    def _var(self, *p: Floats) -> Floats:
        mu, alpha = p
        return mu + mu**2 / alpha

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        mu, alpha = p
        return rng.poisson(rng.gamma(alpha, mu / alpha, shape))

    def _polya(self) -> tuple[xr.DataArray, xr.DataArray]:
        return self.mu, self.alpha


# From here on, Stirling's series is exact to rounding, whereas log-gammas begin to cancel.
_STIRLING_FROM = 100.0


def log_rising(k: Floats, alpha: Floats | float) -> Floats:
    """log(Γ(alpha + k) / (Γ(alpha) alpha^k)), which tends to 0 as alpha grows."""

    def remainder(a: Floats | float) -> Floats | float:
        r = 1 / a
        return r * (1 / 12 - r * r * (1 / 360 - r * r / 1260))

    direct = special.gammaln(alpha + k) - special.gammaln(alpha) - k * np.log(alpha)
    large = np.maximum(alpha, _STIRLING_FROM)
    series = (large + k - 0.5) * np.log1p(k / large) - k + remainder(large + k) - remainder(large)
    return np.where(alpha < _STIRLING_FROM, direct, series)


def log_rising_slope(k: Floats, alpha: float) -> Floats:
    """The derivative of `log_rising` with respect to log(alpha)."""
    if alpha < _STIRLING_FROM:
        return np.asarray(alpha * (special.digamma(alpha + k) - special.digamma(alpha)) - k)

    def remainder(a: Floats | float) -> Floats | float:
        r = 1 / a
        return r * (1 / 2 + r * (1 / 12 - r * r / 120))

    return alpha * (np.log1p(k / alpha) + remainder(alpha) - remainder(alpha + k)) - k
