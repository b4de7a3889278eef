"""The bounds and approximations for ultimate ruin."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import almer
from almer import laws, report, risk
from tests.support.oracles import ALMER, over_draws
from tests.support.ruin_oracles import BEEKMAN_1, BEEKMAN_2, some_size

UNIT = laws.ExponentialMixture([1], [1])


@pytest.mark.parametrize(
    ("size", "premium", "root", "constant", "reserve"),
    [
        (BEEKMAN_1, 11.2, 0.0361494, 0.814577, 121.72),
        (BEEKMAN_2, 15.1, 0.0179178, 0.791471, 243.96),
    ],
)
def test_beekmans_first_two_examples_as_recomputed(size, premium, root, constant, reserve):
    surplus = risk.Surplus(size, premium=premium)
    assert float(surplus.adjustment_coefficient()) == approx(root, abs=1e-7)
    assert float(surplus.approximate(0, "cramer_lundberg")) == approx(constant, abs=1e-6)
    assert float(surplus.reserve(0.01)) == approx(reserve, abs=0.01)


def test_beekmans_geometric_bound():
    surplus = risk.Surplus(laws.Discrete([10], [1]), loading=0.3)
    assert float(surplus.approximate(100, "geometric_bound")) == approx(1.3**-11)


@pytest.mark.parametrize("method", ["cramer_lundberg", "beekman_bowers", "de_vylder"])
def test_those_that_are_exact_for_exponential_claims(method):
    found = risk.Surplus(laws.Gamma(1, 0.5), 7, loading=0.25).approximate([0, 30], method)
    assert found.to_numpy() == approx(0.8 * np.exp([0, -3]))


def test_the_formulas_as_the_textbooks_write_them():
    surplus, u, loading = risk.Surplus(laws.Gamma(3, 1), 5, loading=0.2), 25, 0.2
    m1, m2, m3 = 3, 12, 60
    first = m2 / (2 * loading * m1)
    second = m3 / (3 * loading * m1) + m2**2 / (2 * loading**2 * m1**2)
    assert [float(surplus.maximal_loss_moment(k)) for k in (1, 2)] == approx([first, second])
    mean, variance = 1.2 * first, 1.2 * second - (1.2 * first) ** 2
    rate, margin = 3 * m2 / m3, 2 * m1 * m3 * loading / (3 * m2**2)
    expected = {
        "beekman_bowers": stats.gamma(mean**2 / variance, scale=variance / mean).sf(u) / 1.2,
        "de_vylder": np.exp(-margin * rate * u / (1 + margin)) / (1 + margin),
        "diffusion": np.exp(-2 * loading * m1 * u / m2),
    }
    assert {name: float(surplus.approximate(u, name)) for name in expected} == approx(expected)


def test_the_heavy_tail_formula_is_the_limit():
    surplus = risk.Surplus(laws.Lomax(2.5, 1), loading=0.2)
    assert float(surplus.approximate(99, "heavy_tail")) == approx(100**-1.5 / 0.2)
    assert float(surplus.approximate(1e6, "heavy_tail")) == approx(
        float(surplus.ruin(1e6)), rel=1e-4
    )
    assert surplus.maximal_loss_moment(1) < np.inf == surplus.maximal_loss_moment(2)


@pytest.mark.parametrize("seed", range(16))
def test_guaranteed_bounds_hold_the_exact_value(seed):
    clusters = laws.Logarithmic(0.4) if seed > 7 else None
    surplus = risk.Surplus(some_size(seed), loading=0.1 + 0.05 * seed, multiplicity=clusters)
    reserves = surplus.reserve([1, 0.3, 0.02])
    bounds, exact = surplus.bounds(reserves), surplus.ruin(reserves)
    assert (bounds["lower"] <= exact * (1 + 1e-12)).all()
    assert (bounds["upper"] >= exact * (1 - 1e-12)).all()
    assert (bounds["lower"] >= 0.99 * bounds["upper"]).all()


@pytest.mark.parametrize(
    ("surplus", "reason"),
    [
        (risk.Surplus(laws.LogNormal(0, 1), loading=0.1), "heavy tail"),
        (risk.Surplus(UNIT, loading=0), "does not exceed expected claims"),
        (risk.Surplus(UNIT, loading=0.1, alpha=5), "steady claim rate"),
    ],
)
def test_where_there_is_no_adjustment_coefficient(surplus, reason):
    with pytest.raises(almer.InputError, match=f"no adjustment coefficient: .*{reason}"):
        surplus.adjustment_coefficient()


def test_cramers_constant_near_a_pole():
    surplus = risk.Surplus(UNIT, loading=1e4, multiplicity=laws.Geometric(0.5))
    assert float(surplus.approximate(0, "cramer_lundberg")) == approx(1 / 10_001, rel=1e-5)
    surplus = risk.Surplus(laws.Gamma(0.01, 1), loading=1000)
    assert float(surplus.adjustment_coefficient()) == approx(1)
    with pytest.warns(almer.AccuracyWarning, match="singularity"):
        surplus.approximate(0, "cramer_lundberg")


def test_a_retention_beyond_the_table_casts_doubt_on_the_coefficient():
    with pytest.warns(almer.AccuracyWarning, match="too rare"):
        risk.Surplus(laws.LogNormal(0, 0.25).limited(1e4), loading=0.2).adjustment_coefficient()


def test_draws_without_profit_have_no_adjustment_coefficient():
    surplus = risk.Surplus(UNIT, over_draws([[1, 3]]), premium=2)
    with pytest.warns(almer.AlmerWarning, match="1 of 2"):
        found = surplus.adjustment_coefficient()
    assert found.to_numpy()[0] == approx([0.5, np.nan], nan_ok=True)
    assert surplus.approximate(2, "lundberg_bound").to_numpy()[0] == approx([np.exp(-1), 1])


def test_one_table_and_one_figure():
    surplus = risk.Surplus(laws.ExponentialMixture(**ALMER), over_draws([[9, 11]]), loading=0.3)
    comparison = risk.RuinApproximations(surplus)
    table = comparison.summary()
    assert comparison.not_applicable == {"geometric_bound": "there is no largest claim"}
    assert table["exact"].to_numpy() == approx(surplus.predictive().ruin(table.index).to_numpy())
    assert (table["lundberg_bound"] > table["exact"]).all()
    error = comparison.results["error"].sel(approximation="cramer_lundberg")
    assert abs(error.isel(reserve=-1)).max() < 1e-6 < abs(error.isel(reserve=0)).min()
    assert "de_vylder" in repr(comparison)
    drawn = report.plot_ruin_approximations(comparison).axes[0].lines
    assert np.transpose([line.get_ydata() for line in drawn]) == approx(table.to_numpy())


def test_the_fan_chart():
    paths = risk.Surplus(UNIT, loading=0.1).simulate(20, 500, random_state=0)
    ruined = report.plot_paths(paths, 3).axes[1].lines[0].get_ydata()
    assert (ruined[0], ruined[-1]) == (0, float(paths.ruin(3)["value"]))
