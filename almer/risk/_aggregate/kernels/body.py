"""The body of a total, from a Fourier series that is computed once and read at any point."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from almer._core.complex_math import EPSILON, exp, square
from almer._core.jit import entry, lean
from almer._core.labelled import Floats
from almer.risk._aggregate.kernels import batch
from almer.risk._aggregate.kernels.atoms import CDF, SF, atoms
from almer.risk._aggregate.kernels.transform import (
    CLAIMS,
    HEAVY,
    MEAN,
    PLAIN,
    STD,
    TOP,
    Record,
    atoms_cgf,
    cgf,
    continuous,
    noise,
    quiet_from,
    reach,
    ripple,
)

Coefficients: TypeAlias = NDArray[np.complex128]

# A draw's series is described by a row of these.
START, WIDTH = 0, 1  # The window outside which the total is negligible.
MASS = 2  # The probability that the series carries; the atoms have the rest.
ERROR = 3  # The absolute error of a probability read from it.
OFFSET, TERMS = 4, 5  # Its place among the coefficients.
ROUGH = 6  # 1 if it was cut short, and has to be summed under a taper.
RIPPLE = 7  # The rate at which bunching that it cannot see fades with the amount.
FIELDS = 8

_DEPTH = 32.0
_SMALL = math.exp(-_DEPTH)


@entry
def expand(records: Floats, most: int, series: Floats, coefficients: Coefficients) -> int:
    """Fill in each draw's series, of at most `most` terms, and return the terms used in all."""
    used, room = 0, np.empty(batch.ROOM)
    for row in range(len(records)):
        p, out = records[row], series[row]
        if p[CLAIMS] == 0 or p[MEAN] == math.inf:
            continue
        log_atoms = atoms_cgf(p, 0j).real
        mass = -math.expm1(log_atoms)
        if mass <= 0:
            continue
        if p[HEAVY]:  # No window holds such a total, so every point needs a contour.
            out[MASS], out[WIDTH], out[ERROR] = mass, p[MEAN], math.inf
            continue
        depth = _DEPTH - math.log(max(mass, 1e-200))
        step = math.sqrt(2 * depth) / p[STD]
        start = 0.0
        if log_atoms < -depth:
            start = max(0.0, -reach(p, 0.0, 0.0, -step, math.inf, depth))
        width = reach(p, 0.0, 0.0, step, math.inf, depth) - start
        spacing = 2 * math.pi / width
        quiet = quiet_from(p, 0.0, 0.0, _SMALL * mass, most * spacing)
        # One small term ends a series that is known to fall steadily; others may dip by chance.
        terms, calm, enough = 0, 0, 1 if p[PLAIN] and mass == 1 else 2
        batched = mass == 1 and batch.suits(p)
        while terms < most and calm < enough:
            # Centred on the mean the phases stay small, where sines are cheap.
            s = complex(0, (terms + 0.5) * spacing)
            if batched:
                if terms % batch.BATCH == 0:
                    batch.fill(p, terms + 0.5, spacing, room)
                value = batch.take(room, terms % batch.BATCH)
            elif mass < 1:
                value = continuous(cgf(p, s), atoms_cgf(p, s), s * p[MEAN])
            else:
                value = exp(cgf(p, s) - s * p[MEAN])
            coefficients[used + terms] = value
            terms += 1
            calm = calm + 1 if square(value) <= (30 * _SMALL * mass) ** 2 and s.imag > quiet else 0
        used += terms
        out[START], out[WIDTH], out[MASS], out[TERMS] = start, width, mass, terms
        out[ERROR] = 4 * _SMALL * mass + min(1.0, p[CLAIMS]) * noise(p, -2 * spacing, p[MEAN])
        out[ROUGH] = calm < enough
        out[RIPPLE] = ripple(p, most * spacing) if calm < enough and quiet > 0 else math.inf
    return used


@lean
def read(
    p: Record, row: Floats, coefficients: Coefficients, tapers: Floats, x: float, kind: int
) -> tuple[float, float, float, float]:
    """The cdf, sf or stop-loss at x >= 0, its absolute error, and the density and atom there."""
    if p[MEAN] == math.inf:
        return (0.0 if kind == CDF else 1.0), 0.0, 0.0, 0.0
    if p[HEAVY] == 2 and kind > SF:
        return math.inf, 0.0, 0.0, 0.0
    mass, width, error = row[MASS], row[WIDTH], row[ERROR]
    share, atom, atoms_mean = atoms(p, x, kind) if mass < 1 else (0.0, 0.0, 0.0)
    if x >= p[TOP] * (1 - 4 * EPSILON):
        return (1.0 if kind == CDF else 0.0), 0.0, 0.0, atom
    offset = x - row[START]
    excess = p[MEAN] - atoms_mean - mass * x
    density = 0.0
    if offset <= 0:
        above, stop_loss = mass, excess
        error = 0.0 if x == 0 and mass < 1 else error
    elif offset >= width:
        above, stop_loss = 0.0, 0.0
    else:
        phase = exp(complex(0, math.pi * (p[MEAN] - x) / width))
        turn = phase * phase
        first, rough = int(row[OFFSET]), row[ROUGH] > 0
        sign, distance, change = 0.0, 0.0, 0j
        for k in range(int(row[TERMS])):
            term = coefficients[first + k] * phase
            phase *= turn
            inverse = 1 / (k + 0.5)
            if rough:
                change += term * (tapers[1, k] * (inverse if kind <= SF else inverse * inverse))
                term *= tapers[0, k]
            density += term.real
            sign += term.imag * inverse
            distance += term.real * inverse * inverse
        density *= 2 / width
        above = mass / 2 + sign / math.pi
        stop_loss = (width * (mass / 2 - distance / math.pi**2) + excess) / 2
        if rough:
            error += math.sqrt(square(change)) * (1.5 if kind <= SF else 0.25)
            error += mass * math.exp(-row[RIPPLE] * x)
    if kind <= SF:
        return share + (above if kind == SF else mass - above), error, density, atom
    return share + stop_loss, error * width, density, atom
