"""The damped series, against the general inversion and the gamma terms, which share none of it."""

import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy import stats

from almer import laws, risk
from almer.laws._sizes.open_tail import OpenTail
from almer.risk._aggregate.aggregate import plan_of
from almer.risk._aggregate.general import GeneralSum
from almer.risk._aggregate.total import derived_total

HEAVY = OpenTail([0.3, 0.4, 0.2, 0.1], 0.5, 1.82, 4, 1.5)
SIZES = {
    "open tail": HEAVY,
    "limited": HEAVY.limited(40),
    "with a spike": laws.SizeMixture([0.6, 0.4], [HEAVY, laws.Discrete([1.2], [1])]),
    "above a threshold": HEAVY.above(0.7),
    "above it, and limited": HEAVY.above(0.7).limited(40),
    "Weibull": laws.Weibull(0.5, 1),
    "Burr": laws.Burr(0.9, 2, 3),
    "spliced": laws.Spliced(laws.LogNormal(0, 1), 4, 0.1, laws.Lomax(1.6, 5)),
    "layer": laws.LogNormal(0, 1.5).layer(1, 30),
}
COUNTS = [laws.Poisson(150), laws.NegativeBinomial(2000, 40), laws.Poisson(200_000)]


def general(total, lines=()):
    return derived_total(GeneralSum(plan_of(total), lines), "general")


@pytest.mark.parametrize("name", SIZES)
@pytest.mark.parametrize("count", COUNTS, ids=repr)
def test_against_the_general_inversion(name, count):
    total = risk.Aggregate(count, SIZES[name])
    levels, peer = np.array([0.02, 0.5, 0.995]), general(total)
    x = total.ppf(levels)
    assert "damped series" in x.attrs["route"]
    assert x.to_numpy() == approx(peer.ppf(levels).to_numpy(), rel=3e-7)
    for method in ("sf", "cdf", "stop_loss"):
        ours, theirs = (getattr(own, method)(x).to_numpy() for own in (total, peer))
        assert ours == approx(theirs, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_against_gamma_terms(seed):
    """Taking the claims above 0 changes nothing but the route."""
    rng = np.random.default_rng(seed)
    size = laws.GammaMixture(rng.dirichlet([1, 1, 1]), rng.uniform(0.5, 8, 3), [5, 0.5, 0.02])
    claims = xr.DataArray(
        10 ** rng.uniform(0, 4) * rng.uniform(1, 1.3, (2, 3)), dims=["chain", "draw"]
    )
    count = laws.NegativeBinomial(claims, 10 ** rng.uniform(0.5, 3))
    ours, theirs = (risk.Aggregate(count, own) for own in (size.above(0), size))
    for ask in (lambda t: t.ppf([0.6, 0.99]), lambda t: t.predictive().tvar([0.5, 0.999])):
        assert ask(ours).to_numpy() == approx(ask(theirs).to_numpy(), rel=3e-7)


def test_few_claims_with_a_spike_take_the_series_far_above_their_atoms():
    total = risk.Aggregate(laws.Poisson(12), SIZES["with a spike"])
    far, near = total.sf(200.3), total.sf(6.1)
    assert (far.attrs["route"], near.attrs["route"]) == ("damped series", "general inversion")
    assert float(far) == approx(float(general(total).sf(200.3)), rel=1e-6)


def test_lines_are_added_up():
    claims = xr.DataArray([300.0, 20.0], dims="line")
    size = HEAVY.scaled(xr.DataArray([1.0, 9.0], dims="line"))
    total = risk.Aggregate(laws.NegativeBinomial(claims, 25), size).sum("line")
    assert total.ppf(0.99).attrs["route"] == "damped series"
    assert float(total.ppf(0.99)) == approx(float(general(total, ["line"]).ppf(0.99)), rel=3e-7)


@pytest.mark.parametrize(
    "size",
    [
        laws.Weibull(300, 1),
        laws.SizeMixture([0.9, 0.1], [laws.Discrete([1], [1]), laws.Weibull(1, 1e-3)]),
    ],
)
def test_a_total_that_is_nearly_a_lattice_keeps_its_steps(size):
    total, x = risk.Aggregate(laws.Poisson(400), size), np.array([420.1, 420.4, 420.7])
    assert total.sf(x).to_numpy() == approx(general(total).sf(x).to_numpy(), rel=1e-6)


def test_a_premium_without_a_mean_is_infinite():
    total = risk.Aggregate(laws.Poisson(500), laws.Burr(0.4, 2, 1))
    assert float(total.stop_loss(total.ppf(0.9))) == np.inf


@pytest.mark.parametrize("claims", [300, 5000, 200_000])
def test_a_lattice_keeps_its_steps_however_many_claims_there_are(claims):
    total = risk.Aggregate(laws.Poisson(claims), laws.Discrete([2], [1]))
    assert float(total.cdf(2 * claims)) == approx(stats.poisson(claims).cdf(claims), rel=1e-8)


@pytest.mark.parametrize(
    "count",
    [
        laws.Clustered(laws.Poisson(3000), laws.Logarithmic(0.4)),
        laws.Clustered(laws.NegativeBinomial(80, 9), laws.Poisson(1e-3).truncated()),
        laws.Clustered(laws.Poisson(500), laws.DiscretePareto(2.7)),
        laws.Clustered(laws.Poisson(12), laws.Binomial(400, 1)),
        laws.PoissonInverseGaussian(300, 4),
        laws.Binomial(50, 0.9),
    ],
    ids=repr,
)
@pytest.mark.parametrize("size", [HEAVY, HEAVY.limited(3)], ids=["whole", "limited"])
def test_other_counts_against_the_general_inversion(count, size):
    total, levels = risk.Aggregate(count, size), np.array([0.02, 0.5, 0.995])
    x, peer = total.ppf(levels), general(total)
    assert "damped series" in x.attrs["route"]
    assert x.to_numpy() == approx(peer.ppf(levels).to_numpy(), rel=3e-7)
    assert total.stop_loss(x).to_numpy() == approx(peer.stop_loss(x).to_numpy(), rel=1e-6)


def test_two_bunches_in_step_keep_their_ripples():
    """Gamma terms are exact, and taking the claims above 0 changes only the route."""
    size, x = laws.GammaMixture([0.5, 0.5], [4e4, 4e4], [4e4, 2e4]), [600.1, 600.4, 600.7]
    ours, exact = (risk.Aggregate(laws.Poisson(400), own).sf(x) for own in (size.above(0), size))
    assert ours.to_numpy() == approx(exact.to_numpy(), rel=1e-6)
