"""What the conformance suite cannot show: closed forms, heavy tails, great sizes, and draws."""

import mpmath as mp
import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy import special, stats

import almer
from almer import laws
from tests.support.count_oracles import K, Table, clustered, convolved, nbinom, panjer
from tests.support.oracles import log_uniform, over_draws

J = np.arange(1, 60)


def close(found, expected, rel=1e-9):
    assert found.to_numpy() == approx(np.array(expected, float), rel=rel, abs=1e-290)


def test_neymans_type_a():
    rate, each = 4.0, 1.3
    v = np.arange(1, 300)[:, None]
    expected = stats.poisson(rate / -np.expm1(-each)).pmf(v).T @ stats.poisson(v * each).pmf(J)
    close(laws.Clustered(laws.Poisson(rate), laws.Poisson(each).truncated()).pmf(J), expected[0])


def test_polya_aeppli():
    rate, a = 6.0, 0.4
    kummer = np.array([mp.hyp1f1(1 - j, 2, -rate / a) for j in J.tolist()], float)
    expected = rate * np.exp(-rate) / a * (a / (a + 1)) ** J * kummer
    close(laws.Clustered(laws.Poisson(rate), laws.Geometric(1 / (1 + a))).pmf(J), expected)


def test_kuppers_27_and_29():
    h, d, a = 5.0, 2.0, 0.4
    multiplicity = laws.Geometric(1 / (1 + a))
    gauss = np.array([mp.hyp2f1(1 - j, h / d + 1, 2, -d / (d + 1) / a) for j in J.tolist()], float)
    expected = (d + 1) ** (-h / d - 1) * h / a * (a / (a + 1)) ** J * gauss
    close(laws.Clustered(laws.NegativeBinomial(h, h / d), multiplicity).pmf(J), expected)
    b = (d * (a + 1) + a) / ((d + 1) * (a + 1))
    expected = np.r_[1, d * (1 - b) * b ** (J - 1)] / (d + 1)
    close(laws.Clustered(laws.NegativeBinomial(d, 1), multiplicity).pmf(np.r_[0, J]), expected)


@pytest.mark.parametrize("events", [1e-6, 0.3, 40, 1e5, 1e6])
@pytest.mark.parametrize("p", [0.01, 0.235, 0.97])
def test_logarithmic_clusters_are_negative_binomial(events, p):
    law, peer = (
        laws.Clustered(laws.Poisson(events), laws.Logarithmic(p)),
        stats.nbinom(-events / np.log1p(-p), 1 - p),
    )
    levels = [1e-100, 1e-9, 0.005, 0.3]
    k = np.r_[peer.ppf(levels), law.isf(levels), 1]
    for method in ("pmf", "cdf", "sf"):
        close(getattr(law, method)(k), getattr(peer, method)(k), 1e-8)
    assert law.ppf([0.005, 0.995]).to_numpy().tolist() == peer.ppf([0.005, 0.995]).tolist()


def test_every_probability_of_a_hundred_thousand_events():
    law, k = laws.Clustered(laws.Poisson(1e5), laws.Logarithmic(0.235)), np.arange(200_000)
    close(law.pmf(k), stats.nbinom(-1e5 / np.log1p(-0.235), 0.765).pmf(k), 1e-8)
    sample = law.rvs(20_000, random_state=0)
    assert float(sample.mean()) == approx(
        float(law.mean()), abs=4.5 * float(law.std()) / 20_000**0.5
    )
    assert float(sample.var()) == approx(float(law.var()), rel=4.5 * (2 / 20_000) ** 0.5)


@pytest.mark.parametrize("seed", range(15))
def test_random_clusters_against_direct_convolution(seed):
    rng = np.random.default_rng(seed)
    mu, alpha, each = log_uniform(rng, [0.01, 2, 0.01], [4, 1e4, 3])
    law = laws.Clustered(laws.NegativeBinomial(mu, alpha), laws.Poisson(each).shifted())
    peer = Table(clustered(nbinom(mu, alpha).pmf(K), stats.poisson(each, loc=1).pmf(K[:150])))
    k = rng.integers(0, 60, 8)
    for method in ("pmf", "cdf", "sf"):
        close(getattr(law, method)(k), getattr(peer, method)(k))


@pytest.mark.parametrize("exponent", [1.2, 2, 3.5, 6.4, 45])
def test_the_discrete_pareto_law(exponent):
    law, k = laws.DiscretePareto(exponent), [1, 2, 10, 10_000]
    with mp.workdps(250):
        total = mp.zeta(exponent)
        close(law.pmf(k), [mp.mpf(j) ** -exponent / total for j in k])
        close(law.sf(k), [mp.zeta(exponent, j + 1) / total for j in k])
        raw = [
            mp.zeta(mp.mpf(exponent) - n) / total if exponent > n + 1 else mp.inf for n in (1, 2)
        ]
        close(law.mean(), raw[0])
        close(law.var(), raw[1] - raw[0] ** 2 if exponent > 3 else np.inf)
    z = [-0.9, 1e-5, 0.5, 0.999]
    close(law.pgf(z), [mp.re(mp.polylog(exponent, x)) / total for x in z], 1e-12)
    top = float(law.isf(1e-3))
    assert law.sf(top) <= 1e-3 * (1 + 4e-15) < law.sf(top - 1)  # Within rounding counts as reached.
    if exponent > 1.5:
        assert float((law.rvs(20_000, 0) == 1).mean()) == approx(float(1 / total), abs=0.016)


