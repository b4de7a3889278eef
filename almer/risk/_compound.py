"""Compound sums as arrays: packing laws for the kernels, running them, and checking the error."""

import math
import threading
from collections.abc import Hashable, Sequence
from functools import cache, cached_property

import numpy as np
import xarray as xr
from scipy import special

from almer._errors import AccuracyWarning, InputError, warn
from almer._labelled import SAMPLE_DIMS, Floats, Layout
from almer._threads import in_slices
from almer.laws._gamma_family import limited_moment
from almer.laws._law import COMPONENT
from almer.laws._size import GammaTerms
from almer.laws._special import gamma_sf
from almer.risk._kernels import body, solve, transform
from almer.risk._kernels.atoms import CDF, SF, STOP_LOSS
from almer.risk._kernels.solve import ISF, PPF

# The relative error aimed at, and the one beyond which a warning is given.
_SMOOTH = (1e-9, 1e-8)
_LIMITED = (1e-7, 1e-5)
_SKETCH = (1e-3, 3e-2)

_GRAIN = 400
_MOST_TERMS = 1024
_TERMS_IN_ALL = 2**23  # 128 MB of coefficients.


class Compound:
    """For each set of parameters, a sum over the dimensions `lines` of independent compound sums.

    With `ladder`, claims are replaced by their ladder heights, and an infinite `mu` is allowed:
    the sum is then the maximal loss of a surplus process.
    """

    def __init__(
        self,
        mu: xr.DataArray,
        alpha: xr.DataArray,
        terms: GammaTerms,
        lines: Sequence[Hashable] = (),
        ladder: bool = False,
    ) -> None:
        layout = Layout(mu, alpha, *terms, core=[*lines, COMPONENT])
        self.natural_order = list(layout.sizes)
        layout.move_last(SAMPLE_DIMS)
        self.layout = layout
        self._ladder = ladder
        rows = math.prod(layout.shape)
        self._mu, self._alpha = (layout.flat(a, *lines).reshape(rows, -1) for a in (mu, alpha))
        self._terms = [
            layout.flat(a, *lines, COMPONENT).reshape(*self._mu.shape, -1) for a in terms[:3]
        ]
        self._limit = layout.flat(terms.limit)

    def label(self, values: Floats) -> xr.DataArray:
        """Label one value for each set of parameters."""
        return self.layout.wrap(values).transpose(*self.natural_order)

    def cumulants(self, count: int) -> list[Floats]:
        """The first `count` cumulants, up to the third."""
        orders = range(1, count + 1 + self._ladder)
        moments = [limited_moment(n, self._limit[:, None], *self._terms) for n in orders]
        if self._ladder:
            moments = [m / (n * moments[0]) for n, m in enumerate(moments[1:], 2)]
        mean, *higher = (self._mu * moment for moment in moments)
        spread = mean / self._alpha
        cumulants = [mean]
        if count > 1:
            cumulants.append(higher[0] + mean * spread)
        if count > 2:
            cumulants.append(higher[1] + 3 * higher[0] * spread + 2 * mean * spread**2)
        return [cumulant.sum(1) for cumulant in cumulants]

    def _records(self) -> Floats:
        """The draws in the form that the kernels read."""
        t = transform
        weights, shapes, rates = self._terms
        rows, lines, terms = weights.shape
        stride = t.LINE_HEAD + terms * t.TERM
        records = np.zeros((rows, t.HEAD + lines * stride))
        line = records[:, t.HEAD :].reshape(rows, lines, stride, copy=False)
        term = line[..., t.LINE_HEAD :].reshape(rows, lines, terms, t.TERM, copy=False)
        line[..., t.MU], line[..., t.ALPHA] = self._mu, self._alpha
        term[..., t.WEIGHT] = weights * (self._mu > 0)[..., None]
        term[..., t.SHAPE], term[..., t.RATE] = shapes, rates
        mean, variance, third = self.cumulants(3)
        with np.errstate(invalid="ignore"):
            records[:, t.SKEW] = third / variance / np.sqrt(variance)
        records[:, t.MEAN], records[:, t.STD] = mean, np.sqrt(variance)
        records[:, t.LIMIT], records[:, t.STRIDE] = self._limit, stride
        records[:, t.CLAIMS] = self._mu.sum(1)
        if self._ladder:
            records[:, t.LADDER] = limited_moment(1, self._limit[:, None], *self._terms)[:, 0]
        if np.isfinite(self._limit).any():
            z = np.minimum(rates * self._limit[:, None, None], 1e300)
            term[..., t.BEYOND] = gamma_sf(shapes, z)
            term[..., t.EDGE] = shapes * np.log(z) - z - special.gammaln(shapes)
        transform.summarise(records)
        return records

    @cached_property
    def _draws(self) -> solve.Draws:
        records = self._records()
        most = int(np.clip(_TERMS_IN_ALL // len(records), 128, _MOST_TERMS))
        series = np.zeros((len(records), body.FIELDS))

        scratch, grain = threading.local(), int(np.clip(20_000 // records.shape[1], 1, _GRAIN))

        def expand(rows: slice) -> body.Coefficients:
            if not hasattr(scratch, "room"):  # Fresh memory costs as much as the series do.
                scratch.room = np.empty(min(len(records), grain) * most, complex)
            return np.array(
                scratch.room[: body.expand(records[rows], most, series[rows], scratch.room)]
            )

        pieces = in_slices(expand, len(records), grain)
        terms = series[:, body.TERMS]
        series[:, body.OFFSET] = terms.cumsum() - terms
        return records, series, np.concatenate(pieces), _tapers(most)

    def evaluate(
        self, kind: int, at: xr.DataArray, predictive: bool, negligible: float = 0.0
    ) -> xr.DataArray:
        """The cdf, sf, stop-loss or quantile at `at`: for each draw, or of their mixture.

        Naming a `negligible` value asks for a sketch: enough for a figure, and quick even where
        full accuracy is not.
        """
        if COMPONENT in at.dims:
            raise InputError(f"The dimension {COMPONENT!r} is kept for the terms of a mixture.")
        mixed = {d: n for d, n in self.layout.sizes.items() if predictive and d in SAMPLE_DIMS}
        if shared := [dim for dim in mixed if dim in at.dims]:
            raise InputError(
                f"The argument runs over {shared[0]!r}, which the predictive law has averaged out."
            )
        kept = {dim: size for dim, size in self.layout.sizes.items() if dim not in mixed}
        groups = xr.DataArray(
            np.arange(math.prod(kept.values())).reshape(tuple(kept.values())),
            dims=list(kept),
            coords={dim: self.layout.labels[dim] for dim in kept if dim in self.layout.labels},
        )
        layout = Layout(groups.transpose(*(d for d in self.natural_order if d in kept)), at)
        group, points = layout.flat(groups).astype(np.int64), layout.flat(at).copy()
        size = math.prod(mixed.values())
        aim, tolerance = _LIMITED if np.isfinite(self._limit).any() else _SMOOTH
        aim, tolerance = _SKETCH if negligible else (aim, tolerance)
        draws, out = self._draws, np.empty((len(points), 2))

        def run(part: slice) -> None:
            solve.solve(draws, size, group[part], points[part], kind, aim, negligible, out[part])

        in_slices(run, len(points), 1 + _GRAIN // size)
        values, errors = out.T
        with np.errstate(divide="ignore", invalid="ignore"):
            relative = np.where(errors <= max(1e-300, 2 * negligible), 0.0, errors / values)
        relative[np.isnan(relative) | np.isnan(values)] = np.inf
        worst = float(relative.max(initial=0.0))
        if worst > tolerance:
            warn(
                f"{(relative > tolerance).sum():,} of {relative.size:,} values of the "
                f"{_NAMES[kind]} may miss the relative tolerance of {tolerance:g}: the largest "
                f"estimated error is {worst:.1g}, at {points[relative.argmax()]:g}.",
                AccuracyWarning,
            )
        result = layout.wrap(values.copy())
        result.attrs["relative_error"] = worst
        return result


_NAMES = {
    CDF: "distribution function",
    SF: "tail probability",
    STOP_LOSS: "stop-loss premium",
    PPF: "quantile",
    ISF: "quantile",
}


@cache
def _tapers(terms: int) -> Floats:
    """The taper, and how it differs from one half as long; that difference measures the error."""
    position = np.arange(terms) / terms
    full, half = (special.erfc(body.STEEPNESS * (k * position - 0.5)) / 2 for k in (1, 2))
    return np.array([full, full - half])
