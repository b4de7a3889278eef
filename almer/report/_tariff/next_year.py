"""The figures that describe next year: with parameter uncertainty, and from a point estimate.

A predictive figure is worked out to about a tenth of its Monte Carlo error, and no further.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from almer._core.labelled import SAMPLE_DIMS, Floats, draws_at
from almer.inference._portfolio.portfolio import Portfolio
from almer.laws._plain import plain
from almer.report._tariff.next_year_ruin import strata
from almer.risk import Aggregate, Approximation
from almer.risk._aggregate.aggregate import selected_total
from almer.risk._aggregate.compound import Compound
from almer.risk._aggregate.kernels.atoms import SF, STOP_LOSS
from almer.risk._aggregate.kernels.solve import PPF
from almer.risk._aggregate.total import compound_of

LEVELS = (0.5, 0.9, 0.95, 0.99, 0.995, 0.999)
CAPITAL_LEVEL = 0.995
RANGE_DRAWS = 400
_BATCHES = 40


class Draws(NamedTuple):
    """For each draw: the expected total, and the chance of exceeding the predictive VaR."""

    means: Floats
    beyond: Floats


@dataclass(frozen=True)
class NextYear:
    """Next year's total.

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
    draws: Draws

    @property
    def var(self) -> float:
        return float(self.quantiles.loc[CAPITAL_LEVEL, "predictive"])

    @property
    def capital(self) -> float:
        return self.var - self.mean

    def var_at(self, chance: float) -> float:
        """The VaR of a similar total, which exceeds this one's VaR with this `chance`."""
        tails, amounts = 1 - np.array(LEVELS[-3:]), self.quantiles["predictive"].to_numpy()[-3:]
        move = np.log(max(chance, 1e-9) / max(self.draws.beyond.mean(), 1e-9))
        slopes = np.diff(amounts) / -np.diff(np.log(tails))
        return float(self.var + move * slopes[int(move > 0)])

    @property
    def sampling_errors(self) -> dict[str, float]:
        """The Monte Carlo errors of the "mean" and of the "var", by the means of batches."""
        mean, chance = (
            np.std([part.mean() for part in np.array_split(own, count)]) / max(count - 1, 1) ** 0.5
            for own in self.draws
            for count in [min(_BATCHES, len(own))]
        )
        var = self.var_at(self.draws.beyond.mean() + chance) - self.var
        return {"mean": float(mean), "var": max(var, float(mean))}


def summarised(full: Portfolio, point: Portfolio, retention: float | None) -> NextYear:
    """Work out the figures of a portfolio, beside those of its `point` estimate."""
    mixed, means = full.total.predictive(), full.total.mean().transpose(*SAMPLE_DIMS)
    mean, std, skewness = float(mixed.mean()), float(mixed.std()), float(mixed.skewness())
    # The VaR is at least as unsure as the mean, whose Monte Carlo error is known beforehand.
    aim = float(np.clip(0.1 * float(means.std()) / mean / means.size**0.5, 1e-6, 1e-4))
    each, levels = compound_of(full.total), xr.DataArray(list(LEVELS))
    views = {"predictive": each, "plug_in": compound_of(point.total)}
    spread = std
    if not plain(full.curve).is_light():
        # A heavy tail swells the standard deviation, or leaves none, but hardly widens the body.
        ends = each.evaluate(PPF, xr.DataArray([0.05, 0.95]), True, 1e-300).to_numpy()
        spread = min(std, float(np.ptp(ends)) / 2 or mean)
    digits = 1 - int(np.floor(np.log10(spread)))
    priorities = [round(mean + steps * spread, digits) for steps in range(4)]
    priority, columns, errors = xr.DataArray(priorities), dict[str, list[Any]](), []
    for name, total in views.items():
        # A premium matters as part of a TVaR, so its error counts against the total's size.
        at = partial(total.evaluate, predictive=True, accuracy=(aim, 10 * aim))
        quantile = at(PPF, levels, negligible=1e-300)
        premiums = [at(STOP_LOSS, x, negligible=1e-4 * aim * mean) for x in (quantile, priority)]
        errors += [result.attrs["relative_error"] for result in (quantile, *premiums)]
        columns[name] = [quantile, quantile + premiums[0] / (1 - levels), premiums[1]]
    columns["lower"], columns["upper"] = _ranges(full.total, levels, priority, spread)
    quantiles, tvars, stop_losses = (
        pd.DataFrame({name: np.asarray(column[i]) for name, column in columns.items()}, index)
        for i, index in enumerate([LEVELS, LEVELS, priorities])
    )
    for method, moment in {"normal": std, "normal_power": skewness}.items():
        quantiles[method] = np.inf
        if moment < np.inf:
            quantiles[method] = Approximation(mixed, method).ppf(list(LEVELS)).to_numpy()
    var = xr.DataArray(quantiles.loc[CAPITAL_LEVEL, "predictive"])
    beyond = each.evaluate(SF, var, False, 1e-5).transpose(*SAMPLE_DIMS)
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
        densities={name: _density(total, top, mean) for name, total in views.items()},
        errors={**full.errors, "inversion": max(errors)},
        draws=Draws(means.to_numpy().ravel(), beyond.to_numpy().ravel()),
    )


def on_strata(total: Aggregate, count: int) -> Aggregate:
    """With one draw from each stratum of the expected total."""
    means = total.mean().transpose(*SAMPLE_DIMS)
    chosen = strata(means.to_numpy().ravel(), count)
    return selected_total(total, draws_at(chosen[None], means.shape, SAMPLE_DIMS))


def _ranges(total: Aggregate, levels: Any, priority: Any, spread: float) -> list[list[Floats]]:
    """The ends of the central 95% of the draws' quantiles, TVaRs and premiums, from strata."""
    few = compound_of(on_strata(total, RANGE_DRAWS))
    sketch = partial(few.evaluate, predictive=False, negligible=1e-6 * spread)
    quantile = sketch(PPF, levels)
    tvar = quantile + sketch(STOP_LOSS, quantile) / (1 - levels)
    ends = [
        np.quantile(own.transpose(*SAMPLE_DIMS, ...), [0.025, 0.975], (0, 1), method="inverted_cdf")
        for own in (quantile, tvar, sketch(STOP_LOSS, priority))
    ]
    return [list(side) for side in zip(*ends, strict=True)]


def survival(total: Compound, points: Floats) -> Floats:
    """The predictive tail, to a millionth. Full accuracy would be slow next to a retention."""
    return total.evaluate(SF, xr.DataArray(points), predictive=True, negligible=1e-6).to_numpy()


def _density(total: Compound, top: float, mean: float) -> tuple[Floats, Floats]:
    low, high = total.evaluate(PPF, xr.DataArray([0.0005, top]), True, 1e-300).to_numpy()
    edges = np.linspace(low, max(high, mean), 81)
    return (edges[1:] + edges[:-1]) / 2, -np.diff(survival(total, edges)) / np.diff(edges)
