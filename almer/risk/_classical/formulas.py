"""The approximations to a total, each as a curve from a parameter t to an amount and its tail.

Amounts are in standard deviations from the mean, and so are the cumulants.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from almer._core.labelled import Floats
from almer.laws._counts.generating_function import Complexes
from almer.laws._cumulants import compose, moments_from
from almer.laws._special import gamma_sf

# The constant of the Finnish formula (4), which was fitted at these three tails only.
FINNISH_CONSTANTS = {0.05: 0.16, 0.01: 0.30, 0.001: 0.44}


class Facts(NamedTuple):
    cumulants: list[Floats]  # The first is the mean over the standard deviation.
    cgf: Callable[[Complexes], Complexes]  # That of the standardised total.

    @property
    def skewness(self) -> Floats:
        return self.cumulants[2]


Curve = tuple[Any, Any]


class Method(NamedTuple):
    curve: Callable[[Floats, Facts], Curve]
    moments: int  # How many it needs; 0 for the generating function.


def _phi(z: Floats) -> Floats:
    return np.asarray(np.exp(-z * z / 2) / math.sqrt(2 * math.pi))


def _normal_power(y: Floats, facts: Facts) -> Curve:
    return y + facts.skewness * (y * y - 1) / 6, special.ndtr(-y)


def _next_term(y: Floats, facts: Facts) -> Curve:
    z, tail = _normal_power(y, facts)
    term = facts.cumulants[3] * (y**3 - 3 * y) / 24 - facts.skewness**2 * (2 * y**3 - 5 * y) / 36
    return z + term, tail


def finnish_4(tail: Floats, facts: Facts) -> Floats:
    constant = np.full(tail.shape, np.nan)
    for level, value in FINNISH_CONSTANTS.items():
        constant[np.abs(tail / level - 1) < 1e-9] = value
    return np.asarray(-special.ndtri(tail) * (1 + constant * facts.skewness**0.98))


def _finnish_5(y: Floats, facts: Facts) -> Curve:
    tail = special.ndtr(-y)
    return y + 0.64 * facts.skewness * np.log10(0.125 / tail), tail


def _edgeworth(z: Floats, facts: Facts) -> Curve:
    """Edgeworth's series, complete in as many powers of n^-½ as there are cumulants past two."""
    higher = [c / math.factorial(r) for r, c in enumerate(facts.cumulants[2:], 3)]
    # terms[j, m] is the part of order n^(-j/2) that is a product of m cumulants.
    terms, total = {(0, 0): np.ones(z.shape)}, np.zeros(z.shape)
    for m in range(1, len(higher) + 1):
        for j in range(m, len(higher) + 1):
            parts = (c * terms.get((j - i, m - 1), 0) for i, c in enumerate(higher, 1))
            terms[j, m] = np.asarray(sum(parts)) / m
            total += terms[j, m] * special.eval_hermitenorm(j + 2 * m - 1, z)
    return z, special.ndtr(-z) + _phi(z) * total


def _translated_gamma(z: Floats, facts: Facts) -> Curve:
    shape = 4 / np.where(facts.skewness > 0, facts.skewness, np.nan) ** 2
    return z, special.gammaincc(shape, np.maximum(shape + z * shape**0.5, 0))


def _bowers(z: Floats, facts: Facts) -> Curve:
    """A gamma with two moments right, times Laguerre's polynomials that put five right."""
    root = facts.cumulants[0]
    shape, x = root**2, np.maximum(root * (root + z), 0)
    # With v = s / (1 - s), the transform is the gamma's times 1 + Σ c_r v^r.
    apart = [c * root**r - math.factorial(r - 1) * shape for r, c in enumerate(facts.cumulants, 1)]
    series = _in_v([0.0, 0.0, *apart[2:]])
    density = np.exp(special.xlogy(shape, x) - x - special.gammaln(shape + 1))
    tail = gamma_sf(shape, x)
    for r in (3, 4, 5):
        laguerre = special.eval_genlaguerre(r - 1, shape, x) / special.binom(shape + r - 1, r - 1)
        tail = tail + series[r - 1] * (-1) ** (r - 1) * density * laguerre
    return z, tail


