"""The base of the laws of claim numbers."""

from abc import abstractmethod

import numpy as np
import xarray as xr

from almer._labelled import Floats, Values
from almer.laws._law import Law


class CountLaw(Law):
    """A law on 0, 1, 2, …. Use it in annotations and checks; subclassing is not supported."""

    def pmf(self, k: Values) -> xr.DataArray:
        """The probability of exactly `k` claims."""

        def kernel(k: Floats, *p: Floats) -> Floats:
            whole = (k >= 0) & (k < np.inf) & (k == np.floor(k))
            return np.where(whole, self._mass(np.where(whole, k, 0), *p), 0.0)

        return self._apply(kernel, self._argument(k, "k"))

    @abstractmethod
    def _mass(self, k: Floats, *p: Floats) -> Floats: ...

    @abstractmethod
    def _tail(self, k: Floats, upper: bool, *p: Floats) -> Floats:
        """P(N > k) if `upper`, else P(N <= k), for whole k >= 0."""

    @abstractmethod
    def _polya(self) -> tuple[xr.DataArray, xr.DataArray]:
        """The law as a negative binomial's mu and alpha, which is infinite for Poisson."""

    def _cdf(self, x: Floats, *p: Floats) -> Floats:
        inside = (x >= 0) & (x < np.inf)
        return np.where(inside, self._tail(np.where(inside, np.floor(x), 0), False, *p), x > 0)

    def _sf(self, x: Floats, *p: Floats) -> Floats:
        inside = (x >= 0) & (x < np.inf)
        return np.where(inside, self._tail(np.where(inside, np.floor(x), 0), True, *p), x < 0)

    def _quantile(self, below: Floats, above: Floats, *p: Floats) -> Floats:
        def reached(k: Floats) -> Floats:
            return np.where(below <= above, self._cdf(k, *p) >= below, self._sf(k, *p) <= above)

        mean = self._mean(*p)
        high = np.ceil(mean) + np.zeros_like(below)
        while not (done := reached(high)).all():
            high = np.where(done, high, 2 * high + 1)
        low = np.full_like(high, -1)
        while (unsettled := (low < (middle := np.floor((low + high) / 2))) & (middle < high)).any():
            done = reached(middle)
            high = np.where(np.logical_and(unsettled, done), middle, high)
            low = np.where(done, low, middle)
        return np.where((above == 0) & (mean > 0), np.inf, high)
