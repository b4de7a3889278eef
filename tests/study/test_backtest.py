"""`almer backtest`, and the curve that the main job takes."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

from almer.cli import _app
from almer.study import _inputs
from almer.study._settings import TariffSettings, read_study
from tests.support.portfolios import simulate

SAMPLER = "[sampler]\nchains = 2\ndraws = 150\ntune = 150\n"
TARIFF = '[portfolio]\nfile = "in.csv"\nexposure = "years"\nclaims = "claims"\nfactors = ["zone"]\n'
SIZES = '[sizes]\nfile = "in.csv"\namount = "paid"\n'


def backtest(folder, frame, study, *words):
    frame.to_csv(folder / "in.csv", index=False)
    (folder / "study.toml").write_text(study + SAMPLER)
    words = ["backtest", str(folder / "study.toml"), "--out", str(folder / "out"), *words]
    return CliRunner().invoke(_app, words, catch_exceptions=False)


@pytest.mark.long
def test_each_year_is_predicted_on_its_own_rows_and_a_break_is_found(tmp_path):
    rng = np.random.default_rng(0)
    sizes = {2020: 6000, 2021: 6000, 2022: 12_000, 2023: 6000}
    frame = pd.concat([simulate(rng, rows).assign(year=year) for year, rows in sizes.items()])
    frame.loc[frame["year"] == 2023, ["claims", "paid"]] *= 3
    study = TARIFF + 'amount = "paid"\n[curve]\nfamily = "open_tail"\nsingle_claims = true\n'
    result = backtest(tmp_path, frame, study, "--year", "year")
    table = pd.read_csv(tmp_path / "out" / "backtest.csv").set_index(["outcome", "year"])
    actual = frame.groupby("year")[["claims", "paid"]].sum().loc[2022:]
    assert table["actual"].to_numpy() == approx(actual.to_numpy().T.ravel())
    assert table.loc[("claims", 2022), "expected"] == approx(12_000 * 0.138, rel=0.15)
    assert table["level"].xs(2022, level="year").between(0.02, 0.98).all()
    assert (table["level"].xs(2023, level="year") > 0.99).all()
    assert "more than chance" in " ".join(result.stdout.split())


@pytest.mark.long
def test_a_file_of_claims_is_predicted_by_its_curve(tmp_path):
    rng = np.random.default_rng(0)
    dates = np.repeat([f"{year}-06-30" for year in range(2019, 2024)], [200, 190, 215, 205, 60])
    frame = pd.DataFrame({"date": dates, "paid": 100 + rng.lognormal(5, 1, len(dates))})
    result = backtest(tmp_path, frame, SIZES + 'threshold = 100\nyear = "date"\n')
    assert " ".join(result.output.split()).count("went unrecorded") == 1
    years = json.loads((tmp_path / "out" / "summary.json").read_text())["years"]
    levels = pd.DataFrame(years).pivot(index="year", columns="outcome", values="level")
    assert levels.index.tolist() == [2021, 2022, 2023]
    assert ((levels.loc[:2022] > 0.1) & (levels.loc[:2022] < 0.9)).all(axis=None)
    assert (levels.loc[2023] < 0.05).all()


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (SIZES, "give --year"),
        (SIZES + 'year = "year"\n', "two years to fit"),
        (SIZES + 'year = "year"\nlimit = 9\n', "no limit"),
        ('[counts]\nfile = "in.csv"\nclaims = "paid"\n', "almer tariff"),
    ],
)
def test_a_study_that_cannot_be_backtested(tmp_path, study, message):
    result = backtest(tmp_path, pd.DataFrame({"year": [2020, 2021], "paid": [3, 4]}), study)
    assert result.exit_code == 2
    assert message in " ".join(result.output.split())


def test_a_study_file_without_the_newer_keys_keeps_its_meaning(tmp_path):
    (tmp_path / "old.toml").write_text(TARIFF)
    old = read_study(tmp_path / "old.toml")
    assert (old.curve_family, old.single_claims) == ("exponential_mixture", False)
    new = TariffSettings(file=old.file, exposure="years", claims="claims", factors=["zone"])
    (tmp_path / "new.toml").write_text(new.toml(tmp_path))
    again = read_study(tmp_path / "new.toml")
    assert (again.curve_family, again.single_claims) == ("open_tail", True)
    (tmp_path / "sizes.toml").write_text(SIZES)
    assert len(families := read_study(tmp_path / "sizes.toml").families) == 7
    assert "open_tail" not in families


@pytest.mark.parametrize(("years", "is_used"), [((1, 1), True), ((5, 200), False)])
def test_the_rows_with_one_claim_give_the_curve_if_they_are_policies(tmp_path, years, is_used):
    frame = simulate(np.random.default_rng(0), 3000, years)
    frame.to_csv(tmp_path / "in.csv", index=False)
    columns = {
        "exposure": "years",
        "claims": "claims",
        "amount": "paid",
        "factors": ["zone", "car"],
    }
    claims = _inputs.read(TariffSettings(file=tmp_path / "in.csv", **columns)).claims
    single = frame.loc[frame["claims"] == 1, "paid"]
    assert len(single) > 100
    assert (claims is not None) == is_used
    assert claims is None or claims.numbers("paid") == approx(single.to_numpy())
