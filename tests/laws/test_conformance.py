"""One suite that every law passes: beside SciPy's, and beside each family's own density."""

import copy

import mpmath as mp
import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy import integrate, special, stats

import almer
from almer import laws, risk
from tests.support.count_oracles import (
    K,
    Table,
    clustered,
    convolved,
    inverse_gaussian,
    modified,
    nbinom,
    panjer,
)
from tests.support.families import rows_of
from tests.support.oracles import ALMER, over_draws

# Each law beside its weighted SciPy terms.
COUNTS = [
    (laws.Poisson(0.14), [(1, stats.poisson(0.14))]),
    (laws.Poisson(300), [(1, stats.poisson(300))]),
    (laws.NegativeBinomial(40, 0.6), [(1, stats.nbinom(0.6, 0.6 / 40.6))]),
    (laws.NegativeBinomial(5, 400), [(1, stats.nbinom(400, 400 / 405))]),
    (laws.NegativeBinomial(5, 1e18), [(1, stats.poisson(5))]),
    (laws.Binomial(300, 0.97), [(1, stats.binom(300, 0.97))]),
    (laws.Geometric(0.3), [(1, stats.geom(0.3))]),
    (laws.Poisson(0.15).shifted(), [(1, stats.poisson(0.15, loc=1))]),
    (
        laws.PoissonMixture([0.9, 0.1, 0], [0.1, 30, 2]),
        [(0.9, stats.poisson(0.1)), (0.1, stats.poisson(30))],
    ),
    (
        laws.NegativeBinomialMixture([0.7, 0.3], [0.2, 9], [3, 0.8]),
        [(0.7, nbinom(0.2, 3)), (0.3, nbinom(9, 0.8))],
    ),
]
POISSON, LOGSER, GEOM = (d.pmf(K) for d in (stats.poisson(3), stats.logser(0.6), stats.geom(0.7)))
CHANCES = np.r_[np.linspace(0.001, 0.9, 150), 1, 0]
TABLES = {
    laws.Logarithmic(0.6): LOGSER,
    laws.Logarithmic(1e-3): stats.logser(1e-3).pmf(K),
    laws.PoissonInverseGaussian(2, 1.5): inverse_gaussian(2, 1.5),
    laws.PoissonInverseGaussian(0.1, 0.4).repeated(1500): inverse_gaussian(150, 600),
    laws.PoissonBinomial(CHANCES): convolved(*([1 - p, p] for p in CHANCES)),
    laws.PoissonBinomial([0.3, 0.01], [3, 900]): convolved(
        stats.binom(3, 0.3).pmf(K), stats.binom(900, 0.01).pmf(K)
    ),
    laws.Poisson(3).truncated(): modified(POISSON, 0, 0),
    laws.ZeroModified(laws.Poisson(3), 0.6): modified(POISSON, 0, 0.6),
    laws.ZeroModified(laws.NegativeBinomial(0.2, 2), 0.5): modified(nbinom(0.2, 2).pmf(K), 0, 0.5),
    laws.OneModified(laws.Geometric(0.7), 0.9): modified(GEOM, 1, 0.9),
    laws.OneModified(laws.Logarithmic(0.6), 0.2): modified(LOGSER, 1, 0.2),
    laws.OneModified(laws.Logarithmic(0.6).shifted(), 0.9): modified(np.r_[0, LOGSER], 1, 0.9),
    laws.OneModified(laws.Poisson(3), 0.5): modified(POISSON, 1, 0.5),
    laws.ZeroModified(laws.Poisson(3), 0.6).repeated(40): convolved(
        *[modified(POISSON, 0, 0.6)] * 40
    ),
    laws.Clustered(laws.Poisson(150), laws.Geometric(0.7)): panjer(150, GEOM),
    laws.Clustered(laws.Poisson(0.01), laws.Logarithmic(0.6)): panjer(0.01, LOGSER),
    laws.Clustered(laws.NegativeBinomial(2, 3), laws.Poisson(3)): clustered(
        nbinom(2, 3).pmf(K), POISSON
    ),
    laws.Clustered(laws.Geometric(0.7), laws.Poisson(3).truncated()): clustered(
        GEOM, modified(POISSON, 0, 0)
    ),
    laws.Clustered(laws.Poisson(3), laws.Binomial(2, 1)): clustered(POISSON, [0, 0, 1]),
    laws.Clustered(
        laws.Binomial(9, 0.5), laws.Clustered(laws.Poisson(3), laws.Geometric(0.7))
    ): clustered(stats.binom(9, 0.5).pmf(K), panjer(3, GEOM), 10),
}
COUNTS += [(law, [(1, Table(mass))]) for law, mass in TABLES.items()]
LOMAX = stats.lomax(2.5, scale=300)
SIZES = [
    (laws.Burr(1.5, 3, 40), [(1, stats.burr12(3, 1.5, scale=40))]),
    (laws.Weibull(0.4, 50), [(1, stats.weibull_min(0.4, scale=50))]),
    (laws.Weibull(6, 2), [(1, stats.weibull_min(6, scale=2))]),
    (laws.Lomax(2.5, 1000).scaled(0.3), [(1, LOMAX)]),
    (
        laws.SizeMixture([0.6, 0.4], [laws.Lomax(2.5, 300), laws.Weibull(2, 9)]),
        [(0.6, LOMAX), (0.4, stats.weibull_min(2, scale=9))],
    ),
    (laws.LogNormal(7, 2), [(1, stats.lognorm(2, scale=np.exp(7)))]),
    (laws.Lomax(2.5, 300), [(1, stats.lomax(2.5, scale=300))]),
    (laws.Gamma(0.3, 2e-4), [(1, stats.gamma(0.3, scale=5e3))]),
    (
        laws.GammaMixture([0.3, 0.7, 0], [5, 1.5, 0.5], [1, 20, 3]),
        [(0.3, stats.gamma(5)), (0.7, stats.gamma(1.5, scale=0.05))],
    ),
    (
        laws.ExponentialMixture(**ALMER),
        [(w, stats.expon(scale=1 / r)) for w, r in zip(*ALMER.values(), strict=True)],
    ),
]
COUNTS += [*rows_of("counts"), *rows_of("multiplicity")]
SIZES += rows_of("sizes")
LEVELS = np.array([1e-40, 1e-8, 0.01, 0.4])


