"""Whole commands on real portfolios, beside a script that reads a file and fits two GLMs by glum.

The command and the peer take turns, and the least of their times count. Give the names of some
jobs to run only those.
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(os.environ.get("ALMER_DATA", Path(__file__).parents[2] / "shared" / "data"))
GAME = DATA / "pricing_game_2015.csv.gz"
ROUNDS = 5
STUDY = """
[portfolio]
file = "policies.csv"
exposure = "years"
factors = ["pol_bonus", "pol_coverage", "pol_usage", "drv_age1", "drv_sex1", "vh_age", "vh_din",
    "vh_fuel", "department"]
[tariff]
bands = {{ pol_bonus = [0.51, 0.7, 0.9], drv_age1 = 5, vh_age = 5, vh_din = 5 }}
pooled = ["department"]
[curve]
sizes = '{claims}'
size_column = "claim_amount"
key = ["id_client", "id_vehicle"]
family = "open_tail"
"""


def jobs(scratch):
    """Each job's arguments, and the most that it may take in times of the peer."""
    policies = pd.read_csv(DATA / "pricing_game_2017_policies.csv.gz", dtype=str)
    policies = policies.assign(years=1, department=policies["pol_insee_code"].str[:2])
    policies.to_csv(scratch / "policies.csv", index=False)
    claims = (DATA / "pricing_game_2017_claims.csv.gz").resolve()
    (scratch / "2017.toml").write_text(STUDY.format(claims=claims))
    game = "--exposure Exppdays --claims Numtppd --amount Indtppd --year CalYear --factors"
    game = ["tariff", GAME, *game.split(), "Gender,Type,Occupation,Group2"]
    swedish = "--exposure Insured --claims Claims --amount Payment --factors"
    swedish = [DATA / "swedish_motor_1977.csv", *swedish.split(), "Kilometres,Zone,Bonus,Make"]
    return {
        "2015": (game, 8),
        "no-risk": ([*game, "--no-risk"], 8),  # It has only the whole job's target.
        "quick": ([*game, "--quick", "--no-risk"], 3),
        "swedish": (["tariff", *swedish], 5),
        "demo": (["demo"], 5),
        "2017": (["run", scratch / "2017.toml"], 20),
    }


def run(arguments, environment=None):
    """The seconds of each stage of a process, and its peak in gigabytes."""
    stages, stage, start = Counter(), "Loading and reading", time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, *arguments],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | (environment or {}),
    )
    for line in child.stderr:
        if line.endswith(" ...\n"):
            stages[stage] += time.perf_counter() - start
            stage, start = line[:-5].partition(" to ")[0], time.perf_counter()
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{arguments} failed")
    stages[stage] += time.perf_counter() - start
    return stages, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def almer(arguments, environment=None):
    with tempfile.TemporaryDirectory() as out:
        return run(["-m", "almer", *arguments, "--out", out], environment)


def commands(scratch, chosen):
    missed, script = False, Path(__file__).with_name("glum_tariff.py")
    for name, (arguments, target) in jobs(scratch).items():
        if chosen and name not in chosen:
            continue
        pairs = [
            (almer(arguments), run([script, GAME, scratch / "glum.csv"])) for _ in range(ROUNDS)
        ]
        stages, peak = min((own for own, _ in pairs), key=lambda own: own[0].total())
        peer = min(other[0].total() for _, other in pairs)
        ratio = stages.total() / peer
        missed |= ratio > target
        print(
            f"  {name}: {stages.total():.1f} s and {peak:.2f} GB, the peer {peer:.2f} s: "
            f"{ratio:.1f} times, against at most {target}"
        )
        for stage, seconds in stages.items():
            print(f"      {seconds / stages.total():4.0%} {stage}", flush=True)
    return missed


def exposures():
    """A negative binomial on 500,000 policies, with exposures in whole days and unrounded."""
    from almer import fit, models

    rng, size = np.random.default_rng(0), 500_000
    levels = {"zone": 10, "age": 6, "bonus": 5, "power": 4}
    frame = pd.DataFrame({name: rng.integers(0, count, size) for name, count in levels.items()})
    years = np.where(rng.random(size) < 0.7, 1, rng.uniform(0.01, 1, size))
    means = 0.06 * years * 1.05 ** frame.sum(axis=1) * rng.gamma(1.5, 1 / 1.5, size)
    frame["claims"], times = rng.poisson(means), []
    for own in [np.ceil(years * 365) / 365, years] * 2:
        start, rows = time.perf_counter(), frame.assign(years=own)
        model = models.Tariff(rows, list(levels), "years", "claims", frequency="negative_binomial")
        fit(model, seed=1, progress=False)
        times.append(time.perf_counter() - start)
    days, unrounded = min(times[::2]), min(times[1::2])
    print(
        f"  500,000 policies: {days:.1f} s in whole days and {unrounded:.1f} s unrounded: "
        f"{unrounded / days:.2f} times, against at most 2"
    )
    return unrounded > 2 * days


def main(chosen):
    print("\nWhole commands, with warm caches", flush=True)
    compileall.compile_dir(Path(__file__).parents[1] / "almer", quiet=1)  # As pip does.
    with tempfile.TemporaryDirectory() as scratch:
        missed = commands(Path(scratch), chosen)
        if not chosen or "cold" in chosen:
            stages, peak = almer(["demo"], {"NUMBA_CACHE_DIR": scratch, "MPLCONFIGDIR": scratch})
            print(f"  the demo with empty caches: {stages.total():.0f} s and {peak:.2f} GB")
    return missed | ((not chosen or "exposures" in chosen) and exposures())


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
