"""One point of a total to relative accuracy, by a contour integral through the saddlepoint.

With G the transform of the total's continuous part, the integral of G(s) exp(-sx) / (2πi s^r) up
the line Re s = c gives, for r = 1 and 2, the sf and the stop-loss premium if c > 0, and minus the
cdf and the expected shortfall below x if c < 0. For r = 0 it gives the density.

The integrators work in units of exp(height), and aim at the relative accuracy of `anchor` plus the
integral, since that sum is what the caller wants.
"""

import math

import numpy as np

from almer._core.complex_math import EPSILON, exp, square
from almer._core.jit import inner
from almer.risk._aggregate.kernels.atoms import CDF, SF, atoms
from almer.risk._aggregate.kernels.body import Coefficients
from almer.risk._aggregate.kernels.split import multiples_below, truncated, unlimited
from almer.risk._aggregate.kernels.transform import (
    ALPHA,
    BENDS,
    BLUR,
    CLAIMS,
    CLUMP,
    END,
    HEAD,
    HEAVY,
    LIMIT,
    MEAN,
    PEAK,
    POLE,
    STD,
    STRIDE,
    Record,
    atoms_cgf,
    cgf,
    continuous,
    is_programmed,
    noise,
    quiet_from,
    reach,
    real_cgf,
    ripple,
)
from almer.risk._taper import STEEPNESS, taper

_MOST_NODES = 2**17

# What is integrated: the continuous part of the transform, its split form, or the whole less 1.
_CONTINUOUS, _SPLIT, _LESS_ONE = 0, 1, 2


@inner
def _height(p: Record, c: float, x: float, power: int) -> float:
    """The log of the integrand on the real axis."""
    whole = real_cgf(p, c)
    if whole == math.inf:
        return math.inf
    rest = -math.expm1(atoms_cgf(p, complex(c)).real - whole)
    return whole + math.log(rest) - c * x - power * math.log(abs(c)) if rest > 0 else math.inf


@inner
def _saddlepoint(p: Record, x: float, power: int, side: float) -> tuple[float, float]:
    """Where the integrand is least on one half of the real axis, and its log there."""
    low, high, trial = 0.0, math.inf, 1 / (x + p[STD])
    middle, least, at_low, at_high = 0.0, math.inf, math.inf, math.inf
    for _ in range(1000):
        value = _height(p, side * trial, x, power)
        if value < least:
            if trial > middle:
                low, at_low = middle, least
            else:
                high, at_high = middle, least
            middle, least = trial, value
        elif trial > middle:
            high, at_high = trial, value
        else:
            low, at_low = trial, value
        if max(at_low, at_high) < least + 0.2 or high - low < 1e-9 * middle or least < -2000:
            break
        if high == math.inf:
            trial = 4 * middle
        elif high - middle > middle - low:
            trial = middle + 0.382 * (high - middle)
        else:
            trial = middle - 0.382 * (middle - low)
    # The pole of terms that stand in for a law is that of a negligible one, so keep clear of it.
    if p[BLUR] and side * middle > 0.7 * p[POLE]:
        return 0.7 * p[POLE], _height(p, 0.7 * p[POLE], x, power)
    return side * middle, least


@inner
def _integrand(p: Record, s: complex, x: float, power: int, height: float, form: int) -> complex:
    if form == _SPLIT:
        value = truncated(p, s, x, height)
    else:
        value = continuous(cgf(p, s), 0j if form == _LESS_ONE else atoms_cgf(p, s), s * x + height)
    return value / (s if power == 1 else s * s)


