"""The main job at default settings on the real portfolios. `make validate` runs the slow ones."""

import json

import pytest
from pytest import approx
from typer.testing import CliRunner

from almer.cli import _app


@pytest.fixture
def tariff(shared, tmp_path):
    def tariff(name, columns, factors):
        exposure, claims, amount = columns.split()
        options = f"--exposure {exposure} --claims {claims} --amount {amount} --factors {factors}"
        words = ["tariff", str(shared / "data" / name), *options.split(), "--out", str(tmp_path)]
        assert CliRunner().invoke(_app, words, catch_exceptions=False).exit_code == 0
        return json.loads((tmp_path / "summary.json").read_text())

    return tariff


def test_swedish_motor(tariff):
    found = tariff("swedish_motor_1977.csv", "Insured Claims Payment", "Kilometres,Zone,Bonus,Make")
    assert found["frequency"]["family"] == "negative_binomial"
    assert found["aggregate"]["mean"] == approx(560_790_681, rel=0.01)
    assert found["aggregate"]["variance_shares"]["overdispersion"] > 0.1


@pytest.mark.slow
def test_belgian_motor(tariff):
    found = tariff(
        "belgian_motor_1997.csv.gz", "expo nclaims amount", "coverage,sex,fuel,use,fleet,bm"
    )
    assert found["rows_used"] == 163_212
    assert found["aggregate"]["mean"] == approx(found["used"]["amount"], rel=0.02)


@pytest.mark.slow
def test_swedish_motorcycles(tariff):
    columns, factors = "Exposure ClaimNb ClaimAmount", "Gender,Area,RiskClass,BonusClass"
    found = tariff("swedish_motorcycle.csv.gz", columns, factors)
    assert (found["rows_read"], found["rows_used"]) == (64_548, 64_548 - 2_074)
    assert "4 had claims: rows 3432, 4243, 15952 and 16120" in found["warnings"][0]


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
