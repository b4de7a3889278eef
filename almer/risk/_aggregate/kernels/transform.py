"""The cumulant generating function K(s) = log E[exp(sS)] of one draw's total S.

S is a sum of independent lines. Each has a negative binomial or Poisson number of claims, and its
claims are mixtures of gammas cut off at a limit that all the lines share. For other counts the
record holds a program, which takes the lines' log transforms of a claim and gives K.
"""

import math
from typing import TypeAlias

import numpy as np

from almer._core.complex_math import EPSILON, exp, expm1, log1p, over, scaled, square
from almer._core.jit import call_plugin, entry, lean
from almer._core.labelled import Floats, Integers
from almer.laws._counts.generating_function import Complexes, polya
from almer.risk._aggregate.kernels.special import lower_gamma, lower_gamma_converges, upper_gamma

# One draw is a flat record, which is cheaper to pass between kernels than several arrays.
# It opens with facts about the total.
LIMIT = 0
MEAN = 1  # Infinite where the total is.
STD = 2
CLAIMS = 3  # The expected number of claims.
POLE = 4  # The least s at which a claim's own transform diverges.
PEAK = 5  # The largest shape.
LUMP = 6  # The largest amount at which claims bunch, or 0 if they bunch nowhere.
NOISY = 7  # 1 if the transform needs the incomplete gamma function.
STRIDE = 8  # The length of a line.
SKEW = 9
PLAIN = 10  # 1 if the claims are mixtures of exponentials, and no more.
LOG_ZERO = 11  # The log of the probability of no claim.
END = 12  # Where the lines end, and any program begins.
ATOMS = 13  # Where the program ends. The probabilities of 1, 2, … claims at the limit follow it.
UNSEEN = 14  # A bound on the atoms that this table leaves out.
TOP = 15  # The largest value that the total can take.
BENDS = 16  # 1 if the transform is free of singularities away from the real axis.
CLUMP = 17  # The amount of a group of claims that come together, or 0.
# 1 if K(s) diverges for all s > 0, and 2 if the mean does too. A moment that does not exist has a
# finite stand-in above, which only guides searches.
HEAVY = 18
RUNNER = 19  # The address of `programmed.runner`.
BLUR = 20  # The error of terms that only stand in for the claims' law, in units of rounding.
# If not 0, UNSEEN is rather what such terms miss of the tail, from about 1 / EDGE_RATE upward.
EDGE_RATE = 21
HEAD = 22
# The lines follow. Each opens with its count, and the probability that a claim hits the limit.
MU, ALPHA, CAPPED, LINE_HEAD = 0, 1, 2, 3
# Its terms follow. With z = rate · limit, EDGE is log(z^shape e^-z / Γ(shape)), or for an
# exponential term e^-z - 1.
WEIGHT, SHAPE, RATE, BEYOND, EDGE, TERM = 0, 1, 2, 3, 4, 5

# What a program is asked for: its value on the claims' transforms, on bounds on those, or on their
# atoms; or its rounding error.
WHOLE, ENVELOPE, AT_LIMIT, FRAGILITY = 0, 1, 2, 3

Record: TypeAlias = Floats


@lean
def whole_term(s: complex, shape: float, rate: float) -> complex:
    """E[exp(sX)] - 1 for a gamma X."""
    return over(s, rate - s) if shape == 1 else expm1(-shape * log1p(s * (-1 / rate)))


@lean
def limited_term(
    s: complex, turn: complex, limit: float, shape: float, rate: float, beyond: float, edge: float
) -> complex:
    """E[exp(s min(X, limit))] - 1 for a gamma X, given turn = exp(i Im(s) limit)."""
    z = (rate - s) * limit
    if shape == 1:
        if square(z) < 1e-200:
            return s * limit
        lost = -expm1(-z) if square(z) < 0.25 else 1 - math.exp(-z.real) * turn
        return over(s * limit * lost, z)
    growth = s.real * limit
    at_limit = math.exp(math.log(beyond) + growth) if beyond > 0 else 0.0
    if lower_gamma_converges(shape, z):
        return turn * (math.exp(edge + growth) * lower_gamma(shape, z) + at_limit) - 1
    lost = math.exp(edge + growth) * upper_gamma(shape, z) if edge + growth > -60 else 0j
    return whole_term(s, shape, rate) + turn * (at_limit - lost)


@lean
def is_programmed(p: Record) -> bool:
    return bool(p[ATOMS] > p[END])


