"""Saying why no reserve will do, and which loading would mend that."""

import numpy as np
from scipy import optimize

from almer._core.errors import RuinFloorWarning, warn
from almer._core.labelled import Floats
from almer._core.text import percent
from almer.laws._special import gamma_sf
from almer.risk._ruin.process import Cases
from almer.risk._ruin.solvers import floor_of
from almer.risk._ruin.surplus_model import SurplusModel


def explain_floor(model: SurplusModel, cases: Cases, level: Floats, where: str = "") -> None:
    """Warn of the first level that lies at or below its floor."""
    floor = floor_of(model.process, cases)
    if not len(blocked := np.flatnonzero((level <= floor) & (level > 0) & (level < 1))):
        return
    first = blocked[0]
    rows, alpha = cases.rows[first], model.process.alpha
    costs, average = model.expected[rows], model.average[rows[0]]
    if alpha is None:
        share = f"in {percent(floor[first])} of the draws"
        tolerated = np.count_nonzero(np.arange(1, len(costs)) < level[first] * len(costs))
        premium = np.sort(costs)[::-1][tolerated]
    else:
        share = f"with probability {percent(floor[first])}"
        premium = _clearing(costs, alpha[rows], level[first]) if average < np.inf else np.inf
    remedy = "The mean claim may be infinite, so it takes a retention to clear it."
    if average < np.inf:
        needed = np.ceil(1000 * (premium / average - 1) + 1e-9) / 1000
        remedy = f"A loading of {percent(needed, 4)} or more would clear it."
    warn(
        f"No reserve brings ultimate ruin down to {percent(level[first])}{where}. The premium does "
        f"not exceed expected claims {share}, and that is a floor under the ruin probability. "
        f"{remedy}",
        RuinFloorWarning,
    )


def _clearing(costs: Floats, alpha: Floats, level: float) -> float:
    """The premium at which the floor is this level, when the rate has a gamma law."""

    def gap(log: float) -> float:
        return float(gamma_sf(alpha, alpha * np.exp(log) * costs.max() / costs).mean() - level)

    return float(costs.max() * np.exp(optimize.brentq(gap, -600, 100)))
