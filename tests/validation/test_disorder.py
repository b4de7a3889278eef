import numpy as np
import pandas as pd
import pytest
from pytest import approx

import almer
from almer import laws
from almer.validation import Disorder, GivenProbabilities
from tests.support.oracles import ALMER


def test_v_by_hand():
    """Theorem 12 with one difference is an analysis of variance."""
    amounts = np.random.default_rng(0).exponential(size=600)
    test, sums = Disorder(amounts, [20]), amounts.reshape(30, 20).sum(0)
    assert test.series()["actual"].to_numpy() == approx(sums)
    between = sums.var(ddof=1) / 30 * 599 / 600
    assert test.v == approx(np.sqrt(1 + between / amounts.mean() ** 2))
    assert test.v_direct == approx(np.sqrt((amounts**2).mean()) / amounts.mean())


def test_the_series_find_the_v_of_almers_curve():
    test = Disorder(laws.ExponentialMixture(**ALMER).rvs(30_000, 0), range(40, 45))
    assert test.v == approx(4.4864, rel=0.15)
    assert test.passed
    assert test.summary()["observed"].iloc[0] == approx(0.68, abs=0.1)


def test_a_weekly_cycle_is_no_disorder():
    amounts = np.random.default_rng(0).exponential(1 + (np.arange(3000) % 7 == 0))
    test = Disorder(amounts)
    assert not test.passed
    assert not test.rule_holds
    assert "not in stochastic disorder" in test.verdict()
    assert test.series()["z"].abs().idxmax()[1] == 14


def test_the_p_values_are_uniform():
    rng = np.random.default_rng(0)
    found = [Disorder(rng.pareto(1.5, 60), [5, 6], random_state=rng) for _ in range(60)]
    p_values = np.array([test.summary()["p_value"].iloc[2] for test in found])
    assert p_values.mean() == approx(0.5, abs=3 / (12 * 60) ** 0.5)


@pytest.mark.parametrize("law", ["poisson", "bernoulli"])
def test_given_probabilities(law):
    rng = np.random.default_rng(0)
    zone = rng.choice(["a", "b"], 4000)
    p = np.where(zone == "a", 0.3, 0.45)
    claims = rng.poisson(p) if law == "poisson" else rng.random(4000) < p
    right = GivenProbabilities(p, claims, {"zone": zone}, law=law)
    assert right.passed
    variance = (p * (1 - p * (law == "bernoulli")))[zone == "a"].sum()
    assert right.series().loc[("group", "zone", "a"), "error"] == approx(variance**0.5)
    # One rate for all passes in the series, and only the grouping exposes it.
    flat = GivenProbabilities(0 * p + p.mean(), claims, {"zone": zone}, law=law).summary()
    assert flat["passes"].tolist() == [True, True, True, False]


def test_amounts_have_the_error_v_over_root_n():
    rng, p = np.random.default_rng(0), np.full(4000, 0.5)
    amounts = rng.gamma(rng.poisson(p) / 3, 300)
    test = GivenProbabilities(p, amounts, size=laws.Gamma(1 / 3, 1 / 300), differences=[10])
    series = test.series()
    assert (series["error"] / series["expected"]).to_numpy() == approx(2 / 200**0.5)
    assert test.passed
    assert not GivenProbabilities(p, 1.3 * amounts, size=laws.Gamma(1 / 3, 1 / 300)).passed


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Disorder(range(30)), "need 40 values"),
        (lambda: Disorder([1] * 50), "all the same"),
        (lambda: Disorder(range(50), 10), "list of whole numbers"),
        (lambda: GivenProbabilities([1] * 50, [0.5] * 50), "whole number"),
        (lambda: GivenProbabilities([2] * 50, [1] * 50, law="bernoulli"), "between 0 and 1"),
        (lambda: GivenProbabilities([1] * 50, [1] * 50, size=laws.Lomax(2, 1)), "no variance"),
        (lambda: GivenProbabilities([1] * 50, [1] * 50, {"a": [1]}), "a label for each"),
        (lambda: GivenProbabilities(s := pd.Series([1] * 50), s[::-1]), "different indexes"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(almer.InputError, match=message):
        call()
