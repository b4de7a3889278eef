"""Probabilities, stop-loss premiums and quantiles of a mixture over a group of draws.

A result for each draw is the special case of groups of one.
"""

import math
from typing import TypeAlias

from almer._core.jit import entry, lean
from almer._core.labelled import Floats, Integers
from almer.risk._aggregate.kernels.atoms import CDF, SF
from almer.risk._aggregate.kernels.body import MASS, Coefficients, read
from almer.risk._aggregate.kernels.tails import point
from almer.risk._aggregate.kernels.transform import (
    BLUR,
    CLAIMS,
    EDGE_RATE,
    END,
    HEAD,
    HEAVY,
    LIMIT,
    LINE_HEAD,
    LOG_ZERO,
    MEAN,
    MU,
    RATE,
    SHAPE,
    SKEW,
    STD,
    STRIDE,
    TERM,
    TOP,
    UNSEEN,
    WEIGHT,
)

# The records of the draws, their series, the series' coefficients, and the tapers.
Draws: TypeAlias = tuple[Floats, Floats, Coefficients, Floats]

# Kinds of request besides CDF, SF and STOP_LOSS.
PPF, ISF = 3, 4


@lean
def _unseen(p: Floats, x: float, kind: int, value: float) -> float:
    """The error in a value from what the record leaves out."""
    share: float = p[UNSEEN] * (min(1.0, min(x, p[LIMIT]) * p[EDGE_RATE]) if p[EDGE_RATE] else 1.0)
    if kind == CDF:
        return share * (value if p[EDGE_RATE] else 1.0 if x >= p[LIMIT] else 0.0)
    if kind == SF:
        return share
    return share * float(
        min(x + p[MEAN], p[LIMIT], 1 / p[EDGE_RATE]) if p[EDGE_RATE] else x + p[MEAN]
    )


@lean
def _average(
    draws: Draws, first: int, size: int, x: float, kind: int, aim: float, floor: float
) -> tuple[float, float, float, float]:
    """The mean over a group of a value, its error, the density and the atom at x.

    If the series leave an error above both `aim`, which is relative, and `floor`, the draws to
    blame get a contour each.
    """
    records, series, coefficients, tapers = draws
    allowed = math.inf
    while True:
        value, error, density, atom, surely = 0.0, 0.0, 0.0, 0.0, 0.0
        for row in range(first, first + size):
            one = read(records[row], series[row], coefficients, tapers, x, kind)
            if allowed < math.inf and not one[1] <= max(allowed, aim * one[0]):
                better = point(records[row], x, kind, aim)
                one = one if one[1] < better[1] else better
            value, error = value + one[0], error + one[1]
            if records[row, UNSEEN] > 0:
                error += _unseen(records[row], x, kind, one[0])
            density, atom = density + one[2], atom + one[3]
            surely += one[0] - one[1] if one[0] > one[1] else 0.0
        if allowed < math.inf or aim == math.inf or error <= max(aim * value, floor):
            return value / size, error / size, density / size, atom / size
        allowed = max(aim * surely, floor) / size


@lean
def _search(
    draws: Draws, first: int, size: int, x: float, target: float, kind: int, aim: float
) -> tuple[float, float]:
    """Where the cdf or sf reaches `target`, and the absolute error of that point.

    Newton's method on the log of the probability, kept within a bracket.
    """
    p = draws[0][first]
    limit, sign = p[LIMIT], 1.0 if kind == CDF else -1.0
    jumps = limit < math.inf and draws[1][first, MASS] < 1
    low, high, surely_low, surely_high = 0.0, math.inf, 0.0, math.inf
    distance, last_step, last_miss = math.inf, math.inf, 0.0
    for _ in range(300):
        if jumps:  # Try the atoms in the bracket first, for the answer may be exactly one of them.
            nearest = float(round(x / limit))
            for multiple in (nearest, nearest + 1, nearest - 1):
                if low < multiple * limit < high:
                    x = multiple * limit
                    break
        value, error, density, atom = _average(draws, first, size, x, kind, aim, 0.0)
        past = sign * (value - target)
        if error < past < atom - error:
            return x, 0.0
        if past >= 0:
            high, surely_high = x, x if past > error else surely_high
        else:
            low, surely_low = x, x if -past > error else surely_low
        step, distance = math.nan, math.inf
        if value > 0 and density > 0:
            step = sign * math.log(target / value) * value / density
            if kind == CDF:
                step = x * math.expm1(step / x)
            if error < 0.01 * target:
                distance = (error + abs(past)) / density
            # Each step squares the miss. Once that is seen to hold, the last needs no checking.
            miss = abs(past) / target
            if limit == math.inf and miss < min(1e-3, last_miss**1.5):
                left = (error + abs(past) * miss * max(1.0, miss / last_miss**2)) / density
                if left < 0.1 * min(aim, 1e-7 if p[BLUR] else 1e-9) * x:
                    return x + step, left
            last_miss = miss
        if abs(past) <= error or abs(step) <= 1e-11 * x or high - low <= 1e-14 * x:
            break
        if low < x + step < min(high, 8 * x) and abs(step) < last_step:
            x, last_step = x + step, abs(step)
        elif high == math.inf:
            x, last_step = 2 * x, math.inf
        else:
            x, last_step = math.sqrt(low * high) if low > 0 else high / 8, math.inf
    return x, min(distance, surely_high - surely_low)


