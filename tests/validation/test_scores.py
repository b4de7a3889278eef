"""Leave-one-out, predictive draws and power-scaling, against ArviZ, PyMC and closed forms."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from pytest import approx
from scipy import stats

import almer
from almer import data, models, validation
from almer._core.psis import leave_one_out
from almer.validation._draws import from_priors
from almer.validation._parts import parts_of
from tests.support.portfolios import COLUMNS, simulate

pytestmark = pytest.mark.usefixtures("quiet")

CLAIMS, POLICIES = np.array([0, 1, 2, 5]), np.array([70, 20, 9, 1])
PRIOR = {"claims_per_policy": {"dist": "Gamma", "alpha": 31, "beta": 30}}
SHAPE, RATE = 31 + CLAIMS @ POLICIES, 30 + POLICIES.sum()


@pytest.fixture(scope="module")
def conjugate():
    model = models.ClaimCounts(CLAIMS, POLICIES, family="poisson", priors=PRIOR)
    return almer.fit(model, seed=1, progress=False)


@pytest.fixture(scope="module")
def arviz():
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import arviz

    return arviz


def test_smoothing_is_that_of_arviz():
    rng = np.random.default_rng(0)
    logs = -((rng.normal(size=(2000, 12)) + 1) ** 2) * np.geomspace(1e-4, 1, 12)
    theirs = [array_stats.loo(column.reshape(2, -1)) for column in logs.T]
    assert approx(np.array(theirs, float), abs=1e-8) == leave_one_out(logs).T


def test_leaving_one_out_is_refitting_without_it(conjugate):
    exact = stats.nbinom(SHAPE - CLAIMS, (RATE - 1) / RATE).logpmf(CLAIMS)
    each = validation.loo(conjugate)
    assert each["elpd"].to_numpy() == approx(exact, abs=0.05)
    assert each["weight"].tolist() == POLICIES.tolist()
    assert validation.compare([conjugate])["elpd"].item() == approx(exact @ POLICIES, abs=0.1)


def test_a_table_scores_as_its_expanded_rows_do_in_arviz(conjugate, arviz):
    tree = validation.posterior_predictive(conjugate, draws=4000)
    assert tree["observed_data"]["claims"].values.tolist() == CLAIMS.repeat(POLICIES).tolist()
    old = arviz.__version__.startswith("0.")
    theirs = arviz.loo(arviz.from_datatree(tree) if old else tree, reff=1.0)
    ours = validation.compare([conjugate]).iloc[0]
    assert ours["elpd"] == approx(theirs.elpd_loo if old else theirs.elpd, abs=1e-3)
    assert ours["se"] == approx(
        theirs.se * (1 if old else 0.99**0.5), rel=1e-3
    )  # 1.x divides by n - 1.


def test_arviz_summarises_and_plots_the_draws(tariff, arviz):
    import matplotlib.pyplot as plt

    tree = validation.posterior_predictive(tariff, draws=200)
    old = arviz.__version__.startswith("0.")
    tree = arviz.from_datatree(tree) if old else tree
    assert "frequency_by_zone[10]" in arviz.summary(tree).index
    plt.switch_backend("agg")
    (arviz.plot_ppc if old else arviz.plot_ppc_dist)(tree, var_names=["amount"])
    assert plt.gcf().axes[0].lines
    plt.close("all")


def test_the_draws_have_the_conjugate_laws(conjugate):
    after = validation.posterior_predictive(conjugate, draws=2000)["posterior_predictive"]
    before = validation.prior_predictive(conjugate.model, draws=2000)["prior_predictive"]
    for group, shape, rate in ((after, SHAPE, RATE), (before, 31, 30)):
        totals, law = (
            group["claims"].sum("claims_observation"),
            stats.nbinom(shape, rate / (rate + 100)),
        )
        assert float(totals.mean()) == approx(law.mean(), abs=5 * law.std() / 2000**0.5)
        assert float(totals.std()) == approx(law.std(), rel=0.08)
        first, last = group["claims"].mean(["chain", "draw"]).values[[0, -1]]
        assert first == approx(last, abs=0.15)


def test_the_log_likelihood_of_a_tariff_is_scipys(tariff):
    tree = validation.posterior_predictive(tariff, draws=8)
    draw, given = tree["posterior"].isel(chain=1, draw=1), tree["constant_data"]
    seen, logs = tree["observed_data"], tree["log_likelihood"].isel(chain=1, draw=1)

    def rates(part, name):
        total = 0
        for factor in ("zone", "car"):
            effects = draw[f"{part}_by_{factor}"].to_series()
            total += effects.reindex(given[f"{name}_{factor}"].values, fill_value=0).to_numpy()
        return float(draw[f"base_{part}"]) * np.exp(total)

    mean, alpha = rates("frequency", "claims") * given["claims_years"].values, float(draw["alpha"])
    assert logs["claims"].values == approx(
        stats.nbinom(alpha, alpha / (alpha + mean)).logpmf(seen["claims"])
    )
    shape = float(draw["shape"])
    law = stats.gamma(
        shape * given["amount_claims"].values, scale=rates("severity", "amount") / shape
    )
    assert logs["amount"].values == approx(law.logpdf(seen["amount"]))


def test_every_kind_of_model_has_draws_and_a_sensitivity(quick, tmp_path):
    summers, amounts = data.published("zurich_summers"), np.geomspace(1, 100, 60)
    for model, name, count in (
        (models.Multiplicity([1, "3+", 1], [50, 2, 9], groups=list("aab")), "sizes", 61),
        (models.Clusters(summers["persons"], periods=summers["year"]), "events", 8),
        (models.ClaimSizes(amounts, 1, "weibull", limit=50), "amount", 60),
        (models.ClaimSizes.grouped([1, 2, 5], [20, 10, 3], "gamma"), "amount", 33),
    ):
        fit = almer.fit(model, **quick)
        tree = validation.posterior_predictive(fit, draws=100)
        assert tree["log_likelihood"][name].shape == (2, 50, count)
        prior = validation.prior_predictive(model, draws=30)["prior_predictive"][name]
        assert prior.shape == (1, 30, count)
        assert prior.min() >= (name != "events")
        tree.to_netcdf(tmp_path / "draws.nc", engine="h5netcdf")
        assert (validation.PriorSensitivity(fit).summary()["likelihood"] > 0).all()


def test_too_many_values_are_sampled_with_a_warning(quick):
    fit = almer.fit(models.ClaimCounts([0, 1], [9e7, 1e7], family="poisson"), **quick)
    with pytest.warns(almer.DataWarning, match="random sample of 66,666"):
        tree = validation.posterior_predictive(fit)
    assert float(tree["observed_data"]["claims"].mean()) == approx(0.1, abs=0.005)


def test_tariffs_are_paired_by_row_whatever_their_factors(quick):
    frame = simulate(np.random.default_rng(0), rows=1500, years=(1, 9))
    fits = {
        "+".join(factors): almer.fit(
            models.Tariff(frame, **COLUMNS | {"factors": factors}), **quick
        )
        for factors in (["zone", "car"], ["zone"], ["car"])
    }
    table = validation.compare(fits)
    assert table.index[0] == "zone+car"
    assert (table["difference"] > 3 * table["difference_se"]).sum() == 2
    pd.testing.assert_frame_equal(table, validation.compare(fits, frame=frame))
    apart = sum(validation.compare(fits, part=part)["elpd"] for part in ("claims", "amount"))
    assert apart[table.index].to_numpy() == approx(table["elpd"].to_numpy())
    del fits["zone+car"]
    with pytest.raises(almer.InputError, match="give it as frame"):
        validation.compare(fits)
    assert validation.compare(fits, frame=frame)["elpd"].to_dict() == approx(
        table["elpd"][1:].to_dict()
    )


@pytest.mark.long
def test_no_array_of_draws_by_policies_is_held(quick):
    frame = simulate(np.random.default_rng(0), rows=30_000)
    frame["years"] = np.linspace(0.5, 1.5, len(frame))
    fit = almer.fit(models.Tariff(frame, **COLUMNS), **quick | {"draws": 500})
    tracemalloc.start()
    validation.compare([fit])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 1000 * 30_000 / 3


def test_power_scaling_is_refitting_with_the_scaled_prior(conjugate):
    found = validation.PriorSensitivity(conjugate)
    row = found.summary().loc["frequency"]
    for column, power in (("weaker", 0.8), ("stronger", 1.25)):
        exact = stats.gamma(SHAPE + 30 * (power - 1), scale=1 / (RATE + 30 * (power - 1))).median()
        moved = exact - stats.gamma(SHAPE, scale=1 / RATE).median()
        assert row[column] - row["median"] == approx(moved, rel=0.15)
    assert (row["diagnosis"], row["most"]) == ("data and prior", "claims_per_policy")
    assert "The priors sway" in found.verdict()


def test_weak_priors_on_ample_data_sway_nothing(tariff):
    found = validation.PriorSensitivity(tariff)
    assert found.summary()["diagnosis"].tolist() == ["data"] * 3
    assert {"frequency_effects", "heterogeneity", "shape"} < set(found.by_prior())
    noise = xr.ones_like(tariff.trace["posterior"]["alpha"]) * np.inf
    assert validation.PriorSensitivity(tariff, {"x": noise}).summary()["prior"].item() == 0
    with pytest.raises(almer.InputError, match="each chain and draw"):
        validation.PriorSensitivity(tariff, {"x": noise.mean()})


@pytest.mark.slow
def test_a_pymc_model_is_checked_like_the_tariff_that_it_was_built_from(quick, tmp_path):
    frame = simulate(np.random.default_rng(0), rows=150, years=(5, 5))
    prior = {"frequency_effects": {"dist": "Normal", "mu": 0, "sigma": 0.2}}
    model = models.Tariff(frame, ["car"], "years", "claims", frequency="poisson", priors=prior)
    fits = [almer.fit(own, **quick | {"draws": 1000}) for own in (model, model.build())]
    assert validation.compare(fits)["difference"].max() < 0.3
    ours, theirs = (
        validation.PriorSensitivity(fit, {"van": fit.trace["posterior"]["frequency_by_car"]})
        for fit in fits
    )
    for column in ("prior", "likelihood", "weaker"):
        assert ours.summary()[column].item() == approx(theirs.summary()[column].item(), rel=0.2)
    ours, theirs = (validation.PredictiveChecks(fit).summary()["p_value"].iloc[0] for fit in fits)
    assert ours == approx(theirs, abs=0.12)
    assert validation.prior_predictive(model.build(), 5)["prior_predictive"]["claims"].size == 750
    fits[1].save(tmp_path / "fit.nc")
    with pytest.raises(almer.InputError, match="before saving"):
        validation.PredictiveChecks(almer.load(tmp_path / "fit.nc"))


def test_observed_variables_of_a_pymc_model_rest_on_each_others_data():
    import pymc as pm

    counts, amounts = np.array([1, 4, 9]), np.array([80.0, 300, 1000])
    with pm.Model() as model:
        rate = pm.Gamma("rate", 20, 1000)
        pm.Gamma("s", 2 * pm.Poisson("n", 50, observed=counts), rate, observed=amounts)
        pm.MvNormal("pair", [rate, rate], np.eye(2), observed=np.zeros((3, 2)))
        pm.Potential("pull", -rate)
    with pytest.warns(almer.DataWarning, match="Potentials play no part"):
        fit = from_priors(model, 100, np.random.default_rng(0))
    rates = fit.trace["posterior"]["rate"].values.reshape(-1, 1)
    part = {part.name: part for part in parts_of(fit)}["s"]
    expected = stats.gamma(2 * counts, scale=1 / rates).logpdf(amounts)
    assert part.log_likelihood(slice(None)) == approx(expected)
    replicates = [r.seen.value for r in part.replicates(np.arange(100), np.random.default_rng(0))]
    assert np.mean(replicates, 0) == approx(2 * counts / rates.mean(), rel=0.3)
    with pytest.raises(almer.InputError, match="'pair' is multivariate"):
        validation.loo(fit, part="pair")
    with model:
        pm.Flat("flat")
    with pytest.raises(almer.InputError, match="make it a proper one"):
        validation.prior_predictive(model)
