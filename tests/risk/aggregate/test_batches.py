"""Very many draws are taken in batches, which must not show in the results."""

import pickle

import numpy as np
import pytest
import xarray as xr

import almer
from almer import laws, risk
from almer.risk import _chunks
from almer.risk._aggregate import batched
from almer.risk._ruin import events, process, surplus_model
from tests.support.oracles import over_draws

pytestmark = pytest.mark.long

RATE = over_draws([[0.7, 0.9, 1.0, 1.1, 1.4], [0.8, 1.0, 1.0, 1.2, 0.9]])
LINES = xr.DataArray([20.0, 50.0], dims="line")


def figures():
    size = laws.SizeMixture([0.9, 0.1], [laws.Gamma(2, 1 / RATE), laws.Gamma(1, 0.1)])
    tree = risk.RiskLine.fork(
        [0.3, 0.7], [risk.RiskLine(laws.Poisson(k * RATE).truncated(), size) for k in (20, 30)]
    )
    found = []
    for total in (
        risk.Aggregate(laws.Poisson(LINES * RATE), size),
        risk.Aggregate(laws.Poisson(LINES * RATE), laws.Discrete([1, 3], [0.5, 0.5])).sum("line"),
        tree.total(),
    ):
        mixed = pickle.loads(pickle.dumps(total)).predictive()
        found += [total.isf([0.5, 0.01]), total.pdf(90), total.skewness(), mixed.tvar([0.1, 0.9])]
        found.append(mixed.ppf([0, 0.2, 0.995, 1]))
    surplus = risk.Surplus(laws.Weibull(2, RATE), loading=0.15)
    with pytest.warns(almer.RuinFloorWarning):
        return [
            *found,
            surplus.ruin(9, [20, np.inf]),
            surplus.predictive().reserve([0.1, 0.25, 0.9]),
        ]


def test_batches_give_the_same_figures(monkeypatch):
    whole = figures()
    monkeypatch.setattr(_chunks, "MOST_DRAWS", 4)
    monkeypatch.setattr(events, "_MOST_LAWS", 4)
    monkeypatch.setattr(surplus_model, "_AT_ONCE", 3)
    monkeypatch.setattr(process, "_AT_ONCE", 7)
    total = risk.Aggregate(laws.Poisson(RATE), laws.Gamma(1, 1))
    assert isinstance(total._compound, batched.Batched)
    for found, expected in zip(figures(), whole, strict=True):
        assert not np.isnan(found).any()
        xr.testing.assert_allclose(found, expected, rtol=1e-8)
