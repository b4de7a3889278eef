"""The family "open_tail", and the exponential mixture's allowance for what it cannot see."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import almer
from almer import laws, models, risk, validation
from almer.inference._fit import point_estimate

OPTIONS = {"seed": 1, "progress": False}


def evenly(law, count):
    return law.ppf((np.arange(count) + 0.5) / count)


PLAIN = evenly(stats.lognorm(1.2, scale=1000), 1800)


@pytest.fixture(scope="module")
def spiked():
    amounts = np.r_[PLAIN, np.full(1200, 1150)]
    return almer.fit(models.ClaimSizes(amounts, family="open_tail", largest=1e6), **OPTIONS)


def test_the_point_estimate_is_the_mean_curve(spiked):
    x = [100, 1100, 1200, 3000, 12_000, 40_000]
    ours, mean = (
        fit.law.sf(x).mean(["chain", "draw"]).to_numpy() for fit in (point_estimate(spiked), spiked)
    )
    assert ours == approx(mean, rel=2e-3)


def test_a_spike_becomes_an_atom_and_leaves_the_rest_as_it_was(spiked):
    law, x = spiked.law, np.array([100, 600, 1100, 1200, 3000, 12_000])
    assert float((law.cdf(1150) - law.cdf(1149.999)).mean()) == approx(0.4, abs=0.005)
    truth = 0.6 * stats.lognorm(1.2, scale=1000).sf(x) + 0.4 * (x < 1150)
    assert law.sf(x).mean(["chain", "draw"]).to_numpy() == approx(truth, rel=0.05)
    assert validation.PredictiveChecks(spiked).passed


def test_the_law_ends_at_the_largest_claim_and_is_saved_whole(spiked, tmp_path):
    assert (spiked.law.ppf(1) == 1e6).all()
    assert (spiked.law.sf(999_999) > 0).all()
    spiked.save(tmp_path / "fit.nc")
    assert almer.load(tmp_path / "fit.nc").law == spiked.law


def test_rounded_claims_have_no_spikes():
    with pytest.warns(almer.DataWarning, match="exactly 300"):
        model = models.ClaimSizes(np.ceil(PLAIN / 100) * 100, family="open_tail")
    assert "spike_log_odds" not in [v.name for v in model.build().free_RVs]


@pytest.mark.long
def test_a_sample_without_a_large_claim_leaves_the_tail_open_and_the_mean_steady():
    amounts = evenly(stats.expon(), 200)
    fits = [
        almer.fit(models.ClaimSizes(amounts * unit, family="open_tail"), seed=seed, progress=False)
        for seed, unit in enumerate([1, 1, 1e6])
    ]
    means = np.array([float(fit.law.mean().mean()) for fit in fits]) / [1, 1, 1e6]
    assert means == approx(means.mean(), rel=0.015)
    assert 1.01 < means.mean() < 1.25
    table = fits[0].summary().loc[["tail_index", "tail_start", "tail_weight"]]
    assert (table["upper"] > 1.5 * table["lower"]).all()
    assert float(fits[0].law.sf(10 * amounts.max()).mean()) > 1e-5


@pytest.mark.long
@pytest.mark.parametrize("form", ["threshold", "classes", "narrow"])
def test_the_body_is_recovered(form, quiet):
    truth = stats.gamma(25, scale=100) if form == "narrow" else stats.lognorm(1.2, scale=1000)
    amounts, floor = evenly(truth, 4000), 1000 * (form == "threshold")
    edges = np.array([0, 200, 500, 1000, 2000, 3000, 5000, 12_000])
    if form == "classes":
        claims = np.histogram(amounts, np.r_[edges, np.inf])[0]
        model = models.ClaimSizes.grouped(edges, claims, "open_tail")
    else:
        model = models.ClaimSizes(amounts[amounts > floor], floor, "open_tail")
    found = almer.fit(model, **OPTIONS).recorded_law.sf([2000, 3000]).mean(["chain", "draw"])
    assert found.to_numpy() == approx(truth.sf([2000, 3000]) / truth.sf(floor), rel=0.04)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"largest": 5000}, "exceeded by 162 claims"),
        ({"largest": -1}, "largest"),
        ({"largest": 1e6, "sum_insured": 1e6}, "only one"),
    ],
)
def test_a_largest_claim_that_cannot_be(options, message):
    with pytest.raises(almer.InputError, match=message):
        models.ClaimSizes(PLAIN, family="open_tail", **options)


def test_a_pile_at_the_top_is_taken_for_a_policy_limit():
    with pytest.warns(almer.DataWarning, match="policy limit"):
        models.ClaimSizes(np.minimum(PLAIN, 8000), family="open_tail")


def test_the_exponential_mixture_keeps_a_term_that_it_cannot_see(tmp_path):
    amounts = evenly(stats.expon(), 600)
    own, single = (
        almer.fit(models.ClaimSizes(amounts, components=n), **OPTIONS) for n in (None, 1)
    )
    assert isinstance(own.law, laws.ExponentialMixture)
    assert own.model.components == 2
    ours, theirs = (risk.Aggregate(laws.Poisson(600), f.law).predictive() for f in (own, single))
    assert float(ours.mean()) == approx(600, rel=0.03)
    assert float(ours.sf(850)) > 100 * float(theirs.sf(850))
    own.save(tmp_path / "fit.nc")
    assert "unseen_term" in almer.load(tmp_path / "fit.nc").model.build().named_vars


def test_the_exponential_mixture_warns_of_a_tail_that_it_cannot_follow():
    with pytest.warns(almer.DataWarning, match="Pareto tail of index 1.5.*open_tail"):
        models.ClaimSizes(evenly(stats.lomax(1.5), 3000))
