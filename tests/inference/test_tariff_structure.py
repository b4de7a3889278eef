"""Pooling, bands, shapes, fixed relativities, years, and the rate table."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx
from scipy import special, stats

import almer
from almer import data, inference, models, report
from almer.inference._portfolio.cell_summaries import summarise
from almer.models._model import spec_of
from tests.support.portfolios import COLUMNS, PAIR, with_pair

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def districts():
    rng = np.random.default_rng(0)
    years = np.exp(rng.uniform(0, 6, 60))
    claims = rng.poisson(0.1 * years * np.exp(rng.normal(0, 0.4, 60)))
    frame = pd.DataFrame({"district": range(60), "years": years, "claims": claims})
    frame = pd.concat([frame, frame.assign(years=1e-9, claims=0)])
    model = models.Tariff(
        frame, ["district"], "years", "claims", pooled=["district"], frequency="poisson"
    )
    return frame[:60], almer.fit(model, seed=1, progress=False)


def test_pooling_against_quadrature(districts):
    frame, fit = districts
    overall, claims = frame["claims"].sum() / frame["years"].sum(), frame["claims"].to_numpy()
    centre, spread, z = (
        np.linspace(-0.5, 0.5, 41),
        np.linspace(0.01, 1, 50),
        np.linspace(-6, 6, 121),
    )
    rate = overall * np.exp(centre[:, None, None] + spread[:, None] * z)
    means = rate[..., None] * frame["years"].to_numpy()
    each = np.exp(
        special.xlogy(claims, means) - means - special.gammaln(claims + 1) - z[:, None] ** 2 / 2
    )
    logs = np.log(each.sum(2)).sum(2) - centre[:, None] ** 2 / 18 - 2 * spread**2
    weights = special.softmax(logs)
    expected = np.einsum("cs,csd->d", weights, (each * means).sum(2) / each.sum(2))
    assert fit.predict(frame)["claims"].to_numpy() == approx(expected, rel=0.04)
    assert fit.summary().loc["frequency_spread_district", "mean"] == approx(
        weights.sum(0) @ spread, rel=0.02
    )

    table = fit.credibility()
    odds = expected[:, None] * spread**2
    assert table["credibility"].to_numpy() == approx(odds / (1 + odds) @ weights.sum(0), abs=0.03)

    with pytest.warns(almer.DataWarning, match="population's rate: 'new'"):
        new = fit.predict(pd.DataFrame({"district": ["new"], "years": 2})).iloc[0]
    mean = 2 * overall * (weights * np.exp(centre[:, None] + spread**2 / 2)).sum()
    assert new["claims"] == approx(mean, rel=0.02)
    below = stats.norm.cdf(np.log(new["claims_lower"] / 2 / overall), centre[:, None], spread)
    assert (weights * below).sum() == approx(0.025, abs=0.006)


def test_large_claims_do_not_hide_in_thin_pooled_levels(quiet):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"town": rng.integers(0, 300, 3000), "e": 1, "n": 1})
    frame["x"] = rng.lognormal(0, 1.3, 3000)
    model = models.Tariff(frame, ["town"], "e", "n", "x", pooled=["town"])
    found = spec_of(model).choices["severity"]["check"]["dispersion"] ** 0.5
    assert found == approx(frame["x"].std() / frame["x"].mean(), rel=0.1)


@pytest.mark.parametrize("draws", [1, 2, 7, 400])
def test_means_and_quantiles_are_numpys(draws):
    rng = np.random.default_rng(draws)
    coefficients = rng.standard_t(3, (draws, 9)) * np.array([0.1, 0, 1, 0.01, 0.3, 0, 2, 0.2, 0.2])
    places = np.sort(rng.integers(0, 9, (300, 3)), axis=0).astype(np.uint32)
    rates = np.exp(coefficients[:, :1] + (coefficients[:, places] * (places > 0)).sum(2))
    levels = np.array([0, 0.025, 0.5, 0.9, 1])
    expected = np.vstack([rates.mean(0), np.quantile(rates, levels, axis=0)])
    assert summarise(places, coefficients, levels) == approx(expected, rel=1e-10)


def by_age(rng, effect, rows=30_000):
    frame = pd.DataFrame({"age": rng.integers(18, 78, rows), "years": 1.0})
    return frame.assign(claims=rng.poisson(0.1 * effect(frame["age"])))


def test_bands(quick):
    frame = by_age(np.random.default_rng(0), lambda age: 1 + (age < 25)).astype({"age": float})
    frame.loc[:99, "age"] = np.nan
    fit = almer.fit(
        models.Tariff(frame, ["age"], "years", "claims", bands={"age": [25, 60.5]}), **quick
    )
    table = fit.rate_table().set_index("level")
    assert list(table.index) == ["", "<25", "[25, 60.5)", "60.5+", "(missing)"]
    assert table.loc["[25, 60.5)", ["from", "below"]].tolist() == [25, 60.5]
    assert table.loc["<25", "exposure"] == (frame["age"] < 25).sum()
    found = fit.predict(pd.DataFrame({"age": [-5, 24.99, 25, 60.4], "years": 1}))["claims"]
    assert found.to_numpy() == approx([0.2, 0.2, 0.1, 0.1], rel=0.1)
    with pytest.raises(almer.InputError, match="row 0: found 'old'"):
        fit.predict(pd.DataFrame({"age": ["old"], "years": 1}))
    frame["years"] = np.where(frame["age"] < 40, 3, 1)
    shares = inference.balayage(
        frame[100:], ["age"], "years", "claims", bands={"age": 4}
    ).relativities()
    # One age holds up to 3 / 104 of the exposure, and cannot be split.
    assert (shares["exposure"][1:] / shares["exposure"][0]).to_numpy() == approx(0.25, abs=3 / 104)


def test_smooth_and_monotone_effects_beat_free_ones(quick):
    def effect(age):
        return 1 + 1.5 * np.exp((18 - age) / 8)

    frame, ages = (
        by_age(np.random.default_rng(0), effect),
        pd.DataFrame({"age": range(18, 78), "years": 1}),
    )
    errors = {}
    for shape in ({}, {"smooth": ["age"]}, {"decreasing": ["age"]}):
        fit = almer.fit(models.Tariff(frame, ["age"], "years", "claims", **shape), **quick)
        found = fit.predict(ages)["claims"]
        errors[next(iter(shape), "free")] = np.log(found / (0.1 * effect(ages["age"]))).std()
    assert (np.diff(found) < 0).all()
    assert max(errors["smooth"], errors["decreasing"]) < errors["free"] / 2


def test_fixed_relativities_hold_and_so_do_the_totals(frame, quick):
    fixed = {"zone": {1: 2.0, 10: 1.0}}
    fit = almer.fit(
        models.Tariff(frame, **COLUMNS, fixed=fixed, severity_factors=["zone"]), **quick
    )
    table = fit.relativities().set_index(["part", "level"])
    assert table.loc[("premium", "10"), ["mean", "sd"]].tolist() == approx([0.5, 0])
    assert table.loc[("premium", "2"), "sd"] > 0 == table.loc[("severity", "van"), "sd"]
    assert fit.predict(frame)[["claims", "amount"]].sum().tolist() == approx(
        frame[["claims", "paid"]].sum().tolist()
    )


@pytest.fixture(scope="module")
def rich():
    rng = np.random.default_rng(0)
    frame = with_pair(rng, 40_000, frequency=1.6).assign(year=rng.integers(2019, 2024, 40_000))
    frame["paid"] *= 1.05 ** (frame["year"] - 2023)
    options = {
        "pooled": ["c"],
        "interactions": [("b", "a")],
        "year": "year",
        "bands": {"b": [1, 2]},
    }
    return frame, almer.fit(
        models.Tariff(frame, **PAIR, **options), seed=1, draws=500, progress=False
    )


def test_an_interaction_is_found_where_it_is_and_shrunk_where_not(rich):
    table = rich[1].credibility().query("factor == 'a × b'").set_index(["part", "level"])
    assert table.loc["frequency", "median"].idxmax() == "1 × 2+"
    assert table.loc["frequency", "spread"].iloc[0] > 3 * table.loc["severity", "spread"].iloc[0]
    assert table.loc["severity", "median"].to_numpy() == approx(1, abs=0.04)


def test_predictions_after_loading_for_any_subset_and_year(rich, tmp_path, quiet):
    frame, fit = rich
    rows = frame[:50].assign(c=range(50), year=2023)
    fit.save(tmp_path / "fit.nc")
    whole, loaded = fit.predict(rows), almer.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.predict(rows), whole)
    pd.testing.assert_frame_equal(
        loaded.predict(rows[7:8].assign(years=rows["years"] * 3)), 3 * whole[7:8]
    )
    later = [fit.predict(rows.assign(year=year))["amount"].sum() for year in (2024, 2026)]
    assert fit.predict(rows.drop(columns="year"))["amount"].sum() == approx(later[0])
    assert np.divide(later, whole["amount"].sum()) == approx([1.05, 1.05**3], rel=0.06)
    for change, message in [
        ({"a": 9}, "'a', row 0: found '9'"),
        ({"year": 2018}, "reaches only from 2019"),
    ]:
        with pytest.raises(almer.InputError, match=message):
            fit.predict(rows.assign(**change))


def test_the_rate_table_gives_next_years_totals(rich, tmp_path):
    frame, fit = rich
    table, last = fit.rate_table(0.25), frame[frame["year"] == 2023]
    rates = table.set_index(["factor", "level"])["premium"]
    a, b = last["a"].astype(str), last["b"].map({0: "<1", 1: "[1, 2)", 2: "2+"})
    premium = rates["base", ""] * last["years"] * last["c"].astype(str).map(rates["c"])
    premium *= a.map(rates["a"]) * b.map(rates["b"]) * (a + " × " + b).map(rates["a × b"])
    assert premium.sum() == approx(1.25 * float(fit.portfolio().total.mean().mean()))
    assert premium.to_numpy() == approx(
        1.25 * fit.predict(last.drop(columns="year"))["amount"], rel=0.01
    )

    table.loc[1, "level"] = "=1+1"
    for suffix in ("csv", "xlsx"):
        report.write_rate_table(table, tmp_path / f"rates.{suffix}")
    assert pd.read_csv(tmp_path / "rates.csv")["level"][1] == "'=1+1"
    assert openpyxl.load_workbook(tmp_path / "rates.xlsx").active["B3"].data_type == "s"
    assert pd.read_excel(tmp_path / "rates.xlsx")["premium"].to_numpy() == approx(table["premium"])


def test_a_jump_is_followed_and_widens_the_forecast(quick):
    rng, found = np.random.default_rng(0), []
    for jump in (1, 1.3):
        frame = pd.DataFrame({"year": np.arange(2010, 2022).repeat(12), "years": 1e4})
        frame["claims"] = rng.poisson(1000 * np.where(frame["year"] >= 2016, jump, 1))
        fit = almer.fit(models.Tariff(frame, [], "years", "claims", year="year"), **quick)
        found.append(fit.prognosis().set_index("figure"))
    steady, jumped = found
    assert jumped.loc[["2015", "2016"], "median"].to_numpy() == approx([1 / 1.3, 1], rel=0.03)
    assert jumped.loc["2022", "sd"] > 3 * steady.loc["2022", "sd"]


def test_supplied_variation_adds_its_share_of_the_variance(tariff):
    given = {"frequency_variation": 0.1, "severity_variation": 0.05, "severity_trend": 0.2}
    plain, moved = tariff.portfolio(), tariff.portfolio(prognosis=given)
    mean, variance = (float(getattr(moved.total.predictive(), name)()) for name in ("mean", "var"))
    assert mean == approx(1.2 * float(plain.total.predictive().mean()), rel=1e-3)
    shares = moved.variance_shares()
    assert shares["yearly"] * variance == approx(mean**2 * (1.01 * 1.0025 - 1), rel=0.1)
    assert shares["parameters"] * variance == approx(
        1.44 * float(plain.total.mean().var()), rel=0.01
    )
    assert plain.variance_shares()["yearly"] == 0
    floors = [float(p.surplus(loading=0.15).predictive().floor()) for p in (plain, moved)]
    assert floors[0] < 0.02 < 0.08 < floors[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pooled": ["zon"]}, "Did you mean 'zone'"),
        ({"pooled": "zone"}, "must be a list"),
        ({"pooled": ["zone"], "smooth": ["zone"]}, "both pooled and smooth"),
        ({"interactions": ["zone", "car"]}, "two factors"),
        ({"fixed": {"car": {"vans": 2}}}, "Did you mean 'van'"),
        ({"fixed": {"car": {"van": 0}}}, "must be positive"),
        ({"fixed": {"car": {"van": 2}}, "pooled": ["car"]}, "fixed relativities and be pooled"),
        ({"bands": {"zone": [3, 2]}}, "rising list"),
        ({"bands": {"car": 3}}, "needs finite numbers"),
        ({"bands": {"age": 3}}, "is no factor"),
        (
            {"frequency_factors": ["car"], "severity_factors": []},
            "No part of the tariff uses 'zone'",
        ),
        ({"factors": ["zone"], "year": "car"}, "a year is needed"),
    ],
)
def test_bad_structures(frame, options, message):
    with pytest.raises(almer.InputError, match=message):
        models.Tariff(frame, **COLUMNS | options)


@pytest.mark.parametrize(
    "levels",
    [
        pd.Categorical(["low", "mid", "high"], ["low", "mid", "high"], ordered=True),
        ["<25", "25-40", "40+"],
        ["under 9", "[9, 10)", ">10"],
    ],
)
def test_the_order_of_levels(frame, levels):
    rows = frame.assign(zone=pd.Series(levels).take(frame["zone"].map({10: 0, 1: 1, 2: 2})).array)
    model = models.Tariff(rows, **COLUMNS | {"amount": None}, increasing=["zone"])
    assert spec_of(model).design.experience.levels[0] == list(levels)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"increasing": ["car"]}, "increasing in this one: small and van"),
        ({"year": "thin"}, "The last year, 2023, has only"),
        ({"year": "short"}, "leap from 0 to 99"),
        ({"fixed": {"zone": {2: 1.5}}}, "relative to '1'"),
    ],
)
def test_doubtful_structures(frame, options, message):
    rows = frame.assign(thin=2022 + (frame.index < 5), short=99 * (frame.index % 3 > 0))
    with pytest.warns(almer.DataWarning, match=message):
        models.Tariff(rows, **COLUMNS | options)


def test_a_closing_total_among_the_policies_is_not_joined(frame):
    policies = frame.drop(columns=["claims", "paid"]).rename_axis("id").reset_index()
    total = pd.DataFrame({"zone": ["Total"], "years": policies["years"].sum()})
    policies = pd.concat([policies, total], ignore_index=True)
    joined = data.join_claims(policies, frame.reset_index(names="id")[["id", "paid"]], "id", "paid")
    with pytest.warns(almer.DataWarning, match="the total of the others"):
        inference.balayage(joined, ["zone"], "years", "claims")


def test_fixed_relativities_hold_in_every_class_of_amounts(quick):
    policies = with_pair(np.random.default_rng(0), 3000).rename_axis("id").reset_index()
    claims, fixed = policies.query("claims > 0"), {"b": {0: 1, 1: 0.7, 2: 0.5}}
    options = {"key": "id", "size": "paid", "limits": 2000, "fixed": fixed}
    found = inference.excess_analysis(policies, claims, ["b"], "years", **options, **quick)
    medians = found.relativities().query("`class` == 'all' and factor == 'b'")["median"].to_numpy()
    assert medians / medians[0] == approx([1, 0.7, 0.5])


def test_joining_claims_reports_the_unmatched_and_caps():
    policies = pd.DataFrame({"id": ["a", "b", "b"], "year": [1, 1, 2]})
    claims = pd.DataFrame(
        {"id": ["B", "b", "c", "a"], "year": [2.0, 2, 1, 1], "x": [10, 90, 5, 20]}
    )
    with pytest.warns(almer.DataWarning, match=r"1 claim of 5, or 4% of the amount \(row 2 "):
        joined = data.join_claims(policies, claims, ["id", "year"], "x", cap=30)
    assert (joined["claims"].tolist(), joined["amount"].tolist()) == ([1, 0, 2], [40, 0, 80])
    with pytest.raises(almer.InputError, match="rows 1 and 2 of the table share that key"):
        data.join_claims(policies, claims, "id", "x")


def test_large_claims_depart_only_where_the_data_bear_it_out(quick):
    rng = np.random.default_rng(0)
    policies = with_pair(rng, 60_000).rename_axis("id").reset_index()
    owner = policies.loc[policies.index.repeat(policies["claims"])]
    large = rng.random(len(owner)) < np.where(owner["b"] == 2, 0.12, 0.03)
    sizes = np.where(
        large, 5000 + rng.exponential(9000, len(owner)), rng.uniform(1, 2000, len(owner))
    )
    claims = pd.DataFrame({"id": owner["id"], "size": sizes})
    found = inference.excess_analysis(
        policies, claims, ["a", "b"], "years", key="id", size="size", limits=5000, **quick
    )
    assert found.classes()["claims"].tolist() == [(~large).sum(), large.sum()]
    table = found.relativities().set_index(["class", "part", "factor", "level"]).sort_index()
    small, high = (table.loc[name, "frequency"]["median"] for name in found.fits)
    ratio = high / small
    assert ratio["b", "2"] / ratio["b", "1"] == approx(4.4, rel=0.25)
    assert ratio["a"].to_numpy() == approx(1, abs=0.15)
    predicted = found.predict(policies)
    assert predicted["amount"].sum() == approx(sizes.sum(), rel=0.02)
    levels = found.predict(pd.DataFrame({"a": 0, "b": [0, 1, 2], "years": 1}))["amount"]
    summed = table.loc["all", "premium"]["mean"]
    assert (summed["b"] * summed["base", ""]).to_numpy() == approx(levels, rel=0.01)
