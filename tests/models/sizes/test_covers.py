"""Claims that each have a deductible and a limit of their own."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, optimize, stats
from typer.testing import CliRunner

import almer
from almer import models, report, validation
from almer.cli import _app
from almer.inference._fit import at_draws, posterior_of, thinned
from almer.models._model import spec_of
from almer.models._sizes.densities import NUMPY
from almer.models._sizes.families import FAMILIES
from almer.validation._parts import parts_of
from almer.validation._simulated_data import swapped
from tests.support.families import size_options

pytestmark = pytest.mark.usefixtures("quiet")
TRUTH = stats.lognorm(1.2, scale=np.exp(7))


def claims(count, spread=0.0):
    rng = np.random.default_rng(0)
    floors, tops = rng.choice([250, 1000, 2500], count), rng.choice([4e3, 2e4, np.inf], count)
    floors, tops = (own * rng.lognormal(0, spread, count).clip(0.8, 1.2) for own in (floors, tops))
    table = pd.DataFrame({"loss": TRUTH.rvs(count, rng), "floor": floors, "top": tops})
    return table[table["loss"] > table["floor"]]


def model(table, family="lognormal", **options):
    return models.ClaimSizes(table["loss"], table["floor"], family, limit=table["top"], **options)


def each_log_likelihood(law, table):
    known = np.where(
        table["loss"] < table["top"], law.logpdf(table["loss"]), law.logsf(table["top"])
    )
    return known - law.logsf(table["floor"])


CLAIMS = claims(4000)


@pytest.fixture(scope="module")
def fit():
    with pytest.warns(almer.DataWarning, match="below their thresholds went unrecorded"):
        return almer.fit(model(CLAIMS), seed=1, draws=500, progress=False)


def test_both_parameters_are_recovered(fit):
    def cost(x):
        return -each_log_likelihood(stats.lognorm(x[1], scale=np.exp(x[0])), CLAIMS).sum()

    table = fit.summary().loc[["mu", "sigma"]]
    assert (abs(table["mean"] - [7, 1.2]) < 3 * table["sd"]).all()
    best = optimize.minimize(cost, [7, 1.2], method="Nelder-Mead").x
    assert (abs(table["mean"] - best) < 0.3 * table["sd"]).all()


def test_each_claim_is_scored_under_its_own_cover_and_label(fit):
    tree = validation.posterior_predictive(fit, 4)
    draw = tree["posterior"].isel(chain=0, draw=0)
    law = stats.lognorm(float(draw["sigma"]), scale=np.exp(float(draw["mu"])))
    logs = tree["log_likelihood"]["amount"][0, 0]
    assert logs["amount_observation"].to_numpy().tolist() == CLAIMS.index.tolist()
    assert logs.to_numpy() == approx(each_log_likelihood(law, CLAIMS))
    again = tree["posterior_predictive"]["amount"].to_numpy()
    assert ((again >= CLAIMS["floor"].to_numpy()) & (again <= CLAIMS["top"].to_numpy())).all()
    assert validation.loo(fit)["elpd"] @ validation.loo(fit)["weight"] == approx(
        validation.compare([fit])["elpd"].item()
    )


def test_the_checks_pass_with_the_deductibles_and_fail_without(fit, quick):
    assert validation.PredictiveChecks(fit).passed
    blind = almer.fit(
        models.ClaimSizes(CLAIMS["loss"].clip(upper=CLAIMS["top"]), 250, "lognormal"), **quick
    )
    assert not validation.PredictiveChecks(blind).passed
    with pytest.raises(almer.InputError, match="different data"):
        validation.compare({"one": fit, "other": blind})


@pytest.mark.parametrize("spread", [0, 0.5])
def test_the_recorded_law_mixes_the_laws_above_the_deductibles(spread, quick):
    table, x = claims(3000, spread), np.array([600, 2000, 5000, 1e5])
    one = thinned(almer.fit(model(table), **quick), 2)
    draw = posterior_of(one).isel(chain=0, draw=0)
    law = stats.lognorm(float(draw["sigma"]), scale=np.exp(float(draw["mu"])))
    exact = np.minimum(law.sf(x)[:, None] / law.sf(table["floor"]), 1).mean(1)
    found = one.recorded_law.sf(x)[0, 0].to_numpy()
    assert found[:2] == approx(exact[:2], rel=0.01 if spread else 1e-12)
    assert found[2:] == approx(exact[2:], rel=1e-6)


def test_the_figure_shows_the_claims_as_they_would_be_without_limits(fit):
    x, beyond = report.plot_curve(fit).axes[0].lines[-1].get_data()
    exact = np.minimum(TRUTH.sf(x)[:, None] / TRUTH.sf(CLAIMS["floor"]), 1).mean(1)
    assert beyond[exact > 0.05] == approx(exact[exact > 0.05], rel=0.15)


@pytest.mark.parametrize("family", FAMILIES)
def test_condensing_thousands_of_covers_keeps_the_likelihood(family):
    options = size_options(family, 2800, 3e4)
    spec = spec_of(model(claims(8000, 0.5), family, **options))
    (block,) = spec.blocks()
    named = {k: v.to_numpy()[0] for k, v in block.variables(block.start[None, None]).items()}
    totals = [
        spec.family.log_density(NUMPY, data, named, block.setting) @ data.weights
        for data in (block.data, spec.data.whole(block.setting.unit))
    ]
    assert len(block.data.weights) < 900
    assert totals[0] == approx(totals[1], abs=1e-3, rel=0)


def test_it_is_saved_in_a_format_that_older_releases_refuse(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = almer.load(tmp_path / "fit.nc")
    assert loaded.trace.attrs["almer_format"] == 2
    assert loaded.recorded_law == fit.recorded_law
    assert validation.compare({"a": fit, "b": loaded})["difference"].tolist() == [0, 0]


def test_simulated_data_and_the_total_likelihood_keep_the_covers(fit):
    one = at_draws(fit, np.zeros(1, int))
    covers = spec_of(swapped(one, np.random.default_rng(0))).data.covers
    assert np.array_equal(covers[:2], spec_of(fit).data.covers[:2])
    draw = posterior_of(one).squeeze()
    law = stats.lognorm(float(draw["sigma"]), scale=np.exp(float(draw["mu"])))
    assert parts_of(one)[0].log_total() == approx([each_log_likelihood(law, CLAIMS).sum()])


def test_a_claim_that_misses_its_limit_by_rounding_is_at_it():
    data = spec_of(models.ClaimSizes([5, 7, 11000.0], limit=[50, 60, 1e4 * 1.1 + 2e-12])).data
    assert (data.exact.tolist(), data.claims.tolist()) == ([5, 7], [1])


def test_columns_that_do_not_vary_are_single_numbers():
    same = model(CLAIMS.assign(floor=250, top=9000))
    assert (spec_of(same).format, spec_of(same).data.threshold) == (1, 250)
    assert spec_of(same).data.lower.tolist() == [9000]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": [1, 2]}, "one for each of the 3 claims; found 2"),
        ({"threshold": [1, 25, 2]}, r"1 claim \(in row 1\), the amount is below the threshold"),
        ({"threshold": [1, 2, 3], "limit": [50, 2, 50]}, "limit is not above the threshold"),
        ({"limit": [5, 6, 7]}, "between its threshold and its limit"),
        ({"threshold": [1, np.nan, 2]}, "threshold must be finite"),
        ({"threshold": pd.Series([1, 2, 3], [2, 1, 0])}, "different indexes"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(almer.InputError, match=message):
        models.ClaimSizes(pd.Series([10, 20, 30]), **options)


@pytest.mark.long
def test_the_command_takes_them_as_columns(tmp_path):
    CLAIMS.replace(np.inf, np.nan).to_csv(tmp_path / "claims.csv", index=False)
    command = ["sizes", str(tmp_path / "claims.csv"), "--amount", "loss", "--out", str(tmp_path)]
    command += ["--threshold-column", "floor", "--limit-column", "top"]
    done = CliRunner().invoke(_app, [*command, "--families", "lognormal"])
    assert done.exit_code == 0, done.output
    assert spec_of(almer.load(tmp_path / "fit.nc")).data.recorded[-1].limit.max() == np.inf
    assert almer.load(tmp_path / "fit.nc").law.sigma.mean() == approx(1.2, abs=0.1)
    assert almer.load(tmp_path / "fit_lognormal.nc").law == almer.load(tmp_path / "fit.nc").law
    layer = pd.read_csv(tmp_path / "layers.csv").iloc[0]
    width = layer["retention"], layer["retention"] + layer["limit"]
    exact = integrate.quad(TRUTH.sf, *width)[0] * (1 / TRUTH.sf(CLAIMS["floor"])).mean()
    assert abs(layer["median"] - exact) < layer["upper"] - layer["lower"]
    assert "not both" in CliRunner().invoke(_app, [*command, "--limit", "9"]).output
