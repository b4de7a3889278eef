"""Which excess-of-loss retention needs the least reserve for a portfolio."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from almer.report._tariff.next_year_ruin import HORIZONS, RUIN_TARGET, Ruin
from almer.risk import Surplus
from almer.risk._ruin.retention import RetentionSearch
from almer.risk._ruin.surplus_methods import model_of

_AIM, _RESOLUTION = 1e-5, 0.04


@dataclass(frozen=True)
class RetentionStudy:
    """The reserves are for the target within the `horizon`, one of `HORIZONS`.

    Attributes
    ----------
    assumed
        Whether the reinsurer's loading is an illustration, as the user gave none.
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


@np.errstate(all="ignore")
def retention_study(
    surplus: Surplus,
    plug_in: Surplus,
    gross: Ruin,
    reinsurer_loading: float | None,
    retention: float | None,
) -> RetentionStudy:
    """It is for ultimate ruin, or for ten years if no retention gets below the floor."""
    # At the insurer's own loading it would be best to cede everything, which teaches nothing.
    price = gross.loading + max(gross.loading, 0.1)
    price = price if reinsurer_loading is None else reinsurer_loading
    for horizon in ("ultimate", "ten_years"):
        full, point = (
            RetentionSearch.predictive(model_of(s), RUIN_TARGET, HORIZONS[horizon], price)
            for s in (surplus, plug_in)
        )
        best = full.best(_AIM, _RESOLUTION)
        if best[0, 0] < np.inf:
            break
    suggested = point.best(_AIM, _RESOLUTION)
    covers = {
        "none": (np.inf, gross.premium, gross.reserves.loc[horizon, "predictive"]),
        "best": best[[2, 3, 0], 0],
        "plug_in": suggested[[2, 3, 0], 0],
    }
    if retention is not None:
        covers["given"] = full.at(np.array([retention]), _AIM)[[2, 3, 0], 0]
    table = pd.DataFrame.from_dict(covers, "index", columns=["retention", "premium", "reserve"])
    table["ruin"] = [full.ruin(row.retention, row.reserve) for row in table.itertuples()]
    marks = [mark for mark in table["retention"] if 0 < mark < np.inf]
    size = model_of(plug_in).parameters.size
    low, high = min([float(size.mean().squeeze()), *marks]), float(size.isf(1e-5).squeeze())
    near = np.outer(marks[:2], [0.7, 0.85, 1]).ravel()  # The left side of a valley is steep.
    grid = np.unique([*np.geomspace(low / 3, max([high, *marks]) * 1.5, 20), *near, *marks])
    curves = pd.DataFrame({"predictive": full.curve(grid), "plug_in": point.curve(grid)}, grid)
    curves = curves.iloc[max(int(curves.notna().any(axis=1).argmax()) - 1, 0) :]
    return RetentionStudy(horizon, price, reinsurer_loading is None, table, curves)
