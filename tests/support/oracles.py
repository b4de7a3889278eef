"""Right answers by routes that share nothing with the package."""

import itertools

import mpmath as mp
import numpy as np
import pytest
import xarray as xr
from scipy import signal, special, stats

ALMER = {"weights": [0.75, 0.18, 0.05, 0.02], "rates": [4, 1, 0.3, 0.05]}


def over_draws(values, *more):
    """Label an array whose first two axes are chain and draw."""
    return xr.DataArray(np.asarray(values, float), dims=["chain", "draw", *more])


def some_slow(cases, quick):
    """The first so many cases run in `make test`, and the others in `make validate`."""
    cases = list(cases)
    return [*cases[:quick], *(pytest.param(case, marks=pytest.mark.slow) for case in cases[quick:])]


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def scipy_count(mu, alpha):
    return stats.poisson(mu) if alpha is None else stats.nbinom(alpha, alpha / (alpha + mu))


def lower_gamma(shape, x):
    """The regularised lower gamma function. SciPy's own loses the far tail of large shapes."""
    return special.betainc(shape, 1e40, x / 1e40)


def compound_gamma(mu, alpha, shape, rate, x):
    """The cdf, sf and stop-loss at x, summed over the number of claims."""
    count = scipy_count(mu, alpha)
    centre = rate * x / shape
    width = 45 * np.sqrt(centre / shape) + 800 / shape + 50
    n = np.arange(max(1, int(centre - width)), int(centre + width))
    # Differences of the nearer tail keep their digits where the pmf's logarithms would not.
    edges = np.r_[n[0] - 1, n]
    upper = lower_gamma(edges + 1, mu) if alpha is None else count.sf(edges)
    mass = np.where(n < mu, np.diff(count.cdf(edges)), -np.diff(upper))
    above = special.gammaincc(n * shape, rate * x)
    cdf = count.cdf(n[0] - 1) + mass @ lower_gamma(n * shape, rate * x)
    beyond = upper[-1]
    tilted = stats.poisson(mu) if alpha is None else stats.nbinom(alpha + 1, alpha / (alpha + mu))
    stop_loss = mass @ (n * shape / rate * special.gammaincc(n * shape + 1, rate * x) - x * above)
    stop_loss += mu * shape / rate * tilted.sf(n[-1] - 1) - x * beyond
    return cdf, mass @ above + beyond, stop_loss


def compound_mixture_sf(lines, x):
    """P(S > x) for lines of (mu, alpha, weights, rates), as a mixture of Erlang laws.

    An exponential claim is a geometric number of phases of the fastest rate, and Panjer's
    recursion gives the number of phases in all.
    """
    fastest = max(max(rates) for *_, rates in lines)
    size = int(fastest * x + 40 * np.sqrt(fastest * x) + 200)
    k = np.arange(1, size)
    total = np.ones(1)
    for mu, alpha, weights, rates in lines:
        claim = sum(w * stats.geom(r / fastest).pmf(k) for w, r in zip(weights, rates, strict=True))
        a = 0 if alpha is None else mu / (mu + alpha)
        b = mu if alpha is None else a * (alpha - 1)
        phases = np.zeros(size)
        phases[0] = scipy_count(mu, alpha).pmf(0)
        for n in k:
            phases[n] = ((a + b * k[:n] / n) * claim[:n]) @ phases[n - 1 :: -1]
        total = np.convolve(total, phases)[:size]
    return 1 - total @ np.r_[1, special.gammainc(k, fastest * x)]


