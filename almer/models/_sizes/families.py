"""The families of claims curves, as one table."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from almer import laws
from almer.data._amounts import Sample
from almer.models._priors import Prior
from almer.models._sizes import densities
from almer.models._sizes.densities import Curve

Named: TypeAlias = Mapping[str, Any]

# A term's squared coefficient of variation is this plus its spread. Without a floor, a term could
# shrink onto tied amounts and make the likelihood infinite.
LEAST_SPREAD = 0.02
# This share of any threshold is added to each term's mean excess. A smaller term would stand for
# more unrecorded claims than a float can count.
LEAST_EXCESS = 0.002


class Setting(NamedTuple):
    """Amounts of money. The priors' scales are relative to the `unit`, so they are free of it."""

    unit: float
    threshold: float
    join: float


def _even(_: Any) -> tuple[Any, Any]:
    return 1.0, 0.0


class Family(NamedTuple):
    """Functions take the library, and the variables that have priors, by name."""

    priors: dict[str, Prior]
    log_rows: Callable[[Any, Sample, Named, Setting], Any]
    parameters: Callable[[Any, Named, Setting], dict[str, Any]]  # The rest of the law's.
    law: Callable[[Named, Setting], laws.SizeLaw]
    # The first variable is sampled as (value - offset) / factor, which are given by the second.
    # That straightens the ridge along which a curve above a threshold tends to a Pareto law.
    stretch: Callable[[Any], tuple[Any, Any]] = _even
    # The factor levels off here, where the prior takes over from the data.
    most_stretch: Callable[[Sample, Setting], float] = lambda _, __: np.inf


def _normal(sigma: float) -> Prior:
    return {"dist": "Normal", "mu": 0.0, "sigma": sigma}


def _lognormal(mu: float, sigma: float) -> Prior:
    return {"dist": "LogNormal", "mu": mu, "sigma": sigma}


def _single(curve: Curve, scale: str, shape: str) -> Callable[[Any, Sample, Named, Setting], Any]:
    return lambda m, data, v, _: curve.log_rows(m, data, v[scale][..., None], v[shape][..., None])


def log_means(m: Any, v: Named) -> Any:
    first = v["log_smallest_mean"][..., None]
    return m.concatenate([first, v["gaps"]], -1).cumsum(-1) if "gaps" in v else first


def _term_curves(m: Any, means: Any, spreads: Any, threshold: float) -> tuple[Any, Any]:
    """The log means and shapes of terms whose mean excesses over a threshold are about exp(means).

    The data fix those excesses, whereas a term's own mean may lie anywhere below the threshold.
    """
    excess = m.exp(means) + LEAST_EXCESS * threshold
    if spreads is None:
        return m.log(excess), 1
    shapes = 1 / (LEAST_SPREAD + spreads)
    return m.log(shapes) - m.log(1 / excess + (shapes - 1) / (threshold + excess)), shapes


def log_term_rows(m: Any, data: Sample, means: Any, spreads: Any) -> Any:
    """By term and row. Terms without spreads are exponential."""
    if spreads is None:
        return densities.EXPONENTIAL.log_rows(
            m, data, *_term_curves(m, means[..., None], None, data.threshold)
        )
    terms = _term_curves(m, means[..., None], spreads[..., None], data.threshold)
    return densities.GAMMA.log_rows(m, data, *terms)


def _log_sum(m: Any, logs: Any, axis: int) -> Any:
    peak = logs.max(axis, keepdims=True)
    return peak + m.log(m.exp(logs - peak).sum(axis, keepdims=True))


def _mixture_rows(m: Any, data: Sample, v: Named, _: Setting) -> Any:
    each = log_term_rows(m, data, log_means(m, v), v.get("spreads"))
    return _log_sum(m, each + m.log(v["shares"])[..., None] if "shares" in v else each, -2)[
        ..., 0, :
    ]


def _mixture_parameters(m: Any, v: Named, setting: Setting) -> dict[str, Any]:
    curve = densities.GAMMA if "spreads" in v else densities.EXPONENTIAL
    threshold = setting.threshold / setting.unit
    means, shapes = _term_curves(m, log_means(m, v), v.get("spreads"), threshold)
    logs = m.log(v["shares"]) if "shares" in v else 0 * means
    if threshold:  # The shares are those among the claims that pass it.
        logs = logs - curve.log_sf(m, threshold, means, shapes)
    rates = shapes * m.exp(-means) / setting.unit
    rest = {"alpha": shapes, "beta": rates} if "spreads" in v else {"rates": rates}
    return {"weights": m.exp(logs - _log_sum(m, logs, -1)), **rest}


