"""Which excess-of-loss retention needs the least reserve for a portfolio."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from almer.report._tariff.next_year_ruin import HORIZONS, RUIN_TARGET, Ruin, thinned
from almer.risk import Surplus
from almer.risk._ruin.retention import RetentionSearch
from almer.risk._ruin.surplus_methods import model_of

_AIM, _RESOLUTION = 1e-3, 0.1
_COLUMNS = ["retention", "premium", "reserve"]
_DRAWS = 401  # The least with which a search begins on strata.


@dataclass(frozen=True)
class RetentionStudy:
    """The reserves are for the target within the `horizon`, one of `HORIZONS`.

    Attributes
    ----------
    assumed
        Whether the user gave no loading for the reinsurer. Nothing is then studied, and the rows
        "best" and "plug_in" repeat "none", so that summary.json keeps its keys.
    covers
        The `retention`, the `premium` left, the `reserve` and its predictive `ruin`. The rows are
        "none", "best", "plug_in" (the best if the estimates were true), and "given" if one was.
    curves
        The reserve against the retention, as `predictive` and as `plug_in`.
    """

    horizon: str
    reinsurer_loading: float
    assumed: bool
    covers: pd.DataFrame
    curves: pd.DataFrame


def unstudied(gross: Ruin, net: Ruin | None, retention: float | None) -> RetentionStudy:
    def row(ruin: Ruin, kept: float) -> tuple[float, ...]:
        reserve = ruin.reserves.loc["ultimate", "predictive"]
        return kept, ruin.premium, reserve, RUIN_TARGET if reserve < np.inf else ruin.floor

    covers = dict.fromkeys(["none", "best", "plug_in"], row(gross, np.inf))
    if net is not None and retention is not None:
        covers["given"] = row(net, retention)
    table = pd.DataFrame.from_dict(covers, "index", columns=[*_COLUMNS, "ruin"])
    return RetentionStudy("ultimate", gross.loading, True, table, pd.DataFrame())


@np.errstate(all="ignore")
def retention_study(
    surplus: Surplus, plug_in: Surplus, gross: Ruin, price: float, retention: float | None
) -> RetentionStudy:
    """It is for ultimate ruin, or for ten years if no retention gets below the floor."""
    for horizon in ("ultimate", "ten_years"):
        terms = RUIN_TARGET, HORIZONS[horizon], price
        rough, point = (
            RetentionSearch.predictive(model_of(thinned(s, _DRAWS)), *terms).pilot()
            for s in (surplus, plug_in)
        )
        best = rough.best(_AIM, _RESOLUTION)
        if best[0, 0] < np.inf:
            break
    full = RetentionSearch.predictive(model_of(surplus), *terms)
    none = np.inf, gross.premium, gross.reserves.loc[horizon, "predictive"]
    best = full.at(best[2], _AIM, best[0])
    covers = {
        "none": none,
        "best": best[[2, 3, 0], 0] if best[2, 0] < np.inf and best[0, 0] < none[2] else none,
        "plug_in": point.best(_AIM, _RESOLUTION)[[2, 3, 0], 0],
    }
    if retention is not None:
        covers["given"] = full.at(np.array([retention]), _AIM)[[2, 3, 0], 0]
    table = pd.DataFrame.from_dict(covers, "index", columns=_COLUMNS)
    table["ruin"] = [full.ruin(row.retention, row.reserve, _AIM) for row in table.itertuples()]
    marks = [mark for mark in table["retention"] if 0 < mark < np.inf]
    size = model_of(thinned(plug_in, 2)).parameters.size
    low, high = min([float(size.mean().mean()), *marks]), float(size.isf(1e-5).mean())
    near = np.outer(marks[:2], [0.7, 0.85, 1]).ravel()  # The left side of a valley is steep.
    grid = np.unique([*np.geomspace(low / 3, max([high, *marks]) * 1.5, 14), *near, *marks])
    curves = pd.DataFrame({"predictive": rough.curve(grid), "plug_in": point.curve(grid)}, grid)
    curves = curves.iloc[max(int(curves.notna().any(axis=1).argmax()) - 1, 0) :]
    return RetentionStudy(horizon, price, False, table, curves)
