"""Any law of claim sizes as weighted points, and the transform of such points."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from almer._core.labelled import Floats, Integers, Layout
from almer._core.quadrature import on_panels
from almer.laws import SizeLaw
from almer.laws._counts.generating_function import Complexes
from almer.laws._plain import plain
from almer.laws._sizes.outline import Outline

SLACK = 1e-13  # An amount this close to a multiple of the span, relatively, is that multiple.
RARE = 1e-30  # Heavy tails are cut at this probability, which leaves more room for a tilt.

_HALVINGS = np.r_[0, 0.5 ** np.arange(44)]
_POWERS = 16
_BLURRED, _TURNS = 25, 6
_SCAN = 2**20
_RATIOS = np.array([0.3, 0.6, 0.9, 0.99])


class Points(NamedTuple):
    """Places and weights, with a column for each claim."""

    places: Floats
    weights: Floats


class Claims:
    """The claims of one stretch. Methods take `own`: which of the law's sets of parameters to use.

    The transform of a claim capped at c is 1 + s ∫ exp(sx) sf(x) dx over (0, c). For a law that is
    all atoms it is summed over those instead.
    """

    def __init__(self, size: SizeLaw, wide: Layout, rows: int) -> None:
        self.size, self._arguments = size, plain(size).flat()
        self.own: Integers = (
            wide.flat(plain(size).layout.index()).astype(np.int64).reshape(rows, -1)
        )
        self._outline = outline = plain(size).outline(*self._arguments)
        self._values = np.where(outline.masses > 0, outline.values, 0.0)
        self.atomic = is_atomic(size, outline, self._arguments)
        self._scans: dict[int, Floats] = {}
        self.span = common_span(self._values)
        self.least, self.middle, self.most = map(self._isf, (1.0, 0.5, 0.0))
        self.far = self.most + np.inf if plain(size).is_light() else self._isf(RARE)
        self.items = len(outline.values) if self.atomic else 8 * (len(outline.knots) + 64)

    def _isf(self, q: float) -> Floats:
        return plain(self.size).quantile(np.array(1 - q), np.array(q), *self._arguments)

    def take(self, own: Integers) -> list[Floats]:
        return [array[own] for array in self._arguments]

    def atoms(self, own: Integers, cap: Floats) -> Points:
        """The atoms. Those beyond the cap are moved to it if the law is `atomic`, else left out."""
        values, masses = self._values[:, own], self._outline.masses[:, own]
        return Points(np.minimum(values, cap), masses if self.atomic else masses * (values < cap))

    def points(self, own: Integers, cap: Floats, step: Floats) -> Points:
        """Points for the transform, on panels no wider than `step`."""
        if self.atomic:
            return self.atoms(own, cap)
        end = np.minimum(cap, self.most[own])
        cells = np.arange(1, math.ceil((end / step).max()))
        edges = [np.outer(cells, step), np.outer(_HALVINGS, end), self._outline.knots[:, own]]
        x, weights = on_panels(np.sort(np.minimum(np.concatenate(edges), end), axis=0))
        return Points(x, weights * plain(self.size).sf(x, *self.take(own)))

    def excess(self, sums: Complexes, s: Complexes) -> Complexes:
        """The transform less 1, from the sums of weight · exp(s · place) over the `points`."""
        return sums - 1 if self.atomic else s * sums

    def reach(self, points: Points, tilt: Floats, cap: Floats) -> Floats:
        """A cap beyond which the tilted claims no longer matter."""
        if self.atomic:
            return cap
        felt = np.log(points.weights * np.abs(tilt)) + tilt * points.places > -55
        return np.asarray(np.minimum(cap, 1.5 * (points.places * felt).max(0) + 1e-12 * cap))

    def ripple(self, own: Integers, cap: Floats, number: Floats) -> Floats:
        """What the function `ripple` gives for this `number` of the claims."""
        values, masses = self.atoms(own, cap)

        def blur(low: Floats, high: Floats) -> Floats:
            atoms = ((values > low) & (values <= high)) * masses
            return np.asarray(
                number * (plain(self.size).between(low, high, *self.take(own)) - atoms.sum(0))
            )

        humps = self._outline.places[:, own], self._outline.widths[:, own]
        return ripple(Outline(values, values, masses, *humps), cap, blur)

    @cached_property
    def end(self) -> Floats:
        """Where the survival function ends, or passes out of the range of floats."""
        return self._isf(1e-300)

    def last_echo(self, own: int) -> dict[float, float]:
        """For some ratios, the highest frequency at which the atoms' transform is that large.

        The atoms at zero are left out, and so is their own lattice if it is finer than the scan.
        """
        if own not in self._scans:
            values, masses = self._values[:, own], self._outline.masses[:, own]
            values, masses = values[values > 0], masses[values > 0]
            self._scans[own] = np.zeros(len(_RATIOS))
            if len(values):
                step = (
                    np.quantile(values, 0.5, weights=masses, method="inverted_cdf")
                    * math.pi
                    / 2**14
                )
                bins = np.rint(values / step % _SCAN).astype(np.int64) % _SCAN
                sizes = np.abs(fft.rfft(np.bincount(bins, masses / masses.sum(), _SCAN)))
                last = [np.flatnonzero(sizes[: _SCAN // 8] >= 0.95 * r)[-1] + 1 for r in _RATIOS]
                self._scans[own] = 2 * np.pi * np.array(last) / (_SCAN * step)
        return dict(zip(_RATIOS, self._scans[own], strict=True))


def ripple(outline: Outline, cap: Floats, blur: Callable[[Floats, Floats], Floats]) -> Floats:
    """The frequency to go up to, lest bunched claims revive a transform that seemed dead.

    That cannot happen if many claims fall out of step with the bunch. `blur` gives the number
    of claims between two amounts that are not atoms.
    """
    found = np.zeros(len(cap))
    for place, width in zip(outline.places, outline.widths, strict=True):
        bunched = (width > 0) & (width < 1.2 * place) & (place < cap)
        if bunched.any():
            kept = 1 / np.hypot(1, 2 * np.pi * width / (place + 2 * width))
            bunched &= blur(place, place + 2 * width) * (1 - kept) < _BLURRED
            # Claims of about half its size are out of step too. If they bunch, that has its turn.
            bunched &= blur((place + width) / 4, 0.75 * place) < _BLURRED
            found = np.maximum(found, np.where(bunched, 3 / width, 0))
    if len(outline.values):
        weights = outline.masses * (outline.values > 0)
        heaviest = np.take_along_axis(outline.values, weights.argmax(0)[None], 0)[0]
        felt, blurred = weights.max(0) > 1e-12, np.zeros(len(cap))
        for turn in range(_TURNS):
            if felt.any():
                blurred += blur((turn + 0.25) * heaviest, (turn + 0.75) * heaviest)
                felt &= blurred < _BLURRED
        found = np.maximum(found, np.where(felt, 8 * np.pi / heaviest, 0))
    return found


def is_atomic(size: SizeLaw, outline: Outline, arguments: list[Floats]) -> bool:
    """Whether the law has nothing but atoms, for all its parameters."""
    whole = outline.masses.sum(0) > 1 - 1e-15 * (4 + len(outline.masses) ** 0.5)
    return bool(whole.all() and (plain(size).pdf(outline.knots, *arguments) == 0).all())


def common_span(values: Floats) -> Floats:
    """For each column, the largest amount of which all are multiples.

    It is infinite if all are zero, and 0 if there is none above a billionth of the largest.
    """
    largest = values.max(0, initial=0)
    span = np.where(largest > 0, largest, np.inf)
    while True:
        units = values / np.where(span > 0, span, np.inf)
        off = np.abs(units - np.rint(units)) > SLACK * units
        if not off.any():
            return span
        for column in np.flatnonzero(off.any(0)):
            ratio = values[off[:, column].argmax(), column] / span[column]
            finer = span[column] / _denominator(ratio)
            span[column] = finer if finer > 1e-9 * largest[column] else 0


def _denominator(ratio: float) -> float:
    """The least whole number that makes this a whole number but for rounding, by Euclid."""
    before, now, rest = 0, 1, ratio % 1
    while now < 1e9 and abs(now * ratio - round(now * ratio)) > SLACK / 2 * now * ratio:
        whole, rest = divmod(1 / rest, 1)
        before, now = now, int(whole) * now + before
    return now


def tilted(points: Points, tilt: Floats) -> Floats:
    return np.asarray(np.exp(np.log(points.weights) + tilt * points.places))


def spectrum(points: Points, tilt: Floats, step: Floats, cells: int, exact: bool) -> Complexes:
    """Σ weight · exp(s · place) at s = tilt + 2πik / (cells · step), with a row for each claim.

    k runs up to cells / 2. Unless the places are `exact` multiples of the step, their offsets enter
    by Taylor's series, with an FFT for each power.
    """
    position, weights = points.places / step, tilted(points, tilt)
    nearest, columns = np.rint(position), position.shape[1]
    bins = ((nearest % cells).astype(np.int64) + cells * np.arange(columns)).ravel()
    total, factor = np.zeros((columns, cells // 2 + 1), complex), np.ones(cells // 2 + 1, complex)
    turn, offset = -2j * np.pi * np.arange(cells // 2 + 1) / cells, position - nearest
    for power in range(1 if exact else _POWERS):
        binned = np.bincount(bins, weights.ravel(), cells * columns).reshape(columns, cells)
        total += factor * fft.rfft(binned)
        weights *= offset
        factor *= turn / (power + 1)
    return total.conj()
