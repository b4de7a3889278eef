"""A small job of each kind, for `make lowest`. With the argument `pins`, the versions to install.

It needs no test tools, so that nothing but the package's own requirements is installed.
"""

import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
TARIFF = "--exposure years --claims claims --factors zone,car --out out"


def pins():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    return dict(re.match(r"([\w-]+)>=([\d.]+)", own).groups() for own in project["dependencies"])


def command(words, folder, status=0):
    arguments = [sys.executable, "-m", "almer", *words.split()]
    done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True)
    said = done.stdout + done.stderr
    assert done.returncode == status, f"almer {words}\n{said}"
    assert "Traceback" not in said, said
    assert "A library reports" not in said, said
    return said


def main(folder):
    from importlib.metadata import version

    import numpy as np
    import pandas as pd
    from packaging.version import Version

    import almer
    from tests.support.portfolios import simulate
    from tests.support.workbooks import xlsb

    assert {name: Version(version(name)) for name in pins()} == {
        name: Version(least) for name, least in pins().items()
    }
    frame = simulate(np.random.default_rng(0), rows=3000, years=(1, 2))
    frame.to_csv(folder / "rows.csv", index=False)
    frame.to_parquet(folder / "parts", partition_cols=["car"])
    frame.to_excel(folder / "rows.xlsx", index=False)
    xlsb(folder / "rows.xlsb", [["zone", "claims"], *frame[["zone", "claims"]].to_numpy().tolist()])
    for name in ("parts", "rows.xlsx", "rows.xlsb"):
        found = almer.data.read(folder / name, ["claims"], ["zone"])
        assert found["claims"].sum() == frame["claims"].sum()

    assert "--exposure-unit" in command("tariff --help", folder)
    assert "--exposure" in command("tariff rows.csv --factors zone --out out", folder, 2)
    assert "FILE" in command(f"tariff {TARIFF}", folder, 2).upper()
    command(f"tariff rows.csv {TARIFF} --amount paid", folder)
    command("predict out/fit.nc parts --out priced.csv", folder)
    expected = pd.read_csv(folder / "priced.csv")["expected_claims"].sum()
    assert abs(expected / frame["claims"].sum() - 1) < 0.01
    command("counts rows.xlsx --claims claims --families poisson --out counts", folder)
    built = almer.load(folder / "out" / "fit.nc").model.build()
    assert np.isfinite(built.compile_logp(mode="FAST_COMPILE")(built.initial_point()))
    print("The lowest versions work.")


if __name__ == "__main__":
    if sys.argv[1:] == ["pins"]:
        print(*(f"{name}=={least}" for name, least in pins().items()))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch))
