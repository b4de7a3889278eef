"""The package as a guest in a process: it changes nothing there, and copes with what it finds."""

import os
import shutil
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from threadpoolctl import threadpool_info, threadpool_limits
from typer.testing import CliRunner

import almer
from almer import cli, laws, models, risk, validation
from almer.study import _families

pytestmark = pytest.mark.long
STUDIES = Path(__file__).parents[1] / "released" / "20a78b7"


def state():
    return {
        "plots": {key: repr(value) for key, value in dict.items(mpl.rcParams)},
        "threads": {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()},
        "warnings": (list(warnings.filters), warnings.showwarning),
        "numpy": (np.geterr(), np.get_printoptions(), np.random.get_state()[1].tolist()),  # noqa: NPY002
        "system": (dict(os.environ), Path.cwd(), signal.getsignal(signal.SIGINT)),
    }


def test_reports_and_fits_on_threads_leave_everything_as_it_was(tmp_path, quick):
    def work():
        sizes = {n: models.Multiplicity([1, 2, 3], [40 * n, 9, 2]) for n in range(1, 5)}
        with ThreadPoolExecutor(3) as pool:
            jobs = [(STUDIES / "counts.toml", tmp_path / name) for name in "ab"]
            summaries = list(pool.map(lambda job: almer.study.run(*job), jobs))
            almer.fit_many(sizes, executor=pool, **quick)
        assert summaries[0] == summaries[1]

    work()  # The first run loads libraries.
    backend = mpl.get_backend()
    try:
        mpl.rcParams["backend"] = "pdf"
        with mpl.rc_context({"font.size": 31, "interactive": True}), threadpool_limits(2):
            before = state()
            work()
            assert state() == before
    finally:
        mpl.rcParams["backend"] = backend


def test_a_librarys_warning_reaches_the_terminal_as_a_sentence(tmp_path, monkeypatch):
    def noisy(fits):
        warnings.warn("overflow encountered in exp", UserWarning, stacklevel=1)
        warnings.warn("this will change", FutureWarning, stacklevel=1)
        return validation.compare(fits)

    monkeypatch.setattr(_families, "compare", noisy)
    shutil.copy(STUDIES / "motor.csv", tmp_path)
    study = tmp_path / "study.toml"
    study.write_bytes("# Malmö\n".encode("cp1252") + (STUDIES / "counts.toml").read_bytes())
    said = CliRunner().invoke(cli._app, ["run", str(study), "--out", str(tmp_path)]).stderr
    assert "Warning: study.toml is not UTF-8" in said
    assert "Warning: A library reports: overflow encountered in exp\n" in said
    assert not any(text in said for text in (".py", "will change"))


def python(*arguments, **environment):
    hidden = ("XDG_", "MPL", "PYTENSOR")
    own = {key: value for key, value in os.environ.items() if not key.startswith(hidden)}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=own | environment, capture_output=True, text=True)


def test_a_command_with_no_home_and_no_compiler(tmp_path):
    (tmp_path / "file").touch()  # Not even root can make a folder inside a file.
    study, home = STUDIES / "counts.toml", str(tmp_path / "file" / "home")
    done = python("-m", "almer", "run", study, "--out", tmp_path, HOME=home, NUMBA_DISABLE_JIT="1")
    assert (done.returncode, (tmp_path / "report.html").exists()) == (3, True)
    assert "NUMBA_DISABLE_JIT is ignored" in done.stderr
    assert "/" not in done.stderr


def test_the_library_with_no_home_and_no_compiler(tmp_path):
    (tmp_path / "file").touch()
    total = (
        "risk.Aggregate(laws.Clustered(laws.Poisson(30), laws.Logarithmic(0.2)), laws.Gamma(1, 1))"
    )
    script = f"""
import os, almer
from almer import laws, risk
before = dict(os.environ)
model = almer.models.ClaimCounts([0, 1], [9, 1], family="poisson")
model.build(), almer.fit(model, seed=1, draws=10, tune=10, progress=False)
assert not {{"XDG_CACHE_HOME", "MPLCONFIGDIR", "PYTENSOR_FLAGS"}} & set(os.environ)
print(float({total}.sf(50)))
"""
    done = python("-c", script, HOME=str(tmp_path / "file" / "home"), NUMBA_DISABLE_JIT="1")
    assert done.returncode == 0, done.stderr
    count = laws.Clustered(laws.Poisson(30), laws.Logarithmic(0.2))
    assert float(done.stdout) == approx(float(risk.Aggregate(count, laws.Gamma(1, 1)).sf(50)))


def test_a_pymc_model_with_labels_of_any_kind_and_a_starting_value(tmp_path, quick):
    import pymc as pm

    bands, claims = pd.cut(np.arange(40), 4), np.random.default_rng(0).poisson(3, 40)
    months = pd.period_range("2020-01", periods=40, freq="M")
    with pm.Model(coords={"band": bands.categories, "month": months}) as model:
        rate = pm.Gamma("rate", 2, 1, dims="band", initval=np.ones(4))
        pm.Poisson("claims", rate[bands.codes], observed=claims, dims="month")
    fit = almer.fit(model, **quick)
    assert list(model.coords["band"]) == list(bands.categories)
    assert model.rvs_to_initial_values[rate] is not None
    fit.save(tmp_path / "fit.nc")
    assert almer.load(tmp_path / "fit.nc").summary().index[1] == "rate[(9.75, 19.5]]"
    for tree in (validation.posterior_predictive(fit, 4), validation.prior_predictive(model, 2)):
        assert tree["observed_data"]["claims_observation"][0] == "2020-01"


def test_dates_durations_and_truth_values_stay_labels_of_their_kind(quick):
    import pymc as pm

    coords = {
        "day": pd.date_range("2020-01-01", periods=2),
        "delay": pd.to_timedelta([1, 2], "D"),
        "renewed": [False, True],
    }
    with pm.Model(coords=coords) as model:
        pm.Normal("effect", dims=list(coords))
    draws = almer.fit(model, **quick).trace["posterior"]
    assert [draws[dim].dtype.kind for dim in coords] == ["M", "m", "b"]
