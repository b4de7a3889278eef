"""The time that each family of claims curves takes on 25,000 claims."""

import sys
import time
import warnings

import numpy as np

import almer
from almer import models

TARGET, CLAIMS = 15, 25_000
FAMILIES = "open_tail exponential_mixture gamma_mixture gamma lognormal weibull lomax burr spliced"
rng = np.random.default_rng(0)
pool = rng.lognormal(7, 1.2, 3 * CLAIMS)
CASES = {
    "plain": (pool[:CLAIMS], None),
    "threshold": (pool[pool > 1400][:CLAIMS], 1400),
    "spike": (np.where(np.arange(CLAIMS) < 0.4 * CLAIMS, 1150, pool[:CLAIMS]), None),
}


def seconds(family, amounts, threshold, **options):
    start = time.perf_counter()
    fit = almer.fit(
        models.ClaimSizes(amounts, threshold, family), seed=1, progress=False, **options
    )
    return time.perf_counter() - start, fit.converged


warnings.simplefilter("ignore", almer.AlmerWarning)
print(f"\nFits to {CLAIMS:,} lognormal claims: {', '.join(CASES)}")
met = True
for family in FAMILIES.split():
    seconds(family, pool[:300], None, draws=10, tune=10)  # Compile first.
    found = [seconds(family, *case) for case in CASES.values()]
    met &= all(taken <= TARGET and converged for taken, converged in found)
    cells = [f"{taken:.1f} s{' (not converged)' * (not converged)}" for taken, converged in found]
    print(f"  {family}: {', '.join(cells)}", flush=True)
print(f"  target {TARGET} s: {'met' if met else 'MISSED'}")
sys.exit(not met)
