"""Totals and ruin for counts whose generating function runs as a program."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy import linalg, special, stats

import almer
from almer import laws, risk
from tests.support.count_oracles import nbinom, panjer
from tests.support.oracles import ALMER, log_uniform, over_draws

CURVE = laws.ExponentialMixture(**ALMER)


def gamma_tails(mass, shape, x):
    """The cdf and sf of a total of gamma claims of rate 1, from the probabilities of its count."""
    n = shape * np.arange(1, len(mass))
    return mass[0] + mass[1:] @ special.gammainc(n, x), mass[1:] @ special.gammaincc(n, x)


@pytest.mark.parametrize("seed", range(40))
def test_logarithmic_clusters_give_the_negative_binomial_total(seed):
    rng = np.random.default_rng(seed)
    events, p = log_uniform(rng, 0.01, 1e6), rng.uniform(0.01, 0.95)
    size = CURVE if seed % 2 else laws.Gamma(log_uniform(rng, 0.1, 50), log_uniform(rng, 1e-6, 1e6))
    size, rel = (
        (size.limited(size.isf(log_uniform(rng, 1e-3, 0.6))), 1e-5)
        if seed % 4 > 1
        else (size, 1e-8)
    )
    alpha = -events / np.log1p(-p)
    total = risk.Aggregate(laws.Clustered(laws.Poisson(events), laws.Logarithmic(p)), size)
    peer = risk.Aggregate(laws.NegativeBinomial(alpha * p / (1 - p), alpha), size)
    x = (peer.isf([0.5, 0.005, 1e-9]) + 0.3 * size.mean()).to_numpy()
    for method, at in (
        ("sf", x),
        ("cdf", x),
        ("stop_loss", x),
        ("ppf", [0.01, 0.999]),
        ("tvar", 0.995),
    ):
        found, expected = (getattr(t, method)(at).to_numpy() for t in (total, peer))
        assert found == approx(expected, rel=rel, abs=0)
    assert float(total.skewness()) == approx(float(peer.skewness()))


K, GROUPS = np.arange(30_000), np.arange(75)[:, None]
SPREAD = {
    laws.Clustered(laws.Poisson(20), laws.Binomial(300, 1)): (1, stats.poisson(20).pmf(K / 300)),
    laws.Clustered(laws.NegativeBinomial(4, 9), laws.Poisson(200)): (
        4,
        nbinom(4, 9).pmf(GROUPS.T[0]) @ stats.poisson(200 * GROUPS).pmf(K),
    ),
    laws.ZeroModified(laws.Poisson(400), 0.5).repeated(30): (
        2,
        stats.binom(30, 0.5).pmf(GROUPS.T[0]) @ stats.poisson(400 * GROUPS).pmf(K),
    ),
    laws.PoissonMixture([0.5, 0.499, 0.001], [3, 800, 9000]): (
        0.5,
        [0.5, 0.499, 0.001] @ stats.poisson([[3], [800], [9000]]).pmf(K),
    ),
    laws.Binomial(40, 1): (30, 1.0 * (K == 40)),
    laws.Poisson(1e-4).truncated(): (0.2, stats.poisson(1e-4).pmf(K) * (K > 0) / -np.expm1(-1e-4)),
}


@pytest.mark.parametrize("count", SPREAD, ids=repr)
def test_totals_with_several_modes_or_no_atom(count):
    shape, mass = SPREAD[count]
    total = risk.Aggregate(count, laws.Gamma(shape, 1))
    for level in (0.03, 0.3, 0.6, 0.995, 1 - 1e-7):
        x = float(total.ppf(level))
        below, above = gamma_tails(mass, shape, x)
        assert x == 0 or (below, above) == approx((level, 1 - level), rel=1e-7, abs=0)
        assert float(total.sf(x)) == approx(above, rel=1e-8, abs=0)


def test_an_impossible_total_is_exactly_so():
    assert risk.Aggregate(laws.Geometric(0.6), laws.Gamma(2, 1).limited(2)).cdf(0) == 0


def test_a_lower_tail_is_exact_or_announced():
    mass = np.r_[0, stats.poisson(2).pmf(np.arange(60))]
    total = risk.Aggregate(laws.Poisson(2).shifted(), laws.Gamma(3, 1))
    assert float(total.cdf(1e-9)) == approx(gamma_tails(mass, 3, 1e-9)[0], rel=1e-8, abs=0)
    with pytest.warns(almer.AccuracyWarning):  # This generating function is a difference.
        risk.Aggregate(laws.Poisson(2).truncated(), laws.Gamma(3, 1)).cdf(1e-4)


@pytest.mark.parametrize(("rate", "exponent"), [(3, 6.4), (40, 2.5), (2, 1.6)])
def test_heavy_multiplicities(rate, exponent):
    mass = panjer(rate, stats.zipf(exponent).pmf(np.arange(4000)))
    count = laws.Clustered(laws.Poisson(rate), laws.DiscretePareto(exponent))
    total = risk.Aggregate(count, laws.Gamma(2, 1))
    x = float(total.ppf(0.95))
    assert gamma_tails(mass, 2, x)[0] == approx(0.95, rel=1e-9)
    n = 2 * np.arange(1, len(mass))
    short = mass[0] * x + mass[1:] @ (x * special.gammainc(n, x) - n * special.gammainc(n + 1, x))
    mean = 2 * rate * stats.zipf(exponent).mean()
    assert float(total.stop_loss(x)) == approx(mean - x + short, rel=1e-8)
    assert np.isinf(total.predictive().var()) == (exponent <= 3)
    assert np.isinf(total.predictive().skewness()) == (exponent <= 4)


def test_a_bounded_count_of_limited_claims():
    total = risk.Aggregate(laws.Binomial(2, 0.5), laws.Gamma(1, 1).limited(1))
    e = np.exp(-1)
    assert float(total.ppf(1)) == float(total.ppf(1 - 0.24 * e * e)) == 2
    assert total.sf([2, 5]).to_numpy().tolist() == [0, 0]
    # Two claims exceed 1.5 with probability exp(-1.5) (1 + 0.5), counting those at the limit.
    assert float(total.sf(1.5)) == approx(0.25 * np.exp(-1.5) * 1.5, rel=1e-6)
    assert float(total.cdf(1)) == approx(0.75 + 0.25 * (1 - 2 * e), rel=1e-6)


def test_lines_and_draws_of_any_count():
    p = over_draws([[[0.1, 0.5, 0.9], [0.2, 0.2, 0.3]]], "policy")
    size = laws.Gamma(2, 1)
    total = risk.Aggregate(laws.Binomial(1, p), size).sum("policy")
    peer = risk.Aggregate(laws.PoissonBinomial(p), size)
    xr.testing.assert_allclose(total.sf([1, 9]), peer.sf([1, 9]), rtol=1e-8)
    x = float(total.predictive().ppf(0.99))
    assert float(peer.sf(x).mean()) == approx(0.01, rel=1e-8)


def test_a_used_total_works_in_another_process():
    total = risk.Aggregate(laws.PoissonInverseGaussian(5, 2), CURVE)
    expected = float(total.ppf(0.99))
    script = "import pickle, sys; print(float(pickle.load(sys.stdin.buffer).ppf(0.99)))"
    done = subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps(total), capture_output=True
    )
    assert float(done.stdout) == approx(expected, rel=1e-12)


def phase_type_ruin(mass, rates, weights, loading, reserve):
    """An event's loss is phase-type, with a phase for each term and number of claims to come."""
    terms, most = len(rates), len(mass) - 1
    moves = np.kron(np.eye(most), -np.diag(rates)) + np.kron(
        np.eye(most, k=-1), np.outer(rates, weights)
    )
    occupied = np.linalg.solve(-moves.T, np.kron(mass[1:], weights))
    start = occupied / occupied.sum() / (1 + loading)
    generator = moves + np.outer(-moves @ np.ones(most * terms), start)
    return start @ linalg.expm(generator * reserve).sum(1)


