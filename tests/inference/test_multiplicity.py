"""Kupper's paper: his figures, and the Bayesian fits of his laws."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx
from scipy import special, stats

import almer
from almer import data, inference, laws, models, validation
from almer.models._counts.multiplicity_families import FAMILIES

pytestmark = pytest.mark.long

ZURICH = tuple(data.published("zurich").T.to_numpy())
PERSONS = np.repeat(*ZURICH)


def fit(*arguments, model=models.Multiplicity, **options):
    return almer.fit(model(*arguments, **options), seed=1, progress=False)


def by(name, column):
    table = data.published(name)
    return {"sizes": table["persons"], "events": table["accidents"], "groups": table[column]}


@pytest.fixture(scope="module")
def zurich():
    return {family: fit(*ZURICH, family) for family in FAMILIES}


def test_the_published_tables_have_their_printed_totals():
    def totals(name, keys):
        table = data.published(name).eval("injured = persons * accidents")
        assert "Kupper" in data.published(name).attrs["source"]
        return table.groupby(keys, sort=False)[["accidents", "injured"]].sum().T.to_numpy().tolist()

    assert totals("zurich_summers", "year") == [
        [1026, 976, 1021, 922, 875, 939, 958, 846],
        [1196, 1146, 1180, 1078, 982, 1063, 1074, 988],
    ]
    assert totals("zurich_quarters", "quarter") == [[429, 650, 621, 506], [493, 755, 738, 580]]
    assert totals("zurich_districts", ["district", "year"]) == [
        [899, 857, 1032, 928],
        [1047, 1020, 1140, 1055],
    ]
    holland = data.published("holland")["accidents"]
    assert (holland.sum(), holland[:10] @ np.arange(1, 11) + 55) == (19_510, 19_841)
    assert [PERSONS.mean(), PERSONS.var(ddof=1)] == approx([1.1468, 0.2324], abs=5e-5)
    with pytest.raises(almer.InputError, match="Did you mean 'zurich'"):
        data.published("Zürich")


def test_tables_8a_and_8b():
    table = inference.kupper_table(*ZURICH)
    assert table["classes"].tolist() == [4, 4, 4, 5, 6, 6, 5, 6, 5]
    assert table["freedom"].tolist() == [2, 2, 2, 3, 3, 3, 2, 3, 2]
    assert table["chi_square"].tolist() == approx(
        [415.2, 213.9, 58.7, 28.3, 11.2, 23.1, 10.1, 3.5, 5.8], abs=0.051
    )
    printed = [4121.2, 420.7, 80.8, 20.7, 5.9, 2.7]
    assert table.loc["F'2", "1":"6+"].tolist() == approx(printed, abs=0.3)


def test_the_chi_square_pools_sparse_sizes():
    row = inference.kupper_table([1, 2, 3, 4, 5000], [100, 20, 5, 2, 1]).loc["C"]
    assert row["classes"] <= 64
    assert row["p_value"] < 1e-10


def test_the_estimators_in_closed_form():
    mean, variance, singles = PERSONS.mean(), PERSONS.var(ddof=1), (PERSONS == 1).mean()
    shifted = inference.estimate_multiplicity(*ZURICH, "shifted_negative_binomial").count
    assert float(shifted.alpha) == approx((mean - 1) ** 2 / (variance - (mean - 1)))
    moments = inference.estimate_multiplicity(*ZURICH, "one_modified_geometric")
    assert float(moments.p) == approx(1 - 2 * (1 - mean) ** 2 / (variance + mean * (mean - 1)))
    assert float(1 / moments.count.p) == approx((variance / (mean - 1) + mean) / 2)
    primed = inference.estimate_multiplicity(*ZURICH, "one_modified_geometric", "singles")
    assert [float(primed.p), float(1 / primed.count.p - 1)] == approx(
        [singles, (mean + singles - 2) / (1 - singles)]
    )
    assert float(inference.estimate_multiplicity(*ZURICH, "discrete_pareto").mean()) == approx(mean)


def test_the_f_test():
    events = [1026, 976, 1021, 922, 875, 939, 958, 846]
    means = [1.166, 1.174, 1.156, 1.169, 1.122, 1.132, 1.121, 1.168]
    variances = [0.214, 0.249, 0.276, 0.314, 0.147, 0.187, 0.127, 0.263]
    printed = inference.FTest.from_moments(events, means, variances)
    assert (printed.statistic, printed.freedom) == (approx(2.089, abs=5e-4), (7, 7555))
    samples = [
        np.repeat(rows["persons"], rows["accidents"])
        for _, rows in data.published("zurich_summers").groupby("year")
    ]
    assert inference.f_test(**by("zurich_summers", "year"))[3:] == approx(
        tuple(stats.f_oneway(*samples))
    )


def test_the_ranking_of_the_families_is_kuppers(zurich):
    table = validation.compare(zurich)
    assert table["converged"].all()
    assert table.index[0] == "one_modified_shifted_logarithmic"
    assert list(table.index[-3:]) == ["geometric", "truncated_poisson", "shifted_poisson"]


@pytest.mark.parametrize("family", FAMILIES)
def test_each_fit_is_its_law(zurich, family, tmp_path):
    zurich[family].save(tmp_path / "fit.nc")
    result = almer.load(tmp_path / "fit.nc")
    assert result.law == zurich[family].law
    expected = 4652 * result.law.pmf([1, 2, 3]).mean(["chain", "draw"]).to_numpy()
    assert result.expected_events()["expected"].iloc[:3].to_numpy() == approx(expected)
    # Pareto's likelihood peaks at the data's mean log, and the others' at their mean.
    k = np.arange(1, 300)
    measure = np.log if family == "discrete_pareto" else np.asarray
    assert np.median(result.law.pmf(k).to_numpy() @ measure(k)) == approx(
        measure(PERSONS).mean(), abs=0.002
    )


def test_hollands_open_class_against_quadrature():
    table = data.published("holland")
    result = fit(table["persons"], table["accidents"], "discrete_pareto")
    level = np.linspace(-4, -2.5, 2000)
    s = 1 + np.log2(1 + np.exp(-level))
    logs = stats.zipf.logpmf(np.arange(1, 11), s[:, None]) @ table["accidents"][:10]
    logs += 3 * np.log(special.zeta(s, 11) / special.zeta(s, 1)) + stats.norm(-1.5, 2).logpdf(level)
    weights = special.softmax(logs)
    mean, sd = weights @ s, np.cov(s, aweights=weights, ddof=0) ** 0.5
    assert result.summary().loc["exponent", ["mean", "sd"]].tolist() == approx(
        [mean, sd], abs=0.1 * sd
    )


@pytest.mark.slow
def test_groups_against_quadrature(tmp_path):
    """Under a one-modified law, the share of single claims is a binomial's."""
    result = fit(**by("zurich_districts", "district"), family="one_modified_geometric")
    assert result.converged
    x, spread = np.linspace(-2.8, -1.3, 150), np.linspace(0.001, 2.5, 1200)[:, None, None]
    centre, outer = (stats.binom.pmf(k, n, special.expit(x)) for k, n in ((190, 1960), (228, 1756)))
    gap, middle = x[:, None] - x, (x[:, None] + x) / 2
    prior = stats.norm.pdf(gap, 0, 2**0.5 * np.hypot(spread, 0.004)) * stats.norm.pdf(
        middle, -1.5, np.sqrt(4 + spread**2 / 2)
    )
    weights = (prior * stats.halfnorm.pdf(spread, 0, 0.5)).sum(0) * outer[:, None] * centre
    expected = np.average(special.expit(x)[:, None] - special.expit(x), weights=weights)
    result.save(tmp_path / "fit.nc")
    pair = almer.load(tmp_path / "fit.nc").differences().loc["centre", "outer"]
    assert pair["difference"] == approx(-expected, abs=0.001)
    assert pair["upper"] < 0
    assert result.by_group()["observed"].tolist() == approx([190 / 1960, 228 / 1756])
    assert result.law.mean().dims == ("chain", "draw", "group")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "column"), [("zurich_summers", "year"), ("zurich_quarters", "quarter")]
)
def test_years_and_seasons_do_not_clearly_differ(name, column):
    grouped = fit(**by(name, column))
    pairs = grouped.differences()
    assert grouped.converged
    assert ((pairs["lower"] < 0) & (pairs["upper"] > 0)).all()
    pooled = fit(**by(name, column) | {"groups": None})
    assert validation.compare([grouped, pooled])["difference"].max() < 4


