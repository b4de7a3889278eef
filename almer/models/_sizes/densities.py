"""Log densities of claim sizes, written once for NumPy and for PyTensor.

Each takes the library as `m`, amounts in the model's unit, the log of a scale, and any shapes.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from almer._core.labelled import Floats
from almer.data._amounts import Sample
from almer.models._family import Named


class Rungs(NamedTuple):
    """The fixed terms of an open-tailed curve: gammas of one shape, and the amounts of spikes."""

    first: float = 0.0  # The least mean.
    step: float = 0.0  # The log of the ratio between successive means.
    shape: int = 0
    listed: int = 0  # How many have a slope of the body's.
    spikes: tuple[float, ...] = ()
    resolution: float = 0.0  # The least gap between different claims.


class Setting(NamedTuple):
    """Amounts of money. The priors' scales are relative to the `unit`, so they are free of it."""

    unit: float
    threshold: float
    join: float
    rungs: Rungs = Rungs()
    terms: int = 1  # Those of a mixture.
    rarity: float = 0.0  # If the last is unseen, its prior has a factor (1 - its share)^rarity.


@np.errstate(divide="ignore")
def _log_gamma_sf(shape: Any, z: Any) -> Any:
    upper = special.gammaincc(shape, z)
    far = special.xlogy(shape, z) - z - special.gammaln(shape) - np.log(np.abs(z + 1 - shape))
    near = np.where(upper > 0.5, np.log1p(-special.gammainc(shape, z)), np.log(upper))
    return np.where(upper > 1e-290, near, far)


NUMPY = SimpleNamespace(
    **{name: getattr(np, name) for name in ("exp", "log", "log1p", "expm1", "where", "logaddexp")},
    concatenate=np.concatenate,
    gammaln=special.gammaln,
    log_ndtr=special.log_ndtr,
    log_gamma_sf=_log_gamma_sf,
)


def pytensor_library() -> Any:
    import pytensor.tensor as pt

    def log_ndtr(z: Any) -> Any:
        """PyMC 5's own takes the root of 2 in single precision."""
        below, above = (pt.switch(side, z, 0) / np.sqrt(2) for side in (z < 0, z >= 0))
        far = pt.log(pt.erfcx(-below) / 2) - below**2
        return pt.switch(z < 0, far, pt.log1p(-pt.erfc(above) / 2))

    names = "exp", "log", "log1p", "expm1", "where", "logaddexp", "concatenate", "gammaln"
    return SimpleNamespace(
        **{name: getattr(pt, name) for name in names},
        log_ndtr=log_ndtr,
        log_gamma_sf=lambda shape, z: pt.log(pt.gammaincc(shape, z)),
    )


class Curve(NamedTuple):
    """A law by its log density and the log of its survival function."""

    log_pdf: Callable[..., Any]
    log_sf: Callable[..., Any]

    def log_between(self, m: Any, low: Floats, high: Floats, *p: Any) -> Any:
        """The log probability of each class, whose bounds may be 0 and infinity."""
        bounded = high < np.inf
        start = self.log_sf(m, np.where(low > 0, low, 1), *p) * (low > 0)
        if not bounded.any():
            return start
        end = self.log_sf(m, np.where(bounded, high, 2 * low + 1), *p)
        return (
            start
            + m.log(-m.expm1(m.where(bounded & (end < start), end - start, -1e-300))) * bounded
        )

    def log_rows(self, m: Any, data: Sample, *p: Any, top: float = np.inf) -> Any:
        """For each point and class, given that a claim lies from the threshold to `top`."""
        parts = [self.log_pdf(m, data.points, *p)] if len(data.points) else []
        if len(data.lower):
            parts.append(self.log_between(m, data.lower, data.upper, *p))
        rows = parts[0] if len(parts) == 1 else m.concatenate(parts, -1)
        if not data.threshold and top == np.inf:
            return rows
        return rows - self.log_between(m, np.array([data.threshold]), np.array([top]), *p)

    def of(self, *names: str) -> Callable[[Any, Sample, Named, Setting], Any]:
        """The `log_density` of a family whose variables of these names are the arguments."""
        return lambda m, data, v, _: self.log_rows(m, data, *(v[name][..., None] for name in names))


def _gamma_pdf(m: Any, x: Any, log_mean: Any, shape: Any) -> Any:
    rate = shape * m.exp(-log_mean)
    return (shape * m.log(rate) - m.gammaln(shape)) + (shape - 1) * m.log(x) - rate * x


def _normal_pdf(m: Any, x: Any, mu: Any, sigma: Any) -> Any:
    return -(((m.log(x) - mu) / sigma) ** 2) / 2 - m.log(x) - m.log(sigma * np.sqrt(2 * np.pi))


def _weibull_pdf(m: Any, x: Any, log_scale: Any, shape: Any) -> Any:
    log_hazard = shape * (m.log(x) - log_scale)
    return m.log(shape) - m.log(x) + log_hazard - m.exp(log_hazard)


EXPONENTIAL = Curve(lambda m, x, s, _: -s - x * m.exp(-s), lambda m, x, s, _: -x * m.exp(-s))
GAMMA = Curve(_gamma_pdf, lambda m, x, s, shape: m.log_gamma_sf(shape, shape * m.exp(-s) * x))
LOGNORMAL = Curve(_normal_pdf, lambda m, x, mu, sigma: m.log_ndtr((mu - m.log(x)) / sigma))
WEIBULL = Curve(_weibull_pdf, lambda m, x, s, shape: -m.exp(shape * (m.log(x) - s)))
LOMAX = Curve(
    lambda m, x, s, shape: m.log(shape) - s - (shape + 1) * m.log1p(x * m.exp(-s)),
    lambda m, x, s, shape: -shape * m.log1p(x * m.exp(-s)),
)
