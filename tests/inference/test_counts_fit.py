"""Fits of claim numbers, against quadrature, simulation and closed forms."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx
from scipy import special, stats

import almer
from almer import laws, models, risk, validation
from almer.data._tally import Rows
from almer.inference._fit import posterior_of, thinned
from almer.inference._sampling.jumps import find_modes, jump
from almer.inference._tally_fit import log_probabilities
from almer.models._counts.claim_counts import FAMILIES
from almer.models._model import Block, spec_of
from tests.support.count_tables import BELGIAN, hard_tables
from tests.support.oracles import some_slow

pytestmark = pytest.mark.long

RNG = np.random.default_rng(0)
YEARS = RNG.uniform(0.02, 1, 30_000)
CLAIMS = RNG.poisson(RNG.gamma(1.5, 0.4 / 1.5, len(YEARS)) * YEARS)


def fit(*arguments, seed=1, **options):
    return almer.fit(models.ClaimCounts(*arguments, **options), seed=seed, progress=False)


@pytest.fixture(scope="module")
def belgian():
    return {family: fit(range(6), BELGIAN, family=family) for family in FAMILIES}


@pytest.fixture(scope="module")
def exposed():
    return fit(CLAIMS, exposure=YEARS, family="negative_binomial")


@pytest.mark.parametrize("name", some_slow(["extreme policies", "plain Poisson"], 0))
def test_mixtures_converge_with_ordered_labels(name):
    claims, policies = hard_tables(0)[name]
    result = fit(claims, policies)
    assert result.converged
    assert (result.law.means.diff("component") > 0).all()
    curve = result.accumulation_curve()
    assert (abs(curve["observed"] - curve["expected"]) < 3 * curve["expected"] ** 0.5 + 1).all()
    verdicts = result.identification()["identified_by"]
    assert verdicts["frequency"] == "data"
    assert verdicts["means[2]"] != "data"  # Even five extreme policies may be one class or two.
    assert verdicts["moment_ratios[5]"] == "prior"


def test_classes_that_lie_apart_are_identified_by_the_data():
    rng = np.random.default_rng(0)
    result = fit(rng.poisson(rng.choice([0.5, 6], 3000, p=[0.7, 0.3])), components=2)
    assert set(result.identification()["identified_by"]) == {"data"}
    assert result.law.means.mean(["chain", "draw"]).to_numpy() == approx([0.5, 6], rel=0.1)


def test_jumps_find_the_right_mass_in_a_mode_that_nuts_never_saw():
    class TwoModes(Block):
        start = np.zeros(2)

        def starts(self):
            return [self.start, np.array([25.0, 0])]

        def densities(self, points):
            x, y = points.T
            curved = stats.norm.logpdf(x) + stats.norm.logpdf(y, x**2, 0.5)
            far = stats.norm.logpdf(x, 30, 3) + stats.norm.logpdf(y, 0, 0.1)
            return np.logaddexp(np.log(0.7) + curved, np.log(0.3) + far)

        def __call__(self, point):
            values = self.densities(point + 1e-4 * np.r_[[[0, 0]], np.eye(2), -np.eye(2)])
            return values[0], (values[1:3] - values[3:]) / 2e-4

        variables = None

    rng, block = np.random.default_rng(0), TwoModes()
    x, y = jump(block, rng.normal(0, 0.3, (4, 1000, 2)), find_modes(block), rng).reshape(-1, 2).T
    assert (x > 10).mean() == approx(0.3, abs=0.025)
    assert stats.kstest(x[x < 10], "norm").pvalue > 0.001
    assert stats.kstest(2 * (y - x**2)[x < 10], "norm").pvalue > 0.001


@pytest.mark.slow
@pytest.mark.parametrize("family", ["poisson_mixture", "negative_binomial_mixture"])
@pytest.mark.parametrize("seed", range(5))
def test_mixtures_converge_whatever_the_seed(family, seed):
    for claims, policies in hard_tables(seed).values():
        assert fit(claims, policies, family=family, seed=seed).converged


def test_the_posterior_against_quadrature(belgian):
    mu, spread = np.meshgrid(np.linspace(0.118, 0.13, 200), np.linspace(0.6, 0.95, 200))
    logs = stats.lognorm(3, scale=np.exp(-2)).logpdf(mu) + stats.lognorm(
        1.2, scale=np.exp(-0.7)
    ).logpdf(spread)
    logs += sum(
        n * stats.nbinom.logpmf(k, spread**-2, 1 / (1 + mu * spread**2))
        for k, n in enumerate(BELGIAN)
    )
    weights, summary = special.softmax(logs), belgian["negative_binomial"].summary()
    for name, grid in {"frequency": mu, "heterogeneity": spread}.items():
        mean = (weights * grid).sum()
        sd = (weights * (grid - mean) ** 2).sum() ** 0.5
        assert summary.loc[name, ["mean", "sd"]].tolist() == approx([mean, sd], abs=0.1 * sd)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_likelihood_is_the_law(belgian, family):
    result = thinned(belgian[family], 8)
    k, same = np.array([0.0, 1, 2, 5, 12, 60]), np.ones(6, np.int64)
    for exposure in (0.01, 1.0):
        law = result.law_for(exposure)
        for is_open, expected in ((0, law.pmf(k + 0)), (1, law.sf(k))):
            found = log_probabilities(
                result, Rows(0 * same, k + is_open, is_open * same, exposure * same, same)
            )
            assert np.exp(found) == approx(expected.to_numpy().reshape(-1, 6), rel=1e-9, abs=1e-280)
    xr.testing.assert_allclose(result.law.mean(), posterior_of(result)["frequency"])


@pytest.mark.parametrize("alpha", [0.01, 999, 1001, 1e8, 1e18])
def test_the_likelihood_for_any_alpha(alpha):
    k, same = np.array([0.0, 3, 40, 41, 300]), np.ones(5, np.int64)
    found = FAMILIES["negative_binomial"].compiled.log_probabilities(
        np.array([[alpha, 0, 1, 30]]), Rows(same, k, 0 * same, 1.0 * same, same)
    )
    assert found[0] == approx(
        np.log(laws.NegativeBinomial(30, alpha).pmf(k).to_numpy()), abs=1e-9, rel=0
    )


def test_exposures_are_condensed_without_loss(exposed):
    tally = spec_of(exposed.model).tally
    assert len(tally.condensed.value) < 600 < len(tally.rows.value)
    natural = np.array([[np.inf, 0, 0.7, 0.299, 0.001, 0.1, 0.9, 25]])
    exact, condensed = (
        FAMILIES["poisson_mixture"].compiled.log_probabilities(natural, rows) @ rows.weight
        for rows in (tally.rows, tally.condensed)
    )
    assert condensed == approx(exact, abs=1e-3, rel=0)
    summary = exposed.summary(0.999)
    for name, truth in {"frequency": 0.4, "alpha": 1.5}.items():
        assert summary.loc[name, "lower"] < truth < summary.loc[name, "upper"]


def test_a_table_its_policies_and_another_unit_of_time_fit_alike():
    table = fit([0, 1, 2], [500, 70, 9], family="poisson").law.mu
    xr.testing.assert_equal(fit(np.repeat([2, 0, 1], [9, 500, 70]), family="poisson").law.mu, table)
    with pytest.warns(almer.DataWarning, match="looks like months"):
        monthly = fit([0, 1, 2], [500, 70, 9], 12, "poisson").law.mu
    xr.testing.assert_allclose(12 * monthly, table, rtol=0.2)
    yearly = fit([0, 1, 2], [500, 70, 9], 12, "poisson", exposure_unit="months").law.mu
    xr.testing.assert_equal(yearly, table)
    tallies = [
        spec_of(models.ClaimCounts([0, 1, last], [500, 70, 9], **options)).tally.rows
        for last, options in (
            ("2+", {}),
            ("2 or more", {}),
            ("> 1", {}),
            ("≥2", {}),
            (2, {"open_last": True}),
        )
    ]
    assert all(rows.open.tolist() == [0, 0, 1] and rows.value[2] == 2 for rows in tallies)


def test_the_accumulation_curve_reaches_a_far_outlier():
    result = fit([0, 1, 2, 3, 10**6], [900, 80, 15, 4, 1], family="negative_binomial")
    mu, alpha = (a.to_numpy() for a in (result.law.mu, result.law.alpha))
    beyond = stats.nbinom.sf(10**6 - 1, alpha, alpha / (alpha + mu)).mean()
    assert result.accumulation_curve()["expected"].iloc[-1] == approx(1000 * beyond, rel=1e-6)


def test_an_open_class_is_censored():
    k = np.minimum(np.random.default_rng(0).poisson(2.5, 20_000), 2)
    assert float(fit(k, family="poisson", open_last=True).law.mean().mean()) == approx(
        2.5, abs=0.06
    )


def test_the_gamma_family_in_closed_form(exposed):
    mu, alpha = (a.to_numpy().ravel() for a in (exposed.law.mu, exposed.law.alpha))
    rating = exposed.experience_rating([0, 3], [2.5])
    assert rating["frequency"].tolist() == approx(
        [((alpha + k) / (alpha / mu + 2.5)).mean() for k in (0, 3)]
    )
    share = exposed.structure_function(0.7).to_numpy().ravel()
    assert share == approx(stats.gamma(alpha, scale=mu / alpha).cdf(0.7))
    expected = (1 + 1 / alpha) * (YEARS @ YEARS) / YEARS.sum() ** 2
    assert exposed.inhomogeneity().measure.to_numpy().ravel() == approx(expected)
    zeros = np.mean(
        [
            stats.nbinom.pmf(0, a, a / (a + m * YEARS)).sum()
            for m, a in zip(mu[::8], alpha[::8], strict=True)
        ]
    )
    assert thinned(exposed, 500).accumulation_curve().loc["0", "expected"] == approx(zeros)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_structure_function_generates_the_law(belgian, family, quiet):
    result = thinned(belgian[family], 8)
    edges = np.r_[-1, 0, np.geomspace(1e-9, 300, 60_000)]
    rates = np.r_[0, (edges[2:] + edges[1:-1]) / 2]
    mass = np.diff(result.structure_function(edges).to_numpy())
    assert mass @ stats.poisson(rates).pmf(2) == approx(result.law.pmf(2).to_numpy(), rel=1e-3)
    after = mass * stats.poisson(0.5 * rates).pmf(1)
    rating = result.experience_rating(1, 0.5)["frequency"].item()
    assert rating == approx((after @ rates / after.sum(-1)).mean(), rel=1e-3)
    group = result.inhomogeneity()
    assert (group.measure * group.elements).to_numpy() == approx(
        mass @ rates**2 / (mass @ rates) ** 2, rel=1e-3
    )


def test_zeros_taken_away_are_announced():
    result = fit([0, 1, 2, 3], [100, 500, 100, 10], family="zero_modified_poisson")
    assert float(result.law.pmf(0).mean()) == approx(100 / 710, abs=0.005)
    with pytest.warns(almer.DataWarning, match="negative at low rates"):
        result.structure_function(0.1)
    with pytest.warns(almer.DataWarning, match="no rating"):
        assert result.experience_rating(0, 5)["frequency"].isna().all()
    with pytest.raises(almer.InputError, match="takes away more zeros"):
        result.law_for(5)


def test_the_priors_share_in_a_conjugate_case():
    priors = {"claims_per_policy": {"dist": "Gamma", "alpha": 300, "beta": 3000}}
    result = fit([0, 1, 2], [910, 80, 10], family="poisson", priors=priors)
    assert result.identification().loc["frequency"].tolist() == [
        approx(300 / 400, abs=0.06),
        "prior",
    ]


def test_a_table_without_claims_fits_and_says_so():
    with pytest.warns(almer.DataWarning, match="no claims at all.*below 0.003"):
        result = fit([0], [1000], family="negative_binomial")
    assert float(result.law.mean().quantile(0.95)) < 0.003
    assert result.identification().loc["heterogeneity", "identified_by"] == "prior"


def test_leave_one_out_is_exact_in_a_conjugate_case():
    k, n = np.arange(4), np.array([60, 25, 10, 2])
    result = fit(
        k,
        n,
        family="poisson",
        priors={"claims_per_policy": {"dist": "Gamma", "alpha": 2, "beta": 3}},
    )
    each = np.repeat(stats.nbinom.logpmf(k, 2 + k @ n - k, (2 + n.sum()) / (3 + n.sum())), n)
    row = validation.compare([result]).loc["poisson"]
    assert row[["elpd", "se"]].tolist() == approx(
        [each.sum(), each.std() * len(each) ** 0.5], abs=0.15
    )


def test_the_comparison_rejects_poisson_for_the_belgian_counts(belgian, exposed, quiet):
    table = validation.compare(belgian)
    assert table["converged"].all()
    assert (table.index[-1], table["difference"].iloc[0]) == ("poisson", 0)
    assert table.loc["poisson", "difference"] > 5 * table.loc["poisson", "difference_se"]
    assert table.loc["negative_binomial", "parameters"] == approx(2, abs=0.3)
    with pytest.raises(almer.InputError, match="different data"):
        validation.compare([belgian["poisson"], exposed])
    with pytest.warns(almer.AccuracyWarning, match="Pareto k"):
        validation.compare([fit([0, 1, 400], [50, 9, 1], family="poisson")])


@pytest.mark.parametrize("family", FAMILIES)
def test_saved_fits_and_totals(belgian, family, tmp_path):
    belgian[family].save(tmp_path / "fit.nc")
    loaded = almer.load(tmp_path / "fit.nc")
    assert loaded.law == belgian[family].law
    assert repr(loaded) == repr(belgian[family])
    pd.testing.assert_frame_equal(loaded.accumulation_curve(), belgian[family].accumulation_curve())
    count = loaded.law.repeated(10_000)
    total = risk.Aggregate(count, laws.Gamma(1, 1)).predictive()
    normal = float(total.mean() + 2.576 * total.std())
    assert normal < float(total.ppf(0.995)) < 1.01 * normal


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, -1],), "column 'claims', row 1: found '-1', but a count cannot be negative"),
        (([0, 1.5],), "row 1: found 1.5, but a count must be a whole number"),
        (([0, 1], [874, 10.8]), "column 'policies'.*Multiply shares"),
        (([0, 1], [5, -1]), "cannot be negative"),
        (([0, 1], None, [1, -1]), "exposure cannot be negative"),
        (([0, np.nan],), "found nothing"),
        (([0, "many"],), "found 'many'"),
        (([],), "it is empty"),
        (([0, 1], [0, 0]), "zero policies: the table is empty"),
        (([0, 1], None, 0), "zero exposure: the table is empty"),
        (([0, 1], [1, 2, 3]), "claims has 2 values, but policies has 3"),
        (([[0, 1]],), "must be a list"),
        ((3,), "must be a list"),
        ((["0+"],), "holds every case"),
        (([0, 1], None, None, "polya"), "family cannot be 'polya'"),
        (([0, 9000], None, None, "poisson_inverse_gaussian"), "at most 5,000"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(almer.InputError, match=message):
        models.ClaimCounts(*arguments)


def test_a_closing_total_is_not_taken_for_an_extreme_policy():
    with pytest.warns(almer.DataWarning, match="row 30000 of the data, the total of the others"):
        model = models.ClaimCounts(np.r_[CLAIMS, CLAIMS.sum()], exposure=np.r_[YEARS, YEARS.sum()])
    assert "30,000 policies" in repr(model)


def test_rows_without_exposure_are_set_aside():
    with pytest.warns(
        almer.DataWarning, match="2 rows with zero exposure. Among them, 1 had claims: row 3"
    ):
        model = models.ClaimCounts([0, 2, 0, 1], [90, 10, 1, 1], [1, 1, 0, 0])
    assert "100 policies" in repr(model)
