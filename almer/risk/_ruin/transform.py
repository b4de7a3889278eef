"""The Laplace transform G(z) of an event's survival function, compiled.

Claims come as gamma terms, with a row of weight, shape and rate for each, or as panels. G is given
together with its shortfall G(0) - G(z), since either would cancel if worked out from the other.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.polynomial import legendre

from almer._core.complex_math import exp, expm1, log1p, over, scaled, square
from almer._core.jit import call_plugin, entry, inner, lean, plugin
from almer._core.labelled import Floats, Integers
from almer.laws._counts.generating_function import Complexes, run_one
from almer.risk._ruin.panels import FALL, HIGH, LOW, NODES, ORDER, TO_LEGENDRE, VALUES, WEIGHTS

# The claims, the program that counts those of an event, its address or 0, and their mean number.
Event: TypeAlias = tuple[Floats, Floats, int, float]

TERM = 3  # The width of a table of gamma terms.
_POWERS, _TERMS = 24, 28
_LUMPED, _NEAR = 2.0, 3.0  # The radii within which that many powers and terms are exact.

# What `prepare` adds to a panel: its area, the area from it onward, and its state.
AREA = VALUES + ORDER
_ONWARD, _STATE = AREA + 1, AREA + 2
_MOMENTS = _STATE + 1  # ∫ (x / high)^k sf(x) dx / k!, from 0 to the panel's end.
_TAYLOR = _MOMENTS + _POWERS
_LEFT = _TAYLOR + _TERMS  # The polynomial's derivatives at either end.
_RIGHT = _LEFT + ORDER
_WIDTH = _RIGHT + ORDER
_RAW, _FLAT, _EXPANDED = 0.0, 1.0, 2.0

_INFINITE = complex(math.inf, 0)
_SHARES = (1 + NODES) / 2
_FACTORIALS = np.array([float(math.factorial(k)) for k in range(_TERMS)])


def _expansions() -> Floats:
    """For each of Legendre's polynomials: ∫ t^k P(t) dt / k!, and the derivatives at the ends."""
    t, weights = legendre.leggauss(2 * ORDER)
    n, k = np.arange(ORDER)[:, None], np.arange(_TERMS)
    moments = legendre.legvander(t, ORDER - 1).T * weights @ t[:, None] ** k / _FACTORIALS
    right = np.cumprod(
        (n + k[:ORDER]) * (n - k[:ORDER] + 1) / np.maximum(2 * k[:ORDER], 1) * (k[:ORDER] > 0)
        + (k[:ORDER] == 0),
        1,
    )
    left = right * (-1.0) ** (n + k[:ORDER])
    return np.hstack([np.where((k >= n) & ((k + n) % 2 == 0), moments, 0), left, right])


_EXPANSIONS = _expansions()


@plugin
def counter(program: Floats, u: complex, _: int) -> complex:
    """Compiled apart, so that only claims in clusters wait for it."""
    return run_one(program, u)


@lean
def _coefficients(panel: Floats, out: Floats) -> None:
    for n in range(ORDER):
        out[n] = 0
    for i in range(ORDER):
        level = panel[VALUES + i] * math.exp(panel[FALL] * _SHARES[i])
        for n in range(ORDER):
            out[n] += level * TO_LEGENDRE[i, n]


@lean
def _cut(panel: Floats, end: float) -> None:
    """Shorten a panel."""
    share, room = (end - panel[LOW]) / (panel[HIGH] - panel[LOW]), panel[_TAYLOR:]
    _coefficients(panel, room)
    panel[HIGH], panel[FALL] = end, panel[FALL] * share
    for i in range(ORDER):
        t, before, now, total = 2 * share * _SHARES[i] - 1, 0.0, 1.0, 0.0
        for n in range(ORDER):
            total += room[n] * now
            before, now = now, ((2 * n + 1) * t * now - n * before) / (n + 1)
        panel[VALUES + i] = total * math.exp(-panel[FALL] * _SHARES[i])


@lean
def _area(panel: Floats) -> float:
    total = 0.0
    for i in range(ORDER):
        total += WEIGHTS[i] * panel[VALUES + i]
    return float(total * (panel[HIGH] - panel[LOW]) / 2)


