"""The binomial law."""

from typing import Any

import numpy as np
import xarray as xr

from almer._core.labelled import Floats, Values
from almer.laws._counts.base import CountLaw
from almer.laws._counts.generating_function import BINOMIALS, Program, Step
from almer.laws._cumulants import bernoulli_cumulants
from almer.laws._law import parameter


class Binomial(CountLaw):
    """The claims of `n` risk elements that each have one with probability `p`.

    P(N = k) = C(n, k) p^k (1 - p)^(n - k) on k = 0, …, n, with mean np and variance np(1 - p).

    Examples
    --------
    >>> float(Binomial(4, 0.5).sf(2))
    0.3125
    """

    _names = ("n", "p")
    n: xr.DataArray
    p: xr.DataArray

    def __init__(self, n: Values, p: Values) -> None:
        trials = parameter(n, "n", "a whole number, zero or more")
        chance = parameter(p, "p", "between 0 and 1")
        self._freeze(trials, chance, n=trials, p=chance)

    def _log_mass(self, k: Floats, *p: Floats) -> Floats:
        from scipy.stats import binom

        return np.asarray(np.log(binom.pmf(k, *p)))

    def _tail(self, k: Floats, upper: bool, *p: Floats) -> Floats:
        from scipy.stats import binom

        return np.asarray((binom.sf if upper else binom.cdf)(k, *p))

    def _cumulants(self, order: int, *p: Floats) -> list[Floats]:
        return [p[0] * one for one in bernoulli_cumulants(order, p[1])]

    def _support(self, *p: Floats) -> tuple[Any, Any]:
        return p[0] * (p[1] == 1), p[0] * (p[1] > 0)

    def _program(self, cap: int | None, *p: Floats) -> Program:
        return [Step(BINOMIALS, p)]

    def _repeated(self, number: xr.DataArray) -> CountLaw:
        return Binomial(self.n * number, self.p)

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        return rng.binomial(p[0].astype(np.int64), p[1], shape)
