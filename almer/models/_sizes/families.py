"""The families of claims curves."""

from typing import Any

import numpy as np

from almer import laws
from almer.models._family import Family
from almer.models._priors import lognormal, normal
from almer.models._sizes import densities, mixtures, open_tail, spliced
from almer.models._sizes.mixtures import MixturePosterior
from almer.models._sizes.posterior import Form, SizeFamily, about_threshold, mean_excess, stretched


def _burr_sf(m: Any, x: Any, log_scale: Any, gamma: Any, index: Any) -> Any:
    return -index / gamma * m.logaddexp(0, gamma * (m.log(x) - log_scale))


def _burr_pdf(m: Any, x: Any, log_scale: Any, gamma: Any, index: Any) -> Any:
    odds = gamma * (m.log(x) - log_scale)
    return m.log(index) - m.log(x) + odds - (1 + index / gamma) * m.logaddexp(0, odds)


def _log_exprel(m: Any, z: Any) -> Any:
    """log((exp(z) - 1) / z), also at 0."""
    far = m.where(abs(z) > 1e-4, z, 1.0)
    return m.where(abs(z) > 1e-4, m.log(m.expm1(far) / far), z / 2 + z**2 / 24)


def _mbbefd_sf(m: Any, x: Any, log_density: Any, log_b: Any) -> Any:
    """At 1 it is the chance of a total loss, which the data hold as a claim at its limit."""
    return -m.logaddexp(0, log_density + m.log(x) + _log_exprel(m, -log_b * x))


def _mbbefd_pdf(m: Any, x: Any, log_density: Any, log_b: Any) -> Any:
    return log_density - log_b * x + 2 * _mbbefd_sf(m, x, log_density, log_b)


