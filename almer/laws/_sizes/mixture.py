"""Mixtures of any laws of claim sizes."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from almer._core.errors import InputError
from almer._core.labelled import Floats, Layout, Rows, Values
from almer.laws._counts.generating_function import Complexes
from almer.laws._cumulants import times
from almer.laws._law import COMPONENT
from almer.laws._mixing import chosen_terms, mixture_weights
from almer.laws._sizes.base import Derived, GammaTerms, SizeLaw, size_law
from almer.laws._sizes.gamma_mixture import GammaMixture
from almer.laws._sizes.outline import Outline, joined
from almer.laws._sizes.waves import Waves


class SizeMixture(Derived):
    """A claim that follows one of the laws in `sizes`, chosen by the `weights`.

    Examples
    --------
    One claim in five is settled at a flat rate:

    >>> from almer import laws
    >>> claims = SizeMixture([0.2, 0.8], [laws.Discrete([1204], [1]), laws.Lomax(3, 4000)])
    >>> round(float(claims.mean()), 6), float(claims.ppf(0.5))
    (1840.8, 1204.0)
    """

    _names = ("weights", "sizes")
    weights: xr.DataArray
    sizes: tuple[SizeLaw, ...]

    def __init__(self, weights: Values, sizes: Sequence[SizeLaw]) -> None:
        shares = mixture_weights(weights)
        if not isinstance(sizes, Sequence) or len(sizes) != shares.sizes[COMPONENT]:
            raise InputError(
                f"sizes must list a law for each of {shares.sizes[COMPONENT]} weights."
            )
        parts = tuple(size_law(size, "Each of the sizes") for size in sizes)
        indexes = [part._layout.index() for part in parts]
        self._index(shares.isel({COMPONENT: 0}, drop=True), *indexes, weights=shares, sizes=parts)

    def _parts(self, rows: Rows) -> Iterator[tuple[Floats, SizeLaw, list[Floats]]]:
        weights = self._layout.flat(self.weights, COMPONENT)
        for i, size in enumerate(self.sizes):
            yield weights[rows, i], size, self._of(size, rows)

    def _blend(self, kernel: str, rows: Rows, *arguments: Any) -> Floats:
        each = (times(w, getattr(size, kernel)(*arguments, *p)) for w, size, p in self._parts(rows))
        return np.asarray(sum(each) / sum(weight for weight, _, _ in self._parts(rows)))

    def _sources(self) -> Sequence[SizeLaw]:
        return self.sizes

    def _log_pdf(self, x: Floats, *p: Floats) -> Floats:
        each = (
            np.log(w) + np.where(w > 0, size._log_pdf(x, *own), 0)
            for w, size, own in self._parts(p[0])
        )
        return np.asarray(
            reduce(np.logaddexp, each) - np.log(sum(w for w, _, _ in self._parts(p[0])))
        )

    def _cdf(self, x: Floats, *p: Floats) -> Floats:
        return self._blend("_cdf", p[0], x)

    def _sf(self, x: Floats, *p: Floats) -> Floats:
        return self._blend("_sf", p[0], x)

    def _band(self, order: int, low: Floats, high: Floats, *p: Floats) -> Floats:
        return self._blend("_band", p[0], order, low, high)

    def _moment(self, order: int, limit: Floats, *p: Floats) -> Floats:
        return self._blend("_moment", p[0], order, limit)

    def _quantile(self, below: Floats, above: Floats, *p: Floats) -> Floats:
        each = [
            np.where(weight > 0, size._quantile(below, above, *own), np.nan)
            for weight, size, own in self._parts(p[0])
        ]
        return self._bisected(below, above, np.fmin.reduce(each), np.fmax.reduce(each), *p)

    def _has_transform(self) -> bool:
        return all(size._has_transform() for size in self.sizes)

    def _transform(self, waves: Waves, *p: Floats) -> Complexes:
        parts = self._parts(p[0])
        return np.asarray(sum(w[:, None] * size._transform(waves, *own) for w, size, own in parts))

    def _outline(self, *p: Floats) -> Outline:
        parts = self._parts(p[0])
        return joined([size._outline(*own).within(-1, np.inf, w) for w, size, own in parts])

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        each = [(w, size._rvs(rng, shape, *own)) for w, size, own in self._parts(p[0])]
        return chosen_terms(rng, shape, *(np.stack(a, -1) for a in zip(*each, strict=True)))[0]

    def _gamma_terms(self) -> GammaTerms | None:
        each = []
        for i, size in enumerate(self.sizes):
            terms = size._gamma_terms()
            if terms is None or not terms.exact or np.isfinite(terms.limit).any():
                return None
            weights = terms.weights * self.weights.isel({COMPONENT: i}, drop=True)
            each.append([self._layout.flat(a, COMPONENT) for a in (weights, *terms[1:3])])
        first, second, third = (
            self._layout.wrap_with(np.hstack(arrays), COMPONENT)
            for arrays in zip(*each, strict=True)
        )
        return GammaTerms(first, second, third, xr.DataArray(np.inf))


def pooled_along(dim: str, weights: xr.DataArray, size: SizeLaw) -> SizeLaw:
    """The mixture of a law over a dimension of its parameters, by weights along "component"."""
    terms, members = size._gamma_terms(), range(size._layout.sizes[dim])
    if terms is None or not terms.exact or dim in terms.limit.dims:
        return SizeMixture(weights, [size._select({dim: i}) for i in members])
    joint = terms.weights * weights.rename({COMPONENT: dim})
    layout = Layout(joint, *terms[1:3], core=[dim, COMPONENT])
    mixture = GammaMixture(
        *(layout.wrap_with(layout.flat(a, dim, COMPONENT), COMPONENT) for a in (joint, *terms[1:3]))
    )
    return mixture.limited(terms.limit) if np.isfinite(terms.limit).any() else mixture
