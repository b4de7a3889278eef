"""Totals and ruin by the route that takes any law of claim sizes."""

import itertools
import math

import mpmath as mp
import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy import special, stats

import almer
from almer import laws, risk
from tests.support.count_oracles import panjer
from tests.support.oracles import ALMER, compound_gamma, log_uniform, over_draws

pytestmark = pytest.mark.long

BEEKMAN = laws.Discrete([2, 5, 10, 20], [0.3, 0.2, 0.3, 0.2])
CURVE = laws.ExponentialMixture(**ALMER)


def disguised(size):
    """The same law, in a form that the compiled kernels do not take."""
    return size.above(0)


@pytest.mark.parametrize("seed", range(24))
def test_gamma_claims_over_wide_ranges(seed):
    rng = np.random.default_rng(seed)
    mu, shape, rate = (log_uniform(rng, *r) for r in ((0.01, 1e6), (0.2, 20), (1e-6, 1e3)))
    alpha = log_uniform(rng, 1, 1e3) * max(1, mu / 1e3) if seed % 2 else None
    count = laws.Poisson(mu) if alpha is None else laws.NegativeBinomial(mu, alpha)
    total = risk.Aggregate(count, disguised(laws.Gamma(shape, rate)))
    level = log_uniform(rng, 1e-7, 0.9) * float(count.sf(0))
    x = float(total.isf(level))
    cdf, sf, stop_loss = compound_gamma(mu, alpha, shape, rate, x)
    assert compound_gamma(mu, alpha, shape, rate, x * (1 - 1e-6))[1] > level
    assert compound_gamma(mu, alpha, shape, rate, x * (1 + 1e-6))[1] < level
    found = [float(method(x)) for method in (total.cdf, total.sf, total.stop_loss)]
    assert found == approx([cdf, sf, stop_loss], rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("count", "size", "level", "quantile"),
    [
        (laws.Poisson(0.1), laws.LogNormal(0, 2), 0.999, 105.3628),
        (laws.Poisson(1000), laws.LogNormal(0, 2), 0.999, 21149.4),
        (laws.NegativeBinomial(200, 20), laws.Lomax(1.5, 1), 0.995, 1595.36),
        (laws.Poisson(500), CURVE.limited(20), 0.99, 529.1762),
        (laws.Poisson(150_000), CURVE, 0.995, 144357.96682812407),
    ],
)
def test_reference_quantiles(count, size, level, quantile):
    assert float(risk.Aggregate(count, disguised(size)).ppf(level)) == approx(quantile, rel=1e-5)


@pytest.mark.parametrize(("mu", "unit"), [(0.01, 1), (4, 0.1), (150, 1e6 / 3)])
def test_claims_on_a_lattice_are_exact(mu, unit):
    mass = panjer(mu, np.bincount([2, 5, 10, 20], [0.3, 0.2, 0.3, 0.2], 6000))
    k, beyond = np.arange(len(mass)), mass[::-1].cumsum()[::-1][1:]
    total = risk.Aggregate(laws.Poisson(mu), BEEKMAN.scaled(unit))
    levels = np.array([0.9, 0.005, 1e-6, 1e-14])
    at = np.array([(beyond <= level).argmax() for level in levels])
    assert total.isf(levels).to_numpy() == approx(at * unit, rel=1e-14, abs=0)
    for offset in (0, 0.7):
        x = (at + offset) * unit
        assert total.sf(x).to_numpy() == approx(beyond[at], rel=1e-8, abs=0)
        assert total.cdf(x).to_numpy() == approx(mass.cumsum()[at], rel=1e-8)
        premiums = np.maximum(k * unit - x[:, None], 0) @ mass
        assert total.stop_loss(x).to_numpy() == approx(premiums, rel=1e-8, abs=0)


