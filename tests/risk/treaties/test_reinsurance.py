import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import almer
from almer import laws, risk
from tests.support.oracles import ALMER, compound_gamma, over_draws

EXPONENTIAL = laws.Gamma(1, 0.5)
TOTAL = risk.Aggregate(laws.Poisson(12), EXPONENTIAL)


def test_an_unlimited_layer_of_exponential_claims_thins_them():
    cover = risk.excess_of_loss(TOTAL, 3)
    x = float(cover.ceded.isf(1e-6))
    assert compound_gamma(12 * np.exp(-1.5), None, 1, 0.5, x)[1] == approx(1e-6, rel=1e-5)
    assert float(cover.ceded.cdf(0)) == approx(np.exp(-12 * np.exp(-1.5)))
    assert float(cover.ceded.mean() + cover.net.mean()) == approx(24)


def test_a_limited_layer_beside_the_claims_themselves():
    curve, rng = laws.ExponentialMixture(**ALMER), np.random.default_rng(0)
    cover = risk.excess_of_loss(risk.Aggregate(laws.Poisson(15), curve), 4, 10)
    year = np.repeat(np.arange(100_000), rng.poisson(15, 100_000))
    claims = curve.rvs(len(year), rng).to_numpy()
    paid = np.clip(claims - 4, 0, 10)
    for total, amounts in ((cover.ceded, paid), (cover.net, claims - paid)):
        sums, x = np.bincount(year, amounts), float(total.ppf(0.97))
        share = float(total.sf(x))
        assert (sums > x).mean() == approx(share, abs=4 * np.sqrt(share / 1e5))
    assert float(cover.ceded.ppf(0.85)) == 10  # One claim has gone right through the layer.


def test_a_quota_share_scales_every_figure():
    cover = risk.quota_share(risk.Aggregate(laws.Poisson(12), EXPONENTIAL.limited(5)), [0, 0.3])
    gross = float(cover.gross.tvar(0.99))
    assert cover.ceded.tvar(0.99).to_numpy() == approx([0, 0.3 * gross], rel=1e-5)
    assert cover.net.tvar(0.99).to_numpy() == approx([gross, 0.7 * gross], rel=1e-5)


def test_an_event_counts_as_one_loss():
    # A geometric number of exponential claims is again exponential.
    clustered = risk.Aggregate(laws.Clustered(laws.Poisson(9), laws.Geometric(0.4)), EXPONENTIAL)
    by_event = risk.excess_of_loss(clustered, 6, 8, per="event")
    single = risk.excess_of_loss(risk.Aggregate(laws.Poisson(9), laws.Gamma(1, 0.2)), 6, 8)
    for found, expected in zip(by_event[1:], single[1:], strict=True):
        assert float(found.sf(21)) == approx(float(expected.sf(21)), rel=1e-5)
        assert float(found.std()) == approx(float(expected.std()), rel=1e-5)
    assert risk.excess_of_loss(clustered, 6, 8).ceded.mean() < by_event.ceded.mean() / 3


def test_events_of_fixed_amounts():
    count = laws.Clustered(laws.Poisson(3), laws.Geometric(0.6))
    cover = risk.excess_of_loss(risk.Aggregate(count, laws.Discrete([5], [1])), 5, 5, per="event")
    assert float(cover.ceded.cdf(10)) == approx(stats.poisson(1.2).cdf(2), rel=1e-7)


@pytest.mark.parametrize("limit", [10, np.inf])
@pytest.mark.long
def test_a_stop_loss_cover_against_quadrature(limit):
    cover = risk.stop_loss_cover(TOTAL, 30, limit)

    def sf(x):
        return compound_gamma(12, None, 1, 0.5, x)[1]

    def moment(order, share):
        def slope(x):
            return (share(x + 1e-6) ** order - share(x - 1e-6) ** order) / 2e-6 * sf(x)

        parts = ((0, 4), (4, 30), (30, 34), (34, 40), (40, 300))
        return sum(integrate.fixed_quad(np.vectorize(slope), *ends, n=60)[0] for ends in parts)

    def ceded(x):
        return min(max(x - 30, 0), limit)

    for total, share in ((cover.ceded, ceded), (cover.net, lambda x: x - ceded(x))):
        first, second = moment(1, share), moment(2, share)
        assert (float(total.mean()), float(total.var())) == approx((first, second - first**2), 1e-6)
        assert float(total.stop_loss(4)) == approx(moment(1, lambda x, g=share: max(g(x) - 4, 0)))
        assert float(total.ppf(0.99)) == approx(share(float(TOTAL.ppf(0.99))))
    assert float(cover.ceded.sf(4)) == approx(sf(34))


def test_a_stop_loss_cover_on_draws_and_on_claims_without_a_mean():
    total = risk.Aggregate(laws.Poisson(over_draws([[10, 16]])), EXPONENTIAL)
    ceded = risk.stop_loss_cover(total, [20, 30], 25).ceded.predictive()
    assert ceded.ppf(0.9).to_numpy() == approx(float(total.predictive().ppf(0.9)) - np.r_[20, 30])
    cover = risk.stop_loss_cover(risk.Aggregate(laws.Binomial(1, 1), laws.Lomax(0.5, 1)), 3, 5)
    assert float(cover.ceded.mean()) == approx(2 * (3 - 2), rel=1e-5)
    assert float(cover.ceded.stop_loss(0)) == approx(2, rel=1e-5)
    assert float(cover.net.mean()) == np.inf


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: risk.quota_share(TOTAL, 1.2), "share must be between 0 and 1"),
        (lambda: risk.quota_share(TOTAL.predictive(), 0.2), "must be a risk.Aggregate"),
        (lambda: risk.excess_of_loss(TOTAL, np.nan), "retention must be finite"),
        (lambda: risk.excess_of_loss(TOTAL, 1, per="event"), "a laws.Clustered"),
        (lambda: risk.excess_of_loss(TOTAL, 1, per="year"), "'claim' or 'event'"),
        (lambda: risk.stop_loss_cover(TOTAL, over_draws([[1, 2]])), "One treaty"),
        (
            lambda: risk.excess_of_loss(
                risk.Aggregate(
                    laws.Clustered(laws.Poisson(1), laws.Geometric(0.5)), EXPONENTIAL.limited(3)
                ),
                5,
                per="event",
            ),
            "Apply it to the gross claims",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(almer.InputError, match=message):
        call()
