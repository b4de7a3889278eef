"""The arithmetic of cumulants and moments, each held as a list that begins with the first order."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from almer._core.labelled import Floats

Series: TypeAlias = Sequence[Any]


def times(a: Any, b: Any) -> Floats:
    """A product in which a part that never occurs adds nothing, even if its moment is infinite."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where((a == 0) | (b == 0), 0.0, a * b)


def compose(outer: Series, inner: Series) -> list[Floats]:
    """The derivatives of f(g(t)) from those of f and g, by Faà di Bruno's formula.

    If f and g generate the cumulants of a count and of its summands, these are the sum's.
    """
    orders = range(1, len(outer) + 1)
    bell: list[Any] = list(inner)
    total: list[Any] = [0.0] * len(outer)
    with np.errstate(invalid="ignore"):
        for k in orders:
            total = [sum_ + times(outer[k - 1], b) for sum_, b in zip(total, bell, strict=True)]
            bell = [
                sum(
                    math.comb(n - 1, i - 1) * times(inner[i - 1], bell[n - i - 1])
                    for i in range(1, n - k + 1)
                )
                for n in orders
            ]
    # Only a moment that does not exist leads to ∞ - ∞.
    return [np.where(np.isfinite(value), value, np.inf) for value in total]


def moments_from(cumulants: Series) -> list[Floats]:
    return compose([1.0] * len(cumulants), cumulants)


def cumulants_from(moments: Series) -> list[Floats]:
    found = compose([(-1.0) ** n * math.factorial(n) for n in range(len(moments))], moments)
    return [np.maximum(value, 0) if n == 1 else value for n, value in enumerate(found)]


def from_factorial(factorial: Series) -> list[Floats]:
    """The cumulants of a count with these factorial cumulants: those of its Poisson rate."""
    return compose(factorial, [1.0] * len(factorial))


def polya_cumulants(order: int, mu: Any, alpha: Any) -> list[Floats]:
    """The cumulants of a negative binomial."""
    return from_factorial([math.factorial(n) * mu * (mu / alpha) ** n for n in range(order)])


def bernoulli_cumulants(order: int, p: Floats) -> list[Floats]:
    """The cumulants of one trial, from the rarer of its outcomes so that they do not cancel."""
    rarer = polya_cumulants(order, np.minimum(p, 1 - p), -1.0)
    return [p, *(np.where(p > 0.5, (-1) ** n, 1) * c for n, c in enumerate(rarer[1:], 2))]


def blend(weights: Series, parts: Sequence[Series]) -> list[Floats]:
    """The cumulants of a mixture, by way of moments about its mean, which do not cancel."""
    with np.errstate(invalid="ignore"):
        mean = sum(times(w, part[0]) for w, part in zip(weights, parts, strict=True))
        each = [moments_from([part[0] - mean, *part[1:]]) for part in parts]
        central = [sum(map(times, weights, moments)) for moments in zip(*each, strict=True)]
    return [np.asarray(mean), *cumulants_from([0.0, *central[1:]])[1:]]
