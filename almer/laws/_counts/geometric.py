"""The geometric law."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from almer._core.labelled import Floats, Values
from almer.laws._counts.base import CountLaw
from almer.laws._counts.generating_function import ADD, COPY, POLYA, Program, Step
from almer.laws._cumulants import polya_cumulants
from almer.laws._law import parameter


class Geometric(CountLaw):
    """The law P(N = k) = p (1 - p)^(k - 1) on k = 1, 2, …, with mean 1 / p.

    The variance is (1 - p) / p². Kupper's parameter a is (1 - p) / p.

    Examples
    --------
    >>> float(Geometric(0.8).mean())
    1.25
    """

    _names = ("p",)
    p: xr.DataArray

    def __init__(self, p: Values) -> None:
        chance = parameter(p, "p", "above 0 and at most 1")
        self._freeze(chance, p=chance)

    def _log_mass(self, k: Floats, *p: Floats) -> Floats:
        return np.where(k > 0, np.log(p[0]) + special.xlog1py(k - 1, -p[0]), -np.inf)

    def _tail(self, k: Floats, upper: bool, *p: Floats) -> Floats:
        log_sf = special.xlog1py(k, -p[0])
        return np.asarray(np.exp(log_sf) if upper else 0 - np.expm1(log_sf))

    def _cumulants(self, order: int, *p: Floats) -> list[Floats]:
        return [1 / p[0], *polya_cumulants(order, (1 - p[0]) / p[0], 1.0)[1:]]

    def _support(self, *p: Floats) -> tuple[Any, Any]:
        return 1.0, np.where(p[0] < 1, np.inf, 1)

    def _program(self, cap: int | None, *p: Floats) -> Program:
        return [Step(COPY), Step(POLYA, ((1 - p[0]) / p[0], 1.0)), Step(ADD)]

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        return rng.geometric(p[0], shape)
