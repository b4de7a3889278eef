"""The base of the laws of claim numbers."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from almer._core.errors import AccuracyWarning, InputError, warn
from almer._core.labelled import Floats, Layout, Values, whole
from almer.laws._counts.generating_function import CLAIM, Program, Step, assemble, run_each
from almer.laws._law import COMPONENT, Law, parameter

_MOST_ORDER = 12


class CountLaw(Law):
    """A law on 0, 1, 2, …. Use it in annotations and checks; subclassing is not supported."""

    def pmf(self, k: Values) -> xr.DataArray:
        """The probability of exactly `k` claims."""
        return self._apply(lambda *p: np.exp(self._log_pmf(*p)), self._argument(k, "k"))

    def logpmf(self, k: Values) -> xr.DataArray:
        """The natural logarithm of the probability of exactly `k` claims.

        Parameters
        ----------
        k
            A number of claims, or an array of them.

        Returns
        -------
        The log probability for each `k` and each set of parameters. It is -inf at a number that
        the law does not take.

        Warns
        -----
        AccuracyWarning
            If a probability is too small for floating point, and the law has no closed form for
            its logarithm, as `PoissonInverseGaussian` and `Clustered` have not.

        Examples
        --------
        >>> from almer import laws
        >>> round(float(laws.Poisson(1000).logpmf(0)), 6)
        -1000.0
        """

        def kernel(k: Floats, *p: Floats) -> Floats:
            logs, (least, most) = self._log_pmf(k, *p), self._support(*p)
            lost = np.isneginf(logs) & _is_count(k) & (least <= k) & (k <= most)
            # A gap between the law's values has some probability on either side.
            if lost.any() and (lost & (np.minimum(self._cdf(k, *p), self._sf(k, *p)) == 0)).any():
                warn(
                    f"Some probabilities of {self!r:.100} are too small for floating point, so "
                    "their logarithms are given as -inf.",
                    AccuracyWarning,
                )
            return logs

        return self._apply(kernel, self._argument(k, "k"))

    def _log_pmf(self, k: Floats, *p: Floats) -> Floats:
        return np.where(_is_count(k), self._log_mass(np.where(_is_count(k), k, 0), *p), -np.inf)

    def pgf(self, z: Values) -> xr.DataArray:
        """The probability generating function E[z^N], for real `z` from -1 to 1."""
        at = self._argument(z, "z", "between -1 and 1")
        if COMPONENT in at.dims:
            raise InputError(f"The dimension {COMPONENT!r} is kept for the terms of a mixture.")
        index = self._layout.index()
        layout = Layout(index, at)
        programs = assemble(
            [Step(CLAIM), *self._program(None, *self._flat(self._layout))], index.size
        )
        points, rows = layout.flat(at), layout.flat(index).astype(np.int64)
        with np.errstate(divide="ignore"):
            values = np.exp(run_each(programs, rows, np.log(points[:, None] + 0j))).real
        if (points == 0).any():
            values = np.where(points == 0, layout.flat(self.pmf(0)), values)
        return layout.wrap(values)

    def cumulant(self, order: int) -> xr.DataArray:
        """The cumulant of an order from 1 to 12: the mean, the variance, and so on."""
        return self._apply(lambda *p: np.array(self._cumulants(cumulant_order(order), *p)[-1]))

    def shifted(self) -> "CountLaw":
        """The law of N + 1."""
        from almer.laws._counts.modified import Shifted

        return Shifted(self)

    def truncated(self) -> "CountLaw":
        """The law of N given that N > 0."""
        from almer.laws._counts.modified import ZeroModified

        return ZeroModified(self, 0)

    def repeated(self, number: Values) -> "CountLaw":
        """The law of the total of `number` independent counts like this, such as a portfolio's."""
        copies = parameter(number, "number", "a whole number, zero or more")
        Layout(self._layout.index(), copies)
        return self._repeated(copies)

    def _repeated(self, number: xr.DataArray) -> "CountLaw":
        from almer.laws._counts.combined import Repeated

        return Repeated(self, number)

    @abstractmethod
    def _log_mass(self, k: Floats, *p: Floats) -> Floats:
        """log P(N = k), for whole k >= 0."""

    @abstractmethod
    def _tail(self, k: Floats, upper: bool, *p: Floats) -> Floats:
        """P(N > k) if `upper`, else P(N <= k), for whole k >= 0."""

    @abstractmethod
    def _cumulants(self, order: int, *p: Floats) -> list[Floats]:
        """The cumulants up to this order."""

    @abstractmethod
    def _support(self, *p: Floats) -> tuple[Any, Any]:
        """The least and the largest value."""

    @abstractmethod
    def _program(self, cap: int | None, *p: Floats) -> Program:
        """The generating function, for flat parameters.

        With a `cap`, it may be that of any law with the same probabilities below the cap.
        """

    def _has_steps(self) -> bool:
        return True

    def _polya(self) -> tuple[xr.DataArray, xr.DataArray] | None:
        """mu and alpha if the law is negative binomial, with alpha infinite for Poisson."""
        return None

    def _bunch(self, *p: Floats) -> Any:
        """The mean size of the groups in which claims come, or 0 if they come singly."""
        return 0.0

    def _as_bunch(self, *p: Floats) -> Floats:
        """The mean size of the group that a claim is in, if groups have this law; 1 if infinite."""
        mean, variance = self._cumulants(2, *p)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(np.nan_to_num(mean + variance / mean, nan=1.0, posinf=1.0))

    def _mean(self, *p: Floats) -> Floats:
        return np.array(self._cumulants(1, *p)[0])

    def _var(self, *p: Floats) -> Floats:
        return np.array(self._cumulants(2, *p)[1])

    def _cdf(self, x: Floats, *p: Floats) -> Floats:
        inside = (x >= 0) & (x < np.inf)
        return np.where(inside, self._tail(np.where(inside, np.floor(x), 0), False, *p), x > 0)

    def _sf(self, x: Floats, *p: Floats) -> Floats:
        inside = (x >= 0) & (x < np.inf)
        return np.where(inside, self._tail(np.where(inside, np.floor(x), 0), True, *p), x < 0)

    def _quantile(self, below: Floats, above: Floats, *p: Floats) -> Floats:
        lower = below <= above

        def reached(k: Floats) -> Any:
            by_cdf = self._cdf(k, *p) >= below if lower.any() else False
            return np.where(lower, by_cdf, False if lower.all() else self._sf(k, *p) <= above)

        least, most = self._support(*p)
        settled = np.where(below == 0, least, np.where(above == 0, most, np.nan))
        mean, variance = self._cumulants(2, *p)
        return first_reached(reached, mean, variance, settled)