@pytest.mark.parametrize("seed", range(12))
def test_ruin_with_clusters(seed):
    rng = np.random.default_rng(seed)
    law = [
        laws.Logarithmic(0.4),
        laws.Poisson(2),
        laws.Binomial(12, 1),
        laws.OneModified(laws.Geometric(0.6), 0.9),
    ][seed % 4]
    weights, rates = rng.dirichlet([1, 1]), log_uniform(rng, 0.1, 10, 2)
    loading = log_uniform(rng, 0.01, 2)
    size = laws.ExponentialMixture(weights, rates)
    surplus = risk.Surplus(size, 7, loading=loading, multiplicity=law)
    assert float(surplus.premium) == approx(float(7 * law.mean() * size.mean() * (1 + loading)))
    mass = law.pmf(np.arange(50)).to_numpy()
    for reserve in (0, 0.05, *surplus.reserve([0.1, 0.01, 1e-6]).to_numpy()):
        expected = phase_type_ruin(mass, rates, weights, loading, reserve)
        assert float(surplus.ruin(reserve)) == approx(expected, rel=1e-8, abs=0)


def test_ruin_with_clusters_of_one_or_of_a_heavy_tail():
    size = CURVE.limited(20)
    single = risk.Surplus(size, loading=0.1, multiplicity=laws.Binomial(1, 0.5))
    assert float(single.ruin(70)) == approx(
        float(risk.Surplus(size, loading=0.1).ruin(70)), rel=1e-5
    )
    heavy = risk.Surplus(laws.Gamma(1, 1), loading=0.2, multiplicity=laws.DiscretePareto(6))
    mass = stats.zipf(6).pmf(np.arange(500))
    assert float(heavy.ruin(20)) == approx(phase_type_ruin(mass, [1.0], [1.0], 0.2, 20), rel=1e-7)
    with pytest.raises(almer.InputError, match="mean of multiplicity must be positive and finite"):
        risk.Surplus(size, loading=0.1, multiplicity=laws.DiscretePareto(2))


def test_a_varying_rate_of_events_is_announced_for_ruin():
    with pytest.warns(almer.AlmerWarning, match="both reserves are too low"):
        risk.cluster_effect(laws.NegativeBinomial(50, 3), laws.Geometric(0.8), laws.Gamma(1, 1))


def test_the_cost_of_ignoring_clusters():
    """Geometric clusters of exponential claims are larger exponential claims."""
    effect = risk.cluster_effect(
        laws.Poisson(50), laws.Geometric(0.8), laws.Gamma(1, 1), loading=0.3
    )
    assert effect.sel(figure="reserve").to_dataarray().to_numpy() == approx(
        [18.819 * 1.25, 18.819, 0.2], rel=1e-4
    )
    quantile = effect.sel(figure="quantile")
    k = np.arange(400)
    assert gamma_tails(stats.poisson(50).pmf(k), 1, 0.8 * float(quantile["clustered"]))[
        1
    ] == approx(0.005)
    assert gamma_tails(stats.poisson(62.5).pmf(k), 1, float(quantile["ignored"]))[1] == approx(
        0.005
    )
    assert float(effect["ignored"].sel(figure="margin")) == approx(
        float(quantile["ignored"]) - 62.5
    )
