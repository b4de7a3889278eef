"""Where a total's transform comes back to life, as it does if claims bunch at one amount."""

import math

import numpy as np

from almer._jit import call_plugin, entry, lean
from almer._labelled import Floats, Integers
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
def _distance(event: Event, frequency: float) -> float:
    """1 - Re E exp(iωX). Its root is subadditive in ω, which says how far it is safe to step."""
    return -frequency * transform(event, complex(0, frequency))[0].imag


@lean
def revival(event: Event, events: float, seen: float, most: float) -> float:
    """The first frequency at which the transform of so many events revives, or 0 up to `most`.

    A series that reaches the frequency `seen` cannot show the ripple that this causes, unless the
    transform is alive in the band where its two tapers differ. Then the answer is 0 too.
    """
    near, frequency, step = _DEAD / events, seen / 4, 0.0
    for _ in range(_MOST_STEPS):
        if frequency > most or near >= 1 or _faded(event, frequency) > near:
            break
        distance = _distance(event, frequency)
        if distance < 0.6 * near:
            return frequency if frequency > seen / 2 else 0.0
        if step == 0:
            step = frequency
            while _distance(event, step) > near / 16:
                step /= 1.5
        frequency += step * max(1.0, 4 * math.sqrt(distance / near) - 3)
    return 0.0


@entry
def revival_each(
    events: Events, laws: Integers, counts: Integers, caps: Floats, numbers: Floats, seen: Floats
) -> Floats:
    out = np.empty(len(laws))
    for i in range(len(laws)):
        event = event_of(events, laws[i], counts[i], caps[i], caps[i])[0]
        out[i] = revival(event, numbers[i], seen[i], math.inf)
    return out
