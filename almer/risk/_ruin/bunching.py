"""Where a total's transform comes back to life, as it does if claims bunch at one amount."""

import math

import numpy as np

from almer._core.complex_math import exp, scaled
from almer._core.jit import call_plugin, entry, lean
from almer._core.labelled import Floats, Integers
from almer.risk._ruin.panels import FALL, HIGH, LOW, VALUES
from almer.risk._ruin.transform import AREA, TERM, Event, Events, event_of, transform

_DEAD = 25.0  # Minus the log of a modulus that no longer matters.
_MOST_STEPS = 3000


@lean
def _faded(event: Event, frequency: float) -> float:
    """About the least that 1 - |E exp(iωX)| can be from this frequency on, for an event's X."""
    claims, program, address, _ = event
    total = 0.0
    for i in range(len(claims)):
        row = claims[i]
        if len(row) == TERM:
            total -= row[0] * math.expm1(-row[1] / 2 * math.log1p((frequency / row[2]) ** 2))
        else:
            turns = frequency * (row[HIGH] - row[LOW]) / (3 + row[FALL])
            total += (row[VALUES] - row[AREA - 1]) * max(0.0, 1 - 1 / turns)
    if address == 0:
        return total
    log_claim = complex(math.log1p(-min(total, 0.999)))
    return -math.expm1(call_plugin(address, program, log_claim, 0).real)


@lean
def _growth(event: Event, tilt: float, frequency: float) -> complex:
    """E exp((tilt + iω) X) - 1."""
    s = complex(tilt, frequency)
    return s * transform(event, -s)[0]


@lean
def revival(
    event: Event, events: float, tilt: float, seen: float, tapered: bool, height: float, power: int
) -> tuple[float, float]:
    """The first ripple that matters past what a series has tested: its frequency and its height.

    A ripple's height is `height` over this power of its frequency, times the modulus of the tilted
    transform of so many events, and it matters above 1. Tapers test the frequencies from a quarter
    to a half of `seen`, and ripples no stronger than some in that band have had their test. A
    series that is not `tapered` has summed that band, but tested nothing.

    The root of the transform's fall from its top is subadditive, which says how far to step.
    """
    top = _growth(event, tilt, 0.0).real if tilt > 0 else 0.0
    near, frequency, step = min(_DEAD / events, 1.6 * (1 + top)), seen / 4, 0.0
    none, tested, last, central = math.exp(-events * (1 + top)), 0.0, math.inf, True
    for count in range(_MOST_STEPS):
        faded, scale = _faded(event, frequency), height / frequency**power
        most = math.exp(-events * faded) - (none if tilt == 0 else 0.0)
        if most * scale < 1 or most < 3 * tested or (faded > 0.5 and count > _MOST_STEPS // 50):
            break
        change = _growth(event, tilt, frequency) - top
        modulus = abs(exp(scaled(events, change)) - none)
        central, last = central and modulus < last, modulus
        if frequency < seen / 2 and not central:
            tested = max(tested, modulus * tapered)
        elif not central and modulus * scale > 0.2 and modulus > 3 * tested:
            return frequency, most * scale
        if step == 0:
            step = frequency
            while (
                top - _growth(event, tilt, step).real > near / 16
                or top - _growth(event, tilt, step / 3).real > near / 64
            ):
                step /= 1.5
        frequency += step * max(1.0, 4 * math.sqrt(max(-change.real, 0) / near) - 3)
    return 0.0, 0.0


@entry
def revival_each(events: Events, laws: Integers, counts: Integers, cases: Floats) -> Floats:
    """For ripples in a distribution function. A case has the cap, then what `revival` takes."""
    out = np.empty((2, len(laws)))
    for i in range(len(laws)):
        cap, number, tilt, seen, tapered, height = cases[i]
        event = event_of(events, laws[i], counts[i], cap, cap)[0]
        out[0, i], out[1, i] = revival(event, number, tilt, seen, tapered > 0, height, 1)
    return out