_SPLICED = {
    "log_median": _normal(5.0),
    "sigma": _lognormal(0.0, 1.0),
    "log_scale": _normal(5.0),
    "alpha": _lognormal(0.7, 1.0),
    "log_odds": _normal(3.0),
}


def _spliced_rows(m: Any, data: Sample, v: Named, setting: Setting) -> Any:
    values = (v[name][..., None] for name in _SPLICED)
    return densities.log_spliced_rows(m, data, setting.join / setting.unit, *values)


def _spliced_parameters(m: Any, v: Named, s: Setting) -> dict[str, Any]:
    # The odds are those among recorded claims, so the body's unrecorded part is still to be added.
    recorded, whole = (
        densities.LOGNORMAL.log_between(
            m, np.array(low / s.unit), np.array(s.join / s.unit), v["log_median"], v["sigma"]
        )
        for low in (s.threshold, 0.0)
    )
    return {
        "mu": v["log_median"] + np.log(s.unit),
        "scale": s.unit * m.exp(v["log_scale"]),
        "probability": 1 / (1 + m.exp(whole - recorded - v["log_odds"])),
    }


def _body_information(data: Sample, setting: Setting) -> float:
    """Claims that are few, or close together in their logs, say little of a wide body's median."""
    inside = data.points <= setting.join / setting.unit
    logs, weights = np.log(data.points[inside]), data.weights[: len(inside)][inside]
    if not inside.any():
        return np.inf
    return max(2 * float(weights @ (logs - np.average(logs, weights=weights)) ** 2) ** 0.5, 2.0)


_MIXTURE: dict[str, Prior] = {
    "log_smallest_mean": _normal(3.0),
    # Gaps between successive log means. Almer found his terms a factor of 3 or more apart.
    "gaps": {"dist": "Gamma", "alpha": 5.0, "beta": 2.5},
    "shares": {"dist": "Dirichlet", "a": 1.0},
}

FAMILIES = {
    "gamma": Family(
        {"log_mean": _normal(3.0), "alpha": _lognormal(0.0, 2.0)},
        _single(densities.GAMMA, "log_mean", "alpha"),
        lambda m, v, s: {"beta": v["alpha"] * m.exp(-v["log_mean"]) / s.unit},
        lambda v, _: laws.Gamma(v["alpha"], v["beta"]),
        lambda alpha: (1.0, -np.log1p(1 / alpha)),
    ),
    "lognormal": Family(
        {"log_median": _normal(5.0), "sigma": _lognormal(0.0, 1.5)},
        _single(densities.LOGNORMAL, "log_median", "sigma"),
        lambda m, v, s: {"mu": v["log_median"] + np.log(s.unit)},
        lambda v, _: laws.LogNormal(v["mu"], v["sigma"]),
        lambda sigma: (sigma * (1 + sigma), 0.0),
    ),
    "weibull": Family(
        {"log_scale": _normal(10.0), "alpha": _lognormal(0.0, 1.5)},
        _single(densities.WEIBULL, "log_scale", "alpha"),
        lambda m, v, s: {"beta": s.unit * m.exp(v["log_scale"])},
        lambda v, _: laws.Weibull(v["alpha"], v["beta"]),
        lambda alpha: (1 / alpha, -np.log1p(1 / alpha) / alpha),
    ),
    "lomax": Family(
        {"log_scale": _normal(3.0), "alpha": _lognormal(0.7, 1.0)},
        _single(densities.LOMAX, "log_scale", "alpha"),
        lambda m, v, s: {"scale": s.unit * m.exp(v["log_scale"])},
        lambda v, _: laws.Lomax(v["alpha"], v["scale"]),
    ),
    "exponential_mixture": Family(
        _MIXTURE,
        _mixture_rows,
        _mixture_parameters,
        lambda v, _: laws.ExponentialMixture(v["weights"], v["rates"]),
    ),
    "gamma_mixture": Family(
        _MIXTURE | {"spreads": _lognormal(-0.7, 1.0)},
        _mixture_rows,
        _mixture_parameters,
        lambda v, _: laws.GammaMixture(v["weights"], v["alpha"], v["beta"]),
    ),
    "spliced": Family(
        _SPLICED,
        _spliced_rows,
        _spliced_parameters,
        lambda v, s: laws.Spliced(
            laws.LogNormal(v["mu"], v["sigma"]),
            s.join,
            v["probability"],
            laws.Lomax(v["alpha"], v["scale"]),
        ),
        lambda sigma: (sigma * (1 + sigma), 0.0),
        _body_information,
    ),
}