def table(rows):
    return pytest.mark.parametrize(("law", "terms"), rows, ids=[repr(law) for law, _ in rows])


def peer(terms, method, *arguments):
    return sum(weight * getattr(term, method)(*arguments) for weight, term in terms)


@table(COUNTS + SIZES)
def test_probabilities_in_both_tails(law, terms):
    x = np.r_[-1, law.ppf(LEVELS), law.isf(LEVELS), 2.5]
    for method in ("cdf", "sf", "pmf" if isinstance(law, laws.CountLaw) else "pdf"):
        assert getattr(law, method)(x).to_numpy() == approx(peer(terms, method, x), 1e-10, 0)
    density = "pmf" if isinstance(law, laws.CountLaw) else "pdf"
    logs = getattr(law, f"log{density}")(x).to_numpy()
    assert np.exp(logs) == approx(peer(terms, density, x), 1e-10, 0)
    assert law.cdf([-np.inf, np.inf]).to_numpy().tolist() == [0, 1]


@table(COUNTS + SIZES)
def test_quantiles_are_the_least_points_that_reach_the_level(law, terms):
    for method, tail, sign in (("ppf", "cdf", 1), ("isf", "sf", -1)):
        x = getattr(law, method)(LEVELS).to_numpy()
        before, after = (
            (x - 1, x) if isinstance(law, laws.CountLaw) else np.outer([1 - 1e-9, 1 + 1e-9], x)
        )
        assert (sign * peer(terms, tail, after) >= sign * LEVELS).all()
        assert (sign * peer(terms, tail, before) < sign * LEVELS).all()
    least, most = law.ppf([0, 1]).to_numpy()
    assert peer(terms, "cdf", least - 1) == 0 == peer(terms, "sf", most)
    assert least <= law.ppf(1e-200) <= law.isf(1e-200) <= most
    assert float(law.ppf(0.75)) == float(law.isf(0.25))


