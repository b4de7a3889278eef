"""Totals and ruin for lognormal and Lomax claims."""

import mpmath as mp
import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy import fft, integrate, special, stats

import almer
from almer import laws, risk
from tests.support.oracles import log_uniform, over_draws, some_slow


def random_size(rng, least_alpha):
    """A law, SciPy's, and its limited mean E[min(X, x)]."""
    scale = log_uniform(rng, 1e-3, 1e6)
    if rng.random() < 0.5:
        alpha = log_uniform(rng, least_alpha, 20)
        return (
            laws.Lomax(alpha, scale),
            stats.lomax(alpha, scale=scale),
            lambda x: scale * -np.expm1((1 - alpha) * np.log1p(x / scale)) / (alpha - 1),
        )
    sigma = log_uniform(rng, 0.1, 2.5)
    peer, biased = (stats.lognorm(sigma, scale=scale * np.exp(n * sigma**2)) for n in (0, 1))
    return (
        laws.LogNormal(np.log(scale), sigma),
        peer,
        lambda x: peer.mean() * biased.cdf(x) + x * peer.sf(x),
    )


def lattice_cdf(mass, generating):
    """The cdf of a compound sum half a step beyond the last point of a claim's `mass`."""
    size = fft.next_fast_len(4 * len(mass), real=True)
    damping = np.exp(-28 / size * np.arange(len(mass)))
    total = fft.irfft(generating(fft.rfft(mass * damping, size)), size)
    return (total[: len(mass)] / damping).sum()


@pytest.mark.parametrize(
    ("count", "size", "level", "quantile"),
    [
        (laws.Poisson(0.1), laws.LogNormal(0, 2), 0.999, 105.3628),
        (laws.Poisson(10), laws.LogNormal(0, 2), 0.999, 1779.158),
        (laws.Poisson(1000), laws.LogNormal(0, 2), 0.999, 21149.4),
        (laws.NegativeBinomial(200, 20), laws.Lomax(1.5, 1), 0.995, 1595.36),
    ],
)
def test_reference_quantiles(count, size, level, quantile):
    assert float(risk.Aggregate(count, size).ppf(level)) == approx(quantile, rel=1e-5)


def test_reference_ruin():
    assert float(risk.Surplus(laws.Lomax(2, 1), loading=0.1).ruin(1000)) == approx(
        0.01134434, rel=1e-5
    )
    assert float(risk.Surplus(laws.LogNormal(-1.62, 1.8), loading=0.05).ruin(1000)) == approx(
        0.04199492, rel=1e-5
    )


@pytest.mark.parametrize("seed", some_slow(range(48), 24))
@pytest.mark.long
def test_totals_against_a_fine_lattice(seed):
    rng = np.random.default_rng(seed)
    (size, peer, limited), mu = random_size(rng, 0.6), log_uniform(rng, 0.05, 300)
    limit = peer.isf(log_uniform(rng, 1e-4, 0.5)) if seed % 2 else np.inf
    count, generating = [
        (laws.Poisson(mu), lambda z: np.exp(mu * (z - 1))),
        (laws.NegativeBinomial(mu, 3), lambda z: (1 + mu / 3 * (1 - z)) ** -3),
        (
            laws.Clustered(laws.Poisson(mu), laws.Geometric(0.7)),
            lambda z: np.exp(mu * (z - 1) / (1 - 0.3 * z)),
        ),
    ][seed % 3]
    total = risk.Aggregate(count, size.limited(limit))
    x = float(total.isf(0.02) + 0.13 * peer.median())
    edges = x / (2**17 - 0.5) * np.arange(2**17 + 1)
    beyond = np.diff(limited(np.minimum(edges, limit))) / edges[1]
    expected = 1 - lattice_cdf(-np.diff(beyond, prepend=1), generating)
    assert float(total.sf(x)) == approx(expected, rel=1e-5, abs=1e-9)
    assert float(total.isf(total.sf(x))) == approx(x, rel=1e-6)


