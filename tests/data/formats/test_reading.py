import csv
import gzip
import io
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest

import almer
from almer import data
from almer.data._formats import delimited
from almer.data._formats.reading import read_table
from almer.data._formats.source import Source

CLEAN = "zone,years,paid\nNA,1234.5,0\n01,0.25,1500\nÅre,2,12.75\n"
LOCAL = "zone;years;paid\nNA;1.234,5;0\n01;0,25;1 500\nÅre;2;12,75\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "file.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        table = read_table(Source(path, **options), ["years", "paid"], ["zone"])
        codes, labels = table.labels("zone")
        return [labels[code] for code in codes], *(
            list(table.numbers(n)) for n in ("years", "paid")
        )

    return read


EXPECTED = (["NA", "01", "Åre"], [1234.5, 0.25, 2], [0, 1500, 12.75])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        LOCAL,
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n,,\n"),
        "Motor, by zone; 2024\n\n" + CLEAN,
        CLEAN.replace("zone,years", ' Zone , "YEARS"'),
        CLEAN.replace("1234.5", '"1,234.5"').replace("1500", '"1,500"'),
    ],
    ids=range(11),
)
def test_forms_of_the_same_file(read, content):
    assert read(content) == EXPECTED


def test_a_legacy_code_page_is_read_with_a_notice(read):
    with pytest.warns(almer.DataWarning, match="Windows-1252"):
        assert read(CLEAN.encode("cp1252")) == EXPECTED


def test_an_ambiguous_mark_needs_the_option(read):
    content = "zone;years;paid\na;1;1.500\n"
    with pytest.raises(almer.InputError, match=r"row 2: found '1.500'.*--decimal"):
        read(content)
    assert read(content, decimal=",")[2] == [1500]
    assert read(content, decimal=".")[2] == [1.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "file.csv is empty"),
        (" \n\n", "file.csv is empty"),
        (",,\n,,\n", "no column 'years'"),
        ("zone,years,paid\n", "no rows"),
        ("zone,yeers,paid\na,1,2\n", "no column 'years' in file.csv. Did you mean 'yeers'"),
        ("zone,years,paid,paid\na,1,2,3\n", "2 columns of file.csv are called 'paid'"),
        (CLEAN + "b,1,5,2\n", "row 5 has 4 fields"),
        (CLEAN + "b,1", "row 5 has 2 fields"),
        (CLEAN + '"b,1,2\nc,1,2\n', "row 5 cannot be read"),
        ("Title\n" + CLEAN + "\nb,one,2\n", "column 'years', row 7: found 'one'"),
        (LOCAL + "b;1.5;2\n", "the decimal mark of this file is ','"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:30], "truncated gzip"),
        (b"\x89PNG\x14\x00\xff", "not a text file"),
    ],
    ids=range(13),
)
def test_faults_are_named(read, content, message):
    with pytest.raises(almer.InputError, match=message):
        read(content)


def test_commas_in_a_lone_column_are_marks_once_the_decimal_one_is_given(tmp_path):
    path = tmp_path / "file.csv"
    path.write_text("paid\n1,500\n20\n")
    with pytest.raises(almer.InputError, match=r"row 2 has 2 fields.*--decimal"):
        read_table(Source(path), ["paid"])
    for decimal, first in ((",", 1.5), (".", 1500)):
        assert list(read_table(Source(path, decimal=decimal), ["paid"]).numbers("paid")) == [
            first,
            20,
        ]


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("$1,234.50", 1234.5),
        ("1.234,50 €", 1234.5),
        ("EUR 1 234,5", 1234.5),
        ("1\u202f234,50\xa0kr", 1234.5),
        ("kr. 1.234,50", 1234.5),
        ("CHF 1'234.50", 1234.5),
        ("R$ 12,5", 12.5),
        ("₹1,23,456.50", 123_456.5),
        ("1 234,-", 1234),
        ("1.500,-", 1500),
        ("- 5,5", -5.5),
        ("-$12.5", -12.5),
        ("$-12.5", -12.5),
        ("($1,234.50)", -1234.5),
        ("£(12.5)", -12.5),
        ("12,5-", -12.5),
        ("\u221212,5", -12.5),
        ("1,5E+03", 1500),
    ],
)
def test_money_as_it_is_written(read, written, value):
    assert read(f"zone;years;paid\na;1;{written}\n")[2] == [value]


