"""The Weibull law."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from almer._core.labelled import Floats, Values
from almer.laws._cumulants import times
from almer.laws._law import parameter
from almer.laws._sizes.base import SizeLaw


class Weibull(SizeLaw):
    """The law with survival function exp(-(x / beta)^alpha) on x > 0.

    The moment of order n is beta^n Γ(1 + n / alpha). Below an alpha of 1 the tail is heavier than
    any exponential's.

    Examples
    --------
    >>> round(float(Weibull(alpha=0.5, beta=100).mean()), 6)
    200.0
    """

    _names = ("alpha", "beta")
    alpha: xr.DataArray
    beta: xr.DataArray

    def __init__(self, alpha: Values, beta: Values) -> None:
        shape = parameter(alpha, "alpha", "positive and finite")
        scale = parameter(beta, "beta", "positive and finite")
        self._freeze(shape, scale, alpha=shape, beta=scale)

    def _is_light(self) -> bool:
        return bool((self.alpha >= 1).all())

    def _log_pdf(self, x: Floats, *p: Floats) -> Floats:
        rising = special.xlogy(p[0] - 1, np.clip(x / p[1], 0, np.finfo(float).max))
        return np.where(x < 0, -np.inf, np.log(p[0] / p[1]) + rising - _hazard(x, *p))

    def _cdf(self, x: Floats, *p: Floats) -> Floats:
        return np.asarray(0 - np.expm1(-_hazard(x, *p)))

    def _sf(self, x: Floats, *p: Floats) -> Floats:
        return np.asarray(np.exp(-_hazard(x, *p)))

    def _quantile(self, below: Floats, above: Floats, *p: Floats) -> Floats:
        hazard = np.where(below <= above, 0 - np.log1p(-below), -np.log(above))
        return np.asarray(p[1] * hazard ** (1 / p[0]))

    def _moment(self, order: int, limit: Floats, *p: Floats) -> Floats:
        power, hazard = 1 + order / p[0], _hazard(limit, *p)
        logs = special.gammaln(power) + np.log(special.gammainc(power, hazard))
        return np.asarray(p[1] ** order * np.exp(logs) + times(limit**order, np.exp(-hazard)))

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        return p[1] * rng.weibull(p[0], shape)


def _hazard(x: Floats, *p: Floats) -> Floats:
    return np.asarray((np.maximum(x, 0) / p[1]) ** p[0])
