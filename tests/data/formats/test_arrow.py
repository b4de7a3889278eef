"""Arrow's types one by one, from Parquet and in a frame: read rightly, or refused by name."""

import datetime
import subprocess
import sys
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import almer
from almer import data, inference, models
from almer.data._portfolio.bands import banded, years
from almer.data._portfolio.levels import places_among
from almer.data._table import Table
from almer.models._model import spec_of

DAY, KEY = datetime.date(2024, 3, 31), uuid.UUID(int=7)
NOON = datetime.datetime(2024, 3, 31, 12)
# The type, a value, and what that is as a level and as a number. None means that it is refused.
TYPES = [
    *((kind, 12, "12", 12) for kind in (pa.int8(), pa.uint16(), pa.int32(), pa.uint64())),
    (pa.int64(), 2**60 + 1, str(2**60 + 1), 2.0**60),
    (pa.float16(), np.float16(1.4), "1.4", 1.4),
    (pa.float32(), 1.4, "1.4", 1.4),
    (pa.float64(), 12345678901.0, "12345678901", 12345678901),
    (pa.decimal32(5, 2), Decimal("1.40"), "1.4", 1.4),
    (pa.decimal64(12, 2), Decimal("100.00"), "100", 100),
    (pa.decimal128(30, 0), Decimal(10**25 + 10), str(10**25 + 10), 1e25),
    (pa.decimal128(20, 12), Decimal("0.00000007"), "0.00000007", 7e-8),
    (pa.decimal256(50, 4), Decimal("1200.5"), "1200.5", 1200.5),
    (pa.bool_(), True, "true", 1),
    *((kind, "01", "01", 1) for kind in (pa.string(), pa.large_string(), pa.string_view())),
    *((kind, b"01", "01", 1) for kind in (pa.binary(), pa.large_binary(), pa.binary_view())),
    (pa.binary(), b"\xff", None, None),
    (pa.binary(2), b"ab", "ab", None),
    (pa.dictionary(pa.int8(), pa.string()), "01", "01", 1),
    (pa.uuid(), KEY.bytes, str(KEY), None),
    (pa.json_(), "[1]", "[1]", None),
    (pa.date32(), DAY, "2024-03-31", None),
    (pa.date64(), DAY, "2024-03-31", None),
    (pa.timestamp("ms"), NOON, "2024-03-31 12:00:00", None),
    (pa.timestamp("ms", "Asia/Tokyo"), NOON, "2024-03-31 21:00:00", None),
    (pa.time32("ms"), NOON.time(), "12:00:00", None),
    (pa.time64("us"), NOON.time(), "12:00:00", None),
    (pa.duration("s"), datetime.timedelta(365), "365 days", None),
    (pa.list_(pa.int8()), [1], None, None),
    (pa.large_list(pa.int8()), [1], None, None),
    (pa.list_(pa.int8(), 1), [1], None, None),
    (pa.struct({"a": pa.int8()}), {"a": 1}, None, None),
    (pa.map_(pa.string(), pa.int8()), [("a", 1)], None, None),
]


@pytest.mark.parametrize(("kind", "value", "level", "number"), TYPES, ids=str)
@pytest.mark.parametrize("route", ["parquet", "frame"])
def test_each_type(kind, value, level, number, route, tmp_path):
    blank = value if pa.types.is_fixed_size_list(kind) else None  # Parquet cannot hold that one.
    stored = pa.table({"x": pa.array([value, blank], kind)})
    pq.write_table(stored, path := tmp_path / "file.parquet")

    def table(**columns):
        frame = pd.DataFrame({"x": pd.arrays.ArrowExtensionArray(stored["x"])})
        return Table(data.read(path, **columns) if route == "parquet" else frame)

    if level is None:
        with pytest.raises(almer.InputError, match="column 'x' holds"):
            table(text=["x"]).labels("x")
    else:
        codes, labels = table(text=["x"]).labels("x")
        found, missing = (labels[code].lower() for code in codes)
        assert found.startswith(level) if pa.types.is_temporal(kind) else found == level
        assert missing == "(missing)"
    if number is None:
        with pytest.raises(almer.InputError, match="column 'x'"):
            table(numbers=["x"]).numbers("x", optional=True)
    else:
        assert table(numbers=["x"]).numbers("x", optional=True).tolist() == [number, 0]


