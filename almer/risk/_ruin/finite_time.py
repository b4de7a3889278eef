"""The double series, over z for the reserve and q for time, that gives ruin within a horizon."""

import math
from typing import TypeAlias

import numpy as np

from almer._core.complex_math import EPSILON, exp, over, scaled, square
from almer._core.jit import inner, summing
from almer._core.labelled import Floats
from almer.laws._counts.generating_function import Complexes
from almer.risk._ruin.bunching import revival
from almer.risk._ruin.lundberg import Walk, growth, real_root, root, slope
from almer.risk._ruin.tapers import LEAST_TERMS, MOST_TERMS, MOST_WORK, eased, extrapolated, node
from almer.risk._ruin.transform import is_corner

_MOST_PAIRS = 2**26

# The reserve and the horizon, the period and the tilt of each, and the log of what those amplify.
_Frame: TypeAlias = tuple[float, float, float, float, float, float, float]


@summing
def _across(
    nodes: Floats,
    weights: Floats,
    count: int,
    top: complex,
    q: complex,
    blur: float,
    out: Complexes,
) -> float:
    """For one q, sum over the first `count` z under each taper; return the squared rounding noise.

    The rows of `nodes` are the parts of h(z) less a constant, and of κ(z). Those of `weights` are
    the parts of exp(zu) under each taper.
    """
    a = b = c = d = e = f = noise = 0.0
    for k in range(count):
        x, y = nodes[0, k] - top.real, nodes[1, k] - top.imag
        v, w = nodes[2, k] - q.real, nodes[3, k] - q.imag
        scale = 1 / (v * v + w * w)
        real, imaginary = (x * v + y * w) * scale, (y * v - x * w) * scale
        a += real * weights[0, k] - imaginary * weights[1, k]
        b += real * weights[1, k] + imaginary * weights[0, k]
        c += real * weights[2, k] - imaginary * weights[3, k]
        d += real * weights[3, k] + imaginary * weights[2, k]
        e += real * weights[4, k] - imaginary * weights[5, k]
        f += real * weights[5, k] + imaginary * weights[4, k]
        noise += (nodes[0, k] ** 2 + nodes[1, k] ** 2 + blur) * scale
    out[0], out[1], out[2] = complex(a, b), complex(c, d), complex(e, f)
    return noise


@inner
def _grown(array: Complexes, count: int) -> Complexes:
    longer = np.empty((count, array.shape[1]), np.complex128)
    for i in range(len(array)):
        for j in range(array.shape[1]):
            longer[i, j] = array[i, j]
    return longer


@inner
def _more_roots(walk: Walk, known: Complexes, count: int, tilt: float, period: float) -> Complexes:
    """For each q: the root y, κ' there, G and its shortfall. Each starts from those before."""
    roots = _grown(known, count)
    for j in range(len(known), count):
        q = node(tilt, period, j)
        if j == 0:
            start = real_root(walk, abs(q), 0.1)
            y, further = complex(start), complex(1.001 * start)
            rise = (further * slope(walk, further)[0] - y * slope(walk, y)[0]) / (0.001 * start)
        else:
            y, rise = roots[j - 1, 0], roots[j - 1, 1]
            guess = y + over(complex(0, 2 * math.pi / period), rise)
            if j > 3:
                guess = 4 * (y + roots[j - 3, 0]) - 6 * roots[j - 2, 0] - roots[j - 4, 0]
                bent = 2 * rise - roots[j - 2, 1]
                rise = bent if square(bent - rise) < 0.1 * square(rise) else rise
            y = guess if guess.real > 0 else y
        roots[j, 0], roots[j, 1], roots[j, 2], roots[j, 3] = root(walk, q, y, rise)
    return roots


