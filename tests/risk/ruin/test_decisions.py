"""The reserve, the loading and the retention that keep ruin to a level."""

import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy import optimize, stats

import almer
from almer import laws, risk
from almer.laws._sizes.open_tail import OpenTail
from almer.risk._ruin import solvers
from almer.risk._ruin.by_horizon import RuinByHorizon
from tests.support import ruin_oracles as oracles
from tests.support.oracles import over_draws, ruin_limited_gamma

UNIT = laws.ExponentialMixture([1], [1])
RATES = np.array([0.9, 1.0, 1.1])
UNCERTAIN = risk.Surplus(UNIT, over_draws([RATES]), loading=0.2)


def ruin(premium, u, horizon, rates=RATES):
    if horizon is None:
        return np.mean([oracles.exponential_ever(premium / rate, u) for rate in rates])
    return np.mean([oracles.exponential_within(premium / r, u, horizon * r) for r in rates])


@pytest.mark.parametrize("horizon", [None, 40])
def test_the_answers_bring_ruin_to_its_level(horizon):
    found = risk.ruin_decisions(UNCERTAIN, 0.02, horizon, reserve=15)
    reserve, loading = found.sel(decision="reserve"), found.sel(decision="loading")
    views = [(RATES, "predictive", ()), ([1], "plug_in", ())]
    for rates, name, place in [*views, *(([r], "draws", (0, i)) for i, r in enumerate(RATES))]:
        assert ruin(1.2, float(reserve[name][place]), horizon, rates) == approx(0.02, rel=1e-5)
        assert ruin(1 + float(loading[name][place]), 15, horizon, rates) == approx(0.02, rel=1e-5)
    actual = (
        ruin(1.2, float(reserve["plug_in"]), horizon),
        ruin(1 + float(loading["plug_in"]), 15, horizon),
    )
    assert found["ruin_at_plug_in"].to_numpy() == approx(actual, rel=1e-5)
    assert min(actual) > 0.02


@pytest.mark.parametrize("seed", range(8))
def test_the_loading_and_the_reserve_are_inverses(seed):
    size, loading, horizons = oracles.some_size(seed), 0.1 + 0.1 * seed, [30, np.inf]
    surplus = risk.Surplus(size, loading=loading)
    reserves = surplus.reserve(0.03, horizons)
    assert surplus.ruin(reserves, reserves["horizon"]).to_numpy() == approx(0.03, rel=1e-5)
    found = surplus.required_loading(reserves, 0.03, reserves["horizon"])
    assert found.to_numpy() == approx(loading, rel=1e-4)


def test_the_ends_of_the_ranges():
    surplus = risk.Surplus(UNIT, loading=0.25)
    assert surplus.reserve([0, 0.8, 1], 50).to_numpy().tolist() == [np.inf, 0, 0]
    assert float(surplus.required_loading(0, 0.01)) == approx(99)
    assert float(surplus.required_loading(100, 0.01, 5)) == -1
    assert float(surplus.required_loading(100, 0)) == np.inf


def net_reserve(retention, rates):
    """For 1% ruin, from the renewal equation, when the reinsurer's loading is 30%."""
    premium, kept, step = 1.2 - 1.3 * np.exp(-retention), -np.expm1(-retention), retention / 64

    def log_ruin(cells):
        loadings = premium / (kept * np.array(rates)) - 1
        ruins = [ruin_limited_gamma(1, 1, retention, x, cells * step, 64) for x in loadings]
        return np.log(np.mean(ruins) / 0.01)

    low = int(optimize.brentq(log_ruin, 64, 20_000, xtol=0.5))
    return step * (low + log_ruin(low) / (log_ruin(low) - log_ruin(low + 1)))


