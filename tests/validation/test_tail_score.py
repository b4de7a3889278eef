"""The score for the tail, the Hill plot's figures, and the curve below a threshold."""

import warnings

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import almer
from almer import laws, models, risk, validation
from almer.data._amounts import individual
from almer.inference._fit import posterior_of
from almer.report._families.tail import expected_hill, hill

pytestmark = pytest.mark.usefixtures("quiet")
AMOUNTS = stats.lognorm(1.0, scale=100).rvs(600, random_state=0)


def exact_score(fit, amounts, floors, above):
    """Leave-one-out by plain importance weights, from SciPy's lognormal law."""
    mu, sigma = (posterior_of(fit)[name].to_numpy().reshape(-1, 1) for name in ("mu", "sigma"))
    law = stats.lognorm(sigma, scale=np.exp(mu))
    own = law.pdf(amounts) / law.sf(floors)
    scored = np.where(amounts > above, own, 1 - law.sf(above) / law.sf(floors))
    return np.log((scored / own).sum(0) / (1 / own).sum(0)).sum()


@pytest.mark.parametrize("floors", [np.zeros(600), np.tile([20, 60, 400], 200)])
def test_the_score_is_the_censored_likelihood(floors, quick):
    amounts, floors = AMOUNTS[floors < AMOUNTS], floors[floors < AMOUNTS]
    fit = almer.fit(models.ClaimSizes(amounts, floors, "lognormal"), **quick)
    found = validation.compare([fit], above=300)["elpd"].item()
    assert found == approx(exact_score(fit, amounts, floors, 300), abs=0.05)
    with pytest.raises(almer.InputError, match="claims on both sides"):
        validation.compare([fit], above=1e6)


def test_classes_are_scored_from_the_last_edge_below(quick):
    fit = almer.fit(models.ClaimSizes.grouped([0, 1, 3, 10], [400, 300, 200, 90], "lomax"), **quick)
    scores = [validation.compare([fit], above=x)["elpd"].item() for x in (3, 9)]
    shares = -np.diff(fit.law.sf([0, 3, 10, np.inf]).mean(["chain", "draw"]))
    assert scores[0] == scores[1] == approx(np.log(shares) @ [700, 200, 90], abs=2)


@pytest.mark.long
def test_a_family_that_suits_only_the_small_claims_loses_in_the_tail(quick, tariff):
    truth = laws.Spliced(laws.LogNormal(0, 0.6), 2.5, 0.05, laws.Lomax(1.3, 2))
    amounts = truth.rvs(3000, 0)
    fits = [
        almer.fit(models.ClaimSizes(amounts, family=f), **quick) for f in ("lognormal", "lomax")
    ]
    assert validation.compare(fits).index[0] == "lognormal"
    assert validation.compare(fits, above=4).index[0] == "lomax"
    with pytest.raises(almer.InputError, match="above is for"):
        validation.compare([tariff], above=4)


@pytest.mark.parametrize("limit", [np.inf, 30])
def test_hills_estimate_finds_the_index_of_pareto_claims(limit):
    amounts = stats.pareto(1.5).rvs(20_000, random_state=0)
    x, index, error = hill(individual(amounts, None, limit)[0])
    assert (abs(index - 1.5) < 4 * error).all()
    top = np.minimum(amounts[amounts > x[0]], limit)
    assert index[0] == approx((top < limit).sum() / np.log(top / x[0]).sum())
    assert expected_hill(laws.Burr(0.003, 500, 1), 2, 20, limit)[1] == approx(1.5, rel=1e-3)


def test_hills_estimate_starts_above_every_threshold():
    floors = np.repeat([1.0, 10.0], [2800, 1200])
    x, index, error = hill(
        individual(floors * stats.pareto(2).rvs(4000, random_state=0), floors, None)[0]
    )
    assert x.min() >= 10
    assert (abs(index - 2) < 4 * error).all()


def test_a_total_on_the_curve_below_a_threshold_is_warned_of(quick):
    fit = almer.fit(models.ClaimSizes(AMOUNTS[AMOUNTS > 50], 50, components=1), **quick)
    count, share = laws.Poisson(10), float(fit.law.cdf(50).median())
    for trap in (fit.law, fit.law.limited(500).scaled(2)):
        with pytest.warns(almer.DataWarning, match=f"at {share:.0%} of all.*recorded_law"):
            risk.Aggregate(count, trap)
    with pytest.warns(almer.DataWarning, match="recorded_law"):
        risk.Surplus(fit.law, loading=0.1)
    with warnings.catch_warnings(action="error", category=almer.DataWarning):
        means = [risk.Aggregate(count, law).mean() for law in (fit.recorded_law, fit.law.above(0))]
    assert (means[0] - means[1]).to_numpy() == approx(500)
