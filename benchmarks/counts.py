"""Claim numbers: a fit's time against the policies, the individual model, and clusters."""

import sys
import time

import numpy as np
from scipy import stats

import almer
from almer import laws, models, risk


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def fit(claims):
    return almer.fit(models.ClaimCounts(claims, family="negative_binomial"), seed=1, progress=False)


rng = np.random.default_rng(0)
print("\nA negative binomial fit to a row for each policy (target: at most 3 times as long)")
small, large = (rng.negative_binomial(1.5, 0.9, size) for size in (10_000, 5_000_000))
fit(small)
times = [timed(lambda claims=claims: fit(claims))[1] for claims in (small, large)]
print(f"  10,000 policies {times[0]:.2f} s; 5,000,000 policies {times[1]:.2f} s")

print("\nThe exact law of the individual model")
p, k = rng.beta(0.5, 10, 1_000_000), np.arange(40, 200)
ours, own = timed(lambda: laws.PoissonBinomial(p[:2000]).pmf(k).to_numpy())
theirs, peer = timed(lambda: stats.poisson_binom(p[:2000]).pmf(k))
print(f"  2,000 elements: {own:.3f} s, SciPy {peer:.3f} s, ratio {peer / own:.0f}")
print(f"  largest relative difference {np.abs(ours / theirs - 1).max():.0e}")
_, own = timed(lambda: risk.RiskElements(p).comparison())
print(f"  1,000,000 elements beside the three systems: {own:.1f} s")

print("\nEvery probability above 1e-100 of 100,000 events of logarithmic multiplicity")
law, closed = (
    laws.Clustered(laws.Poisson(1e5), laws.Logarithmic(0.235)),
    stats.nbinom(-1e5 / np.log(0.765), 0.765),
)
k = np.arange(float(law.ppf(1e-100)), float(law.isf(1e-100)))
ours, own = timed(lambda: law.pmf(k).to_numpy())
print(f"  {own:.2f} s, largest relative error {np.abs(ours / closed.pmf(k) - 1).max():.0e}")
sys.exit(times[1] > 3 * times[0])
