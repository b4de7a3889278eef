"""One law of claim sizes on several scales."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from almer._core.labelled import Floats, Layout, Rows, Values
from almer.laws._counts.generating_function import Complexes
from almer.laws._cumulants import times
from almer.laws._law import COMPONENT
from almer.laws._mixing import chosen_terms, mixture_weights, per_term
from almer.laws._sizes.base import Derived, SizeLaw
from almer.laws._sizes.outline import Outline, joined
from almer.laws._sizes.waves import Waves


class ScaleMixture(Derived):
    """A claim of `size` times one of the `factors`, which the `weights` choose.

    The kernels take all the factors at once, so there may be one for each cell of a tariff.
    """

    _names = ("size", "weights", "factors")
    size: SizeLaw
    weights: xr.DataArray
    factors: xr.DataArray
    _tables: list[Floats]  # By row: the weights, the factors, and the arguments of `size`.

    def __init__(self, size: SizeLaw, weights: Values, factors: Values) -> None:
        shares = mixture_weights(weights)
        scales = per_term(factors, "factors", "positive and finite", shares)
        layout = Layout(shares, scales, size._layout.index(), core=[COMPONENT])
        tables = [layout.flat(array, COMPONENT) for array in (shares, scales)] + size._flat(layout)
        self._index(layout.index(), size=size, weights=shares, factors=scales, _tables=tables)

    def _open(self, rows: Rows) -> tuple[Floats, Floats, list[Floats]]:
        """The weights, the factors and the claim's arguments, with a further axis for the terms."""
        weights, factors, *own = self._tables
        return weights[rows], factors[rows], [array[rows[..., None]] for array in own]

    def _terms(self, rows: Rows) -> Iterator[tuple[Floats, Floats, list[Floats]]]:
        weights, factors, *own = (table[rows] for table in self._tables)
        return ((weights[..., i], factors[..., i], own) for i in range(weights.shape[-1]))

    def _blend(self, kernel: Any, x: Floats, rows: Rows) -> Floats:
        weights, factors, own = self._open(rows)
        # The nudge keeps rounding from leaving x short of an atom.
        each = kernel(np.expand_dims(x, -1) / factors * (1 + 4e-16 * self._has_steps()), *own)
        return np.asarray((weights * each).sum(-1) / weights.sum(-1))

    def _cdf(self, x: Floats, *p: Rows) -> Floats:
        return self._blend(self.size._cdf, x, p[0])

    def _sf(self, x: Floats, *p: Rows) -> Floats:
        return self._blend(self.size._sf, x, p[0])

    def _log_pdf(self, x: Floats, *p: Rows) -> Floats:
        weights, factors, own = self._open(p[0])
        each = self.size._log_pdf(np.expand_dims(x, -1) / factors, *own)
        return np.asarray(special.logsumexp(each + np.log(weights / factors), axis=-1))

    def _moment(self, order: int, limit: Floats, *p: Rows) -> Floats:
        weights, factors, own = self._open(p[0])
        top = np.expand_dims(limit, -1) / (factors if np.isfinite(limit).any() else 1)
        return np.asarray(
            times(weights * factors**order, self.size._moment(order, top, *own)).sum(-1)
        )

    def _band(self, order: int, low: Floats, high: Floats, *p: Rows) -> Floats:
        weights, factors, own = self._open(p[0])
        start, end = (np.expand_dims(bound, -1) / factors for bound in (low, high))
        each = self.size._band(order, start, end, *own)
        return np.asarray(times(weights * factors**order, each).sum(-1))

    def _quantile(self, below: Floats, above: Floats, *p: Rows) -> Floats:
        _, factors, *own = (table[p[0]] for table in self._tables)
        unit = self.size._quantile(below, above, *own)
        return self._bisected(below, above, unit * factors.min(-1), unit * factors.max(-1), *p)

    def _has_transform(self) -> bool:
        return self.size._has_transform()

    def _transform(self, waves: Waves, *p: Rows) -> Complexes:
        each = (
            weight[:, None] * self.size._transform(waves.scaled(factor), *own)
            for weight, factor, own in self._terms(p[0])
        )
        return np.asarray(sum(each))

    def _outline(self, *p: Rows) -> Outline:
        unit = self.size._outline(*(table[p[0]] for table in self._tables[2:]))
        return joined(
            [
                unit.within(-1, np.inf, weight).moved(factor.__mul__, factor)
                for weight, factor, _ in self._terms(p[0])
            ]
        )

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Rows) -> Any:
        weights, factors, *own = (table[p[0]] for table in self._tables)
        return chosen_terms(rng, shape, weights, factors)[0] * self.size._rvs(rng, shape, *own)
