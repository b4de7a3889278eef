"""The Swedish Poisson frequency tariff: the smallest bulk ESS per second, beside Bambi's.

Each fit runs in a process of its own: cold with empty compiler caches, then warm. The clock runs
from the data frame to the draws, so it counts compilation and leaves imports out.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(os.environ.get("ALMER_DATA", Path(__file__).parents[2] / "shared" / "data"))
FILE = DATA / "swedish_motor_1977.csv"
FACTORS = ["Kilometres", "Zone", "Bonus", "Make"]
TARGET = 5


def with_almer(frame):
    import nutpie  # noqa: F401

    from almer import fit, models

    start = time.perf_counter()
    model = models.Tariff(frame, FACTORS, "Insured", "Claims", frequency="poisson")
    return start, fit(model, seed=1, progress=False).trace


def with_bambi(frame, sampler):
    import bambi
    import nutpie  # noqa: F401

    start = time.perf_counter()
    # The same base levels as almer's, which are also those that mix best.
    for factor in FACTORS:
        order = frame.groupby(factor)["Insured"].sum().sort_values(ascending=False).index
        frame[factor] = pd.Categorical(frame[factor], order, ordered=True)
    frame["log_exposure"] = np.log(frame["Insured"])
    formula = f"Claims ~ {' + '.join(FACTORS)} + offset(log_exposure)"
    model = bambi.Model(formula, frame, family="poisson")
    options = {"chains": 4, "cores": os.cpu_count(), "random_seed": 1, "progressbar": False}
    return start, model.fit(draws=1000, inference_method=sampler, **options)


def measure(name):
    from arviz_stats.base import array_stats

    warnings.simplefilter("ignore")
    frame = pd.read_csv(FILE)
    start, trace = with_almer(frame) if name == "almer" else with_bambi(frame, name)
    seconds = time.perf_counter() - start
    draws = [
        v.transpose(..., "chain", "draw").to_numpy() for v in trace["posterior"].data_vars.values()
    ]
    print(json.dumps([seconds, min(float(np.min(array_stats.ess(v))) for v in draws)]))


def compare():
    print("\nThe Swedish frequency tariff", flush=True)
    if not FILE.exists():
        print(f"  skipped: set ALMER_DATA to the folder that holds {FILE.name}")
        return True
    labels = {"almer": "almer", "pymc": "Bambi, PyMC's NUTS", "nutpie": "Bambi, nutpie"}
    speeds = {"cold": {}, "warm": {}}
    for name, label in labels.items():
        with tempfile.TemporaryDirectory() as cache:
            caches = {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": cache}
            for state, speed in speeds.items():
                done = subprocess.run(
                    [sys.executable, __file__, name],
                    env=os.environ | caches,
                    capture_output=True,
                    text=True,
                )
                if done.returncode:
                    sys.exit(f"{label} failed:\n{done.stderr}")
                seconds, ess = json.loads(done.stdout.splitlines()[-1])
                speed[name] = ess / seconds
                line = f"{seconds:6.1f} s, ESS {ess:6,.0f}, {speed[name]:6,.0f} a second"
                print(f"  {label:20}{state} {line}", flush=True)
    ratios = {state: speed.pop("almer") / max(speed.values()) for state, speed in speeds.items()}
    met = min(ratios.values()) >= TARGET
    shown = ", ".join(f"{ratio:.1f} {state}" for state, ratio in ratios.items())
    print(f"  ratio to the faster Bambi: {shown}; target {TARGET}: {'met' if met else 'MISSED'}")
    return met


if __name__ == "__main__":
    sys.exit(measure(sys.argv[1]) if sys.argv[1:] else not compare())
