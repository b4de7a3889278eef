"""One quantile of a total, beside `aggregate`, `gemact` and R's actuar where they are installed.

Each peer is told a limit just beyond the quantile, which changes nothing and spares its lattice.
"""

import importlib.util
import logging
import shutil
import subprocess
import time
import warnings

import numpy as np
import xarray as xr

from almer import laws, risk

LEVEL, CLAIMS, SIGMA, LIMIT = 0.999, 1000, 2, 22_000
REFERENCE = 21149.4  # From refined lattices, confirmed by simulation; good to 3e-6.

ACTUAR = f"""
suppressMessages(library(actuar))
seconds <- system.time({{
  claim <- discretize(plnorm(x, 0, {SIGMA}), from = 0, to = {LIMIT}, step = 1, method = "unbiased",
                      lev = levlnorm(x, 0, {SIGMA}))
  total <- suppressWarnings(aggregateDist("recursive", model.freq = "poisson", model.sev = claim,
                                          lambda = {CLAIMS}, maxit = {LIMIT}))
  found <- approx(total(0:{LIMIT})[20000:{LIMIT}], 20000:{LIMIT} - 0.5, {LEVEL})$y
}})[["elapsed"]]
cat(format(found, digits = 12), seconds)
"""


def timed(work):
    """The answer, and the best time of three."""
    times = []
    for _ in range(3):
        start = time.perf_counter()
        found = float(work())
        times.append(time.perf_counter() - start)
    return found, min(times)


def ours(sigma=SIGMA):
    return risk.Aggregate(laws.Poisson(CLAIMS), laws.LogNormal(0, sigma)).ppf(LEVEL).mean()


def by_aggregate():
    from aggregate import build

    program = f"agg Total {CLAIMS} claims {LIMIT} xs 0 sev lognorm {SIGMA} poisson"
    return timed(lambda: build(program, log2=20, bs=1 / 16, padding=0).q(LEVEL))


def by_gemact():
    import gemact
    import twiggy

    twiggy.emitters.clear()

    def work():
        model = gemact.LossModel(
            frequency=gemact.Frequency(dist="poisson", par={"mu": CLAIMS}),
            severity=gemact.Severity(dist="lognormal", par={"scale": 1, "shape": SIGMA}),
            policystructure=gemact.PolicyStructure(layers=gemact.Layer(cover=LIMIT)),
            aggr_loss_dist_method="fft",
            sev_discr_method="localmoments",
            n_sev_discr_nodes=LIMIT,
            sev_discr_step=1,
            n_aggr_dist_nodes=2**16,
        )
        return model.ppf(LEVEL)

    return timed(work)


def by_actuar():
    done = subprocess.run(
        ["Rscript", "-"], input=ACTUAR, capture_output=True, text=True, check=True
    )
    return tuple(map(float, done.stdout.split()))


def has_actuar():
    probe = ["Rscript", "-e", "library(actuar)"]
    return shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode


warnings.simplefilter("ignore")
logging.disable(logging.WARNING)
print("\nThe 99.9% quantile of 1,000 lognormal claims with sigma 2")
found, alone = timed(ours)
draws = xr.DataArray(
    np.random.default_rng(0).normal(SIGMA, 0.045, (4, 1000)), dims=["chain", "draw"]
)
each = timed(lambda: ours(draws))[1] / draws.size
print(f"  almer: {1e3 * alone:.1f} ms alone, {1e3 * each:.2f} ms for each of 4,000 draws; ", end="")
print(f"difference from the reference {abs(found / REFERENCE - 1):.0e}")
for name, present, run in (
    ("aggregate", importlib.util.find_spec("aggregate"), by_aggregate),
    ("gemact", importlib.util.find_spec("gemact"), by_gemact),
    ("actuar", has_actuar(), by_actuar),
):
    if not present:
        print(f"  {name}: skipped, as it is not installed")
        continue
    found, seconds = run()
    print(
        f"  {name}: {1e3 * seconds:.0f} ms, ratio {seconds / alone:.0f} alone and "
        f"{seconds / each:,.0f} for each draw; difference {abs(found / REFERENCE - 1):.0e}"
    )
