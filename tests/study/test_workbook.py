"""The rate table's files: their basis, their formats, and the sheet that prices a risk."""

import shutil
import subprocess
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import almer
from almer import models, report
from tests.support.portfolios import with_pair

BASIS = ["converged", "approximate", "balance", "loading", "trend", "year", "exposure_unit"]


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    frame = with_pair(rng, 6000, frequency=2).assign(age=rng.integers(18, 80, 6000))
    frame = frame.assign(years=200 * frame["years"], c="town " + frame["c"].astype(str))
    shape = {"bands": {"age": [30, 60]}, "pooled": ["c"], "interactions": [("a", "b")]}
    model = models.Tariff(
        frame, ["a", "b", "c", "age"], "years", "claims", "paid", exposure_unit="other", **shape
    )
    fit = almer.fit(model, seed=1, progress=False)
    return fit.rate_table(0.25, prognosis={"severity_trend": 0.03})


def test_both_files_state_their_basis(table, tmp_path):
    for suffix, read in (
        (".csv", pd.read_csv),
        (".xlsx", partial(pd.read_excel, engine="openpyxl")),
    ):
        report.write_rate_table(table, tmp_path / f"rates{suffix}")
        written = read(tmp_path / f"rates{suffix}")
        assert list(written)[-7:] == BASIS
        (basis,) = written[BASIS].drop_duplicates().to_dict("records")
        assert (basis["converged"], basis["approximate"]) == (True, False)
        assert (basis["loading"], basis["trend"]) == approx((0.25, 0.03))
        assert basis["balance"] == table.attrs["basis"]["balance"] != 1
        assert "years" in basis["exposure_unit"]


def test_every_rate_shows_four_significant_digits(table, tmp_path):
    report.write_rate_table(table, tmp_path / "rates.xlsx")
    columns = openpyxl.load_workbook(tmp_path / "rates.xlsx").active.iter_cols()
    cells = [c for own in columns if own[0].value in ("frequency", "premium") for c in own[1:]]
    assert min(cell.value for cell in cells) < 0.002
    for cell in cells:
        assert cell.value * 10 ** len(cell.number_format.partition(".")[2]) >= 1000


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
def test_libreoffice_prices_risks_as_the_table_does(table, tmp_path):
    risks = [  # What is typed in, and the levels that it stands for.
        ({"a": 1, "b": "2", "c": "town 3", "age": 30}, ["1", "2", "town 3", "[30, 60)", "1 × 2"]),
        ({"a": "3", "b": 0, "c": "new", "age": 71.5}, ["3", "0", "(other)", "60+", "3 × 0"]),
        ({"a": 0, "b": 1, "c": "town 0", "age": "<30"}, ["0", "1", "town 0", "<30", "0 × 1"]),
        ({"a": 7}, None),
    ]
    for i, (typed, _) in enumerate(risks):
        report.write_rate_table(table, path := tmp_path / f"{i}.xlsx")
        book = openpyxl.load_workbook(path)
        for name, cell, *_ in book["Price a risk"].iter_rows():
            if name.value in (given := typed | {"Exposure": 2.5}):
                cell.value = given[name.value]
        book.save(path)
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = [
        "soffice",
        profile,
        "--headless",
        "--convert-to",
        "xlsx",
        "--outdir",
        tmp_path / "to",
    ]
    subprocess.run([*command, *tmp_path.glob("*.xlsx")], check=True, capture_output=True)
    rates = table.fillna({"level": ""}).set_index(["factor", "level"])
    for i, (_, levels) in enumerate(risks):
        sheet = openpyxl.load_workbook(tmp_path / "to" / f"{i}.xlsx", data_only=True)[
            "Price a risk"
        ]
        (found,) = (row[2:5] for row in sheet.values if row[0] == "This risk")
        if levels is None:
            assert found == ("#N/A",) * 3
            continue
        rows = rates.loc[list(zip(table["factor"].unique(), ["", *levels], strict=True))]
        expected = rows[["frequency", "severity", "premium"]].prod() * [2.5, 1, 2.5]
        assert found == approx(expected.tolist(), rel=1e-12)
