"""Ruin within a horizon for claims that are multiples of one amount, by sums of positive terms.

Amounts are counted in that amount, and time in expected events that cost something.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from almer._core.jit import entry, lean
from almer._core.labelled import Floats, Integers
from almer.laws import CountLaw
from almer.laws._plain import plain
from almer.risk._aggregate.claims import SLACK, common_span
from almer.risk._ruin.events import EventClaims

_NOTHING = 1e-130
_MOST_POINTS, _ROUNDED_POINTS = 4_000_000, 2_000_000


class Lattice(NamedTuple):
    """What an event may cost, given that it costs something, which has the `chance`."""

    span: float
    chance: float
    values: Integers
    masses: Floats

    def spread(self) -> float:
        return math.sqrt(self.masses @ (self.values - self.masses @ self.values) ** 2)


def lattice_of(
    claims: EventClaims, row: int, limit: float, top: float, side: int
) -> Lattice | None:
    """An event's lattice, if it is not too fine. All amounts above `top` are taken as one.

    With a `side` of -1 or 1, the amounts are rounded down or up to a fine lattice.
    """
    assert claims.atoms is not None
    values, masses = (array[:, claims.laws[row]] for array in claims.atoms)
    values = np.minimum(values, min(limit, claims.limit[row]))[masses > 0]
    span = top / _ROUNDED_POINTS if side else float(common_span(values[values < 2 * top, None])[0])
    span = span if span < math.inf else 1.5 * top
    if not top < _MOST_POINTS * span:
        return None
    end = int(top / span * (1 + SLACK)) + 1
    units = [np.rint, np.ceil, np.floor][side](values / span)
    pmf: Floats = np.bincount(np.minimum(units, end).astype(np.int64), masses[masses > 0])
    if (law := claims.multiplicity) is not None:
        arguments = [array[claims.counts[[row]]] for array in plain(law).flat()]
        if (together := _together(pmf, end, law, arguments)) is None:
            return None
        pmf = together
    costs = np.flatnonzero(pmf[1:] > _NOTHING) + 1
    chance = float(pmf[costs].sum())
    return Lattice(span, chance, costs, pmf[costs] / chance)


def _together(claim: Floats, end: int, law: CountLaw, arguments: list[Floats]) -> Floats | None:
    """The law of an event's claims, capped at `end`; or None if that would take too long."""
    total, power, work = np.zeros(end + 1), np.ones(1), 0
    for n in range(_MOST_POINTS):
        with np.errstate(divide="ignore"):
            if n % 256 == 0:
                numbers = n + np.arange(256.0)
                masses = np.exp(plain(law).log_mass(numbers, *arguments))
                tails = plain(law).tail(numbers, True, *arguments)
        total[: len(power)] += masses[n % 256] * power
        if tails[n % 256] < _NOTHING or power[:end].sum() < 1e-18:
            total[end] += tails[n % 256]
            return total
        if (work := work + len(power) * len(claim) + 10_000) > 2e9:
            break
        power = np.convolve(power, claim)
        if len(power) > end:
            power = np.r_[power[:end], power[end:].sum()]
    return None


def work_of(lattice: Lattice, reserve: float, events: float, premium: float) -> float:
    """About how many operations `probability` takes."""
    top = reserve + premium * events
    steps = min(events + 12 * math.sqrt(events) + 15, top / lattice.values[0] + 1)
    band = min(top, 30 * lattice.spread() * math.sqrt(steps)) + 1
    window = min(premium * events, 14 * premium * math.sqrt(steps) + 30)
    return steps * (band * (len(lattice.values) + 10) + 10 * window)


@lean
def _add_claim(
    power: Floats, spare: Floats, low: int, high: int, values: Integers, masses: Floats
) -> tuple[int, int, float]:
    """Convolve a band with a claim, in place. Return the new band, and what fell off the end."""
    top, over = len(power) - 1, 0.0
    first, last = low + values[0], min(high + values[-1], top)
    for k in range(first, last + 1):
        spare[k] = 0
    for i in range(len(values)):
        fits = min(high, top - values[i])
        source, target = power[low : max(fits + 1, low)], spare[low + values[i] :]
        for k in range(len(source)):
            target[k] += masses[i] * source[k]
        for k in range(max(fits + 1, low), high + 1):
            over += masses[i] * power[k]
    while first <= last and spare[first] < _NOTHING:
        first += 1
    while first <= last and spare[last] < _NOTHING:
        last -= 1
    for k in range(first, last + 1):
        power[k] = spare[k]
    return first, last, over


