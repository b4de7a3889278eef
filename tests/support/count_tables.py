"""Tables of claim numbers on which a mixture is hard to sample."""

import numpy as np

from almer import data

BELGIAN = [144_936, 16_539, 1556, 162, 17, 2]


def hard_tables(seed):
    rng, table = np.random.default_rng(seed), data.published("almer_motor")
    return {
        "Almer": (table["claims"], table["policies"]),
        "Belgian": (range(6), BELGIAN),
        "extreme policies": (np.r_[rng.poisson(0.1, 20_000), rng.integers(10, 50, 5)], None),
        "plain Poisson": (rng.poisson(0.14, 50_000), None),
    }
