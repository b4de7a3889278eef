"""The degree of damage, against Bernegger's own formulas; and limits and deductibles."""

import mpmath as mp
import numpy as np
import pytest
from pytest import approx

import almer
from almer import laws, risk
from tests.support.oracles import log_uniform, over_draws

DEGREES = [0.01, 0.05, 0.1, 0.2, 0.5, 0.8]


@mp.workdps(80)
def bernegger(x, b, g):
    """The exposure curve, the survival function and the mean. The nudges avoid 0 / 0."""
    b, g = mp.mpf(b) * (1 + mp.mpf("1e-25")), mp.mpf(g) * (1 + mp.mpf("1e-30"))
    curve = mp.log(((g - 1) * b + (1 - g * b) * b**x) / (1 - b)) / mp.log(g * b)
    beyond = (1 - b) / ((g - 1) * b ** (1 - mp.mpf(x)) + 1 - g * b)
    return [float(v) for v in (curve, beyond, mp.log(g * b) * (1 - b) / (mp.log(b) * (1 - g * b)))]


def test_swiss_re_curves():
    law = laws.MBBEFD.swiss_re([1.5, 5.0])
    assert law.mean().to_numpy() == approx([0.3485476573, 0.01214565297], rel=1e-9)
    assert law.sf(1 - 1e-12).to_numpy() == approx([0.2369277587, 0.001007785429], rel=1e-9)
    assert law.exposure_curve(0.1).to_numpy() == approx([0.2092973278, 0.684936852], rel=1e-9)
    assert law.exposure_curve([0, 1, 2]).to_numpy().tolist() == [[0, 1, 1]] * 2
    assert float(laws.MBBEFD.swiss_re(0).exposure_curve(0.3)) == approx(0.3)


RNG = np.random.default_rng(0)
CASES = [(log_uniform(RNG, 1e-12, 1e12), 1 + log_uniform(RNG, 1e-3, 1e9)) for _ in range(25)]


@pytest.mark.parametrize(("b", "g"), [(1, 8), (0.125, 8), (3, 1), (1 + 1e-9, 40), *CASES])
def test_any_parameters_and_the_cases_that_need_a_limit(b, g):
    law, exact = laws.MBBEFD(b, g), np.array([bernegger(x, b, g) for x in DEGREES]).T
    assert law.exposure_curve(DEGREES).to_numpy() == approx(exact[0], rel=1e-9)
    assert law.sf(DEGREES).to_numpy() == approx(exact[1], rel=1e-11, abs=0)
    assert float(law.mean()) == approx(exact[2, 0], rel=1e-9, abs=0)


@pytest.mark.long
def test_a_total_and_ruin_against_simulation():
    size, count = laws.MBBEFD.swiss_re(3).scaled(1000), laws.Poisson(5)
    rng, x = np.random.default_rng(0), np.array([100, 999, 1000, 2500])
    numbers = rng.poisson(5, 400_000)
    years = np.bincount(np.repeat(np.arange(400_000), numbers), size.rvs(numbers.sum(), rng))
    tail = risk.Aggregate(count, size).sf(x).to_numpy()
    assert (abs((years[:, None] > x).sum(0) / 400_000 - tail) < 4 * np.sqrt(tail / 400_000)).all()
    bounds = (surplus := risk.Surplus(size, loading=0.3)).bounds(2500)
    assert bounds["lower"] <= surplus.ruin(2500) <= bounds["upper"]


def test_bahnemanns_limits_and_deductibles():
    law, limits = laws.LogNormal(7, 2.4), [1e5, 7.5e5, 5e6]
    assert law.increased_limit_factor(limits, 1e5).values == approx([1, 1.648820036, 2.028764587])
    with_expense = law.increased_limit_factor(limits, 1e5, expense=2200)
    assert with_expense.values == approx([1, 1.520179228, 1.824792605])
    credits = law.deductible_credit([0, 1000, 10_000, 1e5, np.inf], 1e5)
    assert credits.values == approx([0, 0.07412456601, 0.3534554701, 1, 1])


def test_factors_go_by_draw_and_allow_an_infinite_mean():
    law = laws.Lomax(over_draws([[0.5, 2]]), 1)
    assert law.deductible_credit(3).values.ravel() == approx([0, 0.75])
    assert law.increased_limit_factor(np.inf, 3).values.ravel() == approx([np.inf, 4 / 3])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: laws.MBBEFD(2, 0.5), "g must be finite and 1 or more"),
        (lambda: laws.MBBEFD.swiss_re(-1), "c must be between 0 and 60"),
        (lambda: laws.MBBEFD(2, 5).exposure_curve(-0.1), "x must be zero or more"),
        (lambda: laws.MBBEFD(2, 3).layer(2).deductible_credit(0.1), "cost nothing"),
        (lambda: laws.Gamma(1, 1).increased_limit_factor(5, 0), "basic_limit must be positive"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(almer.InputError, match=message):
        make()