@entry
def _seal(values: Integers, masses: Floats, reserve: float, events: float, premium: float) -> float:
    """Seal's formula, summed over the number of events n.

    Either the surplus ends below zero, or it passes zero for a last time, when the claims stand
    at some whole k. It then survives the time t that is left with the chance E(ct - S)⁺ / ct.
    """
    top = int(reserve + premium * events)
    first, rest = int(reserve) + 1, reserve + premium * events - top
    count = max(top - first + 1, 0)
    power, spare = np.zeros(top + 1), np.zeros(top + 1)
    passes, survives = np.zeros(count), np.zeros(count)
    until, left = (
        (first - reserve + np.arange(count)) / premium,
        (rest + np.arange(count)) / premium,
    )
    log_until, log_left = np.log(until), np.log(np.maximum(left, 1e-300))
    power[0], low, high, over, below, n = 1.0, 0, 0, 0.0, 0.0, 0
    while True:
        log_factorial = math.lgamma(n + 1.0)
        weight = math.exp(n * math.log(events) - events - log_factorial)
        below += weight * over
        if n > events + 1 and weight <= 1e-18 * max(below, _NOTHING):
            break
        for k in range(max(low, first), high + 1):
            if power[k] > 0:
                j = k - first
                passes[j] += power[k] * math.exp(n * log_until[j] - until[j] - log_factorial)
        if low <= high:
            reach, mass, shortfall = 9 * math.sqrt(n + 1.0), 0.0, 0.0
            start = max(low, int(premium * (n - reach)) - 1)
            for j in range(low, min(count, int(premium * (n + reach + 40)) + 1)):
                shortfall += mass
                mass += power[j] if j <= high else 0.0
                if j >= start and left[j] > 0:
                    chance = math.exp(n * log_left[j] - left[j] - log_factorial)
                    survives[j] += chance * (shortfall + rest * mass) / (rest + j)
            low, high, lost = _add_claim(power, spare, low, high, values, masses)
            over += lost
        n += 1
    for j in range(count):
        below += passes[count - 1 - j] * (survives[j] if left[j] > 0 else 1.0)
    return below


def probability(
    lattice: Lattice, reserve: float, events: float, premium: float
) -> tuple[float, float]:
    """Ruin within so many expected events, and its error."""
    value = _seal(lattice.values, lattice.masses, reserve, events, premium)
    return value, 1e-15 * (10 + events * math.log1p(events)) * value


def density(lattice: Lattice, reserve: float, events: float, premium: float) -> tuple[float, float]:
    """The derivative of that from the right. It jumps where the highest surplus is whole."""
    top = reserve + premium * events
    room = (math.floor(top + 1e-7) + 1 - top) / premium
    step = min(room / 3, 1e-3 * min(1, events))
    found = [probability(lattice, reserve, events + k * step, premium) for k in range(4)]
    first, second, third = (np.diff([value for value, _ in found], n)[0] for n in (1, 2, 3))
    return (first - second / 2 + third / 3) / step, (abs(third) / 10 + found[0][1]) / step


@entry
def _panjer(values: Integers, masses: Floats, events: float, top: int) -> Floats:
    """A period's total, until it is negligible. If its mean is past `top`, only up to there."""
    mean = events * (values * masses).sum()
    found, log_scale, peak, k, last_felt = np.zeros(1024), -events, 1.0, 0, 0
    found[0] = 1
    while k < top if mean > top else k < mean or k - last_felt <= values[-1]:
        k += 1
        if k == len(found):
            found = np.concatenate((found, np.zeros(k)))
        for i in range(len(values)):
            if values[i] > k:
                break
            found[k] += values[i] * masses[i] * found[k - values[i]]
        found[k] *= events / k
        peak = max(peak, found[k])
        last_felt = k if found[k] > _NOTHING * peak else last_felt
        if peak > 1e100:
            log_scale += math.log(peak)
            found[: k + 1] /= peak
            peak = 1.0
    return np.exp(np.log(found[: k + 1]) + log_scale)


def at_checks(
    lattice: Lattice, reserve: float, checks: int, events: float, premium: float
) -> tuple[float, float] | None:
    """Ruin at any of so many checks with `events` between them, and its error; or None if slow.

    The law of the total on the paths that are still alive is carried from check to check.
    """
    barriers = ((reserve + premium * events * np.arange(1, checks + 1)) * (1 + SLACK)).astype(int)
    top, mean = int(barriers[-1]), float(events * lattice.masses @ lattice.values)
    length = min(top, mean) + 30 * (events * lattice.masses @ lattice.values**2.0) ** 0.5
    if length * (len(lattice.values) + events / 500) > 3e9 or length > 10 * _MOST_POINTS:
        return None
    pmf = _panjer(lattice.values, lattice.masses, events, top)
    tail = 1 - pmf.cumsum() if mean > top else np.r_[pmf[:0:-1].cumsum()[::-1], 0]
    if not len(felt := np.flatnonzero(pmf[: top + 1] > _NOTHING)):
        return 1.0, 0.0
    step, alive, start, ruin, error = pmf[felt[0] : felt[-1] + 1], np.ones(1), 0, 0.0, 0.0
    for barrier in barriers:
        ruin += alive @ tail[np.minimum(barrier - start - np.arange(len(alive)), len(tail) - 1)]
        if (start := start + felt[0]) > barrier:
            break
        part = step[: barrier - start + 1]
        if len(alive) * len(part) < 1e9:
            alive = np.convolve(alive, part)
        else:
            alive, error = (
                scipy.signal.fftconvolve(alive, part).clip(0),
                error + 1e-15 * alive.sum(),
            )
        alive = alive[: barrier - start + 1]
    return float(ruin), error + 1e-15 * checks * (100 + events * math.log1p(events)) * ruin
