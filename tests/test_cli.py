"""The command line, from the file to the report."""

import base64
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

import almer
from almer._core.text import rounded
from almer.cli import _app
from almer.report._tariff.next_year_ruin import surplus_of
from tests.support.portfolios import simulate

OPTIONS = "--exposure years --claims claims --amount paid --factors zone,car"
STUDY = '[portfolio]\nfile = "in.csv"\nexposure = "years"\nclaims = "claims"\nfactors = ["zone"]\n'
AIM = 1e-3  # That of the report's figures for ruin.
HOSTILE = "=<b>$x^$[/red]"


def run(command, *paths):
    return CliRunner().invoke(_app, [*command.split(), *map(str, paths)], catch_exceptions=False)


def summary(out):
    return json.loads((out / "summary.json").read_text())


@pytest.fixture
def here(tmp_path, monkeypatch, frame):
    monkeypatch.chdir(tmp_path)
    frame.to_csv("in.csv", index=False)
    return tmp_path


@pytest.mark.long
def test_the_demo(tmp_path):
    result = run("demo --out", tmp_path)
    assert result.exit_code == 0
    assert "simulated" in result.stdout
    covered = re.search(r"intervals hold (\d+) of the 20", " ".join(result.stdout.split()))
    assert int(covered[1]) >= 16

    figures, page = summary(tmp_path), (tmp_path / "report.html").read_text("utf-8")
    assert figures["warnings"] == []
    fit, sizes = almer.load(tmp_path / "fit.nc"), almer.load(tmp_path / "sizes.nc")
    net = fit.portfolio(sizes=sizes, retention=25_000)
    total, written = net.total.predictive(), figures["aggregate_net"]
    tenth = written["monte_carlo_errors"]["var"] / 10
    assert written["var_995"] == approx(float(total.ppf(0.995)), abs=tenth)
    assert written["tvar_995"] == approx(float(total.tvar(0.995)), abs=tenth)
    # That is the 10th largest of 400 strata, so its share of the draws has an error of 0.004.
    above = (net.total.ppf(0.995) > written["quantiles"][4]["upper"]).mean()
    assert float(above) == approx(0.025, abs=0.01)
    assert written["quantiles"][4]["plug_in"] < written["var_995"] < figures["aggregate"]["var_995"]
    assert sum(written["variance_shares"].values()) == approx(1)
    whole = fit.portfolio(sizes=sizes)
    every = whole.surplus(loading=0.2).predictive()
    assert float(every.ruin(figures["ruin"]["one_year"]["reserve"], 1)) == approx(0.01, rel=0.05)
    assert "from 800 of the draws" in page
    gross = surplus_of(whole, 0.2)
    covered, ruin = gross.net_of(25_000, 0.4).predictive(), figures["ruin_net"]
    for row, horizon in [(ruin["one_year"], 1), (ruin["ten_years"], 10), (ruin, None)]:
        found = covered.ruin([row["reserve"], row["reserve_plug_in"]], horizon).to_numpy()
        assert found == approx([0.01, row["ruin_at_plug_in"]], rel=AIM)
        assert rounded(row["reserve"], digits=2) in page
    study = figures["retention_study"]
    assert study["given"]["reserve"] == approx(ruin["reserve"], rel=AIM)
    # The best is found to 10%, so it beats those that are twice as far off.
    near = gross.net_of([share * study["best"]["retention"] for share in (0.8, 1, 1.2)], 0.4)
    lower, best, higher = near.predictive().ruin(study["best"]["reserve"]).to_numpy()
    assert min(lower, higher) > best == approx(0.01, rel=AIM)
    assert "each taken relative to its own cell" in page

    sections = re.findall(r'<h2 id="(\w+)"', page)
    assert " ".join(sections) == (
        "findings warnings relativities capital evidence data truth balance checks structure "
        "aggregate ruin retention diagnostics"
    )
    links = re.findall(r'(?:src|href)="([^"]*)"', page)
    images = [base64.b64decode(link.split(",")[1]) for link in links if link.startswith("data:")]
    assert len(images) == 12 == sum(not link.startswith("#") for link in links)
    assert all(b"<svg" in image for image in images)


@pytest.mark.long
def test_a_run_repeats_from_its_study_file_and_text_stays_text(here, frame):
    frame.replace({"van": HOSTILE}).to_csv("in.csv", index=False)
    portfolio = STUDY.replace('"zone"]', '"zone", "car"]\namount = "paid"')
    rest = "[risk]\nloading = 0.08\nreserve = 5000\nreinsurer_loading = 0.18\n"
    rest += "[sampler]\nseed = 5\ndraws = 60\n"
    Path("study.toml").write_text(portfolio + rest)
    run("run study.toml --out first")
    again = almer.study.run(here / "first" / "study.toml", here / "second")
    assert again == summary(here / "first") == summary(here / "second")
    assert again["ruin"]["reserve"] is None
    assert again["ruin"]["floor"] > 0.01
    assert again["ruin"]["one_year"]["reserve"] < again["ruin"]["ten_years"]["reserve"]
    assert again["retention_study"]["horizon"] == "ten_years"
    needed = again["ruin"]["one_year"]["required_loading"]
    with pytest.warns(almer.ConvergenceWarning):
        surplus = almer.load("first/fit.nc").portfolio().surplus(loading=needed)
    assert float(surplus.predictive().ruin(5000, 1)) == approx(0.01, rel=AIM)
    assert "would clear it" in " ".join(again["warnings"])
    page = (here / "first" / "report.html").read_text("utf-8")
    assert page == (here / "second" / "report.html").read_text("utf-8")
    assert "assumed, not observed" in page
    assert "<b>" not in page
    assert "&lt;b&gt;" in page
    assert f"'{HOSTILE}" in pd.read_csv(here / "first" / "relativities.csv")["level"].tolist()


