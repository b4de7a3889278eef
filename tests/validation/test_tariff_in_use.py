"""The test of the two-way margins, the holdout and the impact."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import almer
from almer import models, report, validation
from almer.inference._tariff_fit import rates_of
from tests.support.portfolios import PAIR, simulate, with_pair


def margins(frame, quick, **options):
    return validation.TwoWayMargins(almer.fit(models.Tariff(frame, **PAIR, **options), **quick))


@pytest.mark.parametrize("part", ["frequency", "severity"])
@pytest.mark.long
def test_a_planted_interaction_is_found_and_cured(part, quick):
    frame = with_pair(np.random.default_rng(0), 50_000, **{part: 1.7})
    test = margins(frame, quick)
    assert test.summary().iloc[0][["part", "first", "second", "found"]].tolist() == [
        part,
        "a",
        "b",
        True,
    ]
    table = test.table("b", "a", part)
    assert table["z"].idxmax() == ("2", "1")
    column = "claims" if part == "frequency" else "paid"
    assert table.loc[("2", "1"), "actual"] == approx(frame.query("a == 1 and b == 2")[column].sum())
    assert "not multiplicative in a × b" in test.verdict()
    assert "departs" in report.plot_margins(test).axes[0].get_title("left")
    assert not margins(frame, quick, interactions=[("a", "b")]).summary()["found"].any()


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["policies", "heavy", "cells"])
def test_the_false_alarm_rate(layout, quick):
    rng, tables = np.random.default_rng(0), []
    for _ in range(100):
        frame = with_pair(rng, 20_000)
        if layout == "heavy":
            frame["paid"] *= rng.lognormal(0, 1.3, len(frame))
        if layout == "cells":
            frame = frame.groupby(PAIR["factors"], as_index=False).sum()
        tables.append(margins(frame, quick).summary())
    alarms, p_values = sum(t["found"].any() for t in tables), pd.concat(tables)["p_value"]
    print(f"{layout}: {alarms} false alarms in 100; {(p_values < 0.05).mean():.1%} below 0.05")
    assert alarms <= stats.binom.isf(0.001, 100, 0.05)
    assert (p_values < 0.05).sum() <= stats.binom.isf(0.001, 600, 0.05)
    assert 0.3 < p_values.median() < 0.7


def test_scores_as_they_are_defined(tariff):
    rows = simulate(np.random.default_rng(5), 200, years=(0.2, 30))
    with pytest.warns(almer.DataWarning, match="1 row with a level that the fit has not seen"):
        scored = validation.Holdout(tariff, pd.concat([rows, rows[:1].assign(car="bus")]))
    table, predicted = scored.summary(), tariff.predict(rows)
    n, mean = rows["claims"], predicted["claims"]
    logs = stats.poisson.logpmf(n, n) - stats.poisson.logpmf(n, mean)
    assert table.loc["frequency", "deviance"] == approx(2 * logs.sum() / rows["years"].sum())
    assert table.loc["premium", "ratio"] == approx(rows["paid"].sum() / predicted["amount"].sum())
    y, mu, w = rows["paid"] / rows["years"], predicted["amount"] / rows["years"], rows["years"]
    tweedie = 2 * (y**0.5 / -0.25 + y * mu**-0.5 / 0.5 + mu**0.5 / 0.5)
    assert table.loc["premium", "deviance"] == approx(np.average(tweedie, weights=w))
    # Gini's coefficient as the mean sign over all pairs of a unit of amount and one of exposure.
    signs = np.sign(np.subtract.outer(*[mu.round(6).to_numpy()] * 2))
    assert table.loc["premium", "gini"] == approx(
        rows["paid"] @ signs @ w / rows["paid"].sum() / w.sum()
    )
    lift = scored.lift(3).loc["premium"]
    assert lift["weight"] @ lift["actual"] == approx(rows["paid"].sum())
    assert lift["expected"].is_monotonic_increasing


def test_splits(quick):
    rng = np.random.default_rng(0)
    frame = with_pair(rng, 5000).assign(date=rng.choice(["2021-03-01", "1.6.2022", "2023"], 5000))
    at_random = validation.holdout(frame, **PAIR, share=0.3, **quick)
    fitted = rates_of(at_random.fit).data.used
    assert fitted["rows"] == 3500
    assert (
        fitted["claims"] + at_random.summary().loc["frequency", "actual"] == frame["claims"].sum()
    )
    by_year = validation.holdout(frame, **PAIR, year="date", from_year=2023, **quick)
    assert (
        by_year.summary().loc["frequency", "actual"]
        == frame.query("date == '2023'")["claims"].sum()
    )
    assert len(report.plot_lift(by_year).axes) == 3
    for options, message in [
        ({"from_year": 2023}, "needs the column"),
        ({"poled": []}, "'pooled'"),
    ]:
        with pytest.raises(almer.InputError, match=message):
            validation.holdout(frame, **PAIR, **options)


def test_impact(tariff, frame):
    expected = tariff.predict(frame)["amount"]
    rows = frame.assign(now=expected * np.where(frame["car"] == "van", 1, 1.5))
    given = validation.Impact(tariff, rows, "now", loading=0.2)
    assert given.changes()["change"].to_numpy() == approx(
        np.where(frame["car"] == "van", 0.2, -0.2)
    )
    shares = given.distribution()["share"]
    assert shares["+10% to +25%"] == approx(
        frame.query("car == 'van'")["years"].sum() / frame["years"].sum()
    )
    assert given.movers(1)["car"].tolist() == ["van", "small"]
    rows.loc[3, "now"] = np.nan
    with pytest.warns(almer.DataWarning, match=r"\(row 3 of"):
        neutral = validation.Impact(tariff, rows, "now")
    assert neutral.changes()["new"].sum() == approx(rows["now"].sum())
