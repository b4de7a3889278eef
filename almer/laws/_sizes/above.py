"""The claims that exceed a threshold."""

from typing import Any

import numpy as np
import xarray as xr

from almer._core.errors import InputError
from almer._core.labelled import Floats
from almer.laws._counts.generating_function import Complexes
from almer.laws._law import brief
from almer.laws._sizes.base import Derived, SizeLaw, offset_band
from almer.laws._sizes.outline import Outline, after, joined, outline
from almer.laws._sizes.waves import Waves

_LEAST_KEPT = 0.02  # With less above the threshold, a difference of transforms would cancel.


class Above(Derived):
    """The law of X given X > threshold. Its kernels take the threshold before X's arguments."""

    _names = ("size", "threshold")
    size: SizeLaw
    threshold: xr.DataArray
    _least_kept: float

    def __init__(self, size: SizeLaw, threshold: xr.DataArray) -> None:
        kept = float(size.sf(threshold).to_numpy().min(initial=1))
        self._freeze(threshold, *size._arrays, size=size, threshold=threshold, _least_kept=kept)
        if not kept > 1e-280:
            raise InputError(f"{size!r:.100} has no probability above the threshold. Lower it.")

    def _unrecorded(self) -> float:
        return 0.0

    def _log_pdf(self, x: Floats, *p: Floats) -> Floats:
        return np.where(
            x < p[0], -np.inf, self.size._log_pdf(x, *p[1:]) - np.log(self.size._sf(*p))
        )

    def _cdf(self, x: Floats, *p: Floats) -> Floats:
        share = self.size._between(p[0], x, *p[1:]) / self.size._sf(*p)
        return np.where(share < 0.5, share, 1 - self._sf(x, *p))

    def _sf(self, x: Floats, *p: Floats) -> Floats:
        return np.asarray(self.size._sf(np.maximum(x, p[0]), *p[1:]) / self.size._sf(*p))

    def _quantile(self, below: Floats, above: Floats, *p: Floats) -> Floats:
        if self._has_steps():  # The least value is the first one past the threshold.
            below, above = np.maximum(below, 1e-12), np.minimum(above, 1 - 1e-12)
        kept = self.size._sf(*p)
        lower = np.minimum(self.size._cdf(*p) + below * kept, 1)
        return np.maximum(self.size._quantile(lower, above * kept, *p[1:]), p[0])

    def _band(self, order: int, low: Floats, high: Floats, *p: Floats) -> Floats:
        start, end = np.maximum(low, p[0]), np.maximum(high, p[0])
        rest = offset_band(order, start - low, lambda j: self.size._band(j, start, end, *p[1:]))
        return np.asarray((np.minimum(start, high) - low) ** order + rest / self.size._sf(*p))

    def _has_transform(self) -> bool:
        return self._least_kept > _LEAST_KEPT and self.size._has_transform()

    def _transform(self, waves: Waves, *p: Floats) -> Complexes:
        if not self._has_transform():
            return super()._transform(waves, *p)
        floor = np.minimum(p[0], waves.limit)
        whole, below = (
            self.size._transform(waves._replace(limit=end), *p[1:]) for end in (waves.limit, floor)
        )
        at_floor = waves.of_atoms(floor[:, None], np.ones((len(floor), 1)))
        return np.asarray(at_floor + (whole - below) / self.size._sf(*p)[:, None])

    def _outline(self, *p: Floats) -> Outline:
        shape, middle = self._shape(*p), self._quantile(np.array(0.5), np.array(0.5), *p)
        whole = self.size._outline(*p[1:]).spread(shape)
        edge = outline(shape, knots=after(p[0]), places=[p[0]], widths=[middle - p[0]])
        return joined([whole.within(p[0], np.inf, 1 / self.size._sf(*p)), edge])

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        above = 1 - rng.random(shape)
        return self._quantile(1 - above, above, *p)

    def __repr__(self) -> str:
        return f"{self.size!r}.above({brief(self.threshold)})"
