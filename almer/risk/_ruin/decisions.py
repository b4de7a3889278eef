"""Decisions that rest on ruin, with parameter uncertainty and without."""

import numpy as np
import pandas as pd
import xarray as xr

from almer._core.errors import InputError
from almer._core.labelled import Values, labelled
from almer.risk._ruin.retention import RetentionSearch
from almer.risk._ruin.surplus import Surplus
from almer.risk._ruin.surplus_methods import SurplusMethods, model_of


def ruin_decisions(
    surplus: Surplus,
    probability: float = 0.01,
    horizon: float | None = None,
    *,
    reserve: float | None = None,
    reinsurer_loading: float | None = None,
) -> xr.Dataset:
    """What it takes to keep ruin to a `probability`, and what ignoring uncertainty would cost.

    The `decision` "reserve" is always there. Given a `reserve`, "loading" is the one that it needs.
    Given a `reinsurer_loading`, "retention" is the best one and "net_reserve" is what that needs.

    Returns
    -------
    For each decision: the `predictive` answer, the `plug_in` one from the posterior mean of the
    parameters, and that of each of the `draws`. `ruin_at_plug_in` is the predictive probability of
    ruin for an insurer who takes the plug-in answer, and keeps the premium of `surplus`.

    Examples
    --------
    >>> from almer import laws
    >>> rate = xr.DataArray([[90.0, 100.0, 110.0]], dims=["chain", "draw"])
    >>> found = ruin_decisions(Surplus(laws.Gamma(1, 1), rate, loading=0.2), reserve=30)
    >>> found.drop_vars("draws").to_pandas().round(3)
              predictive  plug_in  ruin_at_plug_in
    decision
    reserve       41.386   26.537            0.037
    loading        0.244    0.174            0.051
    """
    if not isinstance(surplus, Surplus):
        raise InputError(f"surplus must be a risk.Surplus, draw by draw; found {surplus!r:.60}.")
    given = {"probability": probability, "horizon": horizon, "reserve": reserve}
    for name, value in (given | {"reinsurer_loading": reinsurer_loading}).items():
        if value is not None and labelled(value, name).ndim:
            raise InputError(f"{name} must be a single number.")
    if surplus.premium.ndim or surplus.predictive().floor().ndim:
        raise InputError("The decisions are for one surplus, whose only dimensions are its draws.")

    def decide(view: SurplusMethods) -> dict[str, xr.DataArray]:
        found = {"reserve": view.reserve(probability, horizon)}
        if reserve is not None:
            found["loading"] = view.required_loading(reserve, probability, horizon)
        if reinsurer_loading is not None:
            best = view.best_retention(probability, reinsurer_loading, horizon)
            found |= {"retention": best["retention"], "net_reserve": best["reserve"]}
        return found

    def ruin(acting: Surplus, held: Values) -> xr.DataArray:
        view = acting.predictive()
        ever = horizon in (None, np.inf)
        return view.ruin(held, horizon) if np.isfinite(held) else view.floor() * ever

    views = {"predictive": surplus.predictive(), "plug_in": surplus.plug_in(), "draws": surplus}
    columns = {name: decide(view) for name, view in views.items()}
    point = {name: float(value) for name, value in columns["plug_in"].items()}
    actual = {"reserve": ruin(surplus, point["reserve"])}
    if reserve is not None:
        others = model_of(surplus).parameters._replace(premium=None)._asdict()
        loading = np.clip(point["loading"], -1 + 1e-9, 1e100)
        actual["loading"] = ruin(Surplus(**others | {"loading": loading}), reserve)
    if reinsurer_loading is not None:
        end = np.inf if horizon is None else horizon
        search = RetentionSearch.predictive(model_of(surplus), probability, end, reinsurer_loading)
        net = xr.DataArray(search.ruin(point["retention"], point["net_reserve"]))
        actual |= {"retention": net, "net_reserve": net}
    columns["ruin_at_plug_in"] = actual
    index = pd.Index(list(point), name="decision", dtype=object)
    return xr.Dataset({k: xr.concat(v.values(), index).drop_attrs() for k, v in columns.items()})
