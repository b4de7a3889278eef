"""`almer counts` and `almer clusters`, from the file to the report."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

import almer
from almer.cli import _app

COUNTS = "counts almer_motor.csv --claims claims --policies policies --out out"
CLUSTERS = "--claims persons --events accidents --out out"


def run(command):
    return CliRunner().invoke(_app, command.split(), catch_exceptions=False)


def summary():
    return json.loads(Path("out/summary.json").read_text())


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("almer_motor", "holland", "zurich_districts"):
        almer.data.published(name).to_csv(f"{name}.csv", index=False)


@pytest.mark.slow
def test_almers_table():
    assert run(COUNTS).exit_code == 0
    found, table = summary(), pd.read_csv("out/comparison.csv", index_col=0)
    assert (found["converged"], found["warnings"], found["policies"]) == (True, [], 19_982)
    assert (len(table), table.index[0], table.index[-1]) == (7, found["family"], "poisson")
    assert almer.load("out/fit.nc").model.family == found["family"]
    assert found["individual_risk"]["L"]["lower"] < 12_100 < 19_982
    rating = pd.read_csv("out/experience_rating.csv", index_col=[0, 1])["frequency"].unstack()
    assert (rating.diff(axis=1).iloc[:, 1:] > 0).all(axis=None)
    assert Path("out/report.html").read_text().count("data:image/svg+xml") == 2


@pytest.mark.slow
def test_clusters_by_group_and_the_study_file_that_repeats_them():
    table = almer.data.published("zurich_districts").replace("outer", "<b>$x^$")
    table.to_csv("in.csv", index=False, sep=";")
    options = "--by district --families logarithmic,geometric --yearly-events 1858"
    assert run(f"clusters in.csv {CLUSTERS} {options}").exit_code == 0
    found, page = summary(), Path("out/report.html").read_text()
    assert (found["family"], found["groups"]["district"]["differs"]) == ("logarithmic", True)
    assert found["groups"]["district"]["elpd_gain"] > 2
    assert "<b>" not in page
    assert "Chi-square" in page
    # The reserve goes nearly with an event's second moment over its first.
    k, effect = (
        np.repeat(table["persons"], table["accidents"]),
        pd.read_csv("out/cluster_effect.csv", index_col=[0, 1]),
    )
    expected = 1 - 2 * k.mean() / (k.mean() + (k**2).mean())
    assert effect.loc[("exponential amounts", "reserve"), "understatement"] == approx(
        expected, abs=0.03
    )
    assert almer.load("out/by_1.nc").by_group().index.tolist() == ["<b>$x^$", "centre"]
    assert almer.study.run("out/study.toml", "again") == found


@pytest.mark.long
def test_an_open_class_and_a_fitted_curve():
    paid = np.random.default_rng(0).exponential(900, 500)
    pd.DataFrame({"paid": paid}).to_csv("paid.csv")
    options = "--families discrete_pareto --sizes paid.csv --size-column paid --loading 0.3"
    assert run(f"clusters holland.csv {CLUSTERS} {options}").exit_code == 0
    found = summary()
    assert found["family"] == "discrete_pareto"
    assert "Multiplicities fail the predictive check" in found["warnings"][-1]
    quantile, margin, _ = (row["ignored"] for row in found["cluster_effect"]["figures"])
    mean = float(almer.load("out/sizes.nc").law.mean().mean())
    assert quantile - margin == approx(19_841 * mean, rel=0.02)


@pytest.mark.long
@pytest.mark.parametrize(
    ("command", "row", "message"),
    [
        (
            "counts in.csv --claims k --policies n --families poisson,negative_binomial",
            "0,400",
            "no claims at all",
        ),
        (
            "clusters in.csv --claims k --events n --families geometric,discrete_pareto",
            "1,400",
            "a single claim",
        ),
    ],
)
def test_tables_that_show_little(command, row, message):
    Path("in.csv").write_text(f"k,n\n{row}\n")
    assert run(f"{command} --out out").exit_code == 0
    assert message in summary()["warnings"][0]


def test_a_fit_that_does_not_converge_is_marked():
    Path("study.toml").write_text(
        '[counts]\nfile = "almer_motor.csv"\nclaims = "claims"\n'
        'policies = "policies"\nfamilies = ["poisson"]\n[sampler]\ndraws = 40\n'
    )
    assert run("run study.toml --out out").exit_code == 3
    assert not summary()["converged"]
    assert 'class="alarm"' in Path("out/report.html").read_text()


@pytest.mark.parametrize(
    ("command", "text", "message"),
    [
        (
            "counts in.csv --claims k",
            "k\n0\n-2\n",
            "in.csv, column 'k', row 3: found -2, but a count cannot be negative",
        ),
        ("counts in.csv --claims k", "k\n0.5\n", "whole number"),
        ("counts in.csv --claims k", "k\n", "it is empty"),
        ("counts in.csv --claims claim", "claims\n1\n", "Did you mean 'claims'"),
        ("counts in.csv --claims k --policies k", "k\n1\n", "given twice"),
        ("counts in.csv --claims k --families poison", "k\n1\n", "Did you mean 'poisson'"),
        ("counts in.csv --claims k --components 9", "k\n1\n", "components must be 2, 3 or 4"),
        ("clusters in.csv --claims k", "k\n1\n0\n", "a multiplicity is at least 1"),
        ("clusters in.csv --claims k --by g", "k,g\n1,a\n2,a\n", "makes no groups"),
        ("clusters in.csv --claims k --sizes in.csv", "k\n1\n", "give both"),
        ("run in.csv", '[clusters]\nfile = "a"\n', "lacks the key 'claims'"),
        ("run in.csv", '[counts]\nclaim = "a"\n', "Did you mean 'claims'"),
    ],
)
def test_bad_input(command, text, message):
    Path("in.csv").write_text(text)
    result = run(f"{command} --out out")
    assert (result.exit_code, Path("out").exists()) == (2, False)
    assert message in result.stderr


@pytest.mark.long
def test_sizes_and_the_study_file_that_repeats_them():
    amounts = almer.laws.Lomax(1.5, 400).rvs(800, 0).to_numpy().round(2)
    pd.DataFrame({"Paid": [0, *amounts, amounts.sum()]}).to_csv("claims.csv")
    assert run("sizes claims.csv --amount paid --families gamma,lomax --out out").exit_code == 0
    found, page = summary(), Path("out/report.html").read_text()
    assert (found["family"], found["rows_read"], found["rows_used"]) == ("lomax", 802, 800)
    assert "Set aside: 1 claim of zero or less." in found["warnings"]
    assert "the total of the others" in page
    assert "has no variance" in page
    assert "successive approximation" in page
    figures = pd.read_csv("out/figures.csv", index_col=[0, 1]).loc["lomax", "99% quantile"]
    assert figures["lower"] < 400 * (100 ** (1 / 1.5) - 1) < figures["upper"]
    assert run("run out/study.toml --out again").exit_code == 0
    assert json.loads(Path("again/summary.json").read_text()) == found


def test_sizes_in_classes():
    Path("classes.csv").write_text("from,n\n0,610\n1000,240\n2000,120\n5000,24\n10000,6\n")
    command = "sizes classes.csv --amount from --claims n --families lognormal --out out"
    assert run(f"{command} --limit 9").exit_code == 2
    assert run(command).exit_code == 0
    assert summary()["claims"] == 1000
    assert almer.load("out/fit.nc").law.sf(2000).mean() == approx(0.15, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    ["danish_fire.csv --amount Loss --threshold 1", "french_motor_claims.csv --amount ClaimAmount"],
)
def test_every_family_converges_on_the_real_claims(shared, arguments):
    name, *options = arguments.split()
    Path(name).symlink_to(shared / "data" / name)
    assert run(f"sizes {name} {' '.join(options)} --out out").exit_code == 0
    assert len(summary()["comparison"]) == 8
    assert not any("about 1,204 is too high" in text for text in summary()["warnings"])
    assert summary()["family"] == "open_tail" or "danish" in name
