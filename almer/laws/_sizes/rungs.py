"""The compiled sums over the rungs of an `OpenTail`.

A law is a row: its facts, then each listed rung's weight, and then the weight from each onward.
The last listed rung and all later ones have weights that fall by a constant factor.
"""

import math

import numpy as np

from almer._core.complex_math import exp
from almer._core.jit import entry, lean
from almer._core.labelled import Floats, Integers
from almer.laws._counts.generating_function import Complexes

# The first rung's rate, the log of the ratio between means, the shape, and the tail's index.
RATE, STEP, SHAPE, INDEX, HEAD = range(5)
CDF, SF, LOG_PDF = range(3)
_SLIGHT = 1e-17


@lean
def _weights(p: Floats, j: int) -> tuple[float, float]:
    """That of rung j, and that of all from it onward."""
    listed = (len(p) - HEAD) // 2
    own = min(j, listed - 1)
    fall = math.exp(-p[INDEX] * p[STEP] * (j - own)) if j > own else 1.0
    return p[HEAD + own] * fall, p[HEAD + listed + own] * fall


@lean
def _erlang(shape: int, z: float) -> tuple[float, float]:
    """The cdf and the sf, of which the smaller is summed."""
    if z > 1400:
        return 1.0, 0.0
    term, total = math.exp(-z), 0.0
    for i in range(shape):
        total += term
        term *= z / (i + 1)
    if total < 0.5:
        return 1 - total, total
    total, i = 0.0, shape
    while term > _SLIGHT * total:
        total, i = total + term, i + 1
        term *= z / i
    return total, 1 - total


@lean
def _cdf(p: Floats, x: float) -> float:
    total, j, z = 0.0, 0, x * p[RATE]
    while True:
        weight, onward = _weights(p, j)
        below = _erlang(int(p[SHAPE]), z)[0]
        if below * onward <= _SLIGHT * total:
            return min(total, 1.0)
        total, j, z = total + weight * below, j + 1, z * math.exp(-p[STEP])


@lean
def _sf(p: Floats, x: float, inverses: Floats) -> float:
    """From the rung whose mean is about x, outward in both directions."""
    shape, ratio, fall = int(p[SHAPE]), math.exp(p[STEP]), math.exp(-p[INDEX] * p[STEP])
    last, logs = (len(p) - HEAD) // 2 - 1, math.log(x) + math.log(p[RATE])
    middle = max(int((logs - math.log(shape)) / p[STEP]), 0)
    start, total = math.exp(logs - middle * p[STEP]), 0.0
    for direction in (1, -1):
        j, z = (middle, start) if direction > 0 else (middle - 1, start * ratio)
        weight, onward = _weights(p, max(j, 0))
        by_z, by_weight = (1 / ratio, fall) if direction > 0 else (ratio, 1 / fall)
        while j >= 0:
            if j <= last:
                weight, onward = p[HEAD + j], p[HEAD + last + 1 + j]
            term, above = math.exp(-z), 0.0
            for i in range(shape):
                above += term
                term *= z * inverses[i]
            if direction > 0 and z < shape and term * onward <= _SLIGHT * total:
                total += onward
                break
            total += weight * above
            if direction < 0 and above <= _SLIGHT * total:
                break
            j, z, weight, onward = j + direction, z * by_z, weight * by_weight, onward * by_weight
    return min(total, 1.0)


@lean
def _log_pdf(p: Floats, x: float) -> float:
    last, peak, total = (len(p) - HEAD) // 2 - 1, -math.inf, 0.0
    for j in range(10**6):
        logs = math.log(x) + math.log(p[RATE]) - j * p[STEP]
        weight = math.log(p[HEAD + min(j, last)]) - p[INDEX] * p[STEP] * max(j - last, 0)
        term = weight + p[SHAPE] * logs - math.exp(logs)
        if term > peak:
            total, peak = total * math.exp(peak - term) + 1, term
        elif term > peak - 40:
            total += math.exp(term - peak)
        elif j >= last and logs < 0:
            break
    return float(peak + math.log(total) - math.lgamma(p[SHAPE]) - math.log(x))


@entry
def at_points(table: Floats, rows: Integers, x: Floats, kind: int) -> Floats:
    """The cdf, the sf or the log density."""
    out, inverses = np.empty(len(x)), 1 / np.arange(1.0, table[0, SHAPE] + 1)
    for i in range(len(x)):
        p = table[rows[i]]
        if not 0 < x[i] < math.inf:
            out[i] = -math.inf if kind == LOG_PDF else (x[i] > 0) == (kind == CDF)
        elif kind == LOG_PDF:
            out[i] = _log_pdf(p, x[i])
        elif kind == SF:
            out[i] = _sf(p, x[i], inverses)
        else:
            out[i] = _cdf(p, x[i]) if x[i] * p[RATE] < 1e30 else 1 - _sf(p, x[i], inverses)
    return out


