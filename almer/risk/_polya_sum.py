"""Totals of independent lines whose counts are Poisson or negative binomial."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from almer._labelled import Floats
from almer.laws import SizeLaw
from almer.risk._compound import Compound


class PolyaSum(Compound):
    """These have the quickest transform, and the only one that can be split at a retention."""

    def __init__(
        self,
        counts: Sequence[tuple[xr.DataArray, xr.DataArray]],
        sizes: Sequence[SizeLaw],
        lines: Sequence[Hashable],
    ) -> None:
        super().__init__([array for count in counts for array in count], sizes, lines)
        self._mu, self._alpha = (
            self._by_line([self._wide.flat(array) for array in arrays])
            for arrays in zip(*counts, strict=True)
        )

    def cumulants(self, count: int) -> list[Floats]:
        return polya_sum_cumulants(self._mu, self._alpha, self._claim_moments(count))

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
