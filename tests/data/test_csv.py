import gzip

import pytest

import almer
from almer.data._reading import read_table
from almer.data._source import Source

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
