"""The logarithmic law."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from almer._core.labelled import Floats, Values
from almer.laws._counts.base import CountLaw
from almer.laws._counts.generating_function import LOGARITHMIC, Program, Step
from almer.laws._cumulants import cumulants_from, polya_cumulants
from almer.laws._law import parameter

_TINY = 1e-18


class Logarithmic(CountLaw):
    """The law P(N = k) = p^k / (k L) on k = 1, 2, …, where L = -log(1 - p) and 0 < p < 1.

    The mean is p / ((1 - p) L). Poisson events of this multiplicity give negative binomial claims.

    Examples
    --------
    >>> round(float(Logarithmic(0.235).mean()), 4)
    1.1467
    """

    _names = ("p",)
    p: xr.DataArray

    def __init__(self, p: Values) -> None:
        ratio = parameter(p, "p", "above 0 and below 1")
        self._freeze(ratio, p=ratio)

    def _log_mass(self, k: Floats, *p: Floats) -> Floats:
        terms = k * np.log(p[0]) - np.log(np.maximum(k, 1) * -np.log1p(-p[0]))
        return np.where(k > 0, terms, -np.inf)

    def _tail(self, k: Floats, upper: bool, *p: Floats) -> Floats:
        # The law is the limit of a zero-truncated negative binomial as its shape falls to zero.
        above = special.betainc(k + 1, _TINY, p[0]) / (_TINY * -np.log1p(-p[0]))
        above = np.where(k > 0, above, 1.0)
        return above if upper else 1 - above  # P(N = 1) is at least 1/37, so this is safe.

    def _cumulants(self, order: int, *p: Floats) -> list[Floats]:
        # A compound Poisson law's cumulants are its summand's moments, times the Poisson mean.
        compound = polya_cumulants(order, p[0] / (1 - p[0]), 1.0)
        return cumulants_from([value / -np.log1p(-p[0]) for value in compound])

    def _support(self, *p: Floats) -> tuple[Any, Any]:
        return 1.0, np.inf

    def _program(self, cap: int | None, *p: Floats) -> Program:
        return [Step(LOGARITHMIC, p)]

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        return rng.logseries(p[0], shape)
