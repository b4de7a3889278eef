"""Each check fires on a wrong model and stays quiet on a right one."""

import numpy as np
import pytest
from pytest import approx

import almer
from almer import models
from almer.validation._balance import actual_against_expected
from almer.validation._curve_check import check_curve
from almer.validation._predictive import check_amounts, check_claim_numbers
from tests.portfolios import COLUMNS, simulate


def failed(check, *arguments):
    return [s.name for s in check(*arguments, np.random.default_rng(0)).statistics if s.fails]


@pytest.fixture(scope="module")
def wrong():
    """A Poisson and gamma fit to overdispersed policies with an interaction and one huge claim."""
    frame = simulate(np.random.default_rng(0), rows=6000, years=(3, 3), alpha=0.7)
    frame.loc[(frame["zone"] == 2) & (frame["car"] == "van"), ["claims", "paid"]] *= 3
    frame.loc[frame["claims"].eq(1).idxmax(), "paid"] = 400_000
    with pytest.warns(almer.DataWarning, match="as asked"):
        model = models.Tariff(frame, **COLUMNS, frequency="poisson", severity="gamma")
    return almer.fit(model, seed=1, draws=300, progress=False)._rates


def test_claim_numbers(tariff, wrong):
    assert failed(check_claim_numbers, tariff._rates) == []
    assert len(failed(check_claim_numbers, wrong)) == 3


def test_amounts(tariff, wrong):
    assert failed(check_amounts, tariff._rates, tariff._rates.shape) == []
    assert "the largest mean claim of a row" in failed(check_amounts, wrong, wrong.shape)


def test_the_curve(curve):
    assert failed(check_curve, curve) == []
    one_term = models.ClaimSizes(curve.model._data.exact, components=1)
    assert len(failed(check_curve, almer.fit(one_term, seed=1, progress=False))) == 2


def test_actual_against_expected(tariff, frame, wrong):
    def worst(bands):
        return ((bands["actual"] - bands["expected"]) / bands["sd"]).abs().max()

    for part, column in (("frequency", "claims"), ("severity", "paid")):
        bands = actual_against_expected(tariff._rates, part)
        assert bands["actual"].sum() == approx(frame[column].sum())
        assert (bands["expected"] / bands["volume"]).is_monotonic_increasing
        assert 0.05 < worst(bands) < 3
    assert worst(actual_against_expected(wrong, "frequency")) > 4
