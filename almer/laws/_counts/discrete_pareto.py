"""The discrete Pareto (zeta) law."""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from almer._core.labelled import Floats, Values
from almer.laws._counts.base import CountLaw
from almer.laws._counts.generating_function import GEOMETRICS, TABLE, Program, Step
from almer.laws._cumulants import cumulants_from
from almer.laws._law import parameter

# k^-s is the integral of t^(s-1) exp(-kt) / Γ(s), so the law is a mixture of geometric laws. The
# trapezoid rule in log t makes that mixture finite, with an error below 1e-15.
_STEP = 0.18
_LOG_RATES = np.arange(-60, 5.4, _STEP)


class DiscretePareto(CountLaw):
    """The law P(N = k) = k^-exponent / ζ(exponent) on k = 1, 2, …, for an exponent above 1.

    The moment of order n is ζ(exponent - n) / ζ(exponent), or infinite if exponent ≤ n + 1.

    Examples
    --------
    >>> round(float(DiscretePareto(3).mean()), 4), float(DiscretePareto(3).var())
    (1.3684, inf)
    """

    _names = ("exponent",)
    exponent: xr.DataArray

    def __init__(self, exponent: Values) -> None:
        power = parameter(exponent, "exponent", "finite and above 1")
        self._freeze(power, exponent=power)

    def _log_mass(self, k: Floats, *p: Floats) -> Floats:
        terms = -p[0] * np.log(np.maximum(k, 1)) - np.log1p(special.zetac(p[0]))
        return np.where(k > 0, terms, -np.inf)

    def _tail(self, k: Floats, upper: bool, *p: Floats) -> Floats:
        # SciPy's Hurwitz function gives NaN where its first term underflows.
        above = np.nan_to_num(special.zeta(p[0], k + 1)) / special.zeta(p[0], 1)
        return np.asarray(above if upper else 1 - above)

    def _cumulants(self, order: int, *p: Floats) -> list[Floats]:
        # Moments about 1 keep their digits when nearly all the mass is there.
        sums = [special.zetac(np.where(p[0] - n > 1, p[0] - n, 2)) for n in range(order + 1)]
        moments = [
            np.where(
                p[0] - n > 1,
                sum((-1) ** (n - j) * math.comb(n, j) * sums[j] for j in range(n + 1)),
                np.inf,
            )
            / (1 + sums[0])
            for n in range(1, order + 1)
        ]
        return [1 + moments[0], *cumulants_from(moments)[1:]]

    def _support(self, *p: Floats) -> tuple[Any, Any]:
        return 1.0, np.inf

    def _program(self, cap: int | None, *p: Floats) -> Program:
        exponent = p[0][:, None]
        if cap is not None:
            return [Step(TABLE, (self._tail(np.arange(cap, dtype=float), True, exponent),))]
        rates = np.exp(_LOG_RATES)
        logs = exponent * _LOG_RATES - np.log(np.expm1(rates))
        logs[:, :1] -= np.log(-np.expm1((1 - exponent) * _STEP))  # It stands for all lower rates.
        weights = special.softmax(logs, axis=1)
        kept = weights.max(0) > 1e-22 * np.minimum(rates, 1)  # Others move not even the mean.
        return [Step(GEOMETRICS, (weights[:, kept], -np.expm1(-rates[kept])[None]))]

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        if self._tail(np.array(2.0**63), True, *p).max() > 1e-6:  # NumPy would leave those out.
            raise ValueError("its values are too often too large for whole numbers.")
        return rng.zipf(p[0], shape)
