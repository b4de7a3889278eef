"""Every family of claims curves, on individual, truncated, censored and grouped claims."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import almer
from almer import inference, laws, models, report, validation
from almer.data._amounts import Sample
from almer.inference._fit import posterior_of, thinned
from almer.models._model import spec_of
from almer.models._sizes.densities import NUMPY
from almer.models._sizes.families import FAMILIES
from tests.support.families import size_options
from tests.support.oracles import ALMER, some_slow

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("quiet")]

SAMPLES = ["chain", "draw"]
TRUTHS = {
    "gamma": laws.Gamma(0.7, 1e-3),
    "lognormal": laws.LogNormal(6, 1.3),
    "weibull": laws.Weibull(0.6, 500),
    "lomax": laws.Lomax(1.8, 700),
    "exponential_mixture": laws.ExponentialMixture([0.8, 0.2], [1 / 300, 1 / 3000]),
    "gamma_mixture": laws.GammaMixture([0.8, 0.2], [3, 1.5], [1 / 100, 1 / 2000]),
    "spliced": laws.Spliced(laws.LogNormal(6, 1), 1500, 0.15, laws.Lomax(2, 2000)),
}


def options(family):
    return size_options(family, 1500, 2e4)


def recorded(family, count=3000):
    amounts = TRUTHS.get(family, TRUTHS["lomax"]).rvs(count, 0).to_numpy()
    return amounts[amounts > 100]


def quick(model, draws=500):
    return almer.fit(model, seed=1, draws=draws, progress=False)


def recovers(fit, family):
    x = [200, 700, 2000, 5000]
    draws, truth = fit.recorded_law.sf(x), TRUTHS[family].sf(x) / TRUTHS[family].sf(100)
    return float(abs((draws.mean(SAMPLES) - truth) / draws.std(SAMPLES)).max()) < 4


@pytest.mark.parametrize("family", some_slow(TRUTHS, 5))
def test_truncated_and_censored_claims(family, tmp_path):
    fit = quick(
        models.ClaimSizes(recorded(family), 100, family, limit=8000, **options(family)), 1000
    )
    assert recovers(fit, family)
    assert validation.PredictiveChecks(fit).passed

    # The model's own log densities are the law's.
    points, lower, upper = np.array([[100.5, 1400, 9000], [100, 900, 8000], [400, 1700, np.inf]])
    few = thinned(fit, 8)
    law, logs = (
        few.recorded_law,
        spec_of(few).log_probabilities(posterior_of(few), Sample(points, lower, upper, None, 100)),
    )
    expected = [law.pdf(points).to_numpy(), law.sf(lower).to_numpy() - law.sf(upper).to_numpy()]
    assert np.exp(logs) == approx(np.concatenate(expected, -1).reshape(-1, 6), rel=1e-8, abs=0)

    fit.save(tmp_path / "fit.nc")
    assert almer.load(tmp_path / "fit.nc").law == fit.law


@pytest.mark.parametrize("family", ["lomax", "exponential_mixture"])
def test_amount_classes(family, tmp_path):
    edges = [100, 200, 500, 1000, 2000, 5000, 10_000]
    claims = np.histogram(recorded(family), [*edges, np.inf])[0]
    fit = quick(models.ClaimSizes.grouped(edges, claims, family))
    assert recovers(fit, family)
    assert validation.PredictiveChecks(fit).passed
    assert report.plot_curve(fit).axes[0].lines[1].get_ydata()[1] == 1 - claims[0] / claims.sum()
    fit.save(tmp_path / "fit.nc")
    assert repr(almer.load(tmp_path / "fit.nc")) == repr(fit)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_posterior_is_the_same_in_kronor_and_in_millions(family):
    amounts, found = recorded(family, 600), []
    for unit in (1, 1e-6):
        own = size_options(family, None, 2e4 * unit, None)
        model = models.ClaimSizes(amounts * unit, 100 * unit, family, limit=6000 * unit, **own)
        (block,) = spec_of(model).blocks()
        found.append([*block.start, block(block.start + 0.1)[0]])
    assert found[0] == approx(found[1], rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_condensing_keeps_the_likelihood(family):
    model = models.ClaimSizes(recorded(family, 50_000), 100, family, **options(family))
    (block,) = spec_of(model).blocks()
    named = {k: v.to_numpy()[0] for k, v in block.variables(block.start[None, None]).items()}
    library, totals = NUMPY, []
    for data in (block.data, spec_of(model).data.whole(block.setting.unit)):
        totals.append(block.family.log_density(library, data, named, block.setting) @ data.weights)
    assert totals[0] == approx(totals[1], abs=1e-3, rel=0)


def test_comparison_is_leave_one_out_and_finds_the_truth():
    amounts = TRUTHS["lognormal"].rvs(1000, 0).to_numpy()
    fits = [quick(models.ClaimSizes(amounts, family=name)) for name in ("weibull", "lognormal")]
    table = validation.compare(fits)
    assert table.index.tolist() == ["lognormal", "weibull"]
    # Akaike's criterion agrees to within a term of order 1 / n.
    best = -(np.log(2 * np.pi * np.e * np.log(amounts).var()) * 500 + np.log(amounts).sum())
    assert table["elpd"].iloc[0] == approx(best - 2, abs=0.5)
    with pytest.raises(almer.InputError, match="different data"):
        validation.compare([fits[0], quick(models.ClaimSizes(amounts[1:], family="gamma"))])


def test_the_check_exposes_the_french_flat_rate(shared):
    amounts = pd.read_csv(shared / "data" / "french_motor_claims.csv")["ClaimAmount"]
    fit = quick(models.ClaimSizes(amounts, family="lognormal"))
    assert "claims of about 1,204 is too high" in validation.PredictiveChecks(fit).verdict()


def test_rounding_is_no_spike():
    amounts = np.maximum(laws.LogNormal(5, 1).rvs(3000, 0).to_numpy().round(-1), 5)
    fit = quick(models.ClaimSizes(amounts, family="lognormal"))
    spike = validation.PredictiveChecks(fit).summary().filter(like="claims of about", axis=0)
    assert spike["passes"].tolist() == [True]


def test_many_claims_right_at_the_threshold_leave_the_law_usable():
    amounts = np.r_[np.full(40, 1e6), 1e6 + np.random.default_rng(0).exponential(5e5, 400)]
    (block,) = spec_of(models.ClaimSizes(amounts, 1e6, components=2)).blocks()
    named = block.variables(block.start[None, None])
    law = laws.ExponentialMixture(named["weights"], named["rates"]).above(1e6)
    assert law.sf(1.5e6).item() == approx((amounts > 1.5e6).mean(), abs=0.05)


def test_the_successive_approximation_encloses_the_claims_and_their_total():
    amounts = laws.ExponentialMixture(**ALMER).rvs(20_000, 0).to_numpy().round(2) + 0.01
    found, observed = (
        inference.successive_approximation(amounts, beyond=100),
        laws.Empirical(amounts),
    )
    x = np.linspace(0, found.reach * 0.999, 3000)
    ratios = observed.sf(x) / found.law.sf(x)
    assert found.lower - 1e-9 <= ratios.min() <= ratios.max() <= found.upper + 1e-9
    assert (
        found.error
        < 1 / 100**0.5
        < inference.successive_approximation(amounts, 2, beyond=100).error
    )
    lower, upper = (total.ppf(0.995) for total in found.totals(300, retention=20))
    assert lower < almer.risk.Aggregate(laws.Poisson(300), observed.limited(20)).ppf(0.995) < upper


@pytest.mark.parametrize("seed", range(6))
def test_a_spare_term_of_the_successive_approximation_keeps_the_mean(seed):
    amounts = np.random.default_rng(seed).exponential(1e4, 3000)
    found = inference.successive_approximation(amounts, 2 + seed % 3)
    assert float(found.law.mean()) == approx(amounts.mean(), rel=found.error)
    with pytest.warns(almer.DataWarning, match="no bounds"):
        found.totals(100)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.ClaimSizes([3, 3], family="gamma"), "two different amounts"),
        (lambda: models.ClaimSizes([1, 3], family="lomax", components=2), "for the mixtures"),
        (lambda: models.ClaimSizes([1, 3], splice_at=2), "for the family 'spliced'"),
        (lambda: models.ClaimSizes([1, 3], family="spliced", splice_at=3), "on both sides"),
        (lambda: models.ClaimSizes([2, 3], 1, limit=2), "limit of 2 must be above"),
        (lambda: models.ClaimSizes([1001, 1003], 1000), "Fit their excesses"),
        (lambda: models.ClaimSizes.grouped([0, 5, 3], [1, 2, 3]), "3 follows 5"),
        (lambda: models.ClaimSizes.grouped([0, 5], [1, 2, 3]), "each of the 3 classes"),
        (lambda: models.ClaimSizes.grouped([0, 5], [1, 2.5]), "claims must be a whole number"),
        (lambda: models.ClaimSizes.grouped([0, 5], [9, 0]), "at least two classes"),
        (lambda: inference.successive_approximation([1, 2, 3]), "needs 40 claims"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(almer.InputError, match=message):
        call()
