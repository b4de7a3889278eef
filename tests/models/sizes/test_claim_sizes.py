import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import almer
from almer import laws, models

SAMPLES = ["chain", "draw"]


def errors(draws, truth):
    return np.abs((draws.mean(SAMPLES) - truth) / draws.std(SAMPLES)).max()


def test_the_truth_is_recovered(curve):
    truth, x = laws.ExponentialMixture([0.9, 0.1], [1 / 40, 1 / 600]), [20, 100, 500, 2000]
    assert curve.model.components == 3  # The two that are seen, and one that is not.
    assert errors(curve.law.weights.isel(component=0), 0.9) < 3.5
    assert errors(curve.law.rates.isel(component=0), 1 / 40) < 3.5
    assert errors(curve.law.sf(x), truth.sf(x)) < 3.5


def test_one_term_has_the_conjugate_posterior():
    amounts = np.random.default_rng(0).exponential(5e6, 50)
    flat = {"log_smallest_mean": {"dist": "Normal", "mu": 0, "sigma": 1e3}}
    fit = almer.fit(models.ClaimSizes(amounts, components=1, priors=flat), seed=1, progress=False)
    levels = stats.gamma(50, scale=1 / amounts.sum()).cdf(fit.law.rates.to_numpy().ravel())
    # Four standard errors, for a uniform sample of the least effective size that passes.
    ess = fit.summary()["ess_bulk"].min()
    assert levels.mean() == approx(0.5, abs=4 * np.sqrt(1 / 12 / ess))
    assert levels.var() == approx(1 / 12, abs=4 * np.sqrt(1 / 180 / ess))


def test_a_threshold_is_allowed_for():
    truth = laws.ExponentialMixture([0.8, 0.2], [1, 0.1])
    amounts = truth.rvs(8000, 0).to_numpy()
    with pytest.warns(almer.DataWarning, match="extrapolated"):
        model = models.ClaimSizes([1, 1, *amounts[amounts > 1]], threshold=1)
    law = almer.fit(model, seed=1, draws=500, progress=False).law
    assert errors(law.weights.isel(component=0), 0.8) < 3.5
    assert errors(law.sf([2, 20]) / law.sf(1), truth.sf([2, 20]) / truth.sf(1)) < 3.5


@pytest.mark.parametrize(
    ("amounts", "message"),
    [
        ([0, -3, *np.arange(1, 50) ** 3], "Set aside: 2 claims of zero or less"),
        (np.linspace(90, 110, 200), "overstates their spread"),
        ([5.0, 7.0, 30.0], "says little of the tail"),
    ],
)
def test_cautions(amounts, message):
    with pytest.warns(almer.DataWarning, match=message):
        models.ClaimSizes(amounts, components=1)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*heavier than an exponential mixture")
def test_the_french_claims_converge_and_their_spike_is_named(shared):
    amounts = pd.read_csv(shared / "data" / "french_motor_claims.csv")["ClaimAmount"]
    with pytest.warns(almer.DataWarning, match="18.1% of the claims are exactly 1,204"):
        model = models.ClaimSizes(amounts)
    assert almer.fit(model, seed=1, progress=False).converged


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"amounts": []}, "None of the 0 amounts"),
        ({"amounts": [1, np.nan]}, "amounts must be finite"),
        ({"amounts": [[1, 2]]}, "a list of claims"),
        ({"amounts": [1, 5], "threshold": 2}, "below the threshold"),
        ({"amounts": [1, 5], "components": 9}, "from 1 to 5"),
        ({"amounts": [1, 5], "family": "exponential"}, "Did you mean 'exponential_mixture'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(almer.InputError, match=message):
        models.ClaimSizes(**arguments)


@pytest.mark.filterwarnings("ignore:.*heavier than an exponential mixture")
def test_terms_chosen_from_few_claims_come_with_a_warning():
    amounts = np.random.default_rng(0).pareto(2, 200)
    with pytest.warns(almer.DataWarning, match="chosen from only 200 claims"):
        models.ClaimSizes(amounts)
    assert models.ClaimSizes(amounts, components=4).components == 4
