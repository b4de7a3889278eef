"""Compound sums of gamma terms, packed for the compiled kernels."""

import threading
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from almer._core.labelled import Floats, Integers, Layout
from almer._core.threads import in_slices
from almer.laws import SizeLaw
from almer.laws._counts.generating_function import Complexes
from almer.laws._law import COMPONENT
from almer.laws._plain import plain
from almer.laws._sizes.base import GammaTerms
from almer.laws._special import gamma_sf
from almer.risk._aggregate.compound import Compound, Query
from almer.risk._aggregate.kernels import any_count, body, solve, transform
from almer.risk._answers import SMOOTH
from almer.risk._route import note_route
from almer.risk._taper import STEEPNESS, taper_at

_BLUR = 200.0  # The error of terms that stand in for a law, in units of rounding.
_GRAIN = 400
_MOST_TERMS = 1024
_TERMS_IN_ALL = 2**23  # 128 MB of coefficients.


def shared_terms(sizes: Sequence[SizeLaw], lines: Sequence[Hashable] = ()) -> list[GammaTerms]:
    """The sizes as the kernels take them; none if one has no such form or their limits differ."""
    curves = [curve for size in sizes if (curve := plain(size).gamma_terms()) is not None]
    if len(curves) < len(sizes):
        return []
    if len(curves) > 1 or lines:
        layout = Layout(*(curve.limit for curve in curves), core=lines)
        limits = np.stack([layout.flat(curve.limit, *lines) for curve in curves], 1)
        limits = limits.reshape(len(limits), -1)
        if (limits != limits[:, :1]).any():
            return []
    return curves


class GammaCompound(Compound):
    """Sums whose `sizes` have `shared_terms`."""

    def __init__(
        self,
        counts: Sequence[xr.DataArray],
        sizes: Sequence[SizeLaw],
        lines: Sequence[Hashable] = (),
    ) -> None:
        super().__init__(counts, sizes, lines)
        curves = shared_terms(sizes, lines)
        self.limit = self._by_line([self.wide.flat(curve.limit) for curve in curves])[:, 0].copy()
        self._stand_ins = [i for i, curve in enumerate(curves) if not curve.exact]
        if not self._stand_ins and np.isinf(self.limit).all():
            self.accuracy = SMOOTH
        self._lengths = [curve.weights.sizes[COMPONENT] for curve in curves]
        width = max(self._lengths)
        self._terms = [
            self._by_line(
                [_padded(self.wide.flat(curve[:3][i], COMPONENT), width, i > 0) for curve in curves]
            )
            for i in range(3)
        ]

    @abstractmethod
    def _pack(self) -> Floats:
        """The records, but for what `transform.summarise` fills in."""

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
        records[:, t.LIMIT], records[:, t.CLAIMS] = self.limit, mu.sum(1)
        atoms = end + (appendix[0].shape[1] if appendix else 0)
        same = {t.STRIDE: stride, t.END: end, t.ATOMS: atoms, t.TOP: np.inf, t.BENDS: not appendix}
        records[:, list(same)] = list(same.values())
        if appendix:
            records[:, end:], records[:, t.RUNNER] = np.hstack(appendix), any_count.runner()
        if np.isfinite(self.limit).any():
            z = np.minimum(rates * self.limit[:, None, None], 1e300)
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
            records[:, t.UNSEEN] += 10 * claims * lost.max(1)
            records[:, t.EDGE_RATE] = np.maximum(
                records[:, t.EDGE_RATE], 1 / means[..., last - 1].min(1)
            )
        # Where tilting can gain little before it meets the last term's pole, it is not tried.
        spread = np.where(alive & (records[:, t.STD] < np.inf), records[:, t.STD], 1e-300)
        gain = records[:, t.POLE] * spread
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
        return records, series, np.concatenate(pieces), tapers(most)

    def __getstate__(self) -> dict[str, Any]:
        # The records may hold an address, which would be wrong in another process.
        return {name: value for name, value in vars(self).items() if name != "_draws"}

    def cgf(self, rows: Integers, s: Complexes) -> Complexes:
        return transform.cgf_each(self._draws[0], rows, s)

    def solve(self, query: Query) -> Floats:
        note_route("stand-in gamma terms" if self._stand_ins else "gamma terms")
        size, group, points, kind, aim, negligible = query
        draws, out = self._draws, np.empty((len(points), 2))

        # Beyond these amounts, squares pass out of the range of floats.
        wild = (points > 0) & (points < 1e-140) | (points > 1e140) & bool(self._stand_ins)
        wild &= (points < np.inf) & (kind < solve.PPF)
        points = np.where(wild, points.clip(1e-140, 1e140), points)

        def run(part: slice) -> None:
            solve.solve(draws, size, group[part], points[part], kind, aim, negligible, out[part])

        in_slices(run, len(points), 1 + _GRAIN // size)
        out[wild, 1] = np.inf
        if self._stand_ins and np.isinf(self.limit).all():
            self._mend(query, out)
        return out

    def _mend(self, query: Query, out: Floats) -> None:
        """Try the general route where a tail lies beyond what the stand-in terms follow."""
        missed = np.flatnonzero(
            ~(out[:, 1] <= np.maximum(100 * query.aim * out[:, 0], 2 * query.negligible))
        )
        if len(missed):
            again = self.general.solve(
                query._replace(group=query.group[missed], points=query.points[missed])
            )
            better = again[:, 1] < out[missed, 1]
            out[missed[better]] = again[better]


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


@cache
def tapers(terms: int) -> Floats:
    """The taper, and how it differs from one half as long; that difference measures the error."""
    position = np.arange(terms) / terms
    full, half = (taper_at(k * position, STEEPNESS) for k in (1, 2))
    return np.array([full, full - half])
