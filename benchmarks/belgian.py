"""The Belgian policies: frequency beside Bambi, the larger tariffs, a holdout, and predicting.

Each job runs in a process of its own, so that its peak memory is its own.
"""

import json
import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(os.environ.get("ALMER_DATA", Path(__file__).parents[2] / "shared" / "data"))
FILE = DATA / "belgian_motor_1997.csv.gz"
FACTORS = ["coverage", "ageph", "sex", "bm", "power", "fuel", "use"]
BANDS = {"ageph": [26, 30, 36, 46, 56, 66], "bm": [1, 2, 5, 8, 11], "power": [40, 50, 60, 75, 100]}
OPTIONS = {"seed": 1, "progress": False}


def banded(frame):
    return frame.assign(**{k: np.searchsorted(v, frame[k], "right") for k, v in BANDS.items()})


def speed(start, trace):
    from arviz_stats.base import array_stats

    seconds, variables = time.perf_counter() - start, trace["posterior"].data_vars.values()
    ess = min(np.min(array_stats.ess(v.transpose(..., "chain", "draw").values)) for v in variables)
    return {"seconds": seconds, "ESS a second": ess / seconds}


def with_almer(frame, frequency="poisson", pooled=()):
    import nutpie  # noqa: F401

    from almer import fit, models

    start, options = time.perf_counter(), {"frequency": frequency, "pooled": pooled, "bands": BANDS}
    found = fit(models.Tariff(frame, [*FACTORS, *pooled], "expo", "nclaims", **options), **OPTIONS)
    assert found.converged
    return speed(start, found.trace)


def with_bambi(frame, sampler):
    import bambi
    import nutpie  # noqa: F401

    cells = banded(frame).groupby(FACTORS, as_index=False)[["expo", "nclaims"]].sum()
    for factor in FACTORS:
        order = cells.groupby(factor)["expo"].sum().sort_values(ascending=False).index
        cells[factor] = pd.Categorical(cells[factor], order, ordered=True)
    cells["log_exposure"], start = np.log(cells["expo"]), time.perf_counter()
    formula = f"nclaims ~ {' + '.join(FACTORS)} + offset(log_exposure)"
    options = {"chains": 4, "cores": os.cpu_count(), "random_seed": 1, "progressbar": False}
    model = bambi.Model(formula, cells, family="poisson")
    return speed(start, model.fit(draws=1000, inference_method=sampler, **options))


def beside_glum(frame):
    from glum import GeneralizedLinearRegressor, TweedieDistribution

    from almer import fit, models

    held, terms = np.random.default_rng(0).random(len(frame)) < 0.2, [*FACTORS, "postcode"]
    train, test, start = frame[~held], frame[held], time.perf_counter()
    model = models.Tariff(
        train, terms, "expo", "nclaims", "amount", bands=BANDS, pooled=["postcode"]
    )
    tariff = fit(model, **OPTIONS)
    found = {"seconds": time.perf_counter() - start, "converged": tariff.converged}
    start = time.perf_counter()
    rng = np.random.default_rng(1)
    tariff.predict(pd.DataFrame({c: rng.choice(frame[c], 1_000_000) for c in [*terms, "expo"]}))
    found["seconds for a million rows"] = time.perf_counter() - start
    found["GB before glum"] = peak()

    ours = tariff.predict(test)
    rates = {"almer": (ours["claims"] / test["expo"], ours["amount"] / ours["claims"])}
    for name, columns in {"glum": terms, "glum without postcodes": FACTORS}.items():
        x, rates[name] = banded(frame)[columns].astype("category"), []
        for family, top, bottom in [("poisson", "nclaims", "expo"), ("gamma", "amount", "nclaims")]:
            rows = ~held & (frame[bottom] > 0)
            # A trace of ridge, without which the postcodes that have no claims have no estimate.
            glm = GeneralizedLinearRegressor(
                family=family, alpha=1e-10, l1_ratio=0, drop_first=True
            )
            glm.fit(x[rows], (frame[top] / frame[bottom])[rows], sample_weight=frame[bottom][rows])
            rates[name].append(glm.predict(x[held]))
    for name, (frequency, mean) in rates.items():
        for part, power, top, bottom, rate in [
            ("frequency", 1, "nclaims", "expo", frequency),
            ("severity", 2, "amount", "nclaims", mean),
            ("premium", 1.5, "amount", "expo", frequency * mean),
        ]:
            used, weight = test[bottom] > 0, test[bottom]
            y, rate, weight = (np.array(v)[used] * 1.0 for v in (test[top] / weight, rate, weight))
            deviance = TweedieDistribution(power).deviance(y, rate, sample_weight=weight)
            found[f"{part} deviance, {name}"] = deviance / weight.sum()
    return found


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


JOBS = {
    "Poisson": with_almer,
    "Bambi, PyMC's NUTS": lambda frame: with_bambi(frame, "pymc"),
    "Bambi, nutpie": lambda frame: with_bambi(frame, "nutpie"),
    "negative binomial": lambda frame: with_almer(frame, "negative_binomial"),
    "Poisson, pooled postcodes": lambda frame: with_almer(frame, pooled=["postcode"]),
    "both parts, pooled, beside glum": beside_glum,
}


def compare():
    print("\nThe Belgian tariff with seven factors", flush=True)
    if not FILE.exists():
        print(f"  skipped: set ALMER_DATA to the folder that holds {FILE.name}")
        return True
    found = {}
    for i, name in enumerate(JOBS):
        for _ in range(2 if i < 3 else 1):  # Those that are compared run again, with warm caches.
            done = subprocess.run([sys.executable, __file__, name], capture_output=True, text=True)
            if done.returncode:
                sys.exit(f"{name} failed:\n{done.stderr}")
        found[name] = json.loads(done.stdout.splitlines()[-1])
        print(f"  {name}: " + "; ".join(f"{k} {v:.5g}" for k, v in found[name].items()), flush=True)
    ours, *peers = (job["ESS a second"] for job in list(found.values())[:3])
    most = max(job["GB"] for name, job in found.items() if "Bambi" not in name)
    last = found["both parts, pooled, beside glum"]
    parts = "frequency", "severity", "premium"
    ahead = all(last[f"{p} deviance, almer"] <= last[f"{p} deviance, glum"] for p in parts)
    print(
        f"  ratio to the faster Bambi {ours / max(peers):.1f}, target 10; {most:.2f} GB, target 2"
    )
    return ours >= 10 * max(peers) and most < 2 and ahead and last["converged"]


if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(not compare())
    warnings.simplefilter("ignore")
    print(json.dumps(JOBS[sys.argv[1]](pd.read_csv(FILE)) | {"GB": peak()}))
