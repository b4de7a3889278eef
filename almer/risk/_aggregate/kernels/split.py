"""The transform of a limited total, split at the multiples of the limit.

A limited claim has the transform A(s) + exp(sM) B(s), where A is the unlimited claim's and neither
A nor B oscillates. Expand the total's transform in powers of exp(sM): the j-th term belongs to
amounts from jM upward, so below x only the terms with jM < x count. Their sum can be integrated
along a bent contour, which converges fast even where the density jumps.
"""

import math

import numpy as np

from almer._core.complex_math import EPSILON, exp, over
from almer._core.jit import inner
from almer.laws._counts.generating_function import polya
from almer.risk._aggregate.kernels.special import lower_gamma_converges, upper_gamma
from almer.risk._aggregate.kernels.transform import (
    ALPHA,
    BEYOND,
    CAPPED,
    EDGE,
    HEAD,
    LIMIT,
    LINE_HEAD,
    MU,
    POLE,
    RATE,
    SHAPE,
    STRIDE,
    TERM,
    WEIGHT,
    Record,
    limited_term,
    whole_term,
)


@inner
def multiples_below(p: Record, x: float) -> int:
    """The number of positive multiples of the limit that lie strictly below x > 0."""
    return max(0, math.ceil(min(x / p[LIMIT], 1e18) * (1 - 4 * EPSILON)) - 1)


@inner
def unlimited(p: Record) -> Record:
    """A record with the same transform as `p` would have without its limit."""
    free = p.copy()
    free[LIMIT] = math.inf
    for line in range(HEAD, len(p), int(p[STRIDE])):
        free[line + CAPPED] = 0
        for j in range(line + LINE_HEAD, line + int(p[STRIDE]), TERM):
            free[POLE] = min(free[POLE], p[j + RATE] if p[j + WEIGHT] != 0 else math.inf)
    return free


@inner
def parts(p: Record, line: int, s: complex) -> tuple[complex, complex]:
    """A(s) - 1 and B(s) for one line."""
    limit, first, second = p[LIMIT], 0j, 0j
    for j in range(line + LINE_HEAD, line + int(p[STRIDE]), TERM):
        weight, shape, rate = p[j + WEIGHT], p[j + SHAPE], p[j + RATE]
        beyond, edge, z = p[j + BEYOND], p[j + EDGE], (rate - s) * limit
        if weight == 0:
            continue
        whole = whole_term(s, shape, rate)
        if shape == 1:
            cut = -beyond * whole
        elif lower_gamma_converges(shape, z):
            turn = exp(complex(0, s.imag * limit))
            cut = (limited_term(s, turn, limit, shape, rate, beyond, edge) - whole) * exp(
                -s * limit
            )
        else:
            cut = beyond - math.exp(edge) * upper_gamma(shape, z)
        first += weight * whole
        second += weight * cut
    return first, second


@inner
def truncated(p: Record, s: complex, x: float, shift: float) -> complex:
    """The terms that count below x, times exp(-sx - shift). Panjer's recursion gives them."""
    lines = (len(p) - HEAD) // int(p[STRIDE])
    state = np.ones((lines, 3), np.complex128)
    log_first = 0j
    for i in range(lines):
        line = HEAD + i * int(p[STRIDE])
        mu, alpha = p[line + MU], p[line + ALPHA]
        excess, cut = parts(p, line, s)
        log_first += polya(mu, alpha, excess)
        state[i, 0] = over(cut * mu, 1 - excess * (mu / alpha))
        state[i, 1] = state[i, 0] * (1 / alpha)
    last = multiples_below(p, x)
    total, back = complex(1), exp(-s * p[LIMIT]) if last else 0j
    for j in range(1, last + 1):
        term = 0j
        for i in range(lines):
            term += state[i, 0] * state[i, 2] * (1 / j)
        for i in range(lines):
            state[i, 2] = state[i, 2] * state[i, 1] + term
        total = total * back + term
    return total * exp(log_first - s * (x - last * p[LIMIT]) - shift)
