import re

import numpy as np
import pytest
import xarray as xr
from pytest import approx

import almer
from almer import laws, risk
from tests.support import oracles
from tests.support.oracles import ALMER, log_uniform, over_draws

UNIT = laws.ExponentialMixture([1], [1])


@pytest.mark.parametrize(
    "rates", [[1, 1 + 1e-6, 3], [1, 1 + 1e-13, 1 + 2e-13], [1e-3, 1, 1e3], [1e6, 1, 1 + 1e-9]]
)
def test_rates_that_are_nearly_equal_or_far_apart(rates):
    weights = [0.25, 0.25, 0.5]
    surplus = risk.Surplus(laws.ExponentialMixture(weights, rates), loading=0.1)
    reserves = np.array([1e-4, 1, 300]) / min(rates)
    expected = [oracles.ruin_erlang_mixture(weights, [1] * 3, rates, 0.1, u) for u in reserves]
    assert surplus.ruin(reserves).to_numpy() == approx(expected, rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("loading", "reserves"), [(0.3, [18.819, 11.845, 8.841]), (0.2, [26.537, 16.880, 12.722])]
)
def test_beekmans_third_example(loading, reserves):
    found = risk.Surplus(UNIT, loading=loading).reserve([0.01, 0.05, 0.1])
    assert found.to_numpy() == approx(reserves, abs=5e-4)


def test_claims_of_one_size_as_in_beekmans_fourth_example():
    surplus = risk.Surplus(laws.Gamma(1, 1e-12).limited(10), loading=0.3)
    assert float(surplus.ruin(100)) == approx(0.00549498, rel=1e-5)


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.long
def test_against_the_roots_of_lundbergs_equation(seed):
    rng = np.random.default_rng(seed)
    terms = rng.integers(1, 5)
    weights, rates = rng.dirichlet(np.full(terms, 0.5)), log_uniform(rng, 1e-3, 1e3, terms)
    shapes = [1] * terms if seed % 3 else [int(k) for k in rng.integers(1, 6, terms)]
    loading = log_uniform(rng, 1e-3, 5)
    size = laws.GammaMixture(weights, shapes, rates)
    surplus = risk.Surplus(size, claim_rate=log_uniform(rng, 0.01, 1e5), loading=loading)
    assert float(surplus.ruin(0)) == approx(1 / (1 + loading), rel=1e-12)
    for reserve in (0.1 * float(size.mean()), *surplus.reserve([0.1, 1e-12]).to_numpy()):
        expected = oracles.ruin_erlang_mixture(weights, shapes, rates, loading, reserve)
        assert float(surplus.ruin(reserve)) == approx(expected, rel=1e-8, abs=0)
    assert expected == approx(1e-12, rel=1e-7, abs=0)


@pytest.mark.parametrize("seed", range(12))
def test_limited_claims_against_the_renewal_equation(seed):
    rng = np.random.default_rng(seed)
    shape = 1 if seed % 3 == 0 else log_uniform(rng, 0.2, 20)
    limit, loading = shape * log_uniform(rng, 0.3, 10), log_uniform(rng, 0.01, 0.5)
    surplus = risk.Surplus(laws.Gamma(shape, 1).limited(limit), loading=loading)
    for multiple in (0.25, 1, 1.125, 2, 6):
        expected = oracles.ruin_limited_gamma(shape, 1, limit, loading, multiple * limit)
        assert float(surplus.ruin(multiple * limit)) == approx(expected, rel=1e-5)


def uncertain_surplus(**price):
    """Exponential claims with means 0.801 to 1.199, for which ruin has a closed form."""
    means = over_draws(np.linspace(0.801, 1.199, 200).reshape(2, 100))
    return means, risk.Surplus(laws.Gamma(1, 1 / means), claim_rate=50, **price)


@pytest.mark.parametrize("price", [{"loading": 0.1}, {"premium": 55}])
def test_one_premium_serves_all_draws(price):
    means, surplus = uncertain_surplus(**price)
    exact = np.minimum(1, means / 1.1 * np.exp(-30 * (1 / means - 1 / 1.1)))
    assert float(surplus.premium) == approx(55)
    xr.testing.assert_allclose(surplus.ruin(30), exact, rtol=1e-8)
    assert float(surplus.predictive().ruin(30)) == approx(float(exact.mean()), rel=1e-8)
    assert float(surplus.predictive().floor()) == 0.25
    assert (np.isinf(surplus.reserve(0.01)) == (means > 1.1)).all()
    reserve = surplus.predictive().reserve(0.3)
    assert float(surplus.ruin(reserve).mean()) == approx(0.3, rel=1e-8)


def test_the_floor_is_reported_with_the_least_loading_that_clears_it():
    with pytest.warns(almer.RuinFloorWarning, match="25% of the draws") as caught:
        assert float(uncertain_surplus(loading=0.1)[1].predictive().reserve(0.01)) == np.inf
    assert caught[0].filename == __file__
    needed = float(re.search(r"loading of ([\d.]+)%", str(caught[0].message))[1]) / 100
    assert np.isfinite(uncertain_surplus(loading=needed)[1].predictive().reserve(0.01))
    assert uncertain_surplus(loading=needed - 0.0015)[1].predictive().floor() >= 0.01


@pytest.mark.parametrize("loading", [0, -0.2])
def test_without_profit_ruin_is_certain(loading):
    surplus = risk.Surplus(laws.ExponentialMixture(**ALMER), 7, loading=loading)
    assert surplus.ruin([0, 1e9]).to_numpy().tolist() == [1, 1]
    assert surplus.reserve([0, 0.5, 1]).to_numpy().tolist() == [np.inf, np.inf, 0]


def test_a_list_of_loadings_is_a_dimension():
    surplus = uncertain_surplus(loading=[0.1, 0.5])[1].predictive()
    with pytest.warns(almer.RuinFloorWarning):
        reserves = surplus.reserve(0.01)
    alone = uncertain_surplus(loading=0.5)[1].predictive().reserve(0.01)
    assert reserves.sel(loading=[0.1, 0.5]).to_numpy() == approx([np.inf, float(alone)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: risk.Surplus(UNIT), "either loading or premium"),
        (lambda: risk.Surplus(UNIT, loading=0.1, premium=2), "either loading or premium"),
        (lambda: risk.Surplus(UNIT, loading=0.1).ruin(-1), "reserve must be"),
        (lambda: risk.Surplus(UNIT, loading=0.1).ruin(1, horizon=-1), "horizon must be"),
        (lambda: risk.Surplus(UNIT, loading=0.1, check_every=1).ruin(1), "needs a horizon"),
        (lambda: risk.Surplus(UNIT, loading=0.1).approximate(1, "vylder"), "mean 'de_vylder'"),
        (lambda: risk.Surplus(UNIT, loading=0.1).net_of(0.1, 1), "more than the whole premium"),
        (lambda: risk.Surplus(UNIT, loading=0.1).simulate(1e9), "fewer paths"),
        (lambda: risk.Surplus(laws.Lomax(1, 1), loading=0.1), "mean claim is infinite"),
        (lambda: risk.Surplus(UNIT, loading=0.1).reserve(2), "probability must be"),
        (lambda: risk.Surplus(UNIT, 0, loading=0.1), "claim_rate must be"),
        (lambda: risk.Surplus(UNIT, premium=over_draws([[1, 2]])), "One premium"),
        (lambda: risk.Surplus(laws.Poisson(1), loading=0.1), "law of claim sizes"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(almer.InputError, match=message):
        call()