def test_a_million_equal_claims_and_a_bounded_total():
    total = risk.Aggregate(laws.Poisson(1e6), laws.Discrete([250], [1]))
    assert float(total.ppf(0.995)) == 250 * stats.poisson(1e6).ppf(0.995)
    dice = risk.Aggregate(laws.Binomial(2, 1), laws.Discrete(np.arange(1, 7), np.full(6, 1 / 6)))
    assert dice.ppf([0, 1 / 36, 15 / 36, 0.5, 1]).to_numpy().tolist() == [2, 2, 6, 7, 12]
    assert dice.sf([1, 2, 11, 12]).to_numpy() == approx([1, 35 / 36, 1 / 36, 0], abs=1e-13)


def test_claims_nearly_on_a_lattice_keep_their_steps():
    # A smooth approximation would be 0.8% out here, and a short series would not notice.
    total = risk.Aggregate(laws.Poisson(2000), laws.Discrete([1, 1 + math.pi * 1e-5], [0.5, 0.5]))
    assert float(total.sf(2050.2)) == approx(stats.poisson(2000).sf(2050), rel=1e-5)


def test_claims_on_no_lattice():
    j, k = np.mgrid[:40, :40]
    mass, amounts = stats.poisson(2).pmf(j) * stats.poisson(1).pmf(k), j + math.pi * k
    total = risk.Aggregate(laws.Poisson(3), laws.Discrete([1, math.pi], [2 / 3, 1 / 3]))
    assert float(total.sf(9.2)) == approx(mass[amounts > 9.2].sum(), rel=1e-5)
    with pytest.warns(almer.AccuracyWarning):
        total.sf(2 + math.pi)


def test_an_empirical_law_beside_a_recursion():
    amounts = np.ceil(100 * CURVE.rvs(3000, 0).to_numpy()) / 100
    count, size = laws.NegativeBinomial(60, 30), laws.Empirical(amounts)
    expected = risk.panjer(count, size, 0.01, 300)["cdf"].to_numpy()
    found = risk.Aggregate(count, size)
    assert found.cdf([40, 299.995]).to_numpy() == approx(expected[[4000, 29_999]], rel=1e-8)
    assert float(found.ppf(0.99)) == approx(0.01 * (expected >= 0.99).argmax(), rel=1e-12)


