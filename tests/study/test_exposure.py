"""The unit of exposure, in the models and in every command that has one."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

import almer
from almer import inference, models
from almer.cli import _app
from almer.data._exposure import apparent_unit

RNG = np.random.default_rng(0)
YEARS = np.minimum(RNG.integers(30, 700, 4000), 365) / 365
POLICIES = pd.DataFrame({"zone": RNG.choice(["a", "b"], 4000), "years": YEARS, "t": 365 * YEARS})
POLICIES["claims"] = RNG.poisson(0.2 * YEARS * RNG.gamma(1.5, 1 / 1.5, 4000))


def run(command):
    result = CliRunner().invoke(_app, command.split(), catch_exceptions=False)
    return result.exit_code, " ".join(result.output.split())


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    POLICIES.to_csv("in.csv", index=False)


@pytest.mark.parametrize(
    ("name", "values", "frequency", "unit"),
    [
        ("t", 365 * YEARS, 0.0005, "days"),
        ("t", RNG.integers(1, 330, 500), 0.0005, "days"),
        ("t", np.ceil(12 * YEARS), 0.01, "months"),
        ("t", RNG.uniform(1, 12, 500), 0.01, "months"),
        ("t", np.ceil(52 * YEARS), 0.003, "weeks"),
        ("PolicyMonths", [5000, 90_000], 0.01, "months"),
        ("t", RNG.integers(1, 1826, 500), 0.0005, "days"),
        ("t", RNG.integers(1, 37, 500), 0.01, "months"),
        ("t", np.ceil(6 * YEARS), 0.01, "months"),
        ("years", 365 * YEARS, 0.0005, "days"),
        ("policy_years", RNG.uniform(30, 900, 100), 0.001, None),
        ("t", YEARS, 0.1, None),
        ("t", RNG.integers(1, 6, 500), 0.1, None),
        ("t", np.exp(RNG.uniform(0, 6, 500)), 0.1, None),
        ("t", [12, 365], 0.1, None),
        ("payroll", RNG.lognormal(12, 1, 500), 1e-7, None),
        ("share_of_365_days", YEARS, 0.1, None),
    ],
)
def test_what_an_exposure_looks_like(name, values, frequency, unit):
    values = np.array(values, float)
    assert apparent_unit(name, values, np.ones(len(values)), frequency * values.sum()) == unit


@pytest.mark.long
def test_counts_in_days_tell_of_years_only_if_they_know_them(here):
    found = {}
    units = {"years": '"years"', "days": '"t"\nexposure_unit = "days"', "none": '"t"'}
    for name, exposure in units.items():
        # The default draws leave a Monte Carlo error as large as the tolerance.
        Path("counts.toml").write_text(
            '[counts]\nfile = "in.csv"\nclaims = "claims"\nfamilies = ["negative_binomial"]\n'
            f"exposure = {exposure}\n[sampler]\ndraws = 10000\n"
        )
        said = run(f"run counts.toml --out {name}")[1]
        found[name] = pd.read_csv(f"{name}/experience_rating.csv")["relativity"].to_numpy()
        assert ("After a year with one claim" in said) == (name != "none")
        assert ("looks like days" in said) == (name == "none")
    assert found["days"] == approx(found["years"], rel=0.02) == found["none"]
    assert "After an exposure of 365 with one claim" in said
    assert "year" not in said + Path("none/report.html").read_text("utf-8").split("</style>")[1]
    assert 'exposure_unit = "days"' in Path("days/study.toml").read_text()


def test_a_tariff_in_days_has_yearly_rates_and_prices_rows_in_any_unit(here):
    command = "tariff in.csv --claims claims --factors zone --frequency poisson --exposure t"
    assert run(f"{command} --exposure-unit days --out out")[0] == 0
    used = json.loads(Path("out/summary.json").read_text())["used"]
    assert used["exposure"] == approx(YEARS.sum())
    assert pd.read_csv("out/rate_table.csv")["frequency"][0] == approx(0.2, rel=0.15)

    def priced(exposure, option=""):
        POLICIES.assign(t=exposure).to_csv("new.csv", index=False)
        said = run(f"predict out/fit.nc new.csv --out rows.csv {option}")[1]
        return pd.read_csv("rows.csv")["expected_claims"].sum(), "looks like" in said

    assert priced(365 * YEARS) == (approx(used["claims"], rel=0.01), False)
    assert priced(12 * YEARS, "--exposure-unit months") == (approx(priced(365 * YEARS)[0]), False)
    assert priced(YEARS)[1]
    status, said = run("predict out/fit.nc new.csv --out rows.csv --exposure-unit other")
    assert (status, "cannot be converted" in said) == (2, True)


def test_the_models_take_the_unit_or_miss_it(quick):
    arguments = POLICIES, ["zone"], "t", "claims"
    for call in (models.Tariff, inference.balayage):
        with pytest.warns(almer.DataWarning, match="'t' looks like days"):
            call(*arguments)
        with pytest.raises(almer.InputError, match="Did you mean 'days'"):
            call(*arguments, exposure_unit="day")
    with pytest.raises(almer.InputError, match="no column of exposure"):
        models.ClaimCounts([0, 1], exposure_unit="days")
    scores = almer.validation.holdout(*arguments, exposure_unit="days", **quick)
    assert scores.summary()["ratio"].item() == approx(1, abs=0.25)
    assert scores.lift(1)["expected"].item() == approx(0.2, rel=0.15)


def test_days_are_noticed_when_they_are_the_units_too():
    frame = pd.DataFrame({"time": np.tile([365, 365, 120], 100), "claims": np.tile([0, 1, 0], 100)})
    with pytest.warns(almer.DataWarning, match="looks like days"):
        models.Tariff(frame, [], "time", "claims", frequency="poisson", units="time")
