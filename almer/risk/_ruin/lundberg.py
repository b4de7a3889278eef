"""The exponent κ(z) = cz - (1 - E exp(-zX)) of the surplus, and its roots. Time counts events."""

import math
from typing import TypeAlias

import numpy as np

from almer._core.complex_math import EPSILON, over, scaled, square
from almer._core.jit import entry, lean
from almer._core.labelled import Floats, Integers
from almer.risk._ruin.transform import Event, Events, event_of, transform

# The event, the premium c, and the profit c - G(0).
Walk: TypeAlias = tuple[Event, float, float]


@lean
def slope(walk: Walk, z: complex) -> tuple[complex, complex, complex]:
    """κ(z) / z in the form that cancels less, with G(z) and its shortfall."""
    event, premium, profit = walk
    whole, short = transform(event, z)
    small = profit**2 + square(short) < premium**2 + square(whole)
    return profit + short if small else premium - whole, whole, short


@lean
def growth(walk: Walk, r: float) -> float:
    """κ(-r), or infinity where that does not exist."""
    value = -r * slope(walk, complex(-r))[0].real if r != 0 else 0.0
    return value if abs(value) < math.inf else math.inf


@lean
def _chernoff(walk: Walk, reserve: float, events: float, r: float) -> float:
    rate = growth(walk, r)
    return events * rate - r * reserve if rate > 0 else -r * reserve


@lean
def best_tilt(walk: Walk, reserve: float, events: float) -> tuple[float, float]:
    """An r that comes near the least of the bounds exp(-ru + T max(κ(-r), 0)), and that log.

    The log is convex, and falls no faster than the reserve, which bounds what is left to gain.
    """
    if reserve == 0:
        return 0.0, 0.0
    low, best, least, high = 0.0, 0.0, 0.0, 1 / reserve
    while least > -800:
        value = _chernoff(walk, reserve, events, high)
        if not value < least:
            break
        low, best, least, high = best, high, value, 2 * high
    while best > 0 and least > -800 and (high - low) * reserve > 1:
        rightward = high - best > best - low
        trial = (best + (high if rightward else low)) / 2
        value = _chernoff(walk, reserve, events, trial)
        if value < least and rightward:
            low, best, least = best, trial, value
        elif value < least:
            high, best, least = best, trial, value
        elif rightward:
            high = trial
        else:
            low = trial
    return best, least


@lean
def real_root(walk: Walk, q: float, accuracy: float) -> float:
    """The positive y with κ(y) = q > 0, to this relative error in κ or else to rounding."""
    low, high = q / walk[1], (q + 1) / walk[1]
    while True:
        y = math.sqrt(low) * math.sqrt(high)
        ratio = y * slope(walk, complex(y))[0].real / q
        if not (abs(ratio - 1) > accuracy and low < y < high):
            return y
        low, high = (y, high) if ratio < 1 else (low, y)


@lean
def root(
    walk: Walk, q: complex, y: complex, rise: complex
) -> tuple[complex, complex, complex, complex]:
    """The only y of positive real part with κ(y) = q, and there κ', G and its shortfall.

    Secants start from guesses at y and κ'. A step that does not help gives way to one of
    y = (q + y G(y)) / c, which is a contraction. The root is NaN if it is not found.
    """
    h, whole, short = slope(walk, y)
    miss = y * h - q
    for _ in range(400):
        step = -over(miss, rise)
        after, gained = y + step, False
        if square(step) <= 4 * EPSILON**2 * square(y):
            return y, rise, whole, short
        for attempt in range(4):
            if attempt > 0:
                after = y + scaled(0.3**attempt, step) if attempt < 3 else y - miss / walk[1]
            if after.real > 0:
                h, new_whole, new_short = slope(walk, after)
                gained = square(after * h - q) < square(miss)
                if gained or square(step) < 1e-22 * square(y):
                    break
        if not gained and square(step) < 1e-22 * square(y):  # Rounding has the last word.
            return y, rise, whole, short
        moved, new_miss = after - y, after * h - q
        share = -over(new_miss, new_miss - miss) if gained else 0j
        if square(moved) > 1e-20 * square(y) and square(new_miss - miss) > 0:
            rise = over(new_miss - miss, moved)
        # The next secant step errs by about its product with the last, so it needs no check.
        if gained and square(share * moved) * square(moved) < 1e-32 * after.real**4:
            new_whole += share * (new_whole - whole)
            return after + share * moved, rise, new_whole, new_short + share * (new_short - short)
        y, miss, whole, short = after, new_miss, new_whole, new_short
    return complex(math.nan), rise, whole, short


@entry
def adjustment_each(
    events: Events, laws: Integers, counts: Integers, limits: Floats, prices: Floats
) -> Floats:
    """The positive root R of κ(-r), the derivative there and its relative error; or NaN.

    The `prices` are the premium and the profit.
    """
    out = np.full((3, len(laws)), np.nan)
    for i in range(len(laws)):
        event = event_of(events, laws[i], counts[i], math.inf, limits[i])[0]
        walk, low, high = (event, prices[0, i], prices[1, i]), 0.0, 1.0
        if not walk[2] > 0:
            continue
        while growth(walk, high) <= 0 and high < 1e100:
            low, high = high, 2 * high
        while high - low > 2 * EPSILON * high:
            middle = (low + high) / 2
            low, high = (middle, high) if growth(walk, middle) <= 0 else (low, middle)
        # Gamma terms grow without bound, so their root can only be too near the pole to be told.
        if 0 < growth(walk, high) < math.inf or (event[2] == 0 and high < 1e100):
            # A complex step takes no difference, but has to be short beside the nearest pole.
            out[0, i], out[1, i], out[2, i], step, last = low, math.inf, math.inf, 1e-5 * low, 0.0
            while step > 1e-13 * low and out[2, i] > 1e-9:
                rise = low * slope(walk, complex(-low, step))[0].imag / step
                if rise > 0 and abs(last / rise - 1) < out[2, i]:
                    out[1, i], out[2, i] = rise, abs(last / rise - 1)
                step, last = step / 10, rise
    return out
