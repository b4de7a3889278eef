"""Ruin by routes that share nothing with the package, and random surpluses to try it on."""

import numpy as np
from scipy import integrate, special, stats

from almer import laws
from tests.support.oracles import log_uniform

BEEKMAN_1 = laws.Discrete([2, 5, 10, 20], [0.3, 0.2, 0.3, 0.2])
BEEKMAN_2 = laws.Discrete([2, 5, 10, 20, 30, 40, 50], [0.3, 0.2, 0.3, 0.05, 0.05, 0.05, 0.05])


def exponential_ever(premium, u):
    """Unit exponential claims, one in a unit of time, as for all of that name."""
    return np.exp(-u * (1 - 1 / premium)) / premium if premium > 1 else 1.0


def exponential_density(premium, u, t):
    """The defective density of the time of ruin, by Drekic and Willmot's Bessel functions."""
    top = u + premium * t
    x = 2 * np.sqrt(t * top)
    bessels = special.ive(0, x) - premium * t / top * special.ive(2, x)
    return np.exp(x - top - t) * bessels


def exponential_within(premium, u, horizon):
    points = horizon * np.geomspace(1e-6, 1, 25)[:-1]
    return integrate.quad(
        lambda t: exponential_density(premium, u, t),
        0,
        horizon,
        points=points,
        epsabs=0,
        epsrel=1e-10,
        limit=400,
    )[0]


def exponential_at_two_checks(rate, premium, u):
    """Ruin at the time 1 or 2, with `rate` unit exponential claims in a unit of time."""
    n = np.arange(1, int(5 * rate) + 60)
    chances = stats.poisson(rate).pmf(n)

    def tail(x):
        return chances @ special.gammaincc(n, x)

    def second(x):
        return chances @ stats.gamma(n).pdf(x) * tail(u + 2 * premium - x)

    later = integrate.quad(second, 0, u + premium, epsabs=0, epsrel=1e-10)[0]
    return tail(u + premium) + np.exp(-rate) * tail(u + 2 * premium) + later


def whole_claims_within(values, masses, rate, premium, u, steps):
    """Ruin for whole claims and reserve, until the premium has brought in `steps` units.

    The surplus passes a whole number only at those times, so it is enough to look then.
    """
    top = u + steps
    claim = np.bincount(values, masses, top + 1)[: top + 1]
    step, power = np.zeros(top + 1), np.eye(top + 1)[0]
    for n in range(60):
        step += stats.poisson(rate / premium).pmf(n) * power
        power = np.convolve(power, claim)[: top + 1]
    alive = np.ones(1)
    for k in range(steps):
        alive = np.convolve(alive, step)[: u + k + 1]
    return 1 - alive.sum()


def some_size(seed, unit=1.0):
    """One of eight kinds of claim, of about this size. The first five have light tails."""
    rng = np.random.default_rng(seed)
    a, b = log_uniform(rng, 0.4, 3, 2)
    return [
        lambda: laws.ExponentialMixture([0.9, 0.1], [a / unit, b / (8 * unit)]),
        lambda: laws.Gamma(a, b / unit),
        lambda: laws.Discrete(unit * rng.integers(1, 9, 3).cumsum() / 8, [0.5, 0.3, 0.2]),
        lambda: laws.LogNormal(np.log(unit), a / 2).limited(3 * b * unit),
        lambda: laws.Weibull(1 + a, b * unit),
        lambda: laws.LogNormal(np.log(unit), a / 2),
        lambda: laws.Lomax(1.2 + a, b * unit),
        lambda: laws.Lomax(1.5 + a, b * unit).layer(0.3 * unit),
    ][seed % 8]()