def test_types_that_only_a_frame_can_have():
    def labels(array):
        column = pd.arrays.ArrowExtensionArray(array)
        return Table(pd.DataFrame({"x": column})).labels("x")[1]

    assert labels(pa.nulls(2)) == ["(missing)"]
    assert labels(pa.compute.run_end_encode(pa.array(["a", "a", "b"]))) == ["a", "b"]
    assert labels(pa.array([0, 3], pa.int8()).cast(pa.bool8())) == ["false", "true"]
    union = pa.UnionArray.from_sparse(pa.array([0], pa.int8()), [pa.array([1])])
    tensor = pa.FixedShapeTensorArray.from_numpy_ndarray(np.ones((1, 2)))
    for array in (union, tensor, pa.array([(1, 2, 3)], pa.month_day_nano_interval())):
        with pytest.raises(almer.InputError, match="column 'x' holds"):
            labels(array)


@pytest.mark.parametrize("frequency", ["Y", "Q", "M", "W", "D"])
def test_periods_give_their_years(frequency, tmp_path):
    starts = pd.to_datetime([f"{year}-06-15" for year in range(2021, 2025)])
    frame = pd.DataFrame({"year": starts.to_period(frequency)})
    frame.to_parquet(path := tmp_path / "periods.parquet")
    for own in (frame, data.read(path, text=["year"])):
        assert years(Table(own), "year").tolist() == [2021, 2022, 2023, 2024]
    with pytest.raises(almer.InputError, match=r"holds pandas\.period, not numbers"):
        data.read(path, ["year"])
    with pytest.raises(almer.InputError, match="a finite number is needed"):
        Table(frame).numbers("year")


def test_periods_and_intervals_where_pandas_has_not_registered_them(tmp_path):
    frame = pd.DataFrame({"year": pd.period_range("2021", periods=1, freq="Y")})
    frame.assign(band=pd.interval_range(0, 1)).to_parquet(path := tmp_path / "file.parquet")
    script = "import sys, almer; print(*almer.data.read(sys.argv[1], [], ['year', 'band']).iloc[0])"
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert done.stdout == "2021 (0, 1]\n"


def test_the_bands_of_cut(tmp_path):
    bands = pd.cut([5000, 7, 120, np.nan], [-np.inf, 10, 1000, np.inf])
    frame = pd.DataFrame({"band": bands.astype("interval"), "years": 1, "claims": [3, 1, 2, 1]})
    frame.to_parquet(path := tmp_path / "file.parquet")
    for own in (frame, frame.assign(band=bands), data.read(path, ["years", "claims"], ["band"])):
        with pytest.warns(almer.DataWarning, match="blank"):
            table = inference.balayage(own, ["band"], "years", "claims").relativities()
        assert table["level"][1:].tolist() == [*map(str, bands.categories), "(missing)"]
        assert table["claims"][1:].tolist() == [1, 2, 3, 1]


ENGINES = pd.DataFrame({"engine": np.float32([1, 1.4, 1.6, 1.8, 2]), "years": 600, "claims": 60})


@pytest.mark.parametrize(
    "form", ["parquet", "float32", "Float32", "float[pyarrow]", "category", pl]
)
def test_a_float32_at_a_cut_begins_its_band(form, tmp_path):
    if form == "parquet":
        ENGINES.to_parquet(tmp_path / "file.parquet")
        frame = data.read(tmp_path / "file.parquet", list(ENGINES))
    else:
        frame = pl.from_pandas(ENGINES) if form is pl else ENGINES.astype({"engine": form})
    found = inference.balayage(frame, ["engine"], "years", "claims", bands={"engine": [1.4, 1.8]})
    assert found.relativities()["exposure"][1:].tolist() == [600, 1200, 1200]


