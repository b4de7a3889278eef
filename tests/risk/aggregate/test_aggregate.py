"""How totals broadcast, mix over draws, and treat their edges."""

import numpy as np
import pytest
import xarray as xr
from pytest import approx

import almer
from almer import laws, risk
from almer._core.threads import in_slices
from tests.support import oracles
from tests.support.oracles import ALMER, over_draws

CURVE = laws.ExponentialMixture(**ALMER)


@pytest.fixture(scope="module")
def draws():
    rng = np.random.default_rng(0)
    mu, rate = (over_draws(rng.lognormal(centre, 0.3, (2, 400))) for centre in (4, 0))
    return mu, rate, risk.Aggregate(laws.Poisson(mu), laws.Gamma(0.7, rate))


def test_draws_stay_paired_whatever_the_order_of_dimensions(draws):
    mu, rate, _ = draws
    quantile = risk.Aggregate(laws.Poisson(mu.T), laws.Gamma(0.7, rate)).ppf(0.995)
    for place in ({"chain": 0, "draw": 3}, {"chain": 1, "draw": 399}):
        one = (float(mu[place]), None, 0.7, float(rate[place]), float(quantile[place]))
        assert oracles.compound_gamma(*one)[1] == approx(0.005, rel=1e-8)


@pytest.mark.parametrize("tail", [0.9, 0.005, 1e-12])
def test_the_predictive_quantile_is_that_of_the_mixture(draws, tail):
    mu, rate, _ = draws
    mu, rate = mu[:, :20], rate[:, :20]
    total = risk.Aggregate(laws.Poisson(mu), laws.Gamma(0.7, rate)).predictive()
    x = float(total.isf(tail))
    pairs = zip(mu.to_numpy().flat, rate.to_numpy().flat, strict=True)
    _, sf, stop_loss = np.mean([oracles.compound_gamma(m, None, 0.7, r, x) for m, r in pairs], 0)
    assert sf == approx(tail, rel=1e-7, abs=0)
    assert float(total.stop_loss(x)) == approx(stop_loss, rel=1e-8, abs=0)


@pytest.mark.long
def test_predictive_moments_are_those_of_the_predictive_tail(draws):
    total = draws[2].predictive()
    x = np.linspace(0, float(total.isf(1e-13)), 1001)
    sf = total.sf(x)
    first, second, third = (float((n * x ** (n - 1) * sf).integrate("x")) for n in (1, 2, 3))
    second += x[1] ** 2 / 6  # The trapezoidal rule's end correction.
    variance = second - first**2
    assert float(total.mean()) == approx(first, rel=1e-7)
    assert float(total.var()) == approx(variance, rel=1e-6)
    skewness = (third - 3 * first * second + 2 * first**3) / variance**1.5
    assert float(total.skewness()) == approx(skewness, rel=1e-5)


def test_moments_of_a_negative_binomial_total():
    # A geometric number of exponential claims is zero, or else exponential with mean mu + 1.
    total = risk.Aggregate(laws.NegativeBinomial(3, 1), laws.Gamma(1, 1))
    first, second, third = 0.75 * 4, 0.75 * 2 * 4**2, 0.75 * 6 * 4**3
    assert float(total.var()) == approx(second - first**2)
    assert float(total.skewness() * total.std() ** 3) == approx(third - 9 * second + 2 * first**3)


def test_lists_become_dimensions_and_others_survive_mixing(draws):
    mu, rate, _ = draws
    total = risk.Aggregate(laws.Poisson(mu), laws.Gamma(0.7, rate).limited([2, 5]))
    assert set(total.ppf([0.5, 0.9]).dims) == {"chain", "draw", "retention", "q"}
    premiums = total.predictive().stop_loss([30, 40, 50])
    assert premiums.dims == ("retention", "retention_2")
    alone = risk.Aggregate(laws.Poisson(mu), laws.Gamma(0.7, rate).limited(5)).stop_loss(40)
    assert float(premiums.sel(retention=5, retention_2=40)) == approx(float(alone.mean()))


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("retention", [3, np.inf])
def test_the_unit_of_money_does_not_matter(unit, retention):
    def tvar(unit):
        size = laws.GammaMixture(ALMER["weights"], 0.8, np.array(ALMER["rates"]) / unit)
        return float(risk.Aggregate(laws.Poisson(12), size.limited(retention * unit)).tvar(0.99))

    assert tvar(unit) / unit == approx(tvar(1), rel=1e-8)