@lean
def _largest_claim(p: Floats, level: float) -> float:
    """Roughly the amount that some claim exceeds with this probability.

    In a heavy tail the total gets far out by one such claim, with the rest about their mean.
    """
    x = p[MEAN] / p[CLAIMS]
    for _ in range(8):
        expected, slope = 0.0, 0.0
        for line in range(HEAD, int(p[END]), int(p[STRIDE])):
            for j in range(line + LINE_HEAD, line + int(p[STRIDE]), TERM):
                z = x * p[j + RATE] / p[j + SHAPE]
                if z < 30:
                    part = p[line + MU] * p[j + WEIGHT] * math.exp(-z)
                    expected, slope = expected + part, slope + part * z
        if not min(expected, slope) > 0:
            break
        step = math.log(expected / level) * expected / slope
        x *= math.exp(max(-2.0, min(step, 3.0)))
        if abs(step) < 0.05:
            break
    return float(x)


@lean
def _quantile(
    draws: Draws, first: int, size: int, target: float, kind: int, aim: float
) -> tuple[float, float]:
    records = draws[0]
    positive, zero, infinite, guess, top = 0.0, 0.0, 0.0, 0.0, 0.0
    # Start from the normal-power quantile, with Hastings' formula for the normal one.
    root = math.sqrt(-2 * math.log(target))
    normal = root - (2.30753 + 0.27061 * root) / (1 + root * (0.99229 + 0.04481 * root))
    normal *= 1.0 if kind == SF else -1.0
    for row in range(first, first + size):
        p = records[row]
        top = max(top, p[TOP])
        if p[MEAN] == math.inf:
            infinite += 1
        elif p[CLAIMS] > 0:
            log_none = p[LOG_ZERO]
            positive, zero = positive - math.expm1(log_none), zero + math.exp(log_none)
            standard = normal + min(1.0, p[SKEW]) * (normal * normal - 1) / 6
            jumps = p[BLUR] and p[HEAVY] and kind == SF
            beyond = _largest_claim(p, target) if jumps else standard * p[STD]
            guess += math.log(max(p[MEAN] + beyond, p[MEAN] / 4))
        else:
            zero += 1
    if (positive + infinite <= target * size) if kind == SF else (zero >= target * size):
        return 0.0, 0.0
    if (infinite >= target * size) if kind == SF else (size - infinite <= target * size):
        return top, 0.0
    x, error = math.exp(guess / (size - infinite)), 0.0
    for goal in (math.inf, aim):  # The series alone are usually enough.
        x, error = _search(draws, first, size, x, target, kind, goal)
        if error <= aim * x:
            break
    return x, error


@entry
def solve(
    draws: Draws,
    size: int,
    groups: Integers,
    at: Floats,
    kind: int,
    aim: float,
    floor: float,
    out: Floats,
) -> None:
    """Write a value and its absolute error to `out` for each group of `size` draws and point."""
    for i in range(len(at)):
        first, x = groups[i] * size, at[i]
        if kind >= PPF:
            # Work in the nearer tail, where the probability is known to full precision.
            side = CDF if (kind == PPF) == (x <= 0.5) else SF
            out[i, 0], out[i, 1] = _quantile(draws, first, size, min(x, 1 - x), side, aim)
        elif x == math.inf:
            out[i, 0], out[i, 1] = kind == CDF, 0.0
        elif x < 0 and kind <= SF:
            out[i, 0], out[i, 1] = kind == SF, 0.0
        else:
            value, out[i, 1], _, _ = _average(
                draws, first, size, max(x, 0.0), kind, aim, size * floor
            )
            out[i, 0] = min(max(value, 0.0), 1.0) if kind <= SF else max(value, 0.0) - min(x, 0.0)
