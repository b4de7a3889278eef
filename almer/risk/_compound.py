"""Compound sums as arrays: packing laws for the kernels, running them, and checking the error."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from almer._errors import AccuracyWarning, InputError, warn
from almer._labelled import SAMPLE_DIMS, Floats, Layout
from almer._threads import in_slices
from almer.laws import SizeLaw
from almer.laws._law import COMPONENT
from almer.laws._special import gamma_sf
from almer.risk._kernels import body, programmed, solve, transform
from almer.risk._kernels.atoms import CDF, SF, STOP_LOSS
from almer.risk._kernels.solve import ISF, PPF

# The relative error aimed at, and the one beyond which a warning is given.
_SMOOTH = (1e-9, 1e-8)
_LIMITED = (1e-7, 1e-5)
_SKETCH = (1e-3, 3e-2)

_BLUR = 200.0  # The error of terms that stand in for a law, in units of rounding.
_GRAIN = 400
_MOST_TERMS = 1024
_TERMS_IN_ALL = 2**23  # 128 MB of coefficients.


class Compound(ABC):
    """For each set of parameters, a sum of claims of some `sizes`, over the dimensions `lines`.

    Subclasses say how many claims there are. `counts` are the arrays that they go by.
    """

    def __init__(
        self,
        counts: Sequence[xr.DataArray],
        sizes: Sequence[SizeLaw],
        lines: Sequence[Hashable] = (),
    ) -> None:
        curves = [size._gamma_terms() for size in sizes]
        arrays = [*counts, *(array for curve in curves for array in curve[:4])]
        self.layout = Layout(*arrays, core=lines, own=COMPONENT)
        self._wide = Layout(*arrays, own=COMPONENT) if lines else self.layout
        self.natural_order = list(self.layout.sizes)
        self.layout.move_last(SAMPLE_DIMS)
        self._wide.move_last(SAMPLE_DIMS)
        self._wide.move_last(lines)
        limits = self._by_line([self._wide.flat(curve.limit) for curve in curves])
        self._limit = limits[:, 0].copy()
        if (limits != limits[:, :1]).any():
            raise InputError("Lines that are summed must share a retention, but theirs differ.")
        self._sizes, self._stand_ins = sizes, [i for i, c in enumerate(curves) if not c.exact]
        self._lengths = [curve.weights.sizes[COMPONENT] for curve in curves]
        width = max(self._lengths)
        self._terms = [
            self._by_line(
                [
                    _padded(self._wide.flat(curve[:3][i], COMPONENT), width, i > 0)
                    for curve in curves
                ]
            )
            for i in range(3)
        ]

    def _by_line(self, arrays: list[Floats]) -> Floats:
        """Arrange one flat array for each size by set of parameters, and then by line."""
        joined = arrays[0] if len(arrays) == 1 else np.stack(arrays, 1)
        return joined.reshape(math.prod(self.layout.shape), -1, *arrays[0].shape[1:])

    def label(self, values: Floats) -> xr.DataArray:
        """Label one value for each set of parameters."""
        return self.layout.wrap(values).transpose(*self.natural_order)

    @abstractmethod
    def cumulants(self, count: int) -> list[Floats]:
        """The first `count` cumulants, up to the third."""

    @abstractmethod
    def _pack(self) -> Floats:
        """The records, but for what `transform.summarise` fills in."""

    def _claim_moments(self, count: int) -> list[Floats]:
        whole, each = np.array(np.inf), [(size, size._flat(self._wide)) for size in self._sizes]
        with np.errstate(divide="ignore", over="ignore"):
            return [
                self._by_line([size._moment(n + 1, whole, *p) for size, p in each])
                for n in range(count)
            ]

    def _typical_claims(self) -> Floats:
        """Each line's mean claim, or if that is infinite the mean of its commonest term."""
        (weights, shapes, rates), (mean,) = self._terms, self._claim_moments(1)
        commonest = np.take_along_axis(shapes / rates, weights.argmax(2)[..., None], 2)[..., 0]
        return np.where(mean < np.inf, mean, commonest)

    def _lay_out(
        self, mu: Floats, alpha: Floats | float, cumulants: list[Floats], *appendix: Floats
    ) -> Floats:
        """Records of these lines. The `appendix` is a program, and then any table of atoms."""
        t = transform
        weights, shapes, rates = self._terms
        rows, lines, terms = weights.shape
        stride = t.LINE_HEAD + terms * t.TERM
        end = t.HEAD + lines * stride
        records = np.zeros((rows, end + sum(part.shape[1] for part in appendix)))
        line = records[:, t.HEAD : end].reshape(rows, lines, stride, copy=False)
        term = line[..., t.LINE_HEAD :].reshape(rows, lines, terms, t.TERM, copy=False)
        line[..., t.MU], line[..., t.ALPHA] = mu, alpha
        term[..., t.WEIGHT] = weights * (mu > 0)[..., None]
        term[..., t.SHAPE], term[..., t.RATE] = shapes, rates
        mean, variance, third = cumulants
        with np.errstate(divide="ignore", invalid="ignore"):
            records[:, t.SKEW] = third / variance / np.sqrt(variance)
        records[:, t.MEAN], records[:, t.STD] = mean, np.maximum(np.sqrt(variance), 1e-9 * mean)
        records[:, t.LIMIT], records[:, t.CLAIMS] = self._limit, mu.sum(1)
        atoms = end + (appendix[0].shape[1] if appendix else 0)
        same = {t.STRIDE: stride, t.END: end, t.ATOMS: atoms, t.TOP: np.inf, t.BENDS: not appendix}
        records[:, list(same)] = list(same.values())
        if appendix:
            records[:, end:], records[:, t.RUNNER] = np.hstack(appendix), programmed.runner()
        if np.isfinite(self._limit).any():
            z = np.minimum(rates * self._limit[:, None, None], 1e300)
            term[..., t.BEYOND] = gamma_sf(shapes, z)
            term[..., t.EDGE], other = np.expm1(-z), shapes != 1
            z, shapes = z[other], shapes[other]
            term[other, t.EDGE] = shapes * np.log(z) - z - special.gammaln(shapes)
        return records

    def _records(self) -> Floats:
        """The draws in the form that the kernels read."""
        records = self._pack()
        records[:, transform.BLUR] = _BLUR if self._stand_ins else 0
        transform.summarise(records)
        if self._stand_ins:
            self._mark_stand_ins(records)
        return records

    def _mark_stand_ins(self, records: Floats) -> None:
        """Record where the terms cease to follow the true tail, and whether it counts as heavy."""
        t, (weights, shapes, rates) = transform, self._terms
        alive = (records[:, t.CLAIMS] > 0) & (records[:, t.CLAIMS] < np.inf)
        claims = np.where(alive, records[:, t.CLAIMS], 0)
        for i in self._stand_ins:
            own, last = slice(i, None, len(self._lengths)), self._lengths[i] - 1
            means = shapes[:, own] / rates[:, own]
            lost = np.abs(weights[:, own, last]) + 1e-25
            if (records[:, t.LADDER] > 0).any():  # Ladder heights weigh a term by its mean.
                kept = np.minimum(means, self._limit[:, None, None])
                lost *= kept[..., last] / (weights[:, own] * kept).sum(2)
            records[:, t.UNSEEN] += 10 * claims * lost.max(1)
            records[:, t.EDGE_RATE] = np.maximum(
                records[:, t.EDGE_RATE], 1 / means[..., last - 1].min(1)
            )
        # Where tilting can gain little before it meets the last term's pole, it is not tried.
        gain = records[:, t.POLE] * np.where(records[:, t.STD] < np.inf, records[:, t.STD], 1e-300)
        mark_heavy(records, claims * self._typical_claims().max(1), alive & (gain < 0.2))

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

    def __getstate__(self) -> dict[str, Any]:
        # The records may hold an address, which would be wrong in another process.
        return {name: value for name, value in vars(self).items() if name != "_draws"}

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
        aim, tolerance = _LIMITED if self._stand_ins or np.isfinite(self._limit).any() else _SMOOTH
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


def mark_heavy(records: Floats, typical: Floats, where: Any) -> None:
    """Mark totals without exponential moments, and give the moments that they lack stand-ins."""
    t = transform
    lacks_mean = where & np.isinf(records[:, t.MEAN])
    records[:, t.HEAVY] = np.maximum(records[:, t.HEAVY], 1.0 * where + lacks_mean)
    records[lacks_mean, t.MEAN] = typical[lacks_mean]
    records[where, t.STD] = np.minimum(records[where, t.STD], records[where, t.MEAN])
    records[where, t.SKEW] = 1.0


def _padded(terms: Floats, width: int, filler: float) -> Floats:
    missing = width - terms.shape[1]
    return np.pad(terms, ((0, 0), (0, missing)), constant_values=filler) if missing else terms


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
