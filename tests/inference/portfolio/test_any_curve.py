"""A tariff with any claims curve: its shape, its tail's share of the mean, caps and classes."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import almer
from almer import inference, laws, models
from almer.inference._fit import at_draws
from almer.inference._tariff_fit import rates_of

OPTIONS = {"seed": 1, "chains": 2, "draws": 150, "tune": 150, "progress": False}
COLUMNS = ["zone"], "years", "claims", "amount"
pytestmark = pytest.mark.filterwarnings("ignore::almer.ConvergenceWarning")


@pytest.fixture(scope="module")
def year():
    """A year of Pareto claims from which the ten largest are missing."""
    rng = np.random.default_rng(0)
    policies = pd.DataFrame({"id": range(8000), "zone": rng.choice(["a", "b"], 8000), "years": 1.0})
    paid = rng.permutation(stats.lomax(1.7, scale=700).ppf((np.arange(990) + 0.5) / 1000))
    claims = pd.DataFrame({"id": rng.integers(8000, size=990), "paid": paid})
    frame = almer.data.join_claims(policies, claims, "id", "paid")
    tariff = almer.fit(models.Tariff(frame, *COLUMNS), **OPTIONS)
    curve = almer.fit(models.ClaimSizes(paid, family="open_tail"), **OPTIONS)
    return policies, claims, tariff, curve


def simulated(tariff, law, rng, years=40_000):
    """Totals of the first draw, row by row, with a law that is scaled to each row's mean."""
    rates = rates_of(tariff)
    data, frequency, mean = rates.data, rates.of("frequency")[0], rates.of("severity")[0]
    totals = np.zeros(years)
    for cell, exposure in zip(data.cell, data.exposure, strict=True):
        factors = rng.gamma(rates.alpha[0], 1 / rates.alpha[0], years)
        owners = np.repeat(np.arange(years), rng.poisson(exposure * frequency[cell] * factors))
        totals += np.bincount(owners, law.rvs(len(owners), rng) * mean[cell] / law.mean(), years)
    return totals


@pytest.mark.parametrize(
    ("law", "peer"),
    [
        (laws.Weibull(0.5, 3), stats.weibull_min(0.5)),
        (laws.Gamma(0.3, 7), stats.gamma(0.3)),
        pytest.param(laws.LogNormal(2, 1.3), stats.lognorm(1.3), marks=pytest.mark.long),
    ],
)
def test_a_plain_law_is_a_shape_with_each_cells_mean(tariff, law, peer):
    class Peer:
        mean = peer.mean

        def rvs(self, count, rng):
            return peer.rvs(count, random_state=rng)

    one = at_draws(tariff, np.array([0]))
    total, years = (
        one.portfolio(sizes=law).total,
        simulated(one, Peer(), np.random.default_rng(0), 2500),
    )
    assert total.mean().item() == approx(one.portfolio().total.mean().item(), rel=1e-9)
    assert total.sf(np.quantile(years, [0.5, 0.9])).squeeze().to_numpy() == approx(
        [0.5, 0.1], abs=0.03
    )


def test_the_total_includes_the_tail_that_the_year_lacked(year):
    _, claims, tariff, curve = year
    portfolio, alone = tariff.portfolio(sizes=curve), tariff.portfolio()
    mean_claim = portfolio.total.mean() / portfolio.claim_rate
    # The curve's own mean, draw by draw, and with no second helping of doubt from the tariff.
    assert (mean_claim / curve.law.mean()).to_numpy() == approx(1, abs=0.03)
    assert float(portfolio.total.mean().mean()) > 1.02 * claims["paid"].sum()
    assert float(portfolio.total.mean().std()) > float(alone.total.mean().std())
    shares = portfolio.variance_shares()
    assert sum(shares.values()) == approx(1)
    assert min(shares["chance"], shares["parameters"]) > 0.05