def test_what_money_cannot_be(read):
    with pytest.raises(almer.InputError, match=r"both \$ and €"):
        read("zone;years;paid\na;1;$5\nb;1;5 €\n")
    for written in ("5%", "5k", "1 2", "5-6", "$", "e5"):
        with pytest.raises(almer.InputError, match="row 2: found"):
            read(f"zone;years;paid\na;1;{written}\n")
    with pytest.warns(almer.DataWarning, match="dash in column 'paid' is read as 0"):
        assert read("zone;years;paid\na;1; $ - \n")[2] == [0]


def test_other_encodings(read):
    assert read(CLEAN.encode("utf-16-le")) == read(CLEAN.encode("utf-16-be")) == EXPECTED
    assert read("zone,years,paid\nŁódź,1,1".encode("cp1250"), encoding="cp1250")[0] == ["Łódź"]
    with pytest.raises(almer.InputError, match="no encoding 'polish'"):
        read(CLEAN, encoding="polish")


@pytest.mark.parametrize("seed", range(6))
def test_blocks_join_up_whichever_parser_takes_each(tmp_path, monkeypatch, seed):
    """The mark shows only in the last row, and some rows are empty or hold a line break."""
    rng, path = np.random.default_rng(seed), tmp_path / "file.csv"
    monkeypatch.setattr(delimited, "_LETTERS_AT_ONCE", int(rng.integers(20, 200)))
    zones = rng.choice(["a", "b;c", 'a "b"', "two\nlines", "", "NA"], 200, p=[0.8, *[0.04] * 5])
    paid = rng.integers(1000, 9999, 200)
    rows = [[z, f"{p:,}".replace(",", ".")] if z else [] for z, p in zip(zones, paid, strict=True)]
    with path.open("w", newline="") as file:
        csv.writer(file, delimiter=";").writerows([["zone", "paid"], *rows, ["z", "0,5"]])
    found, kept = data.read(path, ["paid"], ["zone"]), np.flatnonzero(zones)
    assert found.index.tolist() == [*kept + 2, 202]
    assert found["zone"].tolist() == [*zones[kept], "z"]
    assert found["paid"].tolist() == [*paid[kept], 0.5]


FRAME = pd.DataFrame(dict(zip(("zone", "years", "paid"), EXPECTED, strict=True)))


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes on the zone"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        if sheet["A6"].value == 1:
            sheet["A6"].number_format = "00"
    book.save(content)
    return content.getvalue()


def test_a_workbook(read):
    rows = [["Motor"], [], [" Zone", "Years ", "paid"], ["NA", 1234.5, 0], [None, " "]]
    rows += [[1, 0.25, "1 500"], ["Åre", 2, "12,75 €"]]
    assert read(workbook(policies=rows)) == EXPECTED
    both = workbook(old=[rows[2], ["x", 1, "#DIV/0!"]], new=rows)
    with pytest.raises(almer.InputError, match=r"'old' and 'new'.*--sheet"):
        read(both)
    assert read(both, sheet="New") == read(both, sheet="3") == EXPECTED
    with pytest.raises(almer.InputError, match=r"\(sheet old\), column 'paid', row 2: found '#DIV"):
        read(both, sheet="old")
    with pytest.raises(almer.InputError, match="Did you mean 'new'"):
        read(both, sheet="neu")
    with pytest.raises(almer.InputError, match="is damaged"):
        read(both[:900])
    with pytest.raises(almer.InputError, match="no sheet to choose"):
        read(CLEAN, sheet="new")


def test_parquet(read, tmp_path):
    assert read(FRAME.to_parquet(row_group_size=2)) == EXPECTED
    decimals = FRAME["paid"].map(lambda value: Decimal(f"{value:.2f}"))
    typed = FRAME.astype({"zone": "category", "years": "str"}).assign(paid=decimals)
    assert read(typed.to_parquet()) == EXPECTED
    assert read(FRAME.assign(zone=[7.0, None, 0.5]).to_parquet())[0] == ["7", "(missing)", "0.5"]
    with pytest.raises(almer.InputError, match="truncated Parquet"):
        read(FRAME.to_parquet()[:-20])
    ordered = pd.Categorical(["low", "high"], ["low", "high"], ordered=True)
    pd.DataFrame({"band": ordered}).to_parquet(tmp_path / "file.parquet")
    assert data.read(tmp_path / "file.parquet", text=["band"])["band"].dtype == ordered.dtype


