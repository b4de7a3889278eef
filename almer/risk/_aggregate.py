"""The distribution of the total of a period's claims."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import ClassVar

import numpy as np
import xarray as xr

from almer._errors import InputError
from almer._labelled import Values, labelled, sample_dims
from almer._text import suggestion
from almer.laws import CountLaw, SizeLaw
from almer.laws._modified import count_law
from almer.laws._size import size_law
from almer.risk._compound import Compound
from almer.risk._kernels.atoms import CDF, SF, STOP_LOSS
from almer.risk._kernels.solve import ISF, PPF
from almer.risk._plan import Plan, Stretch, forks, leaves
from almer.risk._polya_sum import PolyaSum
from almer.risk._programmed_sum import ProgrammedSum


class _Total(ABC):
    """The methods that a total has both for each draw and mixed over the draws."""

    _mixed: ClassVar[bool]
    _compound: Compound

    def _at(self, kind: int, value: Values, name: str, domain: str) -> xr.DataArray:
        at = labelled(value, name, domain, taken=self._compound.layout.sizes)
        return self._compound.evaluate(kind, at, self._mixed)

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

    def skewness(self) -> xr.DataArray:
        """The third central moment over the cube of the standard deviation."""
        _, variance, third = self._cumulants(3)
        return (third / variance / variance**0.5).where(third < np.inf, np.inf)

    @abstractmethod
    def _cumulants(self, count: int) -> list[xr.DataArray]: ...


class Aggregate(_Total):
    """The total of a random number of independent claims, with one value for each draw.

    Probabilities, quantiles and premiums control their own error. Each result carries the largest
    estimate in `attrs["relative_error"]`, and an `AccuracyWarning` is given above 1e-8, or above
    1e-5 for lognormal and Lomax claims and for claims limited by a retention.

    Parameters
    ----------
    count
        The law of the number of claims.
    size
        The law of a claim's size.

    Examples
    --------
    >>> from almer import laws
    >>> curve = laws.ExponentialMixture([0.75, 0.18, 0.05, 0.02], [4, 1, 0.3, 0.05])
    >>> total = Aggregate(laws.Poisson(1000), curve)
    >>> round(float(total.ppf(0.995)), 4), round(float(total.tvar(0.995)), 4)
    (1326.6608, 1385.5826)
    """

    _mixed = False

    def __init__(self, count: CountLaw, size: SizeLaw) -> None:
        self._set(Stretch(count_law(count, "count"), size_law(size)), (), None)

    def _set(self, plan: Plan, lines: tuple[Hashable, ...], origin: object) -> "Aggregate":
        """Make this the total of a plan. An `origin` is the object whose `total` it is."""
        self._plan, self._lines, self._origin = plan, lines, origin
        stretches = leaves(plan)
        counts = [polya for stretch in stretches if (polya := stretch.number._polya())]
        if len(counts) == len(stretches) and not forks(plan):
            self._compound = PolyaSum(counts, [stretch.size for stretch in stretches], lines)
        else:
            self._compound = ProgrammedSum(plan, lines)
        return self

    def sum(self, dim: Hashable) -> "Aggregate":
        """The total of independent lines, whose parameters run along `dim`."""
        if dim not in (dims := self._compound.layout.sizes):
            hint = suggestion(dim, dims) if dims else "Its parameters are plain numbers."
            raise InputError(f"The total has no dimension {dim!r}. {hint}")
        return object.__new__(Aggregate)._set(self._plan, (*self._lines, dim), self._origin)

    def predictive(self) -> "PredictiveAggregate":
        """The mixture over `chain` and `draw`, which adds parameter uncertainty to chance."""
        return PredictiveAggregate(self)

    def _cumulants(self, count: int) -> list[xr.DataArray]:
        return [self._compound.label(values) for values in self._compound.cumulants(count)]

    def __repr__(self) -> str:
        sums = "".join(f".sum({dim!r})" for dim in self._lines)
        if self._origin is not None:
            return f"{self._origin!r}.total(){sums}"
        return f"Aggregate({self._plan[0]!r}, {self._plan[1]!r}){sums}"


class PredictiveAggregate(_Total):
    """The total mixed over posterior draws, as returned by `Aggregate.predictive`.

    Its quantiles are those of the mixture, not the mean of the draws' quantiles.
    """

    _mixed = True

    def __init__(self, total: Aggregate) -> None:
        self._total, self._compound = total, total._compound

    def _cumulants(self, count: int) -> list[xr.DataArray]:
        each = self._total._cumulants(count)
        dims = sample_dims(each[0])
        offset = each[0] - each[0].mean(dims)
        central = [each[0]]
        if count > 1:
            central.append(each[1] + offset**2)
        if count > 2:
            central.append(each[2] + 3 * each[1] * offset + offset**3)
        return [moment.fillna(np.inf).mean(dims) for moment in central]  # NaN comes of ∞ - ∞.

    def __repr__(self) -> str:
        return f"{self._total!r}.predictive()"
