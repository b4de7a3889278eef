"""What every law of a total offers, for each draw and mixed over the draws."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
import xarray as xr

from almer._core.labelled import Values, labelled, sample_dims
from almer.laws._counts.base import cumulant_order
from almer.laws._cumulants import cumulants_from, moments_from
from almer.risk._aggregate.compound import PDF, Compound
from almer.risk._aggregate.kernels.atoms import CDF, SF, STOP_LOSS
from almer.risk._aggregate.kernels.solve import ISF, PPF
from almer.risk._route import recording_route


class Distribution(ABC):
    """The methods that a total has both for each draw and mixed over the draws."""

    _mixed: ClassVar[bool]
    _compound: Compound

    def _at(self, kind: int, value: Values, name: str, domain: str) -> xr.DataArray:
        at = labelled(value, name, domain, taken=self._compound.layout.sizes)
        compound = self._compound.general if kind == PDF else self._compound
        return compound.evaluate(kind, at, self._mixed)

    def pdf(self, x: Values) -> xr.DataArray:
        """The density above 0, to a relative 1e-5. It leaves out any atoms."""
        return self._at(PDF, x, "x", "a number")

    def cdf(self, x: Values) -> xr.DataArray:
        """The probability that the total is `x` or less."""
        return self._at(CDF, x, "x", "a number")

    def sf(self, x: Values) -> xr.DataArray:
        """The probability that the total exceeds `x`, accurate far into the tail."""
        return self._at(SF, x, "x", "a number")

    def ppf(self, q: Values) -> xr.DataArray:
        """The least `x` with `cdf(x) >= q`: the value at risk."""
        return self._at(PPF, q, "q", "between 0 and 1")

    def isf(self, q: Values) -> xr.DataArray:
        """The least `x` with `sf(x) <= q`."""
        return self._at(ISF, q, "q", "between 0 and 1")

    def stop_loss(self, retention: Values) -> xr.DataArray:
        """The net stop-loss premium E[max(total - retention, 0)]."""
        return self._at(STOP_LOSS, retention, "retention", "zero or more")

    @recording_route
    def tvar(self, q: Values) -> xr.DataArray:
        """The tail value at risk: the mean of the quantiles above the level `q`."""
        level = labelled(q, "q", "at least 0 and below 1", taken=self._compound.layout.sizes)
        quantile = self.ppf(level)
        excess = self.stop_loss(quantile)
        error = max(part.attrs["relative_error"] for part in (quantile, excess))
        return (quantile + excess / (1 - level)).assign_attrs(relative_error=error)

    def mean(self) -> xr.DataArray:
        """The expected total."""
        return self._cumulants(1)[0]

    def var(self) -> xr.DataArray:
        """The variance."""
        return self._cumulants(2)[1]

    def std(self) -> xr.DataArray:
        """The standard deviation."""
        return self.var() ** 0.5

    def cumulant(self, order: int) -> xr.DataArray:
        """The cumulant of an order from 1 to 12: the mean, the variance, and so on."""
        return self._cumulants(cumulant_order(order))[-1]

    def skewness(self) -> xr.DataArray:
        """The third central moment over the cube of the standard deviation."""
        _, variance, third = self._cumulants(3)
        return (third / variance / variance**0.5).where(third < np.inf, np.inf)

    @abstractmethod
    def _cumulants(self, count: int) -> list[xr.DataArray]: ...


class Total(Distribution):
    """The law of an amount for each draw: an `Aggregate`, or one that is derived from it."""

    _mixed = False
    _name: str

    def predictive(self) -> "PredictiveAggregate":
        """The mixture over `chain` and `draw`, which adds parameter uncertainty to chance."""
        return PredictiveAggregate(self)

    def _cumulants(self, count: int) -> list[xr.DataArray]:
        return [self._compound.label(values) for values in self._compound.cumulants(count)]

    def __repr__(self) -> str:
        return self._name


class PredictiveAggregate(Distribution):
    """The total mixed over posterior draws, as returned by `Aggregate.predictive`.

    Its quantiles are those of the mixture, not the mean of the draws' quantiles.
    """

    _mixed = True

    def __init__(self, total: Total) -> None:
        self._total, self._compound = total, compound_of(total)

    def variance_split(self) -> xr.Dataset:
        """The variance that comes of `chance`, and that which comes of uncertain `parameters`.

        The first is the mean of the draws' variances, and the second the variance of their means.
        """
        mean, variance = cumulants_of(self._total, 2)
        dims = sample_dims(mean)
        spread = ((mean - mean.mean(dims)) ** 2).fillna(np.inf).mean(dims)
        return xr.Dataset({"chance": variance.mean(dims), "parameters": spread})

    def _cumulants(self, count: int) -> list[xr.DataArray]:
        each = cumulants_of(self._total, count)
        dims = sample_dims(each[0])
        mean = each[0].mean(dims)
        offset = (each[0] - mean).fillna(np.inf)  # NaN comes of ∞ - ∞.
        moments = moments_from([array.to_numpy() for array in (offset, *each[1:])])
        central = [offset.copy(data=moment).mean(dims).to_numpy() for moment in moments[1:]]
        return [mean, *(mean.copy(data=c) for c in cumulants_from([0.0, *central])[1:])]

    def __repr__(self) -> str:
        return f"{self._total!r}.predictive()"


def compound_of(total: Distribution) -> Compound:
    """The arrays behind a total, and the route that answers for it."""
    return total._compound  # noqa: SLF001


def cumulants_of(total: Distribution, count: int) -> list[xr.DataArray]:
    return total._cumulants(count)  # noqa: SLF001


def derived_total(compound: Compound, name: str) -> Total:
    total = Total()
    total._compound, total._name = compound, name  # noqa: SLF001
    return total
