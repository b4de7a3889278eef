"""A portfolio's ruin in one year, in ten and ever: with parameter uncertainty, and without."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from almer._core.errors import DataWarning, warn
from almer._core.labelled import SAMPLE_DIMS, Floats, Integers, draws_at
from almer._core.text import figure
from almer.inference._portfolio.portfolio import Portfolio
from almer.laws._law import selected
from almer.laws._plain import plain
from almer.risk import Surplus
from almer.risk._ruin.by_horizon import RuinByHorizon
from almer.risk._ruin.surplus_methods import model_of

_STRATA = 800
_FEW = 200  # The draws behind the range of the draws' reserves, and behind the plug-in figures.
RUIN_TARGET = 0.01
HORIZONS = {"one_year": 1.0, "ten_years": 10.0, "ultimate": np.inf}


@dataclass(frozen=True)
class Ruin:
    """The tables have a row or a column for each of `HORIZONS`.

    Attributes
    ----------
    reserves
        For the target: the `predictive` reserve, the `plug_in` one and the predictive ruin that it
        leaves (`ruin_at_plug_in`), and the `lower` and `upper` ends of the central 95% of the
        draws' own. With a reserve `held`, also its `required_loading` and that `…_plug_in`.
    probabilities
        Predictive ruin at some reserves.
    curves
        For each horizon, ruin against the reserve, as `predictive` and as `plug_in`.
    """

    loading: float
    premium: float
    floor: float
    draws: int
    held: float | None
    reserves: pd.DataFrame
    probabilities: pd.DataFrame
    curves: dict[str, pd.DataFrame]


def strata(key: Floats, count: int) -> Integers:
    """The middle draw of each of `count` equal strata of the `key`, or all if they are few."""
    if len(key) < 2 * count:
        return np.arange(len(key))
    middles = ((np.arange(count) + 0.5) * len(key) / count).astype(np.int64)
    return np.asarray(np.argsort(key, kind="stable")[middles])


def surplus_of(portfolio: Portfolio, loading: float) -> Surplus:
    """Ruin under a heavy tail is slow, so it then takes one draw from each of some strata."""
    surplus = portfolio.surplus(loading=loading)
    return (
        surplus if plain(portfolio.curve).gamma_terms() is not None else thinned(surplus, _STRATA)
    )


def thinned(surplus: Surplus, count: int) -> Surplus:
    """On strata of the expected claims, whose mean and with it the premium stay as they were."""
    model, own = model_of(surplus), model_of(surplus).parameters
    if len(draws := strata(model.expected, count)) == model.draws:
        return surplus
    rate = own.claim_rate.transpose(*SAMPLE_DIMS)
    rate, size = selected([rate, own.size], draws_at(draws[None], rate.shape, SAMPLE_DIMS))
    scale = model.expected.mean() / model.expected[draws].mean()
    return Surplus(size, rate * scale, loading=own.loading)


def net_surpluses(
    gross: list[Surplus], retention: float, loading: float, reinsurer_loading: float | None
) -> list[Surplus]:
    """Each on its own draws, with the loading that is left once the reinsurer is paid."""
    parts = [model_of(surplus).parameters for surplus in gross]
    whole, kept = (
        np.array([float((p.claim_rate * p.size.limited(top).mean()).mean()) for p in parts])
        for top in (np.inf, retention)
    )
    extra = 0 if reinsurer_loading is None else reinsurer_loading - loading
    if not ((left := loading - extra * np.maximum(whole / kept - 1, 0)) > -1).all():
        left = np.full(len(gross), loading)
        warn(
            "The cover would cost more than the whole premium of "
            f"{figure((1 + loading) * whole[0])}, so the figures for ruin take the reinsurer to "
            "charge your own loading. Retain more.",
            DataWarning,
        )
    return [
        Surplus(p.size.limited(retention), p.claim_rate, loading=own)
        for p, own in zip(parts, left, strict=True)
    ]


def ruin(surplus: Surplus, plug_in: Surplus, held: float | None) -> Ruin:
    """The figures of a surplus that was given a loading, beside those of its point estimate."""
    names, horizons = list(HORIZONS)[::-1], list(HORIZONS.values())[::-1]
    full, point = (
        RuinByHorizon(own, RUIN_TARGET, horizons) for own in (surplus, thinned(plug_in, _FEW))
    )
    # The predictive figure comes first, and with it any warning of the floor that the report gives.
    table = pd.DataFrame({"predictive": full.reserves()}, names)
    table["plug_in"] = suggested = point.reserves()
    draws = full.draws(strata(model_of(surplus).expected, _FEW))
    table["ruin_at_plug_in"] = list(map(full.ruin, suggested, horizons))
    table["lower"], table["upper"] = np.quantile(draws, [0.025, 0.975], 1, method="inverted_cdf")
    if held is not None:
        table["required_loading"] = full.loadings(held)
        table["required_loading_plug_in"] = point.loadings(held)

    ends = [*table["predictive"], float(model_of(surplus).parameters.size.mean().mean())]
    scale = next(end for end in ends if 0 < end < np.inf)
    shown = {float(f"{share * scale:.1g}") for share in (0.4, 1, 2.5)}
    amounts = sorted(shown if held is None else shown | {held})
    chances = [[full.ruin(x, horizon, True) for horizon in HORIZONS.values()] for x in amounts]

    curves = {}
    for name, horizon in zip(names, horizons, strict=True):
        ends = [1.4 * table.loc[name, "predictive"], 6 * table.loc[name, "plug_in"], scale]
        grid = next(end for end in ends if 0 < end < np.inf) * np.linspace(0, 1, 14) ** 1.5
        views = full.curve(grid, horizon), point.curve(grid, horizon)
        curves[name] = pd.DataFrame(np.transpose(views), grid, ["predictive", "plug_in"])
    loading = model_of(surplus).parameters.loading
    assert loading is not None
    return Ruin(
        loading=float(loading),
        premium=float(surplus.premium),
        floor=float(surplus.predictive().floor()),
        draws=model_of(surplus).draws,
        held=held,
        reserves=table.iloc[::-1],
        probabilities=pd.DataFrame(np.maximum.accumulate(chances, 1), amounts, list(HORIZONS)),
        curves=curves,
    )
