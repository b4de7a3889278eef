"""The predictive check of a claims curve."""

import numpy as np
import xarray as xr

from almer._labelled import SAMPLE_DIMS, Floats
from almer._text import figure
from almer.data._amounts import Amounts
from almer.inference import ClaimSizesFit
from almer.validation._predictive import CURVE_CONSEQUENCE, Check, Statistic, profile_of


def check_curve(fit: ClaimSizesFit, rng: np.random.Generator) -> Check:
    """Replicate the recorded claims, by counting them in classes. The profile is their survival."""
    data, law = fit._model._data, fit._thinned(400).recorded_law
    spike = _spike(data)
    edges = np.unique(np.r_[_grid(data), spike])

    def by_draw(values: xr.DataArray) -> Floats:
        return np.asarray(values.stack(sample=SAMPLE_DIMS).transpose("sample", ...))

    beyond = by_draw(law.sf(edges))
    shares = np.maximum(-np.diff(beyond, prepend=1, append=0), 0)
    counts = rng.multinomial(data.count, shares / shares.sum(1, keepdims=True))
    replicated = 1 - counts.cumsum(1)[:, :-1] / data.count
    seen = (
        np.searchsorted(data.exact, edges, "right") + (edges[:, None] >= data.upper) @ data.claims
    )
    observed = 1 - seen / data.count
    distances = [np.abs(curve - beyond).max(1) for curve in (observed, replicated)]
    statistics = [
        Statistic("the distance from the fitted distribution", distances[0], distances[1], False)
    ]
    if len(data.upper) and data.claims[-1] > 0:
        name = f"the number of claims from {figure(data.lower[-1])} upward"
        top = counts[:, np.searchsorted(edges, data.lower[-1]) + 1 :].sum(1)
        statistics.insert(0, Statistic(name, data.claims[-1:], top.astype(float)))
    elif len(data.exact):
        chance = law._layout.wrap(-np.expm1(np.log(rng.random(len(beyond))) / data.count))
        statistics.insert(
            0, Statistic("the largest claim", data.exact[-1:], by_draw(law.isf(chance)))
        )
    if len(spike):
        first, last = np.searchsorted(edges, spike)
        name = f"the number of claims of about {figure(data.commonest()[0])}"
        near = counts[:, first + 1 : last + 1].sum(1).astype(float)
        statistics.append(Statistic(name, seen[[last]] - seen[first], near))
    profile = profile_of(edges, observed, replicated)
    return Check(
        "Individual claims" if len(data.exact) else "Amount classes",
        CURVE_CONSEQUENCE,
        statistics,
        profile,
    )


def _grid(data: Amounts) -> Floats:
    if not len(data.exact):
        return np.asarray(data.upper[data.upper < np.inf])
    low = max(np.quantile(data.exact, 0.02) / 1.5, data.threshold)
    return np.append(np.geomspace(low, data.exact[-1] * 0.999, 121)[1:], data.lower)


def _spike(data: Amounts) -> Floats:
    """A range around the commonest amount, if it is common, that allows for its being rounded."""
    amount, ties = data.commonest()
    if ties < max(20, 0.01 * data.count):
        return np.empty(0)
    distinct = np.unique(data.exact)
    middles = np.r_[0, (distinct[1:] + distinct[:-1]) / 2, np.r_[data.lower, 2 * distinct[-1]][0]]
    first, last = np.searchsorted(distinct, [0.995 * amount, 1.005 * amount])
    return np.asarray(middles[[first, last]])