@lean
def _take(panel: Floats, source: Floats, end: float) -> None:
    for k in range(AREA):
        panel[k] = source[k]
    flat = source[VALUES] == source[AREA - 1]
    if end < source[HIGH]:
        if flat:
            panel[HIGH] = end
        else:
            _cut(panel, end)
    panel[AREA], panel[_STATE] = _area(panel), flat * _FLAT


@lean
def _add_moments(panel: Floats, before: Floats, first: bool) -> None:
    ratio, power = panel[LOW] / panel[HIGH], 1.0
    terms, places = panel[_LEFT:], panel[_RIGHT:]
    for i in range(ORDER):
        terms[i] = WEIGHTS[i] * panel[VALUES + i] * (panel[HIGH] - panel[LOW]) / 2
        places[i] = ratio + (1 - ratio) * _SHARES[i]
    for k in range(_POWERS):
        total = 0.0
        for i in range(ORDER):
            total += terms[i]
            terms[i] *= places[i]
        panel[_MOMENTS + k] = total / _FACTORIALS[k] + (
            0 if first else before[_MOMENTS + k] * power
        )
        power *= ratio


@inner
def prepare(table: Floats, cap: float, limit: float) -> tuple[Floats, float]:
    """The claims cut off at `cap`, and how far their mean is below that of those cut at `limit`.

    Gamma terms are left whole.
    """
    if table.shape[1] == TERM:
        return table, 0.0
    count = 0
    while count < len(table) and table[count, LOW] < cap:
        count += 1
    claims, lost = np.empty((count + 1, _WIDTH)), 0.0
    for i in range(count):
        _take(claims[i], table[i], cap)
        _add_moments(claims[i], claims[max(i - 1, 0)], i == 0)
    for i in range(len(table) - 1, count - 2, -1):
        if cap < limit and table[i, LOW] < limit and table[i, HIGH] > cap:
            _take(claims[count], table[i], limit)
            lost += claims[count, AREA] - (claims[i, AREA] if i < count else 0)
    claims[count, _ONWARD] = 0
    for i in range(count - 1, -1, -1):
        claims[i, _ONWARD] = claims[i + 1, _ONWARD] + claims[i, AREA]
    return claims[:count], max(lost, 0.0)


@lean
def _expand(panel: Floats) -> None:
    """Replace the values, but for the first and the last, by what `_over_panel` needs."""
    first, last = panel[VALUES], panel[AREA - 1]
    _coefficients(panel, panel[_TAYLOR:])
    for n in range(ORDER):
        panel[VALUES + n] = panel[_TAYLOR + n]
    out = panel[_TAYLOR:]
    for k in range(len(out)):
        out[k] = 0
    for n in range(ORDER):
        coefficient = panel[VALUES + n]
        for k in range(len(out)):
            out[k] += coefficient * _EXPANSIONS[n, k]
    panel[VALUES], panel[AREA - 1], panel[_STATE] = first, last, _EXPANDED


@lean
def _series(panel: Floats, start: int, count: int, z: complex) -> complex:
    """A polynomial with real coefficients, by Knuth's recurrence: half the work of Horner's."""
    twice, size, a, b = 2 * z.real, square(z), 0.0, 0.0
    for k in range(start + count - 1, start - 1, -1):
        a, b = b + twice * a, panel[k] - size * a
    return complex(a * z.real + b, a * z.imag)


@lean
def _over_panel(panel: Floats, z: complex, left: complex, right: complex) -> complex:
    """∫ exp(-zx) sf(x) dx, given exp(-zx) at the ends. Far from zero it is taken by parts."""
    half = (panel[HIGH] - panel[LOW]) / 2
    if panel[_STATE] == _FLAT:
        return scaled(panel[VALUES], over(left - right, z))
    if panel[_STATE] == _RAW:
        _expand(panel)
    w = scaled(half, z) + panel[FALL] / 2
    if square(w) < _NEAR**2:
        return scaled(half, left * exp(-w) * _series(panel, _TAYLOR, _TERMS, -w))
    v = over(1 + 0j, w)
    end = scaled(math.exp(-panel[FALL]), right * _series(panel, _RIGHT, ORDER, v))
    return scaled(half, v * (left * _series(panel, _LEFT, ORDER, v) - end))