def _is_count(k: Floats) -> Any:
    return (k >= 0) & (k < np.inf) & (k == np.floor(k))


def cumulant_order(order: object) -> int:
    return whole(order, "order", 1, _MOST_ORDER)


def first_reached(
    reached: Callable[[Floats], Any], mean: Floats, variance: Floats, settled: Floats
) -> Floats:
    """The least whole k >= 0 that is `reached`, except where `settled` holds an answer already."""
    start = np.where(np.isfinite(mean), np.floor(mean), 1) + np.zeros_like(settled)
    step = np.where(np.isfinite(variance), np.ceil(np.sqrt(variance)), 0) + 1
    known = ~np.isnan(settled) | np.zeros(start.shape, bool)
    low = np.where(known, start - 1, -1.0)
    high, trial = np.where(known, start, math.inf), start
    while True:
        done = reached(trial)
        inside = (low < trial) & (trial < high)
        low, high = np.where(inside & ~done, trial, low), np.where(inside & done, trial, high)
        # Steps double away from the mean until they bracket the answer, which is then bisected.
        with np.errstate(over="ignore", invalid="ignore"):
            trial = np.where(high == math.inf, low + step, np.floor(low / 2 + high / 2))
            nearer = (low < 0) & (high < math.inf) & (step < high)
            trial, step = np.where(nearer, np.maximum(trial, high - step), trial), 2 * step
        if not ((low < trial) & (trial < high)).any():
            return np.where(known, settled, high)
        trial = np.where((low < trial) & (trial < high), trial, start)