def test_edges():
    total = risk.Aggregate(laws.Poisson(0.1), CURVE)
    assert float(total.cdf(0)) == approx(np.exp(-0.1), rel=1e-15)
    assert total.sf([-1, np.inf]).to_numpy().tolist() == [1, 0]
    assert total.ppf([0, 0.9, 1]).to_numpy().tolist() == [0, 0, np.inf]
    assert float(total.tvar(0.5)) == approx(2 * float(total.mean()))
    nothing = risk.Aggregate(laws.Poisson(0), CURVE)
    assert [float(nothing.cdf(0)), float(nothing.ppf(1)), float(nothing.tvar(0.9))] == [1, 0, 0]
    rare = risk.Aggregate(laws.Poisson(1e-15), CURVE)
    assert float(rare.sf(5)) == approx(1e-15 * float(CURVE.sf(5)), rel=1e-8, abs=0)
    assert total.cdf([]).size == 0


def test_a_quantile_inside_an_atom_is_exactly_the_retention():
    total = risk.Aggregate(laws.Poisson(0.1), laws.Gamma(1, 1).limited(0.7))
    assert float(total.ppf(0.99)) == float(total.predictive().ppf(0.99)) == 0.7


def test_a_missed_tolerance_is_loud():
    # Just above a multiple of the retention the density is infinite, and this is a far tail.
    total = risk.Aggregate(laws.Poisson(0.02), laws.Gamma(0.1, 1).limited(2**-10))
    with pytest.warns(almer.AccuracyWarning, match="may miss the relative tolerance"):
        assert total.sf(6.000001 * 2**-10).attrs["relative_error"] > 1e-5
    assert total.sf(6.5 * 2**-10).attrs["relative_error"] < 1e-6


@pytest.mark.parametrize(
    ("skewness", "expected"), [(0.0387, 2.35), (0.3879, 2.61), (1.2092, 3.21), (2.4178, 4.10)]
)
def test_normal_power_against_the_finnish_table(skewness, expected):
    total = risk.Aggregate(laws.Poisson(4.5 / skewness**2), laws.Gamma(1, 1))
    standard = (risk.Approximation(total, "normal_power").ppf(0.99) - total.mean()) / total.std()
    assert float(standard) == approx(expected, abs=0.006)


def test_fits_of_different_length_are_refused_not_trimmed():
    long, short = (over_draws(np.ones((2, n))).assign_coords(draw=range(n)) for n in (10, 8))
    with pytest.raises(almer.InputError, match="lengths 10 and 8"):
        risk.Aggregate(laws.Poisson(long), laws.Gamma(1, short))
    with pytest.raises(almer.InputError, match="lengths 8 and 10"):
        risk.Surplus(laws.Gamma(1, short), long, loading=0.1)
    with pytest.raises(almer.InputError, match="different labels"):
        risk.Aggregate(laws.Poisson(long[:, 2:]), laws.Gamma(1, short))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: t.ppf(1.5), "q must be between 0 and 1; found 1.5"),
        (lambda t: t.tvar(1), "below 1"),
        (lambda t: t.cdf(np.nan), "x must be a number"),
        (lambda t: t.sum("line"), "no dimension 'line'"),
        (lambda t: t.predictive().cdf(t.mean()), "averaged out"),
        (lambda t: t.cdf(xr.DataArray([1], dims="component")), "terms of a mixture"),
        (lambda t: risk.Aggregate(CURVE, CURVE), "law of claim numbers"),
    ],
)
def test_bad_input(draws, call, message):
    with pytest.raises(almer.InputError, match=message):
        call(draws[2])


def test_threads_keep_the_order_and_pass_failures_on():
    assert in_slices(lambda part: part.start, 10, 3) == [0, 3, 6, 9]
    with pytest.raises(ZeroDivisionError):
        in_slices(lambda part: 1 / (part.start - 6), 10, 3)
