"""Sampling, its checks, and saved fits."""

import shutil
import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import almer
from almer import models
from almer.inference._sampling import diagnostics, nuts
from almer.inference._tariff_fit import rates_of
from tests.support.oracles import over_draws
from tests.support.portfolios import COLUMNS

SAVED = Path(__file__).parent / "format_1"


def test_a_seed_repeats_the_fit_in_any_row_order_and_unit_of_money(frame, tariff):
    again = almer.fit(models.Tariff(frame[::-1], **COLUMNS), seed=1, draws=500, progress=False)
    xr.testing.assert_identical(again.trace["posterior"], tariff.trace["posterior"])
    millions = models.Tariff(frame.assign(paid=frame["paid"] * 2.0**-20), **COLUMNS)
    scaled = almer.fit(millions, seed=1, draws=500, progress=False).summary()["mean"]
    scaled["base_severity"] *= 2.0**20
    assert scaled.to_numpy() == approx(tariff.summary()["mean"].to_numpy(), rel=1e-6)


@pytest.mark.long
def test_fits_with_one_seed_are_independent():
    rng = np.random.default_rng(0)
    first, second = (
        almer.fit(
            models.ClaimSizes(rng.exponential(1, 200), components=1), seed=7, progress=False
        ).law.mean()
        for _ in range(2)
    )
    assert abs(xr.corr(first, second)) < 0.1


def test_a_short_run_warns_and_its_drawn_seed_repeats_it(curve, tmp_path):
    with pytest.warns(almer.ConvergenceWarning, match="effective sample size.*Raise draws"):
        first = almer.fit(curve.model, draws=20, progress=False)
    with pytest.warns(almer.ConvergenceWarning):
        second = almer.fit(curve.model, draws=20, seed=first.seed, progress=False)
    assert first.law == second.law
    first.save(tmp_path / "short.nc")
    with pytest.warns(almer.ConvergenceWarning):
        assert not almer.load(tmp_path / "short.nc").converged


def test_each_check_fires_on_its_own_fault():
    good = np.random.default_rng(0).normal(size=(4, 1000))

    def problems(draws, divergences=0):
        posterior = xr.Dataset({"x": over_draws(draws), "fixed": over_draws(good * 0)})
        return " ".join(diagnostics.problems(diagnostics.mixing(posterior), divergences))

    assert problems(good) == ""
    assert "R-hat" in problems(good + np.array([[0], [0], [0], [0.5]]))
    assert "bulk effective sample size" in problems(good[:, ::20].repeat(20, axis=1))
    assert "3 transitions diverged" in problems(good, 3)
    assert "R-hat is inf" in problems(good * np.nan)
    assert "never moved" in problems(good * 0)


@pytest.mark.long
def test_the_sampler_tries_harder_after_a_divergence(curve, monkeypatch):
    real, accepts = nuts.sample, []

    def diverge_once(*arguments, **settings):
        run = real(*arguments, **settings)
        accepts.append(settings["target_accept"])
        return run._replace(
            statistics=run.statistics.assign(
                diverging=run.statistics.diverging | (len(accepts) == 1)
            )
        )

    monkeypatch.setattr(nuts, "sample", diverge_once)
    fit = almer.fit(curve.model, seed=1, draws=300, progress=False)
    assert fit.converged
    assert accepts[1] > accepts[0]
    assert fit.law.mean().sizes == {"chain": 4, "draw": 300}


@pytest.mark.long
def test_the_plain_pymc_model_gives_the_same_posterior(tariff, tmp_path):
    plain = almer.fit(tariff.model.build(), seed=1, draws=500, progress=False)
    plain.save(tmp_path / "plain.nc")
    theirs, ours = almer.load(tmp_path / "plain.nc").summary(), tariff.summary()
    assert set(theirs.index) == set(ours.index)
    error = np.sqrt(theirs["sd"] ** 2 / theirs["ess_bulk"] + ours["sd"] ** 2 / ours["ess_bulk"])
    assert ((theirs["mean"] - ours["mean"]) / error).abs().max() < 4.5
    assert (theirs["sd"] / ours["sd"]).to_numpy() == approx(1, abs=0.15)


def test_arviz_reads_the_trace(tariff):
    import arviz

    trace = arviz.from_datatree(tariff.trace) if arviz.__version__ < "1" else tariff.trace
    theirs = arviz.summary(trace, var_names=["alpha"], round_to="none")
    assert theirs.loc["alpha", "r_hat"] == approx(tariff.summary().loc["alpha", "r_hat"])


def test_saved_fits_come_back_whole(tariff, curve, frame, tmp_path):
    for fit in (curve, tariff):
        fit.save(tmp_path / "new" / "fit.nc")
        loaded = almer.load(tmp_path / "new" / "fit.nc")
        xr.testing.assert_identical(loaded.trace, fit.trace)
        assert (type(loaded), repr(loaded), loaded.seed) == (type(fit), repr(fit), 1)
    pd.testing.assert_frame_equal(loaded.predict(frame), tariff.predict(frame))
    assert loaded.model.priors == tariff.model.priors


def test_awkward_names_survive_saving(frame, tmp_path):
    names = {"zone": "a/b", "car": "a b", "one": "draw"}
    table = frame.assign(one=1, car=frame["car"].map({"small": "å/$x$", "van": "=1"}))
    model = models.Tariff(table.rename(columns=names), list(names.values()), "years", "claims")
    fit = almer.fit(model, seed=1, draws=300, progress=False)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        almer.load(tmp_path / "fit.nc").relativities(), fit.relativities()
    )