@table(COUNTS + SIZES)
def test_moments_and_random_draws(law, terms):
    mean = peer(terms, "mean")
    assert float(law.mean()) == approx(mean)
    assert float(law.var()) == approx(peer(terms, "moment", 2) - mean**2)
    sample = law.rvs(50_000, random_state=0)
    x = law.ppf([0.1, 0.5, 0.9, 0.99])
    share = peer(terms, "cdf", x)
    spread = np.sqrt(np.abs(share * (1 - share)) / 50_000)
    assert (np.abs((sample <= x).mean("sample") - share) <= 4.5 * spread).all()


@table(COUNTS)
def test_generating_functions_and_cumulants(law, terms):
    k = np.arange(6000)
    mass = peer(terms, "pmf", k)
    z = np.array([-0.5, 0, 0.2, 0.9, 1])
    assert law.pgf(z).to_numpy() == approx(z[:, None] ** k @ mass, rel=1e-10, abs=1e-15)
    second, third, fourth = (mass @ (k - mass @ k) ** order for order in (2, 3, 4))
    assert float(law.cumulant(3)) == approx(third, rel=1e-8)
    assert float(law.cumulant(4)) == approx(fourth - 3 * second**2, rel=1e-8)


@table(COUNTS)
def test_every_count_serves_in_a_total(law, terms):
    n = np.arange(1, 6000)
    mass, total = peer(terms, "pmf", n), risk.Aggregate(law, laws.Gamma(1.7, 0.01))
    x = np.r_[total.ppf([0.5, 0.995]), total.isf(1e-12), 20.0]
    above = special.gammaincc(1.7 * n, 0.01 * x[:, None])
    assert total.sf(x).to_numpy() == approx(above @ mass, rel=1e-8, abs=0)
    assert above[2] @ mass == approx(1e-12, rel=1e-7, abs=0)
    below = peer(terms, "pmf", 0) + special.gammainc(1.7 * n, 0.01 * x[:, None]) @ mass
    assert total.cdf(x).to_numpy() == approx(below, rel=1e-8, abs=1e-290)
    excess = 170 * n * special.gammaincc(1.7 * n + 1, 0.01 * x[:, None]) - x[:, None] * above
    assert total.stop_loss(x).to_numpy() == approx(excess @ mass, rel=1e-8, abs=0)
    assert float(total.var()) == approx(float(law.mean() * 1.7e4 + law.var() * 170**2))


@table(COUNTS + SIZES)
def test_laws_are_immutable_values(law, terms):
    assert copy.deepcopy(law) == law != laws.Poisson(77)
    assert hash(copy.deepcopy(law)) == hash(law)
    rebuilt = type(law)(*(getattr(law, name) for name in law._names))  # As in selecting draws.
    assert float(rebuilt.var()) == approx(float(law.var()))
    with pytest.raises(AttributeError, match="immutable"):
        law.mu = 3
    while not isinstance(law, xr.DataArray):
        law = getattr(law, law._names[0])
    with pytest.raises(ValueError, match="read-only"):
        law.values[...] = 1


@table(SIZES)
def test_limited_laws(law, terms):
    retention = float(law.ppf(0.8))
    limited = law.limited(retention)
    for order in (1, 2, 3):
        area = integrate.quad(
            lambda x, n=order: n * x ** (n - 1) * peer(terms, "sf", x), 0, retention
        )
        assert float(limited.moment(order)) == approx(area[0], rel=1e-7)
    assert limited.sf([retention * (1 - 1e-12), retention]).to_numpy() == approx([0.2, 0])
    assert float(limited.ppf(0.9)) == float(limited.rvs(200, 0).max()) == retention
    assert float(limited.limited(2 * retention).mean()) == float(limited.mean())
    assert float(law.limited(np.inf).var()) == approx(float(law.var()))


