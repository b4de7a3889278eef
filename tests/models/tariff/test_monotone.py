"""Factors whose order matters."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import almer
from almer import models
from almer._core.errors import collected
from almer.models._model import spec_of

pytestmark = pytest.mark.long

LIMITS = pd.DataFrame({"limit": ["1M", "100K", "2M", "250K", "500K"], "years": 5000})
LIMITS["claims"] = [850, 250, 1200, 400, 600]
WORDS = LIMITS.assign(limit=["high", "least", "most", "low", "middle"])


def tariff(frame, **options):
    with collected() as messages:
        model = models.Tariff(frame, ["limit"], "years", "claims", **options)
    return model, " ".join(message for message in messages if "dispersion" not in message)


def test_limits_rise_in_the_order_of_their_amounts():
    model, warnings = tariff(LIMITS, increasing=["limit"])
    fit = almer.fit(model, seed=1, draws=400, progress=False)
    assert warnings == ""
    assert fit.predict(LIMITS)["claims"].tolist() == approx(LIMITS["claims"], rel=0.02)


def test_an_order_that_is_a_guess_is_shown_and_can_be_given():
    assert "in this one: high, least, low, middle and most" in tariff(WORDS, smooth=["limit"])[1]
    assert tariff(WORDS)[1] == ""
    order = ["least", "low", "middle", "high", "most"]
    typed = WORDS.astype({"limit": pd.CategoricalDtype(order, ordered=True)})
    for frame, options in (
        (typed, {}),
        (WORDS, {"order": {"limit": ["none", "LEAST", *order[1:]]}}),
    ):
        model, warnings = tariff(frame, increasing=["limit"], **options)
        assert (spec_of(model).design.terms[0].levels, warnings) == (order, "")


@pytest.mark.parametrize(
    ("order", "message"),
    [
        ({"limit": ["least", "lwo", "middle", "high", "most"]}, "leaves out 'low'. It names 'lwo'"),
        ({"limit": ["low", "Low"]}, "names 'Low' twice"),
        ({"limt": ["low"]}, "has an order but is no factor. Did you mean 'limit'"),
        ({"limit": "low"}, "order lists the levels"),
        (["low"], "order lists the levels"),
    ],
)
def test_faulty_orders(order, message):
    with pytest.raises(almer.InputError, match=message):
        tariff(WORDS, order=order)


def test_a_contradicted_constraint_is_told_of_and_needs_no_second_try():
    model, warnings = tariff(LIMITS[:4], decreasing=["limit"])
    assert "contradict that the frequency is decreasing in 'limit'" in warnings
    assert "'2M' has 4.8 times the frequency of '100K'" in warnings
    fit = almer.fit(model, seed=1, tune=150, progress=False)
    assert fit.converged
    assert fit.predict(LIMITS[:4])["claims"].tolist() == approx([675] * 4, rel=0.005)


def test_mean_claims_can_contradict_it_too():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"limit": rng.integers(1, 4, 600), "years": 1, "claims": 1})
    frame["paid"] = rng.gamma(2, 100 / frame["limit"])
    warnings = tariff(frame, amount="paid", increasing=["limit"])[1]
    assert "that the severity is increasing" in warnings
    assert "that the frequency" not in warnings


@pytest.mark.long
def test_a_flat_effect_seldom_raises_the_alarm():
    rng, frame = np.random.default_rng(0), pd.DataFrame({"limit": range(6), "years": 1000})
    frames = (frame.assign(claims=rng.poisson(200, 6)) for _ in range(200))
    alarms = sum("contradict" in tariff(own, increasing=["limit"])[1] for own in frames)
    assert alarms <= 7  # At the level of 1%, more have a chance of 0.001.
