"""The base of the laws of claim sizes, and the law of a claim cut off at a retention."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from almer._errors import InputError
from almer._labelled import Floats, Layout, Values
from almer.laws._law import COMPONENT, Law, brief


class GammaTerms(NamedTuple):
    """A law as the minimum of `limit` and a mixture of gammas: the form that `risk` computes on.

    Terms that are not `exact` stand in for a law with a heavier tail. They come in order of rising
    mean, and their weights may be negative.
    """

    weights: xr.DataArray
    alpha: xr.DataArray
    beta: xr.DataArray
    limit: xr.DataArray
    exact: bool = True


def stand_in(
    layout: Layout, weights: Floats, shapes: Floats, rates: Floats, mean: Floats
) -> GammaTerms:
    """Label terms that have a row for each draw, making their mass and any finite mean exact."""
    weights = weights / weights.sum(1, keepdims=True)
    rates = rates * np.where(mean < np.inf, (weights * shapes / rates).sum(1) / mean, 1)[:, None]
    first, second, third = (
        xr.DataArray(
            array.reshape(*layout.shape, -1), layout.labels or None, [*layout.sizes, COMPONENT]
        )
        for array in (weights, shapes, rates)
    )
    return GammaTerms(first, second, third, xr.DataArray(np.inf), exact=False)


class SizeLaw(Law):
    """A law of claim sizes. Use it in annotations and checks; subclassing is not supported."""

    def pdf(self, x: Values) -> xr.DataArray:
        """The density. For a limited law it leaves out the atom at the retention."""
        return self._apply(self._pdf, self._argument(x, "x"))

    def moment(self, order: int) -> xr.DataArray:
        """The raw moment E[X^order]."""
        if not (isinstance(order, int | np.integer) and order >= 0):
            raise InputError(f"order must be a whole number, zero or more; found {order!r}.")
        return self._apply(lambda *p: self._moment(order, np.array(np.inf), *p))

    def limited(self, retention: Values) -> "SizeLaw":
        """The law of min(X, retention): what the insurer keeps under excess-of-loss cover."""
        limit = self._argument(retention, "retention", "positive")
        if COMPONENT in limit.dims:
            raise InputError("A retention applies to the whole claim, not to a mixture's terms.")
        return Limited(self, limit)

    @abstractmethod
    def _pdf(self, x: Floats, *p: Floats) -> Floats: ...

    @abstractmethod
    def _moment(self, order: int, limit: Floats, *p: Floats) -> Floats:
        """E[min(X, limit)^order]."""

    @abstractmethod
    def _gamma_terms(self) -> GammaTerms: ...

    def _mean(self, *p: Floats) -> Floats:
        return self._moment(1, np.array(np.inf), *p)

    def _var(self, *p: Floats) -> Floats:
        second = self._moment(2, np.array(np.inf), *p)
        return np.asarray(np.maximum(second - np.where(second < np.inf, self._mean(*p), 0) ** 2, 0))


def size_law(value: object) -> SizeLaw:
    if not isinstance(value, SizeLaw):
        raise InputError(f"size must be a law of claim sizes; found {value!r:.60}.")
    return value


class Limited(SizeLaw):
    """The law of min(X, retention). Its kernels take the retention before X's own arguments."""

    _names = ("size", "retention")
    size: SizeLaw
    retention: xr.DataArray

    def __init__(self, size: SizeLaw, retention: xr.DataArray) -> None:
        self._freeze(retention, *size._arrays, size=size, retention=retention)

    def _pdf(self, x: Floats, *p: Floats) -> Floats:
        return np.where(x < p[0], self.size._pdf(x, *p[1:]), 0.0)

    def _cdf(self, x: Floats, *p: Floats) -> Floats:
        return np.where(x < p[0], self.size._cdf(x, *p[1:]), 1.0)

    def _sf(self, x: Floats, *p: Floats) -> Floats:
        return np.where(x < p[0], self.size._sf(x, *p[1:]), 0.0)

    def _quantile(self, below: Floats, above: Floats, *p: Floats) -> Floats:
        return np.minimum(self.size._quantile(below, above, *p[1:]), p[0])

    def _moment(self, order: int, limit: Floats, *p: Floats) -> Floats:
        return self.size._moment(order, np.minimum(limit, p[0]), *p[1:])

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        return np.minimum(self.size._rvs(rng, shape, *p[1:]), p[0])

    def _gamma_terms(self) -> GammaTerms:
        terms = self.size._gamma_terms()
        return terms._replace(limit=xr.apply_ufunc(np.minimum, terms.limit, self.retention))

    def __repr__(self) -> str:
        return f"{self.size!r}.limited({brief(self.retention)})"
