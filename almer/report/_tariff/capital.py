"""How far the one-year capital rests on assumptions: on the yearly variation, and on the priors."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, special

from almer._core.labelled import Floats
from almer._core.psis import MOST_K
from almer.inference import Fit
from almer.report._tariff.next_year import CAPITAL_LEVEL, NextYear, survival
from almer.risk import Aggregate
from almer.risk._aggregate.kernels.solve import PPF
from almer.risk._aggregate.total import compound_of
from almer.validation._sensitivity import LEAST_DRAWS, POWER, log_priors, reweighted

VARIATIONS = (0.0, 0.03, 0.05, 0.1)
FEW_YEARS = 5  # With fewer years than this, the data cannot show the yearly variation.
# Solvency II's standard deviations of gross premium risk.
_SIGMAS = {"motor liability": 0.1, "other motor and fire": 0.08}


def standard_formula(premium: float) -> list[tuple[str, float, float]]:
    """Each line of business with its sigma, and the capital that Solvency II asks of it."""
    return [(line, sigma, 3 * sigma * premium) for line, sigma in _SIGMAS.items()]


def by_variation(steady: Aggregate) -> dict[float, float]:
    """The capital if a total is multiplied by a lognormal factor of mean 1, by that factor's CV."""
    total, mean = compound_of(steady), float(steady.predictive().mean())
    levels = xr.DataArray([0.001, CAPITAL_LEVEL, 0.999])
    low, var, top = total.evaluate(PPF, levels, True, 1e-300, (1e-5, 1e-3)).to_numpy()
    if var == 0:
        return dict.fromkeys(VARIATIONS, -mean)
    # A total that is a third below the VaR does not reach it, and one half above it always does.
    edges = np.geomspace(max(low, var / 1.7), max(min(1.6 * var, 1.1 * top), 1.001 * var), 121)
    tails, middles = survival(total, edges), np.sqrt(edges[1:] * edges[:-1])
    logs, masses = np.log([edges[0], *middles, edges[-1]]), -np.diff(np.r_[1, tails, 0])
    found = {0.0: var - mean}
    for variation in VARIATIONS[1:]:
        sigma = np.sqrt(np.log1p(variation**2))

        def gap(log: float, sigma: float = sigma) -> float:
            return float(
                masses @ special.ndtr((logs - log) / sigma - sigma / 2) + CAPITAL_LEVEL - 1
            )

        found[variation] = float(np.exp(optimize.brentq(gap, logs[0] - 1, logs[-1] + 1)) - mean)
    return found


class Sensitivity(NamedTuple):
    """The "mean", "var" and "capital" as "fitted", and under "weaker" and "stronger" priors."""

    figures: pd.DataFrame
    most: str  # The prior that moves the capital most.
    reliable: bool


def sensitivity(fits: Iterable[Fit], year: NextYear) -> Sensitivity | None:
    """By power-scaling, which reweights the draws. The fits' draws are paired as in the total."""
    if len(year.draws.means) < LEAST_DRAWS:
        return None
    priors: dict[str, Floats] = {}
    for fit in fits:
        for name, logs in log_priors(fit).items():
            priors[name] = priors.get(name, 0) + logs

    def figures(log_weights: Floats) -> list[float]:
        mean, chance = np.array(year.draws) @ special.softmax(log_weights)
        return [mean, year.var_at(chance), year.var_at(chance) - mean]

    whole = np.sum(list(priors.values()), axis=0)
    (weaker, first), (stronger, second) = (reweighted(whole, power) for power in (1 / POWER, POWER))
    table = pd.DataFrame(
        [figures(own) for own in (weaker, 0 * whole, stronger)],
        ["weaker", "fitted", "stronger"],
        ["mean", "var", "capital"],
    )
    most = max(priors, key=lambda name: abs(figures(0.05 * priors[name])[2] - year.capital))
    # Pareto's k has no scale, and may be large even where the weights are all but equal.
    share = min(1 / (special.softmax(own) ** 2).sum() for own in (weaker, stronger)) / len(whole)
    return Sensitivity(table, most, bool(max(first, second) <= MOST_K or share > 0.5))
