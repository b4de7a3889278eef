"""The Lomax law, or Pareto law of the second kind."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from almer._core.labelled import Floats, Values
from almer.laws._cumulants import times
from almer.laws._law import parameter
from almer.laws._sizes.base import GammaTerms, SizeLaw, stand_in

_DEPTH = 45.0  # The terms reach out to a weight of exp(-45).
_LEAST_ALPHA = 0.2


class Lomax(SizeLaw):
    """The law with survival function (1 + x / scale)^-alpha on x > 0.

    The mean is scale / (alpha - 1). Moments of order alpha and above are infinite.

    Examples
    --------
    >>> float(Lomax(alpha=1.5, scale=1).mean()), float(Lomax(1.5, 1).var())
    (2.0, inf)
    """

    _names = ("alpha", "scale")
    alpha: xr.DataArray
    scale: xr.DataArray

    def __init__(self, alpha: Values, scale: Values) -> None:
        index = parameter(alpha, "alpha", "positive and finite")
        unit = parameter(scale, "scale", "positive and finite")
        self._freeze(index, unit, alpha=index, scale=unit)

    def _log_pdf(self, x: Floats, *p: Floats) -> Floats:
        logs = np.log(p[0] / p[1]) - (p[0] + 1) * np.log1p(np.maximum(x, 0) / p[1])
        return np.where(x < 0, -np.inf, logs)

    def _cdf(self, x: Floats, *p: Floats) -> Floats:
        return np.asarray(0 - np.expm1(-p[0] * np.log1p(np.maximum(x, 0) / p[1])))

    def _sf(self, x: Floats, *p: Floats) -> Floats:
        return np.asarray(np.exp(-p[0] * np.log1p(np.maximum(x, 0) / p[1])))

    def _quantile(self, below: Floats, above: Floats, *p: Floats) -> Floats:
        hazard = np.where(below <= above, 0 - np.log1p(-below), -np.log(above))
        return np.asarray(p[1] * np.expm1(hazard / p[0]))

    def _moment(self, order: int, limit: Floats, *p: Floats) -> Floats:
        alpha, scale, top = np.broadcast_arrays(*p, limit / p[1])
        if order == 0:
            return np.ones(alpha.shape)
        spare = np.where(alpha > order, alpha - order, 1.0)
        whole = math.prod((n + 1) / (spare + n) for n in range(order))
        share = np.where(
            top < 1,
            special.betainc(order, spare, 1 / (1 + 1 / top)),
            special.betaincc(spare, order, 1 / (1 + top)),
        )
        found = np.where(alpha > order, whole * share, np.inf)
        if (cut := (alpha <= order) & (top < np.inf)).any():
            found[cut] = _cut_moment(order, alpha[cut], np.log1p(top[cut]))
        return np.asarray(found * scale**order)

    def _band(self, order: int, low: Floats, high: Floats, *p: Floats) -> Floats:
        return times(self._sf(low, *p), self._moment(order, high - low, p[0], p[1] + low))

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        return p[1] * rng.pareto(p[0], shape)

    def _gamma_terms(self) -> GammaTerms | None:
        return self._terms

    @cached_property
    def _terms(self) -> GammaTerms | None:
        """The law is exponential with a gamma rate, whose log the trapezoid rule sums over."""
        alpha, scale = (array[:, None] for array in self._flat(self._layout))
        if alpha.min() < _LEAST_ALPHA:
            return None
        depth = _DEPTH / alpha
        low, high = -depth - np.minimum(1, np.sqrt(2 * depth)), np.log1p(depth + np.sqrt(2 * depth))
        count = int(((high - low) * np.sqrt(400 + 90 * alpha)).max() / (2 * np.pi)) + 2
        step = (high - low) / (count - 1)
        logs = high - step * np.arange(count)
        weights, rates = np.exp(-alpha * (np.expm1(logs) - logs)), alpha * np.exp(logs) / scale
        # The last term stands for all of lower rate, with their weight and, if they have one, mean.
        by_weight, by_mean = -np.expm1(-alpha * step), -np.expm1(np.minimum(1 - alpha, 0) * step)
        weights[:, -1:] /= by_weight
        rates[:, -1:] *= np.where(alpha > 1, by_mean / by_weight, 1)
        with np.errstate(divide="ignore"):
            mean = self._mean(alpha, scale)[:, 0]
        return stand_in(self._layout, weights, np.ones_like(rates), rates, mean)


def _cut_moment(order: int, alpha: Floats, top: Floats) -> Floats:
    """The integral of order · (e^u - 1)^(order - 1) e^((1 - alpha) u) from 0 to `top`."""
    nodes, weights = np.polynomial.legendre.leggauss(30)
    near = np.minimum(top, 3)
    u = near[:, None] * (1 + nodes) / 2
    total = (np.expm1(u) ** (order - 1) * np.exp((1 - alpha[:, None]) * u)) @ weights * near / 2
    for j in range(order):  # Further out, the binomial expansion does not cancel.
        power = order - j - alpha
        part = np.exp(power * near) * (top - near) * special.exprel(power * (top - near))
        total += (-1) ** j * math.comb(order - 1, j) * part
    return np.asarray(order * total)
