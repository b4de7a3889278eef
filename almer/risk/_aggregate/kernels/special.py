"""The incomplete gamma function of a complex argument, which neither Numba nor SciPy supplies."""

import math

from almer._core.complex_math import exp, over, square
from almer._core.jit import lean


@lean
def lower_gamma_converges(shape: float, z: complex) -> bool:
    """Whether `lower_gamma` is the stable route at z; otherwise `upper_gamma` is."""
    size = math.sqrt(square(z))
    return size < shape + 1 or size + z.real < 5


@lean
def lower_gamma(shape: float, z: complex) -> complex:
    """γ(shape, z) e^z / z^shape, by whichever power series does not cancel."""
    if z.real >= 0 or square(z) < (shape + 1) ** 2:
        total = term = complex(1 / shape)
        n = 0
        while square(term) > 1e-34 * square(total):
            n += 1
            term *= z * (1 / (shape + n))
            total += term
        return total
    if z.real < -700:
        return complex(math.nan)
    power = exp(z)
    total = power * (1 / shape)
    for n in range(1, int(3 * math.sqrt(square(z))) + 30):
        power *= z * (-1 / n)
        total += power * (1 / (shape + n))
    return total


@lean
def upper_gamma(shape: float, z: complex) -> complex:
    """Γ(shape, z) e^z / z^shape, by Legendre's continued fraction summed as a series."""
    denominator = z + 1 - shape
    total = term = ratio = over(complex(1), denominator)
    n = 0
    while square(term) > 1e-34 * square(total):
        n += 1
        if n > 100_000:
            return complex(math.nan)
        denominator += 2
        carried = n * (shape - n) * ratio
        ratio = over(complex(1), denominator + carried)
        term *= -carried * ratio
        total += term
    return total
