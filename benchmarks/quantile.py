"""The 99.5% quantile of each of 4,000 draws around Almer's curve, with 10,000 claims."""

import statistics
import sys
import time

import numpy as np
import xarray as xr
from scipy import optimize, special

from almer import laws, risk

LEVEL, POINTS, TARGET = 0.995, 2**16, 1000

rng = np.random.default_rng(0)
CLAIMS = 10_000 * rng.lognormal(0, 0.01, 4000)
WEIGHTS = rng.dirichlet(10_000 * np.array([0.75, 0.18, 0.05, 0.02]), 4000)
RATES = np.array([4, 1, 0.3, 0.05]) * rng.lognormal(0, 0.05, (4000, 4))


def ours():
    """From plain arrays to the answer, through the public API."""
    mu = xr.DataArray(CLAIMS.reshape(4, -1), dims=["chain", "draw"])
    weights, rates = (
        xr.DataArray(a.reshape(4, -1, 4), dims=["chain", "draw", "component"])
        for a in (WEIGHTS, RATES)
    )
    total = risk.Aggregate(laws.Poisson(mu), laws.ExponentialMixture(weights, rates))
    return total.ppf(LEVEL).to_numpy().ravel()


def fft(claims, weights, rates):
    """The usual route, done well: a mean-preserving lattice, real FFTs, and interpolation."""
    mean, sd = claims * weights @ (1 / rates), np.sqrt(2 * claims * weights @ rates**-2)
    step = (mean + 8 * sd) / POINTS
    x = step * np.arange(min(POINTS, int(35 / rates.min() / step)))  # No claim lies beyond.
    stop_loss = (weights / rates) @ np.exp(-np.outer(rates, x))
    mass = -np.diff(np.r_[1, -np.diff(stop_loss) / step, 0])
    cdf = np.fft.irfft(np.exp(claims * (np.fft.rfft(mass, POINTS) - 1))).cumsum()
    i = np.searchsorted(cdf, LEVEL)
    return step * (i + 0.5 - (cdf[i] - LEVEL) / (cdf[i] - cdf[i - 1]))


def erlang_series(claims, weights, rates, near):
    """An exact route: the total is a compound Poisson number of phases of the fastest rate."""
    z, fastest = np.exp(-2j * np.pi * np.fft.rfftfreq(2**17)), rates.max()
    phases = sum(
        w * z / (1 + (fastest / r - 1) * (1 - z)) for w, r in zip(weights, rates, strict=True)
    )
    mass, k = np.fft.irfft(np.exp(claims * (phases - 1)))[1:], np.arange(1, 2**17)
    return optimize.brentq(
        lambda x: mass @ special.gammaincc(k, fastest * x) - (1 - LEVEL), 0.99 * near, 1.01 * near
    )


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


ours()  # Loads the compiled kernels.
# The two are timed in turns, so that a machine whose speed drifts treats them alike.
our_times, their_time, theirs = [], 0.0, []
for part in np.split(np.arange(4000), 40):
    found, seconds = timed(ours)
    our_times.append(seconds)
    values, seconds = timed(lambda part=part: [fft(CLAIMS[i], WEIGHTS[i], RATES[i]) for i in part])
    their_time += seconds
    theirs += values

some = np.arange(0, 4000, 100)
exact = np.array([erlang_series(CLAIMS[i], WEIGHTS[i], RATES[i], theirs[i]) for i in some])
our_error, their_error = (np.abs(np.array(x)[some] / exact - 1).max() for x in (found, theirs))
our_time = statistics.median(our_times)
met = their_time / our_time >= TARGET and our_error <= 1e-8
print("\nThe 99.5% quantile of 4,000 draws")
print(f"  almer      {our_time * 1e3:9.1f} ms, relative error {our_error:.0e}")
print(f"  NumPy FFT  {their_time * 1e3:9.0f} ms, relative error {their_error:.0e}")
print(
    f"  ratio {their_time / our_time:,.0f}; target {TARGET:,} at 1e-8: {'met' if met else 'MISSED'}"
)
sys.exit(not met)
