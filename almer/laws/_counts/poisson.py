"""The Poisson law."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from almer._core.labelled import Floats, Values
from almer.laws._counts.base import CountLaw
from almer.laws._counts.generating_function import POLYA, Program, Step
from almer.laws._law import parameter
from almer.laws._special import gamma_cdf, gamma_sf


class Poisson(CountLaw):
    """The Poisson law: P(N = k) = exp(-mu) mu^k / k! on k = 0, 1, …, with mean and variance mu.

    Parameters
    ----------
    mu
        The expected number of claims, zero or more.

    Examples
    --------
    >>> round(float(Poisson(0.1392).pmf(1)), 5)
    0.12111
    """

    _names = ("mu",)
    mu: xr.DataArray

    def __init__(self, mu: Values) -> None:
        mean = parameter(mu, "mu", "finite and zero or more")
        self._freeze(mean, mu=mean)

    def _log_mass(self, k: Floats, *p: Floats) -> Floats:
        return np.asarray(special.xlogy(k, p[0]) - p[0] - special.gammaln(k + 1))

    def _tail(self, k: Floats, upper: bool, *p: Floats) -> Floats:
        return (gamma_cdf if upper else gamma_sf)(k + 1, p[0])

    def _cumulants(self, order: int, *p: Floats) -> list[Floats]:
        return [p[0]] * order

    def _support(self, *p: Floats) -> tuple[Any, Any]:
        return 0.0, np.where(p[0] > 0, np.inf, 0)

    def _program(self, cap: int | None, *p: Floats) -> Program:
        return [Step(POLYA, (p[0], np.inf))]

    def _repeated(self, number: xr.DataArray) -> CountLaw:
        return Poisson(self.mu * number)

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        return rng.poisson(p[0], shape)

    def _polya(self) -> tuple[xr.DataArray, xr.DataArray]:
        return self.mu, xr.DataArray(np.inf)
