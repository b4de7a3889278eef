"""Totals from one damped Fourier series.

The series needs no saddlepoint and no exponential moment, and the draws of a predictive total share
one. Its error is about 1e-11 in probability, so the far tails are left to the general inversion, as
are totals with atoms that matter.
"""

from collections.abc import Hashable, Iterator, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from almer._core.labelled import Floats, Integers
from almer._core.threads import in_slices
from almer.laws._counts.generating_function import Complexes, assemble
from almer.laws._plain import plain
from almer.laws._sizes.waves import Waves
from almer.risk._aggregate.compound import PDF, Query
from almer.risk._aggregate.count_tree import cgf_of
from almer.risk._aggregate.general import GeneralSum
from almer.risk._aggregate.kernels import damped
from almer.risk._aggregate.kernels.atoms import CDF, STOP_LOSS
from almer.risk._aggregate.kernels.damped import DEPTH, REACH, WRAPPED
from almer.risk._aggregate.kernels.solve import ISF, PPF
from almer.risk._aggregate.plan import Plan
from almer.risk._aggregate.profile import Counts, Profile
from almer.risk._route import note_route
from almer.risk._taper import STEEPNESS, taper_at

_MOST_TERMS, _MOST_IN_CLOSED_FORM = 2048, 2**15
_ATTEMPTS = 5
_LEAST_LEVEL = 1e-6
_MOST_KEPT = 32
_IN_MEMORY = 2**22
_AT_ONCE = 2**15  # The values of the transform that one thread works on.


class _Windows(NamedTuple):
    """The series for some groups of rows. Each covers the amounts from `start` over `width`."""

    group: Integers
    start: Floats
    width: Floats
    terms: int


