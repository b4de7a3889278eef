"""The Burr law, of type XII."""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from almer._core.labelled import Floats, Values
from almer.laws._law import parameter
from almer.laws._sizes.base import SizeLaw

_FAR = 40.0  # Beyond these log odds, 1 + (x / scale)^gamma is one of its terms to rounding.


class Burr(SizeLaw):
    """The law with survival function (1 + (x / scale)^gamma)^-alpha on x > 0.

    Its tail is Pareto's, with the index alpha · gamma. Moments of that order and above are
    infinite. A `gamma` of 1 gives the Lomax law, and an `alpha` of 1 the log-logistic one.

    Parameters
    ----------
    alpha, gamma
        The two shapes, which are SciPy's `d` and `c` in `burr12`. Above a `gamma` of 1 the density
        rises to a mode.
    scale
        An amount of money, to which every quantile is in proportion.

    Examples
    --------
    >>> claims = Burr(alpha=1, gamma=2, scale=1000)
    >>> float(claims.sf(1000)), round(float(claims.mean()), 3), float(claims.var())
    (0.5, 1570.796, inf)
    """

    _names = ("alpha", "gamma", "scale")
    alpha: xr.DataArray
    gamma: xr.DataArray
    scale: xr.DataArray

    def __init__(self, alpha: Values, gamma: Values, scale: Values) -> None:
        given = zip(self._names, (alpha, gamma, scale), strict=True)
        named = {name: parameter(value, name, "positive and finite") for name, value in given}
        self._freeze(*named.values(), **named)

    def _log_pdf(self, x: Floats, *p: Floats) -> Floats:
        ratio = np.clip(x / p[2], 0, np.finfo(float).max)
        logs = np.log(p[0] * p[1] / p[2]) + special.xlogy(p[1] - 1, ratio)
        return np.where(x < 0, -np.inf, logs - (p[0] + 1) * np.logaddexp(0, _odds(x, *p)))

    def _cdf(self, x: Floats, *p: Floats) -> Floats:
        return np.asarray(0 - np.expm1(-p[0] * np.logaddexp(0, _odds(x, *p))))

    def _sf(self, x: Floats, *p: Floats) -> Floats:
        return np.asarray(np.exp(-p[0] * np.logaddexp(0, _odds(x, *p))))

    def _quantile(self, below: Floats, above: Floats, *p: Floats) -> Floats:
        return _amount(np.where(below <= above, 0 - np.log1p(-below), -np.log(above)), *p)

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        return _amount(rng.standard_exponential(shape), *p)

    def _moment(self, order: int, limit: Floats, *p: Floats) -> Floats:
        limit, *own = np.broadcast_arrays(limit, *p)
        if order == 0:
            return np.ones(limit.shape)
        found = np.array(_parts(order, limit, *own)[0])
        if (cut := np.isinf(found) & (limit < np.inf)).any():
            found[cut] = super()._band(order, np.zeros(()), limit[cut], *(a[cut] for a in own))
        return found

    @np.errstate(invalid="ignore")
    def _band(self, order: int, low: Floats, high: Floats, *p: Floats) -> Floats:
        """An open band is in closed form from where the powers of x - low no longer cancel."""
        end = np.where(high < np.inf, high, low if order == 1 else 16 * low)
        beyond = sum(
            math.comb(order, j) * (-low) ** (order - j) * _parts(j, end, *p)[1]
            for j in range(1, order + 1)
        )
        beyond = np.where(high < np.inf, 0, np.where(p[0] * p[1] > order, beyond, np.inf))
        inside = super()._band(order, low, end, *p) if (end > low).any() else 0
        return np.asarray(inside + beyond)


@np.errstate(divide="ignore")
def _odds(x: Floats, *p: Floats) -> Floats:
    """The log of (x / scale)^gamma."""
    return np.asarray(p[1] * np.log(np.maximum(x, 0) / p[2]))


@np.errstate(divide="ignore", over="ignore")
def _amount(hazard: Floats, *p: Floats) -> Floats:
    each = hazard / p[0]
    return np.asarray(p[2] * np.exp((each + np.log(-np.expm1(-each))) / p[1]))


@np.errstate(over="ignore", invalid="ignore")
def _parts(order: int, x: Floats, *p: Floats) -> Floats:
    """The integrals of order · t^(order - 1) sf(t) up to x and beyond; inf if the whole is."""
    power, z = order / p[1], _odds(x, *p)
    spare = np.where(exists := p[0] * p[1] > order, p[0] - power, 1.0)
    unit = p[2] ** order * power
    whole = unit * special.beta(power, spare)
    small, large = special.expit(z), special.expit(-z)
    below = np.where(
        z < 0, special.betainc(power, spare, small), special.betaincc(spare, power, large)
    )
    above = np.where(
        z < 0, special.betaincc(power, spare, small), special.betainc(spare, power, large)
    )
    # There the incomplete beta function's argument may underflow long before its value does.
    head, tail = x**order, unit * np.exp(-spare * z) / spare
    early, late = z + np.log1p(p[0]) < -_FAR, z > _FAR
    found = np.where(
        early, np.array(np.broadcast_arrays(head, whole - head)), whole * np.array([below, above])
    )
    return np.where(exists, np.where(late, np.array([whole - tail, tail]), found), np.inf)
