"""Ruin when the surplus is looked at only now and then, such as at year ends.

The chance of surviving n checks is that of surviving n - 1, convolved with a period's result and
cut off below zero. In a tilted Fourier series the convolution is a product, and the cut is a
product with a square wave. Amounts are in a batch's units, and time is counted in checks.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from almer._core.labelled import Floats
from almer._core.threads import in_slices
from almer.laws._counts.generating_function import Complexes
from almer.risk._ruin.bunching import revival_each
from almer.risk._ruin.events import Batch
from almer.risk._ruin.transform import transform_each
from almer.risk._taper import taper_at

_TILTS = 2 ** np.arange(-2, 26, 1 / 3)
_TILTS = np.r_[-_TILTS[::-1], _TILTS]  # In units of 1 / the highest surplus.
_LEAST_TERMS, _MOST_TERMS = 64, 2**18
_ROOM = 2**16


class Walks(NamedTuple):
    """For each case of a batch. The premium and the profit are for one event."""

    reserve: Floats
    checks: Floats
    events: Floats
    premium: Floats
    profit: Floats
    negligible: Floats


class _Series:
    def __init__(self, batch: Batch, walks: Walks, aim: float) -> None:
        self._batch, self._walks, self._aim = batch, walks, aim
        self._cap = 2 * (walks.reserve + walks.checks * walks.events * walks.premium)
        self.tilt, self.period, self._alias = np.empty((3, len(self._cap)))

    def _exponent(self, at: Any, z: Complexes) -> Complexes:
        """The log of E exp(z · a period's gain)."""
        b, w = self._batch, self._walks
        (whole, short), lost = transform_each(
            b.events, b.laws[at], b.counts[at], self._cap[at], b.limit[at], z
        )
        premium, profit = w.premium[at, None], (w.profit[at] + lost + b.beyond[at])[:, None]
        small = np.abs(profit) + lost[:, None] + np.abs(short) < premium + np.abs(whole)
        return np.asarray(w.events[at, None] * z * np.where(small, profit + short, premium - whole))

    def plan(self, at: Any) -> Floats:
        """Choose the tilt and the period by Chernoff's bounds; return the bound on ruin."""
        w, each = self._walks, np.arange(len(self._cap[at]))
        tilts, u = 2 * _TILTS / self._cap[at, None], w.reserve[at]
        one = self._exponent(at, tilts + 0j).real
        one = np.where(np.isfinite(one), one, np.inf)
        most = np.maximum(
            np.maximum(one, w.checks[at, None] * one), np.where(tilts > 0, 0, -np.inf)
        )
        sizes = most + tilts * u[:, None]
        least = sizes.min(1).clip(max=0)
        # A negative tilt gives ruin as a tail. A positive one gives survival, with fewer terms.
        allowed = sizes <= np.where(least < -10, least + 5, 6)[:, None]
        choice = len(_TILTS) - 1 - allowed[:, ::-1].argmax(1)
        tilt, size = tilts[each, choice], sizes[each, choice]
        depth = 7 - np.log(self._aim) + np.where(tilt > 0, size - least.clip(max=-5), 5)
        gaps, own = tilts - tilt[:, None], most[each, choice][:, None]
        same_side = tilts * tilt[:, None] > 0
        lengths = (np.where(tilts > 0, one, most) - own.clip(max=0) + depth[:, None]) / gaps
        left = np.where(same_side & (gaps > 0), lengths, np.inf).min(1)
        left = np.minimum(left, np.where(tilt < 0, (own[:, 0] - depth) / tilt, np.inf))
        left = np.minimum(left, np.where(tilt > 0, 1.5 * (w.events * w.premium)[at], np.inf))
        lengths = (most - own + depth[:, None]) / -gaps
        right = np.where(tilt > 0, depth / tilt, np.where(gaps < 0, lengths, np.inf).min(1))
        self.tilt[at], self.period[at] = tilt, 2 * np.maximum(left, right + u)
        self._alias[at] = 2 * np.exp(size - depth)
        return np.asarray(np.exp(least))

    def summed(self, at: Any, terms: int, bare: Any) -> tuple[Complexes, Floats, Any]:
        """Ruin with its conjugate series, the error that more terms leave, and where none is due.

        Where `bare`, a transform that has died away is summed without a taper.
        """
        w, tilt, period = self._walks, self.tilt[at, None], self.period[at, None]
        z: Any = tilt + 2j * np.pi * np.arange(terms) / period
        exponent = self._exponent(at, z)
        dead = bare & (exponent.real[:, -terms // 8 :].max(1) < exponent.real[:, 0] - 32)
        step = np.exp(exponent) * np.where(
            dead[:, None], 1, taper_at(np.arange(terms) / terms, 12.0)
        )
        alive, checks = step / z, w.checks[at]
        for check in range(1, int(checks.max())):
            on = checks > check
            cut = fft.rfft(fft.irfft(alive[on], 4 * terms) * _square_wave(terms))[:, :terms]
            alive[on] = (cut + (tilt[on] < 0) / z[on]) * step[on]
        parts = alive * np.exp(z * w.reserve[at, None]) * 2 / period
        parts[:, 0] /= 2
        noise = 4e-16 * (4 + np.abs(exponent[:, 0]) + np.abs(tilt[:, 0]) * w.reserve[at]) * checks
        error = noise * np.abs(parts).sum(1) + self._alias[at]
        return (tilt[:, 0] > 0) - parts.sum(1), error, dead

    def revival(
        self, at: Any, terms: int, bare: Any, ruin: Floats, enough: Floats
    ) -> tuple[Floats, Floats]:
        """The terms that it takes to test the first ripple which these miss, and its height."""
        b, w, scale = self._batch, self._walks, self.period[at] / (2 * np.pi)
        mean = np.minimum(w.premium - w.profit, self._cap)[at]
        height = 2 * ruin * (np.abs(self.tilt[at]) + 1 / (mean * np.sqrt(1 + w.events[at])))
        cap, seen = np.minimum(self._cap, b.limit)[at], terms * np.where(bare, 2, 0.8) / scale
        cases = np.c_[cap, w.events[at], (-self.tilt[at]).clip(0), seen, ~bare, height / enough]
        frequency, hidden = revival_each(b.events, b.laws[at], b.counts[at], cases)
        return 3 * scale * frequency, hidden * enough


@np.errstate(all="ignore")
def at_checks(batch: Batch, walks: Walks, aim: float) -> Floats:
    """The probabilities of ruin and their errors."""
    series, count = _Series(batch, walks, aim), len(walks.reserve)
    plan = np.errstate(all="ignore")(series.plan)
    bound = np.concatenate(in_slices(plan, count, 200))
    waiting = (bound > np.maximum(walks.negligible, 1e-300)) & (series.period < np.inf)
    values, errors, stopped = bound / 2 + 0j, bound / 2, np.full(count, np.inf)
    least, hidden, terms = np.zeros(count), np.zeros(count), _LEAST_TERMS

    @np.errstate(all="ignore")
    def refine(at: Any) -> None:
        found, rest, dead = series.summed(at, terms, least[at] == 0)
        stopped[at] = np.where(dead, 0, np.abs(found - values[at]) if terms > _LEAST_TERMS else 1)
        values[at], errors[at] = found, rest + stopped[at]
        eased = aim * np.clip(terms / 4096, 1, 30) if aim < 1e-6 else aim
        enough = np.maximum(np.maximum(eased * found.real, walks.negligible[at]), rest)
        calm = (stopped[at] <= enough) & (terms >= least[at])
        at, ruin = at[calm], np.abs(found.real[calm])
        least[at], hidden[at] = series.revival(at, terms, dead[calm], ruin, enough[calm])
        waiting[at] = (least[at] > terms) & (least[at] <= _MOST_TERMS)

    while waiting.any() and terms <= _MOST_TERMS:
        places = np.flatnonzero(waiting)
        in_slices(lambda part, p=places: refine(p[part]), len(places), 1 + _ROOM // terms)  # type: ignore[misc]
        terms *= 2
    return np.array([values.real, errors + hidden])


@cache
def _square_wave(terms: int) -> Floats:
    """1 over the first half of a period and 0 over the second, with all the terms that count."""
    k = np.arange(1, 2 * terms)
    return np.asarray(fft.irfft(np.r_[0.5, k % 2 / (1j * np.pi * k)], 4 * terms) * 4 * terms)
