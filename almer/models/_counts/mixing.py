"""The laws by which the rate may vary within a class of risks, each with all of its forms."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import special

from almer import laws
from almer._core.jit import entry, lean
from almer._core.labelled import Floats, Integers
from almer.models._counts.kernels import log_mass_by_steps, log_probabilities, log_tail_by_steps


class Mixing(NamedTuple):
    """A factor on the Poisson rate, with a mean of 1 and a variance of 1 / alpha."""

    law: Callable[[Any, Any], laws.CountLaw]  # From the mean and alpha.
    # From the classes' weights and means, and alpha. None if no such mixture is a law yet.
    mixture: Callable[[Any, Any, Any], laws.CountLaw] | None
    cdf: Callable[[Any, Any], Any]  # The factor's own, from a value and alpha.
    graph: Callable[[Any, Floats, Any, Any], Any]  # The log probability in PyTensor.
    kernel: Callable[[Floats, Floats, Integers, Floats], Floats]
    varies: bool = True
    stepwise: bool = False  # Whether a probability costs time in proportion to the count.


@lean
def _gamma_zero(mean: float, alpha: float) -> float:
    return -mean if alpha == math.inf else -alpha * math.log1p(mean / alpha)


@lean
def _gamma_step(j: int, mean: float, alpha: float, carried: float) -> tuple[float, float]:
    return mean * (1 + j / alpha) / ((1 + mean / alpha) * (j + 1)), carried


@lean
def _gamma_mass(k: int, mean: float, alpha: float) -> float:
    value = _gamma_zero(mean, alpha)
    if k <= 40:
        return log_mass_by_steps(_gamma_step, value, k, mean, alpha)
    value += k * math.log(mean / (1 + mean / alpha)) - math.lgamma(k + 1)
    if alpha < 1000:
        return value + math.lgamma(alpha + k) - math.lgamma(alpha) - k * math.log(alpha)
    if alpha < math.inf:  # Stirling's series, where log-gammas would cancel.
        value += (alpha - 0.5 + k) * math.log1p(k / alpha) - k - k / (12 * alpha * (alpha + k))
    return value


@lean
def _gamma_tail(k: int, mean: float, alpha: float) -> float:
    return log_tail_by_steps(_gamma_step, _gamma_zero(mean, alpha), k, mean, alpha)


@entry
def _gamma_kernel(natural: Floats, count: Floats, is_open: Integers, exposure: Floats) -> Floats:
    return log_probabilities(_gamma_mass, _gamma_tail, natural, count, is_open, exposure)


GAMMA = Mixing(
    laws.NegativeBinomial,
    laws.NegativeBinomialMixture,
    lambda x, alpha: special.gammainc(alpha, alpha * x),
    lambda g, k, mu, alpha: g.negative_binomial(k, mu, alpha),
    _gamma_kernel,
)
NONE = Mixing(
    lambda mu, _: laws.Poisson(mu),
    lambda weights, means, _: laws.PoissonMixture(weights, means),
    lambda x, _: 1.0 * (x >= 1),
    lambda g, k, mu, _: g.poisson(k, mu),
    _gamma_kernel,  # With an infinite alpha.
    varies=False,
)


@lean
def _inverse_zero(mean: float, alpha: float) -> float:
    return -2 * mean / (1 + math.sqrt(1 + 2 * mean / alpha))


@lean
def _inverse_step(j: int, mean: float, alpha: float, bessel: float) -> tuple[float, float]:
    """A ratio of Bessel functions is carried from step to step."""
    root = math.sqrt(1 + 2 * mean / alpha)
    return mean * bessel / (root * (j + 1)), 1 / bessel + (2 * j + 1) / (alpha * root)


@lean
def _inverse_mass(k: int, mean: float, alpha: float) -> float:
    return log_mass_by_steps(_inverse_step, _inverse_zero(mean, alpha), k, mean, alpha)


@lean
def _inverse_tail(k: int, mean: float, alpha: float) -> float:
    return log_tail_by_steps(_inverse_step, _inverse_zero(mean, alpha), k, mean, alpha)


@entry
def _inverse_kernel(natural: Floats, count: Floats, is_open: Integers, exposure: Floats) -> Floats:
    return log_probabilities(_inverse_mass, _inverse_tail, natural, count, is_open, exposure)


def _inverse_graph(g: Any, k: Floats, mu: Any, alpha: Any) -> Any:
    """The Bessel functions of half-integer order are finite sums."""
    root, j = g.pt.sqrt(1 + 2 * mu / alpha), np.arange(max(k.max(), 1))
    order = np.maximum(k - 1, 0)[..., None]
    factors = special.gammaln(order + j + 1) - special.gammaln(np.maximum(order - j, 0) + 1)
    factors = np.where(j <= order, factors - special.gammaln(j + 1), -1e300)
    bessel = g.log_sum(factors - j * g.pt.log(2 * alpha * root)[..., None])
    return k * g.pt.log(mu / root) - special.gammaln(k + 1) - 2 * mu / (1 + root) + bessel


INVERSE_GAUSSIAN = Mixing(
    laws.PoissonInverseGaussian,
    None,
    lambda x, alpha: scipy.stats.invgauss.cdf(x, 1 / alpha, scale=alpha),
    _inverse_graph,
    _inverse_kernel,
    stepwise=True,
)
