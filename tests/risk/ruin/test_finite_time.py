"""Ruin within a horizon, its time, and the processes beyond the classical one."""

import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy import integrate, stats

import almer
from almer import laws, risk
from tests.support import ruin_oracles as oracles
from tests.support.oracles import ALMER, log_uniform, over_draws
from tests.support.ruin_oracles import BEEKMAN_1, some_size

UNIT = laws.ExponentialMixture([1], [1])


@pytest.mark.parametrize(
    ("size", "loading", "reserve", "horizon", "value"),
    [
        (laws.ExponentialMixture(**ALMER), 0.1, 100, None, 0.3427758),
        (BEEKMAN_1, 2.6 / 8.6, 91.429, None, 0.02989126),
        (laws.Discrete([10], [1]), 0.3, 100, None, 0.00549498),
        (laws.Lomax(2, 1), 0.1, 1000, None, 0.01134434),
        (laws.LogNormal(-1.62, 1.8), 0.05, 1000, None, 0.04199492),
        (UNIT, 0.1, 10, 100, 0.26053065),
        (laws.ExponentialMixture(**ALMER), 0.1, 50, 200, 0.24518213),
        (BEEKMAN_1, 0.3, 50, 20, 0.096438879),
    ],
)
def test_reference_values(size, loading, reserve, horizon, value):
    found = risk.Surplus(size, loading=loading).ruin(reserve, horizon=horizon)
    assert float(found) == approx(value, rel=1e-5)


@pytest.mark.parametrize(
    ("horizon", "reserve", "row"),
    [
        (100, 0, [0.97908, 0.96398, 0.94360, 0.91852, 0.88997]),
        (1000, 0, [0.99976, 0.99695, 0.98210, 0.94939, 0.90882]),
        (1000, 100, [0.57207, 0.18715, 0.02749, 0.00186, 0.00007]),
    ],
)
def test_the_table_of_thorin_and_wikstad(horizon, reserve, row):
    surplus = risk.Surplus(UNIT, premium=[0.9, 0.95, 1, 1.05, 1.1])
    assert surplus.ruin(reserve, horizon).to_numpy() == approx(row, abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_exponential_claims_at_any_loading(seed):
    rng = np.random.default_rng(seed)
    premium = [1, 0.6, 1 + log_uniform(rng, 0.02, 2)][min(seed % 6, 2)]
    u, rate = log_uniform(rng, 0.1, 40), log_uniform(rng, 0.01, 1e4)
    # The longest leave no ruin for later, and take another route.
    horizons = np.geomspace(0.01, 3e4, 14)
    found = risk.Surplus(UNIT, rate, premium=rate * premium).ruin(u, horizons / rate)
    expected = [oracles.exponential_within(premium, u, horizon) for horizon in horizons]
    assert found.to_numpy() == approx(expected, rel=1e-8, abs=0)
    assert found.attrs["relative_error"] <= 1e-8


def test_a_long_horizon_gives_ultimate_ruin_at_every_reserve():
    surplus, reserves = risk.Surplus(UNIT, loading=0.2), np.linspace(0.5, 60, 400)
    found = surplus.ruin(reserves, [3e3, 1e4, 1e5]).transpose("horizon", ...).to_numpy()
    assert found == approx(np.tile(oracles.exponential_ever(1.2, reserves), (3, 1)), rel=1e-6)


@pytest.mark.parametrize(("rate", "steps"), [(0.02, 30), (0.1, 400), (0.125, 1500), (0.3, 40)])
def test_whole_claims_against_a_walk_on_the_integers(rate, steps):
    expected = oracles.whole_claims_within([2, 5, 10, 20], [0.3, 0.2, 0.3, 0.2], rate, 1, 25, steps)
    found = risk.Surplus(BEEKMAN_1, rate, premium=1).ruin(25, steps)
    assert float(found) == approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(16))
