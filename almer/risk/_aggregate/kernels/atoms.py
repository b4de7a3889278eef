"""The atoms of a total, at zero and at multiples of the limit, computed exactly."""

import math

import numpy as np

from almer._core.complex_math import EPSILON
from almer._core.jit import inner
from almer.risk._aggregate.kernels.transform import (
    ALPHA,
    ATOMS,
    CAPPED,
    HEAD,
    LIMIT,
    LOG_ZERO,
    MU,
    STRIDE,
    Record,
    is_programmed,
)

CDF, SF, STOP_LOSS = 0, 1, 2


@inner
def atoms(p: Record, x: float, kind: int) -> tuple[float, float, float]:
    """The atoms' share of the cdf, sf or stop-loss at x >= 0, the atom at x, and their mean.

    The probability of j claims, all at the limit, follows Panjer's recursion with one running sum
    for each line. It is carried with a separate scale, since it may start below the least float.
    A record with a program lists these probabilities instead.
    """
    stride, limit = int(p[STRIDE]), p[LIMIT]
    log_scale = p[LOG_ZERO]
    scale = math.exp(log_scale)
    share = scale if kind == CDF else 0.0
    here = scale if x == 0 else 0.0
    if limit == math.inf:
        return share, here, 0.0
    position, listed = x / limit, is_programmed(p)
    running = np.ones(0 if listed else (len(p) - HEAD) // stride)
    mean, above, last, j = 0.0, 0.0, 1.0, 0
    while True:
        j += 1
        if listed and p[ATOMS] + j > len(p):
            return share, here, mean
        mass = 0.0
        for i in range(len(running)):
            line = HEAD + i * stride
            rate = p[line + MU] * p[line + CAPPED] / (1 + p[line + MU] / p[line + ALPHA])
            mass += rate * running[i] / j
            running[i] *= rate / p[line + ALPHA]
        for i in range(len(running)):
            running[i] += mass
        value = p[int(p[ATOMS]) + j - 1] if listed else mass * scale
        mean += j * limit * value
        if abs(j - position) <= 4 * EPSILON * j:
            here = value
        if j * (1 - 4 * EPSILON) <= position:
            share += value if kind == CDF else 0.0
        else:
            above += value
            if kind != CDF:
                share += value if kind == SF else value * (j * limit - x)
        if not listed and mass <= last and (mass < 1e-300 or value < 1e-20 * above):
            return share, here, mean
        last = mass
        if mass > 1e50:
            for i in range(len(running)):
                running[i] /= mass
            log_scale += math.log(mass)
            scale, last = math.exp(log_scale), 1.0