def test_files_of_format_1_open():
    with pytest.warns(almer.ConvergenceWarning):  # They hold few draws, to stay small.
        tariff, curve = (almer.load(SAVED / name) for name in ("fit.nc", "sizes.nc"))
    expected = pd.read_csv(SAVED / "relativities.csv", dtype={"level": str}).fillna("")
    pd.testing.assert_frame_equal(tariff.relativities(), expected, check_dtype=False)
    assert tariff.portfolio(sizes=curve).total.mean().sizes == {"chain": 2, "draw": 20}
    assert {"claims", "amount"} <= set(tariff.model.build().named_vars)


def test_a_shaped_tariff_of_format_1_opens_whole_and_in_arviz():
    with pytest.warns(almer.ConvergenceWarning):
        fit = almer.load(SAVED / "shaped.nc")
    cars = fit.relativities().query("factor == 'car' and part == 'frequency'")
    assert dict(zip(cars["level"], cars["mean"], strict=True)) == approx(
        {"=NA": 1.65873, "Åre/東京 $x$": 1}, abs=1e-5
    )
    assert [entry["amount"] for entry in rates_of(fit).data.ledger] == approx([6203.8976, -50])
    assert "zone (3, pooled)" in repr(fit)
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import arviz
    theirs = arviz.from_netcdf(str(SAVED / "shaped.nc"))["posterior"]
    assert theirs["frequency_by_car"]["car_level"].values.tolist() == ["=NA"]


def test_spliced_and_grouped_curves_of_format_1_open():
    with pytest.warns(almer.ConvergenceWarning):
        spliced, grouped = (almer.load(SAVED / f"{name}.nc") for name in ("spliced", "grouped"))
    assert "260 claims from 200 upward: spliced at 3000" in str(spliced.model)
    assert float(spliced.recorded_law.sf(3000).mean()) == approx(78 / 260, abs=0.02)
    assert "1,000 claims: gamma mixture of 2 terms" in str(grouped.model)
    assert float(grouped.law.sf(3).mean()) == approx(200 / 1000, abs=0.01)


def test_count_fits_of_format_1_open():
    with pytest.warns(almer.ConvergenceWarning):
        counts, groups, clusters = (
            almer.load(SAVED / f"{name}.nc") for name in ("counts", "groups", "clusters")
        )
    assert counts.accumulation_curve()["observed"].tolist() == [17_480, 2240, 216, 42, 4]
    assert float(counts.law.mean().mean()) == approx(0.141, abs=0.003)
    assert groups.by_group()["events"].to_dict() == {"centre": 1960, "outer": 1756}
    assert groups.by_group()["several"].tolist() == approx([0.1, 0.127], abs=0.01)
    assert float(clusters.law.mean().mean()) == approx(8707 / 8, rel=0.05)


def test_tariffs_of_format_2_open():
    with pytest.warns(almer.ConvergenceWarning):
        chosen, units = (
            almer.load(SAVED.parent / "format_2" / name) for name in ("chosen.nc", "units.nc")
        )
    assert "belongs both to the row and to each unit" in repr(chosen)
    assert float(chosen.portfolio().total.std().mean()) == approx(97.572, rel=1e-4)
    assert float(units.portfolio().total.std().mean()) == approx(81.407, rel=1e-4)
    year = units.predict(pd.DataFrame({"zone": ["b"], "years": 365}))
    assert year["claims"].item() == approx(0.395215, rel=1e-5)
    seen = almer.validation.posterior_predictive(units, 2)["observed_data"]["claims"]
    assert (seen.sum(), seen["claims_observation"][-1]) == (3180, "p429")


def test_the_samplers_diagnostics_are_those_of_the_saved_draws(tariff, tmp_path):
    tariff.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(almer.load(tmp_path / "fit.nc").summary(), tariff.summary())


def test_files_that_are_no_fit(tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(almer.InputError, match="There is no file"):
        almer.load(path)
    for write, message in (
        (lambda: path.write_text("a,b"), "not a fit saved by almer"),
        (lambda: path.write_bytes((SAVED / "fit.nc").read_bytes()[:9000]), "is truncated"),
        (lambda: xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf"), "not a fit saved by"),
    ):
        write()
        with pytest.raises(almer.InputError, match=message):
            almer.load(path)
    shutil.copy(SAVED / "fit.nc", path)
    with h5py.File(path, "a") as file:
        file.attrs["almer_format"] = 99
    with pytest.raises(almer.InputError, match="has format 99"):
        almer.load(path)


def test_one_changed_bit_among_the_draws_is_noticed(curve, tmp_path):
    curve.save(path := tmp_path / "fit.nc")
    content = bytearray(path.read_bytes())
    content[content.index(curve.trace["posterior"]["rates"].values.flat[9].tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(almer.InputError, match="is damaged"):
        almer.load(path)


def test_a_failed_save_leaves_the_earlier_file(curve, tmp_path, monkeypatch):
    def fill_the_disk(path, content):
        path.write_text("half")
        raise OSError("No space left")

    (tmp_path / "fit.nc").write_text("earlier")
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        curve.save(tmp_path / "fit.nc")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    "options", [{"seed": -1}, {"chains": 1}, {"draws": 2.5}, {"tune": 0}, {"target_accept": 1.0}]
)
def test_bad_settings(curve, options):
    with pytest.raises(almer.InputError, match=next(iter(options))):
        almer.fit(curve.model, **options)