@inner
def _in_time(
    walk: Walk, along: Complexes, roots: Complexes, frame: _Frame, taper: Floats, cumulative: bool
) -> tuple[float, float, float, float, float]:
    """The double sum, its errors from too few z and too few q, its rounding, and the density."""
    u, events, period, span, across, onward, spare = frame
    count, steps, premium = len(along), len(roots), walk[1]
    # Of G and its shortfall, the smaller serves for h less a constant.
    by_whole = u == 0 or square(along[0, 1]) + square(roots[0, 2]) < square(along[0, 2]) + square(
        roots[0, 3]
    )
    nodes, weights = np.empty((4, count)), np.zeros((6, count))
    for k in range(count):
        z = node(across, period, k)
        top, exponent = -along[k, 1] if by_whole else along[k, 2], z * along[k, 0]
        nodes[0, k], nodes[1, k] = top.real, top.imag
        nodes[2, k], nodes[3, k] = exponent.real, exponent.imag
        turn = exp(complex(0, z.imag * u))
        for level in range(3):
            length = count >> level
            if k < length:
                weights[2 * level, k] = turn.real * taper[length + k]
                weights[2 * level + 1, k] = turn.imag * taper[length + k]
    sums, ups, downs = np.zeros((2, 3)), np.zeros(3, np.complex128), np.zeros(3, np.complex128)
    by_z, by_q, density, noise = 0j, 0j, 0.0, 0.0
    for j in range(steps):
        q = node(onward, span, j)
        top = -roots[j, 2] if by_whole else roots[j, 3]
        blur = square(top) + (premium**2 if walk[0][2] and not by_whole else 0)
        if u == 0:
            size = blur / premium**2
            for level in range(3):
                ups[level] = -top / premium
        else:
            # The z below the axis are those above it, mirrored together with q.
            size = _across(nodes, weights, count, top, q, blur, ups)
            size += _across(nodes, weights, count, top.conjugate(), q.conjugate(), blur, downs)
        turn = exp(complex(0, q.imag * events))
        factor = over(turn, q) if cumulative else turn
        whole, own = ups[0] + downs[0].conjugate(), taper[steps + j]
        for level in range(3):
            length, part = steps >> level, (factor * (ups[level] + downs[level].conjugate())).real
            sums[0, level] += part * own
            sums[1, level] += part * taper[length + j] if j < length else 0.0
        by_q += scaled(own - (taper[steps // 2 + j] if 2 * j < steps else 0), factor * whole)
        by_z += scaled(own, factor * (ups[0] - ups[1]) + factor.conjugate() * (downs[0] - downs[1]))
        density += own * (turn * whole).real
        noise += own**2 * size * square(factor) * (1 + (j + count) / 16)
    scale = 2 * math.exp(spare) / (span * (period if u > 0 else 1))
    # A kink at an atom lies across the reserve alone; one at the highest surplus across both.
    value, z_error = extrapolated(sums[0], abs(by_z), is_corner(walk[0], u))
    joint, error = extrapolated(sums[1], z_error + abs(by_q), False)
    share = error / max(z_error + abs(by_q), 1e-300)
    value = joint if share < 1 else value
    rounding = 16 * EPSILON * math.sqrt(noise) * scale
    return (
        value * scale,
        z_error * share * scale,
        abs(by_q) * share * scale,
        rounding,
        density * scale,
    )


@inner
def within(
    walk: Walk, u: float, events: float, r: float, depth: float, reach: float, cumulative: bool,
    goal: Floats, taper: Floats,
) -> tuple[float, float, float]:  # fmt: skip
    """Ruin within so many expected events if `cumulative`, and else the density of its time.

    It comes in units of Chernoff's bound, with its errors from stopping and from rounding.
    """
    period, span, premium, claims = reach * max(u, 1e-300), reach * events, walk[1], walk[0][0]
    across, onward = depth / period - r, depth / span + max(growth(walk, r), 0)
    frame = u, events, period, span, across, onward, depth / reach * (1 + (u > 0))
    along: Complexes = np.empty((0, 3), np.complex128)
    roots: Complexes = np.empty((0, 4), np.complex128)
    steps = LEAST_TERMS * (8 if goal[0] > 1e-6 else 16)
    count, hidden = steps * (u > 0), 0.0
    while True:
        done, along = len(along), _grown(along, count)
        for k in range(done, count):
            along[k, 0], along[k, 1], along[k, 2] = slope(walk, node(across, period, k))
        roots = _more_roots(walk, roots, steps, onward, span)
        value, by_z, by_q, rounding, density = _in_time(
            walk, along, roots, frame, taper, cumulative
        )
        work = count * steps / 4 + (count + 4 * steps) * len(claims)
        enough = max(eased(goal[0], work) * value, goal[1], rounding)
        more_z = 2 if by_z + by_q > enough and by_z > min(enough / 2, by_q / 4) else 1
        more_q = 2 if by_z + by_q > enough and by_q > min(enough / 2, by_z / 4) else 1
        if more_z * more_q == 1 and enough > 0:
            # A ripple goes by the highest surplus, so both series have to reach its frequency.
            by_time = 2 * math.pi * steps / (span * premium)
            by_reserve = 2 * math.pi * count / period if u > 0 else math.inf
            height = 2 * abs(density) / (premium - walk[2]) / (premium if cumulative else 1)
            seen, power = min(by_time, by_reserve), 2 if cumulative else 1
            steep = r if growth(walk, r) > 0 else 0.0  # Otherwise ruin comes well before the end.
            found, hidden = revival(walk[0], events, steep, seen, True, height / enough, power)
            hidden *= enough
            while found > by_time * more_q / 2.5:
                more_q *= 2
            while found > by_reserve * more_z / 2.5:
                more_z *= 2
        large = max(count * more_z, steps * more_q) > MOST_TERMS or work * more_q > MOST_WORK
        if more_z * more_q == 1 or large or count * more_z * steps * more_q > _MOST_PAIRS:
            return value, by_z + by_q + hidden, rounding
        count, steps, hidden = count * more_z, steps * more_q, 0.0
