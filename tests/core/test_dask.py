"""Work that goes to a cluster of two processes on the loopback gives the local results."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from pytest import approx

import almer
from almer import laws, models, risk, validation
from tests.support.portfolios import COLUMNS

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as own,
    ):
        yield own


def tasks_done(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def test_segments_are_fitted_on_the_workers(client, frame, quiet):
    columns = COLUMNS | {"factors": ["car"], "amount": None}
    segments = {zone: models.Tariff(rows, **columns) for zone, rows in frame.groupby("zone")}
    options = {"seed": 1, "chains": 2, "draws": 50, "tune": 50}
    with pytest.warns(almer.ConvergenceWarning):
        local = {zone: almer.fit(m, progress=False, **options) for zone, m in segments.items()}
    with ThreadPoolExecutor(2) as threads:
        for executor in (client, client.scheduler.address, threads):
            with pytest.warns(almer.ConvergenceWarning, match="Tariff fit of (1|2|10) did not"):
                fits = almer.fit_many(segments, executor=executor, **options)
            for zone, fit in fits.items():
                xr.testing.assert_identical(fit.trace, local[zone].trace)
    assert list(fits) == [1, 2, 10]
    assert min(tasks_done(client).values()) > 0


def test_a_calibration_does_not_depend_on_where_it_runs(client):
    model = models.ClaimCounts([0, 1], [60, 30], family="poisson")
    local, spread = (
        validation.Calibration(model, 20, draws=49, tune=20, executor=where).ranks()
        for where in (None, client)
    )
    pd.testing.assert_frame_equal(local, spread)


def test_chunked_draws_go_through_risk_chunk_by_chunk(client):
    rng = np.random.default_rng(0)
    rate = xr.DataArray(rng.normal(100, 3, (2, 25)), dims=["chain", "draw"])
    rates = xr.DataArray(rng.lognormal([0, -2], 0.03, (2, 25, 2)), dims=[*rate.dims, "component"])

    def questions(rate, rates):
        size = laws.ExponentialMixture([0.9, 0.1], rates)
        total = risk.Aggregate(laws.Poisson(rate), size)
        surplus = risk.Surplus(size, rate, loading=[0.2, 0.3])
        return [
            lambda: total.ppf([0.5, 0.995]),
            lambda: total.predictive().tvar(0.995),
            lambda: risk.excess_of_loss(total, 10).net.sf(180),
            lambda: surplus.ruin([10, 100]),
            lambda: surplus.predictive().ruin(100, horizon=1),
            lambda: surplus.predictive().reserve(0.01),
        ]

    chunked = questions(rate, rates.chunk(chain=1, draw=10))
    for ask, plainly in zip(chunked, questions(rate, rates), strict=True):
        before = sum(tasks_done(client).values())
        found, expected = ask(), plainly()
        assert sum(tasks_done(client).values()) - before >= 6
        assert found.dims == expected.dims
        assert found.attrs["route"] == expected.attrs["route"]
        assert found.values == approx(expected.values, rel=1e-8)


def test_what_is_no_executor(curve):
    with pytest.raises(almer.InputError, match="executor must be"):
        almer.fit_many({"a": curve.model}, executor=2)
    with pytest.raises(almer.InputError, match="Did you mean 'draws'"):
        almer.fit_many({"a": curve.model}, draw=2)