def test_properties(seed):
    rng, size = np.random.default_rng(seed), some_size(seed)
    loading, unit = log_uniform(rng, 0.05, 1), log_uniform(rng, 1e-6, 1e9)
    reserves = float(size.mean()) * np.r_[0, np.sort(log_uniform(rng, 0.3, 20, 3))]
    horizons = [0, *np.sort(log_uniform(rng, 1, 300, 2)), 1e9, np.inf]
    surplus = risk.Surplus(size, 3, loading=loading)
    ruin = surplus.ruin(reserves, horizons)
    assert (ruin.isel(horizon=0) == 0).all()
    assert (ruin.isel(horizon=slice(1, None)).diff("reserve") < 0).all()
    assert (ruin.diff("horizon") >= -1e-6 * ruin).all()
    assert ruin[:, -2].to_numpy() == approx(ruin[:, -1].to_numpy(), rel=1e-4)
    assert float(ruin[0, -1]) == approx(1 / (1 + loading))
    if seed % 8 < 5:
        assert (ruin <= np.exp(-surplus.adjustment_coefficient() * ruin["reserve"])).all()
    scaled = risk.Surplus(some_size(seed, unit), 3, loading=loading).ruin(unit * reserves, horizons)
    assert scaled.to_numpy() == approx(ruin.to_numpy(), rel=1e-5, abs=0)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.long
def test_against_simulation(seed):
    options = [
        {"multiplicity": laws.Logarithmic(0.5)},
        {"alpha": 3},
        {"check_every": 1},
        {"multiplicity": laws.Poisson(1.5), "alpha": 8, "check_every": 0.5},
        {},
    ][seed % 5]
    size, rate = some_size(seed), over_draws([[3, 4], [5, 4]])
    surplus = risk.Surplus(size, rate, loading=0.3 - 0.07 * seed, **options)
    reserves = float(size.mean()) * np.array([0.7, 6.1])
    simulated = surplus.simulate(3, 40_000, random_state=seed).ruin(reserves)
    miss = simulated["value"] - surplus.predictive().ruin(reserves, 3)
    assert (abs(miss) < 4 * simulated["standard_error"]).all()
    assert (simulated["standard_error"] < 0.0026).all()


def test_the_fan_has_the_quantiles_of_the_total():
    surplus = risk.Surplus(laws.Gamma(2, 1), 10, loading=0.2)
    paths = surplus.simulate(2, 10_000, random_state=0)
    fan = paths.fan(8, [0.1, 0.5])
    assert (fan["surplus"].isel(time=0) == 8).all()
    last = fan.isel(time=-1)
    levels = surplus.total(2).sf(8 + 48 - last["quantile"])
    assert levels.to_numpy() == approx([0.1, 0.5], abs=0.02)
    assert float(last["ruined"]) == float(paths.ruin(8)["value"])
    with pytest.warns(almer.AccuracyWarning, match="Simulate more"):
        paths.ruin(200)


def test_geometric_clusters_of_exponential_claims_are_exponential():
    surplus = risk.Surplus(UNIT, loading=0.25, multiplicity=laws.Geometric(0.4))
    mean = float(laws.Geometric(0.4).mean())
    expected = [
        oracles.exponential_within(1.25, 9 / mean, 7),
        oracles.exponential_ever(1.25, 9 / mean),
    ]
    assert surplus.ruin(9, [7, np.inf]).to_numpy() == approx(expected, rel=1e-6)


def test_a_multiplicity_with_draws():
    chances = [0.2, 0.4, 0.6]
    both = risk.Surplus(UNIT, premium=3, multiplicity=laws.Geometric(over_draws([chances])))
    alone = [risk.Surplus(UNIT, premium=3, multiplicity=laws.Geometric(p)) for p in chances]
    assert both.ruin(9, 7).to_numpy()[0] == approx([float(one.ruin(9, 7)) for one in alone])


