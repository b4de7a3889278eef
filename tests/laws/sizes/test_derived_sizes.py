"""Size laws with atoms or corners, against their definitions."""

import itertools

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import almer
from almer import laws, risk
from tests.support.oracles import ALMER, over_draws

LOGNORM, LOMAX = stats.lognorm(1.2, scale=3), stats.lomax(3.5, scale=8)
BODY, CURVE = laws.LogNormal(np.log(3), 1.2), laws.ExponentialMixture(**ALMER)
VALUES, CHANCES = np.array([20, 0.3, 5, 0, 7]), np.array([0.2, 0.3, 0.4, 0.1, 0])
POINTS = laws.Discrete(VALUES, CHANCES)


def spliced(x):
    inside = 1 - 0.9 * LOGNORM.cdf(x) / LOGNORM.cdf(6)
    return np.where(x < 6, inside, 0.1 * LOMAX.sf(x - 6))


def discrete(x):
    return (np.expand_dims(x, -1) < VALUES) @ CHANCES


SPLICED = laws.Spliced(BODY, 6, 0.1, laws.Lomax(3.5, 8))
# Each law beside its survival function from 0 upward.
CASES = [
    (POINTS, discrete),
    (POINTS.above(0.3), lambda x: discrete(np.maximum(x, 0.3)) / 0.6),
    (POINTS.layer(0.1, 6), lambda x: discrete(x + 0.1 + 1e-12) * (x < 6)),
    (BODY.above(40), lambda x: LOGNORM.sf(np.maximum(x, 40)) / LOGNORM.sf(40)),
    (BODY.layer(5000, 6), lambda x: LOGNORM.sf(x + 5000) * (x < 6)),
    (BODY.net_of_layer(5, 6), lambda x: LOGNORM.sf(np.where(x < 5, x, x + 6))),
    (SPLICED, spliced),
    (SPLICED.layer(5), lambda x: spliced(x + 5)),
    (SPLICED.limited(20).scaled(2), lambda x: spliced(x / 2) * (x < 40)),
    (
        laws.SizeMixture([0.5, 0.5], [POINTS, BODY]),
        lambda x: (discrete(x) + LOGNORM.sf(x)) / 2,
    ),
]
each_case = pytest.mark.parametrize(("law", "sf"), CASES, ids=[repr(law) for law, _ in CASES])


@each_case
def test_probabilities_and_quantiles(law, sf):
    x = np.array([0, 0.2, 0.3, 4.9, 5, 6, 19, 20, 40, 41, 1e4])
    assert law.sf(x).to_numpy() == approx(sf(x), rel=1e-10, abs=0)
    assert (law.cdf(x) + law.sf(x)).to_numpy() == approx(1)
    q = np.array([0.97, 0.61, 0.33, 0.07, 1e-3, 1e-12])
    x = law.isf(q).to_numpy()
    assert (sf(x * (1 + 1e-9)) <= q).all()
    assert ((sf(x * (1 - 1e-9)) > q) | (x == 0)).all()
    share = (law.rvs(20_000, 0) > x[2]).mean()
    assert share == approx(sf(x[2]), abs=4.5 * np.sqrt(sf(x[2]) / 20_000))


@each_case
def test_moments_and_the_density(law, sf):
    edges = [0, 0.2, 0.3, 1, 4.9, 5, 6, 12, 20, 40, *np.geomspace(100, 1e30, 57)]
    for order in (1, 2, 3):
        parts = (
            integrate.fixed_quad(lambda x, n=order: n * x ** (n - 1) * sf(x), a, b, n=60)[0]
            for a, b in itertools.pairwise(edges)
        )
        assert float(law.moment(order)) == approx(sum(parts), rel=1e-8, abs=0)
    x = np.array([0.7, 5.5, 13, 50])
    slope = (sf(x * (1 - 1e-4)) - sf(x * (1 + 1e-4))) / (2e-4 * x)
    assert law.pdf(x).to_numpy() == approx(slope, rel=1e-6, abs=0)


def test_a_discrete_law_reaches_its_steps_exactly():
    assert POINTS.ppf([0, 0.1, 0.4, 0.8, 0.81, 1]).to_numpy().tolist() == [0, 0, 0.3, 5, 20, 20]
    assert POINTS.pmf([5, 7, 6]).to_numpy() == approx([0.4, 0, 0])
    assert float(POINTS.above(0.3).ppf(0)) == 5
    draws = laws.Discrete([2, 1], over_draws([[[0.2, 0.8], [0.6, 0.4]]], "component"))
    assert draws.ppf(0.5).to_numpy().tolist() == [[1, 2]]
    assert draws.var().to_numpy() == approx(np.array([[0.16, 0.24]]))


def test_an_empirical_law_counts_what_it_sets_aside():
    with pytest.warns(almer.DataWarning, match="2 claims of zero or less"):
        law = laws.Empirical([4, 0, 1, 4, -3, 7])
    assert (float(law.mean()), float(law.var())) == approx((4, 4.5))


def test_moments_that_do_not_exist_stay_infinite():
    heavy = laws.Lomax(1.5, 1)
    for law in (heavy.above(3), heavy.layer(3), heavy.net_of_layer(3, 5), heavy.scaled(2)):
        assert float(law.mean()) < np.inf == float(law.var())
    assert float(heavy.scaled(0).var()) == 0 < float(heavy.layer(3, 5).var()) < np.inf


def test_v_by_excess_class():
    found, x = risk.excess_classes(CURVE, [1, 20]), CURVE.rvs(2_000_000, 0).to_numpy()
    assert float(found["v"].sel(amounts="all")) == approx(4.4864, abs=5e-5)
    for place, own in enumerate([x[x <= 1], x[(x > 1) & (x <= 20)], x[x > 20]]):
        expected = [len(own) / len(x), own.mean(), np.sqrt((own**2).mean()) / own.mean()]
        assert found.to_pandas().iloc[place].to_numpy() == approx(expected, rel=4 / len(own) ** 0.5)
    heavy = risk.excess_classes(laws.Lomax(1.5, 1).above(2), [1, 9])["v"].to_numpy()
    assert np.isnan(heavy[0])
    assert heavy[1] < 1.2 < heavy[2] == np.inf
