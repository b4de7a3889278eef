"""The law of the mean claim: a mixture, over the number of claims k, of sums of k divided by k."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import elementwise

from almer._core.errors import InputError
from almer._core.labelled import Floats, Integers
from almer.laws import Binomial, CountLaw, SizeLaw
from almer.laws._cumulants import blend, cumulants_from
from almer.laws._plain import plain
from almer.risk._aggregate.compound import PDF, Compound, Query
from almer.risk._aggregate.kernels.atoms import CDF, SF, STOP_LOSS
from almer.risk._aggregate.kernels.solve import ISF, PPF
from almer.risk._aggregate.total import compound_of

_LEFT_OUT = 1e-15
_MOST_TERMS = 3_000_000
_NUMBER = "number_of_claims"


class MeanClaim(Compound):
    """`summed` gives the total of a count of these claims."""

    def __init__(self, count: CountLaw, size: SizeLaw, summed: Callable[[CountLaw], Any]) -> None:
        super().__init__(plain(count).arrays, [size])
        some = count.sf(0)
        if not (some > 0).all():
            raise InputError("The count allows no claim, so there is no mean claim.")
        least = max(1.0, float(count.ppf(_LEFT_OUT * some).min()))
        most = float(count.isf(_LEFT_OUT * some).max())
        if not (most - least + 1) * np.prod(self.layout.shape) < _MOST_TERMS:
            raise InputError(
                f"The law of the mean claim is a sum over {least:,.0f} to {most:,.0f} claims for "
                f"each draw, and at most {_MOST_TERMS:,} such terms are taken. Use fewer draws."
            )
        self._numbers = np.arange(least, most + 1)
        k = xr.DataArray(self._numbers, dims=_NUMBER)
        self._weights = self.layout.flat(count.pmf(k) / some, _NUMBER)
        self._total = summed(Binomial(k, 1))
        self._places = self.layout.flat(compound_of(self._total).layout.index(), _NUMBER)

    def cumulants(self, count: int) -> list[Floats]:
        claims = [c[:, 0] for c in cumulants_from(self._claim_moments(count))]
        parts = [[c / k**n for n, c in enumerate(claims)] for k in self._numbers]
        return blend(list(self._weights.T), parts)

    def _mixed(self, query: Query, group: Integers, x: Floats, kind: int) -> Floats:
        inner = compound_of(self._total).general if kind == PDF else compound_of(self._total)
        rows = group[:, None] * query.size + np.arange(query.size)
        places, weights = self._places[rows], self._weights[rows]
        unit = self._numbers ** {PDF: 1, STOP_LOSS: -1}.get(kind, 0)
        found = inner.each(kind, places, x[:, None, None] * self._numbers)
        found = (np.where(weights > 0, found, 0) * weights * unit).sum(-1).mean(-1)
        found[1] += _LEFT_OUT * (found[0] > 0) * (kind in (CDF, SF))
        return np.asarray(found.T)

    def solve(self, query: Query) -> Floats:
        if query.kind not in (PPF, ISF):
            return self._mixed(query, query.group, query.points, query.kind)
        q, size = query.points, self._sizes[0]
        upper, level = (q > 0.5) == (query.kind == PPF), np.minimum(q, 1 - q)
        rows = query.group[:, None] * query.size + np.arange(query.size)
        p = [array[rows] for array in plain(size).flat(self.layout)]
        # The mean lies between the least claim and the largest.
        rare = level[:, None] / self._numbers[-1] / 2
        ends = (
            plain(size).quantile(rare, 1 - rare, *p).min(1),
            plain(size).quantile(1 - rare, rare, *p).max(1),
        )

        def gap(x: Floats, at: Integers) -> Floats:
            found = np.empty(len(at))
            for kind, sign, own in ((SF, -1, upper[at]), (CDF, 1, ~upper[at])):
                if own.any():
                    tail, error = self._mixed(query, query.group[at[own]], x[own], kind).T
                    found[own] = sign * np.log((tail + 1e-300) / level[at[own]]) + 1e-13
                    doubts[at[own]] = error / level[at[own]]
            return found

        found, doubts = np.where(upper, ends[1], ends[0]), np.zeros(len(q))
        at = np.flatnonzero(level > 0)
        found[at] = ends[0][at]
        if len(at := at[gap(found[at], at) < 0]):
            root = elementwise.find_root(
                lambda log, at: gap(np.exp(log), at),
                tuple(np.log(np.maximum(end[at], 1e-300) * (1 + 1e-12)) for end in ends),
                args=(at,),
                tolerances={"xatol": 1e-10, "fatol": 0},
            )
            found[at] = np.where(root.success, np.exp(root.bracket[1]), np.nan)
        return np.column_stack([found, np.where(found < np.inf, found, 0) * doubts])