FAMILIES: dict[str, SizeFamily] = {
    "gamma": Family(
        label="gamma",
        priors={"log_mean": normal(0.0, 3.0), "alpha": lognormal(0.0, 2.0)},
        scales=("log_mean",),
        parameters=lambda m, v, s: {"beta": v["alpha"] * m.exp(-v["log_mean"]) / s.unit},
        law=lambda v, _: laws.Gamma(v["alpha"], v["beta"]),
        log_density=densities.GAMMA.of("log_mean", "alpha"),
        compiled=Form(
            unit=lambda excesses, claims, floor: floor + mean_excess(excesses, claims, floor),
            first=stretched(lambda alpha: (1.0, -np.log1p(1 / alpha))),
        ),
    ),
    "lognormal": Family(
        label="lognormal",
        priors={"log_median": normal(0.0, 5.0), "sigma": lognormal(0.0, 1.5)},
        scales=("log_median",),
        parameters=lambda m, v, s: {"mu": v["log_median"] + np.log(s.unit)},
        law=lambda v, _: laws.LogNormal(v["mu"], v["sigma"]),
        log_density=densities.LOGNORMAL.of("log_median", "sigma"),
        compiled=Form(first=stretched(lambda sigma: (sigma * (1 + sigma), 0.0))),
    ),
    "weibull": Family(
        label="Weibull",
        priors={"log_scale": normal(0.0, 10.0), "alpha": lognormal(0.0, 1.5)},
        scales=("log_scale",),
        parameters=lambda m, v, s: {"beta": s.unit * m.exp(v["log_scale"])},
        law=lambda v, _: laws.Weibull(v["alpha"], v["beta"]),
        log_density=densities.WEIBULL.of("log_scale", "alpha"),
        compiled=Form(first=stretched(lambda alpha: (1 / alpha, -np.log1p(1 / alpha) / alpha))),
    ),
    "lomax": Family(
        label="Lomax",
        priors={"log_scale": normal(0.0, 3.0), "alpha": lognormal(0.7, 1.0)},
        scales=("log_scale",),
        parameters=lambda m, v, s: {"scale": s.unit * m.exp(v["log_scale"])},
        law=lambda v, _: laws.Lomax(v["alpha"], v["scale"]),
        log_density=densities.LOMAX.of("log_scale", "alpha"),
        compiled=Form(),
    ),
    "burr": Family(
        label="Burr",
        priors={
            "log_scale": normal(0.0, 3.0),
            "gamma": lognormal(0.3, 0.8),
            "tail_index": lognormal(0.7, 1.0),
        },
        scales=("log_scale",),
        parameters=lambda m, v, s: {
            "alpha": v["tail_index"] / v["gamma"],
            "scale": s.unit * m.exp(v["log_scale"]),
        },
        law=lambda v, _: laws.Burr(v["alpha"], v["gamma"], v["scale"]),
        log_density=densities.Curve(_burr_pdf, _burr_sf).of("log_scale", "gamma", "tail_index"),
        # The claims tell the hazard at a typical claim, where the index is not yet reached.
        compiled=Form(first=about_threshold, shear=lambda x, gamma: np.logaddexp(0, gamma * x)),
        since=2,
        usual=False,
    ),
    # The data fix the density at 0, which is near one over the median, far better than g.
    "mbbefd": Family(
        label="MBBEFD",
        priors={
            "log_density_at_zero": normal(3.0, 3.0),
            "log_b": {"dist": "StudentT", "nu": 4.0, "mu": 0.0, "sigma": 4.0},
        },
        parameters=lambda m, v, _: {
            "b": m.exp(v["log_b"]),
            "g": 1 + m.exp(v["log_density_at_zero"] + _log_exprel(m, -v["log_b"])),
        },
        law=lambda v, _: laws.MBBEFD(v["b"], v["g"]),
        log_density=densities.Curve(_mbbefd_pdf, _mbbefd_sf).of("log_density_at_zero", "log_b"),
        compiled=Form(unit=lambda *_: 1.0, bounded=True),
        since=2,
        usual=False,
    ),
    "exponential_mixture": Family(
        label="exponential mixture",
        priors=mixtures.PRIORS,
        scales=("log_smallest_mean",),
        parameters=mixtures.parameters,
        law=lambda v, _: laws.ExponentialMixture(v["weights"], v["rates"]),
        log_density=mixtures.log_density,
        compiled=Form(MixturePosterior, mean_excess, least_variation=1.0, coords=mixtures.coords),
        options=("components",),
    ),
    "gamma_mixture": Family(
        label="gamma mixture",
        priors=mixtures.PRIORS | {"spreads": lognormal(-0.7, 1.0)},
        scales=("log_smallest_mean",),
        parameters=mixtures.parameters,
        law=lambda v, _: laws.GammaMixture(v["weights"], v["alpha"], v["beta"]),
        log_density=mixtures.log_density,
        compiled=Form(MixturePosterior, mean_excess, width=0.06, coords=mixtures.coords),
        options=("components",),
    ),
    "spliced": Family(
        label="spliced",
        priors=spliced.PRIORS,
        scales=("log_median", "log_scale"),
        parameters=spliced.parameters,
        law=lambda v, s: laws.Spliced(
            laws.LogNormal(v["mu"], v["sigma"]),
            s.join,
            v["probability"],
            laws.Lomax(v["alpha"], v["scale"]),
        ),
        log_density=spliced.log_density,
        compiled=Form(
            first=stretched(lambda sigma: (sigma * (1 + sigma), 0.0), spliced.body_information),
            width=0.4,
        ),
        options=("splice_at",),
    ),
    "open_tail": Family(
        label="open-tail",
        priors=open_tail.PRIORS,
        scales=("log_tail_start",),
        parameters=open_tail.parameters,
        law=open_tail.law,
        log_density=open_tail.log_density,
        compiled=Form(
            open_tail.OpenTailPosterior,
            open_tail.large_claim,
            width=0.3,
            coords=open_tail.coords,
            rungs=open_tail.rungs_of,
            estimate=open_tail.estimate,
        ),
        since=2,
    ),
}