def test_the_best_retention():
    found = risk.ruin_decisions(UNCERTAIN, reinsurer_loading=0.3)
    for name, rates, bounds in [("predictive", RATES, (1.1, 3)), ("plug_in", [1], (0.55, 2))]:
        best = optimize.minimize_scalar(net_reserve, bounds=bounds, args=(rates,))
        assert float(found[name].sel(decision="retention")) == approx(best.x, rel=0.015)
        assert float(found[name].sel(decision="net_reserve")) == approx(best.fun, rel=3e-4)
    retention, reserve = found["plug_in"].sel(decision=["retention", "net_reserve"]).to_numpy()
    net = UNCERTAIN.net_of(retention, 0.3)
    assert float(net.premium) == approx(1.2 - 1.3 * np.exp(-retention))
    actual = found["ruin_at_plug_in"].sel(decision="retention")
    assert float(actual) == approx(float(net.predictive().ruin(reserve)), rel=1e-4)


def test_the_best_retention_within_a_horizon():
    surplus = risk.Surplus(laws.Lomax(2.5, 1), 50, loading=0.2)
    best = surplus.best_retention(0.01, 0.8, horizon=5)
    around = float(best["retention"]) * np.array([0.3, 0.95, 1, 1.05, 3])
    reserves = surplus.net_of(around, 0.8).reserve(0.01, 5)
    assert (int(reserves.argmin("retention")), float(reserves[2])) == (
        2,
        approx(float(best["reserve"])),
    )


def test_cheap_cover_takes_all_and_dear_cover_none():
    best = risk.Surplus(laws.Discrete([1, 2], [0.5, 0.5]), loading=0.2).best_retention(
        0.01, [0.1, 50]
    )
    assert best["retention"].to_numpy().tolist() == [0, np.inf]
    assert best["premium"].to_numpy() == approx([0.15, 1.8])


def test_a_pilot_on_strata_leaves_the_answers_as_they_are(monkeypatch):
    rates = stats.norm(50, 2).ppf(np.linspace(0.001, 0.999, 500))
    surplus = risk.Surplus(UNIT, over_draws([rates]), loading=0.2).predictive()
    piloted = surplus.best_retention(0.01, 0.3)
    loading = surplus.required_loading([20, 500], 0.01, [1, np.inf])
    monkeypatch.setattr(solvers, "MANY", 10**9)
    unaided = surplus.required_loading([20, 500], 0.01, [1, np.inf])
    xr.testing.assert_allclose(loading, unaided, rtol=1e-6)
    plain = surplus.best_retention(0.01, 0.3)
    xr.testing.assert_allclose(piloted["reserve"], plain["reserve"], rtol=2e-4)
    xr.testing.assert_allclose(piloted["retention"], plain["retention"], rtol=0.02)


def test_no_retention_gets_below_a_floor_from_the_claim_rate():
    surplus = risk.Surplus(UNIT, over_draws([[0.5, 1.5]]), loading=0.2).predictive()
    with pytest.warns(almer.RuinFloorWarning, match="at any retention"):
        best = surplus.best_retention(0.01, 0.3)
    assert (float(best["retention"]), float(best["reserve"])) == (np.inf, np.inf)
    assert float(surplus.reserve(0.01, horizon=10)) < np.inf


def test_the_plug_in_surplus_has_the_mean_of_each_parameter():
    size = laws.Gamma(over_draws([[1, 3]]), 2).limited(5)
    point = risk.Surplus(size, over_draws([[4, 6]]), premium=7).plug_in()
    assert repr(point) == repr(risk.Surplus(laws.Gamma(2, 2).limited(5), 5, premium=7))


@pytest.mark.parametrize("index", [1.15, 2.5])
def test_a_reports_rough_ruin_meets_its_aim(index):
    """At the lower index, the reserve for ever lies beyond the end of a rough table."""
    size = OpenTail([0.5, 0.3, 0.15, 0.05], 1, 1.8, 4, index)
    horizons = [np.inf, 10, 1]
    rough = RuinByHorizon(risk.Surplus(size, 300, loading=0.1), 0.01, horizons).reserves()
    exact = risk.Surplus(size, 300, loading=0.1)
    for reserve, horizon in zip(rough, [None, 10, 1], strict=True):
        assert float(exact.ruin(reserve, horizon)) == approx(0.01, rel=1e-3)