@pytest.mark.parametrize("mu", [1e6, 1e8])
def test_the_poisson_tail_of_a_huge_mean(mu):
    k = mu + 5 * mu**0.5
    with mp.workdps(40):
        first = mp.exp((k + 1) * mp.log(mu) - mu - mp.loggamma(k + 2))
        expected = float(first * mp.hyp1f1(1, k + 2, mu, maxterms=10**7))
    assert float(laws.Poisson(mu).sf(k)) == approx(expected, rel=1e-10, abs=0)
    assert float(laws.Poisson(mu).cdf(k)) == approx(1 - expected, rel=1e-14)


def test_no_public_law_is_left_out():
    tested = {type(law).__name__ for law, _ in COUNTS + SIZES}
    # Those with atoms or with no variance have tests of their own.
    others = {"CountLaw", "SizeLaw", "Discrete", "Empirical", "DiscretePareto"}
    assert set(laws.__all__) - tested == others


@pytest.mark.parametrize(
    ("law", "x", "expected"),
    [
        (laws.Gamma(2.5, 0.1), 1e5, stats.gamma(2.5, scale=10).logpdf(1e5)),
        (laws.LogNormal(0, 0.1), 1e9, stats.lognorm(0.1).logpdf(1e9)),
        (laws.Weibull(3, 2), 500, stats.weibull_min(3, scale=2).logpdf(500)),
        (laws.Lomax(40, 2), 1e30, stats.lomax(40, scale=2).logpdf(1e30)),
        (laws.ExponentialMixture([0.9, 0.1, 0], [2, 1, 0.1]), 3000, np.log(0.1) - 3000),
        (laws.SizeMixture([0.5, 0.5], [laws.Gamma(1, 2), laws.Gamma(1, 1)]), 900, -900 - np.log(2)),
        (laws.Spliced(laws.Gamma(1, 1), 5, 0.1, laws.Gamma(1, 1)), 905, np.log(0.1) - 900),
        (laws.Gamma(1, 1).above(30).scaled(2), 4000, 30 - 2000 - np.log(2)),
        (laws.Gamma(1, 1).layer(100, 1000), 900, -1000),
        (laws.Gamma(1, 1).limited(2000), [1000, 2001, -1, np.inf], [-1000, *[-np.inf] * 3]),
        (laws.Poisson(3), [900, 2.5, -1], [stats.poisson(3).logpmf(900), -np.inf, -np.inf]),
        (laws.NegativeBinomial(2, 3).shifted(), 5001, nbinom(2, 3).logpmf(5000)),
        (laws.Clustered(laws.Poisson(3), laws.Binomial(2, 1)), [3, 2], [-np.inf, np.log(3) - 3]),
        (laws.Discrete([1, 2], [0.25, 0.75]), [1, 1.5], [np.log(0.25), -np.inf]),
    ],
)
def test_logarithms_go_on_where_the_density_rounds_to_zero(law, x, expected):
    found = law.logpmf(x) if hasattr(law, "pmf") else law.logpdf(x)
    assert found.to_numpy() == approx(expected, rel=1e-12)


def test_a_logarithm_that_is_lost_to_rounding_is_warned_of():
    with pytest.warns(almer.AccuracyWarning, match="too small for floating point"):
        assert laws.PoissonInverseGaussian(2, 50).logpmf(5000) == -np.inf


def test_parameters_broadcast_by_name():
    weights = over_draws([[[0.2, 0.8], [0.6, 0.4]]], "component").transpose("component", ...)
    law = laws.ExponentialMixture(weights, [1, 0.1])
    assert law.sf([1, 2, 3]).sizes == {"chain": 1, "draw": 2, "x": 3}
    assert law.mean().to_numpy() == approx(np.array([[8.2, 4.6]]))
    xr.testing.assert_allclose(law.cdf(law.ppf(0.3)), xr.full_like(law.mean(), 0.3))
    assert law.rvs(5, 0).sizes == {"chain": 1, "draw": 2, "sample": 5}


