"""The main job at default settings on the real portfolios. `make validate` runs the slow ones."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

import almer
from almer import models
from almer.cli import _app

pytestmark = pytest.mark.long


@pytest.fixture
def tariff(shared, tmp_path):
    def tariff(name, columns, factors):
        exposure, claims, amount = columns.split()
        options = f"--exposure {exposure} --claims {claims} --amount {amount} --factors {factors}"
        words = ["tariff", str(shared / "data" / name), *options.split(), "--out", str(tmp_path)]
        assert CliRunner().invoke(_app, words, catch_exceptions=False).exit_code == 0
        return json.loads((tmp_path / "summary.json").read_text())

    return tariff


@pytest.mark.slow
def test_swedish_motor(tariff):
    found = tariff("swedish_motor_1977.csv", "Insured Claims Payment", "Kilometres,Zone,Bonus,Make")
    assert found["frequency"]["family"] == "negative_binomial"
    assert found["aggregate"]["mean"] == approx(560_790_681, rel=0.01)
    assert found["aggregate"]["variance_shares"]["overdispersion"] > 0.1


@pytest.mark.slow
def test_belgian_motor(tariff, tmp_path):
    found = tariff(
        "belgian_motor_1997.csv.gz", "expo nclaims amount", "coverage,sex,fuel,use,fleet,bm"
    )
    assert found["rows_used"] == 163_212
    unloaded = float(almer.load(tmp_path / "fit.nc").portfolio().total.mean().mean())
    assert unloaded == approx(found["used"]["amount"], rel=0.02)
    assert 1 < found["aggregate"]["mean"] / unloaded < 1.05  # The load for the tail.


@pytest.mark.slow
def test_swedish_motorcycles(tariff):
    columns, factors = "Exposure ClaimNb ClaimAmount", "Gender,Area,RiskClass,BonusClass"
    found = tariff("swedish_motorcycle.csv.gz", columns, factors)
    assert (found["rows_read"], found["rows_used"]) == (64_548, 64_548 - 2_074)
    assert "above that of the data" in found["warnings"][0]
    assert "4 had claims: rows 3432, 4243, 15952 and 16120" in found["warnings"][1]


@pytest.mark.slow
def test_pooling_steadies_the_motorcycles_thin_levels(shared, quiet):
    frame = pd.read_csv(shared / "data" / "swedish_motorcycle.csv.gz")
    factors, columns = ["Area", "RiskClass", "OwnerAge"], ["Exposure", "ClaimNb", "ClaimAmount"]
    model = models.Tariff(frame, factors, *columns, pooled=factors[:2], smooth=["OwnerAge"])
    fit = almer.fit(model, seed=1, progress=False)
    weights = fit.credibility().query("part == 'frequency' and factor == 'Area'")
    assert weights["credibility"].min() < 0.8 < 0.95 < weights["credibility"].max()
    assert fit.predict(frame)["claims"].sum() == approx(693, rel=0.1)


def test_the_danish_claims_by_year(shared, quiet):
    claims = pd.read_csv(shared / "data" / "danish_fire.csv")
    months = claims.groupby(claims["Date"].str[:7])["Loss"].agg(["size", "sum"]).reset_index()
    model = models.Tariff(months.assign(years=1 / 12), [], "years", "size", "sum", year="Date")
    fit = almer.fit(model, seed=1, progress=False)
    trend = fit.prognosis().set_index(["part", "figure"]).loc["frequency", "trend"]
    counts = claims["Date"].str[:4].value_counts().sort_index()
    assert trend["lower"] < np.polyfit(range(11), np.log(counts), 1)[0] < trend["upper"]
    portfolio = fit.portfolio()
    assert float(portfolio.claim_rate.mean()) == approx(counts[-3:].mean(), rel=0.1)
    assert (
        min(portfolio.variance_shares()[name] for name in ("chance", "yearly", "parameters")) > 0.1
    )


@pytest.mark.slow
def test_belgian_claim_numbers(shared, tmp_path):
    file = shared / "data" / "belgian_motor_1997.csv.gz"
    words = [
        "counts",
        str(file),
        "--claims",
        "nclaims",
        "--exposure",
        "expo",
        "--out",
        str(tmp_path),
    ]
    assert CliRunner().invoke(_app, words, catch_exceptions=False).exit_code == 0
    found = json.loads((tmp_path / "summary.json").read_text())
    assert (found["policies"], found["comparison"][-1]["model"]) == (163_212, "poisson")
