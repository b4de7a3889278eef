"""The Finnish study of approximations, on any claims curve."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from almer import laws, risk
from almer._core.errors import InputError
from almer._core.labelled import numbers
from almer.laws._plain import plain
from almer.laws._sizes.base import size_law

_METHODS = ("normal", "esscher", "finnish_4", "finnish_5", "normal_power", "normal_power_next_term")


def finnish_experiment(
    size: laws.SizeLaw,
    claims: Sequence[float] = (20, 100, 500, 2000, 10_000),
    retentions: Sequence[float] | None = None,
    alphas: Sequence[float] = (np.inf, 20),
    q: Sequence[float] = (0.99, 0.999),
) -> pd.DataFrame:
    """Exact and approximate quantiles over claim numbers, retentions and kinds of count.

    Parameters
    ----------
    size
        A claims curve whose parameters are plain numbers.
    claims
        The expected numbers of claims.
    retentions
        By default the claim's quantiles at 0.9, 0.99 and 0.999, and none.
    alphas
        The shapes of Pólya counts. Infinity stands for Poisson.
    q
        The levels.

    Returns
    -------
    A row for each case, in order of `skewness`, as in the study's Table 1. The `exact` quantile and
    each method's are in standard deviations above the mean, and NaN where a method does not apply.
    """
    if plain(size_law(size)).layout.sizes:
        raise InputError("The experiment takes one claims curve. Select a draw, or their medians.")
    limits = np.r_[size.ppf([0.9, 0.99, 0.999]), np.inf] if retentions is None else retentions
    mu = numbers(np.ravel(claims), "claims", "positive and finite")
    expected, cases = xr.DataArray(mu, coords={"claims": mu}), {}
    for alpha in numbers(np.ravel(alphas), "alphas", "positive"):
        count = (
            laws.Poisson(expected) if alpha == np.inf else laws.NegativeBinomial(expected, alpha)
        )
        for limit in numbers(np.ravel(limits), "retentions", "positive"):
            total = risk.Aggregate(count, size if limit == np.inf else size.limited(limit))
            found = risk.ApproximationErrors(total, q, _METHODS).results
            quantiles = found["quantile"].to_dataset("approximation")
            quantiles = quantiles.assign(exact=found["exact_quantile"])
            std = total.std().where(total.std() < np.inf)
            table = ((quantiles - total.mean()) / std).assign(skewness=found["skewness"])
            cases[alpha, limit] = table.to_dataframe(["claims", "q"])
    frame = pd.concat(cases, names=["alpha", "retention"])
    return frame[["skewness", "exact", *_METHODS]].sort_values("skewness", kind="stable")
