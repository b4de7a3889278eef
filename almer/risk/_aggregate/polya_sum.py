"""Totals of independent lines whose counts are Poisson or negative binomial."""

import math
from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
import xarray as xr

from almer._core.labelled import Floats
from almer.laws._cumulants import compose
from almer.risk._aggregate.compound import Compound
from almer.risk._aggregate.count_tree import ingredients
from almer.risk._aggregate.gamma_compound import GammaCompound
from almer.risk._aggregate.general import GeneralSum
from almer.risk._aggregate.plan import Plan


class PolyaSum(GammaCompound):
    """These have the quickest transform, and the only one that can be split at a retention."""

    def __init__(
        self,
        plan: Plan,
        counts: Sequence[tuple[xr.DataArray, xr.DataArray]],
        lines: Sequence[Hashable],
    ) -> None:
        super().__init__(*ingredients(plan), lines)
        self._plan, self._lines = plan, lines
        self._mu, self._alpha = (
            self._by_line([self.wide.flat(array) for array in arrays])
            for arrays in zip(*counts, strict=True)
        )

    @cached_property
    def general(self) -> Compound:
        return GeneralSum(self._plan, self._lines)

    def cumulants(self, count: int) -> list[Floats]:
        moments = self._claim_moments(count)
        if count <= 3:
            return polya_sum_cumulants(self._mu, self._alpha, moments)
        # A count's factorial cumulants compose with a claim's moments, in terms that do not cancel.
        numbers = [
            math.factorial(n) * self._mu * (self._mu / self._alpha) ** n for n in range(count)
        ]
        return [values.sum(1) for values in compose(numbers, moments)]

    def _pack(self) -> Floats:
        return self._lay_out(self._mu, self._alpha, self.cumulants(3))


@np.errstate(invalid="ignore")
def polya_sum_cumulants(mu: Floats, alpha: Floats | float, moments: list[Floats]) -> list[Floats]:
    """As many cumulants as a claim has `moments` given, up to three, summed over the lines."""
    mean, *higher = (mu * moment for moment in moments)
    spread = mean / alpha
    cumulants = [mean]
    if len(moments) > 1:
        cumulants.append(higher[0] + mean * spread)
    if len(moments) > 2:
        cumulants.append(higher[1] + 3 * higher[0] * spread + 2 * mean * spread**2)
    # NaN comes of an infinite moment, which counts unless the line has no claims.
    return [np.where(mu > 0, np.where(np.isnan(c), np.inf, c), 0).sum(1) for c in cumulants]
