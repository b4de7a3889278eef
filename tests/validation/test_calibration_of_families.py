"""Simulation-based calibration of every family, under its default priors."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest

from almer import models, validation
from almer.models._counts.posterior import CountPosterior, Form
from almer.models._families import FAMILIES
from almer.models._tariff.severity import GammaSeverity
from tests.support.families import size_options

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quiet")]

RUNS = 100
AMOUNTS = np.geomspace(1, 100, 80)


def counts(family, claims=(0, 1, 0, 2), **options):
    return models.ClaimCounts(claims, [140, 10, 140, 10], [0.5, 0.5, 1, 1], family, **options)


def sizes(family, **options):
    more = size_options(family, 10, 90)
    return models.ClaimSizes(AMOUNTS, family=family, **more | options)


def tariff(factors=("a", "b"), amount=None, frequency="poisson", **options):
    rng = np.random.default_rng(0)
    frame = pd.MultiIndex.from_product([range(5), range(2), range(2020, 2024)]).to_frame(False)
    frame.columns = ["a", "b", "t"]
    frame = frame.assign(years=rng.uniform(5, 50, 40).round(), claims=rng.poisson(5, 40) + 1)
    frame["paid"] = rng.gamma(frame["claims"], 100)
    choices = {"frequency": frequency, "severity": "gamma"}
    return models.Tariff(frame, list(factors), "years", "claims", amount, **choices | options)


CASES = {
    **{f"counts: {f}": lambda f=f: counts(f) for f in FAMILIES["counts"]},
    "counts: an open class": lambda: counts("negative_binomial", (0, 1, 0, "3+")),
    **{
        f"multiplicity: {f}": lambda f=f: models.Multiplicity([1, 2, "12+"], [180, 19, 1], f)
        for f in FAMILIES["multiplicity"]
    },
    "multiplicity: groups": lambda: models.Multiplicity(
        [1, 2, 1, 2, 1], [20, 5, 200, 30, 800], groups=list("aabbc")
    ),
    "clusters": lambda: models.Clusters(
        [1, 2, 1, 1, 1],
        [20, 9, 25, 30, 35],
        periods=list("aabcd"),
        event_family="negative_binomial",
    ),
    **{f"sizes: {f}": lambda f=f: sizes(f) for f in FAMILIES["sizes"]},
    "sizes: a threshold and a limit": lambda: sizes("lomax", threshold=1, limit=90),
    "sizes: a cover for each claim": lambda: sizes(
        "lomax", threshold=AMOUNTS * np.tile([0, 0.3], 40), limit=np.repeat([20, 90], 40)
    ),
    "sizes: classes": lambda: models.ClaimSizes.grouped([0, 1, 3, 10], [40, 30, 20, 9], "lomax"),
    "tariff: poisson and gamma": lambda: tariff(amount="paid"),
    "tariff: negative binomial": lambda: tariff(frequency="negative_binomial"),
    "tariff: units": lambda: tariff(frequency="negative_binomial", units="years"),
    "tariff: pooled, with an interaction": lambda: tariff(pooled=["a"], interactions=[("a", "b")]),
    "tariff: smooth": lambda: tariff(smooth=["a"]),
    "tariff: increasing": lambda: tariff(increasing=["a"]),
    "tariff: years": lambda: tariff(["b"], year="t"),
}


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.mark.parametrize("case", CASES)
def test_the_ranks_are_uniform(case, pool):
    found = validation.Calibration(CASES[case](), RUNS, executor=pool)
    table = found.summary()
    least = min(1, table["p_value"].min() * len(table))
    print(f"\n| {case} | {len(table)} | {table['within_80'].mean():.0%} | {least:.3f} |")
    print(found.verdict())
    assert least * len(CASES) > 0.05  # A false alarm in any of the cases has a chance of 5%.


def _counted_thrice(monkeypatch):
    right = CountPosterior._likelihood
    monkeypatch.setattr(CountPosterior, "_likelihood", lambda self, x: 3 * right(self, x))
    return counts("negative_binomial")


def _exposure_ignored(monkeypatch):
    def likelihood(self, points):
        rows = self.rows._replace(exposure=np.ones(len(self.rows.value)))
        return Form.log_probabilities(self.form, self._natural(points), rows) @ rows.weight

    monkeypatch.setattr(CountPosterior, "_likelihood", likelihood)
    return counts("poisson")


def _amounts_a_tenth_too_high(monkeypatch):
    right = GammaSeverity.__init__

    def wrong(self, *arguments):
        right(self, *arguments)
        self.amounts, self.logs = 1.1 * self.amounts, self.logs + self.margins[0] * np.log(1.1)

    monkeypatch.setattr(GammaSeverity, "__init__", wrong)
    return tariff(amount="paid")


@pytest.mark.parametrize("spoil", [_counted_thrice, _exposure_ignored, _amounts_a_tenth_too_high])
def test_a_wrong_likelihood_is_caught(spoil, monkeypatch):
    found = validation.Calibration(spoil(monkeypatch), RUNS)
    print(f"\n{spoil.__name__}: least p-value {found.summary()['p_value'].min():.1g}")
    assert not found.passed
