"""A total by Monte Carlo, with standard errors."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from almer._core.errors import AccuracyWarning, InputError, warn
from almer._core.labelled import SAMPLE_DIMS, Floats, Layout, Values, generator, labelled, whole
from almer.laws import CountLaw, SizeLaw
from almer.laws._counts.modified import count_law
from almer.laws._plain import plain
from almer.laws._sizes.base import size_law

_AT_ONCE = 2**18
_MOST_CLAIMS = 1e10
_FEW = 10
_ROUNDING = 1e-12  # A sum of decimal amounts may pass an atom by about this much.


class Simulation:
    """Simulated years, in which every claim is drawn.

    Each year takes a posterior draw at random, so the results are predictive. Every method returns
    a `value` and its `standard_error`, and warns if fewer than 10 years lie on either side.

    Examples
    --------
    >>> from almer import laws
    >>> years = Simulation(laws.Poisson(16), laws.Gamma(1, 1), 100_000, random_state=0)
    >>> round(float(years.ppf(0.99).standard_error), 1)
    0.1
    """

    def __init__(
        self,
        count: CountLaw,
        size: SizeLaw,
        years: int = 100_000,
        random_state: int | np.random.Generator | None = None,
    ) -> None:
        whole(years, "years", 2)
        wide = Layout(
            plain(count_law(count, "count")).layout.index(), plain(size_law(size)).layout.index()
        )
        wide.move_last(SAMPLE_DIMS)
        self._layout = Layout(wide.index(), core=SAMPLE_DIMS)
        groups, draws = math.prod(self._layout.shape), math.prod(self._layout.core_sizes.values())
        rng = generator(random_state)
        rows = np.arange(groups).repeat(years) * draws + rng.integers(draws, size=groups * years)
        ends = np.cumsum(
            plain(count).rvs(rng, rows.shape, *(a[rows] for a in plain(count).flat(wide))), 0, float
        )
        if ends[-1] > _MOST_CLAIMS:
            raise InputError(f"That would draw {ends[-1]:.2g} claims. Simulate fewer years.")
        totals, arguments = np.zeros(len(rows)), plain(size).flat(wide)
        for start in range(0, int(ends[-1]), _AT_ONCE):
            year = np.searchsorted(ends, np.arange(start, min(start + _AT_ONCE, ends[-1])), "right")
            with np.errstate(divide="ignore", over="ignore"):
                claims = plain(size).rvs(
                    rng, year.shape, *(array[rows[year]] for array in arguments)
                )
            totals[year[0] : year[-1] + 1] += np.bincount(year - year[0], claims)
        self._totals = totals.reshape(groups, years)
        self._has_variance = bool(np.isfinite(size.var()).all() & np.isfinite(count.var()).all())

    @property
    def totals(self) -> xr.DataArray:
        """The simulated totals, along the dimension "year"."""
        return self._layout.wrap_with(self._totals.copy(), "year")

    def sf(self, x: Values) -> xr.Dataset:
        """The share of the years whose total exceeds `x`."""
        return self._at(
            x, "x", "a number", lambda totals, x: (*_mean(totals > x * (1 + _ROUNDING)), x)
        )

    def stop_loss(self, retention: Values) -> xr.Dataset:
        """The mean of max(total - retention, 0). A retention of 0 gives the mean total."""
        if not self._has_variance:
            warn("The total has no variance, so its standard error misleads.", AccuracyWarning)
        return self._at(
            retention,
            "retention",
            "zero or more",
            lambda totals, x: (*_mean(np.maximum(totals - x, 0)), x),
        )

    def ppf(self, q: Values) -> xr.Dataset:
        """The quantile. Its standard error comes from the order statistics two errors away."""

        def quantile(totals: Floats, q: float) -> tuple[float, float, float]:
            levels = np.clip(q + np.array([-2, 0, 2]) * math.sqrt(q * (1 - q) / len(totals)), 0, 1)
            low, value, high = np.quantile(totals, levels, method="inverted_cdf")
            return value, (high - low) / 4, value

        return self._at(q, "q", "between 0 and 1", quantile)

    def _at(
        self,
        value: Values,
        name: str,
        domain: str,
        work: Callable[[Floats, float], tuple[float, float, float]],
    ) -> xr.Dataset:
        """`work` gives an estimate, its standard error, and the amount that it rests on."""
        at = labelled(value, name, domain, taken=self._layout.sizes)
        layout, found = Layout(self._layout.index(), at), []
        for group, x in zip(layout.flat(self._layout.index()), layout.flat(at), strict=True):
            totals = self._totals[int(group)]
            *figures, amount = work(totals, x)
            found.append(figures)
            if amount > 0 and min((totals >= amount).sum(), (totals <= amount).sum()) < _FEW:
                warn(
                    f"Fewer than {_FEW} of the years lie beyond {amount:g}, so the estimate and "
                    "its standard error are unreliable. Simulate more years.",
                    AccuracyWarning,
                )
        values, errors = map(layout.wrap, np.transpose(found))
        return xr.Dataset({"value": values, "standard_error": errors})


def _mean(values: Any) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values))
