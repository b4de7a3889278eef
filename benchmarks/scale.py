"""Reading and collapsing 1 and 10 million policies, beside pandas reading and grouping them."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

FACTORS = {"zone": 10, "age": 6, "bonus": 5, "power": 4, "fuel": 2, "use": 2}


def write(path: str, rows: str, exposures: str) -> None:
    import numpy as np
    import pyarrow as pa
    from pyarrow import csv

    rng, size = np.random.default_rng(0), 1_000_000
    with Path(path).open("wb") as file:
        for start in range(0, int(rows), size):
            codes = {name: rng.integers(0, levels, size) for name, levels in FACTORS.items()}
            years = rng.uniform(0.01, 1, size)
            if exposures == "days":  # Most policies run the whole year.
                years = np.where(rng.random(size) < 0.7, 1, np.ceil(years * 365) / 365).round(4)
            claims = rng.poisson(0.06 * years * 1.05 ** sum(codes.values()))
            columns = {name: np.char.add(name, code.astype(str)) for name, code in codes.items()}
            columns |= {"policy": start + np.arange(size), "years": years, "claims": claims}
            columns["paid"] = rng.gamma(claims, 1500).round(2)
            csv.write_csv(pa.table(columns), file, csv.WriteOptions(include_header=not start))


def ours(path: str) -> None:
    from almer.data._formats.reading import read_blocks
    from almer.data._formats.source import Source
    from almer.data._portfolio.preparing import Roles, collapsed, prepare

    roles = Roles(list(FACTORS), "years", "claims", "paid", {}, None)
    table = collapsed(read_blocks(Source(Path(path)), roles.measures, roles.labels), roles)
    prepare(table, roles)


def peer(path: str) -> None:
    import pandas as pd

    pd.read_csv(path, usecols=[*FACTORS, "years", "claims", "paid"]).value_counts(sort=False)


def measured(*arguments: str) -> tuple[float, float]:
    """The seconds and the gigabytes of a process."""
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{arguments} failed")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return time.perf_counter() - start, peak


def main() -> None:
    print("\nMany policies (aims: under 2 GB, and at most 12 times the time for 10 times the rows)")
    missed = False
    with tempfile.TemporaryDirectory() as scratch:
        path = f"{scratch}/policies.csv"
        for exposures in ("days", "all different"):
            times = []
            for rows in (1_000_000, 10_000_000):
                measured(__file__, "write", path, str(rows), exposures)
                (own, memory), (other, theirs) = (
                    measured(__file__, j, path) for j in ("ours", "peer")
                )
                times.append(own)
                missed |= memory > 2
                print(
                    f"  {rows:>10,} rows, exposures {exposures}: {own:.1f} s and {memory:.2f} GB; "
                    f"{own / other:.2f} and {memory / theirs:.2f} times pandas'",
                    flush=True,
                )
            missed |= times[1] > 12 * times[0]
            if exposures == "days":
                options = [
                    "--exposure",
                    "years",
                    "--claims",
                    "claims",
                    "--amount",
                    "paid",
                    "--factors",
                ]
                job = "-m", "almer", "tariff", path, *options, ",".join(FACTORS), "--out", scratch
                print("  the whole of almer tariff: {:.0f} s and {:.2f} GB".format(*measured(*job)))
    sys.exit(missed)


if __name__ == "__main__":
    {"write": write, "ours": ours, "peer": peer, "": main}["".join(sys.argv[1:2])](*sys.argv[2:])