@lean
def _of_panels(claims: Floats, z: complex) -> tuple[complex, complex]:
    reach, low, high = _LUMPED / math.sqrt(square(z)), 0, len(claims)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if claims[middle, HIGH] <= reach else (low, middle)
    whole, short, left = 0j, 0j, 1 + 0j
    if low > 0:
        s = scaled(-claims[low - 1, HIGH], z)
        short = -s * _series(claims[low - 1], _MOMENTS + 1, _POWERS - 1, s)
        whole, left = claims[low - 1, _MOMENTS] - short, exp(s)
    for i in range(low, len(claims)):
        panel = claims[i]
        # Far out in a heavy tail the shortfall is tiny, and so is all that makes it up.
        slight = 1e-37 * min(square(whole), square(short))
        if z.real >= 0 and panel[_ONWARD] ** 2 * square(left) <= slight:
            return whole, short + panel[_ONWARD]
        right = exp(scaled(-panel[HIGH], z))
        felt = not panel[AREA] ** 2 * max(square(left), square(right)) <= slight
        part = _over_panel(panel, z, left, right) if felt else 0j
        whole, short, left = whole + part, short + (panel[AREA] - part), right
    return whole, short


@lean
def _of_terms(claims: Floats, z: complex) -> tuple[complex, complex]:
    whole, short = 0j, 0j
    for i in range(len(claims)):
        weight, shape, rate = claims[i, 0], claims[i, 1], claims[i, 2]
        x, mean = scaled(1 / rate, z), weight * shape / rate
        if weight == 0:
            continue
        if x.real <= -1:
            return _INFINITE, -_INFINITE
        if shape == 1:
            part = over(complex(mean), 1 + x)
            less = part * x
        elif square(x) * (shape + 2) ** 2 > 0.1:
            part = scaled(-weight, over(expm1(scaled(-shape, log1p(x))), z))
            less = mean - part
        else:
            less, term, k = 0j, complex(-mean), 1
            while square(term) > 1e-34 * square(less):
                term = scaled(-(shape + k) / (k + 1), term * x)
                less, k = less + term, k + 1
            part = mean - less
        whole, short = whole + part, short + less
    return whole, short


@lean
def transform(event: Event, z: complex) -> tuple[complex, complex]:
    """G(z) and G(0) - G(z). On the real axis, G is not finite past a singularity."""
    claims, program, address, number = event
    whole, short = _of_terms(claims, z) if claims.shape[1] == TERM else _of_panels(claims, z)
    if address == 0 or not square(whole) < math.inf:
        return whole, short
    log_claim = log1p(-z * whole)
    log_claim = complex(max(log_claim.real, -800.0), log_claim.imag)
    together = -over(expm1(call_plugin(address, program, log_claim, 0)), z)
    return together, scaled(number, whole + short) - together


@lean
def is_corner(event: Event, x: float) -> bool:
    """Whether a panel ends exactly here, as one does at each atom."""
    claims, found = event[0], False
    for i in range(len(claims) if claims.shape[1] > TERM else 0):
        found = found or abs(claims[i, HIGH] - x) <= 1e-14 * x
    return found


# Tables with their starts, and programs with their address and mean numbers.
Events: TypeAlias = tuple[Floats, Integers, Floats, int, Floats]


@inner
def event_of(events: Events, law: int, count: int, cap: float, limit: float) -> tuple[Event, float]:
    """An event whose claims are capped, and what the cap takes off its mean."""
    table, starts, programs, address, numbers = events
    claims, lost = prepare(table[starts[law] : starts[law + 1]], min(cap, limit), limit)
    return (claims, programs[count], address, numbers[count]), lost * numbers[count]


@entry
def transform_each(
    events: Events, laws: Integers, counts: Integers, caps: Floats, limits: Floats, z: Complexes
) -> tuple[Complexes, Floats]:
    """G and its shortfall along each row of `z`, and what each cap takes off the mean."""
    out, lost = np.empty((2, z.shape[0], z.shape[1]), np.complex128), np.empty(len(z))
    for i in range(len(z)):
        event, lost[i] = event_of(events, laws[i], counts[i], caps[i], limits[i])
        for k in range(z.shape[1]):
            out[0, i, k], out[1, i, k] = transform(event, z[i, k])
    return out, lost
