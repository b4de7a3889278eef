"""The Poisson-inverse-Gaussian law."""

import math
from typing import Any

import numpy as np
import xarray as xr

from almer._core.labelled import Floats, Values
from almer.laws._counts.base import CountLaw
from almer.laws._counts.generating_function import INVERSE_GAUSSIAN, Program, Step
from almer.laws._counts.row_wise import RowWise
from almer.laws._cumulants import from_factorial
from almer.laws._law import parameter


class PoissonInverseGaussian(RowWise):
    """Poisson claims whose rate is inverse Gaussian, with mean `mu` and variance mu² / alpha.

    The generating function is exp(alpha (1 - √(1 + 2 mu (1 - z) / alpha))). The mean and variance
    are those of `NegativeBinomial(mu, alpha)`, and the tail is longer.

    Examples
    --------
    >>> PoissonInverseGaussian(mu=1, alpha=2).pmf([0, 1]).values.round(4)
    array([0.4367, 0.3088])
    """

    _names = ("mu", "alpha")
    mu: xr.DataArray
    alpha: xr.DataArray

    def __init__(self, mu: Values, alpha: Values) -> None:
        mean = parameter(mu, "mu", "finite and zero or more")
        shape = parameter(alpha, "alpha", "positive and finite")
        self._index(mean, shape, mu=mean, alpha=shape)

    def _both(self, rows: Floats) -> tuple[Floats, Floats]:
        return self._of(self.mu, rows)[0], self._of(self.alpha, rows)[0]

    def _cumulants(self, order: int, *p: Floats) -> list[Floats]:
        mu, alpha = self._both(*p)
        odd_products = [math.prod(range(1, 2 * n, 2)) for n in range(order)]
        return from_factorial([c * mu * (mu / alpha) ** n for n, c in enumerate(odd_products)])

    def _support(self, *p: Floats) -> tuple[Any, Any]:
        return 0.0, np.where(self._both(*p)[0] > 0, np.inf, 0)

    def _program(self, cap: int | None, *p: Floats) -> Program:
        return [Step(INVERSE_GAUSSIAN, self._both(*p))]

    def _repeated(self, number: xr.DataArray) -> CountLaw:
        return PoissonInverseGaussian(self.mu * number, self.alpha * number.clip(1))

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        mu, alpha = self._both(*p)
        return rng.poisson(mu * rng.wald(1, alpha, shape))
