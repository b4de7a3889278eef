"""The 99.9% quantile of each of 4,000 draws of a heavy-tailed curve, with 1,000 claims."""

import statistics
import sys
import time

import numpy as np
import xarray as xr
from lattice import quantile_by_fft
from scipy import special

from almer import laws, risk

LEVEL, RETENTION, TARGET = 0.999, 200, 20

rng = np.random.default_rng(0)
CLAIMS = rng.normal(1000, 30, 4000)
LOGNORMAL = rng.normal(0, 0.06, 4000), rng.normal(2, 0.045, 4000)
LOMAX = rng.normal(1.8, 0.08, 4000), rng.normal(1, 0.06, 4000)


def lognormal_mean(x, mu, sigma):
    """E[min(X, x)]."""
    z = (np.log(x + 1e-300) - mu) / sigma
    return np.exp(mu + sigma**2 / 2) * special.ndtr(z - sigma) + x * special.ndtr(-z)


def lomax_mean(x, alpha, scale):
    return scale * (1 - (1 + x / scale) ** (1 - alpha)) / (alpha - 1)


# Each case's law, parameters and limited mean.
CASES = {
    "lognormal": (laws.LogNormal, LOGNORMAL, lognormal_mean),
    "Lomax": (laws.Lomax, LOMAX, lomax_mean),
    f"lognormal limited to {RETENTION}": (
        lambda *p: laws.LogNormal(*p).limited(RETENTION),
        LOGNORMAL,
        lambda x, *p: np.pad(
            lognormal_mean(x[x < RETENTION], *p),
            (0, (x >= RETENTION).sum()),
            constant_values=lognormal_mean(RETENTION, *p),
        ),
    ),
}


def ours(law, parameters):
    mu, *draws = (
        xr.DataArray(a.reshape(4, -1), dims=["chain", "draw"]) for a in (CLAIMS, *parameters)
    )
    return risk.Aggregate(laws.Poisson(mu), law(*draws)).ppf(LEVEL).to_numpy().ravel()


def fft(limited_mean, parameters, i, near, points=2**16):
    own = [p[i] for p in parameters]
    return quantile_by_fft(lambda x: limited_mean(x, *own), CLAIMS[i], LEVEL, near, points)


def timed(work, *arguments):
    start = time.perf_counter()
    return work(*arguments), time.perf_counter() - start


print("\nThe 99.9% quantile of 4,000 heavy-tailed draws; the FFT is timed on 1,000 of them")
ratios = {}
for name, (law, parameters, limited_mean) in CASES.items():
    found, our_times, their_time, theirs = ours(law, parameters), [], 0.0, []
    for part in np.split(np.arange(1000), 5):
        our_times.append(timed(ours, law, parameters)[1])
        for i in part:
            value, seconds = timed(fft, limited_mean, parameters, i, found[i])
            their_time += 4 * seconds
            theirs.append(value)
    finer = np.array([fft(limited_mean, parameters, i, found[i], 2**20) for i in range(8)])
    errors = [np.abs(values[:8] / finer - 1).max() for values in (found, np.array(theirs))]
    our_time = statistics.median(our_times)
    ratios[name] = their_time / our_time * (errors[0] <= 1e-5)
    print(
        f"  {name}: almer {our_time:.2f} s, NumPy FFT {their_time:.1f} s, ratio {ratios[name]:.0f}"
    )
    print(f"    differences from a lattice 16 times as fine: {errors[0]:.0e} and {errors[1]:.0e}")
met = ratios["lognormal"] >= TARGET
print(f"  target {TARGET} at 1e-5 for the lognormal: {'met' if met else 'MISSED'}")
sys.exit(not met)
