"""Special functions in forms that stay accurate where the usual ones do not."""

import numpy as np
from scipy import special

from almer._core.labelled import Floats


def gamma_cdf(shape: Floats, z: Floats) -> Floats:
    """The regularised lower incomplete gamma function."""
    if (shape < 1e4).all():
        return np.asarray(special.gammainc(shape, z))
    # `gammainc` cuts its series short in the tail of large shapes: by 35% at a shape of 1e8.
    lower: Floats = special.chndtr(2 * z, 2 * shape, 0)
    return np.where(z < shape, lower, 1 - np.asarray(special.gammaincc(shape, z)))


def gamma_sf(shape: Floats, z: Floats) -> Floats:
    """The regularised upper incomplete gamma function."""
    if (shape == 1).all():
        return np.asarray(np.exp(-z) * shape)
    upper = np.asarray(special.gammaincc(shape, z))
    return upper if (shape < 1e4).all() else np.where(z < shape, 1 - gamma_cdf(shape, z), upper)


def skewed_sf(score: Floats | float, skewness: float) -> Floats:
    """The tail of a standardised gamma law, Pearson's type III, with a skewness of 0 or more."""
    shape = np.asarray(4 / max(skewness, 1e-4) ** 2)
    return gamma_sf(shape, np.maximum(shape + score * np.sqrt(shape), 0))


# From here on, Stirling's series is exact to rounding, whereas log-gammas begin to cancel.
_STIRLING_FROM = 100.0


def log_rising(k: Floats, alpha: Floats | float) -> Floats:
    """log(Γ(alpha + k) / (Γ(alpha) alpha^k)), which tends to 0 as alpha grows."""

    def remainder(a: Floats | float) -> Floats | float:
        r = 1 / a
        return r * (1 / 12 - r * r * (1 / 360 - r * r / 1260))

    def direct(a: Floats | float) -> Floats:
        return np.asarray(special.gammaln(a + k) - special.gammaln(a) - k * np.log(a))

    def series(a: Floats | float) -> Floats:
        return (a - 0.5 + k) * np.log1p(k / a) - k + remainder(a + k) - remainder(a)

    if isinstance(alpha, float):
        return direct(alpha) if alpha < _STIRLING_FROM else series(alpha)
    small = alpha < _STIRLING_FROM
    return np.where(small, direct(alpha), series(np.where(small, _STIRLING_FROM, alpha)))