def test_values_cannot_slip_along_or_swallow_rows(read):
    with pytest.raises(almer.InputError, match="row 3 has 5 fields"):
        read("zone,years,paid,note\na,1,5,\nb,1,1,234.50,\nc,1,5,x\n")
    assert read(CLEAN.replace("1500", "1500,")) == EXPECTED
    with pytest.raises(almer.InputError, match="row 2 cannot be read"):
        read('zone\tyears\tpaid\tnote\na\t1\t5\t"big\nb\t1\t5\t\nc\t1\t5\trim 17"\n')
    for end in ("", "\n"):
        assert read(f'zone\tyears\tpaid\n"Big" car\t1\t5\n{end}')[0] == ["Big car"]


def test_parquet_types_that_could_mislead(read):
    with pytest.raises(almer.InputError, match="'years' holds duration"):
        read(FRAME.assign(years=pd.Timedelta(days=365)).to_parquet())
    assert read(FRAME.assign(zone=12345678901.0).to_parquet())[0][0] == "12345678901"
    assert read(FRAME.assign(zone=np.float32(0.1)).to_parquet())[0][0] == "0.1"


def test_a_dash_in_a_measurement_is_a_blank(tmp_path):
    (tmp_path / "file.csv").write_text("age,paid\n-,1\n30,2\n")
    assert data.read(tmp_path / "file.csv", ["age"], ["age"])["age"].isna().tolist() == [
        True,
        False,
    ]


@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
def test_a_stray_byte_spoils_only_itself(read, mark):
    with pytest.warns(almer.DataWarning, match="is UTF-8, but has stray bytes in line 5"):
        zones = read(mark + CLEAN.encode() + "Malmö,1,1\n".encode("cp1252"))[0]
    assert zones == ["NA", "01", "Åre", "Malmö"]


def test_wide_and_invisible_characters_make_no_new_level_or_number(tmp_path):
    rows = ["A1,1,1", "A1,1,1", "\uff21\uff11,\uff11\uff0e\uff15,1", "A\u200b1,1,1"]
    rows += ["\u30ac,1,1", "\uff76\uff9e,1,1", "10²,1,1", "102,1,1"]
    (tmp_path / "file.csv").write_text("\n".join(["\uff5aone,years,claims", *rows]), "utf-8")
    frame = data.read(tmp_path / "file.csv", ["years", "claims"], ["zone"])
    with pytest.warns(almer.DataWarning, match="width of their letters"):
        table = almer.inference.balayage(frame, ["zone"], "years", "claims").relativities()
    found = dict(zip(table["level"][1:], table["exposure"][1:], strict=True))
    assert found == {"A1": 4.5, "\u30ac": 2, "10²": 1, "102": 1}


def test_text_among_numbers_is_named(tmp_path):
    (tmp_path / "file.csv").write_text("k,paid\n0,1\n1,#DIV/0!\n2+,\n")
    assert data.read(tmp_path / "file.csv", ["k"])["k"].tolist() == [0, 1, "2+"]
    with pytest.warns(almer.DataWarning, match="'paid' has text.*'#DIV/0!' in row 3"):
        data.read(tmp_path / "file.csv", ["k", "paid"])


@pytest.mark.parametrize(
    "units",
    [",(years),[EUR]", "-,policy years,€", "text,-,in thousands", ",Jahre,TEUR", ",,kr.", ",-,-"],
)
def test_a_row_of_units_is_set_aside(read, units):
    with pytest.warns(almer.DataWarning, match="row 2 of file.csv, which gives the units"):
        assert read(CLEAN.replace("paid\n", f"paid\n{units}\n")) == EXPECTED


@pytest.mark.parametrize("row", ["a,unknown,pending", "a,1,EUR", "a,#DIV/0!,#DIV/0!", "a,(1),x"])
def test_a_faulty_first_row_is_no_row_of_units(read, row):
    with pytest.raises(almer.InputError, match="row 2: found"):
        read(CLEAN.replace("paid\n", f"paid\n{row}\n"))


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        ("Zürich Genève CAFÉ\u2019S", "cp1252"),
        ("Москва Тверь Казань", "cp1251"),
        ("北京 上海 广州", "gbk"),
    ],
)
def test_a_code_page_that_is_valid_utf_8_here_and_there(read, names, encoding):
    content = "zone,years,paid\n" + "".join(f"{name},1,1\n" for name in names.split())
    with pytest.warns(almer.DataWarning, match="is not UTF-8"):
        zones = read(content.encode(encoding))[0]
    assert (zones == names.split()) == (encoding == "cp1252")
