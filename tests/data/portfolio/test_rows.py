"""What becomes of each row: totals, odd amounts, levels, dates, and collapsing in a stream."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx

import almer
from almer import data, models
from almer.data._portfolio import collapsing, preparing
from almer.data._portfolio.bands import years
from almer.data._portfolio.join import Matched
from almer.data._portfolio.ordering import in_order
from almer.data._portfolio.preparing import Roles, collapsed, prepare
from almer.data._table import Table
from almer.data._totals import streamed_without_total, without_total
from tests.support.portfolios import COLUMNS, simulate

ARRAYS = ("cells", "cell", "exposure", "claims", "amount", "weight")


def prepared(frame, **options):
    return prepare(Table.of(frame), Roles.of(**COLUMNS | options))


def assert_same(first, second):
    assert first.levels == second.levels
    for name in ARRAYS:
        assert getattr(first, name) == approx(getattr(second, name), rel=1e-12)


def with_row(frame, **row):
    return pd.concat([frame.astype(object), pd.DataFrame([row])], ignore_index=True)


@pytest.fixture
def odd():
    """Policies with every kind of odd row, each twice."""
    frame = simulate(np.random.default_rng(0), rows=2000)
    rows = [(0, 1, 70), (0, 0, 0), (1, 0, 30), (1, 2, 0), (1, 1, -20), (1, 0, -5), (1, 3, np.nan)]
    frame.loc[:13, ["years", "claims", "paid"]] = np.tile(rows, (2, 1))
    sums = frame[["years", "claims", "paid"]].sum().to_dict()
    return with_row(frame, zone="Total", **sums)


def test_every_row_and_every_amount_is_accounted_for(odd):
    found = prepared(odd)
    ledger = pd.DataFrame(found.ledger).set_index("rule")
    assert ledger["rows_affected"].to_dict() == {
        "the total of the others": 1,
        "zero exposure": 4,
        "a recovery": 4,
        "an amount without claims": 2,
        "claims with an amount of 0": 2,
        "claims with a blank amount": 2,
    }
    ordinary = odd[14:-1]
    mean = ordinary["paid"].sum() / (ordinary["claims"].sum() + 6)
    assert ledger["amount"][1:].tolist() == approx([140, -50, 60, 0, -6 * mean])
    assert found.read["rows"] == len(odd)
    for name, used in found.used.items():
        assert found.read[name] - ledger[name].sum() == approx(used)
    assert len(found.notes) == len(ledger)


def test_too_many_blank_amounts_are_refused(frame):
    with pytest.raises(almer.InputError, match="of the claims lack an amount"):
        prepared(frame.assign(paid=frame["paid"].where(frame["zone"] != 1)))


@pytest.mark.parametrize("label", [{"zone": "Summa"}, {"car": "Grand total"}, {}])
@pytest.mark.parametrize("summed", [["years", "claims", "paid"], ["claims", "paid"]])
def test_a_closing_total_in_a_short_table(frame, label, summed):
    short = frame[:12]
    assert_same(prepared(with_row(short, **label, **short[summed].sum())), prepared(short))


def test_a_row_that_adds_up_by_chance_stays():
    cells = pd.DataFrame({"zone": [1, 2, 3], "years": [10, 10, 20], "claims": [1, 2, 3]})
    assert prepared(cells, factors=["zone"], amount=None).used["rows"] == 3


def test_totals_that_cannot_just_be_dropped(frame):
    sums = frame[["years", "claims", "paid"]].sum()
    with pytest.raises(almer.InputError, match="row 300 is called 'Total' but is not the sum"):
        prepared(with_row(frame, zone="Total", **1.2 * sums))
    subtotals = frame.groupby("zone", as_index=False)[sums.index.tolist()].sum().assign(car="Total")
    with pytest.raises(almer.InputError, match="Delete all subtotals"):
        prepared(pd.concat([subtotals, frame]))


def test_the_total_of_an_accumulation_table():
    with pytest.warns(almer.DataWarning, match="row 3 of the data, the total"):
        model = models.ClaimCounts([0, 1, "2+", "Total"], [80, 12, 8, 100])
    assert "on 100 policies" in repr(model)
    with pytest.warns(almer.DataWarning, match="row 30 of the data, the total"):
        models.ClaimCounts([2] * 30 + [60], exposure=[1] * 30 + [None])


def test_a_joined_file_with_a_recovery_and_a_total():
    policies = pd.DataFrame({"id": [1, 2]})
    claims = pd.DataFrame({"id": [1, 1, 2, "Total"], "paid": [50, -10, 30, 70]})
    with pytest.warns(almer.DataWarning, match="Recoveries of 10|the total of the others"):
        joined = data.join_claims(policies, claims, "id", "paid")
    assert joined[["claims", "amount"]].values.tolist() == [[1, 50], [1, 30]]


def test_levels_that_differ_in_spacing_are_merged_with_a_notice(frame, tmp_path):
    cars = frame["car"].where(frame.index % 7 > 0, frame["car"] + " ")
    frame.assign(car=cars).to_csv(tmp_path / "file.csv", index=False)
    found = prepared(data.read(tmp_path / "file.csv", ["years", "claims", "paid"], ["zone", "car"]))
    assert_same(found, prepared(frame))
    assert ["are merged: 'small' and 'van'" in note for note in found.notes] == [True]


@pytest.mark.parametrize(
    "levels",
    [
        ["-2", "01", "1", "1,25", "1,5", "2", "10", "NA"],
        ["<500", "500-999", "1,000-1,999", "2 000-9 999", "10,000+"],
        ["(9,18]", "(18,50]", "(50,100]", "(100,150]"],
        ["$50", "$250", "$1,000"],
    ],
)
def test_numbers_sort_as_numbers(levels):
    assert in_order(sorted(levels, key=len, reverse=True))[0] == levels


def test_spellings_of_a_year():
    full = [2024, "2024.0", "2024-03-31", "31.03.2024", "3/31/2024 20:15", "31 Mar 2024"]
    full += [
        "March 31, 2024",
        "20240331",
        "202403",
        "2024/25",
        "Q1 2024",
        datetime.date(2024, 3, 1),
    ]
    full += ["31MAR2024:00:00:00", "31032024"]
    full += ["2024-03-31T19:20:00.2019+01:00", pd.Timestamp("2024-12-31 23:00")]
    assert set(years(Table(pd.DataFrame({"t": full})), "t")) == {2024}
    short = ["31.03.24", "3/31/24", "31-Mar-24", "Mar-24", "31MAR24", "3/1/24 0:00"]
    with pytest.warns(almer.DataWarning, match="two digits"):
        assert set(years(Table(pd.DataFrame({"t": short})), "t")) == {2024}
    serials = pd.DataFrame({"t": [45291, "45292", 45382.75, "45657,5", 45658]})
    with pytest.warns(almer.DataWarning, match="spreadsheet's dates"):
        assert years(Table(serials), "t").tolist() == [2023, 2024, 2024, 2024, 2025]
    for unclear in ("24-03-31", "20241", "2023-2024"):
        with pytest.raises(almer.InputError, match="a year is needed"):
            years(Table(pd.DataFrame({"t": [unclear]})), "t")


def test_polars(frame, tariff):
    theirs = pl.from_pandas(frame).with_columns(pl.col("car").cast(pl.Categorical))
    assert_same(prepared(theirs), prepared(frame))
    pd.testing.assert_frame_equal(tariff.predict(theirs.lazy()), tariff.predict(frame))
    counts = models.ClaimCounts(theirs["claims"], exposure=theirs["years"])
    assert repr(counts) == repr(models.ClaimCounts(frame["claims"], exposure=frame["years"]))


def streamed(frame, size, **options):
    roles = Roles(**COLUMNS | {"bands": {}, "year": None} | options)
    names = [*roles.labels, *roles.measures]
    return collapsed((Table(frame[names][i : i + size]) for i in range(0, len(frame), size)), roles)


@pytest.mark.parametrize("size", [97, 2000])
def test_collapsing_in_a_stream_changes_nothing(odd, monkeypatch, size):
    monkeypatch.setattr(collapsing, "MOST_EXACT", 700)
    rng = np.random.default_rng(0)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 1090, len(odd)), "D")
    odd = odd.assign(age=rng.uniform(18, 80, len(odd)), start=dates.strftime("%d.%m.%Y"))
    options = {"factors": ["zone", "car", "age"], "bands": {"age": [30, 60]}, "year": "start"}
    table = streamed(odd, size, **options)
    found, whole = prepared(table, **options), prepared(odd, **options)
    assert len(table) < 400
    assert_same(found, whole)
    assert found.read == approx(whole.read)
    pd.testing.assert_frame_equal(pd.DataFrame(found.ledger), pd.DataFrame(whole.ledger))


def test_a_fault_in_a_stream_keeps_its_row_and_count(odd):
    odd.loc[[1500, 1700, 1900], "years"] = "one"
    with pytest.raises(almer.InputError, match=r"row 1500: found 'one'.* 3 rows in all"):
        prepared(streamed(odd, 100))


def test_exposures_are_merged_only_past_the_limit_and_keep_the_totals(monkeypatch):
    frame = simulate(np.random.default_rng(0), rows=20_000)
    frame["years"] = np.random.default_rng(1).uniform(0.5, 1, len(frame))
    whole = prepared(frame)
    for module in (collapsing, preparing):
        monkeypatch.setattr(module, "MOST_EXACT", 5000)
    merged = prepared(frame)
    assert (len(whole.cell), whole.notes) == (20_000, [])
    assert len(merged.cell) < 3300
    assert "mean exposure" in merged.notes[0]
    for power, tolerance in ((1, 1e-12), (2, 1e-5)):
        sums = (own.by_cell(own.exposure**power) for own in (merged, whole))
        assert next(sums) == approx(next(sums), rel=tolerance)


def test_a_policy_number_is_refused_before_the_rest_is_read():
    def blocks():
        yield Table(simulate(np.random.default_rng(0), rows=2000).assign(zone=range(2000)))
        pytest.fail("the second block was read")

    with pytest.raises(almer.InputError, match=r"'zone' has 2,000 levels or more.*policy number"):
        collapsed(blocks(), Roles(**COLUMNS, bands={}, year=None))


def test_the_limit_on_cells(frame, monkeypatch):
    monkeypatch.setattr(preparing, "MOST_CELLS", 5)
    with pytest.raises(almer.InputError, match="make 6 cells, and the limit is 5"):
        prepared(frame)


CELLS = [("N", "a", 100, 5), ("N", "b", 200, 9), ("S", "a", 150, 4), ("S", "b", 250, 12)]


def cells(*rows, before=()):
    frame = pd.DataFrame([*before, *CELLS, *rows], columns=["zone", "car", "years", "claims"])
    return prepared(frame, amount=None)


@pytest.mark.parametrize(
    "rows",
    [
        [("N", "NULL", 300, 14), ("S", "NULL", 400, 16), ("NULL", "NULL", 700, 30)],
        [("N", "All", 300, 14), ("S", "All", 400, 16), ("All", "All", 700, 30)],
        [("N Total", "", 300, 14), ("S Total", "", 400, 16)],
        [("N Ergebnis", "", 300, 14), ("S Ergebnis", "", 400, 16), ("Gesamtergebnis", "", 700, 30)],
    ],
)
def test_subtotals_are_refused(rows):
    with pytest.raises(almer.InputError, match="Delete all subtotals"):
        cells(*rows)


def test_totals_elsewhere_or_unlabelled_do_not_pass_in_silence():
    with pytest.raises(almer.InputError, match="Delete all subtotals"):
        cells(before=[("", "", 700, 30)])
    assert "Row 0 of the table looks like a total" in cells(before=[("X", "a", 700, 30)]).notes[0]
    for labels in (("Sum", "a"), ("NULL", "NULL"), ("NA", "NA"), ("Overall", "")):
        assert cells((*labels, 700.4, 30)).used["rows"] == 4
    for label in ("Consumer", "Allgäu"):
        assert cells((label, "a", 700, 0)).used["rows"] == 5


def test_totals_in_a_file_of_claims():
    def kept(*amounts):
        return len(without_total(Table(pd.DataFrame({"paid": amounts})), "paid"))

    many = range(100, 140)
    with pytest.warns(almer.DataWarning, match="Set aside"):
        assert (kept(100, 250, 70, 900, 1320), kept(*many, sum(many) + 2)) == (4, 40)
    for amounts in ([sum(many), *many], [*many, sum(many), 119.5]):
        with pytest.warns(almer.DataWarning, match="looks like a total"):
            assert kept(*amounts) == len(amounts)


def test_keys_match_however_they_were_stored():
    long = [2024 * 10**15 + i for i in range(3)]
    for ours, theirs in ((long, [*long[1:], None]), (["5", "100000", "7"], ["1e+05", "7.0", "x"])):
        claims = pl.DataFrame({"id": theirs, "paid": [1, 2, 9]})
        with pytest.warns(almer.DataWarning, match="for want of a policy"):
            joined = data.join_claims(pl.DataFrame({"id": ours}), claims, "id", "paid")
        assert joined["amount"].tolist() == [0, 1, 2]
    with pytest.raises(almer.InputError, match="lost its last digits"):
        data.join_claims(*[pd.DataFrame({"id": [2e18], "paid": 1})] * 2, "id", "paid")


def test_a_cap_loads_only_the_claims_that_are_used():
    claims = Matched(np.arange(3), np.array([5.0, 120, 900]))
    assert claims.capped(45, np.array([True, True, False])).amounts.tolist() == [12.5, 112.5, 900]


@pytest.mark.parametrize("size", [2, 4, 5])
def test_rows_to_price_lose_their_total(size):
    rows = pd.DataFrame({"zone": [*"abcd", "Total"], "years": [1, 2, 3, 4, 10.0]})

    def kept(frame):
        blocks = (Table(frame[i : i + size]) for i in range(0, 5, size))
        return sum(map(len, streamed_without_total(blocks, "years", ["zone"])))

    with pytest.warns(almer.DataWarning, match="row 4 of the table, the total"):
        assert kept(rows) == 4
    assert kept(rows.replace("Total", "e")) == 5


def test_a_whole_number_written_as_a_float_is_the_same_level(frame):
    assert_same(prepared(frame.assign(zone=frame["zone"].map("{:.1f}".format))), prepared(frame))
