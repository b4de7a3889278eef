"""The transform, and the routes that invert it, against mpmath and against each other."""

import mpmath as mp
import numpy as np
import pytest
from pytest import approx

from almer import laws, risk
from almer.risk._aggregate.kernels import atoms, tails, transform
from tests.support.oracles import log_uniform

# The kernels are plain Python functions too, which saves compiling each one for a test.


def record(count, size):
    return risk.Aggregate(count, size)._compound._records()[0]


@pytest.mark.parametrize("shape", [0.05, 0.7, 1, 2, 3.3, 25, 400])
@pytest.mark.parametrize("limit", [1e-3, 0.3, 1, 4, 60])
def test_the_transform_of_a_limited_gamma(shape, limit):
    rng = np.random.default_rng(0)
    limit *= shape
    p = record(laws.Poisson(1), laws.Gamma(shape, 1).limited(limit))
    for _ in range(25):
        s = complex(rng.uniform(-20, 20), log_uniform(rng, 1e-3, 1e4)) / limit
        with mp.workdps(40):
            z = (1 - mp.mpc(s)) * limit
            below = mp.mpf(limit) ** shape / mp.gamma(shape + 1) * mp.hyp1f1(shape, shape + 1, -z)
            beyond = mp.gammainc(shape, limit, regularized=True) * mp.exp(mp.mpc(s) * limit)
        found = transform.cgf(p, s)
        assert found == approx(complex(below + beyond - 1), rel=1e-10, abs=1e-12)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.long
def test_the_split_and_the_straight_contour_agree(seed):
    rng = np.random.default_rng(seed)
    size = laws.GammaMixture([0.6, 0.4], log_uniform(rng, 0.5, 40, 2), log_uniform(rng, 0.1, 10, 2))
    limit = float(size.isf(rng.uniform(0.05, 0.7)))
    p = record(laws.NegativeBinomial(rng.uniform(1, 4), rng.uniform(2, 20)), size.limited(limit))
    x = limit * (int(p[transform.MEAN] / limit) + 1.5)
    c, height = tails._saddlepoint(p, x, 1, 1.0)
    smooth = tails._straight(p, x, 1, c, height, 0.0, 1e-7)[0] * np.exp(height)
    expected = smooth + atoms.atoms(p, x, atoms.SF)[0]
    for side in (-1.0, 1.0):
        value, error, _ = tails._by_split(p, x, atoms.SF, side, 0.0, 1e-9)
        assert value == approx(expected, rel=1e-6)
        assert error < 1e-6 * value
