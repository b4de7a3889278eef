"""A study that asks for everything, and `almer predict`."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

import almer
from almer.cli import _app
from almer.study._settings import read_study
from tests.support.portfolios import with_pair

pytestmark = pytest.mark.long

PORTFOLIO = '[portfolio]\nfile = "in.csv"\nexposure = "years"\nfactors = ["a", "b", "c"]\n'
JOINED = '[curve]\nsizes = "claims.csv"\nsize_column = "size"\nkey = "id"\ncomponents = 1\n'
EVERYTHING = f"""{PORTFOLIO}year = "year"
[tariff]
bands = {{ c = [2] }}
pooled = ["a"]
fixed = {{ b = {{ 0 = 1, 1 = 1.1, 2 = 1.1 }} }}
severity_factors = []
{JOINED}
[large_claims]
limits = [3000]
cap = 6000
[existing]
expected_amount = "due"
premium = "due"
[holdout]
from_year = 2023
[predict]
file = "new.csv"
keep = ["id"]
[risk]
loading = 1
[sampler]
chains = 2
draws = 20
tune = 40
"""


def run(command):
    return CliRunner().invoke(_app, command.split(), catch_exceptions=False)


@pytest.fixture
def policies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    frame = with_pair(rng, 6000).assign(
        id=range(6000), year=rng.integers(2021, 2024, 6000), due=200
    )
    frame.to_csv("in.csv", index=False)
    owners = [*frame["id"].repeat(frame["claims"]), -1]
    pd.DataFrame({"id": owners, "size": rng.exponential(1000, len(owners))}).to_csv(
        "claims.csv", index=False
    )
    Path("new.csv").write_text("id;a;b;c;years\n=x;77;1;1,5;0,5\ny;0;2;3;2\n")
    return frame


def test_a_study_with_everything(policies, monkeypatch, quiet):
    Path("study.toml").write_text(EVERYTHING)
    figures = almer.study.run("study.toml", "out")
    assert read_study(Path("out/study.toml")).severity_factors == []
    assert figures["used"]["claims"] == policies["claims"].sum()
    assert "want of a policy with the same id: 1 claim" in " ".join(figures["warnings"])
    last = policies.query("year == 2023")
    assert figures["holdout"]["frequency"]["actual"] == last["claims"].sum()
    assert sum(band["rows"] for band in figures["impact"]["changes"].values()) == len(last)
    assert figures["aggregate"]["variance_shares"]["yearly"] > 0
    sections = re.findall(r'<h2 id="(\w+)"', Path("out/report.html").read_text("utf-8"))
    assert {"structure", "large", "holdout", "existing", "prognosis"} < set(sections)
    assert len(list(Path("out").glob("*.csv"))) == 8

    monkeypatch.setattr("almer.data._formats.delimited._LETTERS_AT_ONCE", 1)
    done = run("predict out/fit.nc new.csv --out rows.csv --keep id")
    assert (done.exit_code, done.stdout) == (3, "Wrote 2 rows to rows.csv\n")
    assert Path("rows.csv").read_text() == Path("out/predictions.csv").read_text()
    with pytest.warns(almer.ConvergenceWarning):
        fit = almer.load("out/fit.nc")
    expected = fit.predict(
        pd.DataFrame({"a": [77, 0], "b": [1, 2], "c": [1.5, 3], "years": [0.5, 2]})
    )
    found = pd.read_csv("rows.csv")
    assert found[["row", "id"]].to_numpy().tolist() == [[2, "'=x"], [3, "y"]]
    assert found["expected_amount"].to_numpy() == approx(expected["amount"])

    Path("new.csv").write_text("a,b,c,years\n1,9,1,1\n")
    for command, message in [
        ("out/fit.nc new.csv --out no.csv", "column 'b', row 2: found '9'"),
        ("out/sizes.nc new.csv --out no.csv", "not a fitted tariff"),
        ("out/fit.nc new.csv --out new.csv", "would overwrite"),
    ]:
        failed = run(f"predict {command}")
        assert (failed.exit_code, message in failed.stderr) == (2, True)
    assert not Path("no.csv").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (JOINED + "[tariff]\npoled = []", "Did you mean 'pooled'"),
        ('claims = "claims"\n' + JOINED, "Leave claims and amount out"),
        ('claims = "claims"\n[large_claims]\ncap = 5', "give [curve] a key"),
        (JOINED + "[large_claims]\nlimits = [1e9]", "no claims in the class above 1,000,000,000"),
        (JOINED + "[holdout]\nfrom_year = 2023", "needs [portfolio] year"),
        (JOINED + "[prognosis]\nfrequency_variation = -1", "frequency_variation must be"),
        ('year = "year"\n' + JOINED + "[prognosis]\nfrequency_trend = -2", "frequency_trend"),
        (JOINED + '[predict]\nfile = "new.csv"', "column 'a', row 2: found '77'"),
    ],
)
def test_a_faulty_study_stops_before_any_sampling(policies, text, message):
    Path("study.toml").write_text(PORTFOLIO + text)
    result = run("run study.toml --out out")
    assert (result.exit_code, "Fitting" in result.stderr) == (2, False)
    assert message in result.stderr
