"""A total's probabilities and premiums at a point, by a Fourier series tilted toward that point.

Claims beyond the point count alike, so they are capped a little above it. That gives even a heavy
tail a saddlepoint. Chernoff's bound sets the period, and the terms are doubled until a taper half
as long makes no difference. Atoms on a lattice are inverted apart, without a taper.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from almer._core.complex_math import EPSILON
from almer._core.labelled import Floats, Integers
from almer._core.threads import in_slices
from almer.laws._counts.generating_function import NOTHING, Complexes, run_each
from almer.laws._cumulants import times
from almer.laws._plain import plain
from almer.risk._aggregate.claims import RARE, SLACK, Claims, common_span, spectrum, tilted
from almer.risk._aggregate.count_tree import CountTree, cgf_of
from almer.risk._aggregate.gamma_compound import tapers

# What a result holds. The density of a total that is all atoms is the atom over the span.
BELOW, ABOVE, PREMIUM, DENSITY, ATOM = range(5)

_TILTS = 2 ** np.arange(-1, 17.5, 0.5)
_TILTS = np.r_[-_TILTS[::-1], 0, _TILTS]  # In units of 1 / x.
_DEPTH = 33.0
_LEAST_TERMS, _MOST_TERMS = 128, 2**18
_FEW_CELLS, _MOST_CELLS = 2**14, 2**22
_ROOM = 2**18  # About the number of points to work on at once.

# From the values and the errors that more terms would lessen: which of them are good enough.
Content = Callable[[Integers, Floats, Floats], Any]


class _Window(NamedTuple):
    """How to invert at each point."""

    rows: Integers
    x: Floats
    cap: Floats
    reach: Floats  # Where the claims may be cut off without effect.
    span: Floats  # That of the atoms, or 0 if they have none.
    tilt: Floats
    period: Floats
    alias: Floats  # A bound on the probability that wraps around, or that the cap displaces.
    noise: Floats  # The transform's rounding error, in units of that of one operation.
    atomic: Floats  # Whether there are atoms beyond zero that matter.
    frequency: Floats  # The least to go up to, if the atoms are inverted apart.

    def take(self, which: Any) -> "_Window":
        return _Window(*(array[which] for array in self))


class Inversion:
    """Totals with a row for each set of parameters."""

    def __init__(
        self,
        claims: list[Claims],
        programs: Floats,
        counts: CountTree,
        cumulants: list[Floats],
    ) -> None:
        self._claims, self._programs = claims, programs
        self._numbers, self._bunches = counts.each("_mean"), counts.each("_bunch")
        rows = np.arange(len(programs))
        self.mean, self.variance = cumulants
        least, middle, most, spans, far = (
            self._by_line(rows, partial(_fact, name))
            for name in ("least", "middle", "most", "span", "far")
        )
        self.bottom, self.top = (counts.end(*end) + 0 * rows for end in enumerate((least, most)))
        self._far = far.max(1)
        self.typical = (np.minimum(self._numbers + 1, 1e6) * middle).sum(1)
        self.span = common_span(np.where(spans < np.inf, spans, 0).T) * (spans > 0).all(1)
        self.atomic = all(each.atomic for each in claims)
        zero = self._by_line(rows, lambda claims, own, _: _log_zero(claims, own))
        self._log_zero = np.minimum(run_each(programs, rows, zero + 0j).real, 0)
        self._log_zero[self.bottom > 0] = -np.inf
        self._items = sum(each.items * each.own.shape[1] for each in claims)

    def _by_line(self, rows: Integers, work: Callable[[Claims, Integers, Any], Any]) -> Any:
        """Do some work for each line of these rows, and arrange the results by row and line.

        The work is told the claims, their parameters, and the place in `rows` of each.
        """
        found = []
        for claims in self._claims:
            copies = claims.own.shape[1]
            values = work(claims, claims.own[rows].ravel(), np.arange(len(rows)).repeat(copies))
            found.append(values.reshape(len(rows), copies, *values.shape[1:]))
        return np.stack(found, 2).reshape(len(rows), -1, *found[0].shape[2:])

    def _beyond(self, rows: Integers, cap: Floats) -> Floats:
        """What capping the claims takes off the mean total."""
        lost = self._by_line(
            rows, lambda c, own, at: plain(c.size).band(1, cap[at], np.array(np.inf), *c.take(own))
        )
        return np.asarray(times(self._numbers[rows], lost).sum(1))

    def _cgf(self, rows: Integers, excess: Complexes) -> Complexes:
        return cgf_of(self._programs, rows, excess)

    @np.errstate(all="ignore")
    def cgf(self, rows: Integers, s: Complexes) -> Complexes:
        """K(s) for light-tailed claims, with an s for each row. It is infinite near a pole."""

        def excesses(claims: Claims, own: Integers, at: Integers) -> Complexes:
            end = claims.end[own]
            points = claims.points(own, end, end / 16)
            terms = np.exp(np.log(points.weights) + s[at] * points.places)
            cut_short = (claims.most[own] == np.inf) & (s[at].real * end > 660)
            return np.where(cut_short, np.inf, claims.excess(terms.sum(0), s[at]))[:, None]

        return self._cgf(rows, self._by_line(rows, excesses))[:, 0]

    def _plan(self, rows: Integers, x: Floats) -> _Window:
        span = np.where(self.span[rows] > 1e-12 * x, self.span[rows], 0)
        if self.atomic:
            cap = np.where(span > 0, (np.floor(1.5 * x / span) + 1) * span, 1.5 * x)
        else:
            cap = np.minimum(1.5 * x, self._far[rows])
            span = np.where(span < cap, span, 0)
        tilts = _TILTS / np.maximum(x, span)[:, None]
        s, coarse = tilts + 0j, {}

        def excesses(claims: Claims, own: Integers, at: Integers) -> Complexes:
            points = coarse[claims] = claims.points(own, cap[at], cap[at] / 8)
            logs = np.log(points.weights)
            sums = np.array([np.exp(logs + t * points.places).sum(0) for t in tilts[at].T]).T
            return claims.excess(sums + 0j, s[at])

        excess = self._by_line(rows, excesses)
        excess = np.maximum(excess.real, -1) + 0j
        cgf = self._cgf(rows, excess).real
        shaken = self._cgf(rows, excess - 1e-11 * (1 + excess) * (excess.real > -1)).real
        chance = (1 + excess.real).min(1)
        noise = 4 + np.abs(tilts) * cap[:, None] + np.abs(cgf - shaken) * 1e11 * (1 + 1 / chance)
        exponent = np.where(tilts == 0, 0, np.nan_to_num(cgf, nan=np.inf) - tilts * x[:, None])
        choice, period = _choose(tilts, exponent, np.where(chance > 1e-9, noise, np.inf), span)
        at_choice = np.arange(len(rows)), choice
        tilt = tilts[at_choice]
        reach = self._by_line(rows, lambda c, _, at: c.reach(coarse[c], tilt[at], cap[at])).max(1)

        def atoms(claims: Claims, own: Integers, at: Integers) -> Complexes:
            return tilted(claims.atoms(own, cap[at]), tilt[at]).sum(0)[:, None] - 1 + 0j

        whole = self._cgf(rows, self._by_line(rows, atoms)).real[:, 0]
        share = np.exp(whole - cgf[at_choice]) - np.exp(self._log_zero[rows] - cgf[at_choice])
        atomic = self.atomic | ((share > 1e-14) & (self.span[rows] < cap))
        mean = self._by_line(
            rows, lambda c, own, at: plain(c.size).moment(1, cap[at], *c.take(own))
        )
        clump = self._bunches[rows] * mean
        # Below the mean, a total is made of fewer claims; in a cluster they count as one.
        share = np.minimum(x / (self._numbers[rows] * mean).sum(1), 1)[:, None]
        numbers = np.nan_to_num(self._numbers[rows] * share / np.maximum(self._bunches[rows], 1))
        parts = len(self._claims)
        each = {c: numbers[:, i::parts].ravel() for i, c in enumerate(self._claims)}
        ripple = self._by_line(rows, lambda c, own, at: c.ripple(own, cap[at], each[c]))
        frequency = np.maximum(ripple, np.where(clump > 0, 8 * np.pi / clump, 0)).max(1)
        alias = np.exp(exponent[at_choice] - _DEPTH)
        alias += np.where(cap < 1.5 * x, RARE * self._numbers[rows].sum(1), 0)
        return _Window(
            rows, x, cap, reach, span, tilt, period, alias, noise[at_choice], atomic, frequency
        )

    def _echo(self, w: _Window) -> Floats:
        """The frequency past which atoms that are left in cannot revive the transform."""
        found = np.full(len(w.rows), np.inf)

        def rest(claims: Claims, own: Integers, at: Integers) -> Floats:
            """The tilted claim's transform less 1, and the part of it that atoms can cancel."""
            points, atoms = (
                claims.points(own, w.cap[at], w.cap[at] / 8),
                claims.atoms(own, w.cap[at]),
            )
            whole = claims.excess(tilted(points, w.tilt[at]).sum(0) + 0j, w.tilt[at] + 0j).real
            fading = (tilted(atoms, np.minimum(w.tilt[at], 0)) * (atoms.places > 0)).sum(0)
            return np.column_stack([whole, fading])

        whole, fading = np.moveaxis(self._by_line(w.rows, rest), -1, 0)
        peak = self._cgf(w.rows, whole[..., None] + 0j).real[:, 0]
        scans = [[c.last_echo(own) for c in self._claims for own in c.own[row]] for row in w.rows]
        for ratio in scans[0][0]:
            echo = self._cgf(w.rows, (whole - (1 - ratio) * fading)[..., None] + 0j).real[:, 0]
            last = [2 * max(scan[ratio] for scan in row) for row in scans]
            found = np.where(echo - peak < -16, np.minimum(found, last), found)
        return found

    def _atoms(self, w: _Window, cells: int) -> Complexes:
        """K(s) for the event that every claim is an atom, up to half its period."""

        def excesses(claims: Claims, own: Integers, at: Integers) -> Complexes:
            return spectrum(claims.atoms(own, w.cap[at]), w.tilt[at], w.span[at], cells, True) - 1

        return self._cgf(w.rows, self._by_line(w.rows, excesses))

    def _series(self, w: _Window, terms: int, cells: int) -> tuple[Floats, Floats, Floats]:
        """The sums, their error from stopping at this many terms, and that from rounding.

        With any `cells`, the atoms are inverted apart on a lattice of that many.
        """
        sums, stopped, rounded = np.zeros((3, 5, len(w.rows)))
        k = np.arange(terms + 1)
        apart: Complexes = self._log_zero[w.rows, None] + 0j
        if cells:
            atoms = self._atoms(w, cells)
            halves = np.r_[1, np.full(cells // 2 - 1, 2.0), 1]
            for i, parts in enumerate(_terms(w, atoms, -np.inf, w.span)):
                sums[i + 1], rounded[i + 1] = parts[0].real @ halves, parts[1] @ halves
            sums[ATOM], rounded[ATOM] = sums[DENSITY] * w.span, rounded[DENSITY] * w.span
            if self.atomic:
                return sums, stopped, rounded
            sums[DENSITY] = rounded[DENSITY] = 0
            mirrored = k % cells > cells // 2
            apart = atoms[:, np.where(mirrored, -k % cells, k % cells)]
            apart = np.where(mirrored, apart.conj(), apart)
        s, step = _frequencies(w, terms + 1), w.period / (2 * terms)

        def excesses(claims: Claims, own: Integers, at: Integers) -> Complexes:
            points = claims.points(own, w.reach[at], step[at])
            return claims.excess(spectrum(points, w.tilt[at], step[at], 2 * terms, False), s[at])

        whole = self._cgf(w.rows, self._by_line(w.rows, excesses))
        taper, change = 2 * np.pad(tapers(terms), ((0, 0), (0, 1)))
        taper[0] /= 2
        span = w.span * self.atomic
        for i, parts in enumerate(_terms(w, whole, apart, span)):
            sums[i + 1] += parts[0].real @ taper
            stopped[i + 1] = np.abs(parts[0] @ change)
            rounded[i + 1] += parts[1] @ taper
        if not cells:  # The atom at zero was taken out, and counts toward the cdf.
            zero = np.exp(self._log_zero[w.rows]) * (w.tilt < 0)
            sums[ABOVE], sums[PREMIUM] = sums[ABOVE] - zero, sums[PREMIUM] + zero * w.x
            sums[ATOM] = sums[DENSITY] * span
        return sums, stopped, rounded

    def _finish(self, w: _Window, sums: Floats, offset: Floats) -> Floats:
        """A negative tilt gives minus the cdf, and the premium for falling short."""
        tail, upper = sums[ABOVE], w.tilt > 0
        sums[ATOM] *= np.abs(np.rint(w.x / w.span) * w.span - w.x) <= SLACK * w.x
        below, above = np.where(upper, 1 - tail, -tail), np.where(upper, tail, 1 + tail)
        return np.maximum(
            [below.clip(max=1), above.clip(max=1), sums[PREMIUM] + offset, *sums[3:]], 0
        )

    def _inside(
        self, rows: Integers, x: Floats, premium: bool, content: Content
    ) -> tuple[Floats, Floats]:
        w = self._plan(rows, x)
        offset = np.where(
            w.tilt < 0, self.mean[rows] - x, self._beyond(rows, w.cap) if premium else 0
        )
        needed = np.where(
            (w.span > 0) & w.atomic.astype(bool), _doubled(w.period / w.span, 2), np.inf
        )
        cells = np.where(needed <= (_FEW_CELLS if self.atomic else _MOST_CELLS), needed, 0)
        frequency = np.maximum(w.frequency, 300 / x * (self._log_zero[rows] > -50))
        if (loose := w.atomic.astype(bool) & (cells == 0)).any():
            frequency[loose] = np.maximum(frequency[loose], self._echo(w.take(loose)))
        w = w._replace(period=np.where(cells > 0, cells * w.span, w.period))
        terms = np.minimum(_doubled(frequency * w.period / (2 * np.pi), _LEAST_TERMS), _MOST_TERMS)
        values, errors = np.zeros((2, 5, len(rows)))
        waiting = np.isfinite(w.period)
        errors[:, ~waiting] = np.inf
        while waiting.any():
            # Past this many terms, the whole lattice is the cheaper.
            late = (cells == 0) & (needed <= np.minimum(32 * terms, _MOST_CELLS))
            w = w._replace(period=np.where(late, needed * w.span, w.period))
            cells = np.where(late, needed, cells)
            terms = np.where((cells > 0) & self.atomic, 0, terms)
            for part in self._batches(w, terms, cells, waiting):
                own = w.take(part)
                sums, stopped, rounded = self._series(own, int(terms[part[0]]), int(cells[part[0]]))
                rounded += own.alias * np.array(
                    np.broadcast_arrays(0, 1, own.period + own.x, 100 / own.period, 1)
                )
                rounded[PREMIUM] += np.where(own.tilt < 0, 1e-13 * (own.x + self.mean[own.rows]), 0)
                stopped[BELOW], rounded[BELOW] = stopped[ABOVE], rounded[ABOVE]
                values[:, part], errors[:, part] = (
                    self._finish(own, sums, offset[part]),
                    stopped + rounded,
                )
                done = content(part, values[:, part], stopped * (stopped > rounded))
                waiting[part] = ~done & (terms[part] > 0) & (terms[part] < _MOST_TERMS)
            terms = np.minimum(terms * np.where(terms < 4096, 2, 4), _MOST_TERMS)
        return values, np.nan_to_num(errors, nan=np.inf)

    def _batches(
        self, w: _Window, terms: Floats, cells: Floats, waiting: Any
    ) -> Iterator[Integers]:
        """The waiting points, in groups that are inverted alike and fit in memory together."""
        lines = self._numbers.shape[1]
        for pair in set(zip(terms[waiting], cells[waiting], strict=True)):
            alike = np.flatnonzero(waiting & (terms == pair[0]) & (cells == pair[1]))
            panels = 2 * pair[0] * (w.reach / w.period)[alike].max()
            size = self._items + lines * (8 * panels + 2 * pair[0] + pair[1])
            yield from np.array_split(alike, min(len(alike), 1 + int(len(alike) * size / _ROOM)))

    def at(
        self, rows: Integers, x: Floats, premium: bool, content: Content
    ) -> tuple[Floats, Floats]:
        """The five kinds of result at each point, and their absolute errors."""
        values, errors = np.zeros((2, 5, len(rows)))
        log_zero, bottom = self._log_zero[rows], self.bottom[rows] * (1 - SLACK)
        over = (x >= self.top[rows] * (1 - SLACK)) & (x > 0) | (self.top[rows] == 0) & (x == 0)
        under = x < bottom
        inside = (x > 0) & ~under & ~over
        values[BELOW] = np.where(under, 0, np.where(over, 1, np.exp(log_zero)))
        values[ABOVE] = np.where(under, 1, np.where(over, 0, 0 - np.expm1(log_zero)))
        values[PREMIUM] = np.where(over, 0, self.mean[rows] - np.where(over, 0, x))
        places = np.flatnonzero(inside)

        def work(part: slice) -> None:
            own = places[part]
            with np.errstate(all="ignore"):
                values[:, own], errors[:, own] = self._inside(
                    rows[own], x[own], premium, lambda i, *found: content(own[i], *found)
                )

        in_slices(work, len(places), 1 + min(_ROOM // 2 // self._items, 100))
        return values, errors


def _choose(
    tilts: Floats, exponent: Floats, noise: Floats, span: Floats
) -> tuple[Integers, Floats]:
    """Of the tilts that lose few digits, the one with the shortest period; and that period."""
    gaps = tilts[:, None, :] - tilts[:, :, None]
    lengths = (exponent[:, None, :] - exponent[:, :, None] + _DEPTH) / np.abs(gaps)
    usable = (noise < np.inf) | (tilts == 0)
    same_side = (tilts[:, None, :] * tilts[:, :, None] >= 0) & usable[:, None, :]
    lengths = np.where(same_side & (exponent < np.inf)[:, None, :], lengths, np.inf)
    period = np.maximum(*(np.where(side, lengths, np.inf).min(2) for side in (gaps > 0, gaps < 0)))
    period = np.maximum(period, 1 / np.abs(tilts))
    allowed = (period < np.inf) & (np.abs(tilts) * span[:, None] < 200)
    loss = np.where(allowed, np.nan_to_num(exponent + np.log(noise), nan=np.inf), np.inf)
    # With few claims, the bound that the loss rests on is far above the probability itself.
    choice = np.where(loss <= loss.min(1, keepdims=True) + 5, period, np.inf).argmin(1)
    picked = np.arange(len(choice)), choice
    return choice, np.where(loss[picked] < 1e300, period[picked], np.inf)


def _frequencies(w: _Window, count: int) -> Complexes:
    return np.asarray(w.tilt[:, None] + 2j * np.pi * np.arange(count) / w.period[:, None])


def _terms(w: _Window, cgf: Complexes, less: Any, span: Floats) -> Iterator[tuple[Any, Floats]]:
    """The terms for the tail, the premium and the density, each with its rounding error.

    They invert exp(cgf) - exp(less). On a lattice, sums take the place of integrals.
    """
    s, d = _frequencies(w, cgf.shape[1]), span[:, None]
    x = w.x[:, None]
    start = np.where(d > 0, np.floor(x / d * (1 + SLACK)) * d, x)
    first, second = (np.exp(k - s * start) / w.period[:, None] for k in (cgf, less))
    size = (np.abs(first) + np.abs(second)) * 4 * EPSILON * (w.noise[:, None] + np.abs(s) * x)
    tail = np.where(d > 0, d / np.expm1(s * d), 1 / s)
    for factor in (tail, tail * (tail * np.exp(s * d) - (x - start)), 1.0):
        yield (first - second) * factor, size * np.abs(factor)


def _doubled(needed: Floats, least: int) -> Floats:
    return np.asarray(2 ** np.ceil(np.log2(np.maximum(needed, least))))


def _fact(name: str, claims: Claims, own: Integers, _: object) -> Any:
    return getattr(claims, name)[own]


def _log_zero(claims: Claims, own: Integers) -> Floats:
    zero, p = np.zeros(()), claims.take(own)
    below, above = plain(claims.size).cdf(zero, *p), plain(claims.size).sf(zero, *p)
    return np.maximum(np.where(below < above, np.log(below), np.log1p(-above)), NOTHING.real)