class DampedSum(GeneralSum):
    """`counts` has each stretch's mu and alpha if all are negative binomial, or else is empty."""

    def __init__(
        self,
        plan: Plan,
        counts: Sequence[tuple[xr.DataArray, xr.DataArray]],
        lines: Sequence[Hashable],
    ) -> None:
        super().__init__(plan, lines)
        self._polya = counts
        self._kept: dict[tuple[int, int, float], Complexes] = {}

    @cached_property
    def _profile(self) -> Profile:
        if self._polya:
            mu, alpha = (
                np.array(self._by_line([self.wide.flat(array) for array in arrays]), float)
                for arrays in zip(*self._polya, strict=True)
            )
            return Profile(self._sizes, self.wide, Counts(mu, alpha))
        mu, variance = self._counts.each("_mean"), self._counts.variances()
        extra = np.where(variance < np.inf, variance - mu, mu)
        programs = assemble(self._counts.program(), len(mu))
        alpha = np.where(extra > 0, mu**2 / extra, np.inf)
        counts = Counts(mu, alpha, programs, self._counts.each("_bunch"))
        return Profile(self._sizes, self.wide, counts)

    def solve(self, query: Query) -> Floats:
        found = np.full((len(query.points), 2), np.nan)
        if query.kind != PDF:
            with np.errstate(all="ignore"):
                self._attempt(query, found)
        if len(left := np.flatnonzero(np.isnan(found[:, 0]))) < len(found):
            note_route("damped series")
        if len(left):
            own = query._replace(group=query.group[left], points=query.points[left])
            found[left] = super().solve(own)
        return found

    def _attempt(self, query: Query, found: Floats) -> None:
        """Fill in the answers that meet the aim, with wider windows or more terms at each try."""
        q, profile, inverse = query.points, self._profile, query.kind in (PPF, ISF)
        facts = profile.facts(query.size, query.group)
        start, tail = facts.start, q if query.kind == ISF else 1 - q
        if inverse:
            usable = (np.minimum(q, 1 - q) >= _LEAST_LEVEL) & (1 - tail > 1.001 * facts.zero)
            x = profile.quantile(query.size, query.group, np.where(usable, tail, 0.5))
            width = 1.5 * (x - start)
            if query.size > 1:  # On the same ladder as below, so that a series serves again.
                width = 2 ** (np.round(2 * np.log2(width / facts.spread)) / 2) * facts.spread
        else:
            # Points within a factor of √2 share a series.
            x, width = q, 2 ** (np.ceil(2 * np.log2((q - start) / REACH / facts.spread)) / 2)
            usable, width = q > start, np.maximum(width * facts.spread, facts.centre - start)
            if query.negligible:  # The chance of so low a total is nothing to a sketch.
                low = np.flatnonzero((q <= start) & (start > 0))
                found[low] = 0
                found[low, 0] = query.kind != CDF
                if query.kind == STOP_LOSS:
                    found[low, 0] = self._mean(query.size, query.group[low]) - q[low]
        usable &= (facts.atoms_near(x) < max(query.aim * 1e-3, query.negligible)) & (width < 1e200)
        wanted = np.fmin(facts.dead, 55 / np.abs(x - facts.centre))
        at, terms = np.flatnonzero(usable), np.maximum(wanted * width, 24)
        is_closed = all(plain(size).has_transform() for size in self._sizes)
        most = _MOST_IN_CLOSED_FORM if is_closed else _MOST_TERMS
        for _ in range(_ATTEMPTS):
            least = np.maximum(facts.ripple / np.pi, 100 / x * (facts.zero > 1e-20)) * width
            terms = np.maximum(terms, least)
            terms = 8 * np.ceil(2 ** (np.ceil(3 * np.log2(terms / 8)) / 3))
            if not len(at := at[terms[at] <= most]):
                break
            answers = np.empty((2, len(q)))
            for own in _batches(at, terms):
                windows = _Windows(query.group[own], start[own], width[own], int(terms[own[0]]))
                solver = self._quantiles if inverse else self._values
                answers[:, own] = solver(query, windows, (tail if inverse else q)[own])
            value, error = answers[:, at]
            good = (error <= np.maximum(query.aim * value, query.negligible)) & (error < np.inf)
            found[at[good]] = answers.T[at[good]]
            at, value = at[~good], value[~good]
            share = (value - start[at]) / width[at] if inverse else np.full(len(at), 0.6)
            width[at] *= np.where(share == np.inf, 2.5, np.where(share < 0.35, 0.6, 1))
            terms[at] *= np.where(share < 0.35, 1.2, 2)
            # A small probability is lost in rounding, however many terms there are.
            at = at if inverse else at[~(error[~good] < 1e-10 * _unit(query, width[at]))]

    def _series(self, size: int, w: _Windows) -> tuple[Complexes, Floats, Floats]:
        """The terms without the atom at zero, their noise, and that atom."""
        facts = self._profile.facts(size, w.group)
        if size == 1:
            series = self._transform(size, w)
        else:  # A mixture's series is dear, and a report asks many questions of a few of them.
            keys = [(size, *own) for own in zip(w.group.tolist(), w.width.tolist(), strict=True)]
            held = {key: self._kept.get(key, np.empty(0, complex)) for key in keys}
            if new := {key: i for i, key in enumerate(keys) if len(held[key]) < w.terms}:
                at = list(new.values())
                made = self._transform(
                    size, _Windows(w.group[at], w.start[at], w.width[at], w.terms)
                )
                held |= dict(zip(new, made, strict=True))
            self._kept = dict(list((self._kept | held).items())[-_MOST_KEPT:])
            series = np.array([held[key][: w.terms] for key in keys])
        zero = facts.zero * (w.start == 0)
        noise = np.pi * (1 + np.minimum(facts.centre / w.width, 1e6))
        return series - zero[:, None], noise, zero

    def _transform(self, size: int, w: _Windows) -> Complexes:
        profile = self._profile
        rows = (w.group[:, None] * size + np.arange(size)).ravel()

        def work(part: slice) -> tuple[int, Complexes]:
            own, owner = rows[part], np.arange(*part.indices(len(rows))) // size
            width = w.width[owner]
            cap = np.minimum(width, profile.end[own])
            waves = Waves(DEPTH / 2 / width, np.pi / width, width + np.inf, cap, w.terms)
            sums = np.zeros((owner[-1] - owner[0] + 1, w.terms), complex)
            excess, shift = profile.transforms(own, waves), w.start[owner] / width
            if profile.programs is None:
                counts = profile.mu[own], profile.alpha[own]
                damped.add_rows(excess, *counts, shift, owner - owner[0], sums)
            else:
                np.add.at(sums, owner - owner[0], np.exp(cgf_of(profile.programs, own, excess)))
            return owner[0], sums

        series = np.zeros((len(w.group), w.terms), complex)
        grain = int(np.clip(_AT_ONCE // w.terms // profile.mu.shape[1] ** 0.5, 1, 256))
        for first, sums in in_slices(work, len(rows), grain):
            series[first : first + len(sums)] += sums
        return np.asarray(series / size)

    def _quantiles(self, query: Query, w: _Windows, tail: Floats) -> Floats:
        series, noise, zero = self._series(query.size, w)
        whole, tapers = (1 - zero) * (1 + WRAPPED), _tapers(w.terms)
        parts = in_slices(
            lambda p: damped.roots(series[p], tapers, noise[p], whole[p], tail[p]), len(tail), 256
        )
        y, error, density = np.hstack(parts)
        x = w.start + y * w.width
        error += self._profile.facts(query.size, w.group).atoms_near(x) + WRAPPED * tail
        sure = (y < np.inf) & (density > 0) & (error < 0.01 * np.minimum(tail, 1 - tail))
        return np.array([x, np.where(sure, error / density * w.width, np.inf)])

    def _values(self, query: Query, w: _Windows, x: Floats) -> Floats:
        _, first, owner = np.unique(w.group + 1j * w.width, return_index=True, return_inverse=True)
        distinct = _Windows(w.group[first], w.start[first], w.width[first], w.terms)
        series, noise, zero = self._series(query.size, distinct)
        zero, y = zero[owner], (x - w.start) / w.width
        atoms = self._profile.facts(query.size, w.group).atoms_near(x)
        power = 2 if query.kind == STOP_LOSS else 1
        value, error = damped.read_each(series, _tapers(w.terms), noise, owner, y, power)
        if query.kind == STOP_LOSS:
            # The integral of the cdf tends to a line, from which the premium is its distance.
            mean = self._mean(query.size, w.group)
            line = (1 - zero) * y - (mean - w.start) / w.width
            wrapped = WRAPPED * (line + 2 * (1 - zero) * (1 + WRAPPED))
            value = np.where(mean < np.inf, value - wrapped - line, np.inf)
            error += atoms + WRAPPED * value + 1e-13 * (x + mean) / w.width
            return np.array([value * w.width, np.where(mean < np.inf, error * w.width, 0)])
        below = np.clip(zero + value - WRAPPED * (1 - zero), 0, 1)
        error += atoms + WRAPPED * (1 - below) + 2e-16
        return np.array([below if query.kind == CDF else 1 - below, error])

    def _mean(self, size: int, group: Integers) -> Floats:
        return np.asarray(self.cumulants(1)[0].reshape(-1, size).mean(1)[group])


def _batches(at: Integers, terms: Floats) -> Iterator[Integers]:
    """The points with one number of terms, as many as fit in memory together."""
    for count in np.unique(terms[at])[::-1]:
        alike = at[terms[at] == count]
        yield from np.array_split(alike, 1 + int(len(alike) * count / _IN_MEMORY))


def _unit(query: Query, width: Floats) -> Floats | float:
    return width if query.kind == STOP_LOSS else 1.0


@cache
def _tapers(terms: int) -> Floats:
    """The taper, and how it differs from one that is a quarter shorter."""
    full, short = (taper_at(k * np.arange(terms) / terms, STEEPNESS) for k in (1, 4 / 3))
    return np.array([full, full - short])
