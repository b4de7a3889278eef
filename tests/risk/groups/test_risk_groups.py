"""Inhomogeneity, the individual model, ramified risk lines and group statistics."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx
from scipy import stats

import almer
from almer import laws, risk
from tests.support.count_oracles import convolved
from tests.support.oracles import ALMER, log_uniform, over_draws


def test_q_and_l():
    group = risk.Inhomogeneity([0.1, 0.1, 0.4])
    assert (float(group.measure), float(group.reduced_elements)) == (approx(0.5), 2)
    assert np.isnan(risk.Inhomogeneity([0, 0]).measure)
    assert (risk.RiskElements([0, 0]).comparison()["distance"] == 0).all()
    for count in (3, 49, 10**6):
        assert risk.Inhomogeneity(0.07, number=count).reduced_elements == count
    rates = xr.DataArray([1, 1, 0.1], dims="element")
    large = risk.Inhomogeneity([0.1, 0.1, 0.4], size=laws.Gamma(1, rates), above=[0, 3])
    p = np.array([0.1, 0.1, 0.4]) * np.exp(-3 * rates.to_numpy())
    assert large.measure.to_numpy() == approx([0.5, p @ p / p.sum() ** 2])


def test_joining_groups_is_pooling_their_elements():
    p = xr.DataArray(np.random.default_rng(0).random((5, 40)) ** 4, dims=["district", "element"])
    pooled = [risk.Inhomogeneity(p[: i + 1].to_numpy().ravel()).measure for i in range(5)]
    each = risk.Inhomogeneity(p)
    assert each.cumsum("district").measure.to_numpy() == approx(np.array(pooled))
    assert float(each.sum("district").measure) == approx(float(pooled[-1]))
    assert float(sum(risk.Inhomogeneity(row) for row in p).measure) == approx(float(pooled[-1]))


@pytest.mark.parametrize("seed", range(40))
def test_the_systems_errors_and_their_bounds(seed):
    rng = np.random.default_rng(seed)
    p = rng.random(rng.integers(1, 150)) ** log_uniform(rng, 0.1, 30) * rng.choice([1, 0.05])
    group, k, n = risk.RiskElements(p), np.arange(400), p.sum()
    few = max(int(n * n / (p @ p) + 1e-9), int(np.ceil(n)))
    exact = np.pad(convolved(*([1 - q, q] for q in p)), (0, 399 - len(p)))
    peers = [stats.binom(len(p), n / len(p)), stats.binom(few, n / few), stats.poisson(n)]
    table = group.comparison(0.9).to_pandas()
    distances = [abs(peer.pmf(k) - exact).sum() / 2 for peer in peers]
    assert table["distance"].tolist() == approx([0, *distances], abs=1e-12)
    assert table["quantile"].tolist()[1:] == [peer.ppf(0.9) for peer in peers]
    assert (table["distance"] <= table["bound"] + 1e-13).all()
    assert distances[2] >= min(1, 1 / n) * (p @ p) / 32  # So the bound is of the right order.
    assert group.poisson_suffices([0.99 * distances[2], 1.0]).to_numpy().tolist() == [False, True]


@pytest.mark.parametrize("seed", range(20))
def test_the_symmetric_functions_lie_between_the_two_systems(seed):
    p = np.random.default_rng(seed).random(12) ** 3
    few = int(risk.Inhomogeneity(p).reduced_elements)
    low, high = (np.poly(np.full(m, -p.sum() / m)) for m in (few, len(p)))
    assert (np.poly(-p) <= high * (1 + 1e-12)).all()
    assert (np.poly(-p)[: few + 1] >= low * (1 - 1e-12)).all()


def test_elements_over_draws():
    p = np.random.default_rng(0).random((1, 3, 20)) / 5
    table = risk.RiskElements(over_draws(p, "element")).comparison()
    xr.testing.assert_allclose(
        table.isel(chain=0, draw=2, drop=True), risk.RiskElements(p[0, 2]).comparison()
    )


def tree(retention):
    def line(count, size):
        return risk.RiskLine(count, size.limited(retention))

    small, large = laws.Gamma(2, 2), laws.ExponentialMixture(**ALMER)
    storm = line(laws.NegativeBinomial(6, 2), small) + risk.RiskLine.fork(
        [0.3, 0.7], [line(laws.Poisson(9), large), None]
    )
    calm, ice = line(laws.Poisson(1), small), line(laws.Binomial(3, 0.9), large)
    return line(laws.PoissonBinomial([0.1, 0.6, 0.3]), large) + risk.RiskLine.fork(
        [0.2, 0.5, 0.3], [storm, calm, ice]
    )


def walk(rng, years, retention):
    """Simulate that tree, decision by decision."""
    turn, flood = rng.choice(3, years, p=[0.2, 0.5, 0.3]), rng.random(years) < 0.3
    small = np.where(
        turn == 0, rng.negative_binomial(2, 0.25, years), (turn == 1) * rng.poisson(1, years)
    )
    large = (rng.random((years, 3)) < [0.1, 0.6, 0.3]).sum(1)
    large += (turn == 0) * flood * rng.poisson(9, years) + (turn == 2) * rng.binomial(3, 0.9, years)
    means = 1 / rng.choice(ALMER["rates"], large.sum(), p=ALMER["weights"])
    claims = np.r_[rng.gamma(2, 0.5, small.sum()), rng.exponential(means)]
    year = np.r_[np.repeat(np.arange(years), small), np.repeat(np.arange(years), large)]
    return small + large, np.bincount(year, np.minimum(claims, retention), years)


@pytest.mark.parametrize("retention", [np.inf, 0.5])
def test_a_tree_against_its_simulation_and_its_preselection(retention):
    line, years = tree(retention), 400_000
    routes = line.preselection()
    assert [float(chance) for chance, _ in routes] == approx([0.06, 0.14, 0.5, 0.3])
    x = np.array([0, 0.5, 1.2, 3.3, 8.7, 12.2])
    for method, sample in zip(
        ("count", "total"), walk(np.random.default_rng(0), years, retention), strict=True
    ):
        law = getattr(line, method)()
        tail = law.sf(x).to_numpy()
        assert (
            abs((sample[:, None] > x).mean(0) - tail) < 4 * np.sqrt(tail * (1 - tail) / years)
        ).all()
        assert sample.mean() == approx(float(law.mean()), abs=4 * float(law.std()) / years**0.5)
        assert sample.var() == approx(float(law.var()), rel=0.03)
        mixed = sum(chance * getattr(route, method)().sf(x) for chance, route in routes)
        assert tail == approx(mixed.to_numpy(), rel=1e-8 if retention == np.inf else 1e-5)


def test_a_tree_with_too_many_routes_to_list():
    day = risk.RiskLine.fork([0.1, 0.9], [risk.RiskLine(laws.Poisson(4), laws.Gamma(1, 1)), None])
    line, peer = (
        sum(itertools.repeat(day, 60)),
        laws.Clustered(laws.Binomial(60, 0.1), laws.Poisson(4)),
    )
    with pytest.raises(almer.InputError, match="routes"):
        line.preselection()
    k, days = np.array([0, 20, 90]), np.arange(1, 61)[:, None]
    expected = stats.binom(60, 0.1).pmf(days).T @ stats.poisson(4 * days).sf(k)
    assert line.count().sf(k).to_numpy() == approx(expected[0], rel=1e-9)
    assert float(line.count().rvs(20_000, 0).mean()) == approx(24, abs=0.3)
    assert float(line.total().ppf(0.995)) == approx(
        float(risk.Aggregate(peer, laws.Gamma(1, 1)).ppf(0.995))
    )


def test_a_fork_over_draws():
    chances = over_draws([[[0.2, 0.8], [0.6, 0.4]]], "component")
    branches = [risk.RiskLine(laws.Poisson(mu), laws.Gamma(1, 1)) for mu in (9, 2)]
    line, peer = risk.RiskLine.fork(chances, branches), laws.PoissonMixture(chances, [9, 2])
    xr.testing.assert_allclose(line.count().sf(5), peer.sf(5))
    xr.testing.assert_allclose(line.total().sf(5), risk.Aggregate(peer, laws.Gamma(1, 1)).sf(5))


def test_group_statistics_add_and_their_errors_are_standard_errors():
    rng, curve = np.random.default_rng(0), laws.Gamma(0.5, 0.01)
    years = [curve.rvs(int(n), rng).to_numpy() for n in rng.poisson(400, 1500)]
    groups = [risk.GroupStatistics.from_claims(year, 4000, premium=25_000) for year in years[:3]]
    whole = risk.GroupStatistics.from_claims(np.concatenate(years[:3]), 12_000, premium=75_000)
    xr.testing.assert_allclose(sum(groups).relative_errors(), whole.relative_errors())
    columns = np.array([[len(year), year.sum(), year @ year] for year in years]).T
    each = risk.GroupStatistics(4000, *columns[:2], squares=columns[2], premium=25_000)
    assert float(each.sum("group").v) == approx(3**0.5, rel=0.01)
    for name, error in each.relative_errors().items():
        values = getattr(each, name)
        assert float(values.std() / values.mean()) == approx(float(error.mean()), rel=0.07)
    needed = risk.GroupStatistics(1, 100, 100, squares=100 * 4.4864**2).claims_needed(0.1)
    assert (needed["frequency"], needed["risk_premium"]) == (100, 2013)
    assert np.isinf(risk.GroupStatistics.from_claims([], 5).relative_errors()["risk_premium"])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: risk.Inhomogeneity([0.1, -1]), "p must be finite and zero or more"),
        (lambda: risk.Inhomogeneity(pd.Series([0.1, 0.5]), pd.Series({1: 1, 0: 9})), "indexes"),
        (lambda: risk.GroupStatistics(pd.Series([9, 5]), pd.Series({1: 1, 0: 9}), 4), "indexes"),
        (lambda: risk.GroupStatistics(0, 3, 12), "no exposure"),
        (lambda: risk.GroupStatistics(10, 3, 12, squares=1000), "squares must lie"),
        (lambda: risk.Inhomogeneity([0.1], above=3), "needs both"),
        (lambda: risk.Inhomogeneity([0.1]).sum("zone"), "no dimension 'zone'"),
        (lambda: risk.RiskLine.fork([0.5, 0.4], [None, None]), "probabilities must sum to 1"),
        (lambda: risk.RiskLine.fork([0.5, 0.5], [None]), "a list of 2"),
        (lambda: risk.RiskLine.fork([1], [laws.Poisson(1)]), "must be a RiskLine"),
        (lambda: risk.RiskLine(laws.Poisson(1)).total(), "needs a size"),
        (lambda: risk.GroupStatistics(1, 0, 5), "an amount but no claims"),
        (lambda: risk.GroupStatistics(1, 2, 10, squares=10), "squares must lie"),
        (lambda: risk.GroupStatistics(1, 1, 1).loss_ratio, "needs premium"),
        (
            lambda: risk.GroupStatistics(1, 1, 1) + risk.GroupStatistics(1, 1, 1, premium=2),
            "Only one",
        ),
        (
            lambda: risk.cluster_effect(
                laws.Binomial(3, 0.1), laws.Geometric(0.5), laws.Gamma(1, 1)
            ),
            "Poisson or",
        ),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(almer.InputError, match=message):
        make()


@pytest.mark.parametrize("law", [lambda s: laws.Gamma(1, 1 / s), lambda s: laws.Weibull(1, s)])
def test_the_individual_model_with_a_curve_for_each_element(law):
    totals = risk.RiskElements([0.5, 0.1]).totals(law(xr.DataArray([1.0, 4.0], dims="element")))
    small, large = np.exp(-6), np.exp(-1.5)
    exact = 0.45 * small + 0.05 * large + 0.05 * (4 * large - small) / 3
    assert float(totals["exact"].sf(6)) == approx(exact, rel=1e-6)
    pooled = laws.ExponentialMixture([5 / 6, 1 / 6], [1, 0.25])
    for name, count in (
        ("poisson", laws.Poisson(0.6)),
        ("maximum_symmetry", laws.Binomial(2, 0.3)),
    ):
        assert float(totals[name].sf(6)) == approx(float(risk.Aggregate(count, pooled).sf(6)), 1e-6)
    assert [float(total.mean()) for total in totals.values()] == approx([0.9] * 4)


def test_an_element_without_risk_passes_on_no_infinite_moment():
    size = laws.Lomax(xr.DataArray([0.5, 2], dims="element"), 1)
    totals = risk.RiskElements([0, 0.5]).totals(size).values()
    assert [float(total.mean()) for total in totals] == approx([0.5] * 4)