def test_a_polya_process_mixes_over_its_rate():
    surplus, factor = risk.Surplus(UNIT, 2, loading=0.3, alpha=20), stats.gamma(20, scale=1 / 20)

    def mixed(ruin):
        return integrate.quad(lambda x: factor.pdf(x) * ruin(x), 0.05, 4, points=[1.3])[0]

    within = mixed(lambda x: oracles.exponential_within(1.3 / x, 10, 12 * x))
    ever = mixed(lambda x: oracles.exponential_ever(1.3 / x, 10))
    assert surplus.ruin(10, [6, np.inf]).to_numpy() == approx([within, ever], rel=1e-6)
    assert float(surplus.floor()) == approx(factor.sf(1.3))
    assert float(surplus.total(6).var()) == approx(2 * 12 + 12**2 / 20)
    with pytest.warns(almer.RuinFloorWarning, match="loading of 59.3%"):
        assert float(surplus.reserve(0.01)) == np.inf
    assert factor.isf(0.01) == approx(1.5925, abs=5e-4)


@pytest.mark.parametrize(("rate", "loading", "u"), [(0.7, 0.2, 1), (6, -0.1, 4), (40, 0.1, 25)])
def test_year_ends(rate, loading, u):
    surplus = risk.Surplus(UNIT, rate, loading=loading, check_every=1)
    premium, found = rate * (1 + loading), surplus.ruin(u, [0.9, 1, 2, 2.9, 10]).to_numpy()
    two = oracles.exponential_at_two_checks(rate, premium, u)
    assert found[:4] == approx([0, float(surplus.total().sf(u + premium)), two, two], rel=1e-6)
    assert two < found[4] < float(risk.Surplus(UNIT, rate, loading=loading).ruin(u, 10))


@pytest.mark.parametrize(("shape", "rate"), [(1e4, 30), (1e3, 25), (1e4, 8), (1e4, 1)])
def test_claims_of_nearly_one_size_at_a_check(shape, rate):
    u, n = np.arange(0.06, 30, 0.27), np.arange(1, 400)[:, None]
    found = risk.Surplus(laws.Gamma(shape, shape), rate, premium=rate + 1, check_every=1).ruin(u, 1)
    exact = (stats.poisson(rate).pmf(n) * stats.gamma(n * shape).sf(shape * (u + rate + 1))).sum(0)
    assert found.to_numpy() == approx(exact, rel=1e-5, abs=0)


def test_the_density_of_the_time_at_zero_is_right_or_warns():
    assert float(risk.Surplus(UNIT, loading=1e6).time_of_ruin(3).pdf(0)) == approx(
        1e6 + 1 - 3, rel=1e-5
    )
    with pytest.warns(almer.AccuracyWarning):
        risk.Surplus(laws.Gamma(0.05, 1), loading=0.2).time_of_ruin(0).pdf(0)


@pytest.mark.parametrize(
    ("time", "premiums"),
    [
        (16, [22478.9, 15910.7, 10936.4, 7306.8, 4750.2]),
        (18, [23853.0, 16486.6, 11014.7, 7120.2, 4458.7]),
        (20, [25152.1, 16995.2, 11047.7, 6916.2, 4175.4]),
    ],
)
def test_beekmans_stop_loss_premiums_as_recomputed(time, premiums):
    total = risk.Surplus(laws.Gamma(1, 1e-4), loading=0).total(time)
    found = total.stop_loss(1e4 * time * np.linspace(1, 1.4, 5))
    assert found.to_numpy() == approx(premiums, abs=0.06)


@pytest.mark.parametrize("premium", [0.8, 1.1, 2])
def test_the_time_of_ruin(premium):
    time = risk.Surplus(UNIT, 4, premium=4 * premium).time_of_ruin(10)
    ever, t = oracles.exponential_ever(premium, 10), np.array([0.05, 1, 6])
    density = 4 * oracles.exponential_density(premium, 10, 4 * t) / ever
    assert time.pdf(t).to_numpy() == approx(density, rel=1e-5)
    for q, at in zip([0.01, 0.5, 0.99], time.ppf([0.01, 0.5, 0.99]).to_numpy(), strict=True):
        assert oracles.exponential_within(premium, 10, 4 * at) / ever == approx(q, rel=1e-6)
        assert (float(time.cdf(at)), float(time.sf(at))) == approx((q, 1 - q), rel=1e-5)
    mean = (premium + 10) / (premium * (premium - 1)) if premium > 1 else 11 / (1 - premium)
    assert float(time.mean()) == approx(mean / 4, rel=1e-6)