@pytest.mark.parametrize("seed", range(24))
def test_ruin_against_a_fine_lattice(seed):
    rng = np.random.default_rng(seed)
    (size, peer, limited), loading = random_size(rng, 1.3), log_uniform(rng, 0.02, 1)
    limit = peer.isf(log_uniform(rng, 1e-4, 0.5)) if seed % 2 else np.inf
    reserve = peer.mean() * log_uniform(rng, 0.1, 3 / loading)
    edges = reserve / (2**17 - 0.5) * np.maximum(np.arange(2**17 + 1) - 0.5, 0)
    heights = np.diff(limited(np.minimum(edges, limit))) / (
        limited(limit) if seed % 2 else peer.mean()
    )
    expected = 1 - lattice_cdf(heights, lambda z: loading / (1 + loading - z))
    assert float(risk.Surplus(size.limited(limit), loading=loading).ruin(reserve)) == approx(
        expected, rel=1e-5
    )


@pytest.mark.parametrize("seed", range(16))
def test_the_far_tail_of_two_claims(seed):
    size, peer, _ = random_size(np.random.default_rng(seed), 0.6)
    total = risk.Aggregate(laws.Binomial(2, 1), size)
    x = float(total.isf(1e-9))
    # One of the claims is below x / 2, or else both are above it.
    logs = np.log([peer.ppf(1e-25), x / 2])
    one = integrate.quad(
        lambda u: np.exp(u) * peer.pdf(np.exp(u)) * peer.sf(x - np.exp(u)),
        *logs,
        epsabs=0,
        limit=200,
    )
    assert 2 * one[0] + peer.sf(x / 2) ** 2 == approx(1e-9, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    "size", [laws.LogNormal(0, 0.05), laws.LogNormal(3, 1.2), laws.Lomax(2.5, 1)], ids=repr
)
@pytest.mark.parametrize("mu", [0.01, 1e6])
def test_the_tail_adds_up_to_the_stop_loss_premium(mu, size):
    total = risk.Aggregate(laws.Poisson(mu), size)
    low, high = (float(total.isf(tail)) for tail in (0.999999, 1e-5))
    assert float(total.stop_loss(low)) == approx(
        mu * float(size.mean()) - low, abs=1e-6 * float(total.std())
    )
    nodes, weights = np.polynomial.legendre.leggauss(8)
    edges = low + (high - low) * np.linspace(0, 1, 80) ** 2
    half = np.diff(edges)[:, None] / 2
    area = (total.sf(edges[:-1, None] + half * (1 + nodes)).to_numpy() * half * weights).sum()
    assert area == approx(float(total.stop_loss(low) - total.stop_loss(high)), rel=1e-6)


def test_a_million_narrow_claims_follow_the_cornish_fisher_expansion():
    m = np.exp(np.arange(1, 5) ** 2 * 0.5**2 / 2) * 1e6
    y, skew, excess = special.ndtri(0.999), m[2] / m[1] ** 1.5, m[3] / m[1] ** 2
    z = (
        y
        + skew * (y * y - 1) / 6
        + excess * (y**3 - 3 * y) / 24
        - skew**2 * (2 * y**3 - 5 * y) / 36
    )
    found = float(risk.Aggregate(laws.Poisson(1e6), laws.LogNormal(0, 0.5)).ppf(0.999))
    assert (found - m[0]) / m[1] ** 0.5 == approx(z, rel=1e-7)


def test_many_draws_agree_with_each_alone():
    sigma = np.random.default_rng(0).uniform(0.6, 2.2, (2, 150))
    total = risk.Aggregate(laws.Poisson(30), laws.LogNormal(1, over_draws(sigma)))
    each = total.ppf(0.995)
    for draw in range(6):
        alone = risk.Aggregate(laws.Poisson(30), laws.LogNormal(1, sigma[1, draw]))
        assert float(each[1, draw]) == approx(float(alone.ppf(0.995)), rel=1e-7)
    assert 1 - float(total.cdf(total.predictive().ppf(0.995)).mean()) == approx(0.005, rel=1e-6)


