"""Next year's laws against the rows that they stand for."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import almer
from almer import laws, models, risk
from almer.inference._tariff_fit import rates_of
from almer.report._tariff.claim_numbers import claim_numbers
from tests.support.portfolios import COLUMNS

pytestmark = pytest.mark.long

DRAW = {"chain": 1, "draw": 123}


def by_row(fit, frame, part):
    """Each row's rate, straight from the trace."""
    draws = fit.trace["posterior"].to_dataset()
    rate = draws[f"base_{part}"]
    for factor in ("zone", "car"):
        dim, levels = f"{factor}_level", frame[factor].astype(str)
        effect = draws[f"{part}_by_{factor}"].reindex({dim: levels.unique()}, fill_value=0)
        rate = rate * np.exp(effect.sel({dim: levels.to_xarray()}, drop=True))
    return rate


@pytest.mark.parametrize("retention", [None, 2500])
@pytest.mark.parametrize("with_sizes", [False, True])
def test_the_compressed_portfolio_is_the_sum_of_its_rows(
    tariff, curve, frame, retention, with_sizes
):
    draws = tariff.trace["posterior"].to_dataset().isel(DRAW)
    claims = by_row(tariff, frame, "frequency").isel(DRAW) * frame["years"].to_xarray()
    mean = by_row(tariff, frame, "severity").isel(DRAW)
    size = laws.Gamma(draws["shape"], draws["shape"] / mean)
    if with_sizes:
        rates = (curve.law.rates * curve.law.mean()).isel(DRAW)
        size = laws.ExponentialMixture(curve.law.weights.isel(DRAW), rates / mean)
    size = size.limited(retention or np.inf)
    exact = risk.Aggregate(laws.NegativeBinomial(claims, draws["alpha"]), size).sum("index")

    portfolio = tariff.portfolio(sizes=curve if with_sizes else None, retention=retention)
    assert float(portfolio.claim_rate[DRAW]) == approx(float(claims.sum()))
    mixed = (size.sf(2400) * claims).sum() / claims.sum()
    assert float(portfolio.curve.sf(2400)[DRAW]) == approx(float(mixed), rel=1e-4)
    error = float(portfolio.total.ppf(0.995)[DRAW] / exact.ppf(0.995)) - 1
    assert abs(error) < 3 * portfolio.errors["total"] + 1e-6 < 1e-3
    if retention is None:
        assert float(portfolio.total.mean()[DRAW]) == approx(float(exact.mean()), rel=1e-12)
        assert float(portfolio.total.var()[DRAW]) == approx(float(exact.var()), rel=1e-12)


def test_the_predictive_total_against_simulated_years(tariff, frame):
    rng, draws = np.random.default_rng(0), tariff.trace["posterior"].to_dataset()
    alpha, shape = (draws[name].to_numpy()[..., None] for name in ("alpha", "shape"))
    expected = by_row(tariff, frame, "frequency").to_numpy() * frame["years"].to_numpy()
    mean = by_row(tariff, frame, "severity").to_numpy()
    years = [
        rng.gamma(rng.poisson(rng.gamma(alpha, expected / alpha)) * shape, mean / shape).sum(-1)
        for _ in range(20)
    ]
    total = tariff.portfolio().total.predictive()
    for q in (0.05, 0.5, 0.995):
        share = np.mean(np.array(years) <= float(total.ppf(q)))
        assert share == approx(q, abs=4 * np.sqrt(q * (1 - q) / np.size(years)))


@pytest.mark.parametrize("frequency", ["poisson", "negative_binomial"])
def test_claim_numbers_and_a_curve_for_a_tariff_without_amounts(frame, curve, frequency, quiet):
    model = models.Tariff(frame[:20], **COLUMNS | {"amount": None}, frequency=frequency)
    fit = almer.fit(model, seed=1, draws=500, progress=False)
    expected = by_row(fit, frame[:20], "frequency") * frame[:20]["years"].to_xarray()
    law = claim_numbers(rates_of(fit))
    if frequency == "poisson":
        exact = stats.poisson.cdf(law.ppf(0.9), expected.sum("index")).mean()
        assert law.probabilities[law.numbers <= law.ppf(0.9)].sum() == approx(exact, rel=1e-9)
    extra = (expected**2).sum("index") / fit.trace["posterior"].to_dataset().get("alpha", np.inf)
    variance = (expected.sum("index") + extra).mean() + expected.sum("index").var()
    assert law.std() ** 2 == approx(float(variance), rel=1e-7)
    assert law.ppf(0.995) < law.tvar(0.995) < law.ppf(0.9999)

    amounts = fit.portfolio(sizes=curve).total.mean()
    assert amounts.to_numpy() == approx((expected.sum("index") * curve.law.mean()).to_numpy())
    with pytest.raises(almer.InputError, match="needs a claims curve"):
        fit.portfolio()


def test_a_curve_of_another_length_is_refused(tariff, curve):
    shorter = almer.fit(curve.model, seed=1, draws=300, progress=False)
    with pytest.raises(almer.InputError, match="lengths 500 and 300"):
        tariff.portfolio(sizes=shorter)
