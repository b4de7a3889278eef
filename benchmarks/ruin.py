"""Ruin for 4,000 draws: beside R's actuar, beside a compiled simulation, and with heavy tails."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numba
import numpy as np
import xarray as xr

from almer import laws, risk

RESERVES, LOADING = np.linspace(0, 490, 50), 0.1
RESERVE, HORIZON, STANDARD_ERROR = 50, 200, 0.001

rng = np.random.default_rng(0)
WEIGHTS = rng.dirichlet(100_000 * np.array([0.75, 0.18, 0.05, 0.02]), 4000)
RATES = np.array([4, 1, 0.3, 0.05]) * rng.lognormal(0, 0.01, (4000, 4))
PREMIUM = (1 + LOADING) * (WEIGHTS / RATES).sum(1).mean()

ACTUAR = f"""
suppressMessages(library(actuar))
draws <- as.matrix(read.table("draws.txt"))
u <- seq(0, {RESERVES[-1]}, length.out = {len(RESERVES)})
one <- function(p) ruin(claims = "exponential", par.claims = list(rate = p[5:8], weights = p[1:4]),
  wait = "exponential", par.wait = list(rate = 1), premium.rate = {PREMIUM})(u)
cat(system.time(found <- apply(draws, 1, one))[["elapsed"]])
write.table(t(found), "found.txt", row.names = FALSE, col.names = FALSE)
"""


def over_draws(values):
    shaped = values.reshape(4, -1, *values.shape[1:])
    return xr.DataArray(shaped, dims=["chain", "draw", "component"][: shaped.ndim])


def ours(reserve, horizon=None):
    """From plain arrays to the answer, through the public API."""
    curve = laws.ExponentialMixture(over_draws(WEIGHTS), over_draws(RATES))
    return risk.Surplus(curve, loading=LOADING).ruin(reserve, horizon).to_numpy()


def timed(work, repeats):
    """The answer, and the median time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        found = work()
        times.append(time.perf_counter() - start)
    return found, float(np.median(times))


@numba.njit
def simulated(rng, edges, rates, paths):
    ruined = 0
    for _ in range(paths):
        clock, paid = rng.standard_exponential(), 0.0
        while clock <= HORIZON:
            pick, term = rng.random(), 0
            while pick > edges[term]:
                term += 1
            paid += rng.standard_exponential() / rates[term]
            if paid > RESERVE + PREMIUM * clock:
                ruined += 1
                break
            clock += rng.standard_exponential()
    return ruined / paths


def beside_actuar():
    print("\nUltimate ruin of 4,000 draws at 50 reserves, on Almer's curve")
    found, seconds = timed(lambda: ours(RESERVES), 31)
    print(f"  almer: {1e3 * seconds:.1f} ms")
    probe = ["Rscript", "-e", "library(actuar)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        print("  actuar: skipped, as it is not installed")
        return True
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "draws.txt"), np.c_[WEIGHTS, RATES])
        peer = float(subprocess.check_output(["Rscript", "-"], input=ACTUAR, text=True, cwd=folder))
        difference = np.abs(np.loadtxt(Path(folder, "found.txt")) / found.reshape(4000, -1) - 1)
    print(f"  actuar: {peer:.2f} s; largest difference {difference.max():.0e}")
    print(f"  ratio {peer / seconds:.0f}, target 100")
    return peer / seconds >= 100 and difference.max() < 1e-6


def beside_simulation():
    print(f"\nRuin of 4,000 draws within {HORIZON} expected claims, from a reserve of {RESERVE}")
    found, seconds = timed(lambda: ours(RESERVE, HORIZON).ravel(), 7)
    edges = np.c_[WEIGHTS.cumsum(1)[:, :-1], np.ones(4000)]
    paths = np.ceil(found * (1 - found) / STANDARD_ERROR**2).astype(int)
    simulated(rng, edges[0], RATES[0], 1)
    shares, peer = timed(
        lambda: [simulated(rng, edges[i], RATES[i], paths[i]) for i in range(20)], 1
    )
    peer, miss = peer * 4000 / 20, np.abs(shares - found[:20]).max() / STANDARD_ERROR
    print(f"  almer: {seconds:.2f} s")
    print(f"  simulation: {peer:,.0f} s, from 20 draws; at most {miss:.1f} standard errors away")
    print(f"  ratio {peer / seconds:,.0f}, target 1,000")
    return peer / seconds >= 1000 and miss < 4.5


def heavy_tails():
    print("\nHeavy tails: 4,000 draws, 1,000 claims a year, a loading of 20%")
    lognormal = laws.LogNormal(0, over_draws(rng.normal(1.8, 0.01, 4000)))
    lomax = laws.Lomax(over_draws(rng.normal(2, 0.02, 4000)), 1)
    questions = {
        "ultimate": lambda s, u: s.ruin(u),
        "one year": lambda s, u: s.ruin(u, 1),
        "predictive reserve": lambda s, u: s.predictive().reserve(0.01),
        "for ten years": lambda s, u: s.predictive().reserve(0.01, 10),
        "best retention": lambda s, u: s.predictive().best_retention(0.01, 0.4),
    }
    sizes = {"lognormal": lognormal, "Lomax": lomax, "limited": lognormal.limited(200)}
    for name, size in sizes.items():
        times = []
        for question, ask in questions.items():
            start = time.perf_counter()
            ask(risk.Surplus(size, 1000, loading=0.2), 100 * float(size.mean().mean()))
            times.append(f"{question} {time.perf_counter() - start:.1f} s")
        print(f"  {name}: {', '.join(times)}", flush=True)


met = [beside_actuar(), beside_simulation()]
heavy_tails()
sys.exit(not all(met))
