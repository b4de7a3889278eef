"""Burr's moments and layers against mpmath, from near Pareto's law to near Weibull's."""

import mpmath as mp
import numpy as np
import pytest
from pytest import approx

from almer import laws, risk
from tests.support.oracles import log_uniform


def band(order, low, high, alpha, gamma):
    def part(log):
        x = low + mp.exp(log)
        return order * mp.exp(order * log) * (1 + x**gamma) ** -alpha

    top = mp.log(high - low)
    knees = np.log([x - low for x in np.exp(np.arange(-8, 9, 2) / gamma) if x > low])
    edges = sorted({*knees, *(np.log(low or 1) + np.array([-30, -8, -3, 0, 3, 10, 100, 1000]))})
    return float(mp.quad(part, [-mp.inf, *(edge for edge in edges if edge < top), top]))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.long
def test_limited_moments_and_layers(seed):
    rng = np.random.default_rng(seed)
    gamma, index, low = (log_uniform(rng, *ends) for ends in ((0.3, 300), (0.5, 12), (0.01, 100)))
    law = laws.Burr(index / gamma, gamma, 7)
    for order in (1, 2, 3):
        for start, end in ((0, low), (0, np.inf), (low, 3 * low), (low, np.inf)):
            own = law.layer(7 * start, 7 * (end - start)) if start else law.limited(7 * end)
            endless = end == np.inf and index <= order
            expected = np.inf if endless else band(order, start, end, index / gamma, gamma)
            assert float(own.moment(order)) == approx(7**order * expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("alpha", [0.8, 2.5])
def test_totals_and_ruin_are_those_of_lomax_claims_at_a_gamma_of_one(alpha):
    found = [
        [
            float(risk.Aggregate(laws.Poisson(50), size).ppf(0.995)),
            float(risk.Aggregate(laws.Poisson(50), size).stop_loss(900)),
            float(risk.Surplus(size, premium=30).ruin(100, 10)),
        ]
        for size in (laws.Burr(alpha, 1, 10), laws.Lomax(alpha, 10))
    ]
    assert found[0] == approx(found[1], rel=1e-5)
