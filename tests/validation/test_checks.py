"""Each check fires on a wrong model and stays quiet on a right one."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import almer
from almer import data, laws, models, report
from almer.inference._tariff_fit import rates_of
from almer.validation import PredictiveChecks
from almer.validation._balance import actual_against_expected
from almer.validation._parts import counts, parts_of
from almer.validation._parts import tariff as tariff_parts
from almer.validation._parts.counts import _climbed
from almer.validation._predictive import transformed
from tests.support.portfolios import COLUMNS, simulate

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("quiet")]


def failed(fit, *arguments, **options):
    table = PredictiveChecks(fit, *arguments, **options).summary()
    return set(table[~table["passes"]].index.get_level_values("statistic"))


@pytest.fixture(scope="module")
def wrong():
    """A Poisson and gamma fit to overdispersed policies with an interaction and one huge claim."""
    frame = simulate(np.random.default_rng(0), rows=6000, years=(3, 3), alpha=0.7)
    frame.loc[(frame["zone"] == 2) & (frame["car"] == "van"), ["claims", "paid"]] *= 3
    frame.loc[frame["claims"].eq(1).idxmax(), "paid"] = 400_000
    with pytest.warns(almer.DataWarning, match="as asked"):
        model = models.Tariff(frame, **COLUMNS, frequency="poisson", severity="gamma")
    return almer.fit(model, seed=1, draws=300, progress=False)


def test_a_tariff(tariff, wrong):
    assert failed(tariff) == set()
    assert failed(wrong, by=[]) >= {
        "the number of rows without claims",
        "the dispersion",
        "the largest number of claims in a row",
        "the largest mean claim of a row",
        "Almer's v",
    }


def test_poisson_on_the_belgian_counts(quick):
    table = range(6), [144_936, 16_539, 1556, 162, 17, 2]
    poisson, polya = (
        almer.fit(models.ClaimCounts(*table, family=family), **quick)
        for family in ("poisson", "negative_binomial")
    )
    assert failed(poisson) >= {
        "the number of policies without claims",
        "the dispersion",
        "the number of policies with 2 or more",
        "the number of policies with 3 or more",
    }
    assert failed(polya) == set()


def test_one_exponential_on_the_danish_claims(shared, quick):
    amounts = pd.read_csv(shared / "data" / "danish_fire.csv").iloc[:, -1]
    one = almer.fit(models.ClaimSizes(amounts, 1, components=1), **quick)
    assert len(failed(one)) == 3
    assert failed(almer.fit(models.ClaimSizes(amounts, 1, "lomax"), **quick)) == set()


def test_shifted_poisson_on_zurich(quick):
    table = data.published("zurich").to_numpy().T
    wrong, right = (
        almer.fit(models.Multiplicity(*table, family), **quick)
        for family in ("shifted_poisson", "one_modified_shifted_logarithmic")
    )
    checks = PredictiveChecks(wrong)
    assert not checks.summary()["passes"].any()
    assert "the dispersion is too high" in checks.verdict()
    sentence = checks.summary()["sentence"].iloc[0]
    assert sentence.startswith(
        "The number of events with a single claim is 4,121, which is too high"
    )
    assert failed(right) == set()
    assert len(report.plot_checks(checks).axes) == 3 + 8


def test_the_curve(curve):
    assert failed(curve) == set()
    assert report.plot_checks(PredictiveChecks(curve)).axes[0].get_yscale() == "log"


def test_a_margin_that_the_tariff_left_out(quick):
    frame = simulate(np.random.default_rng(1), rows=4000, years=(1, 3))
    fit = almer.fit(models.Tariff(frame, **COLUMNS | {"factors": ["zone"]}), **quick)
    checks = PredictiveChecks(fit, by=["zone", "car"], frame=frame)
    assert failed(fit, by=["zone", "car"], frame=frame) == {"the chi-square of the totals by car"}
    for part, column in (("claims", "claims"), ("amount", "paid")):
        totals = checks.totals("car", part)
        assert totals["observed"].to_dict() == approx(frame.groupby("car")[column].sum().to_dict())
        assert totals.loc["van", "observed"] > totals.loc["van", "upper"]
    with pytest.raises(almer.InputError, match="need its frame"):
        PredictiveChecks(fit, by=["car"])
    with pytest.raises(almer.InputError, match="the table that the tariff was fitted to"):
        PredictiveChecks(fit, frame=frame[1:])


def test_claims_that_are_not_in_proportion_to_exposure(quick):
    rng = np.random.default_rng(0)
    exposure = rng.uniform(0.1, 1, 5000)
    for power, faults in ((1, 0), (0.3, 1)):
        model = models.ClaimCounts(rng.poisson(exposure**power / 5), None, exposure, "poisson")
        names = failed(almer.fit(model, **quick))
        assert sum("by exposure band" in name for name in names) == faults


def test_a_statistic_of_the_users_own_has_the_conjugate_p_value():
    """Under a gamma prior the total of Poisson counts is negative binomial."""
    prior = {"claims_per_policy": {"dist": "Gamma", "alpha": 60, "beta": 100}}
    model = models.ClaimCounts([0, 1, 2], [70, 20, 10], family="poisson", priors=prior)
    fit = almer.fit(model, seed=1, progress=False)
    row = PredictiveChecks(fit, {"total": np.sum}, draws=4000).summary().loc["claims", "total"]
    law = stats.nbinom(60 + 40, 200 / 300)
    assert row["observed"] == 40
    assert row["p_value"] == approx(law.sf(40) + law.pmf(40) / 2, abs=0.025)
    assert (row["lower"], row["upper"]) == approx(law.ppf([0.025, 0.975]), abs=1.1)


def test_a_statistic_can_use_the_factors(tariff, frame):
    own = {"vans": lambda claims: claims.xs("van", level="car").sum()}
    row = PredictiveChecks(tariff, own, part="claims", draws=200).summary().loc["claims", "vans"]
    assert row["observed"] == frame.loc[frame["car"] == "van", "claims"].sum()


@pytest.mark.parametrize("size", [20, 100_000])
def test_counts_are_simulated_rightly_one_by_one_and_as_a_table(size):
    law, units = laws.NegativeBinomial(1, 1), 200_000 // size
    p, rng = [np.full(units, 4.0), np.full(units, 0.5)], np.random.default_rng(0)
    seen = counts._simulated(law, p, np.full(units, size), p[0], rng)
    assert np.bincount(seen.unit, seen.weight).tolist() == [size] * units
    found = np.bincount(seen.value.clip(max=50).astype(int), seen.weight)
    truth = stats.nbinom(0.5, 0.5 / 4.5)
    assert stats.chisquare(found, 2e5 * np.r_[truth.pmf(range(50)), truth.sf(49)]).pvalue > 1e-3


def test_the_pit_is_level_only_under_the_right_model(tariff, curve, wrong):
    def p_values(fit):
        rng = np.random.default_rng(0)
        return [stats.chisquare(transformed(part, rng)).pvalue for part in parts_of(fit)]

    assert min(p_values(tariff) + p_values(curve)) > 0.01
    assert p_values(wrong)[0] < 1e-4  # One huge claim hardly shows in the amounts' PIT.


def test_a_huge_tariff_is_checked_on_a_sample_and_says_so(wrong, monkeypatch):
    monkeypatch.setattr(tariff_parts, "_MOST_ROWS", 3000)
    assert "Claim numbers, in a sample of" in PredictiveChecks(wrong, part="claims").verdict()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistics": np.max}, "functions by name"),
        ({"statistics": {"all": np.sqrt}}, "must give one number"),
        ({"part": "amounts"}, "Did you mean 'amount'"),
        ({"by": "zone"}, "list of names"),
        ({"draws": 50}, "200 or more"),
    ],
)
def test_bad_input(tariff, options, message):
    with pytest.raises(almer.InputError, match=message):
        PredictiveChecks(tariff, **options)


def test_actual_against_expected(tariff, frame, wrong):
    def worst(bands):
        return ((bands["actual"] - bands["expected"]) / bands["sd"]).abs().max()

    for part, column in (("frequency", "claims"), ("severity", "paid")):
        bands = actual_against_expected(rates_of(tariff), part)
        assert bands["actual"].sum() == approx(frame[column].sum())
        assert (bands["expected"] / bands["volume"]).is_monotonic_increasing
        assert 0.05 < worst(bands) < 3
    assert worst(actual_against_expected(rates_of(wrong), "frequency")) > 4


def test_one_groups_open_class_leaves_the_others_counts_alone(quick):
    table = [1, 2, "3+", 1, 2, 3, 25], [400, 60, 12, 400, 60, 11, 1], "geometric"
    fit = almer.fit(models.Multiplicity(*table, groups=list("aaacccc")), **quick)
    assert PredictiveChecks(fit).totals("group")["observed"].tolist() == [556, 578]
    assert "the largest multiplicity" in failed(fit)


def test_without_moments_the_dispersion_is_variance_over_mean(quick):
    sizes = np.random.default_rng(3).zipf(3.0, 500)
    fit = almer.fit(models.Multiplicity(sizes, family="discrete_pareto"), **quick)
    found = PredictiveChecks(fit).summary().loc["sizes", "the dispersion"]["observed"]
    assert found == approx(sizes.var() / sizes.mean())


def test_rounded_amounts_raise_no_alarm(quick):
    amounts = (1000 + np.random.default_rng(0).gamma(400, 0.5, 20_000)).round(-1) - 1000
    fit = almer.fit(models.ClaimSizes(amounts, family="gamma"), **quick)
    distance = PredictiveChecks(fit).summary()["observed"].iloc[-1]
    assert distance < 0.02  # Halfway up a step it would be about 0.19.


def test_no_claims_above_a_closed_last_class_is_an_observation(quick):
    model = models.ClaimSizes.grouped([0, 5, 10, 20, 40], [200, 250, 250, 150], "lognormal")
    assert "the number of claims from 40 upward" in failed(almer.fit(model, **quick))


def test_the_mean_claim_by_the_number_of_claims(tariff, frame):
    checks = PredictiveChecks(tariff, by=frame.columns[3:4], frame=frame, part="amount", draws=200)
    expected = frame.groupby("claims")["paid"].sum()[1:]
    assert checks.totals("claims")["observed"].to_numpy() == approx(expected.to_numpy())


@pytest.mark.parametrize("alpha", [0.4, 30, np.inf])
def test_small_counts_are_replicated_by_their_law(alpha):
    mean, sizes = np.array([0.7, 0.05, 1e-9, 0.3]), np.array([10**6, 10**7, 10**6, 0])
    seen = _climbed(mean, mean / alpha, sizes, np.random.default_rng(0))
    assert np.bincount(seen.unit, seen.weight, 4).tolist() == sizes.tolist()
    mu, expected = mean[seen.unit], sizes[seen.unit].astype(float)
    law = stats.poisson(mu) if alpha == np.inf else stats.nbinom(alpha, alpha / (alpha + mu))
    expected *= law.pmf(seen.value)
    assert (abs(seen.weight - expected) < 4 * np.sqrt(expected) + 2).all()
