"""Totals against independent calculations, over wide ranges of the parameters."""

import numpy as np
import pytest
import xarray as xr
from pytest import approx

from almer import laws, risk
from tests.support import oracles
from tests.support.oracles import ALMER, log_uniform, some_slow


def count_law(mu, alpha):
    return laws.Poisson(mu) if alpha is None else laws.NegativeBinomial(mu, alpha)


# Almer's curve. Each value was found by an Erlang series and confirmed by a contour integral.
@pytest.mark.parametrize(
    ("mu", "alpha", "quantile", "tvar", "far", "far_sf"),
    [
        (0.1, None, 2.830105292620127, 11.462352671002837, 336.6, 9.999140892719513e-11),
        (20, None, 111.81462529126404, 135.16335365708608, 513.2, 1.0007859229443897e-10),
        (1000, None, 1326.6608293503355, 1385.5826395932688, 2151.0, 9.950413417876596e-11),
        (10000, None, 10472.934062153743, 10622.278937456163, 12380.0, 9.567966464817344e-11),
        (150000, None, 144357.96682812407, 144887.85899998614, 150800.0, 1.0620679277362627e-10),
        (500, 20, 903.5698302371312, 973.346666051441, 1923.0, 9.916512486393554e-11),
    ],
)
def test_reference_values(mu, alpha, quantile, tvar, far, far_sf):
    total = risk.Aggregate(count_law(mu, alpha), laws.ExponentialMixture(**ALMER))
    assert float(total.ppf(0.995)) == approx(quantile, rel=1e-8)
    assert float(total.tvar(0.995)) == approx(tvar, rel=1e-7)
    assert float(total.sf(far)) == approx(far_sf, rel=1e-6, abs=0)


def test_reference_value_net_of_a_retention():
    total = risk.Aggregate(laws.Poisson(500), laws.ExponentialMixture(**ALMER).limited(20))
    assert float(total.ppf(0.99)) == approx(529.1762, rel=1e-5)


@pytest.mark.parametrize("seed", some_slow(range(120), 30))
def test_gamma_claims_from_tail_to_tail(seed):
    rng = np.random.default_rng(seed)
    mu, rate = log_uniform(rng, 1e-3, 1e6), log_uniform(rng, 1e-9, 1e9)
    alpha = None if seed % 2 else log_uniform(rng, 0.1, 1e4)
    shape = 1.0 if seed % 5 == 0 else log_uniform(rng, 0.05, 200)
    total = risk.Aggregate(count_law(mu, alpha), laws.Gamma(shape, rate))
    for tail in (1e-30, 1e-9, 1e-3, 0.3):
        if (x := float(total.isf(tail))) > 0:
            _, sf, stop_loss = oracles.compound_gamma(mu, alpha, shape, rate, x)
            assert sf == approx(tail, rel=1e-6, abs=0)
            assert float(total.sf(x)) == approx(sf, rel=1e-8, abs=0)
            assert float(total.stop_loss(x)) == approx(stop_loss, rel=1e-7, abs=0)
        if (x := float(total.ppf(tail))) > 0:
            cdf, _, _ = oracles.compound_gamma(mu, alpha, shape, rate, x)
            assert cdf == approx(tail, rel=1e-6, abs=0)
            assert float(total.cdf(x)) == approx(cdf, rel=1e-8, abs=0)


@pytest.mark.parametrize("seed", range(20))
def test_sums_of_lines_with_exponential_mixtures(seed):
    rng = np.random.default_rng(seed)
    mu, alpha = log_uniform(rng, 0.05, 30, 3), log_uniform(rng, 0.5, 100, 3)
    weights, rates = rng.dirichlet(np.ones(3), 3), log_uniform(rng, 0.1, 3, (3, 3))
    count = laws.NegativeBinomial(xr.DataArray(mu, dims="line"), xr.DataArray(alpha, dims="line"))
    size = laws.ExponentialMixture(
        *(xr.DataArray(a, dims=["line", "component"]) for a in (weights, rates))
    )
    x = float(risk.Aggregate(count, size).sum("line").ppf(0.99))
    lines = list(zip(mu, alpha, weights, rates, strict=True))
    assert oracles.compound_mixture_sf(lines, x) == approx(0.01, rel=1e-8)


@pytest.mark.parametrize("mu", [0.01, 3, 300, 1e5])
def test_terms_six_orders_apart_keep_the_mean(mu):
    size = laws.ExponentialMixture([0.999, 0.000999, 1e-6], [1e3, 1, 1e-3])
    total = risk.Aggregate(laws.Poisson(mu), size)
    low, high = float(total.mean()) * 1e-3, float(total.isf(1e-12))
    nodes, weights = np.polynomial.legendre.leggauss(10)
    edges = np.geomspace(low, high, 2000)
    half = np.diff(edges)[:, None] / 2
    area = (total.sf(edges[:-1, None] + half * (1 + nodes)).to_numpy() * half * weights).sum()
    assert area == approx(float(total.stop_loss(low) - total.stop_loss(high)), rel=1e-7)
    assert float(total.stop_loss(0)) == approx(mu * 0.002998, rel=1e-9)


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.long
def test_limited_exponential_claims_on_and_between_the_atoms(seed):
    rng = np.random.default_rng(seed)
    mu, limit = log_uniform(rng, 0.05, 8), log_uniform(rng, 0.05, 8)
    alpha = None if seed % 2 else log_uniform(rng, 4, 50)
    total = risk.Aggregate(count_law(mu, alpha), laws.Gamma(1, 1).limited(limit))
    for multiple in (0, 0.01, 0.6, 0.9999, 1, 1.01, 2, 3.5, 7):
        x = multiple * limit
        expected = oracles.compound_limited_exponential_sf(mu, alpha, limit, x)
        assert float(total.sf(x)) == approx(expected, rel=1e-6, abs=0)
    for tail in (0.03, 0.005, 1e-6):
        x = float(total.isf(tail))
        after, before = (
            oracles.compound_limited_exponential_sf(mu, alpha, limit, x * (1 + shift))
            for shift in (1e-6, -1e-6)
        )
        assert after <= tail <= before


@pytest.mark.parametrize("seed", range(16))
def test_limited_gamma_claims(seed):
    rng = np.random.default_rng(seed)
    mu, shape = log_uniform(rng, 0.3, 100), log_uniform(rng, 0.15, 30)
    limit = shape * log_uniform(rng, 0.3, 8)
    total = risk.Aggregate(laws.Poisson(mu), laws.Gamma(shape, 1).limited(limit))
    x = np.ceil(float(total.ppf(0.95)) / limit * 64) * limit / 64
    expected = oracles.compound_limited_gamma_stop_loss(mu, shape, 1, limit, x)
    assert float(total.stop_loss(x)) == approx(expected, rel=1e-5)
    below, _, _ = oracles.compound_gamma(mu, None, shape, 1, 0.7 * limit)
    assert float(total.cdf(0.7 * limit)) == approx(below, rel=1e-6, abs=0)


@pytest.mark.parametrize("mu", [2, 1000, 30000])
def test_a_tiny_retention_leaves_the_lattice_of_claim_numbers(mu):
    total = risk.Aggregate(laws.Poisson(mu), laws.Gamma(1, 1e-12).limited(1))
    count = oracles.scipy_count(mu, None)
    assert float(total.ppf(0.995)) == count.ppf(0.995)
    assert float(total.sf(mu + 0.5)) == approx(count.sf(mu), rel=1e-6)
