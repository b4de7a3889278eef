"""One approximation to a total."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from almer import laws
from almer._core.errors import AccuracyWarning, InputError, warn
from almer._core.labelled import Floats, Layout, Values, labelled
from almer._core.text import suggestion
from almer.laws._counts.generating_function import Complexes, is_heavy
from almer.laws._plain import plain
from almer.risk._aggregate.aggregate import Aggregate, plan_of
from almer.risk._aggregate.plan import forks, leaves
from almer.risk._aggregate.total import (
    Distribution,
    PredictiveAggregate,
    Total,
    compound_of,
    cumulants_of,
)
from almer.risk._classical.formulas import METHODS, Facts, finnish_4

_ORDINALS = {1: "mean", 2: "variance", 3: "third", 4: "fourth", 5: "fifth", 6: "sixth"}
_OUTWARD = np.r_[np.geomspace(1e-3, 0.2, 10), 0.25 * np.arange(1, 25), 6 * 1.25 ** np.arange(1, 25)]


class Approximation:
    """A classical approximation to a total, for each draw.

    Parameters
    ----------
    total
        An `Aggregate`, or its predictive law.
    method
        One of `Approximation.methods`. An `InputError` says why if it does not apply, as when a
        moment or the generating function does not exist.

    Examples
    --------
    >>> total = Aggregate(laws.Poisson(16), laws.Gamma(1, 1))
    >>> [round(float(law.ppf(0.995)), 3) for law in (total, Approximation(total, "normal_power"))]
    [33.286, 33.389]
    """

    methods = tuple(METHODS)

    def __init__(self, total: Total | PredictiveAggregate, method: str) -> None:
        if not isinstance(total, Distribution):
            raise InputError(f"total must be a risk.Aggregate; found {total!r:.60}.")
        check_method(method)
        self._total, self._method = total, method
        cumulants = cumulants_of(total, METHODS[method].moments or 3)
        if reason := _obstacle(total, method, cumulants):
            raise InputError(f"The method {method!r} does not apply: {reason}.")
        self._mean, self._std = cumulants[0], cumulants[1] ** 0.5
        self._standard = [c / self._std**r for r, c in enumerate(cumulants, 1)]

    def ppf(self, q: Values) -> xr.DataArray:
        """The approximate quantile. It is NaN, with a warning, where the formula gives none."""
        level = labelled(q, "q", "above 0 and below 1", taken=self._mean.dims)
        return self._loud(self._quantile(level), "quantile")

    def sf(self, x: Values) -> xr.DataArray:
        """The approximate tail. It is NaN, with a warning, where the formula gives none."""
        return self._loud(self._tail(labelled(x, "x", "finite", taken=self._mean.dims)), "tail")

    def _loud(self, values: xr.DataArray, noun: str) -> xr.DataArray:
        if missing := int(values.isnull().sum()):
            only = " It has quantiles at 0.95, 0.99 and 0.999 only." * (self._method == "finnish_4")
            warn(
                f"The method {self._method!r} gives no {noun} for {missing:,} of {values.size:,} "
                f"values.{only}",
                AccuracyWarning,
            )
        return values

    def _facts(self, layout: Layout) -> Facts:
        standard, std = [layout.flat(c) for c in self._standard], layout.flat(self._std)
        compound: Any = compound_of(self._total)

        def cgf(s: Complexes) -> Complexes:
            rows = layout.flat(compound.layout.index()).astype(np.int64)
            return np.asarray(compound.cgf(rows, s / std) - s * standard[0])

        return Facts(standard, cgf)

    @np.errstate(all="ignore")
    def _quantile(self, level: xr.DataArray) -> xr.DataArray:
        layout = Layout(self._mean, level)
        facts, tail, curve = (
            self._facts(layout),
            1 - layout.flat(level),
            METHODS[self._method].curve,
        )
        if self._method == "finnish_4":
            z = finnish_4(tail, facts)
        else:
            # A series may wave about the level, and then it is the last crossing that counts.
            side, start = np.where(tail < 0.5, 1.0, -1.0), np.zeros(len(tail))
            for t in _OUTWARD[_OUTWARD < 12]:
                start = np.where(side * (curve(side * t, facts)[1] - tail) > 0, side * t, start)
            z = curve(_crossing(lambda t: tail - curve(t, facts)[1], start), facts)[0]
        return layout.wrap(layout.flat(self._mean) + layout.flat(self._std) * z)

    @np.errstate(all="ignore")
    def _tail(self, x: xr.DataArray) -> xr.DataArray:
        layout = Layout(self._mean, x)
        facts, curve = self._facts(layout), METHODS[self._method].curve
        z = (layout.flat(x) - layout.flat(self._mean)) / layout.flat(self._std)
        amount, tail = curve(z, facts)
        if amount is not z:  # The parameter is not the amount itself.
            tail = curve(_crossing(lambda t: curve(t, facts)[0] - z, np.zeros(len(z))), facts)[1]
        return layout.wrap(np.where((tail >= 0) & (tail <= 1), tail, np.nan))

    def __repr__(self) -> str:
        return f"Approximation({self._total!r}, {self._method!r})"


def quiet_answers(
    method: Approximation, level: xr.DataArray, x: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """The quantile and the tail, for a table that shows where they are NaN."""
    return method._quantile(level), method._tail(x)  # noqa: SLF001


def check_method(method: object) -> None:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"There is no method {method!r}. {suggestion(method, METHODS)}")


def _obstacle(total: Distribution, method: str, cumulants: list[xr.DataArray]) -> str | None:
    if not METHODS[method].moments or method == "hankel":
        if not isinstance(total, Aggregate):
            return "it needs the generating function of an Aggregate, draw by draw"
        stretches = leaves(plan_of(total))
        classical = (
            isinstance(count, laws.Poisson) and isinstance(size, laws.ExponentialMixture)
            for count, size in stretches
        )
        if method == "hankel" and (forks(plan_of(total)) or not all(classical)):
            return "it is for Poisson counts and exponential mixtures with no retention"
        for count, size in stretches:
            if not plain(size).is_light() or is_heavy(
                plain(count).program(None, *plain(count).flat())
            ):
                return "the total has no moment generating function"
    for order, cumulant in enumerate(cumulants, 1):
        if np.isinf(cumulant).any():
            where = " in some draws" * (not np.isinf(cumulant).all())
            return f"the total has no {_ORDINALS[order]}{' moment' * (order > 2)}{where}"
    return "the total does not vary" if (cumulants[1] == 0).any() else None


def _crossing(gap: Callable[[Floats], Floats], start: Floats) -> Floats:
    """The root nearest to `start` of a function that rises there, or NaN.

    Where the function is NaN its domain has ended.
    """
    side = np.where(gap(start) < 0, 1.0, -1.0)
    inner, outer = np.zeros(len(start)), np.zeros(len(start))
    for t in _OUTWARD:
        crossed, searching = ~(side * gap(start + side * t) < 0), outer == 0
        inner = np.where(searching & ~crossed, t, inner)
        outer = np.where(searching & crossed, t, outer)
        if outer.all():
            break
    real = np.isfinite(gap(start + side * outer))
    found = outer > 0
    for _ in range(36):
        middle = (inner + outer) / 2
        value = side * gap(start + side * middle)
        real = np.where(value < 0, real, np.isfinite(value))
        inner, outer = np.where(value < 0, middle, inner), np.where(value < 0, outer, middle)
    return np.where(real & found, start + side * outer, np.nan)