@lean
def _rising(shape: int, order: int) -> float:
    product = 1.0
    for n in range(order):
        product *= shape + n
    return product


@lean
def _band(p: Floats, order: int, low: float, width: float) -> float:
    """A rung is a run of exponential stages, so its excess over `low` is that of those left."""
    shape, last, total = int(p[SHAPE]), (len(p) - HEAD) // 2 - 1, 0.0
    if width == math.inf and p[INDEX] <= order:
        return math.inf
    for j in range(10**6):
        weight, onward = _weights(p, j)
        scale = math.exp(j * p[STEP]) / p[RATE]
        done, z = low / scale, width / scale
        if (width < math.inf and (done + z) ** shape < _SLIGHT) or onward == 0:
            return total + (onward * width**order if onward > 0 else 0.0)
        if width == math.inf and j >= last and done < _SLIGHT:
            whole = math.exp(math.log(weight) + order * math.log(scale)) * _rising(shape, order)
            return total + whole / -math.expm1((order - p[INDEX]) * p[STEP])
        chance = math.exp(-done)
        for left in range(shape, 0, -1):
            if chance * weight > 0:
                below, above = _erlang(left + order, z)[0], _erlang(left, z)[1]
                cut = z**order * above if above > 0 else 0.0
                size = math.exp(math.log(chance * weight) + order * math.log(scale))
                total += size * (_rising(left, order) * below + cut)
                chance *= done / (shape - left + 1)
    return math.nan


@entry
def bands(table: Floats, rows: Integers, low: Floats, high: Floats, order: int) -> Floats:
    """E[min(max(X - low, 0), high - low)^order]."""
    out = np.zeros(len(rows))
    for i in range(len(rows)):
        if high[i] > low[i]:
            out[i] = _band(table[rows[i]], order, low[i], high[i] - low[i])
    return out


@lean
def _stage(u: float, v: float, real: Floats, imag: Floats) -> None:
    """1 / (1 + u + ikv) - 1 for each k. Powers of that are kept less 1 too, lest they cancel."""
    for k in range(len(real)):
        y = k * v
        inverse = 1 / ((1 + u) * (1 + u) + y * y)
        real[k], imag[k] = -(u * (1 + u) + y * y) * inverse, -y * inverse


@lean
def _square(real: Floats, imag: Floats) -> None:
    for k in range(len(real)):
        x, y = real[k], imag[k]
        real[k], imag[k] = x * (2 + x) - y * y, 2 * y * (1 + x)


@lean
def _multiply(real: Floats, imag: Floats, by_real: Floats, by_imag: Floats) -> None:
    for k in range(len(real)):
        x, y, a, b = real[k], imag[k], by_real[k], by_imag[k]
        real[k], imag[k] = x + a + x * a - y * b, y + b + x * b + y * a


@lean
def _add(weight: float, values: Floats, sums: Floats) -> None:
    for k in range(len(sums)):
        sums[k] += weight * values[k]


@entry
def transforms(
    table: Floats, rows: Integers, damping: Floats, spacing: Floats, limit: Floats, terms: int
) -> Complexes:
    """What `Waves` describes. A limit takes off the transform of the excess over it."""
    out, room = np.empty((len(rows), terms), np.complex128), np.empty((8, terms))
    real, imag, one_real, one_imag = room[0], room[1], room[2], room[3]
    for i in range(len(rows)):
        p, j, onward = table[rows[i]], 0, 1.0
        shape, ratio, scale = int(p[SHAPE]), math.exp(p[STEP]), 1 / p[RATE]
        room.fill(0.0)
        while True:
            weight, onward = _weights(p, j)
            u, z = damping[i] * scale, limit[i] / scale
            if onward * min(1 / (1 + u) + (z if z < math.inf else 0.0), 1.0) ** shape < 1e-19:
                break
            if z > 50 + 3 * shape:
                _stage(u, spacing[i] * scale, real, imag)
                for _ in range(int(math.log2(shape))):
                    _square(real, imag)
            else:
                _stage(u, spacing[i] * scale, one_real, one_imag)
                real.fill(0.0)
                imag.fill(0.0)
                for done in range(shape - 1, -1, -1):
                    _multiply(real, imag, one_real, one_imag)
                    chance = weight * math.exp(done * math.log(z) - z - math.lgamma(done + 1))
                    _add(chance, real, room[6])
                    _add(chance, imag, room[7])
            _add(weight, real, room[4])
            _add(weight, imag, room[5])
            j, scale = j + 1, scale * ratio
        cut = limit[i] < math.inf
        phase = complex(math.exp(-damping[i] * limit[i]))
        turn = exp(complex(0, -spacing[i] * limit[i])) if cut else 0j
        for k in range(terms):
            whole, excess = complex(room[4, k], room[5, k]), complex(room[6, k], room[7, k])
            out[i, k] = whole - onward - phase * (excess - onward)
            phase *= turn
    return out
