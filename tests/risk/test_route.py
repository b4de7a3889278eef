"""Each result says which numerical route gave it."""

import pytest

from almer import laws, risk

COUNT, GAMMA, WHOLE = laws.Poisson(20), laws.Gamma(2, 1), laws.Discrete([1, 2], [0.5, 0.5])


def surplus(size, **price):
    return risk.Surplus(size, **price or {"loading": 0.2})


@pytest.mark.parametrize(
    ("ask", "route"),
    [
        (lambda: risk.Aggregate(COUNT, GAMMA).ppf(0.99), "gamma terms"),
        (lambda: risk.Aggregate(COUNT, GAMMA).predictive().tvar(0.99), "gamma terms"),
        (lambda: risk.Aggregate(COUNT, laws.LogNormal(0, 1)).sf(50), "stand-in gamma terms"),
        (lambda: risk.Aggregate(COUNT, laws.Weibull(2, 1)).sf(30), "damped series"),
        (lambda: risk.Aggregate(COUNT, laws.Weibull(2, 1)).sf(90), "general inversion"),
        (lambda: risk.Aggregate(COUNT, GAMMA).pdf(30), "general inversion"),
        (lambda: risk.stop_loss_cover(risk.Aggregate(COUNT, GAMMA), 50).net.sf(45), "gamma terms"),
        (lambda: surplus(laws.Gamma(1, 1)).ruin(5), "closed form"),
        (lambda: surplus(laws.Gamma(1, 1)).reserve(0.01), "closed form"),
        (lambda: surplus(GAMMA).ruin(5, 10), "series"),
        (lambda: surplus(GAMMA).required_loading(20, 0.01), "series"),
        (lambda: surplus(GAMMA).time_of_ruin(5).cdf(3), "series"),
        (lambda: surplus(WHOLE).ruin(5, 3), "lattice"),
        (lambda: surplus(GAMMA, premium=0).ruin(5, 3), "gamma terms"),
    ],
)
def test_the_route_is_named(ask, route):
    assert ask().attrs["route"] == route


def test_every_route_that_had_a_part_is_named():
    found = surplus(laws.Gamma(1, 1)).ruin(5, [10, float("inf")])
    assert found.attrs["route"] == "closed form, series"
