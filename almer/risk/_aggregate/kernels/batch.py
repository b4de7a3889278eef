"""The characteristic function of Poisson claims on Almer's curves, many frequencies at a time.

This is the commonest total, and the loops are shaped so that the compiler uses vector instructions.
"""

import math

from almer._core.complex_math import exp
from almer._core.jit import lean
from almer._core.labelled import Floats
from almer.risk._aggregate.kernels.transform import (
    ALPHA,
    HEAD,
    LINE_HEAD,
    MU,
    PLAIN,
    RATE,
    STRIDE,
    TERM,
    WEIGHT,
    Record,
)

BATCH = 24
ROOM = 4 * BATCH
_HALVINGS = 10
_LARGEST = 64.0  # Halved, an exponent of this size leaves Taylor's series an error of 1e-17.


@lean
def suits(p: Record) -> bool:
    found = p[PLAIN] > 0
    for line in range(HEAD, len(p), int(p[STRIDE])):
        found = found and p[line + ALPHA] == math.inf
    return bool(found)


@lean
def fill(p: Record, first: float, spacing: float, room: Floats) -> None:
    """Work out E[exp(it(S - mean))] at t = (first + k) · spacing, for each k in a batch."""
    for k in range(2 * BATCH):
        room[k] = 0.0
    for line in range(HEAD, len(p), int(p[STRIDE])):
        for j in range(line + LINE_HEAD, line + int(p[STRIDE]), TERM):
            claims, step = p[line + MU] * p[j + WEIGHT], spacing / p[j + RATE]
            for k in range(BATCH):
                t = (first + k) * step
                lost = claims * t * t / (1 + t * t)
                room[k] -= lost
                room[BATCH + k] -= lost * t
    # The library's exponential and sine take one number at a time. So sum a short series for
    # exp(z / 2^n) - 1, and double the argument n times.
    for k in range(BATCH):
        x, y = room[k] * 0.5**_HALVINGS, room[BATCH + k] * 0.5**_HALVINGS
        real, imag = 0.0, 0.0
        for n in range(9, 0, -1):
            real = (real + 1) * (1 / n)
            imag *= 1 / n
            real, imag = real * x - imag * y, real * y + imag * x
        room[2 * BATCH + k], room[3 * BATCH + k] = real, imag
    for _ in range(_HALVINGS):
        for k in range(BATCH):
            real, imag = room[2 * BATCH + k], room[3 * BATCH + k]
            room[2 * BATCH + k] = real * (2 + real) - imag * imag
            room[3 * BATCH + k] = 2 * imag * (1 + real)


@lean
def take(room: Floats, k: int) -> complex:
    """One value of a filled batch."""
    if abs(room[k]) + abs(room[BATCH + k]) > _LARGEST:
        return exp(complex(room[k], room[BATCH + k]))
    return complex(1 + room[2 * BATCH + k], room[3 * BATCH + k])
