"""What a sheet holds besides its values, in every format."""

import datetime

import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from pytest import approx

import almer
from almer import data
from tests.support.workbooks import ods, strict, xls, xlsb, xlsx

HEADER = ["zone", "years", "claims"]
ROWS = [HEADER, ["a", 100, 10], ["b", 100.5, 20], [7, 100, 12], ["Åre", 100, 18]]
every_format = pytest.mark.parametrize("write", [xlsx, strict, xls, xlsb, ods])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.ods"  # The contents decide, not the name.


def read(path, numbers=("years", "claims"), text=("zone",)):
    return data.read(path, numbers, text)[[*dict.fromkeys([*text, *numbers])]].to_numpy().tolist()


@every_format
def test_values_and_row_numbers(write, path):
    write(path, [["Motor"], [None], *([None, *row] for row in ROWS)])
    assert read(path) == [[str(zone), *rest] for zone, *rest in ROWS[1:]]
    assert data.read(path, ["years"], sheet="Cells").index.tolist() == [4, 5, 6, 7]
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(almer.InputError, match="is damaged"):
        read(path)


@every_format
def test_a_merged_label_holds_for_all_its_rows(write, path):
    rows = [HEADER, ["a", 1, 1], [None, 2, 2], [None, 3, 3], ["b", 4, 4], [None, 5, 5]]
    write(path, rows, [((1, 0), (3, 0))])
    assert [row[0] for row in read(path)] == ["a", "a", "a", "b", ""]


@every_format
def test_a_merged_number_is_repeated_only_if_it_is_a_factor(write, path):
    write(path, [HEADER, ["a", 30, 1], ["b", None, 2]], [((1, 1), (2, 1))])
    with pytest.raises(almer.InputError, match="'years' is merged over rows 2 to 3"):
        read(path)
    assert read(path, text=["years"]) == [[30, 1], [30, 2]]


@every_format
def test_hidden_rows_are_read_and_named(write, path):
    write(path, ROWS, hidden=[2, 3])
    with pytest.warns(almer.DataWarning, match=r"hidden rows were read.*2 rows \(rows 3 and 4\)"):
        assert len(read(path)) == 4


@every_format
def test_an_error_is_no_blank(write, path):
    write(path, [*ROWS, ["c", 1, "#DIV/0!"]])
    with pytest.warns(almer.DataWarning, match="'claims' has text where a number.*'#.*' in row 6"):
        read(path)


def test_what_pandas_writes_for_two_levels_of_index(tmp_path):
    index = pd.MultiIndex.from_product([["n", "s", "w"], ["mid", "old", "young"]], names=["z", "a"])
    claims = [zone * age for zone in (1, 2, 3) for age in (100, 120, 200)]
    for name in ("merged.xlsx", "merged.ods"):
        pd.DataFrame({"years": 1000, "claims": claims}, index).to_excel(tmp_path / name)
        frame = data.read(tmp_path / name, ["years", "claims"], ["z", "a"])
        table = almer.inference.balayage(frame, ["z", "a"], "years", "claims").relativities()
        assert table["claims"][0] == 2520
        assert table.query("factor == 'z'")["relativity"].tolist() == approx([1, 2, 3])


def test_a_header_of_two_rows(path):
    rows = [["zone", "2024", None], [None, "years", "claims"], ["a", 5, 1]]
    xlsx(path, rows, [((0, 0), (1, 0)), ((0, 1), (0, 2))])
    assert read(path) == [["a", 5, 1]]


FORMULAS = [*ROWS, ["=A2", "=B2", "=C2"], ["=A3", "=B3", "=C3"]]


def by_openpyxl(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)


@pytest.mark.parametrize(
    ("write", "fault"),
    [
        (by_openpyxl, "have no stored value"),
        (xls, "have no stored value"),
        (ods, "have no stored value"),
        (xlsx, "hold a placeholder of 0"),
    ],
)
def test_formulas_that_were_never_worked_out(write, fault, path):
    write(path, FORMULAS)
    with pytest.raises(almer.InputError, match=rf"in 2 rows \(rows 6 and 7\).*{fault}"):
        read(path)
    write(path, [[*row, "=B2" if i else "unused"] for i, row in enumerate(ROWS)])
    assert len(read(path)) == 4


def test_formulas_with_their_values_count_even_if_some_are_zero(path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, HEADER)
        for i, claims in enumerate([0, 3], 1):
            sheet.write_row(i, 0, ["a", 2])
            sheet.write_formula(i, 2, f"={claims}", None, claims)
    assert read(path) == [["a", 2, 0], ["a", 2, 3]]


def test_escapes_do_not_split_a_level(path):
    rows = [["zone\r", "years", "claims"], ["north", 1, 1], ["north\r\n", "2\r", 1]]
    xlsx(path, [*rows, ["north\x1f", 1, 1]])
    frame = data.read(path, ["years", "claims"], ["zone"])
    exported = pd.concat([frame, frame[:1].assign(zone="north_x000D_")])
    with pytest.warns(almer.DataWarning, match="are merged"):
        table = almer.inference.balayage(exported, ["zone"], "years", "claims").relativities()
    assert table[["level", "exposure"]].to_numpy().tolist() == [["", 5], ["north", 5]]


def test_dates_in_an_open_document(tmp_path):
    frame = pd.DataFrame({"start": [datetime.date(2024, 3, 1)], "years": 1})
    frame.to_excel(tmp_path / "dates.ods", index=False)
    assert read(tmp_path / "dates.ods", ["years"], ["start"]) == [["2024-03-01", 1]]
