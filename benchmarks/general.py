"""The route for any claims curve, and the memory that very many draws take."""

import resource
import sys
import time

import numpy as np
import xarray as xr

from almer import laws, risk

MOST_MEMORY = 1e9
CURVE = laws.ExponentialMixture([0.75, 0.18, 0.05, 0.02], [4, 1, 0.3, 0.05])
rng = np.random.default_rng(0)


def draws(mean, spread, count):
    return xr.DataArray(rng.normal(mean, spread, (4, count // 4)), dims=["chain", "draw"])


def show(name, size, count):
    total, start = risk.Aggregate(laws.Poisson(draws(1000, 30, count)), size), time.perf_counter()
    error = total.ppf(0.999).attrs["relative_error"]
    seconds = time.perf_counter() - start
    print(f"  {count:,} draws, {name}: {seconds:.1f} s, estimated error {error:.0e}")


print("\nThe 99.9% quantile of 1,000 claims, for other curves and for many draws")
show("four amounts", laws.Discrete([2, 5, 10, 20], [0.3, 0.2, 0.3, 0.2]), 4000)
show("lognormal", laws.LogNormal(0, draws(2, 0.045, 100_000)), 100_000)
show("Almer's curve", CURVE, 1_000_000)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
    1 if sys.platform == "darwin" else 1024
)
print(
    f"  peak memory {peak / 1e9:.2f} GB; target 1 GB: {'met' if peak < MOST_MEMORY else 'MISSED'}"
)
sys.exit(peak >= MOST_MEMORY)
