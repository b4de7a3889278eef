"""A claim that is cut off at a retention."""

from typing import Any

import numpy as np
import xarray as xr

from almer._core.labelled import Floats
from almer.laws._counts.generating_function import Complexes
from almer.laws._law import brief
from almer.laws._sizes.base import Derived, GammaTerms, SizeLaw
from almer.laws._sizes.outline import Outline, joined, outline
from almer.laws._sizes.waves import Waves


class Limited(Derived):
    """The law of min(X, retention). Its kernels take the retention before X's own arguments."""

    _names = ("size", "retention")
    size: SizeLaw
    retention: xr.DataArray

    def __init__(self, size: SizeLaw, retention: xr.DataArray) -> None:
        self._freeze(retention, *size._arrays, size=size, retention=retention)

    def _log_pdf(self, x: Floats, *p: Floats) -> Floats:
        return np.where(x < p[0], self.size._log_pdf(x, *p[1:]), -np.inf)

    def _cdf(self, x: Floats, *p: Floats) -> Floats:
        return np.where(x < p[0], self.size._cdf(x, *p[1:]), 1.0)

    def _sf(self, x: Floats, *p: Floats) -> Floats:
        return np.where(x < p[0], self.size._sf(x, *p[1:]), 0.0)

    def _quantile(self, below: Floats, above: Floats, *p: Floats) -> Floats:
        return np.minimum(self.size._quantile(below, above, *p[1:]), p[0])

    def _moment(self, order: int, limit: Floats, *p: Floats) -> Floats:
        return self.size._moment(order, np.minimum(limit, p[0]), *p[1:])

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        return np.minimum(self.size._rvs(rng, shape, *p[1:]), p[0])

    def _band(self, order: int, low: Floats, high: Floats, *p: Floats) -> Floats:
        return self.size._band(order, np.minimum(low, p[0]), np.minimum(high, p[0]), *p[1:])

    def _has_transform(self) -> bool:
        return self.size._has_transform()

    def _transform(self, waves: Waves, *p: Floats) -> Complexes:
        return self.size._transform(waves._replace(limit=np.minimum(waves.limit, p[0])), *p[1:])

    def _outline(self, *p: Floats) -> Outline:
        shape, whole = self._shape(*p), self.size._outline(*p[1:])
        cut = outline(shape, values=[p[0]], masses=[self.size._sf(p[0], *p[1:])])
        return joined([whole.spread(shape).within(-1, p[0]), cut])

    def _gamma_terms(self) -> GammaTerms | None:
        if (terms := self.size._gamma_terms()) is None:
            return None
        return terms._replace(limit=xr.apply_ufunc(np.minimum, terms.limit, self.retention))

    def __repr__(self) -> str:
        return f"{self.size!r}.limited({brief(self.retention)})"
