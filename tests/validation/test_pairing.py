"""ArviZ pairs the observations of two fits by position, so they must keep the user's order."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import almer
from almer import data, models, validation
from almer.data._portfolio.preparing import Roles, collapsed
from almer.data._table import Table
from tests.support.portfolios import COLUMNS, simulate

OPTIONS = {"seed": 1, "draws": 200, "chains": 2, "tune": 100, "progress": False}
FRAME = simulate(np.random.default_rng(0), rows=400, years=(1, 9))
FRAME.index = [f"p{i}" for i in np.random.default_rng(1).permutation(400)]
FRAME.loc["p7", "years"] = 0
USED = FRAME.drop("p7")


@pytest.fixture(scope="module")
def fits():
    with warnings.catch_warnings(action="ignore", category=almer.AlmerWarning):
        return {
            name: almer.fit(
                models.Tariff(FRAME, **COLUMNS | {"factors": [name]}, frequency="poisson"),
                **OPTIONS,
            )
            for name in ("zone", "car")
        }


def observed(fit, name, **options):
    return validation.posterior_predictive(fit, 4, **options)["observed_data"][name].to_series()


def test_arviz_compares_tariffs_with_different_cells_as_we_do(fits, tmp_path, quiet):
    with warnings.catch_warnings(action="ignore"):
        import arviz

        fits["car"].save(tmp_path / "fit.nc")
        both = fits | {"car": almer.load(tmp_path / "fit.nc")}
        trees = {name: validation.posterior_predictive(fit) for name, fit in both.items()}
        if hasattr(arviz, "InferenceData") and arviz.__version__.startswith("0."):
            trees = {name: arviz.from_datatree(tree) for name, tree in trees.items()}
        scores = {
            k: arviz.loo(tree, pointwise=True, var_name="claims") for k, tree in trees.items()
        }
        options = {} if arviz.__version__.startswith("0.") else {"round_to": 6}
        theirs = arviz.compare(scores, **options)["dse"].max()
    ours = validation.compare(fits, part="claims", frame=FRAME)["difference_se"].max()
    assert theirs == approx(ours, rel=0.02)
    assert both["car"].trace.attrs["almer_format"] == 1


def test_a_tariffs_rows_keep_their_order_and_labels(fits):
    tree = validation.posterior_predictive(fits["zone"], 400)
    seen = tree["observed_data"]
    assert seen["claims"].to_series().to_dict() == USED["claims"].to_dict()
    assert list(seen["claims_observation"]) == list(USED.index)
    assert seen["amount"].to_series().to_dict() == USED.query("claims > 0")["paid"].to_dict()
    assert list(tree["constant_data"]["claims_zone"]) == list(USED["zone"].astype(str))
    replicated = tree["posterior_predictive"]["claims"].mean(["chain", "draw"]).to_numpy()
    expected = fits["zone"].predict(USED)["claims"].to_numpy()
    assert np.abs((replicated - expected) / np.sqrt(expected / 400)).max() < 5


def test_every_fit_keeps_the_same_sample(fits):
    for name in ("claims", "amount"):
        first, second = (
            observed(fit, name, observations=20, random_state=seed)
            for seed, fit in enumerate(fits.values())
        )
        pd.testing.assert_series_equal(first, second)


def test_rows_that_were_collapsed_as_they_were_read(quick):
    blocks = (Table(FRAME[i : i + 150]) for i in (0, 150, 300))
    model = models.Tariff(collapsed(blocks, Roles.of(**COLUMNS)), **COLUMNS)
    assert list(observed(almer.fit(model, **quick), "claims").items()) == list(
        USED["claims"].items()
    )


def test_rows_that_are_not_known_warn_share_no_labels_and_can_be_given(fits, tmp_path, quiet):
    labels = []
    for fit in fits.values():
        fit.trace.drop_nodes("origin").to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
        with warnings.catch_warnings(action="ignore", category=almer.ConvergenceWarning):
            older = almer.load(tmp_path / "fit.nc")
        with pytest.warns(almer.DataWarning, match="arviz.compare would pair them wrongly"):
            labels.append(set(observed(older, "claims").index))
        assert observed(older, "claims", frame=FRAME).equals(observed(fit, "claims"))
    assert labels[0].isdisjoint(labels[1])


def test_the_draws_of_a_built_tariff_are_in_the_tables_order(fits):
    seen = validation.prior_predictive(fits["zone"].model.build(), 2)["observed_data"]
    assert list(seen["claims"].to_series().items()) == list(USED["claims"].items())


def test_claims_and_tables_keep_their_order_too(quiet):
    def seen(model, name):
        return validation.prior_predictive(model, 2)["observed_data"][name].to_series()

    amounts = pd.Series([30.0, 0, 5, 99, 5, 12], list("uvwxyz"))
    found = seen(models.ClaimSizes(amounts, family="gamma", limit=50), "amount")
    assert list(found.items()) == [("u", 30), ("w", 5), ("x", 50), ("y", 5), ("z", 12)]
    counts = models.ClaimCounts(FRAME["claims"], exposure=FRAME["years"], family="poisson")
    assert list(seen(counts, "claims").items()) == list(USED["claims"].items())
    table = data.published("zurich_districts")[::-1]
    for groups in (None, table["district"]):
        model = models.Multiplicity(table["persons"], table["accidents"], groups=groups)
        assert seen(model, "sizes").tolist() == table["persons"].repeat(table["accidents"]).tolist()


def test_the_release_would_read_a_plain_fit_alike(fits):
    """Format 1 has no room for further constants, so the rows go in a group of their own."""
    saved = Path(__file__).parents[1] / "inference" / "format_1" / "shaped.nc"
    with xr.open_datatree(saved, engine="h5netcdf") as released:
        assert set(fits["zone"].trace["constant_data"]) == set(released["constant_data"])