def test_levels_and_cuts_that_a_saved_fit_took_from_short_floats_and_decimals():
    widened = float(np.float32(1.6))
    assert banded(np.array([1.5, 1.6]), [widened])[0].tolist() == [0, 1]
    levels = [str(widened), "2.50", "A", "\uff21"]
    assert places_among(levels, ["1.6", "2.5", "A", "\uff21", "1.61"]).tolist() == [0, 1, 2, 3, -1]


def test_decimals_as_amounts_and_as_keys(quiet):
    def decimals(*values):
        return pd.array(list(map(Decimal, values)), pd.ArrowDtype(pa.decimal128(12, 2)))

    frame = pd.DataFrame({"id": [1, 20], "years": 100, "claims": [10, 20]})
    frame["paid"] = decimals("1200.50", "3300.25")
    for own in (frame, pl.from_pandas(frame)):
        model = models.Tariff(own, [], "years", "claims", "paid")
        assert spec_of(model).design.experience.used["amount"] == 4500.75
    for keys in (decimals("20", "20"), [Decimal("20.00")] * 2, ["20.00"] * 2):
        joined = data.join_claims(frame[["id"]], frame.assign(id=keys), "id", "paid")
        assert joined["amount"].tolist() == [0, 4500.75]
    with pytest.raises(almer.InputError, match="lost its last digits"):
        data.join_claims(frame[["id"]], frame.assign(id=np.float32(2**25)), "id", "paid")


def test_a_partitioned_folder(tmp_path):
    frame = pd.DataFrame({"year": [2023, 2024, 2024], "zone": ["01", "a/b", None], "n": [1, 2, 4]})
    frame.to_parquet(folder := tmp_path / "table", partition_cols=["year", "zone"])
    (folder / "_SUCCESS").touch()
    found = data.read(folder, ["n", "year"], ["zone"]).sort_values("n")
    assert found.to_numpy().tolist() == [[1, 2023, "01"], [2, 2024, "a/b"], [4, 2024, ""]]
    assert len(data.read(folder, text=["zone"])) == 3

    frame[["year", "zone"]].to_parquet(folder / "zz.parquet")
    with pytest.raises(almer.InputError, match=r"no column 'n' in table/zz\.parquet"):
        data.read(folder, ["n"])
    (folder / "notes.txt").write_text("x")
    with pytest.raises(almer.InputError, match=r"notes\.txt is no Parquet file"):
        data.read(folder, ["n"])
    (folder / "_delta_log").mkdir()
    with pytest.raises(almer.InputError, match="Delta Lake"):
        data.read(folder, ["n"])
    with pytest.raises(almer.InputError, match="has no Parquet files"):
        data.read(folder / "_delta_log", ["n"])


def test_whole_bands_beside_a_value_that_falls_in_none(quiet):
    frame = pd.DataFrame({"age": pd.cut([18, 70, 20], [18, 25, 100]), "years": 1, "claims": 9})
    table = inference.balayage(frame, ["age"], "years", "claims").relativities()
    assert table["level"][1:].tolist() == ["(18, 25]", "(25, 100]", "(missing)"]
    assert places_among(["(18.0, 25.0]", "(25, 100]"], ["(25.0, 100.0]", "(18, 25]"]).tolist() == [
        1,
        0,
    ]


def test_sparse_columns_and_the_longest_integers_of_polars(tmp_path):
    sparse = pd.DataFrame({"x": np.float32([0, 1.4])}).astype(pd.SparseDtype("float32", 0))
    assert Table(sparse).numbers("x").tolist() == [0, 1.4]
    frame = pl.DataFrame({"x": pl.Series([2**70], dtype=pl.Int128)})
    assert Table.of(frame).labels("x")[1] == [str(2**70)]
    frame.write_parquet(tmp_path / "file.parquet")
    with pytest.raises(almer.InputError, match="a type that cannot be read"):
        data.read(tmp_path / "file.parquet", text=["x"])
