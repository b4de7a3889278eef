"""The 99.5% quantile of each of 4,000 draws, with 1,000 claims, for curves without gamma terms."""

import statistics
import sys
import time

import numpy as np
import xarray as xr
from lattice import quantile_by_fft

import almer
from almer import laws, models, risk

LEVEL, TIMED = 0.995, 200
rng = np.random.default_rng(0)


def draws(mean, spread):
    return xr.DataArray(rng.normal(mean, spread, (4, 1000)), dims=["chain", "draw"])


def fitted(amounts):
    return almer.fit(models.ClaimSizes(amounts, family="open_tail"), seed=1, progress=False).law


def timed(work, *arguments):
    start = time.perf_counter()
    return work(*arguments), time.perf_counter() - start


def ours(size):
    return risk.Aggregate(laws.Poisson(CLAIMS), size).ppf(LEVEL).to_numpy().ravel()


def peer(near):
    """The FFT loop, on a Lomax claim, whose limited mean is the cheapest of any heavy tail."""
    return quantile_by_fft(lambda x: (1 - (1 + x) ** -0.8) / 0.8, 1000, LEVEL, near)


CLAIMS, SAMPLE = draws(1000, 30), rng.lognormal(7, 1.5, 1000)
BODY = laws.LogNormal(draws(0, 0.04), 1)
CASES = {
    "open tail": (fitted(SAMPLE), 100),
    "open tail with a spike": (fitted(np.r_[SAMPLE[:700], np.full(300, 1150)]), 100),
    "spliced": (laws.Spliced(BODY, 4, draws(0.1, 0.01), laws.Lomax(draws(1.8, 0.1), 4)), 20),
    "Weibull": (laws.Weibull(draws(0.5, 0.01), 1), 20),
    "Burr": (laws.Burr(draws(1, 0.05), draws(1.8, 0.05), 1), 20),
    "a layer of a lognormal": (laws.LogNormal(draws(0, 0.05), draws(1.8, 0.04)).layer(5, 100), 20),
}

print(f"\nThe 99.5% quantile of 4,000 draws; the FFT is timed on {3 * TIMED} of them")
met = True
for name, (size, target) in CASES.items():
    ours(size)  # Compile first.
    our_times, their_times = [], []
    for _ in range(3):
        our_times.append(timed(ours, size)[1])
        their_times.append(timed(lambda: [peer(2500) for _ in range(TIMED)])[1] * 4000 / TIMED)
    total = risk.Aggregate(laws.Poisson(CLAIMS), size)
    mixed, mixed_time = timed(total.predictive().ppf, LEVEL)
    our_time, their_time = statistics.median(our_times), statistics.median(their_times)
    met &= their_time / our_time >= target and mixed.attrs["relative_error"] <= 1e-5
    print(
        f"  {name}: almer {our_time:.2f} s, NumPy FFT {their_time:.1f} s, ratio "
        f"{their_time / our_time:.0f} for a target of {target}; predictive {mixed_time:.2f} s"
    )
print(f"  targets: {'met' if met else 'MISSED'}")
sys.exit(not met)
