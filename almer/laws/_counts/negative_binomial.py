"""The negative binomial (Pólya) law."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from almer._core.labelled import Floats, Values
from almer.laws._counts.base import CountLaw
from almer.laws._counts.generating_function import POLYA, Program, Step
from almer.laws._cumulants import polya_cumulants
from almer.laws._law import parameter
from almer.laws._special import log_rising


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

    def _log_mass(self, k: Floats, *p: Floats) -> Floats:
        mu, alpha = p
        poisson_like = special.xlogy(k, mu) - special.gammaln(k + 1)
        rest = log_rising(k, alpha) - (k + alpha) * np.log1p(mu / alpha)
        return np.asarray(poisson_like + rest)

    def _tail(self, k: Floats, upper: bool, *p: Floats) -> Floats:
        mu, alpha = p
        # Of q and 1 - q, only the smaller is known to full precision.
        own, other = special.betainc, special.betaincc
        if not upper:
            own, other = other, own
        small, large = mu / (mu + alpha), alpha / (mu + alpha)
        return np.asarray(
            np.where(mu < alpha, own(k + 1, alpha, small), other(alpha, k + 1, large))
        )

    def _cumulants(self, order: int, *p: Floats) -> list[Floats]:
        return polya_cumulants(order, *p)

    def _support(self, *p: Floats) -> tuple[Any, Any]:
        return 0.0, np.where(p[0] > 0, np.inf, 0)

    def _program(self, cap: int | None, *p: Floats) -> Program:
        return [Step(POLYA, p)]

    def _repeated(self, number: xr.DataArray) -> CountLaw:
        return NegativeBinomial(self.mu * number, self.alpha * number.clip(1))

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        mu, alpha = p
        return rng.poisson(rng.gamma(alpha, mu / alpha, shape))

    def _polya(self) -> tuple[xr.DataArray, xr.DataArray]:
        return self.mu, self.alpha