def test_a_law_does_not_follow_later_changes_to_its_input():
    mu = over_draws([[1, 2]])
    law = laws.Poisson(mu)
    mu[0, 0] = 9
    assert float(law.mean().sum()) == 3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: laws.Poisson(-1), "mu must be finite and zero or more; found -1"),
        (lambda: laws.Poisson("3"), "mu must be a number"),
        (lambda: laws.Poisson([]), "empty"),
        (lambda: laws.NegativeBinomial(1, np.nan), "alpha must be positive"),
        (lambda: laws.ExponentialMixture([0.5, 0.4], [1, 2]), "sum to 1; found 0.9"),
        (lambda: laws.ExponentialMixture([0.5, 0.5], [1, 0]), "rates must be positive"),
        (lambda: laws.ExponentialMixture([0.5, 0.5], [1, 2, 3]), "2 weights but 3 rates"),
        (lambda: laws.ExponentialMixture([[1]], [1]), "Pass a DataArray"),
        (lambda: laws.ExponentialMixture([0.5, 0.5], xr.DataArray([1, 2])), "'component'"),
        (lambda: laws.Logarithmic(1), "p must be above 0 and below 1; found 1"),
        (lambda: laws.DiscretePareto(1), "exponent must be finite and above 1"),
        (lambda: laws.Binomial(2.5, 0.1), "n must be a whole number"),
        (lambda: laws.PoissonMixture([0.5, 0.5], [1, -2]), "means must be finite and zero or more"),
        (lambda: laws.PoissonBinomial([0.5, 1.2]), "p must be between 0 and 1; found 1.2"),
        (lambda: laws.PoissonBinomial([]), "no risk elements"),
        (lambda: laws.PoissonBinomial([0.1, 0.2], [1, 2, 3]), "2 elements, but number has 3"),
        (lambda: laws.Poisson(0).truncated(), "exceeds 0 with probability 0"),
        (lambda: laws.Clustered(laws.Poisson(1), laws.Gamma(1, 1)), "multiplicity must be a law"),
        (lambda: laws.Poisson(1).repeated(0.5), "number must be a whole number"),
        (lambda: laws.Poisson(1).pgf(2), "z must be between -1 and 1"),
        (lambda: laws.Poisson(1).cumulant(0), "from 1 to 12"),
        (lambda: laws.Gamma(1, 1).limited(0), "retention must be positive"),
        (lambda: laws.Weibull(0, 1), "alpha must be positive"),
        (lambda: laws.Discrete([1, -2], [0.5, 0.5]), "values must be finite and zero or more"),
        (lambda: laws.Discrete([1, 2], [0.5, 0.6]), "probabilities must sum to 1"),
        (lambda: laws.Discrete([1, 2, 3], [0.5, 0.5]), "2 probabilities but 3 values"),
        (lambda: laws.Empirical([1, np.nan]), "amounts must be finite"),
        (lambda: laws.Empirical([0, -1]), "at least one above zero"),
        (lambda: laws.SizeMixture([1], [laws.Poisson(1)]), "must be a law of claim sizes"),
        (lambda: laws.SizeMixture([0.5, 0.5], [laws.Gamma(1, 1)]), "each of 2 weights"),
        (lambda: laws.Spliced(laws.Discrete([9], [1]), 5, 0.1, laws.Gamma(1, 1)), "Raise it"),
        (lambda: laws.Gamma(1, 1).limited(3).above(3), "no probability above"),
        (lambda: laws.Gamma(1, 1).layer(1, 0), "limit must be positive"),
        (lambda: laws.Gamma(1, 1).ppf(-0.1), "between 0 and 1"),
        (lambda: laws.Gamma(1, 1).moment(0.5), "whole number"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(almer.InputError, match=message):
        make()