@inner
def _bent(
    p: Record,
    guide: Record,
    x: float,
    power: int,
    c: float,
    height: float,
    anchor: float,
    aim: float,
    form: int,
) -> tuple[float, float, float]:
    """Integrate along a hyperbola that bends to the right, where exp(-sx) dies fast.

    Claims without a limit have all their singularities on or near the real axis. The nodes
    spread out geometrically, so terms of very different scales cost little more than one. The
    record `guide` shows how near the closest singularity is.
    """
    scale, split = abs(c), form == _SPLIT
    while _height(guide, c + math.copysign(scale, c), x, power) > height + 2 and scale > 0:
        scale /= 2
    # Peaked terms swell off the axis, and give a negative binomial complex poles: bend less.
    angle = min(math.pi / 8, 1 / math.sqrt(p[PEAK]))
    for line in range(HEAD, int(p[END]), int(p[STRIDE])):
        if p[line + ALPHA] < math.inf:
            angle = min(angle, 1.2 / p[PEAK])
    right, up = scale * math.sin(angle), scale * math.cos(angle)
    # Their transform may also revive, so the contour runs on until nothing could.
    far = 0.0
    if p[PEAK] > 2 or p[CLUMP] > 0:
        swell = real_cgf(guide, c) - atoms_cgf(guide, complex(c)).real
        far = 45 + 2 * (swell if swell < math.inf else p[CLAIMS] * (1 + x / p[MEAN]))
    damping = x - multiples_below(p, x) * p[LIMIT] if split else x
    most = _MOST_NODES // 32 if split else _MOST_NODES
    step, end, nodes, stride = angle / 2, math.inf, 0, 1
    total, density, size, last, error = 0.0, 0.0, 0.0, math.nan, math.inf
    while nodes < most:
        k, calm = stride - 1, 0
        while k * step <= end and nodes < most:
            cosh, sinh = math.cosh(k * step), math.sinh(k * step)
            s = complex(c + right * (cosh - 1), up * sinh)
            term = _integrand(p, s, x, power, height, form)
            # Mass far to the right of x swells and spins here, and the nodes could alias the spin.
            if square(term) > 1e6 and not split:
                return 0.0, math.inf, 0.0
            term *= complex(right * sinh, up * cosh) * (1.0 if k else 0.5)
            total += term.imag
            density += (term * s).imag
            size += abs(term)
            if stride == 1:
                calm = 0 if abs(term) > 1e-17 * size or (s.real - c) * damping < far else calm + 1
                end = k * step if calm == 2 else end
            k += stride
            nodes += 1
        if nodes >= most or not size < math.inf:
            break
        # The change is the error of the coarser sum, until both are down to rounding.
        at_rounding = error <= 1000 * EPSILON * size * step
        error = abs(total * step - last)
        if at_rounding or error <= aim * abs(total * step + math.pi * anchor):
            error = max(error, EPSILON * size * step)
            return total * step / math.pi, error / math.pi, density * step / math.pi
        last, step, stride = total * step, step / 2, 2
    return last / math.pi, math.inf, 0.0


@inner
def _tapered(
    terms: Coefficients, count: int, c: float, spacing: float, back: float
) -> tuple[complex, float]:
    """The sum of the first terms under the taper, and the density that goes with it.

    With `back`, the value is extrapolated from six points at that spacing to the left of x.
    """
    total, density = 0j, 0.0
    for k in range(count):
        s = complex(c, k * spacing)
        term = terms[k] * taper(k / count, STEEPNESS)
        if back > 0:
            gap = 1 - exp(s * back)
            cube = gap * gap * gap
            term *= 1 - cube * cube
        total += term
        density += (term * s).real
    return total, density


@inner
def _straight(
    p: Record, x: float, power: int, c: float, height: float, anchor: float, aim: float
) -> tuple[float, float, float]:
    """Integrate up the vertical line, with nodes so close that the images of x are negligible."""
    base = real_cgf(p, c)
    depth = 8 - math.log(min(aim, 1e-9)) + base - c * x - power * math.log(abs(c)) - height
    outward = reach(p, c, base, c, math.inf, depth) - math.copysign(x, c)
    inward = reach(p, c, base, -c, abs(c), depth) + math.copysign(x, c)
    # No image to the left of zero counts, for the total is never there.
    period = max(min(outward, 1.25 * x), inward) if c < 0 else max(outward, inward)
    spacing = 2 * math.pi / period
    scale = spacing / math.pi
    quiet = quiet_from(p, c, base, math.exp(-depth), _MOST_NODES * spacing)
    # The density jumps at multiples of the limit. At and just below one, look from the left.
    limit = p[LIMIT]
    before_jump = limit < math.inf and multiples_below(p, x) + 1 - x / limit < 0.1
    terms = np.empty(_MOST_NODES, np.complex128)
    total, density, calm, check = 0.0, 0.0, 0, 128
    best, error, best_density = 0.0, math.inf, 0.0
    earlier, earlier_left = complex(math.inf), math.inf
    for k in range(_MOST_NODES):
        s = complex(c, k * spacing)
        term = terms[k] = _integrand(p, s, x, power, height, _CONTINUOUS) * (1.0 if k else 0.5)
        total += term.real
        density += (term * s).real
        small = square(term) * k * k < (1e-12 * total) ** 2 and s.imag > quiet
        calm = calm + 1 if small else 0
        if calm == 3:
            best, error, best_density = total, 1e-11 * abs(total), density
            break
        if k + 1 < check:
            continue
        unseen = abs(total) * math.exp(-ripple(p, s.imag) * x) if quiet > 0 else 0.0
        value, best_density = _tapered(terms, check, c, spacing, 0.0)
        best, error, earlier = value.real, 4 * abs(value - earlier) + unseen, value
        if before_jump and s.imag * limit > 1000:
            value, slope = _tapered(terms, check, c, spacing, 100 / s.imag)
            if abs(value.real - earlier_left) < error:
                best, error, best_density = value.real, abs(value.real - earlier_left), slope
            earlier_left = value.real
        if error <= aim * abs(best + anchor / scale):
            break
        check *= 2
    return best * scale, error * scale, best_density * scale


