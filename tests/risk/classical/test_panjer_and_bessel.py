"""The independent routes against the default one."""

import numpy as np
import pytest
import xarray as xr
from pytest import approx

import almer
from almer import laws, risk
from tests.support.oracles import ALMER, over_draws

CURVE = laws.ExponentialMixture(**ALMER)


def test_almers_solution_and_its_convolution():
    count = laws.Poisson(xr.DataArray([0.1, 20, 150_000], dims="case"))
    total = risk.Aggregate(count, CURVE)
    x = total.ppf(0.995)
    found = risk.bessel_solution(count, CURVE, x)
    assert found["cdf"].to_numpy() == approx(0.995, abs=1e-9)
    assert found["pdf"].to_numpy() == approx(total.pdf(x).to_numpy(), rel=1e-5)


@pytest.mark.parametrize("count", [laws.Poisson(5000), laws.NegativeBinomial(5000, 3000)])
def test_panjers_recursion_starts_where_no_claim_is_too_rare_for_a_float(count):
    size = laws.Discrete([0, 1, 3], [0.2, 0.5, 0.3])
    assert float(risk.Aggregate(count, size).cdf(0)) == 0
    x = [6000, 7000, 7400]
    found = risk.panjer(count, size, 1, 7400)["cdf"].sel(x=x)
    assert found.to_numpy() == approx(risk.Aggregate(count, size).cdf(x).to_numpy(), 1e-8, 0)


def test_panjers_error_falls_with_the_square_of_the_step():
    count, size = laws.Poisson(over_draws([[5, 9]])), laws.LogNormal(0, 1)
    exact = risk.Aggregate(count, size).cdf(20.25)
    coarse, fine = (
        risk.panjer(count, size, step, 20.25)["cdf"].isel(x=-1) - exact for step in (0.1, 0.1 / 3)
    )
    assert (coarse / fine).to_numpy() == approx(9, rel=0.1)


def test_the_standard_errors_of_a_simulation_are_honest():
    count = laws.Poisson(over_draws([[3, 6]]))
    size = laws.Weibull(0.8, xr.DataArray(np.ones(150), dims="copy"))
    years = risk.Simulation(count, size, 2000, random_state=0)
    exact = risk.Aggregate(count, laws.Weibull(0.8, 1)).predictive()
    for method, at in (("sf", 9), ("ppf", 0.9), ("stop_loss", 9)):
        found = getattr(years, method)(at)
        scores = (found["value"] - getattr(exact, method)(at)) / found["standard_error"]
        assert abs(scores.mean()) < 4 / 150**0.5
        assert scores.std() == approx(1, abs=4 / 300**0.5)


def test_a_simulation_keeps_the_atoms_of_decimal_amounts():
    found = risk.Simulation(laws.Poisson(3), laws.Discrete([1.1], [1]), 10_000, 0).sf(3.3)
    assert abs(found["value"] - laws.Poisson(3).sf(3)) < 4 * found["standard_error"]


def test_a_simulation_says_when_its_errors_mislead():
    years = risk.Simulation(laws.Poisson(3), laws.Lomax(1.5, 1), 1000, random_state=0)
    with pytest.warns(almer.AccuracyWarning, match="Simulate more years"):
        years.ppf(0.999)
    with pytest.warns(almer.AccuracyWarning, match="no variance"):
        years.stop_loss(5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: risk.panjer(laws.Binomial(3, 0.5), CURVE, 1, 9), "Poisson or negative binomial"),
        (lambda: risk.panjer(laws.Poisson(1), CURVE, 1e-9, 9), "steps apart"),
        (lambda: risk.bessel_solution(laws.Poisson(1), laws.Gamma(2, 1), 1), "ExponentialMixture"),
        (lambda: risk.Simulation(laws.Poisson(1e7), CURVE), "fewer years"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(almer.InputError, match=message):
        call()