def test_a_sampler_that_fails_gives_status_3_and_marked_outputs(here):
    Path("study.toml").write_text(f"{STUDY}[sampler]\ndraws = 20\n")
    result = run("run study.toml --out out")
    assert result.exit_code == 3
    assert "did NOT converge" in result.stdout
    assert summary(here / "out")["converged"] is False
    assert summary(here / "out")["aggregate"]["unit"] == "claims"
    page = (here / "out" / "report.html").read_text("utf-8")
    assert '<p class="alarm">The Tariff fit did not converge' in page
    assert not pd.read_csv("out/rate_table.csv")["converged"].any()


@pytest.mark.long
def test_a_tiny_portfolio_with_a_retention_and_a_foreign_claims_file(here):
    simulate(np.random.default_rng(0), rows=80).to_csv("in.csv", index=False)
    amounts = np.random.default_rng(0).exponential(3, 100)
    pd.DataFrame({"zone": 77, "car": "van", "loss": amounts}).to_csv("claims.csv", index=False)
    extra = 'amount = "paid"\n[curve]\nsizes = "claims.csv"\nsize_column = "loss"\n'
    Path("study.toml").write_text(f"{STUDY}{extra}[risk]\nretention = 900\n[sampler]\ndraws = 50\n")
    figures = almer.study.run("study.toml", "out")
    said = " ".join(figures["warnings"])
    assert "check that these claims are of the same kind" in said
    assert "pooled without regard to their cells" in said
    assert "tolerance" not in said
    assert figures["aggregate_net"]["mean"] < 900 * figures["aggregate"]["expected_claims"]


@pytest.mark.parametrize(
    ("spoil", "extra", "message"),
    [
        (lambda f: f.rename(columns={"years": "yaers"}), "", "Did you mean 'yaers'"),
        (lambda f: f.assign(years=-f["years"]), "", "row 2: .* exposure cannot be negative"),
        (lambda f: f.assign(claims=0.5), "", "whole number"),
        (lambda f: pd.DataFrame(), "", "in.csv is empty"),
        (lambda f: f, "--sizes in.csv", "give both"),
        (lambda f: f, "--sizes none.csv --size-column x", "Cannot read none.csv"),
        (lambda f: f, "--sizes in.csv --size-column payd", "Did you mean 'paid'"),
        (lambda f: f, "--retention -5", "retention must be positive"),
        (lambda f: f, "--reserve -5", "reserve must be"),
        (lambda f: f, "--reinsurer-loading -2", "reinsurer_loading is a share"),
        (lambda f: f, "--loading nan", "loading is a share"),
        (lambda f: f, "--frequency poison", "Did you mean 'poisson'"),
        (lambda f: f, "--seed -1", "seed must be"),
        (lambda f: f, "--out in.csv/out", "in.csv is a file"),
    ],
)
def test_bad_input_gives_one_message_and_no_output(here, frame, spoil, extra, message):
    spoil(frame).to_csv("in.csv", index=False)
    result = run(f"tariff in.csv {OPTIONS} --out out {extra}")
    assert result.exit_code == 2
    assert re.fullmatch(f"Error: .*{message}.*\n", result.output)
    assert [path.name for path in here.iterdir()] == ["in.csv"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STUDY + "[risk]\nloadng = 0.2", "Did you mean 'loading'"),
        (STUDY + "seed = 3", "belongs under [sampler]"),
        (STUDY + "[risks]", "Did you mean 'risk'"),
        (STUDY + '[risk]\nloading = "high"', "must be a number"),
        (STUDY + "[risk]\nretention = 5", "needs amounts"),
        (STUDY.replace('claims = "claims"', ""), "lacks the key 'claims'"),
        (STUDY + "= 1", "not valid TOML"),
        (STUDY.replace("in.csv", "out/summary.json"), "would overwrite"),
    ],
)
def test_bad_study_files(here, text, message):
    Path("study.toml").write_text(text)
    result = run("run study.toml --out out")
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_late_failure_leaves_earlier_outputs_whole(here, monkeypatch):
    def fill_the_disk(*_):
        raise OSError("No space left")

    Path("study.toml").write_text(f"{STUDY}[sampler]\ndraws = 20\n")
    Path("out").mkdir()
    Path("out/report.html").write_text("earlier")
    monkeypatch.setattr(almer.inference.Fit, "save", fill_the_disk)
    assert run("run study.toml --out out").exit_code == 1
    assert [file.read_text() for file in Path("out").iterdir()] == ["earlier"]


def test_the_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "almer", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "tariff" in done.stdout
    assert not re.search(r"\| +(pymc|matplotlib|numba|xarray)$", done.stderr, re.MULTILINE)
