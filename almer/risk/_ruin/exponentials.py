"""Ultimate ruin in closed form, for mixtures of exponentials.

The probability is Σ C exp(-ru) over the roots r of Lundberg's equation Σ w / (β - r) = c. One root
lies below the least rate β and one between each two, and every C is positive. Each root is held as
an offset from its nearer rate, so rates that nearly coincide lose no digits.
"""

import math

import numpy as np

from almer._core.jit import entry, lean
from almer._core.labelled import Floats, Integers


@lean
def _sorted_terms(terms: Floats, rates: Floats, means: Floats) -> int:
    """List the distinct rates in order, with what each adds to the mean; return their number."""
    count = 0
    for i in range(len(terms)):
        rate, place = terms[i, 2], 0
        if not terms[i, 0] > 0:
            continue
        while place < count and rates[place] < rate:
            place += 1
        if place == count or rates[place] > rate:
            for j in range(count, place, -1):
                rates[j], means[j] = rates[j - 1], means[j - 1]
            rates[place], means[place], count = rate, 0.0, count + 1
        means[place] += terms[i, 0] / rate
    return count


@lean
def _root(rates: Floats, means: Floats, count: int, profit: float, j: int) -> tuple[float, float]:
    """The root below rate j and its coefficient.

    Divided by r the equation is Σ m / (β - r) + profit / (0 - r) = 0, with m = w / β: a sum of
    poles with positive weights. The poles on either side of the root are modelled as one, with the
    right value and slope, and the quadratic that results is solved.
    """
    lower, upper = rates[j - 1] if j else 0.0, rates[j]
    gap = upper - lower
    origin, x, low, high = lower, gap / 2, 0.0, gap / 2
    for step in range(100):
        inverse = 1 / (-origin - x)
        total, left, right = profit * inverse, profit * inverse**2, 0.0
        for i in range(count):
            inverse = 1 / (rates[i] - origin - x)
            part = means[i] * inverse
            total += part
            left, right = (
                (left + part * inverse, right) if i < j else (left, right + part * inverse)
            )
        if step == 0 and total < 0:
            origin, x, low, high = upper, -gap / 2, -gap / 2, 0.0
        low, high = (x, high) if total < 0 else (low, x)
        below, above = lower - origin - x, upper - origin - x
        first, second = left * below**2, right * above**2
        rest = total - left * below - right * above
        # Seen from the nearer pole, and as a share of the gap: rest t² - b t + near = 0.
        near, rest = (first, rest * gap) if origin == lower else (second, -rest * gap)
        b = rest + first + second
        spread = math.sqrt(max(b * b - 4 * rest * near, 0.0))
        share = 2 * near / (b + spread) if b > 0 else (b - spread) / (2 * rest)
        after = share * gap if origin == lower else -share * gap
        if abs(after - x) <= 1e-13 * abs(x):
            x = after
            break
        x = after if low < after < high else (low + high) / 2
    r = origin + x
    return r, profit / (r * r * (left + right))


@entry
def ultimate_each(terms: Floats, laws: Integers, profits: Floats, reserves: Floats) -> Floats:
    """Ruin along each row of `reserves`, or along the only one. Without profit it is 1."""
    out = np.empty((len(laws), reserves.shape[1]))
    rates, means, roots, weights, ends = np.empty((5, terms.shape[1]))
    count = 0
    for i in range(len(laws)):
        if i == 0 or laws[i] != laws[i - 1] or profits[i] != profits[i - 1]:
            count = _sorted_terms(terms[laws[i]], rates, means) if profits[i] > 0 else 0
            for j in range(count):
                roots[j], weights[j] = _root(rates, means, count, profits[i], j)
                ends[j] = (36 + math.log(weights[j] / weights[0])) / (roots[j] - roots[0])
        row = reserves[i if len(reserves) > 1 else 0]
        for k in range(len(row)):
            total = weights[0] * math.exp(-roots[0] * row[k]) if count else 1.0
            for j in range(1, count):
                if not row[k] > ends[j]:
                    total += weights[j] * math.exp(-roots[j] * row[k])
            out[i, k] = total
    return out
