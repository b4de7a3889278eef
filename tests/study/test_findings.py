"""What the main job tells an actuary: capital, trend, warnings and the account of the files."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from typer.testing import CliRunner

import almer
from almer import laws, models, risk, validation
from almer._core.text import rounded
from almer.cli import _app
from almer.data._formats.source import Source
from almer.data._portfolio.hidden_years import hidden_years
from almer.laws._special import skewed_sf
from almer.report._tariff.capital import by_variation
from almer.report._tariff.concerns import _distinct
from tests.support.portfolios import COLUMNS, PAIR, simulate, with_pair

COMMAND = "tariff in.csv --exposure years --factors zone,car --out out"
OWN = "--claims claims --amount paid"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(frame, options):
        frame.to_csv("in.csv", index=False)
        result = CliRunner().invoke(_app, f"{COMMAND} {options}".split(), catch_exceptions=False)
        page = html.unescape(re.sub(r"<[^>]*>", " ", Path("out/report.html").read_text("utf-8")))
        return result, json.loads(Path("out/summary.json").read_text()), " ".join(page.split())

    return command


@pytest.fixture(scope="module")
def two_years():
    """Cells whose frequency is a fifth higher in the second year."""
    rng = np.random.default_rng(0)
    first, second = (simulate(rng, 150, years=(300, 900)) for _ in range(2))
    second["years"] /= 1.2
    return pd.concat([first.assign(CalYear=2023), second.assign(CalYear=2024)])


@pytest.mark.parametrize("claims", [30, 100_000])
def test_the_capital_by_yearly_variation_agrees_with_simulation(claims):
    found = by_variation(risk.Aggregate(laws.Poisson(claims), laws.Gamma(2, 2)))
    rng = np.random.default_rng(0)
    totals = rng.gamma(2 * rng.poisson(claims, 2_000_000), 0.5)
    assert list(found) == [0, 0.03, 0.05, 0.1]
    for variation, capital in found.items():
        sigma = np.sqrt(np.log1p(variation**2))
        years = totals * rng.lognormal(-(sigma**2) / 2, sigma, len(totals))
        assert capital == approx(np.quantile(years, 0.995) - claims, rel=0.01)


@pytest.mark.long
def test_two_years_are_too_few_and_the_report_says_so(run, two_years):
    _, summary, page = run(two_years, f"{OWN} --year CalYear")
    total, capital = summary["aggregate"], summary["capital"]
    assert capital["one_year"] == approx(total["var_995"] - total["mean"])
    amounts = [row["capital"] for row in capital["by_yearly_variation"]]
    assert amounts == sorted(amounts)
    assert [row["capital"] for row in capital["standard_formula"]] == approx(
        [3 * sigma * 1.1 * total["mean"] for sigma in (0.1, 0.08)]
    )
    assert "the prior and not the data sets" in page
    assert "from only one step between years" in page
    assert "eserve" not in page
    # The estimates taken as true keep the yearly variation, or they would need less than this.
    assert total["quantiles"][4]["plug_in"] - total["mean"] > amounts[0]
    assert not summary["retention_study"]["studied"]
    assert "Retention" not in page

    # Reweighting agrees with fitting again under the weaker priors.
    priors = almer.load("out/fit.nc").model.priors
    weaker = {
        name: prior | {"sigma": prior["sigma"] / 0.8**0.5}
        for name, prior in priors.items()
        if "sigma" in prior
    }
    model = models.Tariff(two_years, **COLUMNS, year="CalYear", priors=weaker)
    again = almer.fit(model, seed=2, progress=False).portfolio().total.predictive()
    figures = pd.DataFrame(capital["prior_sensitivity"]).loc["capital"]
    assert figures["stronger"] < figures["fitted"] < figures["weaker"]
    assert figures["weaker"] == approx(float(again.ppf(0.995) - again.mean()), rel=0.25)


def test_a_chosen_trend_replaces_the_fitted_one_and_keeps_the_year_effects(two_years):
    fit = almer.fit(models.Tariff(two_years, **COLUMNS, year="CalYear"), seed=1, progress=False)
    last = two_years.query("CalYear == 2024")
    for trend in (0, 0.05):
        chosen = {"frequency_trend": trend, "severity_trend": 0}
        rate = float(fit.portfolio(prognosis=chosen).claim_rate.mean())
        assert rate == approx((1 + trend) * last["claims"].sum(), rel=0.01)
        basis = fit.rate_table(prognosis=chosen).attrs["basis"]
        assert (basis["trend"], basis["year"]) == approx((trend, 2025), abs=0.01)
    assert fit.rate_table().attrs["basis"]["trend"] > 0.08


def test_a_quick_run_without_risk_is_marked_and_notices_the_years(run, two_years):
    result, summary, page = run(two_years, f"{OWN} --quick --no-risk")
    assert result.exit_code == 0
    assert summary["approximate"]
    assert not {"aggregate", "ruin", "capital"} & set(summary)
    assert "Run the full sampler" in summary["warnings"][0]
    assert "give --year CalYear" in summary["warnings"][1]
    assert page.index("These figures are approximate") < page.index("Pure premium")
    assert "Posterior predictive check" in page
    for name in ("rate_table", "relativities", "balayage"):
        assert pd.read_csv(f"out/{name}.csv")["approximate"].all()
    assert almer.study.run("out/study.toml", "again") == summary


@pytest.mark.parametrize(
    ("name", "values", "warns"),
    [
        ("CalYear", [2009, 2010], True),
        ("underwriting_year", ["2021-03-01", "2022-07-01"], True),
        ("Jahr", [2021, 2022], True),
        ("year", ["2,022", "2 023"], True),
        ("YR", [1, 2], True),
        ("CalYear", [2010, 2010], False),
        ("birth_year", [1970, 1980], False),
        ("vehicle_year", [2015, 2016], False),
        ("claim_free_year", [1, 7], False),
        ("postcode", [2000, 2010], False),
    ],
)
def test_which_columns_look_like_years(tmp_path, name, values, warns):
    pd.DataFrame({name: values * 5, "exposure": 1}).to_csv(tmp_path / "in.csv", index=False)
    found = hidden_years(Source(tmp_path / "in.csv"), [name, "exposure"], "exposure")
    assert ("2.0 times the exposure" in found) if warns else found is None


@pytest.mark.long
def test_the_claims_file_is_accounted_for(run):
    rng = np.random.default_rng(0)
    policies = simulate(rng, 3000).assign(id=range(3000))
    claims = policies.loc[policies.index.repeat(policies["claims"]), ["id"]]
    claims["paid"] = rng.lognormal(6, 1, len(claims)).round()
    odd = pd.DataFrame({"id": [1, 2, 3, 4], "paid": [-100, -250, 0, 77_777]})
    (claims := pd.concat([claims, odd])).to_csv("claims.csv", index=False)
    joined = "--sizes claims.csv --size-column paid --key id --curve-family lognormal"
    _, summary, page = run(policies.drop(columns=["claims", "paid"]), joined)
    account = summary["claims_file"]
    assert (account["rows_read"], account["amount_read"]) == (len(claims), claims["paid"].sum())
    assert [(own["rows"], own["amount"]) for own in account["set_aside"]] == [(2, -350), (1, 0)]
    assert account["amount_used"] == summary["read"]["amount"] == claims["paid"].sum() + 350
    assert f"Read {len(claims):,} {claims['paid'].sum():,.0f}" in page
    assert "The largest claim is 77,777." in page


def test_a_total_that_is_far_off_comes_first_and_once(run):
    rng = np.random.default_rng(0)
    frame = simulate(rng, 400, years=(1, 2), shape=0.3).assign(zone=np.arange(400) % 40)
    _, summary, page = run(frame, f"{OWN} --no-risk")
    assert summary["rate_table"]["balance"] > 1.1
    assert not summary["usable"]
    assert summary["warnings"][0].startswith("Do not use this tariff.")
    assert page.count("above that of the data") == 1
    assert page.index("Do not use this tariff") < page.index("Pure premium")


def test_departures_are_ranked_by_their_cost():
    frame = with_pair(np.random.default_rng(0), 60_000, frequency=2)
    fit = almer.fit(models.Tariff(frame, **PAIR), seed=1, draws=500, progress=False)
    test, fitted = validation.TwoWayMargins(fit), fit.predict(frame)
    sums = frame.assign(n=fitted["claims"], y=fitted["amount"]).groupby(["a", "b"]).sum()
    costs = (sums["claims"] / sums["n"] - 1) * sums["y"]
    assert test.table("a", "b")["cost"].to_numpy() == approx(costs, abs=0.02 * costs.abs().max())
    first, second = costs.abs().idxmax()
    assert f"costliest departure is a '{first}' with b '{second}'" in test.verdict()


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(20_712_345, 150_000, "20.7 million"), (3_712_345, 300_000, "3.7 million"), (0, 0, "0")],
)
def test_a_figure_ends_at_its_error(value, error, text):
    assert rounded(value, error) == text


def test_a_skew_score_has_pearsons_tail():
    scores = np.linspace(-4, 8, 25)
    for skewness in (0.01, 0.7, 3):
        assert skewed_sf(scores, skewness) == approx(stats.pearson3.sf(scores, skewness), rel=1e-8)


def predicted(options):
    words = f"predict out/fit.nc in.csv --out priced.csv {options}".split()
    said = CliRunner().invoke(_app, words, catch_exceptions=False).stderr
    return pd.read_csv("priced.csv")["expected_amount"].sum(), " ".join(said.split())


def test_the_fitted_trend_is_reported_beside_the_chosen_one(run, two_years):
    options = "--year CalYear --frequency-trend 0 --retention 5 --quick --no-risk"
    _, summary, page = run(two_years, f"{OWN} {options}")
    fitted = re.search(r"fitted trend a year is \+(\S+)% in the frequency", page)
    assert float(fitted[1]) == approx(100 * summary["prognosis"][0]["median"], abs=0.05)
    assert float(fitted[1]) > 8
    assert "You chose +0.0% in the frequency" in page
    assert "no use is made of --retention" in page


def test_a_saved_tariff_without_years_takes_a_trend_and_warns_of_its_faults(run):
    frame = simulate(np.random.default_rng(0), 400, years=(1, 2), shape=0.3)
    run(frame.assign(zone=np.arange(400) % 40), f"{OWN} --no-risk")
    (plain, said), (moved, asked) = map(predicted, ["", "--frequency-trend 0.1 --severity-trend 3"])
    assert moved == approx(4.4 * plain)
    assert "Do not use this tariff" in said
    assert "For 3%, give 0.03" in asked


def test_a_warning_is_not_repeated_for_a_part_of_the_rows():
    whole, other = "Claims have no amount in 445 rows.", "Holdout: There are no claims in 1 level."
    assert _distinct([whole, "Holdout: Claims have no amount in 96 rows.", other]) == [whole, other]
