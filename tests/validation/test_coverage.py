"""End to end: how often does next year's total exceed the quantile that was set from this year?

The truth is fixed, and is not drawn from the priors. Each portfolio is fitted with every default.
The chance of exceeding a quantile is then read from the true law of the total, which is simulated
here without the package, so that no noise comes from the one year that follows.
"""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import almer
from almer import laws, models, risk
from almer.inference._fit import point_estimate
from tests.support.portfolios import COLUMNS, FREQUENCY, SEVERITY, simulate

pytestmark = pytest.mark.slow

PORTFOLIOS, YEARS, LEVELS = 200, 100_000, [0.95, 0.99]
SHAPE = 0.8
WEIGHTS, RATES = [0.75, 0.18, 0.05, 0.02], np.array([4, 1, 0.3, 0.05])
OPTIONS = {"chains": 2, "draws": 400, "tune": 200, "progress": False}


def by_tariff(claims, seed):
    rng = np.random.default_rng([claims, seed])
    frame = simulate(rng, round(claims / 0.138), shape=SHAPE)
    years = np.zeros(YEARS)
    for (zone, car), exposure in frame.groupby(["zone", "car"])["years"].sum().items():
        counts = rng.poisson(
            0.1 * exposure * FREQUENCY["zone"][zone] * FREQUENCY["car"][car], YEARS
        )
        mean = 1000 * SEVERITY["zone"][zone] * SEVERITY["car"][car]
        years += rng.gamma(counts * SHAPE, mean / SHAPE)
    fit = almer.fit(models.Tariff(frame, **COLUMNS), seed=seed, **OPTIONS)
    return years, [own.portfolio().total for own in (fit, point_estimate(fit))]


def by_curve(claims, seed):
    rng = np.random.default_rng([claims, seed])
    counts = rng.poisson(claims * np.array(WEIGHTS), (YEARS + 1, 4))
    amounts = rng.exponential(np.repeat(1 / RATES, counts[0]))
    number = models.ClaimCounts([len(amounts)], family="poisson")
    fits = [
        almer.fit(model, seed=seed, **OPTIONS) for model in (number, models.ClaimSizes(amounts))
    ]
    views = [fits, [point_estimate(fit) for fit in fits]]
    totals = [risk.Aggregate(laws.Poisson(n.law.mean()), curve.law) for n, curve in views]
    return rng.gamma(counts[1:], 1 / RATES).sum(1), totals


def exceeded(design, claims, seed):
    with warnings.catch_warnings(action="ignore", category=almer.AlmerWarning):
        years, totals = design(claims, seed)
        return [(years[:, None] > t.predictive().ppf(LEVELS).values).mean(0) for t in totals]


MISSED = pytest.mark.xfail(
    reason="an exponential mixture of so few claims allows too little for the rare large ones",
    raises=AssertionError,
    strict=True,
)


@pytest.mark.parametrize(
    ("design", "claims"),
    [
        *((by_tariff, claims) for claims in (50, 200, 1000)),
        *(pytest.param(by_curve, claims, marks=MISSED) for claims in (50, 200)),
        (by_curve, 1000),
    ],
)
def test_the_predictive_quantiles_hold_and_the_plug_in_ones_do_not(design, claims):
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        arguments = [design] * PORTFOLIOS, [claims] * PORTFOLIOS, range(PORTFOLIOS)
        found = np.array(list(pool.map(exceeded, *arguments)))
    (predictive, plug_in), errors = found.mean(0), found.std(0, ddof=1) / PORTFOLIOS**0.5
    cells = [f"{a:.1%} ± {b:.1%}" for a, b in zip(found.mean(0).T.flat, errors.T.flat, strict=True)]
    print(f"\n| {design.__name__} | {claims} | {' | '.join(cells)} |")
    nominal = 1 - np.array(LEVELS)
    assert (plug_in > nominal + 3 * errors[1]).all()
    assert (predictive < nominal + 3 * errors[0]).all()
