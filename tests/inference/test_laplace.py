"""The normal approximation, beside the full sampler."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from pytest import approx

import almer
from almer import models
from almer._core.psis import weight_quality
from tests.support.portfolios import COLUMNS

OPTIONS = {"method": "laplace", "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def approximate(frame):
    return almer.fit(models.Tariff(frame, **COLUMNS), **OPTIONS)


def test_it_agrees_with_the_full_sampler(approximate, tariff):
    own, full = approximate.summary(), tariff.summary()
    assert (approximate.method, tariff.method, approximate.converged) == ("laplace", "nuts", True)
    assert (abs(own["mean"] - full["mean"]) < 0.2 * full["sd"]).all()
    assert own["sd"].to_numpy() == approx(full["sd"].to_numpy(), rel=0.15)
    assert own["r_hat"].isna().all()
    assert "approximat" in repr(approximate)
    assert approximate.rate_table().attrs["basis"]["approximate"]


def test_it_is_saved_in_a_format_that_older_readers_refuse(approximate, tariff, tmp_path):
    approximate.save(tmp_path / "fit.nc")
    again = almer.load(tmp_path / "fit.nc")
    assert (again.trace.attrs["almer_format"], tariff.trace.attrs["almer_format"]) == (3, 1)
    assert (again.method, again.converged) == ("laplace", True)
    pd.testing.assert_frame_equal(again.relativities(), approximate.relativities())


def test_a_fit_of_format_3_opens():
    fit = almer.load(Path(__file__).parent / "format_3" / "quick.nc")
    assert (fit.method, fit.converged) == ("laplace", True)
    rows = pd.DataFrame({"zone": ["a", "b"], "years": 1000})
    assert fit.predict(rows)["claims"].tolist() == approx([100, 300], rel=0.02)


def test_many_empty_levels_call_for_the_full_sampler(quiet):
    frame = pd.DataFrame({"zone": range(60), "years": 30.0, "claims": [400] * 5 + [0] * 55})
    model = models.Tariff(frame, ["zone"], "years", "claims", frequency="poisson")
    with pytest.warns(almer.ConvergenceWarning, match="Run the full sampler"):
        assert not almer.fit(model, **OPTIONS).converged


def test_an_unknown_method_is_refused(frame):
    with pytest.raises(almer.InputError, match="Did you mean 'laplace'"):
        almer.fit(models.Tariff(frame, **COLUMNS), method="laplas")


@pytest.mark.parametrize("width", [0.1, 0.6, 2.5])
def test_the_weights_are_judged_as_arviz_does(width):
    logs = np.random.default_rng(0).normal(0, width, 4000)
    smoothed, k = array_stats.psislw(-logs)
    share = np.exp(smoothed).mean() ** 2 / np.exp(2 * smoothed).mean()
    assert weight_quality(logs) == approx((float(k), share), abs=0.01)
