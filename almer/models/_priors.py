"""Priors as plain data: {"dist": "Normal", "mu": 0, "sigma": 2}, in PyMC's names."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from almer._core.errors import InputError
from almer._core.jit import inner
from almer._core.labelled import Floats, single
from almer._core.text import listed
from almer.models._model import check_choice

Prior: TypeAlias = dict[str, Any]
Priors: TypeAlias = Mapping[str, Mapping[str, Any]]


class _Family(NamedTuple):
    positive: bool
    parameters: tuple[str, ...]
    # The number of its formula in `shaped`, and the three numbers that this takes.
    form: Callable[..., tuple[int, float, float, float]]


_NORMAL, _STUDENT, _GAMMA = range(3)


@inner
def shaped(x: Any, form: float, first: float, second: float, third: float) -> tuple[Any, Any]:
    """The log density and its slope. For a positive variable both are those of its logarithm."""
    if form == _NORMAL:
        offset = x - first
        slope = offset * (-1 / second**2)
        return 0.5 * slope * offset, slope
    if form == _STUDENT:
        spread = third * second**2 + (x - first) ** 2
        return -(third + 1) / 2 * np.log(spread), -(third + 1) * (x - first) / spread
    value = second * np.exp(third * x)
    return first * x - value, first - third * value


_FAMILIES = {
    "Normal": _Family(False, ("mu", "sigma"), lambda mu, sigma: (_NORMAL, mu, sigma, 0)),
    "StudentT": _Family(False, ("nu", "mu", "sigma"), lambda nu, *rest: (_STUDENT, *rest, nu)),
    "LogNormal": _Family(True, ("mu", "sigma"), lambda mu, sigma: (_NORMAL, mu, sigma, 0)),
    "Gamma": _Family(True, ("alpha", "beta"), lambda alpha, beta: (_GAMMA, alpha, beta, 1)),
    "Exponential": _Family(True, ("lam",), lambda lam: (_GAMMA, 1, lam, 1)),
    "HalfNormal": _Family(True, ("sigma",), lambda sigma: (_GAMMA, 1, 0.5 / sigma**2, 2)),
    "Dirichlet": _Family(True, ("a",), lambda a: (_GAMMA, a, 0, 0)),
}


def normal(mu: float, sigma: float) -> Prior:
    return {"dist": "Normal", "mu": mu, "sigma": sigma}


def lognormal(mu: float, sigma: float) -> Prior:
    return {"dist": "LogNormal", "mu": mu, "sigma": sigma}


def resolve(defaults: Priors, given: Priors | None) -> dict[str, Prior]:
    """The defaults, with the user's priors checked and put in their place."""
    priors = {name: dict(prior) for name, prior in defaults.items()}
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"priors must map names to priors, like {priors!r:.90}….")
    for name, prior in (given or {}).items():
        check_choice("The name of a prior", name, defaults)
        if not isinstance(prior, Mapping) or "dist" not in prior:
            raise InputError(f"The prior {name!r} must be laid out like {priors[name]!r}.")
        kind = _support(defaults[name]["dist"])
        allowed = [dist for dist in _FAMILIES if _support(dist) == kind]
        if prior["dist"] not in allowed:
            raise InputError(
                f"The prior {name!r} cannot be {prior['dist']!r}. It may be {listed(allowed)}."
            )
        needed = _FAMILIES[prior["dist"]].parameters
        if set(prior) != {"dist", *needed}:
            raise InputError(f"The {prior['dist']} prior {name!r} takes exactly {listed(needed)}.")
        priors[name] = {"dist": prior["dist"]}
        for key in needed:
            domain = "finite" if key == "mu" else "positive and finite"
            priors[name][key] = single(prior[key], f"{key} of the prior {name!r}", domain)
    return priors


def _support(dist: str) -> tuple[bool, bool]:
    return _FAMILIES[dist].positive, dist == "Dirichlet"


def form_of(prior: Prior) -> tuple[int, float, float, float]:
    """The prior as the last four arguments of `shaped`."""
    family = _FAMILIES[prior["dist"]]
    return family.form(*(prior[key] for key in family.parameters))


def density(prior: Prior) -> Callable[[Any], tuple[Any, Any]]:
    """The elementwise log density and slope, on the log scale if the variable is positive."""
    form = form_of(prior)
    return lambda x: shaped(x, *form)


def log_kernel(prior: Prior, values: Floats) -> Floats:
    """The log density up to a constant. A lognormal prior is taken as a normal one of the log."""
    if not is_positive(prior):
        return np.asarray(density(prior)(values)[0])
    logs = np.log(np.maximum(values, np.finfo(float).tiny))
    return np.asarray(density(prior)(logs)[0] - logs * (prior["dist"] != "LogNormal"))


def log_mode(prior: Prior) -> float:
    """Where the logarithm of a positive variable is likeliest."""
    grid = np.linspace(-math.log(1e6), math.log(1e6), 2001)
    return float(grid[density(prior)(grid)[0].argmax()])


def is_positive(prior: Prior) -> bool:
    return _FAMILIES[prior["dist"]].positive


def precision(prior: Prior) -> float:
    """The mean square of the log density's slope, which for a normal law is 1 / variance."""
    centre = prior["mu"] if "mu" in prior else log_mode(prior)
    steps = np.linspace(-14, 6, 2001)
    offsets, widths = np.r_[-np.exp(steps), np.exp(steps)], np.tile(np.exp(steps), 2)
    values, slopes = density(prior)(centre + np.minimum(offsets, 100))
    return float(
        np.average(
            np.clip(slopes, -1e100, 1e100) ** 2, weights=widths * np.exp(values - values.max())
        )
    )


def variable(name: str, prior: Prior, **options: Any) -> Any:
    """Add a variable with this prior to the PyMC model being built."""
    import pymc as pm

    parameters = {key: value for key, value in prior.items() if key != "dist"}
    return getattr(pm, prior["dist"])(name, **parameters, **options)


def rescaled(prior: Prior, before: float, after: float) -> Prior:
    """The same prior for the log of an amount, once the unit that it is counted in has changed."""
    return prior | {"mu": prior["mu"] + float(np.log(before / after))}
