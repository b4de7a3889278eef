"""Claims as shares of their sums insured."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

import almer
from almer import laws, models, validation
from almer.cli import _app
from almer.models._model import spec_of

TRUTH, SAMPLES = laws.MBBEFD.swiss_re(3), ["chain", "draw"]
SUMS = np.random.default_rng(0).lognormal(11, 1, 1500).round(-3)
LOSSES = SUMS * TRUTH.rvs(1500, 1).to_numpy()


@pytest.mark.parametrize("deductible", [0, pytest.param(500, marks=pytest.mark.long)])
def test_the_exposure_curve_is_recovered_with_its_uncertainty(deductible, quiet, tmp_path):
    known = np.greater(LOSSES, deductible)
    model = models.ClaimSizes(LOSSES[known], deductible, "mbbefd", sum_insured=SUMS[known])
    fit, x = almer.fit(model, seed=1, draws=500, progress=False), [0.01, 0.1, 0.5]
    curves = fit.law.exposure_curve(x)
    assert (abs(curves.mean(SAMPLES) - TRUTH.exposure_curve(x)) < 3 * curves.std(SAMPLES)).all()
    assert (curves.std(SAMPLES) < 0.03).all()
    assert validation.PredictiveChecks(fit).passed
    fit.save(tmp_path / "fit.nc")
    loaded = almer.load(tmp_path / "fit.nc")
    assert (loaded.law, repr(loaded)) == (fit.law, repr(fit))


def test_any_family_ends_at_the_sum_insured(quick, tariff, tmp_path):
    fit = almer.fit(models.ClaimSizes(LOSSES, sum_insured=SUMS, components=3), **quick)
    fit.save(tmp_path / "fit.nc")
    law = almer.load(tmp_path / "fit.nc").law
    assert (law.ppf(1) == 1).all()
    assert float(law.sf(0.9999).mean()) == approx(np.equal(LOSSES, SUMS).mean(), rel=0.25)
    assert fit.trace.attrs["almer_format"] == 2
    with pytest.raises(almer.InputError, match="not of degrees of damage"):
        tariff.portfolio(sizes=fit)


def test_risks_that_burn_differently_by_size_are_warned_of():
    with warnings.catch_warnings(action="error", category=almer.DataWarning):
        models.ClaimSizes(LOSSES, family="mbbefd", sum_insured=SUMS)
    with pytest.warns(almer.DataWarning, match="fit each band of sums insured"):
        models.ClaimSizes(LOSSES, family="mbbefd", sum_insured=SUMS * np.where(SUMS > 6e4, 3, 1))


def test_total_losses_are_known_when_rounded_and_suspected_when_net():
    sums, total = SUMS * 1.10371, np.equal(LOSSES, SUMS)
    model = models.ClaimSizes((LOSSES * 1.10371).round(2), family="mbbefd", sum_insured=sums)
    assert spec_of(model).data.claims.tolist() == [total.sum()]
    with pytest.warns(almer.DataWarning, match="total losses less a deductible"):
        models.ClaimSizes(LOSSES - 100 * total, family="mbbefd", sum_insured=SUMS)


def test_the_prior_gives_way_where_all_degrees_are_small(quick):
    shares = np.random.default_rng(0).exponential(0.02, 500)
    fit = almer.fit(models.ClaimSizes(shares, family="mbbefd", sum_insured=1), **quick)
    assert float(fit.law.mean().median()) == approx(shares.mean(), rel=0.05)
    with pytest.raises(almer.InputError, match="above"):
        validation.compare([fit], above=5000)


def test_claims_above_the_sum_insured_are_counted():
    with pytest.warns(almer.DataWarning, match="total losses: 1 claim above"):
        models.ClaimSizes([*range(1, 40), 120], family="mbbefd", sum_insured=100)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "mbbefd"}, "Give each claim's sum insured"),
        ({"sum_insured": [50, 60]}, "one for each of the 3 claims"),
        ({"sum_insured": [50, 0, 60]}, "sum_insured must be positive"),
        ({"sum_insured": [10, 20, 30]}, "Every claim is a total loss"),
        ({"sum_insured": 100, "threshold": 15}, "1 amount lies below the threshold of 15"),
        ({"sum_insured": [50, 50, 9], "threshold": 9}, "threshold reaches the sum insured"),
        ({"sum_insured": pd.Series([50] * 3), "limit": pd.Series([40] * 3)[::-1]}, "indexes"),
        ({"sum_insured": 15}, "2 of the 3 claims exceed their sum insured"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(almer.InputError, match=message):
        models.ClaimSizes([10, 20, 30], **options)


@pytest.mark.long
def test_the_command_writes_the_exposure_curves(tmp_path):
    pd.DataFrame({"loss": LOSSES, "sum": SUMS}).to_csv(file := tmp_path / "fire.csv", index=False)
    flags = ["--amount", "loss", "--sum-insured", "sum", "--families", "mbbefd,gamma"]
    done = CliRunner().invoke(_app, ["sizes", str(file), *flags, "--out", str(tmp_path)])
    assert done.exit_code == 0, done.output
    best = pd.read_csv(tmp_path / "exposure_curve.csv").iloc[:6]
    assert set(best["family"]) == {"mbbefd"}
    exact = TRUTH.exposure_curve(best["degree_of_damage"].to_numpy()).to_numpy()
    assert (abs(best["median"] - exact) < best["upper"] - best["lower"]).all()