@lean
def cgf(p: Record, s: complex) -> complex:
    """K(s). Almer's curves get a loop of their own, which is three times as fast."""
    if not p[PLAIN]:
        return general_cgf(p, s, False)
    total, start = 0j, HEAD
    while start < len(p):
        line, first, second = p[start : start + int(p[STRIDE])], 0.0, 0.0
        for j in range((len(line) - LINE_HEAD) // TERM):
            weight, rate = line[LINE_HEAD + j * TERM + WEIGHT], line[LINE_HEAD + j * TERM + RATE]
            share = weight / ((rate - s.real) ** 2 + s.imag**2)
            first, second = first + share * (rate - s.real), second + share
        excess = s * complex(first, second * s.imag)
        total += polya(line[MU], line[ALPHA], excess)
        start += len(line)
    return total


@lean
def claim_excess(p: Record, line: int, s: complex, envelope: bool) -> complex:
    """E[exp(sX)] - 1 for a claim X of one line."""
    limit, excess = p[LIMIT], 0j
    turn = exp(complex(0, s.imag * limit)) if limit < math.inf else 0j
    grown = expm1(s * limit) if limit < math.inf and s.real * limit < 300 else complex(math.nan)
    near = 0.01 * square(s) if not math.isnan(grown.real) else math.inf
    for j in range(line + LINE_HEAD, line + int(p[STRIDE]), TERM):
        weight, shape, rate = p[j + WEIGHT], p[j + SHAPE], p[j + RATE]
        if weight == 0:
            continue
        if shape == 1 and square(rate - s) > near:  # As `limited_term`, but with one exponential.
            term = over(s * (scaled(p[j + BEYOND], grown) + p[j + EDGE]), s - rate)
        elif limit < math.inf:
            term = limited_term(s, turn, limit, shape, rate, p[j + BEYOND], p[j + EDGE])
        else:
            term = whole_term(s, shape, rate)
        if envelope and not p[BLUR]:
            atom = p[j + BEYOND] * math.exp(s.real * limit) if p[j + BEYOND] > 0 else 0.0
            term = complex(math.sqrt(square(1 + term - atom * turn)) + atom - 1)
        excess += scaled(weight, term)
    if envelope and p[BLUR]:  # Such terms cancel, but together they are one law with one mode.
        atom = p[line + CAPPED] * math.exp(s.real * limit) if p[line + CAPPED] > 0 else 0.0
        return complex(math.sqrt(square(1 + excess - atom * turn)) + atom - 1)
    return excess


@lean
def _run(p: Record, s: complex, part: int) -> complex:
    return complex(call_plugin(int(p[RUNNER]), p, s, part))


@lean
def general_cgf(p: Record, s: complex, envelope: bool) -> complex:
    """K(s), or with `envelope` a bound on Re K here that only falls as Im s grows."""
    if is_programmed(p):
        return _run(p, s, ENVELOPE if envelope else WHOLE)
    total = 0j
    for line in range(HEAD, int(p[END]), int(p[STRIDE])):
        excess = claim_excess(p, line, s, envelope)
        total += polya(p[line + MU], p[line + ALPHA], excess)
    return total


@lean
def real_cgf(p: Record, s: float) -> float:
    """K(s) on the real axis, infinite beyond its domain."""
    if s >= p[POLE] or (s > 0 and p[HEAVY] > 0):
        return math.inf
    value = cgf(p, complex(s))
    # Past a negative binomial's pole the logarithm picks up an imaginary part.
    return value.real if math.isfinite(value.real) and abs(value.imag) < 1e-9 else math.inf


@lean
def atoms_cgf(p: Record, s: complex) -> complex:
    """log E[exp(sS); every claim hits the limit], which holds all the atoms of S."""
    if p[LIMIT] == math.inf:
        return complex(p[LOG_ZERO])
    if is_programmed(p):
        return _run(p, s, AT_LIMIT)
    total = 0j
    for line in range(HEAD, len(p), int(p[STRIDE])):
        capped = p[line + CAPPED]
        excess = exp(math.log(capped) + s * p[LIMIT]) - 1 if capped > 0 else complex(-1)
        total += polya(p[line + MU], p[line + ALPHA], excess)
    return total


@lean
def continuous(whole: complex, atoms: complex, shift: complex) -> complex:
    """exp(whole - shift) - exp(atoms - shift), without cancellation."""
    gap = whole - atoms
    if gap.real > 46:
        return exp(whole - shift)
    if square(gap) < 1:
        return exp(atoms - shift) * expm1(gap)
    return exp(whole - shift) - exp(atoms - shift)


@lean
def noise(p: Record, s: float, x: float) -> float:
    """The rounding error of K(s) - sx at arguments of about this size."""
    units = 2 + abs(s) * x
    programmed = is_programmed(p)
    inexact = _run(p, complex(s), FRAGILITY).real / (4 * EPSILON) if programmed else p[NOISY]
    units += inexact if programmed else inexact * p[CLAIMS]
    if not programmed:  # A stand-in has the exact mass and mean.
        units += p[BLUR] * min(p[CLAIMS], (s * p[MEAN]) ** 2 / p[CLAIMS])
    return 4 * EPSILON * units


@lean
def reach(p: Record, tilt: float, base: float, step: float, most: float, depth: float) -> float:
    """How far S strays, on the side of `step`, before Chernoff's bound is exp(-depth).

    That is the least (K(tilt + step) - base + depth) / |step| over steps no longer than `most`,
    where `base` is K(tilt). Any step gives a valid bound, so a coarse search is enough.
    """
    step = math.copysign(min(abs(step), most), step)
    best, factor = math.inf, 0.75
    for attempt in range(150):
        trial = step * factor if attempt else step
        bound = math.inf
        if abs(trial) <= most:
            bound = (real_cgf(p, tilt + trial) - base + depth) / abs(trial)
        if bound < best - 0.005 * depth / abs(trial) or best == math.inf:
            best, step = bound, trial
        elif attempt == 1:
            factor = 1.5
        else:
            break
    return best


@lean
def quiet_from(p: Record, tilt: float, base: float, small: float, most: float) -> float:
    """The frequency past which the transform cannot revive, or 0 if it never does.

    Where claims bunch at one amount, the total is nearly a lattice, and its transform returns at
    multiples of 2π / amount after seeming to have died away. A program may bunch claims anywhere.
    """
    anywhere = is_programmed(p)
    if p[LUMP] == 0 and not anywhere:
        return 0.0
    atoms = atoms_cgf(p, complex(tilt))
    first = frequency = 1 / p[STD] if anywhere else 1.5 * math.pi / p[LUMP]
    while frequency == first or frequency < most:
        bound = continuous(general_cgf(p, complex(tilt, frequency), True), atoms, complex(base))
        if bound.real < small:
            return 0.0 if frequency == first and not anywhere else frequency
        frequency *= 1.5
    return math.inf


@lean
def ripple(p: Record, highest: float) -> float:
    """The rate at which bunching that frequencies up to `highest` miss fades with the amount.

    An amount x is made up of about x / (mean claim) claims, however uncertain their number was
    beforehand, and each blurs the lattice by the same share.
    """
    slowest = math.inf
    for amount in (p[LUMP], p[CLUMP]):
        if amount > 0 and highest * amount <= 8 * math.pi:
            s = complex(0, 1.5 * math.pi / amount)
            blur = 0.0
            for line in range(HEAD, int(p[END]), int(p[STRIDE])):
                blur -= p[line + MU] * claim_excess(p, line, s, True).real
            slowest = min(slowest, 0.5 * blur / p[MEAN])
    return slowest


@entry
def cgf_each(records: Floats, rows: Integers, s: Complexes) -> Complexes:
    """K(s) for each of the `rows`, infinite beyond its domain."""
    out = np.full(len(rows), complex(math.inf))
    for i in range(len(rows)):
        if real_cgf(records[rows[i]], s[i].real) < math.inf:
            out[i] = cgf(records[rows[i]], s[i])
    return out


@entry
def summarise(records: Floats) -> None:
    """Fill in POLE, PEAK, LUMP, NOISY, PLAIN and CAPPED, and LOG_ZERO unless a program counts."""
    for p in records:
        limit, stride = p[LIMIT], int(p[STRIDE])
        p[POLE], p[PEAK] = math.inf, 1.0
        p[PLAIN] = limit == math.inf and not is_programmed(p)
        for line in range(HEAD, int(p[END]), stride):
            if not is_programmed(p):
                mu, alpha = p[line + MU], p[line + ALPHA]
                p[LOG_ZERO] -= mu if alpha == math.inf else alpha * math.log1p(mu / alpha)
            for j in range(line + LINE_HEAD, line + stride, TERM):
                weight, shape, rate = p[j + WEIGHT], p[j + SHAPE], p[j + RATE]
                if weight == 0 or shape != 1:
                    p[PLAIN] = 0
                if weight == 0:
                    continue
                p[PEAK] = max(p[PEAK], shape)
                if limit == math.inf:
                    p[POLE] = min(p[POLE], rate)
                elif shape != 1:
                    p[NOISY] = 1
                p[line + CAPPED] += weight * p[j + BEYOND]
                if shape > 2 and not (p[BLUR] and weight < 1e-3):
                    p[LUMP] = max(p[LUMP], min(shape / rate, limit))
            p[line + CAPPED] = max(p[line + CAPPED], 0.0)
            if p[line + MU] * p[line + CAPPED] > 1e-15:
                p[LUMP] = limit