@inner
def _by_split(
    p: Record, x: float, kind: int, side: float, atom: float, aim: float
) -> tuple[float, float, float]:
    """The value, error and density from the split transform, which holds the atoms below x."""
    power = 1 if kind <= SF else 2
    # To the right of zero, the split terms have the singularities of the unlimited total.
    guide = unlimited(p) if side > 0 else p
    if p[BLUR] and guide[POLE] * x < 0.1:
        return 0.0, math.inf, 0.0
    c, _ = _saddlepoint(guide, x, power, side)
    height = real_cgf(guide, c) - c * x - power * math.log(abs(c))
    if not abs(height) < 700:
        return 0.0, math.inf, 0.0
    if kind == CDF:
        known = atom + (side > 0)
    elif kind == SF:
        known = (side < 0) - atom
    else:
        known = p[MEAN] - x if side < 0 else 0.0
    scale = math.exp(height) * (-1.0 if kind == CDF else 1.0)
    integral, error, density = _bent(p, guide, x, power, c, height, known / scale, aim, _SPLIT)
    error = (error + noise(p, c, x) * abs(integral)) * abs(scale)
    return known + integral * scale, error if error >= 0 else math.inf, density * abs(scale)


@inner
def point(p: Record, x: float, kind: int, aim: float) -> tuple[float, float, float, float]:
    """The cdf, sf or stop-loss at x >= 0, its absolute error, and the density and atom there."""
    share, atom, atoms_mean = atoms(p, x, kind)
    mass = -math.expm1(atoms_cgf(p, 0j).real)
    mean = p[MEAN] - atoms_mean
    side = 1.0 if x * mass >= mean and x > 0 and not p[HEAVY] else -1.0
    power = 1 if kind <= SF else 2
    # The integral gives the nearer tail; the value asked for may be what remains without it.
    known, sign = share, side if power == 1 else 1.0
    if power == 2 and side < 0:
        known += mean - mass * x
    elif power == 1 and (kind == CDF) != (side < 0):
        known, sign = known + mass, -sign
    if x == 0 or mass <= 0:
        return known, 0.0, 0.0, atom
    best = (known, math.inf, 0.0)
    # The split's terms cancel as they grow in number, but by then the jumps have faded.
    splits = p[LIMIT] < math.inf and mass < 1 and not is_programmed(p)
    if splits and multiples_below(p, x) <= 300:
        # Right of zero the terms cancel less in the upper tail, but they must have the whole
        # total's mass (and for a stop-loss its mean) at zero.
        upper = power == 1 or multiples_below(p, x) > 0
        for i in range(1 + upper):
            if not best[1] <= aim * best[0]:
                other = _by_split(p, x, kind, 2.0 * i - 1, atom, aim)
                best = other if other[1] < best[1] else best
    if not best[1] <= aim * best[0]:
        c, height = _saddlepoint(p, x, power, side)
        if height + math.log(abs(c)) < -740:
            return known, 0.0, 0.0, atom
        if height < math.inf:
            scale = math.exp(height)
            integral, error, density, anchor = 0.0, math.inf, 0.0, sign * known / scale
            rounding = noise(p, c, x)
            goal = max(aim, rounding)
            bends = p[LIMIT] == math.inf and p[BENDS]
            # Far out in a heavy tail, the transform less 1 gives the tail and not its complement.
            if bends and p[HEAVY] and kind == SF and x > 4 * p[MEAN]:
                integral, error, density = _bent(p, p, x, 1, c, height, 0.0, goal, _LESS_ONE)
                if error < math.inf:
                    error += rounding * (abs(integral) + min(1.0, abs(cgf(p, complex(c)))) / scale)
                    return integral * scale, error * scale, density * scale, atom
            if bends:
                integral, error, density = _bent(
                    p, p, x, power, c, height, anchor, goal, _CONTINUOUS
                )
            at_rounding = 1e-12 * (max(abs(integral), abs(c)) if p[BLUR] else abs(integral))
            if not error <= max(goal * abs(integral + anchor), at_rounding):
                other = _straight(p, x, power, c, height, anchor, goal)
                integral, error, density = other if other[1] < error else (integral, error, density)
            error = (error + rounding * abs(integral)) * scale
            if error < best[1]:
                best = (known + sign * integral * scale, error, density * scale)
    return best[0], best[1], best[2], atom
