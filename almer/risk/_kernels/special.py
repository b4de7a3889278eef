"""Special functions of a complex argument, which neither Numba nor SciPy supplies."""

import math

from almer._jit import lean

EPSILON = 2.220446049250313e-16


@lean
def square(z: complex) -> float:
    """|z|², without the cost of `abs`."""
    return z.real * z.real + z.imag * z.imag


@lean
def exp(z: complex) -> complex:
    size = math.exp(z.real)
    return complex(size * math.cos(z.imag), size * math.sin(z.imag))


@lean
def expm1(z: complex) -> complex:
    grown, sine, cosine = math.expm1(z.real), math.sin(z.imag / 2), math.cos(z.imag / 2)
    return complex(grown - 2 * sine * sine * (grown + 1), 2 * sine * cosine * (grown + 1))


@lean
def log1p(z: complex) -> complex:
    size = math.log1p(2 * z.real + square(z)) if square(z) < 0.25 else math.log(square(1 + z))
    return complex(size / 2, math.atan2(z.imag, 1 + z.real))


@lean
def over(a: complex, b: complex) -> complex:
    """a / b, without the guards of the built-in division: the kernels' numbers are of order one."""
    scale = 1 / square(b)
    product = a * b.conjugate()
    return complex(product.real * scale, product.imag * scale)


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
