"""The figures that describe next year: with parameter uncertainty, and from a point estimate."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from almer._labelled import SAMPLE_DIMS, Floats
from almer.inference._portfolio import Portfolio
from almer.risk import PredictiveAggregate, _approximations

LEVELS = (0.5, 0.9, 0.95, 0.99, 0.995, 0.999)
RUIN_TARGET = 0.01


@dataclass(frozen=True)
class Ruin:
    """Ultimate ruin. A name that ends in `plug_in` ignores parameter uncertainty."""

    loading: float
    premium: float
    floor: float
    reserve: float
    reserve_plug_in: float
    reserve_lower: float  # This and the next bound the central 95% of the draws' own reserves.
    reserve_upper: float
    curve: pd.DataFrame


@dataclass(frozen=True)
class Outlook:
    """Next year's total and its ruin.

    Its tables give each figure as `predictive`, as `plug_in`, and by the `lower` and `upper` ends
    of the central 95% of the draws.
    """

    retention: float | None
    claims: float
    mean: float
    std: float
    skewness: float
    variance_shares: dict[str, float]
    quantiles: pd.DataFrame
    tvars: pd.DataFrame
    stop_losses: pd.DataFrame
    densities: dict[str, tuple[Floats, Floats]]
    errors: dict[str, float]
    ruin: Ruin


def outlook(full: Portfolio, point: Portfolio, retention: float | None, loading: float) -> Outlook:
    """Work out the figures of a portfolio, beside those of its `point` estimate."""
    each = full.total
    mixed, plug_in = each.predictive(), point.total.predictive()
    mean, std = float(mixed.mean()), float(mixed.std())
    digits = 1 - int(np.floor(np.log10(std)))
    priorities = [round(mean + steps * std, digits) for steps in range(4)]
    errors = []

    def beside(method: str, at: list[float]) -> pd.DataFrame:
        results = [getattr(total, method)(at) for total in (mixed, plug_in, each)]
        errors.extend(result.attrs["relative_error"] for result in results)
        columns = [*results[:2], *_spread(results[2])]
        names = ["predictive", "plug_in", "lower", "upper"]
        return pd.DataFrame(np.column_stack(columns), at, names)

    quantiles = beside("ppf", list(LEVELS)).assign(
        normal=[float(_approximations.normal(mixed, q)) for q in LEVELS],
        normal_power=[float(_approximations.normal_power(mixed, q)) for q in LEVELS],
    )
    tvars, stop_losses = beside("tvar", list(LEVELS)), beside("stop_loss", priorities)
    poisson, chance = (
        float((full.claim_rate * full.curve.moment(2)).mean()),
        float(each.var().mean()),
    )
    extra = chance - poisson if chance > poisson * (1 + 1e-9) else 0.0
    shares = {"chance": poisson, "overdispersion": extra, "parameters": float(each.mean().var())}
    return Outlook(
        retention=retention,
        claims=float(full.claim_rate.mean()),
        mean=mean,
        std=std,
        skewness=float(mixed.skewness()),
        variance_shares={name: variance / std**2 for name, variance in shares.items()},
        quantiles=quantiles,
        tvars=tvars,
        stop_losses=stop_losses,
        densities={"predictive": _density(mixed), "plug_in": _density(plug_in)},
        errors={**full.errors, "inversion": max(errors)},
        ruin=_ruin(full, point, loading),
    )


def _spread(draws: xr.DataArray) -> Floats:
    """The ends of the central 95% of the draws, which may be infinite."""
    values = draws.transpose(*SAMPLE_DIMS, ...).to_numpy()
    return np.quantile(values, [0.025, 0.975], axis=(0, 1), method="inverted_cdf")


def _density(total: PredictiveAggregate) -> tuple[Floats, Floats]:
    low, high = total.ppf([0.0005, 0.999]).to_numpy()
    edges = np.linspace(low, max(high, float(total.mean())), 81)
    return (edges[1:] + edges[:-1]) / 2, -np.diff(total.sf(edges)) / np.diff(edges)


def _ruin(full: Portfolio, point: Portfolio, loading: float) -> Ruin:
    surplus, plug_in = full.surplus(loading=loading), point.surplus(loading=loading)
    reserve = float(surplus.predictive().reserve(RUIN_TARGET))
    reserve_plug_in = float(plug_in.reserve(RUIN_TARGET).squeeze())
    lower, upper = _spread(surplus.reserve(RUIN_TARGET))
    ends = (1.3 * reserve, 4 * reserve_plug_in, float(full.total.predictive().std()))
    reserves = np.linspace(0, next(end for end in ends if 0 < end < np.inf), 25)
    curves = {"predictive": surplus, "plug_in": plug_in}
    return Ruin(
        loading=loading,
        premium=float(surplus.premium),
        floor=float(surplus.predictive().floor()),
        reserve=reserve,
        reserve_plug_in=reserve_plug_in,
        reserve_lower=float(lower),
        reserve_upper=float(upper),
        curve=pd.DataFrame({k: s.predictive().ruin(reserves) for k, s in curves.items()}, reserves),
    )