def test_events_and_multiplicity_together(tmp_path):
    table, rng = [], np.random.default_rng(0)
    for period in range(40):
        years = 1 + period % 3
        sizes = rng.logseries(0.5, rng.poisson(years * rng.gamma(25, 80 / 25)))
        table += [(size, period, years) for size in sizes]
    sizes, periods, years = np.transpose(table)
    result = fit(
        sizes,
        model=models.Clusters,
        periods=periods,
        exposure=years,
        event_family="negative_binomial",
    )
    result.save(tmp_path / "fit.nc")
    loaded = almer.load(tmp_path / "fit.nc")
    assert loaded.converged
    assert loaded.law == result.law
    summary = loaded.summary(0.999)
    for name, truth in {"events_frequency": 80, "events_alpha": 25, "p": 0.5}.items():
        assert summary.loc[name, "lower"] < truth < summary.loc[name, "upper"]
    xr.testing.assert_allclose(
        loaded.law_for(2).mean(), 2 * loaded.events.law.mean() * loaded.multiplicity.law.mean()
    )
    assert isinstance(loaded.law, laws.Clustered)
    assert loaded.events.identification().loc["frequency", "identified_by"] == "data"


@pytest.mark.parametrize("family", ["logarithmic", "one_modified_logarithmic"])
def test_only_single_claims_fit_and_say_so(family):
    with pytest.warns(almer.DataWarning, match="Every event has a single claim.*0.6%"):
        result = fit([1], [500], family)
    assert result.converged
    assert float(result.law.sf(1).quantile(0.9)) < 0.01
    assert result.identification().loc["p", "identified_by"] != "data"
    with pytest.warns(almer.DataWarning, match="None of the laws"):
        assert inference.kupper_table([1], [500])["chi_square"].isna().all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: models.Multiplicity([0, 1]), "row 0: found '0', but a multiplicity is at least 1"),
        (lambda: models.Multiplicity([1, 2.5]), "whole number"),
        (lambda: models.Multiplicity([1, 2], [3, -1]), "cannot be negative"),
        (lambda: models.Multiplicity([]), "empty"),
        (lambda: models.Multiplicity([1, 2], open_last="no"), "True or False"),
        (lambda: models.Multiplicity(pd.Series([1, 2]), pd.Series({1: 3, 0: 90})), "indexes"),
        (lambda: models.Multiplicity(*ZURICH, "logaritmic"), "Did you mean 'logarithmic'"),
        (lambda: models.Multiplicity(*ZURICH, groups="all"), "one group"),
        (lambda: models.Clusters([1, 2], periods=[1, 1], exposure=[1, 2]), "exposure differs"),
        (lambda: models.Clusters(*ZURICH, event_family="gamma"), "event_family cannot be"),
        (lambda: inference.kupper_table([1, "2+"]), "An open class has no mean"),
        (lambda: inference.estimate_multiplicity(*ZURICH, "geometric", "singles"), "one-modified"),
        (
            lambda: inference.estimate_multiplicity([1, 2], [5, 5], "shifted_negative_binomial"),
            "No shifted",
        ),
        (lambda: inference.f_test([1, 1], groups=["a", "b"]), "vary within"),
        (lambda: validation.compare([]), "one or more fits"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(almer.InputError, match=message):
        make()