def test_a_flat_rate_among_ordinary_claims():
    size = laws.SizeMixture([0.25, 0.75], [laws.Discrete([3], [1]), laws.Gamma(1.5, 1)])
    total, flat = risk.Aggregate(laws.Poisson(2), size), stats.poisson(0.5)

    def sf(x):
        rest = [compound_gamma(1.5, None, 1.5, 1, x - 3 * k)[1] for k in range(int(x // 3) + 1)]
        return flat.pmf(np.arange(len(rest))) @ rest + flat.sf(x // 3)

    assert total.sf([2.9, 3, 31]).to_numpy() == approx([sf(2.9), sf(3), sf(31)], rel=1e-5, abs=0)
    assert float(total.isf((sf(3 - 1e-9) + sf(3)) / 2)) == 3


@pytest.mark.parametrize("seed", range(12))
def test_flat_rates_that_other_claims_blur_or_fail_to(seed):
    rng = np.random.default_rng(seed)
    flat, other, shape, mean = (
        log_uniform(rng, *r) for r in ((20, 2000), (1, 300), (0.5, 100), (0.05, 3))
    )
    sizes = [laws.Discrete([1], [1]), laws.Gamma(shape, shape / mean)]
    size = laws.SizeMixture(np.array([flat, other]) / (flat + other), sizes)
    total = risk.Aggregate(laws.Poisson(flat + other), size)
    x, i, j = float(total.mean() + 2 * total.std()), np.arange(2500)[:, None], np.arange(500)
    beyond = stats.gamma.sf(x - i, np.maximum(j * shape, 1e-300), scale=mean / shape)
    expected = (stats.poisson.pmf(i, flat) * stats.poisson.pmf(j, other) * beyond).sum()
    assert float(total.sf(x)) == approx(expected, rel=1e-5, abs=0)


def test_draws_mix_and_lines_may_differ_in_their_retention():
    size = laws.Weibull(over_draws([[0.6, 0.9, 2.0]]), 1)
    total = risk.Aggregate(laws.Poisson(over_draws([[30, 40, 50]])), size)
    x = total.predictive().ppf(0.99)
    assert float(total.cdf(x).mean()) == approx(0.99, rel=1e-8)
    by_line = xr.DataArray([2.0, 3.0], dims="line")
    lines = risk.Aggregate(laws.Poisson(by_line), CURVE.limited(by_line)).sum("line")
    pooled = laws.SizeMixture([0.4, 0.6], [CURVE.limited(2), CURVE.limited(3)])
    steps = risk.panjer(laws.Poisson(5), pooled, 0.002, 7.5)["cdf"]
    assert float(lines.cdf(7.501)) == approx(float(steps[-1]), rel=1e-6)


def test_reference_ruin_for_discrete_claims():
    surplus = risk.Surplus(BEEKMAN, loading=0.3023255813953489)
    assert float(surplus.ruin(91.429)) == approx(0.02989126, rel=1e-5)
    assert float(surplus.reserve(0.02989126)) == approx(91.429, rel=1e-5)


@pytest.mark.parametrize("reserve", [0, 4, 10, 100, 400])
def test_ruin_for_equal_claims_is_erlangs_sum(reserve):
    with mp.workdps(80):
        u, rho = mp.mpf(reserve) / 10, 1 / mp.mpf("1.3")
        terms = (
            (rho * (k - u)) ** k / mp.factorial(k) * mp.exp(rho * (u - k))
            for k in range(int(u) + 1)
        )
        expected = float(1 - (1 - rho) * mp.fsum(terms))
    found = risk.Surplus(laws.Discrete([10], [1]), loading=0.3).ruin(reserve)
    assert float(found) == approx(expected, rel=1e-5, abs=0)


def test_ruin_with_clusters_and_with_draws_that_make_no_profit():
    options = {"claim_rate": over_draws([[0.8, 1, 1.2]]), "loading": 0.15}
    for size, multiplicity in itertools.product([CURVE.limited(9)], [None, laws.Geometric(0.7)]):
        first, second = (
            risk.Surplus(law, multiplicity=multiplicity, **options).predictive()
            for law in (size, disguised(size))
        )
        assert float(second.reserve(0.35)) == approx(float(first.reserve(0.35)), rel=1e-5)
    with pytest.warns(almer.RuinFloorWarning):
        assert float(second.reserve(0.3)) == np.inf


def test_the_density_and_the_cumulants():
    total, x = risk.Aggregate(laws.Poisson(7), laws.Gamma(1, 2)), np.array([0.01, 3, 30])
    bessel = np.sqrt(14 / x) * np.exp(-7 - 2 * x) * special.i1(2 * np.sqrt(14 * x))
    assert total.pdf(x).to_numpy() == approx(bessel, rel=1e-6, abs=0)
    assert float(total.cumulant(5)) == approx(7 * 120 / 32)
    count = laws.NegativeBinomial(7, 3)
    assert float(risk.Aggregate(count, laws.Gamma(1e9, 1e9)).cumulant(5)) == approx(
        float(count.cumulant(5))
    )


def test_the_predictive_variance_and_its_split():
    mixed = risk.Aggregate(
        laws.Poisson(over_draws([[4, 10]])), laws.Discrete([1], [1])
    ).predictive()
    split, same = mixed.variance_split(), laws.PoissonMixture([0.5, 0.5], [4, 10])
    assert (float(split["chance"]), float(split["parameters"])) == approx((7, 9))
    assert float(mixed.cumulant(4)) == approx(float(same.cumulant(4)))


def test_the_law_of_the_mean_claim():
    k = np.arange(1, 60)
    weights = stats.poisson(3).pmf(k) / stats.poisson(3).sf(0)
    mean = risk.Aggregate(laws.Poisson(3), laws.Gamma(2, 0.5)).mean_claim()
    x = float(mean.ppf(0.99))
    each = stats.gamma(2 * k, scale=2 / k)
    assert (weights @ each.cdf(x), float(mean.pdf(x))) == approx((0.99, weights @ each.pdf(x)))
    assert (float(mean.mean()), float(mean.var())) == approx((4, weights @ (8 / k)))
    assert float(mean.stop_loss(0)) == approx(4)
