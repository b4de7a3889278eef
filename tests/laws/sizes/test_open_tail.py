"""The endless mixture of gammas, and a law on several scales, against the same laws written out."""

import numpy as np
import pytest
from pytest import approx

from almer import laws
from almer.laws._plain import plain
from almer.laws._sizes.open_tail import OpenTail
from almer.laws._sizes.scale_mixture import ScaleMixture
from almer.laws._sizes.waves import Waves

X = np.geomspace(1e-3, 1e9, 25)


def pair(seed):
    """A random law, and its first terms as an ordinary mixture."""
    rng = np.random.default_rng(seed)
    shape, alpha = [4, 16, 64][seed % 3], rng.uniform(1.3, 3.5)
    weights, ratio = rng.dirichlet(np.ones(6)), np.exp(1.2 / shape**0.5)
    later = np.arange(round(110 / np.log(ratio)))
    every = np.r_[weights[:-1], weights[-1] * (1 - ratio**-alpha) * ratio ** (-alpha * later)]
    written = laws.GammaMixture(every, shape, shape / (0.7 * ratio ** np.arange(len(every))))
    return OpenTail(weights, 0.7, ratio, shape, alpha), written


@pytest.mark.parametrize("seed", [0, 1, 3, pytest.param(2, marks=pytest.mark.long)])
def test_probabilities_and_moments(seed):
    law, written = pair(seed)
    for method in ("sf", "cdf", "logpdf"):
        ours, theirs = (getattr(own, method)(X).to_numpy() for own in (law, written))
        assert ours == approx(theirs, rel=1e-10, abs=1e-300)
    assert float(law.mean()) == approx(float(written.mean()), rel=1e-10)
    assert np.isinf(law.var()) == (law.alpha <= 2)
    for order in (1, 2, 3):
        ours, theirs = (own.limited(X).moment(order).to_numpy() for own in (law, written))
        assert ours == approx(theirs, rel=1e-10)
    ours, theirs = (float(own.layer(3, 40).moment(2)) for own in (law, written))
    assert ours == approx(theirs, rel=1e-9)
    kept = float(written.limited(50).mean())
    assert float(law.layer(50).mean()) == approx(float(written.mean()) - kept, rel=1e-6)


def test_the_tail_is_a_power_law_to_the_end_of_the_floats():
    law = OpenTail([0.5, 0.5], 1, 2, 4, 1.5)
    assert float(law.sf(2.0**600) / law.sf(2.0**100)) == approx(2.0**-750, rel=1e-9)
    assert float(law.sf(law.isf(1e-200))) == approx(1e-200, rel=1e-9)


def transform(law, limit):
    waves = Waves(*np.array([[0.02], [0.11], [limit], [2000.0]]), 40)
    return plain(law).transform(waves, *plain(law).flat())[0]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("limit", [0.5, 30, np.inf])
def test_the_transform_in_closed_form_is_that_by_quadrature(seed, limit):
    law, written = pair(seed)
    assert transform(law, limit) == approx(transform(written, limit), abs=1e-9)


def test_the_transform_by_quadrature_and_that_of_atoms():
    s = 0.02 + 0.11j * np.arange(40)
    assert transform(laws.Gamma(0.4, 2), np.inf) == approx((1 + s / 2) ** -0.4 - 1, abs=1e-11)
    atoms = laws.Discrete([1e-6, 3, 50], [0.5, 0.3, 0.2]).scaled(2)
    exact = np.expm1(-np.outer(s, [2e-6, 6, 70])) @ [0.5, 0.3, 0.2]
    assert transform(atoms, 70) == approx(exact, rel=1e-12)


@pytest.mark.parametrize(
    "size", [pair(0)[0], laws.Weibull(0.6, 2), laws.Discrete([1, 7], [0.4, 0.6])]
)
def test_a_law_on_several_scales(size):
    weights, factors = [0.2, 0.5, 0.3], [0.3, 1.1, 4.7]
    law = ScaleMixture(size, weights, factors)
    written = laws.SizeMixture(weights, [size.scaled(factor) for factor in factors])
    asks = [
        lambda own: own.sf([0.2, 2.1, 30]),
        lambda own: own.pdf([0.2, 2, 30]),
        lambda own: own.ppf([0.1, 0.6, 0.999]),
        lambda own: own.mean(),
        lambda own: own.layer(2, 9).moment(2),
    ]
    for ask in asks:
        assert ask(law).to_numpy() == approx(ask(written).to_numpy(), rel=1e-10)
    assert transform(law, 20) == approx(transform(written, 20), abs=1e-12)
    drawn = law.rvs(20_000, random_state=0)
    assert float((drawn > 2.5).mean()) == approx(float(written.sf(2.5)), abs=0.012)
