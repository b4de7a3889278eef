"""The machinery of calibration."""

import numpy as np
import pytest
from pytest import approx

import almer
from almer import models, validation
from almer.inference._fit import posterior_of
from almer.models._counts.posterior import CountPosterior
from almer.validation._draws import from_priors
from almer.validation._simulated_data import swapped
from tests.support.portfolios import COLUMNS

SHORT = {"draws": 60, "tune": 40}


@pytest.mark.long
def test_it_passes_a_right_likelihood_and_catches_a_wrong_one(monkeypatch):
    model = models.ClaimCounts([0, 1, 2], [60, 30, 10], family="poisson")
    right = validation.Calibration(model, 20, **SHORT)
    assert right.passed
    assert right.ranks().shape == (20, 4)
    true = CountPosterior._likelihood
    monkeypatch.setattr(CountPosterior, "_likelihood", lambda self, x: 20 * true(self, x))
    assert "are not uniform" in validation.Calibration(model, 20, **SHORT).verdict()


@pytest.mark.usefixtures("quiet")
def test_new_data_leave_the_priors_where_they_were(tariff):
    rng = np.random.default_rng(0)
    for model, name in (
        (tariff.model, "base_severity"),
        (models.ClaimSizes(np.arange(1, 50), family="lomax"), "scale"),
    ):
        other = swapped(from_priors(model, 1, rng), rng)
        before, after = (
            posterior_of(from_priors(own, 5, np.random.default_rng(1)))[name]
            for own in (model, other)
        )
        assert other.priors != model.priors
        assert after.values == approx(before.values)


def test_a_quasi_likelihood_cannot_be_simulated(frame):
    with pytest.raises(almer.InputError, match="no law to simulate"):
        validation.Calibration(models.Tariff(frame, **COLUMNS, severity="quasi_gamma"))