@pytest.mark.parametrize(("rate", "exponent"), [(0.2, 6.4), (30, 3.6), (5, 1.7)])
def test_clusters_with_a_heavy_tail(rate, exponent):
    law = laws.Clustered(laws.Poisson(rate), laws.DiscretePareto(exponent))
    mass = panjer(rate, stats.zipf(exponent).pmf(np.arange(3001)))
    k = np.array([0, 1, 2, 7, 40, 200, *([3000] if exponent < 2 else [])])
    close(law.pmf(k), mass[k], 1e-8)
    close(law.cdf(k), mass.cumsum()[k])
    assert float(law.ppf(0.9)) == np.searchsorted(mass.cumsum(), 0.9)
    assert np.isinf(law.cumulant(6))


def test_a_probability_that_cannot_be_had_is_announced():
    law = laws.Clustered(laws.Poisson(1), laws.DiscretePareto(6))
    with pytest.warns(almer.AccuracyWarning, match="may miss the relative tolerance"):
        law.sf(5000)


def test_a_million_elements():
    p = np.repeat([0.002, 0.05, 0.3], [700_000, 299_000, 1000])
    law = laws.PoissonBinomial(np.random.default_rng(0).permutation(p))
    k = np.arange(25_000)
    parts = [
        stats.binom(n, q).pmf(k) for q, n in zip(*np.unique(p, return_counts=True), strict=True)
    ]
    peer = Table(np.convolve(np.convolve(parts[0][:4000], parts[2][:1001]), parts[1]))
    at = np.array([14_000, 16_000, 16_650, 17_000, 19_500])
    for method in ("pmf", "cdf", "sf"):
        close(getattr(law, method)(at), getattr(peer, method)(at))


def test_elements_are_found_beside_the_draws():
    p = np.random.default_rng(0).random((2, 3, 70))
    for dim in ("element", "policy", "component"):
        found = laws.PoissonBinomial(over_draws(p, dim)).pmf([30, 35])
        assert found.dims == ("chain", "draw", "k")
        close(found[1, 2], convolved(*([1 - q, q] for q in p[1, 2]))[[30, 35]])


def test_composed_laws_pair_their_draws_and_cross_the_rest():
    rates = over_draws([[1.0, 2.0, 3.0]])
    events = laws.PoissonMixture([0.5, 0.3, 0.2], rates * xr.DataArray([1, 2, 3], dims="component"))
    p = over_draws([[[0.2, 0.5]] * 3], "zone") * rates / 3
    law = laws.Clustered(events, laws.Logarithmic(p))
    one = laws.Clustered(laws.PoissonMixture([0.5, 0.3, 0.2], [2, 4, 6]), laws.Logarithmic(1 / 3))
    for method, argument in (("sf", [3, 9]), ("ppf", [0.3, 0.99]), ("pgf", [0, 0.5])):
        close(
            getattr(law, method)(argument).isel(chain=0, draw=1, zone=1),
            getattr(one, method)(argument),
        )
    assert law.rvs(4, 0).sizes == {"chain": 1, "draw": 3, "zone": 2, "sample": 4}
    with pytest.raises(almer.InputError, match="lengths 3 and 2"):
        laws.Clustered(events, laws.Logarithmic(over_draws([[0.1, 0.2]])))


@pytest.mark.parametrize("alpha", [1e3, 1e8, 1e13, 1e18])
def test_the_negative_binomial_on_its_way_to_poisson(alpha):
    with mp.workdps(60):
        a, mu = mp.mpf(alpha), mp.mpf(7)
        mass = [
            mp.rf(a, k) / mp.factorial(k) * (a / (a + mu)) ** a * (mu / (a + mu)) ** k
            for k in range(200)
        ]
        for law in (laws.NegativeBinomial(7, alpha), laws.NegativeBinomialMixture([1], [7], alpha)):
            close(law.pmf([0, 7, 60]), [mass[k] for k in (0, 7, 60)], 1e-12)
            close(law.sf([0, 7, 60]), [mp.fsum(mass[k + 1 :]) for k in (0, 7, 60)], 1e-12)
            close(law.pgf(0.5), (1 + mu / 2 / a) ** -a, 1e-12)
    close(laws.PoissonInverseGaussian(7, 1e18).sf([0, 60]), special.pdtrc([0, 60], 7))


def test_no_events_mean_no_claims():
    law = laws.Clustered(laws.Poisson(0), laws.DiscretePareto(1.5))
    assert [float(x) for x in (law.pmf(0), law.sf(0), law.mean(), law.ppf(1), law.rvs())] == [
        1,
        0,
        0,
        0,
        0,
    ]


@pytest.mark.parametrize(
    "law",
    [
        laws.Poisson(3),
        laws.NegativeBinomial(4, 2),
        laws.Binomial(12, 0.3),
        laws.Geometric(0.5),
        laws.Logarithmic(0.7),
    ],
    ids=repr,
)
def test_a_quantile_at_an_exact_step(law):
    k = np.arange(1, 9)
    assert (
        law.ppf(law.cdf(k)).to_numpy().tolist()
        == k.tolist()
        == law.isf(law.sf(k)).to_numpy().tolist()
    )
    assert (laws.Binomial(1, 0.1).ppf(0.9), laws.Geometric(0.5).isf(0.125)) == (0, 3)


def test_the_cumulants_of_a_law_that_is_nearly_a_point():
    law = laws.Poisson(1e-9).truncated()
    assert [float(law.var()), float(law.cumulant(3))] == approx([5e-10, 5e-10], rel=1e-8, abs=0)


@pytest.mark.parametrize(
    "law",
    [
        laws.Poisson(1e20),
        laws.DiscretePareto(1.05),
        laws.Clustered(laws.Poisson(50), laws.DiscretePareto(1.05)),
    ],
    ids=repr,
)
def test_draws_that_no_whole_number_holds_are_refused(law):
    with pytest.raises(almer.InputError, match="Cannot draw from"):
        law.rvs(20, 1)
