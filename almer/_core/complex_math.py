"""Elementary functions of a complex argument, for the kernels: quick, and accurate near zero."""

import math

import numpy as np

from almer._core.jit import lean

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
def log(z: complex) -> complex:
    return complex(np.log(abs(z)), math.atan2(z.imag, z.real))


@lean
def scaled(factor: float, z: complex) -> complex:
    """factor · z, which unlike a complex product keeps an infinite real part from spreading."""
    return complex(factor * z.real, factor * z.imag)