def test_the_predictive_time_weighs_the_draws_by_their_ruin():
    surplus = risk.Surplus(UNIT, over_draws([[0.7, 1.0]]), premium=1.2)
    ever = surplus.ruin(5)
    expected = (surplus.time_of_ruin(5).mean() * ever).sum() / ever.sum()
    xr.testing.assert_allclose(surplus.predictive().time_of_ruin(5).mean(), expected, rtol=1e-6)


def test_a_time_without_a_mean():
    for size, loading in [(UNIT, 0), (laws.Lomax(1.8, 1), 0.2)]:
        assert float(risk.Surplus(size, loading=loading).time_of_ruin(3).mean()) == np.inf


def test_claims_without_a_mean_ruin_in_the_end_but_not_at_once():
    surplus = risk.Surplus(laws.Lomax(0.8, 1), premium=5)
    simulated = surplus.simulate(4, 20_000, random_state=0).ruin(10)
    within, ever = surplus.ruin(10, [4, np.inf]).to_numpy()
    assert within == approx(float(simulated["value"]), abs=4 * float(simulated["standard_error"]))
    assert ever == 1


@pytest.mark.parametrize(("shape", "loading"), [(0.4, 0.1), (3, -0.2), (25, 0.5)])
def test_gamma_claims_with_no_reserve_against_the_ballot_theorem(shape, loading):
    """Survival is E(1 - S / income)⁺, and given their number the claims' total S is gamma."""
    income, n = (1 + loading) * shape * 12, np.arange(1, 200)
    kept = stats.gamma.cdf(income, n * shape) - n * shape / income * stats.gamma.cdf(
        income, n * shape + 1
    )
    expected = 1 - np.exp(-12) - stats.poisson.pmf(n, 12) @ kept
    found = risk.Surplus(laws.Gamma(shape, 1), loading=loading).ruin(0, 12)
    assert float(found) == approx(expected, rel=1e-8)


def test_with_no_premium_ruin_is_a_total_above_the_reserve():
    surplus = risk.Surplus(laws.Discrete([1], [1]), premium=0)
    above = stats.poisson.sf(3, 2)
    assert above == approx(0.14288, abs=5e-6)
    assert surplus.ruin(3, [0, 2, np.inf]).to_numpy() == approx([0, above, 1], rel=1e-8)
    assert float(surplus.reserve(0.01, 2)) == approx(stats.poisson.isf(0.01, 2))
    assert float(surplus.simulate(2, 20_000, 0).ruin(3)["value"]) == approx(above, abs=0.01)
    checked = risk.Surplus(laws.Discrete([1], [1]), premium=0, alpha=3, check_every=1)
    assert float(checked.ruin(3, 2.5)) == approx(stats.nbinom.sf(3, 3, 3 / 5), rel=1e-6)
    for question in (lambda: surplus.time_of_ruin(3), lambda: surplus.best_retention(0.1, 0.1, 2)):
        with pytest.raises(almer.InputError, match="premium"):
            question()


def test_no_premium_beside_one_and_over_draws():
    size, premiums = laws.Gamma(1, over_draws([[1, 2]])), xr.DataArray([0, 1.5], dims="price")
    found = risk.Surplus(size, premium=premiums).predictive().ruin(3, 2).to_numpy()
    n = np.arange(1, 80)
    tails = [stats.poisson.pmf(n, 2) @ stats.gamma.sf(3 * rate, n) for rate in (1, 2)]
    paid = [oracles.exponential_within(1.5 * rate, 3 * rate, 2) for rate in (1, 2)]
    assert found == approx([np.mean(tails), np.mean(paid)], rel=1e-8)
    heavy = risk.Surplus(laws.Lomax(0.8, 1), premium=0)
    assert float(heavy.reserve(0.01, 2)) == approx(float(heavy.total(2).ppf(0.99)), rel=1e-5)