def _in_v(cumulants: list[Any]) -> list[Floats]:
    """The coefficients of v, v², … in the exponential of a cgf, where s = v / (1 + v)."""
    inner = [(-1.0) ** r * math.factorial(r + 1) for r in range(len(cumulants))]
    moments = moments_from(compose(cumulants, inner))
    return [moment / math.factorial(r) for r, moment in enumerate(moments, 1)]


def _bessel(z: Floats, facts: Facts) -> Curve:
    """Almer's elementary solution with two moments right, and its derivatives in n.

    Its transform is exp(nv), so multiplying by v differentiates in n. The derivatives of its tail
    are differences of Bessel functions, here I₀ to I₅.
    """
    rate = 2 * facts.cumulants[0]
    n, x = rate**2 / 2, np.maximum(rate * (rate / 2 + z), 1e-30)
    apart = [c * rate**r - math.factorial(r) * n for r, c in enumerate(facts.cumulants, 1)]
    series = _in_v([0.0, 0.0, *apart[2:]])
    k, argument = np.arange(6.0)[:, None], 2 * np.sqrt(n * x)
    bessels = list(special.ive(k[4:], argument))
    for order in (4, 3, 2, 1):
        bessels.insert(0, bessels[1] + 2 * order / argument * bessels[0])
    terms = np.array(bessels) * (x / n) ** (k / 2) * np.exp(-((n**0.5 - x**0.5) ** 2))
    tail = special.chndtr(2 * n, 2, 2 * x)
    for r, coefficient in enumerate([*series[2:], series[2] ** 2 / 2], 3):
        tail = tail + coefficient * np.diff(terms[:r], r - 1, axis=0)[0]
    return z, tail


def _saddle(t: Floats, facts: Facts) -> tuple[Floats, Floats, Floats, Floats]:
    """At the tilt t: the amount, tz - K(t), and the tilted standard deviation and skewness."""
    level, step = facts.cgf(t + 0j).real, 1e-3 / (1 + np.abs(facts.skewness))
    first = facts.cgf(t + 1j * step)
    spread = np.sqrt(2 * (level - first.real)) / step
    step = np.minimum(0.02 / spread / (1 + np.abs(facts.skewness)), 0.02 / (1 + np.abs(t)))
    near, far = (facts.cgf(t + 1j * m * step) - level for m in (1, 2))
    z = (8 * near.imag - far.imag) / (6 * step)
    variance = (far.real - 16 * near.real) / (6 * step**2)
    third = (2 * near.imag - far.imag) / step**3
    return z, np.maximum(t * z - level, 0), np.sqrt(variance), third / variance**1.5


def _esscher(t: Floats, facts: Facts) -> Curve:
    z, height, spread, skewness = _saddle(t, facts)
    u, side = np.abs(t) * spread, np.where(t < 0, -1, 1)
    zeroth = special.erfcx(u / math.sqrt(2)) / 2
    third = (1 - u * u) / math.sqrt(2 * math.pi) + u**3 * zeroth
    return z, (t < 0) + side * np.exp(-height) * (zeroth - side * skewness * third / 6)


def _lugannani_rice(t: Floats, facts: Facts) -> Curve:
    z, height, spread, skewness = _saddle(t, facts)
    w = np.sign(t) * np.sqrt(2 * height)
    central = np.abs(t) * (1 + np.abs(skewness)) < 0.002  # There the two terms cancel.
    return z, special.ndtr(-w) + _phi(w) * np.where(
        central, -skewness / 6, 1 / (t * spread) - 1 / w
    )


METHODS = {
    "normal": Method(lambda z, _: (z, special.ndtr(-z)), 2),
    "normal_power": Method(_normal_power, 3),
    "normal_power_next_term": Method(_next_term, 4),
    "finnish_4": Method(lambda y, _: (y * np.nan, y * np.nan), 3),
    "finnish_5": Method(_finnish_5, 3),
    "edgeworth": Method(_edgeworth, 4),
    "esscher": Method(_esscher, 0),
    "lugannani_rice": Method(_lugannani_rice, 0),
    "translated_gamma": Method(_translated_gamma, 3),
    "bowers": Method(_bowers, 5),
    "hankel": Method(_edgeworth, 6),
    "bessel": Method(_bessel, 5),
}