def test_a_curve_of_other_claims_is_not_scaled_down_to_this_years_mean(year):
    _, claims, tariff, _ = year
    market = stats.lomax(1.7, scale=1).ppf((np.arange(20_000) + 0.5) / 20_000)
    curve = almer.fit(models.ClaimSizes(market, family="lomax"), **OPTIONS)
    portfolio = tariff.portfolio(sizes=curve)
    load = (portfolio.curve.mean() / claims["paid"].mean()).to_numpy()
    means = stats.lomax(1.7).rvs((4000, 990), random_state=0).mean(1)
    truth = np.quantile(stats.lomax(1.7).mean() / means, [0.1, 0.5, 0.9])
    assert np.quantile(load, [0.1, 0.5, 0.9]) == approx(truth, rel=0.04)


def test_the_curve_supplies_the_excess_over_a_cap(year):
    policies, claims, tariff, curve = year
    cut = almer.data.join_claims(
        policies, claims.clip(upper={"id": np.inf, "paid": 2000}), "id", "paid"
    )
    capped = almer.fit(models.Tariff(cut, *COLUMNS), **OPTIONS)
    split, whole = (
        capped.portfolio(sizes=curve, cap=2000).total,
        tariff.portfolio(sizes=curve).total,
    )
    assert float(split.mean().mean()) == approx(float(whole.mean().mean()), rel=0.02)
    load = split.mean() / capped.portfolio().total.mean()
    assert float(load.std()) > 0.05
    with pytest.raises(almer.InputError, match="claims curve for the excess"):
        capped.portfolio(cap=2000)


def test_a_largest_claim_and_a_flat_rate_stay_amounts_of_money(tariff):
    paid = np.r_[stats.lognorm(1.2, scale=500).ppf((np.arange(700) + 0.5) / 700), np.full(300, 800)]
    model = models.ClaimSizes(paid, family="open_tail", largest=50_000)
    curve = almer.fit(model, **OPTIONS)
    law = at_draws(tariff, np.arange(3)).portfolio(sizes=at_draws(curve, np.arange(3))).curve
    assert (law.ppf(1) == 50_000).all()
    steps = -np.diff(law.sf(np.geomspace(200, 5000, 3000)).to_numpy())
    assert steps.max(-1) == approx(0.3, abs=0.05)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_the_classes_feed_the_total_within_their_limits(year):
    policies, claims, _, curve = year
    classes = inference.excess_analysis(
        policies, claims, ["zone"], "years", key="id", size="paid", limits=[1000, 4000], **OPTIONS
    )
    portfolio = classes.portfolio(sizes=curve)
    numbers = [own.portfolio().claim_rate.to_numpy() for own in classes.fits.values()]
    for limit, above in {1000: numbers[1] + numbers[2], 4000: numbers[2]}.items():
        assert (portfolio.claim_rate * portfolio.curve.sf(limit)).to_numpy() == approx(above)
    ours, theirs = (
        (law.sf(50_000) / law.sf(4000)).to_numpy() for law in (portfolio.curve, curve.law)
    )
    assert ours == approx(theirs)
    assert float(portfolio.total.mean().mean()) == approx(
        990 * float(curve.law.mean().mean()), rel=0.04
    )
    grown = classes.portfolio(sizes=curve, prognosis={"severity_trend": 0.1}).total.mean()
    assert (grown / portfolio.total.mean()).to_numpy() == approx(1.1)


def test_next_years_rows_may_be_others(tariff, frame):
    rows = frame[frame["zone"] != 2].assign(years=lambda own: 2 * own["years"])
    portfolio, expected = tariff.portfolio(frame=rows), tariff.predict(rows).sum()
    assert float(portfolio.claim_rate.mean()) == approx(expected["claims"])
    assert float(portfolio.total.mean().mean()) == approx(expected["amount"])
    same, again = tariff.portfolio().total, tariff.portfolio(frame=frame).total
    assert again.var().to_numpy() == approx(same.var().to_numpy())


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        (laws.Lomax(0.9, 1), "positive and finite"),
        (laws.Gamma([1, 2], 1), "varies by"),
        (3, "a law"),
    ],
)
def test_a_curve_that_cannot_serve(tariff, sizes, message):
    with pytest.raises(almer.InputError, match=message):
        tariff.portfolio(sizes=sizes)
