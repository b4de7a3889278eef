"""The figures that describe next year: with parameter uncertainty, and from a point estimate."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from almer._core.labelled import SAMPLE_DIMS, Floats
from almer.inference._portfolio.portfolio import Portfolio
from almer.laws._plain import plain
from almer.report._tariff.next_year_ruin import Ruin
from almer.risk import Approximation, PredictiveAggregate
from almer.risk._aggregate.compound import Compound
from almer.risk._aggregate.kernels.atoms import SF, STOP_LOSS
from almer.risk._aggregate.kernels.solve import PPF
from almer.risk._aggregate.total import compound_of

LEVELS = (0.5, 0.9, 0.95, 0.99, 0.995, 0.999)


@dataclass(frozen=True)
class NextYear:
    """Next year's total and its ruin.

    Its tables give each figure as `predictive`, as `plug_in`, and by the `lower` and `upper` ends
    of the central 95% of the draws.
    """

    retention: float | None
    claims: float
    mean: float
    std: float
    skewness: float
    spread: float  # The standard deviation, or what stands for it under a heavy tail.
    variance_shares: dict[str, float]
    quantiles: pd.DataFrame
    tvars: pd.DataFrame
    stop_losses: pd.DataFrame
    densities: dict[str, tuple[Floats, Floats]]
    errors: dict[str, float]
    ruin: Ruin


def summarised(full: Portfolio, point: Portfolio, retention: float | None, ruin: Ruin) -> NextYear:
    """Work out the figures of a portfolio, beside those of its `point` estimate."""
    each = full.total
    mixed, plug_in = each.predictive(), point.total.predictive()
    mean, std = float(mixed.mean()), float(mixed.std())
    # A heavy tail swells the standard deviation, or leaves none, but hardly widens the body.
    spread = (
        std
        if plain(full.curve).is_light()
        else min(std, float(np.ptp(mixed.ppf([0.05, 0.95]).to_numpy())) / 2 or mean)
    )
    digits = 1 - int(np.floor(np.log10(spread)))
    priorities = [round(mean + steps * spread, digits) for steps in range(4)]
    levels, priority = (xr.DataArray(list(values)) for values in (LEVELS, priorities))
    columns: dict[str, list[Any]] = {}
    errors = []
    for name, total in {"predictive": mixed, "plug_in": plug_in}.items():
        quantile = total.ppf(levels)
        results = [quantile, total.stop_loss(quantile), total.stop_loss(priority)]
        errors += [result.attrs["relative_error"] for result in results]
        columns[name] = [quantile, quantile + results[1] / (1 - levels), results[2]]
    # The range over the draws is known to a few digits only, so a sketch of each draw will do.
    sketch = partial(compound_of(each).evaluate, predictive=False, negligible=1e-7 * spread)
    quantile = sketch(PPF, levels)
    draws = [
        quantile,
        quantile + sketch(STOP_LOSS, quantile) / (1 - levels),
        sketch(STOP_LOSS, priority),
    ]
    columns["lower"], columns["upper"] = map(list, zip(*map(_spread, draws), strict=True))
    quantiles, tvars, stop_losses = (
        pd.DataFrame({name: np.asarray(column[i]) for name, column in columns.items()}, index)
        for i, index in enumerate([LEVELS, LEVELS, priorities])
    )
    skewness = float(mixed.skewness())
    for method, moment in {"normal": std, "normal_power": skewness}.items():
        quantiles[method] = np.inf
        if moment < np.inf:
            quantiles[method] = Approximation(mixed, method).ppf(list(LEVELS)).to_numpy()
    top = 0.999 if spread == std else 0.996
    return NextYear(
        retention=retention,
        claims=float(full.claim_rate.mean()),
        mean=mean,
        std=std,
        skewness=skewness,
        spread=spread,
        variance_shares=full.variance_shares(),
        quantiles=quantiles,
        tvars=tvars,
        stop_losses=stop_losses,
        densities={"predictive": _density(mixed, top), "plug_in": _density(plug_in, top)},
        errors={**full.errors, "inversion": max(errors)},
        ruin=ruin,
    )


def _spread(draws: xr.DataArray) -> Floats:
    """The ends of the central 95% of the draws, which may be infinite."""
    values = draws.transpose(*SAMPLE_DIMS, ...).to_numpy()
    return np.quantile(values, [0.025, 0.975], axis=(0, 1), method="inverted_cdf")


def _sketch(total: Compound, points: Floats) -> Floats:
    """The predictive tail for a figure. Full accuracy would be slow next to a retention."""
    return total.evaluate(SF, xr.DataArray(points), predictive=True, negligible=1e-6).to_numpy()


def _density(total: PredictiveAggregate, top: float) -> tuple[Floats, Floats]:
    low, high = compound_of(total).evaluate(PPF, xr.DataArray([0.0005, top]), True, 1e-300).values
    edges = np.linspace(low, max(high, float(total.mean())), 81)
    return (edges[1:] + edges[:-1]) / 2, -np.diff(_sketch(compound_of(total), edges)) / np.diff(
        edges
    )