def compound_limited_exponential_sf(mu, alpha, limit, x, most=130):
    """P(S > x) for unit exponential claims cut off at `limit`, by inclusion and exclusion."""
    with mp.workdps(70):
        mu, limit, x = mp.mpf(mu), mp.mpf(limit), mp.mpf(x)
        if alpha is None:
            pmf = [mp.exp(-mu) * mu**n / mp.factorial(n) for n in range(most)]
        else:
            q = mu / (mu + alpha)
            pmf = [
                mp.binomial(n + mp.mpf(alpha) - 1, n) * (1 - q) ** alpha * q**n for n in range(most)
            ]
        cdf = 0
        for j in range(int(x / limit + mp.mpf("1e-14")) + 1):
            y = max(x - j * limit, 0)
            erlang, term = [mp.mpf(1)], mp.exp(-y)
            for m in range(1, most):
                erlang.append(erlang[-1] - term)
                term *= y / m
            for _ in range(j):
                erlang = [a - b for a, b in itertools.pairwise(erlang)]
            inner = mp.fsum(pmf[n] * mp.binomial(n, j) * erlang[n - j] for n in range(j, most))
            cdf += mp.exp(-j * limit) * inner
        return float(1 - cdf)


def _lattice(shape, rate, limit, step):
    """Masses on multiples of `step` that have the stop-loss premiums of min(gamma, limit)."""
    x = np.linspace(0, limit, round(limit / step) + 1)
    excess = shape / rate * special.gammaincc(shape + 1, rate * x)
    excess -= x * special.gammaincc(shape, rate * x)
    return -np.diff(np.r_[1, -np.diff(excess) / step, 0])


def compound_limited_gamma_stop_loss(mu, shape, rate, limit, x, cells=4096):
    """E[(S - x)+] for Poisson counts on a fine lattice; x must lie on it."""
    step = limit / cells
    size = 2 ** int(np.ceil(np.log2((x + (mu + 10 * np.sqrt(mu) + 15) * limit) / step)))
    mass = np.fft.irfft(np.exp(mu * (np.fft.rfft(_lattice(shape, rate, limit, step), size) - 1)))
    return mass @ np.maximum(np.arange(size) * step - x, 0)


def ruin_erlang_mixture(weights, shapes, rates, loading, reserve):
    """Ultimate ruin for whole-number shapes, from all the roots of Lundberg's equation."""
    with mp.workdps(80):
        terms = [(mp.mpf(w), k, mp.mpf(r)) for w, k, r in zip(weights, shapes, rates, strict=True)]
        scale = sum(w for w, _, _ in terms)
        terms = [(w / scale, k, r) for w, k, r in terms]
        mean = sum(w * k / r for w, k, r in terms)
        premium = (1 + mp.mpf(loading)) * mean

        def product(chosen):
            result = np.array([mp.mpf(1)], object)
            for _, k, r in chosen:
                for _ in range(k):
                    result = np.polymul(result, np.array([-1 / r, mp.mpf(1)], object))
            return result

        equation = -np.polymul(product(terms), np.array([premium, mp.mpf(1)], object))
        for i, (w, _, _) in enumerate(terms):
            equation = np.polyadd(equation, product(terms[:i] + terms[i + 1 :]) * w)
        total = 0
        for root in mp.polyroots(list(equation[-2::-1]), maxsteps=2000, extraprec=600, asc=True):
            slope = sum(w * k / r * (1 - root / r) ** (-k - 1) for w, k, r in terms)
            total += (premium - mean) / (slope - premium) * mp.exp(-root * reserve)
        return float(mp.re(total))


def ruin_limited_gamma(shape, rate, limit, loading, reserve, cells=4096):
    """Ultimate ruin from the renewal equation on a fine grid; `reserve` must lie on it."""
    step = limit / cells
    x = np.linspace(0, limit, cells + 1)
    limited = shape / rate * special.gammainc(shape + 1, rate * x)
    limited += x * special.gammaincc(shape, rate * x)
    ladder = limited / limited[-1] / (1 + loading)
    mass = np.r_[np.diff(ladder), 0]
    n = round(reserve / step) + 1
    source = np.zeros(max(n, cells + 1))
    source[: cells + 1] = ladder[-1] - ladder - mass * ladder[-1] / 2
    kernel = (mass + np.r_[0, mass[:-1]]) / 2
    return signal.lfilter([1], np.r_[1, np.zeros(cells)] - kernel, source[:n])[-1]
