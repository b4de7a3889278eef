"""Log densities of claim sizes, written once for NumPy and for PyTensor.

Each takes the library as `m`, amounts in the model's unit, the log of a scale, and a shape.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from almer._core.labelled import Floats
from almer.data._amounts import Sample

_IMPOSSIBLE = -1e30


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
    log_pdf: Callable[[Any, Any, Any, Any], Any]
    log_sf: Callable[[Any, Any, Any, Any], Any]

    def log_between(self, m: Any, low: Floats, high: Floats, scale: Any, shape: Any) -> Any:
        """The log probability of each class, whose bounds may be 0 and infinity."""
        bounded = high < np.inf
        start = self.log_sf(m, np.where(low > 0, low, 1), scale, shape) * (low > 0)
        if not bounded.any():
            return start
        end = self.log_sf(m, np.where(bounded, high, 2 * low + 1), scale, shape)
        return (
            start
            + m.log(-m.expm1(m.where(bounded & (end < start), end - start, -1e-300))) * bounded
        )

    def log_rows(self, m: Any, data: Sample, scale: Any, shape: Any, top: float = np.inf) -> Any:
        """For each point and class, given that a claim lies from the threshold to `top`."""
        parts = [self.log_pdf(m, data.points, scale, shape)] if len(data.points) else []
        if len(data.lower):
            parts.append(self.log_between(m, data.lower, data.upper, scale, shape))
        rows = parts[0] if len(parts) == 1 else m.concatenate(parts, -1)
        if not data.threshold and top == np.inf:
            return rows
        return rows - self.log_between(m, np.array([data.threshold]), np.array([top]), scale, shape)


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


def log_spliced_rows(m: Any, data: Sample, join: float, *p: Any) -> Any:
    """A lognormal body and a Lomax excess. The last of `p` is the log odds of the tail."""
    body, tail = -m.log1p(m.exp(p[4])), -m.log1p(m.exp(-p[4]))
    inside, parts = data.points <= join * (1 + 1e-12), []
    none = np.empty(0)
    if inside.any():
        own = Sample(data.points[inside], none, none, none, data.threshold)
        parts.append(body + LOGNORMAL.log_rows(m, own, p[0], p[1], join))
    if not inside.all():
        parts.append(tail + LOMAX.log_pdf(m, data.points[~inside] - join, *p[2:4]))
    if len(data.lower):  # A class may have a part on either side.
        below, above = data.lower < join, data.upper > join
        bounds = np.where(below, data.lower, 0), np.minimum(data.upper, join)
        first = LOGNORMAL.log_rows(m, Sample(none, *bounds, none, data.threshold), p[0], p[1], join)
        bounds = np.maximum(data.lower - join, 0), np.where(above, data.upper - join, np.inf)
        second = LOMAX.log_between(m, *bounds, *p[2:4])
        parts.append(
            m.logaddexp(
                m.where(below, body + first, _IMPOSSIBLE),
                m.where(above, tail + second, _IMPOSSIBLE),
            )
        )
    return m.concatenate(parts, -1)
