"""Running the program in a record.

This is compiled apart from the other kernels, and only when first needed: as part of them it would
add two thirds to the time that every user waits for them.
"""

import math

import numpy as np

from almer._core.complex_math import exp, log, log1p, scaled, square
from almer._core.jit import lean, plugin
from almer.laws._counts.generating_function import NOTHING, depth, fragility, run
from almer.risk._aggregate.kernels.transform import (
    AT_LIMIT,
    ATOMS,
    BLUR,
    CAPPED,
    END,
    ENVELOPE,
    FRAGILITY,
    HEAD,
    LIMIT,
    LINE_HEAD,
    RATE,
    SHAPE,
    STRIDE,
    TERM,
    WEIGHT,
    Record,
    claim_excess,
)


@lean
def _log_claim(p: Record, line: int, s: complex, envelope: bool) -> complex:
    """log E[exp(sX)]. Where that expectation is small, adding 1 to the excess would lose it."""
    excess = claim_excess(p, line, s, envelope)
    if envelope or p[LIMIT] < math.inf or square(1 + excess) > 0.01:
        return log1p(excess)
    total = 0j
    for j in range(line + LINE_HEAD, line + int(p[STRIDE]), TERM):
        if p[j + WEIGHT] != 0:
            total += scaled(p[j + WEIGHT], exp(-p[j + SHAPE] * log1p(s * (-1 / p[j + RATE]))))
    return log(total)


@plugin
def runner(p: Record, s: complex, part: int) -> complex:
    program, stride = p[int(p[END]) : int(p[ATOMS])], int(p[STRIDE])
    lines = (int(p[END]) - HEAD) // stride
    room = np.empty(lines + depth(program), np.complex128)
    for i in range(lines):
        line = HEAD + i * stride
        if part != AT_LIMIT:
            room[i] = _log_claim(p, line, s, part == ENVELOPE)
        else:
            room[i] = math.log(p[line + CAPPED]) + s * p[LIMIT] if p[line + CAPPED] else NOTHING
    if part != FRAGILITY:
        return run(program, room, room[lines:])
    blur = np.zeros(lines)
    for i in range(lines):
        growth = abs(math.expm1(-room[i].real))
        blur[i] = p[BLUR] * growth * min(growth, 1.0) if p[BLUR] else 0.0
        if p[LIMIT] < math.inf:
            blur[i] += max(1.0, math.exp(-room[i].real))
    return complex(fragility(program, room[:lines], blur))