def test_lines_of_different_laws():
    heavy, light = laws.Lomax(1.5, 2), laws.Gamma(3, 1)
    line = risk.RiskLine(laws.Binomial(1, 1), heavy) + risk.RiskLine(laws.Binomial(1, 1), light)
    expected = stats.gamma(3).expect(lambda y: stats.lomax(1.5, scale=2).sf(40 - y), epsabs=0)
    assert float(line.total().sf(40)) == approx(expected, rel=1e-6)
    assert (float(line.total().mean()), float(line.total().var())) == (approx(7), np.inf)


def test_moments_that_do_not_exist_are_infinite():
    alpha = xr.DataArray([0.8, 1.5, 2.5, 3.5], dims="index")
    total = risk.Aggregate(laws.Poisson(5), laws.Lomax(alpha, 1))
    for values, infinite in (
        (total.mean(), 1),
        (total.tvar(0.9), 1),
        (total.var(), 2),
        (total.skewness(), 3),
    ):
        assert np.isinf(values).to_numpy().tolist() == [True] * infinite + [False] * (4 - infinite)
    assert (
        risk.Aggregate(laws.Poisson(0), laws.Lomax(alpha, 1)).var().to_numpy().tolist() == [0] * 4
    )
    with pytest.raises(almer.InputError, match="mean claim is infinite"):
        risk.Surplus(laws.Lomax(alpha, 1), loading=0.1)
    assert risk.Surplus(laws.Lomax(alpha, 1), premium=3).ruin(0).to_numpy() == approx(
        [1, 2 / 3, 2 / 9, 2 / 15]
    )


def test_the_general_route_takes_over_beyond_the_terms():
    # So far out, the tail is that of one claim with the rest at their mean.
    total = risk.Aggregate(laws.Poisson(3), laws.Lomax(2, 1))
    assert float(total.sf(1e7)) == approx(3e-14, rel=1e-5, abs=0)
    extreme = risk.Aggregate(laws.Binomial(1, 0.5), laws.Lomax(0.1, 1))
    assert float(extreme.isf(0.05)) == approx(1e10 - 1, rel=1e-5)


def test_no_claims_beside_a_heavy_tail():
    assert float(risk.Aggregate(laws.Poisson(0), laws.Lomax(1.8, 10)).ppf(0.5)) == 0


def test_what_lies_beyond_both_routes_is_announced():
    with pytest.warns(almer.AccuracyWarning):
        risk.Aggregate(laws.Poisson(1), laws.Lomax(2, 1)).sf(1e30)


def test_a_reserve_far_out_in_a_tail_that_barely_has_a_mean():
    # There the ladder heights act singly: ruin is odds / (1 + odds), to the second order in them.
    reserve = risk.Surplus(laws.Lomax(1.1, 1), loading=0.1).reserve(0.01)
    odds = float(reserve) ** -0.1 / 0.1
    assert odds / (1 + odds) == approx(0.01, rel=1e-3)


@pytest.mark.parametrize(("alpha", "reserve"), [(1.5, 1e17), (2, 1e12), (3, 1e9), (4, 1e8)])
def test_remote_ruin_comes_of_one_claim(alpha, reserve):
    found = risk.Surplus(laws.Lomax(alpha, 1), loading=0.5).ruin(reserve)
    assert float(found) == approx(2 * reserve ** (1 - alpha), rel=1e-5, abs=0)


@pytest.mark.parametrize("alpha", [0.3, 1, 2, 2.0000001, 7])
@pytest.mark.parametrize("limit", [1e-6, 3, 1e9])
def test_limited_moments_of_the_lomax_law(alpha, limit):
    for order in (1, 2, 3):
        edges = [0, *np.geomspace(limit * 1e-12, limit, 13)]
        expected = mp.quad(lambda x, n=order: n * x ** (n - 1) * (1 + x) ** -alpha, edges)
        assert float(laws.Lomax(alpha, 1).limited(limit).moment(order)) == approx(
            float(expected), rel=1e-10, abs=0
        )
